"""Where tasks run: on this machine's cores, or on a Dask cluster."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from mccbench.running.plan import own_code
from mccbench.running.sandbox import close_sandboxes, execute
from mccbench.running.task import Rows, Task
from mccbench.scenarios.errors import InputError

CONNECT_SECONDS = 10


class Backend(NamedTuple):
    submit: Callable[[Task], Future[Rows]]
    slots: Callable[[], int]  # how many tasks can run at once, now


@contextlib.contextmanager
def local_backend(jobs: int) -> Iterator[Backend]:
    """Each thread only waits for a worker process of its own."""
    pool = ThreadPoolExecutor(jobs)
    futures: set[Future[Rows]] = set()

    def submit(task: Task) -> Future[Rows]:
        future = pool.submit(execute, task)
        futures.add(future)
        future.add_done_callback(futures.discard)
        return future

    try:
        yield Backend(submit, lambda: jobs)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        close_sandboxes()
        while futures:  # a thread may have been just about to start a process
            time.sleep(0.02)
            close_sandboxes()


@contextlib.contextmanager
def dask_backend(address: str) -> Iterator[Backend]:
    """Dask reruns the tasks of a worker that dies. Time limits hold as they do locally."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install mccbench with its extra, as in pip install '.[dask]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    executor = client.get_executor(pure=False)
    counted_at, threads = 0.0, 0

    def slots() -> int:
        nonlocal counted_at, threads
        if time.monotonic() - counted_at > 2:
            counted_at, threads = time.monotonic(), sum(client.nthreads().values())
        return threads

    with client:
        if not slots():
            print(f"Waiting for workers to join {address}.", file=sys.stderr)
        yield Backend(lambda task: executor.submit(_execute_remotely, task, own_code()), slots)


def _execute_remotely(task: Task, expected_code: str) -> Rows:
    if own_code() != expected_code:
        raise InputError(
            "a Dask worker has another version of mccbench, cvxpy, Clarabel or SCS: install the same there"
        )
    return execute(task)
