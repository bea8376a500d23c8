"""The speed targets. The two sides of a ratio are timed in turns, so that a drifting machine slows both alike."""

from collections.abc import Callable, Iterator
from statistics import mean, median
from typing import NamedTuple

import pandas as pd

from mccbench.speed import measure
from mccbench.speed.measure import batch_seconds, rayleigh

SNRS = (-10, 10, 30)
CVXPY = ("textbook", "clarabel", "scs")
CVXPY_CHANNELS = {2: 8, 4: 3}
BATCH_CHANNELS = {2: 10_000, 4: 2_000}
BATCH_TARGET = {"cooperative": 20_000, "cognitive": 5_000}


class Target(NamedTuple):
    work: str
    unit: str
    measured: float
    goal: float
    at_least: bool = True

    @property
    def met(self) -> bool:
        return self.measured >= self.goal if self.at_least else self.measured <= self.goal


def solver_times(announce: Callable[[str], None]) -> pd.DataFrame:
    """Mean seconds per channel, on one core."""
    rows = []
    for solver in CVXPY:
        measure.solver_seconds(rayleigh((1, 1, 1, 1), 0, 1), 0, solver, "cooperative")
    batch_seconds(rayleigh((1, 1, 1, 1), 0, 1))
    for model in BATCH_TARGET:
        for n, count in CVXPY_CHANNELS.items():
            for snr_db in SNRS:
                announce(f"{model}, {n} antennas per node, {snr_db} dB")
                stack = rayleigh((n, n, n, n), snr_db, BATCH_CHANNELS[n])
                turns = [
                    {solver: measure.solver_seconds(stack, index, solver, model) for solver in CVXPY}
                    | {"single": measure.full_solve_seconds(stack[:100], model), "batch": batch_seconds(stack, model)}
                    for index in range(count)
                ]
                times = {name: mean(turn[name] for turn in turns) for name in turns[0]}
                rows.append({"model": model, "antennas": n, "snr_db": snr_db} | times)
    return pd.DataFrame(rows)


def solver_targets(times: pd.DataFrame) -> Iterator[Target]:
    for row in times.to_dict("records"):
        where = f"{row['model']}, {row['antennas']} per node, {row['snr_db']} dB".replace("-", "−")
        goal = BATCH_TARGET[row["model"]] / (1 if row["snr_db"] == 10 else 2)
        yield Target(f"batch: {where}", "× textbook's speed", row["textbook"] / row["batch"], goal)
    for row in times.query("antennas == 2 and snr_db == 10").to_dict("records"):
        work = f"one solve with certificate and policy: {row['model']}, 2 per node"
        yield Target(work, "× textbook's speed", row["textbook"] / row["single"], 300)


def size_targets(times: pd.DataFrame) -> Iterator[Target]:
    wide, square = rayleigh((1024, 1024, 4, 4), 10, 500), rayleigh((4, 4, 4, 4), 10, 2_000)
    ratio = median(batch_seconds(wide) / batch_seconds(square) for _ in range(5))
    yield Target("batch: 1,024 per transmitter, 4 per receiver", "× the time of (4,4,4,4)", ratio, 5, at_least=False)
    textbook = times.query("antennas == 2 and snr_db == 10").set_index("model")["textbook"]
    for model, n in (("cooperative", 64), ("cognitive", 16)):
        stack = rayleigh((n, n, n, n), 10, 5)
        ratio = measure.full_solve_seconds(stack, model) / textbook[model]
        ratio = ratio if batch_seconds(stack, model) < float("inf") else float("inf")
        yield Target(f"one solve: {model}, {n} per node", "× textbook's time at 2 per node", ratio, 1, at_least=False)


def scaling_targets() -> Iterator[Target]:
    million = rayleigh((2, 2, 2, 2), 10, 10**6)
    tenth = million[: 10**5]
    ratio = median(batch_seconds(tenth) / batch_seconds(tenth, threads=2) for _ in range(9))
    yield Target("two threads", "× one thread's speed", ratio, 1.8)
    before = [batch_seconds(tenth, threads=2) for _ in range(5)]
    large = batch_seconds(million, threads=2)
    ratio = large / mean(before + [batch_seconds(tenth, threads=2) for _ in range(5)])
    yield Target("1,000,000 channels: time per channel", "× that of 100,000", ratio, 1.2, at_least=False)
    yield Target("1,000,000 channels: memory", "MB beyond the inputs", measure.extra_megabytes(10**6), 500, False)


def start_targets() -> Iterator[Target]:
    for command, goal in (("--help", 0.5), ("solve", 1.5)):
        ratios = [
            measure.command_seconds("-m", "mccbench", command) / measure.command_seconds("-c", "import cvxpy")
            for _ in range(5)
        ]
        yield Target(f"mccbench {command}", "× the time of importing cvxpy", median(ratios), goal, at_least=False)
