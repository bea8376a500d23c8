"""The speed targets. The two sides of a ratio are timed in turns, so that a drifting machine slows both alike."""

from collections.abc import Callable, Iterator
from statistics import mean, median
from typing import NamedTuple

import pandas as pd

from mccbench.speed import measure
from mccbench.speed.measure import batch_seconds, network_seconds, rayleigh

SNRS = (-10, 10, 30)
CVXPY = ("textbook", "clarabel", "scs")
CVXPY_CHANNELS = {2: 8, 4: 3}  # for textbook; the two others, which no target rests on, take the first third
BATCH_CHANNELS = {2: 16_384, 4: 4_096}
BATCH_TARGET = {"cooperative": {2: 200_000, 4: 200_000}, "cognitive": {2: 50_000, 4: 40_000}}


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
    for model in BATCH_TARGET:
        for n, count in CVXPY_CHANNELS.items():
            for snr_db in SNRS:
                announce(f"{model}, {n} antennas per node, {snr_db} dB")
                stack = rayleigh((n, n, n, n), snr_db, BATCH_CHANNELS[n])
                turns = [
                    {
                        solver: measure.solver_seconds(stack, index, solver, model)
                        for solver in CVXPY[: 1 if 3 * index >= count else None]
                    }
                    | {"single": measure.full_solve_seconds(stack[:200], model), "batch": batch_seconds(stack, model)}
                    for index in range(count)
                ]
                times = {name: mean(turn[name] for turn in turns if name in turn) for name in turns[0]}
                rows.append({"model": model, "antennas": n, "snr_db": snr_db} | times)
    return pd.DataFrame(rows)


def solver_targets(times: pd.DataFrame) -> Iterator[Target]:
    for row in times.to_dict("records"):
        where = f"{row['model']}, {row['antennas']} per node, {row['snr_db']} dB".replace("-", "−")
        goal = BATCH_TARGET[row["model"]][row["antennas"]] / (1 if row["snr_db"] == 10 else 2)
        yield Target(f"batch: {where}", "× textbook's speed", row["textbook"] / row["batch"], goal)
    for row in times.query("antennas == 2 and snr_db == 10").to_dict("records"):
        work = f"one solve with certificate and policy: {row['model']}, 2 per node"
        yield Target(work, "× textbook's speed", row["textbook"] / row["single"], 3_000)


def numpy_targets(comparisons: pd.DataFrame) -> Iterator[Target]:
    for row in comparisons.to_dict("records"):
        yield Target(f"batch: {row['work']}", "× NumPy's speed", row["ratio"], row["goal"])


def policy_targets() -> Iterator[Target]:
    for model in BATCH_TARGET:
        stack = rayleigh((2, 2, 2, 2), 10, BATCH_CHANNELS[2])
        ratio = median(batch_seconds(stack, model, covariances=True) / batch_seconds(stack, model) for _ in range(5))
        yield Target(f"batch with covariances and policies: {model}", "× the time without", ratio, 3, at_least=False)


def network_targets() -> Iterator[Target]:
    array, square = measure.rayleigh_networks(1, 1024, 16, 1, antenna_power=10 / 1024), measure.gaussian(1024, 1024)
    ratio = median(network_seconds(array) / measure.seconds_of(lambda: square @ square) for _ in range(3))
    yield Target("1,024 antennas, each with its limit, and 16 users", "complex 1,024×1,024 products", ratio, 10, False)
    for name, sizes in {"tones": ((1, 330), (1, 3_300)), "draws": ((2_000, 1), (20_000, 1))}.items():
        few, many = (measure.rayleigh_networks(count, 8, 4, 2, tones, antenna_power=10 / 8) for count, tones in sizes)
        ratio = median(len(many) * network_seconds(many) / (len(few) * network_seconds(few)) for _ in range(3))
        yield Target(f"ten times the {name}: 8 limited antennas, 4×2 users", "× the time", ratio, 15, at_least=False)


def size_targets(times: pd.DataFrame) -> Iterator[Target]:
    wide, square = rayleigh((1024, 1024, 4, 4), 10, 500), rayleigh((4, 4, 4, 4), 10, 2_000)
    ratio = median(batch_seconds(wide) / batch_seconds(square) for _ in range(5))
    yield Target("batch: 1,024 per transmitter, 4 per receiver", "× the time of (4,4,4,4)", ratio, 5, at_least=False)
    textbook = times.query("antennas == 2 and snr_db == 10").set_index("model")["textbook"]
    for model, n in (("cooperative", 64), ("cognitive", 16)):
        stack = rayleigh((n, n, n, n), 10, 5)
        ratio = measure.full_solve_seconds(stack, model) / textbook[model]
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
    solve = ("-m", "mccbench", "solve")
    ratio = median(measure.command_seconds(*solve, cold=True) / measure.command_seconds(*solve) for _ in range(5))
    yield Target("mccbench solve on an empty cache", "× the time on a warm one", ratio, 4, at_least=False)
    yield Target(
        "mccbench compile", "seconds", measure.command_seconds("-m", "mccbench", "compile", cold=True), 90, False
    )
