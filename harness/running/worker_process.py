"""A worker process, in which a solver that hangs or crashes costs only its own row.

A worker reads pickled (task, folder) pairs from stdin. After the line GREETING, it answers each with pickled
messages: a `Phase` whenever it enters one, a dict of columns for each channel or batch solved, and DONE.
This module needs no other library, so that a worker can say why it cannot start.
"""

import contextlib
import os
import pickle
import signal
import sys
import threading
import time
from enum import Enum, auto
from importlib import import_module
from typing import NamedTuple

from mccbench.scenarios.errors import InputError

GREETING = b"mccbench worker\n"
START_SECONDS = 900.0  # for imports, and for compiling on a new machine
WARM_UP_SECONDS = 3.0  # on top of the limit, for what a solver does only on its first call
GRACE_SECONDS = 0.5  # for copies and repeats; the worker holds the solve itself to the exact limit


class Phase(Enum):
    """What a worker is doing, which decides how long it may take and who is to blame if it dies."""

    STARTING = auto()  # nothing here is a solver's doing
    WARMING = auto()
    SOLVING = auto()
    JUDGING = auto()  # the certificate, and the optimum that a heuristic is scored against
    DONE = auto()

    def seconds(self, timeout: float) -> float:
        """How long it may last, under a solver's time limit."""
        if self is Phase.WARMING:
            return timeout + WARM_UP_SECONDS
        return timeout + (GRACE_SECONDS if self is Phase.SOLVING else START_SECONDS)


class Notice(NamedTuple):
    """A line for the user."""

    text: str


class WorkerFault(NamedTuple):
    """The worker cannot go on, and no solver is to blame."""

    cause: str


def main(measuring_module: str) -> None:
    """Serve tasks until stdin ends, with that module's `TaskServer`. It is imported once a fault can be reported."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A solver that prints or reads must not disturb the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr

    def send(message: object) -> None:
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        except OSError:
            os._exit(1)

    replies.write(GREETING)
    try:
        die_with_parent()
    except OSError as error:
        send(Notice(f"If this run is killed, a worker process whose solver hangs may be left running: {error}"))
    try:
        server = import_module(measuring_module).TaskServer(send)
        while requests.peek(1):
            server.serve(*pickle.load(requests))
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        send(WorkerFault(kind + " ".join(str(error).split())[-500:]))


# A worker ends with its parent, however the parent ends. On POSIX an orphan gets a new parent, and a thread watches for
# that. On Windows the parent's number never changes, so the worker joins a job object that only the parent holds open.
# When that handle closes, Windows ends all in the job: a solver that holds the GIL, and whatever it started.


if sys.platform == "win32":
    import ctypes
    import uuid
    from ctypes import wintypes

    _JOB_VARIABLE = "MCCBENCH_WORKER_JOB"
    _EXTENDED_LIMIT_INFORMATION, _KILL_ON_JOB_CLOSE, _ASSIGN_PROCESS = 9, 0x2000, 1

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel.CreateJobObjectW.restype = _kernel.OpenJobObjectW.restype = wintypes.HANDLE
    _kernel.GetCurrentProcess.restype = wintypes.HANDLE

    class _BasicLimits(ctypes.Structure):
        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("working_set_sizes", ctypes.c_size_t * 2),
            ("process_limit", wintypes.DWORD),
            ("affinity", ctypes.c_size_t),
            ("priority_and_scheduling", wintypes.DWORD * 2),
        )

    class _ExtendedLimits(ctypes.Structure):
        _fields_ = (("basic", _BasicLimits), ("io_counters", ctypes.c_uint64 * 6), ("memory", ctypes.c_size_t * 4))

    def _checked(result: int | None) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    class Tether:
        """The parent's end. The worker is started with `variables` in its environment."""

        def __init__(self) -> None:
            name = f"mccbench-{uuid.uuid4()}"
            self.variables = {_JOB_VARIABLE: name}
            job = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, name)))
            limits = _ExtendedLimits(_BasicLimits(flags=_KILL_ON_JOB_CLOSE))
            size = ctypes.sizeof(limits)
            _checked(_kernel.SetInformationJobObject(job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), size))
            self._open = [job]

        def end(self, worker: int) -> None:
            """End the worker, with whatever it started. Two threads may ask at once."""
            with contextlib.suppress(IndexError):
                _kernel.CloseHandle(self._open.pop())

    def die_with_parent() -> None:
        """The worker joins the job itself, as the process that the parent started may be a venv's launcher."""
        job = wintypes.HANDLE(_checked(_kernel.OpenJobObjectW(_ASSIGN_PROCESS, False, os.environ[_JOB_VARIABLE])))
        try:
            _checked(_kernel.AssignProcessToJobObject(job, wintypes.HANDLE(_kernel.GetCurrentProcess())))
        finally:
            _kernel.CloseHandle(job)

else:

    class Tether:
        """The parent's end. The worker is started in a session of its own."""

        def __init__(self) -> None:
            self.variables: dict[str, str] = {}

        def end(self, worker: int) -> None:
            """End the worker, with whatever it started."""
            with contextlib.suppress(OSError):
                os.killpg(worker, signal.SIGKILL)

    def die_with_parent() -> None:
        """A solver that holds the GIL stops this thread too, and is left to the alarm in `measure`."""

        def watch(parent: int) -> None:
            while os.getppid() == parent:
                time.sleep(0.5)
            os._exit(1)

        threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
