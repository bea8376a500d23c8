"""Running a task in a worker process that can be killed at the time limit.

This is the same on a laptop and inside a Dask worker, whose daemonic process may not use multiprocessing.
"""

import atexit
import contextlib
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from mccbench.running.machine import cpu_name, machine_id
from mccbench.running.measure import timed_out
from mccbench.running.task import Rows, Task, row_of
from mccbench.running.worker import DONE, READY, WARMING
from mccbench.scenarios.errors import InputError
from mccbench.solvers.interface import Status
from mccbench.solvers.judging.solution import Solution
from mccbench.solvers.plugins.sources import Sources

START_SECONDS = 900.0  # for imports, and for compiling on a new machine
WARM_UP_SECONDS = 3.0  # on top of the limit, for what a solver does only on its first call
GRACE_SECONDS = 0.5  # for repeats and the certificate; the worker holds the solve itself to the exact limit
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_DIED, _LATE = "died", "late"


class Sandbox:
    """One worker process, for our solvers or for one user's."""

    def __init__(self, sources: Sources | None) -> None:
        self.sources, self.owner = sources, threading.get_ident()
        self._folder = sources.folder if sources else ""
        self._copy: tempfile.TemporaryDirectory[str] | None = None
        if sources and not sources.installed and not sources.are_in_place():
            self._copy = tempfile.TemporaryDirectory(prefix="mccbench-")
            self._folder = self._copy.name
            sources.write_to(Path(self._folder))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", "from mccbench.running.worker import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.is_open = True
        threading.Thread(target=self._listen, args=(self._process.stdout,), daemon=True).start()

    def run(self, task: Task) -> list[dict[str, Any]]:
        """Pieces of columns for the task's first channels. Empty if a batch failed as a whole."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError):
            self._process.stdin.write(pickle.dumps((task, self._folder)))
            self._process.stdin.flush()
        message = self._receive(START_SECONDS)
        if isinstance(message, InputError):
            raise message
        pieces = []
        if message == WARMING:
            message = self._receive(task.timeout + WARM_UP_SECONDS)
        while message == READY or isinstance(message, dict):
            message = self._receive(task.timeout + GRACE_SECONDS)
            if isinstance(message, dict):
                pieces.append(message)
        if message == DONE:
            return pieces
        row = timed_out(task.timeout) if message == _LATE else self._crashed()
        self.close()
        if task.batch or len(pieces) == len(task.draws):
            return pieces
        return [*pieces, {name: [value] for name, value in row.items()}]

    def close(self) -> None:
        self.is_open = False
        with contextlib.suppress(OSError):
            if sys.platform != "win32":
                os.killpg(self._process.pid, signal.SIGKILL)  # with whatever the solver started
            self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()
        if self._copy:
            self._copy.cleanup()

    def _receive(self, seconds: float) -> Any:
        try:
            return self._messages.get(timeout=seconds)
        except queue.Empty:
            return _LATE

    def _listen(self, stream: IO[bytes]) -> None:
        with stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._messages.put(pickle.load(stream))
        self._messages.put(_DIED)

    def _crashed(self) -> dict[str, Any]:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        code = self._process.returncode or 0
        how = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"
        return row_of(Solution(Status.ERROR, message=f"the solver's process {how}"), math.nan, "")


_sandboxes: list[Sandbox] = []
_sandboxes_lock = threading.Lock()


def execute(task: Task) -> Rows:
    """Rows for at least the task's first channel, from a worker process that this thread keeps."""
    pieces = _sandbox_for(task.sources).run(task)
    if not pieces:
        # Something in the batch hung or crashed: find it by going one channel at a time.
        pieces = _sandbox_for(task.sources).run(replace(task, batch=False))
    if len(pieces) == 1:
        return Rows(pieces[0], cpu_name(), machine_id())
    return Rows({name: [piece[name][0] for piece in pieces] for name in pieces[0]}, cpu_name(), machine_id())


def _sandbox_for(sources: Sources | None) -> Sandbox:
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
