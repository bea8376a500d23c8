"""Working on the pieces of a stack on several threads."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.solver import this_worker
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.workspaces import borrowed_workspaces

Result = TypeVar("Result")


def check_threads(threads: int | None) -> None:
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, but is {threads!r}")


def in_pieces(
    work: Callable[[slice], Result], count: int, size: int, threads: int, limit_blas: bool
) -> Generator[tuple[slice, Result], None, None]:
    """Each piece of at most `size` draws with its result, in order. Closing this stops the threads.

    Setting BLAS to one thread takes milliseconds, so it is left to work that reaches BLAS.
    """
    pack = LANES if size % LANES == 0 else 1
    workers = min(threads, -(-count // max(size // 4, pack)))  # a thread pays from a quarter of a piece
    pieces = list(_cut(count, size, pack, workers))
    libraries, abandoned = ThreadpoolController() if limit_blas else None, threading.Event()

    def start_worker() -> None:
        this_worker.abandoned = abandoned
        if libraries:
            libraries.limit(limits=1)  # MKL and OpenMP keep a limit for each thread

    def work_in_thread(piece: slice) -> Result:
        with borrowed_workspaces():
            return work(piece)

    with libraries.limit(limits=1) if libraries else contextlib.nullcontext():
        if workers <= 1:
            yield from ((piece, work(piece)) for piece in pieces)
            return
        pool = ThreadPoolExecutor(workers, initializer=start_worker)
        try:
            yield from zip(pieces, pool.map(work_in_thread, pieces), strict=True)
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _cut(count: int, size: int, pack: int, workers: int) -> Iterator[slice]:
    """Into whole packs. With several workers the last pieces shrink, so that all finish together."""
    start = 0
    while start < count:
        share = size if workers <= 1 else min(size, max((count - start) // (workers + 1), size // 8, 1))
        stop = min(start + -(-share // pack) * pack, count)
        yield slice(start, stop)
        start = stop
