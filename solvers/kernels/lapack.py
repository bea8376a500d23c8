"""Calls from kernels into SciPy's LAPACK, for the sizes at which it beats plain loops.

Numba's np.linalg allocates and raises; this does neither.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

for _routine in ("zheevd", "dpotrf"):
    binding.add_symbol(f"mccbench_{_routine}", get_cython_function_address("scipy.linalg.cython_lapack", _routine))

VECTORS, NO_VECTORS, UPPER = ord("V"), ord("N"), ord("U")


def _lapack(_: Any, routine: Any, arguments: Any) -> Any:
    """lapack(name, arguments) passes arrays and integers by address, as Fortran wants, and returns INFO."""
    if not isinstance(routine, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        fortran_int = ir.IntType(32)
        info = cgutils.alloca_once_value(builder, fortran_int(0))
        addresses = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else cgutils.alloca_once_value(builder, builder.trunc(value, fortran_int))
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        ]
        pointers = [builder.bitcast(address, cgutils.voidptr_t) for address in (*addresses, info)]
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        name = f"mccbench_{routine.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), pointers)
        return builder.load(info)

    return types.int32(routine, arguments), generate


lapack: Any = intrinsic(prefer_literal=True)(_lapack)
