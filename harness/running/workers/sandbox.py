"""A worker process that can be killed at the time limit.

This is the same on a laptop and inside a Dask worker, whose daemonic process may not use multiprocessing.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from mccbench.cores import CORES_VARIABLE
from mccbench.running.task import MachineFault, Task
from mccbench.running.workers.clock import TICK_SECONDS, AwakeClock
from mccbench.running.workers.lifetime import Tether
from mccbench.running.workers.protocol import GREETING, Fault, Notice, Phase
from mccbench.solvers.core.plugins.sources import Sources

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
_START = "from mccbench.running.workers.process import main; main()"
_SENT_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGHUP", "SIGINT", "SIGQUIT", "SIGALRM", "SIGUSR1", "SIGUSR2")
_WINDOWS_CTRL_C = 0xC000013A
_DIED, _LATE = "died", "late"


@dataclass
class Outcome:
    """How a task went: columns for its first channels, and the phase in which the worker ended, if it did."""

    pieces: list[dict[str, Any]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    phase: Phase = Phase.STARTING
    suspended: bool = False  # then `pieces` has only what came before
    late: bool = False
    ending: str = ""  # such as "exited with code 1"
    from_outside: bool = False  # whether something else than the solver may well have ended it


class Sandbox:
    """One worker process, for our solvers or for one user's."""

    def __init__(self, sources: Sources | None) -> None:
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

    def run(self, task: Task) -> Outcome:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # it has died, or been closed
            self._process.stdin.write(pickle.dumps((task, self._folder)))
            self._process.stdin.flush()
        outcome, clock = Outcome(), AwakeClock(self._process.pid)
        while outcome.phase is not Phase.DONE:
            message = self._receive(clock, outcome.phase.seconds(task.timeout))
            if message is Phase.WARMING:
                clock.was_suspended = False  # nothing has been timed yet
            outcome.suspended = clock.was_suspended
            if isinstance(message, Phase):
                outcome.phase = message
            elif isinstance(message, dict):
                outcome.phase = Phase.STARTING
                if not outcome.suspended:
                    outcome.pieces.append(message)
            elif isinstance(message, Notice):
                outcome.notices.append(message.text)
            elif isinstance(message, Fault):
                self.close()
                doing = "cannot start" if outcome.phase is Phase.STARTING else "failed outside any solver"
                raise MachineFault(f"a worker process {doing}: {message.cause}")
            else:
                return self._ended(outcome, message == _LATE, clock)
        return outcome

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

    def _ended(self, outcome: Outcome, late: bool, clock: AwakeClock) -> Outcome:
        if not self.is_open:
            raise MachineFault("a worker was shut down")
        outcome.late = late
        if late:
            outcome.from_outside = clock.worker_is_stopped()
            outcome.ending = "was stopped" if outcome.from_outside else "did not answer"
        else:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(5)
            code = self._process.returncode or 0
            killed = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else ""
            outcome.ending = killed or f"exited with code {code}"
            outside = [-getattr(signal, name) for name in _SENT_FROM_OUTSIDE if hasattr(signal, name)]
            outcome.from_outside = code in (*outside, _WINDOWS_CTRL_C)
        self.close()
        return outcome
