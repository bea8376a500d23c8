"""The machine code of the packs' operators, and of the primitives in `language.py`."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from mccbench.solvers.lanes import language
from mccbench.solvers.lanes.elementary import Elementary
from mccbench.solvers.lanes.packs import (
    INDEX,
    NUMBERS,
    REALS,
    Building,
    ComplexPack,
    DrawPack,
    MaskPack,
    Pack,
    RealPack,
    common_type,
    define,
    from_lanes,
    from_parts,
    padded,
    part_count,
    parts_of,
    splat,
)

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
