"""Ending a worker process with its parent, however the parent ends.

On POSIX an orphan gets a new parent, and a thread watches for that. On Windows the parent's number never changes, so
the worker joins a job object that only the parent holds open. When that handle closes, Windows ends all in the job:
a solver that holds the GIL, and whatever it started.
"""

import contextlib
import os
import signal
import sys
import threading
import time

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
        """A solver that holds the GIL stops this thread too, and is left to the alarm in `serving`."""

        def watch(parent: int) -> None:
            while os.getppid() == parent:
                time.sleep(0.5)
            os._exit(1)

        threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
