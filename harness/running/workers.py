"""Running tasks in worker processes, here or on a Dask cluster, and telling the machine's faults from the solvers'.

A pool calls `execute` in a thread, which hands the task to a `Sandbox` and watches the clock. That is the same on a
laptop and inside a Dask worker, whose daemonic process may not use multiprocessing. The other end is `worker_process`.
"""

from __future__ import annotations

import atexit
import contextlib
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from mccbench.cores import CORES_VARIABLE
from mccbench.running.machine import cpu_name, machine_id
from mccbench.running.plan import own_code
from mccbench.running.task import Columns, MachineFault, Task, TaskRows, timed_out, unanswered
from mccbench.running.worker_process import GREETING, Notice, Phase, Tether, WorkerFault
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.plugins.loading import SolverSources

CONNECT_SECONDS = 10
ANSWER_SECONDS = 30
COUNT_EVERY_SECONDS = 2

_sandboxes: list[Sandbox] = []
_sandboxes_lock = threading.Lock()

# Torch, OpenCV's and most C libraries' pools follow the first of these.
_THREADS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR", "NUMBA", "RAYON", "JULIA", "PYTHON_JULIACALL", "TBB")
ONE_THREAD = dict.fromkeys(
    [
        *(f"{library}_NUM_THREADS" for library in _THREADS),
        *("VECLIB_MAXIMUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS", "POLARS_MAX_THREADS"),
        *("NPROC", "LOKY_MAX_CPU_COUNT", "PYTHON_CPU_COUNT", CORES_VARIABLE),  # JAX, joblib, Python's pools, ours
    ],
    "1",
)
_START = "from mccbench.running.worker_process import main; main('mccbench.running.measure')"
_SENT_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGALRM", "SIGUSR1", "SIGUSR2")
_WINDOWS_CTRL_C = 0xC000013A
_DIED, _LATE = object(), object()  # in place of a message

TICK_SECONDS = 0.1  # how often an `AwakeClock` must be read
PAUSE_SECONDS = 1.0  # a longer gap between two readings is a suspension


class WorkerPool(NamedTuple):
    """Where tasks run."""

    submit: Callable[[Task], Future[TaskRows]]
    slots: Callable[[], int]  # how many tasks can run at once, now
    check: Callable[[], None] = lambda: None  # raises if a cluster's scheduler is gone


def open_pool(jobs: int, scheduler: str | None) -> contextlib.AbstractContextManager[WorkerPool]:
    return dask_pool(scheduler) if scheduler else local_pool(jobs)


def rows_of(future: Future[TaskRows], pool: WorkerPool) -> TaskRows:
    """Wait for a task's rows. Whatever else comes back is the machine's fault."""
    try:
        return future.result()
    except InputError:
        raise
    except (Exception, CancelledError) as error:
        pool.check()
        raise MachineFault(f"a worker failed outside any solver ({type(error).__name__}: {error})") from error


@contextlib.contextmanager
def local_pool(jobs: int) -> Iterator[WorkerPool]:
    """Run tasks on this machine's cores. Each thread only waits for a worker process of its own."""
    threads = ThreadPoolExecutor(jobs)
    futures: set[Future[TaskRows]] = set()

    def submit(task: Task) -> Future[TaskRows]:
        future = threads.submit(execute, task)
        futures.add(future)
        future.add_done_callback(futures.discard)
        return future

    try:
        yield WorkerPool(submit, lambda: jobs)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        close_sandboxes()
        while futures:  # a thread may have been just about to start a process
            time.sleep(0.02)
            close_sandboxes()


@contextlib.contextmanager
def dask_pool(address: str) -> Iterator[WorkerPool]:
    """Run tasks on a Dask cluster, which reruns those of a worker that dies. Time limits hold as they do locally."""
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
        yield WorkerPool(cluster.submit, cluster.slots, cluster.check)
    finally:
        with contextlib.suppress(Exception):  # a lost scheduler hears no goodbye
            client.close(timeout=2)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._lost = MachineFault(f"lost the Dask scheduler at {address}")
        self._counted_at, self._threads = -float("inf"), 0

    def submit(self, task: Task) -> Future[TaskRows]:
        try:
            future: Future[TaskRows] = self._executor.submit(_execute_remotely, task, own_code())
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


