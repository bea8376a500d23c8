"""How kernels and their records are declared to Numba."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast, dataclass_transform

import numba
from numba.core import cgutils, imputils, types
from numba.core.runtime.nrtdynmod import _meminfo_struct_type
from numba.experimental import structref

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# Fused multiply-adds are allowed. Reordering sums and assuming finite values are not: the bounds rely on both.
OPTIONS = {"fastmath": {"contract", "nsz", "arcp"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**OPTIONS, "no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compiled without reference counts, which would cost more than the arithmetic. It cannot allocate."""
    return cast(Function, numba.njit(function, _nrt=False, **_INNER))


def inlined(function: Function) -> Function:
    """A kernel so small that a call would cost as much as its work."""
    return cast(Function, numba.njit(function, _nrt=False, forceinline=True, **_INNER))


def spliced(function: Function) -> Function:
    """An outer loop, pasted into its caller. Numba compiles all callees again at each level of calls."""
    return cast(Function, numba.njit(function, inline="always", **_INNER))


def allocating(function: Function) -> Function:
    """Compiled code that may create arrays and records."""
    return cast(Function, numba.njit(function, _nrt=True, **_INNER))


@dataclass_transform()
def record(cls: Class) -> Class:
    """A structure that exists only in compiled code, where it is passed as one pointer.

    Its fields cannot be assigned to; its arrays are changed in place.
    """

    def unliteral(_: Any, fields: Any) -> Any:
        return tuple((name, types.unliteral(kind)) for name, kind in fields)

    numba_type = type(f"{cls.__name__}Type", (types.StructRef,), {"preprocess_fields": unliteral})
    structref.register(numba_type)
    imputils.lower_getattr_generic(numba_type)(_read_field)
    structref.define_constructor(cls, numba_type, list(cls.__annotations__))
    return cast(Class, dataclass(cls))


def _read_field(context: Any, builder: Any, record_type: Any, value: Any, name: str) -> Any:
    """Two loads. Numba's own getter calls into the reference-counting runtime, which kernels do without."""
    meminfo = cgutils.create_struct_proxy(record_type)(context, builder, value=value).meminfo
    header = builder.bitcast(meminfo, _meminfo_struct_type.as_pointer())
    data = builder.load(cgutils.gep_inbounds(builder, header, 0, 3))
    payload = record_type.get_data_type()
    pointer = builder.bitcast(data, context.get_value_type(payload).as_pointer())
    field = getattr(cgutils.create_struct_proxy(payload)(context, builder, ref=pointer), name)
    return imputils.impl_ret_borrowed(context, builder, record_type.field_dict[name], field)
