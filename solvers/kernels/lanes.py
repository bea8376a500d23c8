"""Two row operations on LANES complex numbers at once, in the CPU's vector registers.

Automatic vectorisation is off, because most loops here are too short for it. These serve the long rows.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)  # real and imaginary parts alternate
_FUSED = ("contract",)


def _address(context: Any, builder: Any, kind: Any, matrix: Any, row: Any, column: Any) -> Any:
    array = context.make_array(kind)(context, builder, matrix)
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, [row, column]), _VECTOR.as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _times_i(builder: Any, vector: Any) -> Any:
    swapped = _pick(builder, vector, vector, [lane ^ 1 for lane in range(2 * LANES)])
    return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * LANES))


def _total(builder: Any, vector: Any) -> Any:
    while (half := vector.type.count // 2) >= 1:
        low, high = (_pick(builder, vector, vector, list(range(start, start + half))) for start in (0, half))
        vector = builder.fadd(low, high, flags=_FUSED)
    return builder.extract_element(vector, ir.IntType(32)(0))


def _dot(_: Any, matrix: Any, i: Any, j: Any, start: Any) -> Any:
    """dot(x, i, j, start) is Σ x[i, k]·x[j, k]* over LANES columns from `start`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        x, y = (
            builder.load(_address(context, builder, matrix, values[0], values[k], values[3]), align=8) for k in (1, 2)
        )
        result = context.make_complex(builder, types.complex128)
        result.real = _total(builder, builder.fmul(x, y, flags=_FUSED))
        result.imag = _total(builder, builder.fmul(x, _times_i(builder, y), flags=_FUSED))
        return result._getvalue()

    return types.complex128(matrix, types.intp, types.intp, types.intp), generate


def _subtract(_: Any, matrix: Any, i: Any, j: Any, start: Any, factor: Any) -> Any:
    """subtract(x, i, j, start, factor) does x[i, k] −= factor·x[j, k] over LANES columns from `start`."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        target, source = (_address(context, builder, matrix, values[0], values[k], values[3]) for k in (1, 2))
        x, y = builder.load(target, align=8), builder.load(source, align=8)
        scale = context.make_complex(builder, types.complex128, value=values[4])
        for part, vector in ((scale.real, y), (scale.imag, _times_i(builder, y))):
            first = builder.insert_element(ir.Constant(_VECTOR, None), part, ir.IntType(32)(0))
            everywhere = _pick(builder, first, first, [0] * (2 * LANES))
            x = builder.fsub(x, builder.fmul(everywhere, vector, flags=_FUSED), flags=_FUSED)
        builder.store(x, target, align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, types.intp, types.complex128), generate


dot: Any = intrinsic(_dot)
subtract: Any = intrinsic(_subtract)
