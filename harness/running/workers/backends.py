"""Where tasks run, and the plain case: on this machine's cores."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from mccbench.running.task import Rows, Task
from mccbench.running.workers.execution import close_sandboxes, execute


class Backend(NamedTuple):
    submit: Callable[[Task], Future[Rows]]
    slots: Callable[[], int]  # how many tasks can run at once, now
    check: Callable[[], None] = lambda: None  # raises if the backend itself is gone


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
