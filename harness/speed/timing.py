"""The clocks behind `make speed`."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import numpy as np
import scipy.linalg  # its BLAS must be loaded to be limited
from threadpoolctl import threadpool_info

from mccbench.api import solve_batch
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import ChannelStack
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.solution import BatchSolution
from mccbench.speed.findings import Race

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
    """For captions."""
    return "on one core" if blas_can_be_limited() else "with no limit on BLAS threads"


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def certified_seconds(work: Callable[[], BatchSolution], status: Status = Status.OPTIMAL) -> float:
    """Per draw. A time is worth nothing unless every draw ended with this status."""
    started = time.perf_counter()
    many = work()
    seconds = time.perf_counter() - started
    return seconds / len(many) if (many.status == status).all() else np.inf


def race(
    work: str,
    ours: Callable[[], BatchSolution],
    theirs: Callable[[], Real],
    *,
    goal: float,
    opponent: str = "NumPy",
    status: Status = Status.OPTIMAL,
    turns: int = TURNS,
) -> Race:
    """Time both in turns, after a call of each that may compile.

    `theirs` returns a value for each draw. It may take only the first of our draws, as it is mostly the slower.
    """
    their_values = np.asarray(theirs())
    our_values = ours().value[: len(their_values)]
    times = [(certified_seconds(ours, status), seconds_of(theirs) / len(their_values)) for _ in range(turns)]
    our_time, their_time = map(median, zip(*times, strict=True))
    ratio = median(other / own for own, other in times)
    return Race(work, opponent, goal, our_time, their_time, ratio, our_values, their_values)


def batch_seconds(
    stack: ChannelStack, model: str = "cooperative", threads: int = 1, covariances: bool = False
) -> float:
    parts = (stack.h_pp, stack.h_cp, stack.h_cc, stack.p_p, stack.p_c)
    return certified_seconds(lambda: solve_batch(*parts, model, threads, tol=TOL, covariances=covariances))
