"""Compile once, keep the machine code on disk, and never load a stale copy.

Numba's own cache looks only at the file of the function that it compiles, not at the files of its callees. So
the cache lives in a folder named after a digest of every file that compiled code can come from.
"""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from mccbench.solvers.kernels.compiler import OPTIONS

SOLVERS_FOLDER = Path(__file__).parents[1]


def source_digest(folder: Path = SOLVERS_FOLDER) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for path in sorted([*folder.glob("limits.py"), *folder.glob("optimal/*.py"), *folder.glob("kernels/*.py")]):
        digest.update(path.name.encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:20]


# Taken on import, so that it describes the code that this process has loaded.
_DIGEST = source_digest()


def cache_folder() -> Path | None:
    """The first place that can be written to, which is never the installation itself."""
    for root in _roots():
        folder = root / f"kernels-{_DIGEST}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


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


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            self.announced = True
            print("mccbench: compiling the solvers. This happens once, in under a minute.", file=sys.stderr)

    def on_end(self, _: object) -> None:
        """Nothing to add: the result follows."""


@contextlib.contextmanager
def _configured(**settings: object) -> Iterator[None]:
    """Numba's settings are global, so the user's own are put back afterwards."""
    before = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


def _load_quickly(dispatcher: Any, signature: Any) -> bool:
    """Numba's own load first imports its whole compiler, which takes a third of a command's time."""
    try:
        rtsys.initialize(dispatcher.targetctx)
        cached = dispatcher._cache._load_overload(signature, dispatcher.targetctx)
    except AttributeError:  # no cache, or a Numba whose insides have moved
        return False
    if cached is not None:
        dispatcher.add_overload(cached)
    return cached is not None


def load_or_compile(function: Callable[..., Any], signature: Any) -> Callable[..., Any]:
    """`function` as machine code that releases the GIL. Of several processes, one compiles and the rest wait."""
    if numba.config.DISABLE_JIT:  # for a debugger; only sizes that need no LAPACK run
        return function
    folder = cache_folder()
    lock = FileLock(folder / "lock") if folder else contextlib.nullcontext()
    # Most loops run two to eight times, too few to repay a vector loop's set-up.
    settings = _configured(CACHE_DIR=str(folder or ""), LOOP_VECTORIZE=0)
    with lock, global_compiler_lock, settings, event.install_listener("numba:compile", _Announcer()):
        compiled = numba.njit(function, cache=folder is not None, nogil=True, **OPTIONS)
        try:
            if not _load_quickly(compiled, signature):
                compiled.compile(signature)
        except Exception:
            if folder is None:
                raise
            # A damaged cache or a full disk must not stop the work.
            for path in folder.rglob("*.nb[ic]"):
                path.unlink(missing_ok=True)
            if not compiled.signatures:
                compiled = numba.njit(function, nogil=True, **OPTIONS)
                compiled.compile(signature)
    compiled.disable_compile()
    return compiled  # type: ignore[no-any-return]
