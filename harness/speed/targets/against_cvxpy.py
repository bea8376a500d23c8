"""A channel's capacity in a batch and in one solve, against the cvxpy solvers."""

import contextlib
import time
from collections.abc import Iterator
from statistics import mean
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from mccbench.api import solve
from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.tables import Column, Table
from mccbench.report.writing import numbers
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.solvers.core.driver import call_of
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import as_problem, find_solver, make_options
from mccbench.speed.draws import rayleigh
from mccbench.speed.findings import Finding, Target
from mccbench.speed.timing import TOL, batch_seconds, cores_used

SNRS = (-10, 10, 30)
CVXPY = ("textbook", "clarabel", "scs")
CVXPY_CHANNELS = {2: 8, 4: 3}  # for textbook; the two others, which no target rests on, take the first third
BATCH_CHANNELS = {2: 16_384, 4: 4_096}
BATCH_TARGET = {"cooperative": {2: 200_000, 4: 200_000}, "cognitive": {2: 50_000, 4: 40_000}}
SINGLE_TARGET = 3_000
_TITLES = {"textbook": "textbook", "clarabel": "clarabel", "scs": "scs", "single": "mcc.solve", "batch": "solve_batch"}


def measure() -> Iterator[Finding]:
    times = pd.DataFrame(_times())
    yield _times_table(times)
    yield Plot("speed", "", figures.speed, times)
    for row in times.to_dict("records"):
        where = f"{row['model']}, {row['antennas']} per node, {row['snr_db']} dB".replace("-", "−")
        goal = BATCH_TARGET[row["model"]][row["antennas"]] / (1 if row["snr_db"] == 10 else 2)
        yield Target(f"batch: {where}", "× textbook's speed", row["textbook"] / row["batch"], goal)
    for row in times.query("antennas == 2 and snr_db == 10").to_dict("records"):
        work = f"one solve with certificate and policy: {row['model']}, 2 per node"
        yield Target(work, "× textbook's speed", row["textbook"] / row["single"], SINGLE_TARGET)
    textbook = times.query("antennas == 2 and snr_db == 10").set_index("model")["textbook"]
    for model, n in (("cooperative", 64), ("cognitive", 16)):
        stack = rayleigh((n, n, n, n), 10, 5)
        solve(stack[0], model=model)
        ratio = _full_solve_seconds(stack, model) / textbook[model]
        yield Target(f"one solve: {model}, {n} per node", "× textbook's time at 2 per node", ratio, 1, at_least=False)


def _times() -> Iterator[dict[str, Any]]:
    """Mean seconds per channel."""
    for solver in CVXPY:
        _solver_seconds(rayleigh((1, 1, 1, 1), 0, 1), 0, solver, "cooperative")
    for model in BATCH_TARGET:
        for n, count in CVXPY_CHANNELS.items():
            for snr_db in SNRS:
                stack = rayleigh((n, n, n, n), snr_db, BATCH_CHANNELS[n])
                solve(stack[0], model=model)  # loads or compiles what the turns need
                turns = [
                    _turn(stack, index, model, CVXPY if 3 * index < count else CVXPY[:1]) for index in range(count)
                ]
                times = {name: mean(turn[name] for turn in turns if name in turn) for name in turns[0]}
                yield {"model": model, "antennas": n, "snr_db": snr_db} | times


def _turn(stack: ChannelStack, index: int, model: str, solvers: tuple[str, ...]) -> dict[str, float]:
    theirs = {solver: _solver_seconds(stack, index, solver, model) for solver in solvers}
    return theirs | {"single": _full_solve_seconds(stack[:200], model), "batch": batch_seconds(stack, model)}


def _solver_seconds(stack: ChannelStack, index: int, solver: str, model: str) -> float:
    """The solver alone, without the certificate."""
    problem = as_problem(stack[index], model)
    chosen = find_solver(solver, type(problem))
    call = call_of(problem, chosen, make_options(chosen, type(problem), {"model": model}))
    started = perf_counter()
    with contextlib.suppress(Exception):  # a breakdown took its time too
        call()
    return perf_counter() - started


def _full_solve_seconds(stack: ChannelStack, model: str) -> float:
    """One `mcc.solve` call with its certificate and both transmit covariances."""

    def once(channel: Channel) -> float:
        started = time.perf_counter()
        best = solve(channel, model=model, tol=TOL)
        _ = best.policy.q_p, best.policy.q_c
        return time.perf_counter() - started if best.status == Status.OPTIMAL else np.inf

    return mean(map(once, list(stack)))


def _times_table(times: pd.DataFrame) -> Table:
    columns = [
        Column("Model", list(times["model"])),
        Column("Antennas per node", list(times["antennas"].astype(str)), list(times["antennas"])),
        Column("SNR (dB)", [str(snr).replace("-", "−") for snr in times["snr_db"]], list(times["snr_db"])),
        *(Column(title, list(map(numbers.duration, times[key])), list(times[key])) for key, title in _TITLES.items()),
    ]
    caption = (
        f"Means over Rayleigh channels, {cores_used()}. mcc.solve includes the judge and the policy, and "
        "solve_batch is amortised; both run auto to a gap of 1e−8. The cvxpy solvers keep their own tolerances."
    )
    return Table("times", "Time per channel", caption, times, columns, list(~times.duplicated(["model", "antennas"])))
