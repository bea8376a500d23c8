"""A lock between processes that also works where `flock` does not, as in the home folders of many clusters.

There it is a file that its holder keeps touching. `filelock.SoftFileLease` is alike, but takes over from a holder that
died on another node only after watching for a whole lease, which a caller that does not wait never does.
"""

import contextlib
import os
import platform
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

STALE_SECONDS = 30.0


class Busy(Exception):
    """Another process holds the lock."""


@contextlib.contextmanager
def exclusive(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock `path`. However its holder dies, the lock comes free."""
    with contextlib.ExitStack() as held:
        if _can_flock(path.parent):
            try:
                held.enter_context(FileLock(path, timeout=-1 if wait else 0))
            except Timeout:
                raise Busy from None
        else:
            held.enter_context(_marked(path.with_name(f"{path.name}.held"), wait))
        yield


def _can_flock(folder: Path) -> bool:
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextlib.contextmanager
def _marked(marker: Path, wait: bool) -> Iterator[None]:
    """The lock is a file that names its holder, who keeps touching it."""
    while not _create(marker):
        if _is_abandoned(marker):
            marker.unlink(missing_ok=True)
        elif wait:
            time.sleep(0.1)
        else:
            raise Busy
    released = threading.Event()

    def keep_fresh() -> None:
        while not released.wait(STALE_SECONDS / 10):
            with contextlib.suppress(OSError):
                os.utime(marker)

    threading.Thread(target=keep_fresh, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        marker.unlink(missing_ok=True)


def _create(marker: Path) -> bool:
    try:
        with marker.open("x", encoding="utf-8") as file:
            file.write(f"{os.getpid()} {platform.node()}")
    except FileExistsError:
        return False
    return True


def _is_abandoned(marker: Path) -> bool:
    try:
        holder, _, host = marker.read_text(encoding="utf-8", errors="replace").partition(" ")
        if time.time() - marker.stat().st_mtime > STALE_SECONDS:
            return True
        if holder.isdecimal() and host == platform.node():
            os.kill(int(holder), 0)  # sends nothing; never reached on Windows, where it would
    except ProcessLookupError:
        return True
    except (FileNotFoundError, PermissionError):  # just released, or another user's
        return False
    return False
