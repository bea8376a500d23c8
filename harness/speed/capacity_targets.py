"""The speed of the capacities: against NumPy, against cvxpy, and against the core's peak.

Each public function without arguments is a group of `mccbench speed`, and its constants and opponent stand beside it.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator
from statistics import mean
from time import perf_counter
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from mccbench.api import solve, solve_batch, solve_networks
from mccbench.report import figures, numbers
from mccbench.report.style import Plot
from mccbench.report.tables import Column, Table
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import NAT, adjoint
from mccbench.solvers.engine import methods
from mccbench.solvers.engine.newton import new_newton
from mccbench.solvers.engine.normal_form import NormalForm
from mccbench.solvers.engine.water_filling import new_water
from mccbench.solvers.lanes.language import abs2, fused
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import BoundProgram
from mccbench.solvers.paper.problem import channel_form
from mccbench.solvers.uplink.problem import Uplink
from mccbench.speed.clocks import (
    AGAINST_CVXPY,
    POWER,
    TOL,
    Finding,
    Race,
    Target,
    batch_seconds,
    cores_used,
    race,
    rayleigh,
    rayleigh_networks,
    seconds_of,
    solver_call,
)

# Antennas per node, or (antennas, users, their antennas): the draws for us and for NumPy, and the target.
COOPERATIVE = {2: (32_768, 2_000, 25), 4: (8_192, 500, 15), 8: (1_024, 200, 5)}
BROADCAST = {(4, 4, 1): (16_384, 1_000, 20), (8, 4, 2): (4_096, 300, 15), (64, 30, 2): (32, 4, 5)}
SETTLED = 1e-8
FULL_STEPS = 5  # before averaging starts, which is slower but cannot cycle


def water_filling() -> Iterator[Finding]:
    """The capacity against the strongest opponent that we know: water-filling on all draws at once, in NumPy.

    It stops a draw when its rate settles, carries only the draws that still move, and proves nothing.
    """
    for n, (count, shared, goal) in COOPERATIVE.items():
        yield _race_on_channels(n, count, shared, goal)
    for shape, (count, shared, goal) in BROADCAST.items():
        yield _race_on_networks(shape, count, shared, goal)


def _race_on_channels(n: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh((n, n, n, n), 10, count)
    return race(
        f"capacity: cooperative, {n} per node",
        lambda: solve_batch(stack.h_pp, stack.h_cp, stack.h_cc, POWER, POWER, threads=1, tol=TOL),
        lambda: numpy_cooperative(stack.h_pp[:shared], stack.h_cp[:shared], stack.h_cc[:shared], POWER),
        goal=goal,
    )


def _race_on_networks(shape: tuple[int, int, int], count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, *shape, power=POWER)
    h = np.stack([link[:shared] for link in stack.h], axis=1)
    work = "capacity: broadcast, {} antennas, {}×{} users".format(*shape)
    return race(work, lambda: solve_networks(stack, tol=TOL, threads=1), lambda: numpy_broadcast(h, POWER), goal=goal)


def pour(gains: Real) -> Real:
    """Water-fill a budget of 1 over each row of gains."""
    floors = 1 / np.maximum(gains, 1e-300)
    levels = (1 + np.cumsum(np.sort(floors, axis=1), axis=1)) / np.arange(1, gains.shape[1] + 1)
    return np.asarray(np.maximum(levels.min(axis=1, keepdims=True) - floors, 0))


def numpy_cooperative(h_pp: Complex, h_cp: Complex, h_cc: Complex, power: float, rounds: int = 60) -> Real:
    """Algorithm 1's kind of iteration, with equal powers and receivers, and one fixed-point step in α."""
    count, _, n_pt = h_pp.shape
    links = np.sqrt(power) * np.stack([np.concatenate(pair, axis=2) for pair in ((h_pp, h_cp), (0 * h_pp, h_cc))], 1)
    antennas = np.arange(links.shape[3])
    rates, draws, t = np.zeros(count), np.arange(count), np.full((count, 1), 0.5)
    heard = np.zeros((count, 2, len(antennas), len(antennas)), np.complex128)
    for _ in range(rounds):
        prices = np.where(antennas < n_pt, 1 - t, t)
        noise = np.eye(len(antennas)) * prices[:, None]
        gains, modes = np.linalg.eigh(links @ np.linalg.solve(noise[:, None] + heard[:, ::-1], adjoint(links)))
        signals = np.sqrt(pour(gains.reshape(len(draws), -1))).reshape(*gains.shape, 1) * adjoint(modes) @ links
        heard = adjoint(signals) @ signals
        total = noise + heard[:, 0] + heard[:, 1]
        rate = np.linalg.slogdet(total)[1] - np.log(prices).sum(axis=1)
        loads = 1 - prices * np.linalg.inv(total).diagonal(0, 1, 2).real
        t = loads[:, n_pt:].sum(axis=1, keepdims=True) / loads.sum(axis=1, keepdims=True)
        moving = np.abs(rate - rates[draws]) > SETTLED * rate
        rates[draws] = rate
        if not moving.any():
            break
        if not moving.all():
            draws, links, heard, t = draws[moving], links[moving], heard[moving], t[moving]
    return rates / NAT


