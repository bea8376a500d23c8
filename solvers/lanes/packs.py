"""The Numba types of packs, and how their lanes and parts are taken apart and put together."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_model,
)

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
            found = result(*kinds)
            return None if found is None else templates.signature(found, *kinds)

    templates.infer_global(function, types.Function(Typer))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *pattern)(generate)