def _execute_remotely(task: Task, expected_code: str) -> TaskRows:
    if own_code() != expected_code:
        raise InputError(
            "a Dask worker has another version of mccbench, cvxpy, Clarabel or SCS: install the same there"
        )
    return execute(task)


# From a task to its rows


def execute(task: Task) -> TaskRows:
    """Get rows for at least the task's first draw, blaming a solver only for what it did."""
    notices: list[str] = []
    tried_again = False
    while True:
        attempt = _sandbox_for(task.sources).run(task)
        pieces = attempt.pieces
        notices += attempt.notices
        if attempt.suspended:
            notices.append("The run was suspended, so the solves that were under way are measured again.")
        elif attempt.phase is Phase.DONE:
            pass
        elif (attempt.from_outside or attempt.phase is Phase.STARTING) and (pieces or not tried_again):
            # What a solver does to its process, it does again.
            notices.append(f"A worker process {attempt.ending}, so its solve is tried again.")
            tried_again = True
        elif attempt.phase is Phase.STARTING:
            raise MachineFault(f"a worker process cannot start: it {attempt.ending}")
        elif task.batch:  # find the draw that hung or crashed by going one at a time
            task = replace(task, batch=False)
        else:
            pieces.append(_failed_row(attempt, task.timeout))
        if pieces:
            return TaskRows(_joined(pieces), cpu_name(), machine_id(), tuple(notices))


def _failed_row(attempt: Attempt, timeout: float) -> Columns:
    if attempt.phase is Phase.JUDGING:
        message = f"the process {attempt.ending} while the answer was being certified"
    elif attempt.late:
        return timed_out(timeout)
    else:
        message = f"the solver's process {attempt.ending}"
    return unanswered(Status.ERROR, message)


def _joined(pieces: list[Columns]) -> Columns:
    return pieces[0] if len(pieces) == 1 else {name: [piece[name][0] for piece in pieces] for name in pieces[0]}


def _sandbox_for(sources: SolverSources | None) -> Sandbox:
    """The worker process that this thread keeps for these sources."""
    with _sandboxes_lock:
        _sandboxes[:] = [sandbox for sandbox in _sandboxes if sandbox.is_open]
        for sandbox in _sandboxes:
            if sandbox.owner == threading.get_ident() and sandbox.sources == sources:
                return sandbox
        _sandboxes.append(Sandbox(sources))
        return _sandboxes[-1]


@atexit.register
def close_sandboxes() -> None:
    with _sandboxes_lock:
        while _sandboxes:
            _sandboxes.pop().close()


# The parent's end of one worker process