def numpy_broadcast(h: Complex, power: float, rounds: int = 2000) -> Real:
    """Sum-power iterative water-filling. h is (draws, users, rx, tx)."""
    count, users, _, n = h.shape
    rates, draws, links = np.zeros(count), np.arange(count), np.sqrt(power) * h
    heard, total = np.zeros((count, users, n, n), np.complex128), np.tile(np.eye(n, dtype=complex), (count, 1, 1))
    for done in range(rounds):
        gains, modes = np.linalg.eigh(links @ np.linalg.solve(total[:, None] - heard, adjoint(links)))
        signals = np.sqrt(pour(gains.reshape(len(draws), -1))).reshape(*gains.shape, 1) * adjoint(modes) @ links
        heard += (adjoint(signals) @ signals - heard) / (1 if done < FULL_STEPS else users)
        total = np.eye(n) + heard.sum(axis=1)
        rate = np.linalg.slogdet(total)[1]
        moving = np.abs(rate - rates[draws]) > SETTLED * rate
        rates[draws] = rate
        if not moving.any():
            break
        if not moving.all():
            draws, links, heard, total = draws[moving], links[moving], heard[moving], total[moving]
    return rates / NAT


USER_ANTENNAS = 2
UPLINK = {4: (8_192, 1_000, 15), 8: (2_048, 400, 8)}  # users: the draws for us and for NumPy, and the target
UPLINK_SETTLED, UPLINK_SETTLED_SHARE = 1e-9, 0.99


def uplink() -> Iterator[Finding]:
    """The uplink's sum capacity against users who water-fill in turn, on all draws at once, in NumPy.

    The opponent stops when 99% of the rates have settled, and proves nothing.
    """
    for users, (count, shared, goal) in UPLINK.items():
        yield _race_on_uplinks(users, count, shared, goal)


def _race_on_uplinks(users: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, users, users, USER_ANTENNAS, power=POWER)
    links = np.sqrt(POWER / users) * np.stack([link[:shared].mT for link in stack.h])
    work = f"uplink: {users} antennas, {users}×{USER_ANTENNAS} users"
    return race(work, lambda: solve_networks(Uplink(stack), tol=TOL, threads=1), lambda: numpy_uplink(links), goal=goal)


def numpy_uplink(links: Complex, rounds: int = 200) -> Real:
    """Rates in bits, with a budget of 1 for each user. `links` is (users, draws, receiver's antennas, user's)."""
    users, count, antennas, _ = links.shape
    heard = np.zeros((users, count, antennas, antennas), np.complex128)
    total, rates = np.tile(np.eye(antennas, dtype=complex), (count, 1, 1)), np.zeros(count)
    for _ in range(rounds):
        for link, signal_covariance in zip(links, heard, strict=True):
            total -= signal_covariance
            gains, modes = np.linalg.eigh(adjoint(link) @ np.linalg.solve(total, link))
            signals = link @ modes * np.sqrt(pour(gains))[:, None]
            signal_covariance[...] = signals @ adjoint(signals)
            total += signal_covariance
        before, rates = rates, np.linalg.slogdet(total)[1]
        if np.quantile(rates - before, UPLINK_SETTLED_SHARE) <= UPLINK_SETTLED * rates.mean():
            break
    return rates / NAT


SNRS = (-10, 10, 30)
CVXPY = ("textbook", "clarabel", "scs")
CVXPY_CHANNELS = {2: 8, 4: 3}  # for textbook; the two others, which no target rests on, take the first third
BATCH_CHANNELS = {2: 16_384, 4: 4_096}
BATCH_TARGET = {"cooperative": {2: 200_000, 4: 200_000}, "cognitive": {2: 50_000, 4: 40_000}}
SINGLE_TARGET = 3_000
_TITLES = {solver: f"{solver} (cvxpy)" for solver in CVXPY} | {
    "single": "mcc.solve (compiled)",
    "batch": "solve_batch (compiled, amortised)",
}


