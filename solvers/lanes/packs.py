"""Packs, the compiled form of a Number: their Numba types, their elementary functions, and their operators.

Importing this module teaches Numba the arithmetic of packs, and the primitives of `language.py` that take no array.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import lower_builtin, lower_cast, make_attribute_wrapper, models, register_model

from mccbench.solvers.lanes import language

DOUBLE, INDEX, LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class Building:
    """The width of the kernels being compiled. Numba's compiler lock guards it."""

    width = 1


class Pack(types.Type):  # type: ignore[misc]
    """`width` values of one element type; with width 1, a plain scalar."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__}{width}")

    def unify(self, context: Any, other: Any) -> Any:
        return self if common_type(self, other) == self else None


class RealPack(Pack):
    pass


class ComplexPack(Pack):
    pass


class MaskPack(Pack):
    pass


class DrawPack(Pack):
    pass


PACKS = {"real": RealPack, "complex": ComplexPack, "mask": MaskPack, "draws": DrawPack}


def vector_of(element: Any, width: int) -> Any:
    return ir.VectorType(element, width) if width > 1 else element


for _pack, _element in ((RealPack, DOUBLE), (MaskPack, ir.IntType(1)), (DrawPack, INDEX)):
    register_model(_pack)(
        lambda manager, kind, element=_element: models.PrimitiveModel(manager, kind, vector_of(element, kind.width))
    )
register_model(ComplexPack)(
    lambda manager, kind: models.StructModel(manager, kind, [(part, RealPack(kind.width)) for part in ("real", "imag")])
)
make_attribute_wrapper(ComplexPack, "real", "real")
make_attribute_wrapper(ComplexPack, "imag", "imag")


NUMBERS = (RealPack, ComplexPack, types.Number)
REALS = (RealPack, types.Integer, types.Float)


def common_type(*kinds: Any) -> Any:
    if not all(isinstance(kind, NUMBERS) for kind in kinds):
        return None
    return (RealPack if all(isinstance(kind, REALS) for kind in kinds) else ComplexPack)(Building.width)


def from_lanes(builder: Any, values: list[Any]) -> Any:
    if len(values) == 1:
        return values[0]
    vector = ir.Constant(ir.VectorType(values[0].type, len(values)), ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, LANE(lane))
    return vector


def to_lanes(builder: Any, vector: Any) -> list[Any]:
    if not isinstance(vector.type, ir.VectorType):
        return [vector]
    return [builder.extract_element(vector, LANE(lane)) for lane in range(vector.type.count)]


def splat(builder: Any, value: Any) -> Any:
    width = Building.width
    if width == 1:
        return value
    empty = ir.Constant(ir.VectorType(value.type, width), ir.Undefined)
    first = builder.insert_element(empty, value, LANE(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(LANE, width), None))


def parts_of(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Any number as vectors: its real part, and its imaginary part if it has one."""
    if isinstance(kind, RealPack):
        return [value]
    if isinstance(kind, ComplexPack):
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        return [splat(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [splat(builder, context.cast(builder, value, kind, types.float64))]


def from_parts(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def padded(parts: list[Any], count: int) -> list[Any]:
    return parts + [ir.Constant(parts[0].type, None) for _ in range(count - len(parts))]


def _widen(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return from_parts(builder, padded(parts_of(context, builder, source, value), part_count(target)))


def part_count(pack: Pack) -> int:
    return 2 if isinstance(pack, ComplexPack) else 1


for _source in (types.Integer, types.Float):
    lower_cast(_source, RealPack)(_widen)
for _source in (types.Number, RealPack):
    lower_cast(_source, ComplexPack)(_widen)


def define(function: Any, result: Callable[..., Any], generate: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    """Teach Numba a function. `result` maps argument types to its type, or to None where it does not apply."""

    class Typer(templates.AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            result_type = result(*kinds)
            return None if result_type is None else templates.signature(result_type, *kinds)

    templates.infer_global(function, types.Function(Typer))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(generate)


# Logarithms and exponentials.

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
SUBNORMAL_SHIFT = 54  # this many doublings make any subnormal number a normal one
ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it rounds to a whole number
# log 2 in two parts. The first ends in zero bits, so that its multiples are exact.
LOG_2_HIGH, LOG_2_LOW = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
EXP_RANGE = (-746.0, 710.0)  # outside it the result is 0 or infinite
ATANH_SERIES = [2 / (2 * n + 3) for n in range(10)]
EXPM1_SERIES = [1 / math.factorial(n + 2) for n in range(12)]


class Elementary:
    """Writes logarithms and exponentials of `width` doubles at once, within two units in the last place.

    The C library takes one number at a time, which on lanes costs more than all the linear algebra of a small problem.
    """

    def __init__(self, builder: Any, width: int) -> None:
        self._builder = builder
        self._reals, self._bits, self._whole = (
            ir.VectorType(element, width) for element in (ir.DoubleType(), ir.IntType(64), ir.IntType(32))
        )

    def log(self, x: Any) -> Any:
        return self._with_special_cases(x, self._log(x, self._reals(0.0)))

    def log1p(self, x: Any) -> Any:
        b, one = self._builder, self._reals(1.0)
        rounded = b.fadd(one, x)
        lost = b.fsub(x, b.fsub(rounded, one))
        return self._with_special_cases(rounded, self._log(rounded, b.fdiv(lost, rounded)))

    def exp(self, x: Any) -> Any:
        b, (excess, first, second) = self._builder, self._exponential(x)
        mantissa = b.fadd(excess, self._reals(1.0))
        return self._keeping_nan(x, b.fmul(b.fmul(mantissa, self._two_to(first)), self._two_to(second)))

    def expm1(self, x: Any) -> Any:
        b, (excess, first, second) = self._builder, self._exponential(x)
        offset = b.fsub(self._two_to(first), self._two_to(b.neg(second)))
        return self._keeping_nan(x, b.fmul(self._fused(offset, excess, self._two_to(first)), self._two_to(second)))

    def _log(self, x: Any, correction: Any) -> Any:
        """With x = 2ᵏ(1 + f) and 1 + f between √½ and √2, log(1 + f) = 2 atanh s for s = f / (2 + f)."""
        b, reals, shift = self._builder, self._reals, self._bits(MANTISSA_BITS)
        is_subnormal = b.fcmp_ordered("<", x, reals(sys.float_info.min))
        bits = b.bitcast(b.select(is_subnormal, b.fmul(x, reals(2.0**SUBNORMAL_SHIFT)), x), self._bits)
        exponent = b.ashr(b.sub(bits, self._bits(SQRT_HALF_BITS)), shift)
        f = b.fsub(b.bitcast(b.sub(bits, b.shl(exponent, shift)), reals), reals(1.0))
        k = b.sitofp(b.trunc(exponent, self._whole), reals)
        k = b.select(is_subnormal, b.fsub(k, reals(float(SUBNORMAL_SHIFT))), k)
        s = b.fdiv(f, b.fadd(f, reals(2.0)))
        square = b.fmul(s, s)
        tail = self._fused(b.fneg(f), square, self._series(ATANH_SERIES, square))
        small = self._fused(self._fused(correction, k, reals(LOG_2_LOW)), s, tail)
        return self._fused(b.fadd(f, small), k, reals(LOG_2_HIGH))

    def _with_special_cases(self, x: Any, logarithm: Any) -> Any:
        b, reals = self._builder, self._reals
        at_most_zero = b.select(b.fcmp_ordered("==", x, reals(0.0)), reals(-math.inf), reals(math.nan))
        positive = b.select(b.fcmp_ordered("<", x, reals(math.inf)), logarithm, x)
        return b.select(b.fcmp_ordered(">", x, reals(0.0)), positive, at_most_zero)

    def _exponential(self, x: Any) -> tuple[Any, Any, Any]:
        """p, i and j with exp x = (1 + p)·2ⁱ·2ʲ. One power of two alone could overflow where the result does not."""
        b, reals = self._builder, self._reals
        for comparison, limit in zip("><", EXP_RANGE, strict=True):
            x = b.select(b.fcmp_ordered(comparison, x, reals(limit)), x, reals(limit))
        k = b.fsub(self._fused(reals(ROUNDER), x, reals(1 / math.log(2))), reals(ROUNDER))
        rest = self._fused(self._fused(x, k, reals(-LOG_2_HIGH)), k, reals(-LOG_2_LOW))
        exponent = b.fptosi(k, self._whole)
        half = b.ashr(exponent, self._whole(1))
        return self._fused(rest, b.fmul(rest, rest), self._series(EXPM1_SERIES, rest)), half, b.sub(exponent, half)

    def _two_to(self, exponent: Any) -> Any:
        b = self._builder
        biased = b.add(b.sext(exponent, self._bits), self._bits(EXPONENT_BIAS))
        return b.bitcast(b.shl(biased, self._bits(MANTISSA_BITS)), self._reals)

    def _keeping_nan(self, x: Any, result: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered("==", x, x), result, x)

    def _series(self, coefficients: Sequence[float], x: Any) -> Any:
        """Estrin's scheme, whose products do not wait for one another as Horner's do."""
        terms = [self._reals(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
            terms = [self._fused(pair[0], pair[1], x) if len(pair) == 2 else pair[0] for pair in pairs]
            x = self._builder.fmul(x, x)
        return terms[0]

    def _fused(self, total: Any, x: Any, y: Any) -> Any:
        return self._builder.fadd(total, self._builder.fmul(x, y, flags=["contract"]), flags=["contract"])


# The machine code of the packs' operators, and of the primitives in `language.py`.

# Fused multiply-adds are allowed. Reordering sums and assuming finite values are not: the bounds rely on both.
_FLAGS = ("contract", "nsz")


def _of_reals(pack: type[Pack]) -> Callable[..., Any]:
    return lambda *kinds: pack(Building.width) if all(isinstance(kind, REALS) for kind in kinds) else None


def _arithmetic(function: Any, formula: Callable[..., list[Any]], result: Callable[..., Any] = common_type) -> None:
    """`formula` works on the parts of each argument. Python's operators are ours only if a pack takes part."""
    is_operator = function.__module__ == "_operator"

    def typed(*kinds: Any) -> Any:
        ours = not is_operator or any(isinstance(kind, Pack) for kind in kinds)
        return result(*kinds) if ours and all(isinstance(kind, NUMBERS) for kind in kinds) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = (parts_of(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
        return from_parts(builder, formula(builder, *arguments))

    patterns = [(Pack, Pack), (Pack, types.Number), (types.Number, Pack), (Pack,)]
    define(function, typed, generate, *(patterns if is_operator else []))


def _add(builder: Any, x: list[Any], y: list[Any], flags: tuple[str, ...] = _FLAGS) -> list[Any]:
    return [builder.fadd(a, b, flags=flags) for a, b in zip(x, y, strict=False)] + x[len(y) :] + y[len(x) :]


def _negate(builder: Any, x: list[Any]) -> list[Any]:
    return [builder.fneg(part) for part in x]


def _products(builder: Any, x: list[Any], y: list[Any]) -> list[list[Any]]:
    """x·y as a sum of one or two terms."""
    terms = [[builder.fmul(a, b, flags=_FLAGS) for b in y] for a in x]
    if len(x) == 1 or len(y) == 1:
        return [[part for term in terms for part in term]]
    return [terms[0], [builder.fmul(builder.fneg(x[1]), y[1], flags=_FLAGS), terms[1][0]]]


def _fuse(builder: Any, total: list[Any], x: list[Any], y: list[Any]) -> list[Any]:
    # Without lanes, the long rows of a large problem fill the vector registers, which reorders their sums.
    flags = (*_FLAGS, "reassoc") if Building.width == 1 else _FLAGS
    for term in _products(builder, x, y):
        total = _add(builder, term, total, flags)
    return total


def _call(builder: Any, name: str, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(value.type, [value.type]), name)
    return builder.call(function, [value])


def _instruction(name: str) -> Callable[..., list[Any]]:
    return lambda b, x: [_call(b, f"llvm.{name}.{'f64' if Building.width == 1 else f'v{Building.width}f64'}", *x)]


def _elementary(name: str) -> Callable[..., list[Any]]:
    return lambda b, x: [
        _call(b, name, *x) if Building.width == 1 else getattr(Elementary(b, Building.width), name)(*x)
    ]


def _abs2(builder: Any, z: list[Any]) -> list[Any]:
    total: list[Any] = []
    for part in z:
        total = _fuse(builder, total, [part], [part])
    return total


def _extreme(comparison: str) -> Callable[..., list[Any]]:
    return lambda b, x, y: [b.select(b.fcmp_ordered(comparison, x[0], y[0]), x[0], y[0])]


_REAL, _MASK = _of_reals(RealPack), _of_reals(MaskPack)

for _name, _formula, _result in (
    ("add", _add, common_type),
    ("sub", lambda b, x, y: _add(b, x, _negate(b, y)), common_type),
    ("mul", lambda b, x, y: _fuse(b, [], x, y), common_type),
    ("truediv", lambda b, x, y: [b.fdiv(part, *y) for part in x], lambda x, y: _REAL(y) and common_type(x, y)),
):
    _arithmetic(getattr(operator, _name), _formula, _result)
    _arithmetic(getattr(operator, f"i{_name}"), _formula, _result)
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _arithmetic(getattr(operator, _name), lambda b, x, y, symbol=_symbol: [b.fcmp_ordered(symbol, *x, *y)], _MASK)
for _name in ("exp", "expm1", "log", "log1p"):
    _arithmetic(getattr(language, _name), _elementary(_name), _REAL)
_arithmetic(operator.ne, lambda b, x, y: [b.fcmp_unordered("!=", *x, *y)], _MASK)
_arithmetic(operator.neg, _negate)
_arithmetic(language.number, lambda b, x: x, _REAL)
_arithmetic(language.fused, _fuse)
_arithmetic(language.larger, _extreme(">"), _REAL)
_arithmetic(language.smaller, _extreme("<"), _REAL)
_arithmetic(language.sqrt, _instruction("sqrt"), _REAL)
_arithmetic(language.magnitude, _instruction("fabs"), _REAL)
_arithmetic(language.conj, lambda b, z: z[:1] + _negate(b, z[1:]))
_arithmetic(language.join, lambda b, x, y: x + y, _of_reals(ComplexPack))
_arithmetic(language.abs2, _abs2, lambda _: RealPack(Building.width))

for _function, _operation in {
    operator.and_: "and_",
    operator.iand: "and_",
    operator.or_: "or_",
    operator.ior: "or_",
    operator.invert: "not_",
}.items():
    define(
        _function,
        lambda *kinds: kinds[0] if all(isinstance(kind, MaskPack) for kind in kinds) else None,
        lambda _, builder, __, values, operation=_operation: getattr(builder, operation)(*values),
        (MaskPack, MaskPack),
        (MaskPack,),
    )


def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    count = part_count(signature.return_type)
    yes, no = (padded(parts_of(context, builder, signature.args[k], values[k]), count) for k in (1, 2))
    return from_parts(builder, [builder.select(values[0], *pair) for pair in zip(yes, no, strict=True)])


def _any_of(_: Any, builder: Any, __: Any, values: Any) -> Any:
    bits = ir.IntType(Building.width)
    return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))


def _draws_from(_: Any, builder: Any, __: Any, values: Any) -> Any:
    last = builder.sub(values[1], INDEX(1))
    draws = [builder.add(values[0], INDEX(lane)) for lane in range(Building.width)]
    return from_lanes(builder, [builder.select(builder.icmp_signed("<", draw, last), draw, last) for draw in draws])


_LANE_TYPES = {RealPack: types.float64, MaskPack: types.boolean, DrawPack: types.int64}


def _lane(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return values[0] if Building.width == 1 else builder.extract_element(*values)


def _with_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[2], signature.args[2], _LANE_TYPES[type(signature.return_type)])
    return value if Building.width == 1 else builder.insert_element(values[0], value, values[1])


define(language.lane, lambda pack, _: _LANE_TYPES.get(type(pack)), _lane)
define(language.with_lane, lambda pack, *_: pack if type(pack) in _LANE_TYPES else None, _with_lane)
define(language.all_lanes, lambda: MaskPack(Building.width), lambda _, builder, *__: splat(builder, ir.IntType(1)(1)))
define(language.where, lambda mask, yes, no: common_type(yes, no) if isinstance(mask, MaskPack) else None, _where)
define(language.any_of, lambda mask: types.boolean if isinstance(mask, MaskPack) else None, _any_of)
define(language.draws_from, lambda *_: DrawPack(Building.width), _draws_from)
define(language.lane_count, lambda: types.intp, lambda *_: INDEX(Building.width))
define(language.has_lapack, lambda: types.boolean, lambda *_: ir.IntType(1)(Building.width == 1))