@dataclass
class Attempt:
    """How a task went: columns for its first channels, and the phase in which the worker ended, if it did."""

    pieces: list[dict[str, Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    phase: Phase = Phase.STARTING
    suspended: bool = False  # then `pieces` has only what came before
    late: bool = False
    ending: str = ""  # such as "exited with code 1"
    from_outside: bool = False  # whether something else than the solver may well have ended it


class Sandbox:
    """One worker process, for our solvers or for one user's, which can be killed at the time limit."""

    def __init__(self, sources: SolverSources | None) -> None:
        self.sources, self.owner = sources, threading.get_ident()
        self._folder = sources.folder if sources else ""
        self._copy: tempfile.TemporaryDirectory[str] | None = None
        try:
            if sources and not sources.installed and not sources.are_in_place():
                self._copy = tempfile.TemporaryDirectory(prefix="mccbench-", ignore_cleanup_errors=True)
                self._folder = self._copy.name
                sources.write_to(Path(self._folder))
            self._tether = Tether()
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD | self._tether.variables,
                # Both keep Ctrl-C from it: the first on POSIX, the second on Windows.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise MachineFault(f"a worker process cannot start: {error}") from None
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.is_open = True
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def run(self, task: Task) -> Attempt:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # it has died, or been closed
            self._process.stdin.write(pickle.dumps((task, self._folder)))
            self._process.stdin.flush()
        attempt, clock = Attempt(), AwakeClock(self._process.pid)
        while attempt.phase is not Phase.DONE:
            message = self._receive(clock, attempt.phase.seconds(task.timeout))
            if message is Phase.WARMING:
                clock.was_suspended = False  # nothing has been timed yet
            attempt.suspended = clock.was_suspended
            if isinstance(message, Phase):
                attempt.phase = message
            elif isinstance(message, dict):
                attempt.phase = Phase.STARTING
                if not attempt.suspended:
                    attempt.pieces.append(message)
            elif isinstance(message, Notice):
                attempt.notices.append(message.text)
            elif isinstance(message, WorkerFault):
                self.close()
                doing = "cannot start" if attempt.phase is Phase.STARTING else "failed outside any solver"
                raise MachineFault(f"a worker process {doing}: {message.cause}")
            else:
                return self._ended(attempt, message is _LATE, clock)
        return attempt

    def close(self) -> None:
        self.is_open = False
        self._tether.end(self._process.pid)
        with contextlib.suppress(OSError):
            self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()
        if self._copy:
            self._copy.cleanup()

    def _receive(self, clock: AwakeClock, seconds: float) -> Any:
        deadline = clock.read() + seconds
        while True:
            try:
                message = self._messages.get(timeout=TICK_SECONDS)
            except queue.Empty:
                # A solver's children can keep the pipe open after its death.
                message = None if self._process.poll() is None else self._last_words()
            if clock.read() > deadline and message is None:
                return _LATE
            if message is not None:
                return message

    def _last_words(self) -> Any:
        try:
            return self._messages.get(timeout=5 * TICK_SECONDS)
        except queue.Empty:
            return _DIED

    def _listen(self, stream: IO[bytes]) -> None:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            # A site's start-up files may print before the worker can stop them.
            if any(line.endswith(GREETING) for line in stream):
                while True:
                    self._messages.put(pickle.load(stream))
        self._messages.put(_DIED)

    def _ended(self, attempt: Attempt, late: bool, clock: AwakeClock) -> Attempt:
        if not self.is_open:
            raise MachineFault("a worker was shut down")
        attempt.late = late
        if late:
            attempt.from_outside = clock.worker_is_stopped()
            attempt.ending = "was stopped" if attempt.from_outside else "did not answer"
        else:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(5)
            code = self._process.returncode or 0
            killed = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else ""
            attempt.ending = killed or f"exited with code {code}"
            outside = [-getattr(signal, name) for name in _SENT_FROM_OUTSIDE if hasattr(signal, name)]
            attempt.from_outside = code in (*outside, _WINDOWS_CTRL_C)
        self.close()
        return attempt


class AwakeClock:
    """A clock that stands still while the run is suspended, and knows that it was.

    Ctrl-Z stops this process alone; a batch system or `docker pause` stops its worker too.
    """

    def __init__(self, worker: int) -> None:
        self._worker, self._elapsed = worker, 0.0
        self._wall, self._cpu = time.monotonic(), time.process_time()
        self.was_suspended = False

    def read(self) -> float:
        wall, cpu = time.monotonic(), time.process_time()
        # A gap that this process spent computing is no suspension, only a busy GIL.
        if (wall - self._wall) - (cpu - self._cpu) > PAUSE_SECONDS or self._worker_was("WCONTINUED"):
            self.was_suspended = True
        else:
            self._elapsed += wall - self._wall
        self._wall, self._cpu = wall, cpu
        return self._elapsed

    def worker_is_stopped(self) -> bool:
        return self._worker_was("WSTOPPED")

    def _worker_was(self, change: str) -> bool:
        with contextlib.suppress(AttributeError, OSError):  # not every system can tell
            return os.waitid(os.P_PID, self._worker, getattr(os, change) | os.WNOHANG) is not None
        return False
