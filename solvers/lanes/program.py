"""An entry point into the kernels, with its machine code: loaded from the cache, or compiled when it is needed."""

import functools
import importlib
import os
import sys
import threading
import warnings
from collections.abc import Callable

from mccbench.solvers.lanes import cache, loading
from mccbench.solvers.lanes.faults import CompilerFault, first_line
from mccbench.solvers.lanes.fingerprint import COMPILER_ON_IMPORT, compiler_digest, fingerprint
from mccbench.solvers.lanes.language import LANES

__all__ = ["CompilerFault", "Program", "is_compiling_disabled"]

NUMBA_VERSIONS = "0.61 to 0.68"

_LOADING = threading.RLock()
if sys.platform != "win32":
    # A fork waits for the compiler: the child would inherit its locks and half-done imports, but not its thread.
    # These modules lock themselves around a fork. Their hooks must exist before ours, to run after it has waited.
    for _module in ("logging", "concurrent.futures.thread"):
        importlib.import_module(_module)
    os.register_at_fork(before=_LOADING.acquire, after_in_parent=_LOADING.release, after_in_child=_LOADING.release)


def is_compiling_disabled() -> bool:
    """As in Numba, the variable counts if it is a whole number other than 0."""
    try:
        return int(os.environ.get("NUMBA_DISABLE_JIT", "0")) != 0
    except ValueError:
        return False


class Program:
    """A kernel whose first argument is a record, and whose others are ints and floats."""

    def __init__(self, entry: Callable[..., None], title: str) -> None:
        self.entry, self._title = entry, title
        self._loaded: dict[int, Callable[..., None]] = {}

    def is_ready(self, width: int) -> bool:
        """Whether it is loaded, or could be loaded without compiling."""
        if width not in self._loaded:
            with _LOADING:
                if width not in self._loaded and not loading.obstacle() and (code := cache.stored(self._file(width))):
                    self._loaded[width] = loading.load(code, self.entry)
        return width in self._loaded

    def prepare(self, width: int) -> None:
        """Load or compile it now, so that no call waits. With compiling disabled there is nothing to do."""
        if not is_compiling_disabled():
            self.machine_code(width)

    def machine_code(self, width: int) -> Callable[..., None]:
        """A function of a table's slots and the other arguments. It releases the GIL."""
        if not self.is_ready(width):
            with _LOADING:
                if width not in self._loaded:
                    self._loaded[width] = loading.load(self.object_code(width), self.entry)
        return self._loaded[width]

    def object_code(self, width: int, wait: bool = True) -> bytes:
        """From the cache, or compiled and stored there. Without `wait`, raises `Busy` if another process is at it."""
        with _LOADING:
            if obstacle := loading.obstacle():
                raise CompilerFault(f"{obstacle}; set NUMBA_DISABLE_JIT=1 to solve without compiled code, far slower")
            return cache.stored_or_made(self._file(width), lambda: self._compile(width), wait)

    def _file(self, width: int) -> str:
        """Found anew each time, as a constant may change between an uncompiled run and the compiling."""
        return f"{self.entry.__name__}-{width}-{fingerprint(self.entry)[:20]}-{loading.processor().digest}.o"

    def _compile(self, width: int) -> bytes:
        from mccbench.solvers.lanes import slips

        if is_compiling_disabled():
            raise CompilerFault("nothing can be compiled while NUMBA_DISABLE_JIT is set")
        if compiler_digest() != COMPILER_ON_IMPORT and "mccbench.solvers.lanes.compiler" not in sys.modules:
            raise CompilerFault("mccbench has changed on disk since this process imported it; start it again")
        slips.check(self.entry)
        what = self._title if width == LANES else f"{self._title}, for large problems"
        print(f"mccbench: compiling {what} (once, some seconds)", file=sys.stderr, flush=True)
        try:
            return _compiled(self.entry, width)
        except MemoryError:
            raise
        except Exception as error:
            _check_numba(width)
            raise slips.explained(self.entry, error) from error


def _compiled(entry: Callable[..., object], width: int) -> bytes:
    warnings.filterwarnings("ignore", ".*NUMBA_DISABLE_JIT")  # of an empty value, which Numba then takes for 0
    from mccbench.solvers.lanes.compiler import object_code

    return object_code(entry, width, loading.target_machine())


@functools.cache
def _check_numba(width: int) -> None:
    """The installation is to blame only if a kernel that is known to be right fails too."""
    from mccbench.solvers.lanes.eigen import take_root

    try:
        _compiled(take_root, width)
    except Exception as error:
        found = getattr(sys.modules.get("numba"), "__version__", "as installed")
        cause = first_line(error.__cause__ or error)
        raise CompilerFault(
            f"Numba {found} cannot compile the solvers ({cause}); versions {NUMBA_VERSIONS} are known to work"
        ) from error