def against_cvxpy() -> Iterator[Finding]:
    """A channel's capacity in a batch and in one solve, against the cvxpy solvers."""
    times = pd.DataFrame(_times())
    yield _times_table(times)
    yield Plot("speed", "", figures.speed, times)
    for row in times.to_dict("records"):
        where = f"{row['model']}, {row['antennas']} per node, {row['snr_db']} dB".replace("-", "−")
        goal = BATCH_TARGET[row["model"]][row["antennas"]] / (1 if row["snr_db"] == 10 else 2)
        yield Target(f"batch: {where}", f"× textbook's speed ({AGAINST_CVXPY})", row["textbook"] / row["batch"], goal)
    for row in times.query("antennas == 2 and snr_db == 10").to_dict("records"):
        work = f"one solve with certificate and policy: {row['model']}, 2 per node"
        yield Target(
            work, "× textbook's speed (compiled against cvxpy)", row["textbook"] / row["single"], SINGLE_TARGET
        )
    textbook = times.query("antennas == 2 and snr_db == 10").set_index("model")["textbook"]
    for model, n in (("cooperative", 64), ("cognitive", 16)):
        stack = rayleigh((n, n, n, n), 10, 5)
        solve(stack[0], model=model)
        ratio = _full_solve_seconds(stack, model) / textbook[model]
        unit = "× textbook's time at 2 per node (compiled against cvxpy)"
        yield Target(f"one solve: {model}, {n} per node", unit, ratio, 1, at_least=False)


def _times() -> Iterator[dict[str, Any]]:
    """A row for each model, size and SNR, with each solver's mean seconds per channel."""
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
    """The time of the solver alone, without the certificate."""
    call = solver_call(stack[index], solver, model=model)
    started = perf_counter()
    with contextlib.suppress(Exception):  # a breakdown took its time too
        call()
    return perf_counter() - started


def _full_solve_seconds(stack: ChannelStack, model: str) -> float:
    """The mean time of one `mcc.solve` call with its certificate and both transmit covariances."""

    def once(channel: Channel) -> float:
        started = perf_counter()
        best = solve(channel, model=model, tol=TOL)
        _ = best.policy.q_p, best.policy.q_c
        return perf_counter() - started if best.status == Status.OPTIMAL else np.inf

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


COUNTED_DRAWS, TIMED_DRAWS, SIDE = 8, 4096, 1024


def arithmetic() -> Iterator[Finding]:
    """How much of the core's arithmetic the main kernels use.

    Their operations are counted by running them uncompiled. Only the sums of products count, which leaves out scalings,
    roots, part of Newton's Hessian, and lanes that wait. The peak is what BLAS reaches on a large real product.
    """
    used = _utilisation()
    columns = [
        Column("Work", list(used["work"])),
        Column.of("Operations", used["operations"], lambda count: numbers.significant(count, 2)),
        Column.of("Gflop/s", used["rate"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Peak", used["peak"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Share (%)", 100 * used["rate"] / used["peak"], lambda share: f"{share:.0f}"),
    ]
    caption = (
        "Operations in sums of products, per channel at 10 dB. The peak is a large real matrix product's, in BLAS."
    )
    yield Table("arithmetic", f"Arithmetic rate {cores_used()}", caption, used, columns, [True] * len(used))


def _utilisation() -> pd.DataFrame:
    """Floating-point operations for a channel at 10 dB, their rate per second, and that as a share of the peak."""
    square, rows = np.ones((SIDE, SIDE)), []
    for model in ("cooperative", "cognitive"):
        for n in (2, 4):
            stack = rayleigh((n, n, n, n), 10, TIMED_DRAWS)
            operations = _operations_of(_uncompiled(channel_form(stack[:COUNTED_DRAWS], model))) / COUNTED_DRAWS
            turns = [(batch_seconds(stack, model), seconds_of(lambda: square @ square)) for _ in range(5)]
            ours, product = np.min(turns, axis=0)
            rate, peak = operations / ours, 2 * SIDE**3 / product
            rows.append({"work": f"{model}, {n} per node", "operations": operations, "rate": rate, "peak": peak})
    return pd.DataFrame(rows)


def _uncompiled(form: NormalForm) -> Callable[[], object]:
    room = (Memory(1), form.layout, len(form))
    if methods.water_fills(form.layout):
        return lambda: methods.run(
            BoundProgram(methods.WATER_FILLING, new_water(*room), None), form, False, TOL / 2, 40
        )
    return lambda: methods.run(
        BoundProgram(methods.NEWTON, new_newton(*room), None), form, False, TOL / 2, 40, 0.0, 0.0
    )


def _operations_of(work: Callable[[], object]) -> int:
    total = 0

    def watch(frame: FrameType, event: str, _: object) -> None:
        nonlocal total
        if event == "call" and frame.f_code is fused.__code__:
            total += 2 * (1 + isinstance(frame.f_locals["x"], complex)) * (1 + isinstance(frame.f_locals["y"], complex))
        elif event == "call" and frame.f_code is abs2.__code__:
            total += 4

    sys.setprofile(watch)
    try:
        work()
    finally:
        sys.setprofile(None)
    return total
