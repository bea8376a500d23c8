"""Machine code on disk: compiled once, never stale, and usable from a folder that cannot be written to."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from mccbench.solvers.lanes.locking import exclusive

_FOLDER_NAME = "programs"
_CHECK_BYTES = hashlib.sha256().digest_size


def stored(name: str) -> bytes | None:
    """If it is whole, in the folder that would be written to or in a read-only one before that."""
    for root in _roots():
        with contextlib.suppress(OSError):
            content = (root / _FOLDER_NAME / name).read_bytes()
            if hashlib.sha256(content[_CHECK_BYTES:]).digest() == content[:_CHECK_BYTES]:
                return content[_CHECK_BYTES:]
        if _can_write(root):
            break
    return None


def stored_or_made(name: str, make: Callable[[], bytes], wait: bool = True) -> bytes:
    """One process makes it, and others wait or get `Busy`. A full disk or a failing lock stops nothing."""
    if (code := stored(name)) is not None:
        return code
    folder = writable_folder()
    with contextlib.ExitStack() as held:
        if folder:
            with contextlib.suppress(OSError):
                held.enter_context(exclusive(folder / f"{name}.lock", wait))
        if (code := stored(name)) is None:
            code = make()
            if folder:
                with contextlib.suppress(OSError):  # a reader that meets half a file sees that its check fails
                    (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
    return code


def writable_folder() -> Path | None:
    """The first place that can be written to, which is never the installation itself."""
    return next((root / _FOLDER_NAME for root in _roots() if _can_write(root)), None)


def _can_write(root: Path) -> bool:
    try:
        (root / _FOLDER_NAME).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / _FOLDER_NAME).close()
    except OSError:
        return False
    return True


def _roots() -> Iterator[Path]:
    for variable in ("MCCBENCH_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        if value := os.environ.get(variable):
            yield Path(value) / "mccbench"
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "mccbench"
    with contextlib.suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"mccbench-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache is code, so a folder that someone else made there is not to be trusted.
        if private.lstat().st_uid == os.getuid():
            yield private
