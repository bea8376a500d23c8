"""An entry point into the kernels, with its machine code: loaded from the cache, or compiled when it is needed.

Loading an object file takes llvmlite and, for LAPACK, SciPy. Numba is imported only to compile.
"""

import ctypes
import functools
import hashlib
import importlib
import mmap
import os
import sys
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from mccbench.solvers.lanes import cache
from mccbench.solvers.lanes.cache import COMPILER_ON_IMPORT, compiler_digest, fingerprint
from mccbench.solvers.lanes.diagnostics import CompilerFault, check_source, diagnose, first_line
from mccbench.solvers.lanes.language import LANES, kinds_of
from mccbench.solvers.lanes.linalg import take_root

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
                if width not in self._loaded and not obstacle() and (code := cache.stored(self._file(width))):
                    self._loaded[width] = load(code, self.entry)
        return width in self._loaded

    def prepare(self, width: int) -> None:
        """Load or compile it now, so that no call waits. With compiling disabled there is nothing to do."""
        if not is_compiling_disabled():
            self.machine_code(width)

    def machine_code(self, width: int) -> Callable[..., None]:
        """The compiled entry, which takes a `SlotTable`'s slots for its record, and releases the GIL."""
        if not self.is_ready(width):
            with _LOADING:
                if width not in self._loaded:
                    self._loaded[width] = load(self.object_code(width), self.entry)
        return self._loaded[width]

    def object_code(self, width: int, wait: bool = True) -> bytes:
        """Read the cached object file, or compile it. Without `wait`, raise `Busy` while another process does."""
        with _LOADING:
            if obstacle():
                raise CompilerFault(f"{obstacle()}; set NUMBA_DISABLE_JIT=1 to solve without compiled code, far slower")
            return cache.stored_or_made(self._file(width), lambda: self._compile(width), wait)

    def _file(self, width: int) -> str:
        """The name in the cache. It is found anew each time, as a constant may change before the compiling."""
        return f"{self.entry.__name__}-{width}-{fingerprint(self.entry)[:20]}-{processor().digest}.o"

    def _compile(self, width: int) -> bytes:
        if is_compiling_disabled():
            raise CompilerFault("nothing can be compiled while NUMBA_DISABLE_JIT is set")
        if compiler_digest() != COMPILER_ON_IMPORT and "mccbench.solvers.lanes.compiler" not in sys.modules:
            raise CompilerFault("mccbench has changed on disk since this process imported it; start it again")
        check_source(self.entry)
        what = self._title if width == LANES else f"{self._title}, for large problems"
        print(f"mccbench: compiling {what} (once, some seconds)", file=sys.stderr, flush=True)
        try:
            return _compiled(self.entry, width)
        except MemoryError:
            raise
        except Exception as error:
            _check_numba(width)
            raise diagnose(self.entry, error) from error


def _compiled(entry: Callable[..., object], width: int) -> bytes:
    warnings.filterwarnings("ignore", ".*NUMBA_DISABLE_JIT")  # of an empty value, which Numba then takes for 0
    from mccbench.solvers.lanes.compiler import object_code

    return object_code(entry, width, target_machine())


@functools.cache
def _check_numba(width: int) -> None:
    """The installation is to blame only if a kernel that is known to be right fails too."""
    try:
        _compiled(take_root, width)
    except Exception as error:
        version = getattr(sys.modules.get("numba"), "__version__", "as installed")
        cause = first_line(error.__cause__ or error)
        raise CompilerFault(
            f"Numba {version} cannot compile the solvers ({cause}); versions {NUMBA_VERSIONS} are known to work"
        ) from error


# From an object file to a function that Python can call.

LAPACK_ROUTINES = ("zheevd", "dpotrf")
_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(" ".join(self).encode()).hexdigest()[:10]


@functools.cache
def obstacle() -> str:
    """Why no machine code can run in this process, or nothing."""
    if not _may_execute_memory():
        return "this system forbids executable memory, as systemd's MemoryDenyWriteExecute and SELinux can"
    try:
        _llvm()
    except (ImportError, OSError, RuntimeError) as error:
        return f"llvmlite cannot be imported ({first_line(error)})"
    return ""


@functools.cache
def processor() -> Processor:
    """The processor to compile for: this one, or the one that Numba's variables describe."""
    llvm, name, features = _llvm(), os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if name == "generic" else _host_features()
    return Processor(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def target_machine() -> Any:
    triple, name, features = processor()
    target = _llvm().Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=reloc, codemodel="jitdefault", jit=True)


def load(code: bytes, entry: Callable[..., None]) -> Callable[..., None]:
    """Make an object file executable, and return its entry as a function."""
    llvm = _llvm()
    for routine in LAPACK_ROUTINES:
        if f"mccbench_{routine}".encode() in code:
            llvm.add_symbol(f"mccbench_{routine}", lapack_address(routine))
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(entry.__name__)
    engine.detach()  # the code must outlive threads that still run it as Python exits
    arguments = [_C_TYPES.get(kind, ctypes.c_void_p) for name, kind in kinds_of(entry).items() if name != "return"]
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *arguments)
    function, unused = prototype(address), (ctypes.c_void_p * 2)()
    return lambda *values: function(unused, unused, *values)  # Numba's places for a result and an exception


def lapack_address(routine: str) -> int:
    """SciPy offers each routine to Cython in a capsule, whose name is the routine's signature."""
    try:
        capsule = importlib.import_module("scipy.linalg.cython_lapack").__pyx_capi__[routine]
    except (ImportError, AttributeError, KeyError) as error:
        raise CompilerFault(f"large problems need SciPy's LAPACK, which cannot be had ({first_line(error)})") from error
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


@functools.cache
def _llvm() -> Any:
    llvm = importlib.import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _host_features() -> str:
    try:
        features = _llvm().get_host_cpu_features()
    except RuntimeError:
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features = {feature: is_on and not feature.startswith("avx") for feature, is_on in features.items()}
    return ",".join(("+" if is_on else "-") + feature for feature, is_on in sorted(features.items()))


def _may_execute_memory() -> bool:
    """LLVM writes a page and then makes it executable. It does not notice a refusal, and the first call would crash."""
    if sys.platform != "linux":
        return True
    with mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE) as page:
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(page)))
        failed = ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(mmap.PAGESIZE), mmap.PROT_READ | mmap.PROT_EXEC)
    return not failed
