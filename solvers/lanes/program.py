"""An entry point into the kernels: loaded from the cache, compiled when it is needed, or run as plain Python."""

import ctypes
import hashlib
import importlib
import os
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from mccbench.scenarios.errors import InputError
from mccbench.solvers.lanes import cache as disk
from mccbench.solvers.lanes.fingerprint import COMPILER_ON_IMPORT, compiler_digest, fingerprint
from mccbench.solvers.lanes.language import LANES, kinds_of

NUMBA_VERSIONS = "0.61 to 0.68"
_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_LAPACK_ROUTINES = ("zheevd", "dpotrf")
_LOADING = threading.RLock()


class CompilerFault(InputError):
    """The kernels cannot be compiled here. That is the installation's fault, and never a solver's result."""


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
                if width not in self._loaded and (code := disk.stored(self._file(width))):
                    self._loaded[width] = self._load(code, width)
        return width in self._loaded

    def machine_code(self, width: int, step: str = "") -> Callable[..., None]:
        """A function of a table's slots and the other arguments. It releases the GIL."""
        if not self.is_ready(width):
            with _LOADING:
                if width not in self._loaded:
                    what = self._title + ("" if width == LANES else ", for large problems")
                    print(f"mccbench: compiling {step}{what} (once, some seconds)", file=sys.stderr, flush=True)
                    code = disk.stored_or_made(self._file(width), lambda: self._compile(width))
                    self._loaded[width] = self._load(code, width)
        return self._loaded[width]

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self.entry)[:20]

    def _file(self, width: int) -> str:
        return f"{self.entry.__name__}-{width}-{self._fingerprint}-{_target()[2]}.o"

    def _compile(self, width: int) -> bytes:
        if compiler_digest() != COMPILER_ON_IMPORT and "mccbench.solvers.lanes.compiler" not in sys.modules:
            raise CompilerFault("mccbench has changed on disk since this process imported it; start it again")
        try:
            from mccbench.solvers.lanes.compiler import object_code

            return object_code(self.entry, width, _machine())
        except Exception as error:
            cause = f"{type(error).__name__}: {error}: {error.__cause__}"
            found = getattr(sys.modules.get("numba"), "__version__", "as installed")
            raise CompilerFault(
                f"Numba {found} cannot compile the solvers ({cause}); versions {NUMBA_VERSIONS} are known to work"
            ) from error

    def _load(self, code: bytes, width: int) -> Callable[..., None]:
        llvm = _llvm()
        if any(f"mccbench_{routine}".encode() in code for routine in _LAPACK_ROUTINES):
            _link_lapack()
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        address = engine.get_function_address(self.entry.__name__)
        engine.detach()  # the code must outlive threads that still run it as Python exits
        arguments = [_C_TYPES.get(kind, ctypes.c_void_p) for kind in list(kinds_of(self.entry).values())[:-1]]
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *arguments)
        function, unused = prototype(address), (ctypes.c_void_p * 2)()
        return lambda *given: function(unused, unused, *given)  # Numba's places for a result and an exception


@cache
def _llvm() -> Any:
    llvm = importlib.import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@cache
def _target() -> tuple[str, str, str]:
    """The CPU's name and features, under the variables that Numba reads, and a digest of them."""
    llvm, name, features = _llvm(), os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        try:
            found = {} if name == "generic" else llvm.get_host_cpu_features()
        except RuntimeError:
            found = {}
        barred = "avx" if os.environ.get("NUMBA_ENABLE_AVX") == "0" else " "
        features = ",".join("-+"[on and not key.startswith(barred)] + key for key, on in sorted(found.items()))
    name = name or llvm.get_host_cpu_name()
    return name, features, hashlib.sha256(f"{llvm.get_process_triple()} {name} {features}".encode()).hexdigest()[:10]


def _machine() -> Any:
    llvm, (name, features, _) = _llvm(), _target()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=reloc, codemodel="jitdefault", jit=True)


@cache
def _link_lapack() -> None:
    from numba.extending import get_cython_function_address

    for routine in _LAPACK_ROUTINES:
        _llvm().add_symbol(f"mccbench_{routine}", get_cython_function_address("scipy.linalg.cython_lapack", routine))
