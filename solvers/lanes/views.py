"""The Numba types of arrays and records, which read the tables that `memory.py` writes.

Numba's own arrays bring reference counts and tests for negative indices. On 2×2 matrices those cost more than the
arithmetic, and they triple the time to compile.
"""

import operator
from functools import cache
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba.core import cgutils, errors, types
from numba.core.typing import templates
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic, models, register_model

from mccbench.solvers.lanes import language
from mccbench.solvers.lanes.language import Kind, kinds_of, slots_of
from mccbench.solvers.lanes.packs import (
    DOUBLE,
    INDEX,
    NUMBERS,
    PACKS,
    REALS,
    Building,
    DrawPack,
    define,
    from_lanes,
    from_parts,
    padded,
    parts_of,
    to_lanes,
    vector_of,
)

_BYTES, _TABLE = ir.IntType(8).as_pointer(), INDEX.as_pointer()
_PLAIN_ITEMS = {"index": types.int64, "count": types.int64, "real": types.float64, "complex": types.complex128}
_STORABLE: dict[type, Any] = {  # in an entry of each type
    PACKS["real"]: REALS,
    PACKS["complex"]: NUMBERS,
    types.Integer: (types.Integer, types.Boolean),
    types.Float: (types.Integer, types.Float),
    types.Complex: types.Number,
}


class View(types.Type):  # type: ignore[misc]
    """An address, and a pointer to each axis's length and stride. The last axis is contiguous."""

    def __init__(self, kind: Kind, width: int) -> None:
        self.kind, self.width = kind, width if kind.packed else 1
        self.parts = 2 if kind.element == "complex" else 1
        super().__init__(f"View_{kind.element}_{kind.ndim}_{kind.packed}_{width}")


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, cls: type, width: int) -> None:
        self.fields = kinds_of(cls)
        self.offsets = dict(zip(self.fields, accumulate(map(slots_of, self.fields.values()), initial=0), strict=False))
        self._identity = (cls, width)
        super().__init__(f"{cls.__name__}{width}")

    @property
    def key(self) -> Any:
        """Numba takes types of one key for the same, and by default that is the name, which two records may share."""
        return self._identity


register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _TABLE))
register_model(View)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("data", types.voidptr), ("axes", types.CPointer(types.int64))]
    )
)


@cache
def numba_type(kind: Any, width: int) -> Any:
    if isinstance(kind, Kind):
        return View(kind, width) if kind.ndim else PACKS[kind.element](width)
    plain = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}
    return plain[kind] if kind in plain else RecordType(kind, width)


