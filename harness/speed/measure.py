"""The measurements behind `make speed`. Every target is a ratio of times taken in the same run."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mccbench.api import solve
from mccbench.batch import solve_batch
from mccbench.running.measure import call
from mccbench.scenarios.channel import Antennas, ChannelStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.interface import Status
from mccbench.solvers.registry import load_solver, make_options

TOL = 1e-8


def rayleigh(antennas: tuple[int, int, int, int], snr_db: float, count: int) -> ChannelStack:
    """Filled in pieces, so that making the channels needs little more memory than holding them."""
    cell = Cell("speed", 1, count, {"antennas": str(Antennas(*antennas)), "snr_db": float(snr_db)})
    first = cell.channels(0, 1)
    links = [np.empty((count, *link.shape[1:]), np.complex128) for link in (first.h_pp, first.h_cp, first.h_cc)]
    step = max(1, 100_000 // first.h_pp.size)
    for start in range(0, count, step):
        piece = cell.channels(start, min(start + step, count))
        for link, part in zip(links, (piece.h_pp, piece.h_cp, piece.h_cc), strict=True):
            link[start : start + step] = part
    return ChannelStack(links[0], links[1], links[2], first.p_p, first.p_c)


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


def seconds_of(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def batch_seconds(stack: ChannelStack, model: str = "cooperative", threads: int = 1) -> float:
    """Per channel. A time is worth nothing unless every channel was certified."""
    started = time.perf_counter()
    many = solve_batch(stack.h_pp, stack.h_cp, stack.h_cc, stack.p_p, stack.p_c, model, threads, tol=TOL)
    seconds = time.perf_counter() - started
    return seconds / len(stack) if (many.status == Status.OPTIMAL).all() else np.inf


def solver_seconds(stack: ChannelStack, index: int, solver: str, model: str) -> float:
    """The solver alone, without the certificate."""
    return call(load_solver(solver), stack[index], make_options(solver, {"model": model}))[1]


def full_solve_seconds(stack: ChannelStack, model: str) -> float:
    """One `mcc.solve` call with its certificate and both transmit covariances."""

    def once(index: int) -> float:
        channel, started = stack[index], time.perf_counter()
        policy = solve(channel, model=model, tol=TOL).policy
        _ = policy.q_p, policy.q_c
        return time.perf_counter() - started

    return statistics.mean(map(once, range(len(stack))))


def command_seconds(*arguments: str) -> float:
    return seconds_of(lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True))


def extra_megabytes(count: int) -> float:
    """A new process's peak memory, libraries included, less its inputs. NaN where the system does not tell."""
    code = f"from mccbench.speed.measure import _print_extra_bytes; _print_extra_bytes({count})"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) / 1e6


def _print_extra_bytes(count: int) -> None:
    stack = rayleigh((2, 2, 2, 2), 10, count)
    batch_seconds(stack, threads=2)
    status = Path("/proc/self/status")
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else np.nan
    print(peak - stack.h_pp.nbytes - stack.h_cp.nbytes - stack.h_cc.nbytes)
