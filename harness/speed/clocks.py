"""What every speed target uses: the forms of its findings, the clocks, and the draws that are timed."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_info

from mccbench.api import solve_batch
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import Antennas, Channel, ChannelStack
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.drawing import channels
from mccbench.solvers.core.driver import call_of
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import as_problem, find_solver, make_options
from mccbench.solvers.core.solution import BatchSolution

if TYPE_CHECKING:  # pandas and matplotlib would add 120 MB to the process whose memory is measured
    from mccbench.report.style import Plot
    from mccbench.report.tables import Table


class Target(NamedTuple):
    """A measured figure beside its goal. Nearly every one is a ratio of times taken in the same run."""

    work: str
    unit: str
    measured: float
    goal: float
    at_least: bool = True

    @property
    def met(self) -> bool:
        return self.measured >= self.goal if self.at_least else self.measured <= self.goal


class Race(NamedTuple):
    """Our batch against an opponent. The times are medians, in seconds for a draw."""

    work: str
    opponent: str
    sides: str  # in what code each side runs, and whether its time is amortised over a batch
    goal: float
    ours: float
    theirs: float
    ratio: float  # the median over the turns, in each of which both sides met the same machine
    our_values: Real  # on the draws that both solved
    their_values: Real

    @property
    def target(self) -> Target:
        return Target(self.work, f"× {self.opponent}'s speed ({self.sides})", self.ratio, self.goal)

    @property
    def value_ratio(self) -> float:
        return float(self.our_values.mean() / self.their_values.mean())


Finding: TypeAlias = "Target | Race | Table | Plot"


AGAINST_NUMPY = "compiled against NumPy, both amortised"
AGAINST_CVXPY = "compiled and amortised, against single solves in cvxpy"

TOL = 1e-8
TURNS = 5
ACCELERATE_VARIABLE = "VECLIB_MAXIMUM_THREADS"


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def blas_can_be_limited() -> bool:
    """Whether BLAS keeps to one thread when threadpoolctl asks it to.

    Apple's Accelerate hears only a variable that is set before it loads. NumPy and SciPy may each bring their own BLAS.
    """
    built_with = [_blas_name(library.show_config(mode="dicts")) for library in (np, scipy)]
    if "accelerate" not in built_with and any(pool["user_api"] == "blas" for pool in threadpool_info()):
        return True
    return sys.platform == "darwin" and os.environ.get(ACCELERATE_VARIABLE) == "1"


def _blas_name(configuration: Any) -> str:
    return str(configuration.get("Build Dependencies", {}).get("blas", {}).get("name")).lower()


def cores_used() -> str:
    """What a caption may say of the cores that were timed."""
    return "on one core" if blas_can_be_limited() else "with no limit on BLAS threads"


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def command_seconds(*arguments: str, cold: bool = False) -> float:
    """The time of Python with these arguments. With `cold`, it starts on an empty cache of machine code."""
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | ({"MCCBENCH_CACHE_DIR": empty} if cold else {})
        return seconds_of(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=variables)
        )


def printed_by(function: Callable[..., None], *arguments: int) -> float:
    """The number that a module's function prints in a new process."""
    code = f"from {function.__module__} import {function.__name__} as function; function(*{arguments})"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


def peak_bytes() -> float:
    """The most memory that this process has held. NaN where the system does not tell."""
    status = Path("/proc/self/status")
    return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else np.nan


def solver_call(network: Channel | Network | NetworkStack, solver: str, **options: Any) -> Callable[[], object]:
    """The solver alone, as a suite times it: with no judge, and no bound to score it against."""
    problem = as_problem(network, options.get("model", "cooperative"))
    chosen = find_solver(solver, type(problem))
    return call_of(problem, chosen, make_options(chosen, type(problem), options))


def certified_seconds(work: Callable[[], BatchSolution], status: Status = Status.OPTIMAL) -> float:
    """The time for one draw. It is worth nothing, and so infinite, unless every draw ended with this status."""
    started = time.perf_counter()
    result = work()
    seconds = time.perf_counter() - started
    return seconds / len(result) if (result.status == status).all() else np.inf


def race(
    work: str,
    ours: Callable[[], BatchSolution],
    theirs: Callable[[], Real],
    *,
    goal: float,
    opponent: str = "NumPy",
    sides: str = AGAINST_NUMPY,
    status: Status = Status.OPTIMAL,
    turns: int = TURNS,
    timed: Callable[[], object] | None = None,
) -> Race:
    """Time both in turns, after a call of each that may compile.

    `theirs` returns a value for each draw. It may take only the first of our draws, as it is mostly the slower.
    `timed` is the part of `ours` that counts, where that is not all of it.
    """
    their_values = np.asarray(theirs())
    result = ours()

    def our_seconds() -> float:
        if timed and (result.status == status).all():
            return seconds_of(timed) / len(result)
        return certified_seconds(ours, status)

    times = [(our_seconds(), seconds_of(theirs) / len(their_values)) for _ in range(turns)]
    our_time, their_time = map(median, zip(*times, strict=True))
    ratio = median(theirs_once / ours_once for ours_once, theirs_once in times)
    return Race(
        work, opponent, sides, goal, our_time, their_time, ratio, result.value[: len(their_values)], their_values
    )


def batch_seconds(
    stack: ChannelStack, model: str = "cooperative", threads: int = 1, covariances: bool = False
) -> float:
    parts = (stack.h_pp, stack.h_cp, stack.h_cc, stack.p_p, stack.p_c)
    return certified_seconds(lambda: solve_batch(*parts, model, threads, tol=TOL, covariances=covariances))


# The channels and networks that are timed. They are the same in every run.


POWER = 10.0  # beside a noise of 1


def rayleigh(antennas: tuple[int, int, int, int], snr_db: float, count: int) -> ChannelStack:
    """Rayleigh channels, filled in piece by piece so that making them needs little more memory than holding them."""
    cell = Cell("speed", 1, count, {"antennas": str(Antennas(*antennas)), "snr_db": float(snr_db)})
    first = channels(cell, 0, 1)
    links = [np.empty((count, *link.shape[1:]), np.complex128) for link in (first.h_pp, first.h_cp, first.h_cc)]
    step = max(1, 100_000 // first.h_pp.size)
    for start in range(0, count, step):
        piece = channels(cell, start, min(start + step, count))
        for link, part in zip(links, (piece.h_pp, piece.h_cp, piece.h_cc), strict=True):
            link[start : start + step] = part
    return ChannelStack(links[0], links[1], links[2], first.p_p, first.p_c)


def gaussian(*shape: int) -> Complex:
    return np.random.default_rng(1).normal(scale=0.5**0.5, size=(*shape, 2)).view(np.complex128)[..., 0]


def rayleigh_networks(
    count: int, antennas: int, users: int, receive: int, tones: int = 1, **limits: Any
) -> NetworkStack:
    h = gaussian(count, users, tones, receive, antennas)
    return NetworkStack(h if tones > 1 else h[:, :, 0], **limits)