def _slot(builder: Any, table: Any, index: int, holds: Any = INDEX) -> Any:
    """Tables never change while a kernel runs. Told so, the compiler keeps what it has read in registers."""
    value = builder.load(builder.bitcast(builder.gep(table, [INDEX(index)], inbounds=True), holds.as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _part_addresses(builder: Any, address: Any, width: int, parts: int) -> list[Any]:
    first = builder.bitcast(address, vector_of(DOUBLE, width).as_pointer())
    return [first, builder.gep(first, [INDEX(1)], inbounds=True)] if parts == 2 else [first]


@infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return numba_type(record.fields[name], Building.width) if name in record.fields else None


def _get_field(context: Any, builder: Any, record: RecordType, table: Any, name: str) -> Any:
    kind, offset = record.fields[name], record.offsets[name]
    if kind is bool:
        return builder.trunc(_slot(builder, table, offset), ir.IntType(1))
    if not isinstance(kind, Kind):
        return _slot(builder, table, offset, context.get_value_type(numba_type(kind, Building.width)))
    address = _slot(builder, table, offset, _BYTES)
    if kind.ndim:
        return cgutils.make_anonymous_struct(builder, [address, builder.gep(table, [INDEX(offset + 1)], inbounds=True)])
    return builder.load(*_part_addresses(builder, address, Building.width, 1))


def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    if signature.args[0].fields[name] != Kind("real"):
        raise errors.TypingError(f"{name} is not a Number, and only Numbers and arrays' entries can be assigned to")
    address = _slot(builder, values[0], signature.args[0].offsets[name], _BYTES)
    (value,) = parts_of(context, builder, signature.args[1], values[1])
    builder.store(value, *_part_addresses(builder, address, Building.width, 1))


lower_getattr_generic(RecordType)(_get_field)
lower_setattr_generic(RecordType)(_set_field)


def _indices(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _item_type(view: Any, index: Any) -> Any:
    if not isinstance(view, View):
        return None
    kind, indices = view.kind, _indices(index)
    by_draw = isinstance(indices[0], DrawPack)
    plain_indices = indices[1:] if by_draw else indices
    if len(indices) > kind.ndim or not all(isinstance(plain, types.Integer) for plain in plain_indices):
        return None
    if by_draw:
        return PACKS[kind.element](Building.width) if _has_entry_for_each_draw(kind, len(indices)) else None
    if len(indices) < kind.ndim:
        return View(kind._replace(ndim=kind.ndim - len(indices)), Building.width)
    return PACKS[kind.element](Building.width) if kind.packed else _PLAIN_ITEMS[kind.element]


def _has_entry_for_each_draw(kind: Kind, indices: int) -> bool:
    return not kind.packed and indices == kind.ndim and kind.element in PACKS


def _assignment_type(view: Any, index: Any, value: Any) -> Any:
    storable = _STORABLE.get(type(_item_type(view, index)), ())
    return types.none if isinstance(value, storable) and view.kind.element != "index" else None


def _addresses(builder: Any, signature: Any, values: Any) -> list[Any]:
    """Where the item starts: one address, or one for each lane's draw."""
    view, kinds = signature.args[0], _indices(signature.args[1])
    indices = (
        cgutils.unpack_tuple(builder, values[1]) if isinstance(signature.args[1], types.BaseTuple) else values[1:2]
    )
    address, axes = (builder.extract_value(values[0], part) for part in (0, 1))
    draws = []
    for axis, (kind, index) in enumerate(zip(kinds, indices, strict=True)):
        last = axis == view.kind.ndim - 1
        stride = INDEX(8 * view.width * view.parts) if last else _slot(builder, axes, 2 * axis + 1)
        if isinstance(kind, DrawPack):
            draws = [builder.mul(draw, stride) for draw in to_lanes(builder, index)]
        else:
            address = builder.gep(address, [builder.mul(index, stride, flags=["nsw"])], inbounds=True)
    return [builder.gep(address, [offset], inbounds=True) for offset in draws] or [address]


def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, addresses = signature.args[0], _addresses(builder, signature, values)
    if isinstance(signature.return_type, View):
        taken = view.kind.ndim - signature.return_type.kind.ndim
        axes = builder.gep(builder.extract_value(values[0], 1), [INDEX(2 * taken)], inbounds=True)
        return cgutils.make_anonymous_struct(builder, [addresses[0], axes])
    if view.kind.element == "index":
        return _slot(builder, builder.bitcast(addresses[0], _TABLE), 0)
    if view.kind.element == "count":
        return builder.load(builder.bitcast(addresses[0], _TABLE))
    loaded = [list(map(builder.load, _part_addresses(builder, at, view.width, view.parts))) for at in addresses]
    return from_parts(builder, [from_lanes(builder, list(lanes)) for lanes in zip(*loaded, strict=True)])


def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    view, addresses = signature.args[0], _addresses(builder, signature, values)
    if isinstance(item := _item_type(*signature.args[:2]), types.Number):
        value = context.cast(builder, values[2], signature.args[2], item)
        builder.store(value, builder.bitcast(addresses[0], value.type.as_pointer()))
        return context.get_dummy_value()
    parts = padded(parts_of(context, builder, signature.args[2], values[2]), view.parts)
    lanes = [parts] if view.kind.packed else list(zip(*(to_lanes(builder, part) for part in parts), strict=True))
    for address, lane_parts in zip(addresses, lanes, strict=True):
        for target, part in zip(_part_addresses(builder, address, view.width, view.parts), lane_parts, strict=True):
            builder.store(part, target)
    return context.get_dummy_value()


def _draws_in(_: Any, builder: Any, __: Any, values: Any) -> Any:
    first = builder.gep(builder.bitcast(builder.extract_value(values[0], 0), _TABLE), [values[1]])
    return builder.load(builder.bitcast(first, vector_of(INDEX, Building.width).as_pointer()), align=8)


def _draws_in_type(view: Any, _: Any) -> Any:
    holds_draws = isinstance(view, View) and view.kind.ndim == 1 and view.kind.element in ("index", "count")
    return DrawPack(Building.width) if holds_draws else None


def _lapack(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if Building.width > 1:
        return INDEX(0)
    # LAPACK's integers have 32 bits or 64. The low half of ours comes first in memory, so they serve as either.
    info = cgutils.alloca_once_value(builder, INDEX(0))
    addresses = [
        builder.extract_value(value, 0)
        if isinstance(kind, View)
        else cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int64))
        for kind, value in zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True)
    ]
    pointers = [builder.bitcast(address, _BYTES) for address in (*addresses, info)]
    prototype, name = ir.FunctionType(ir.VoidType(), [_BYTES] * len(pointers)), signature.args[0].literal_value
    builder.call(cgutils.get_or_insert_function(builder.module, prototype, f"mccbench_{name}"), pointers)
    return builder.sext(builder.trunc(builder.load(info), ir.IntType(32)), INDEX)


define(operator.getitem, _item_type, _get_item, (View, types.Any))
define(operator.setitem, _assignment_type, _set_item, (View, types.Any, types.Any))
define(language.draws_in, _draws_in_type, _draws_in)
define(
    len,
    lambda view: types.int64 if isinstance(view, View) else None,
    lambda _, builder, __, values: _slot(builder, builder.extract_value(values[0], 1), 0),
    (View,),
)
define(language.lapack, lambda name, _: types.int64 if isinstance(name, types.StringLiteral) else None, _lapack)
