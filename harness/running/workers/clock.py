"""A clock that stands still while the run is suspended, and knows that it was."""

import contextlib
import os
import time

TICK_SECONDS = 0.1  # how often it must be read
PAUSE_SECONDS = 1.0


class AwakeClock:
    """Ctrl-Z stops this process alone; a batch system or `docker pause` stops its worker too."""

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
