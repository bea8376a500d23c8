"""Running tasks on a Dask cluster."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from mccbench.running.plan import own_code
from mccbench.running.task import MachineFault, Rows, Task
from mccbench.running.workers.backends import Backend
from mccbench.running.workers.execution import execute
from mccbench.scenarios.errors import InputError

CONNECT_SECONDS = 10
ANSWER_SECONDS = 30
COUNT_EVERY_SECONDS = 2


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
    # What goes wrong is said once, below, and not in a traceback for each task.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    cluster = _Cluster(client, address)
    try:
        if not cluster.slots():
            print(f"Waiting for workers to join {address}.", file=sys.stderr)
        yield Backend(cluster.submit, cluster.slots, cluster.check)
    finally:
        with contextlib.suppress(Exception):  # a lost scheduler hears no goodbye
            client.close(timeout=2)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._lost = MachineFault(f"lost the Dask scheduler at {address}")
        self._counted_at, self._threads = -float("inf"), 0

    def submit(self, task: Task) -> Future[Rows]:
        try:
            future: Future[Rows] = self._executor.submit(_execute_remotely, task, own_code())
        except Exception:
            self.check()
            raise
        return future

    def slots(self) -> int:
        if time.monotonic() - self._counted_at > COUNT_EVERY_SECONDS:
            self.check()
        return self._threads

    def check(self) -> None:
        for _ in range(2):  # the first wait may have ended only because this process was suspended
            if self._client.status == "running":
                with contextlib.suppress(Exception):
                    self._threads = sum(self._client.nthreads(callback_timeout=ANSWER_SECONDS).values())
                    self._counted_at = time.monotonic()
                    return
        raise self._lost from None


def _execute_remotely(task: Task, expected_code: str) -> Rows:
    if own_code() != expected_code:
        raise InputError(
            "a Dask worker has another version of mccbench, cvxpy, Clarabel or SCS: install the same there"
        )
    return execute(task)
