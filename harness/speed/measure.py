"""The measurements behind `make speed`. Every target is a ratio of times taken in the same run."""

import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.api import solve
from mccbench.batch import solve_batch, solve_networks
from mccbench.running.measure import call
from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.channel import Antennas, Channel, ChannelStack
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.drawing.channel_draws import channels
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import load_solver, make_options
from mccbench.stacks import BatchSolution

TOL = 1e-8


def rayleigh(antennas: tuple[int, int, int, int], snr_db: float, count: int) -> ChannelStack:
    """Filled in pieces, so that making the channels needs little more memory than holding them."""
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


def certified_seconds(work: Callable[[], BatchSolution]) -> float:
    """Per draw. A time is worth nothing unless every draw was certified."""
    started = time.perf_counter()
    many = work()
    seconds = time.perf_counter() - started
    return seconds / len(many) if (many.status == Status.OPTIMAL).all() else np.inf


def batch_seconds(
    stack: ChannelStack, model: str = "cooperative", threads: int = 1, covariances: bool = False
) -> float:
    parts = (stack.h_pp, stack.h_cp, stack.h_cc, stack.p_p, stack.p_c)
    return certified_seconds(lambda: solve_batch(*parts, model, threads, tol=TOL, covariances=covariances))


def network_seconds(stack: NetworkStack) -> float:
    """With the judge and the policies."""
    return certified_seconds(lambda: solve_networks(stack, tol=TOL, threads=1, policies=True))


def solver_seconds(stack: ChannelStack, index: int, solver: str, model: str) -> float:
    """The solver alone, without the certificate."""
    return call(load_solver(solver), stack[index], make_options(solver, {"model": model}))[1]


def full_solve_seconds(stack: ChannelStack, model: str) -> float:
    """One `mcc.solve` call with its certificate and both transmit covariances."""

    def once(channel: Channel) -> float:
        started = time.perf_counter()
        best = solve(channel, model=model, tol=TOL)
        _ = best.policy.q_p, best.policy.q_c
        return time.perf_counter() - started if best.status == Status.OPTIMAL else np.inf

    return statistics.mean(map(once, list(stack)))


def command_seconds(*arguments: str, cold: bool = False) -> float:
    """With `cold`, on an empty cache of machine code."""
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | ({"MCCBENCH_CACHE_DIR": empty} if cold else {})
        return seconds_of(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=variables)
        )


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
