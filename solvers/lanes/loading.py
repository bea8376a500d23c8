"""From an object file to a function that Python can call. It takes llvmlite and, for LAPACK, SciPy; but not Numba."""

import ctypes
import hashlib
import importlib
import mmap
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from mccbench.solvers.lanes.faults import CompilerFault, first_line
from mccbench.solvers.lanes.language import kinds_of

LAPACK_ROUTINES = ("zheevd", "dpotrf")
_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


class Processor(NamedTuple):
    triple: str
    name: str
    features: str

    @property
    def digest(self) -> str:
        return hashlib.sha256(" ".join(self).encode()).hexdigest()[:10]


@cache
def obstacle() -> str:
    """Why no machine code can run in this process, or nothing."""
    if not _may_execute_memory():
        return "this system forbids executable memory, as systemd's MemoryDenyWriteExecute and SELinux can"
    try:
        _llvm()
    except (ImportError, OSError, RuntimeError) as error:
        return f"llvmlite cannot be imported ({first_line(error)})"
    return ""


@cache
def processor() -> Processor:
    """This one, or the one that Numba's variables describe."""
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
    """A function of a table's slots and the entry's other arguments. It releases the GIL."""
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
    return lambda *given: function(unused, unused, *given)  # Numba's places for a result and an exception


def lapack_address(routine: str) -> int:
    """SciPy offers each routine to Cython in a capsule, whose name is the routine's signature."""
    try:
        capsule = importlib.import_module("scipy.linalg.cython_lapack").__pyx_capi__[routine]
    except (ImportError, AttributeError, KeyError) as error:
        raise CompilerFault(f"large problems need SciPy's LAPACK, which cannot be had ({first_line(error)})") from error
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name_of(capsule)))


@cache
def _llvm() -> Any:
    llvm = importlib.import_module("llvmlite.binding")
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


def _host_features() -> str:
    try:
        found = _llvm().get_host_cpu_features()
    except RuntimeError:
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        found = {feature: is_on and not feature.startswith("avx") for feature, is_on in found.items()}
    return ",".join(("+" if is_on else "-") + feature for feature, is_on in sorted(found.items()))


def _may_execute_memory() -> bool:
    """LLVM writes a page and then makes it executable. It does not notice a refusal, and the first call would crash."""
    if sys.platform != "linux":
        return True
    with mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE) as page:
        address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(page)))
        failed = ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(mmap.PAGESIZE), mmap.PROT_READ | mmap.PROT_EXEC)
    return not failed
