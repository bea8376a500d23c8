"""Reading one link's array as (draw, receive, transmit) under an order of its axes."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.limits import Budget
from mccbench.scenarios.files.notes import option
from mccbench.scenarios.files.selecting.readings import COMPLEX, Misfit, joined_along
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.tree import Array, abridged, describe, is_numeric, shape_text

Order = tuple[str, ...]

DRAW = "draw"
MATRIX: Order = ("rx", "tx")
_AXIS_NAMES = {"rx": "rx", "receive": "rx", "tx": "tx", "transmit": "tx", "draw": DRAW, "draws": DRAW}
_AXIS_NAMES |= {"ue": "rx", "bs": "tx"}


def parse_order(text: object) -> Order:
    """An axis order such as "tx,rx,draw". Several axes may be draws."""
    words = re.findall(r"\w+", str(text).lower())
    for word in words or [""]:
        if word not in _AXIS_NAMES and word != COMPLEX:
            raise unknown("axis", word, ("rx", "tx", "bs", "ue", DRAW, COMPLEX))
    order = tuple(_AXIS_NAMES.get(word, word) for word in words)
    if order.count(COMPLEX) > 1:
        raise InputError(f"only one axis can hold the real and imaginary parts, but {text!r} names two")
    if order.count("rx") > 1 or order.count("tx") > 1:
        raise InputError(f"the axis order {text!r} names an antenna axis twice")
    return order


@dataclass(frozen=True)
class Link:
    """A selected link. `cells` has one leading axis more than each selected array."""

    name: str
    selection: Selection
    cells: Array

    @classmethod
    def of(cls, name: str, selection: Selection) -> "Link":
        arrays = []
        for item in selection.items:
            if not is_numeric(item):
                subject = f"an element of {selection.label}" if selection.many else selection.label
                raise InputError(f"{name} must hold numbers, but {subject} is {describe(item)}")
            arrays.append(item)
        shapes = list(dict.fromkeys(array.shape for array in arrays))
        if len(shapes) > 1 and all(len(shape) < 2 for shape in shapes):
            raise InputError(f"{name}: {selection.label} is no matrix, since its rows differ in length")
        if len(shapes) > 1:
            raise InputError(
                f"{name}: the elements of {selection.label} differ in shape "
                f"({abridged([shape_text(shape) for shape in shapes], 4)}). "
                f"Pick some of one shape with {option(name)}, as in H{{1}}, H{{1:10}} or H{{:}}(1:2,1:2)"
            )
        if not arrays or arrays[0].size == 0:
            raise InputError(f"{name}: {selection.label} is empty")
        Budget(selection.label).spend(16 * len(arrays) * arrays[0].size)
        return cls(name, selection, np.stack(arrays) if len(arrays) > 1 else arrays[0][None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape[1:]

    @property
    def matlab(self) -> bool:
        return self.selection.document.matlab

    def __str__(self) -> str:
        cells = f"{len(self.cells)} elements of " if self.selection.many else ""
        return f"{self.selection.label} ({cells}{shape_text(self.shape) or 'a number'})"

    def without_parts(self, order: Order) -> tuple["Link", Order]:
        """The link with its real and imaginary parts joined, if an axis holds them, and the order of the others."""
        if COMPLEX not in order:
            return self, order
        # The draws may go unnamed, so the axis is counted from the end that it is nearer to.
        place = order.index(COMPLEX)
        axis = 1 + place if 2 * place < len(order) - 1 else place - len(order)
        try:
            if len(self.shape) < min(len(order), 2 if place in (0, len(order) - 1) else len(order)):
                raise Misfit("it has too few axes")
            cells = joined_along(self.cells, axis).squeeze(axis)
        except Misfit as cause:
            raise InputError(f"{self.name}: {self} does not fit as {','.join(order)}: {cause}") from None
        return replace(self, cells=cells), tuple(name for name in order if name != COMPLEX) or MATRIX

    def arranged(self, order: Order) -> Array | None:
        """The (draw, rx, tx) array if the axes can be those of `order`. An axis not named has length 1."""
        shape = self._shape_for(order)
        if shape is None:
            return None
        absent = tuple(axis for axis in MATRIX if axis not in order)
        names = ("cell", *order, *absent)
        cells = self.cells.reshape(len(self.cells), *shape, *(1,) * len(absent))
        draws = [index for index, axis in enumerate(names) if axis == DRAW]
        matrix = [names.index(axis) for axis in (MATRIX[::-1] if self.selection.transposed else MATRIX)]
        cells = cells.transpose(0, *(draws[::-1] if self.matlab else draws), *matrix)
        return cells.reshape(-1, *cells.shape[-2:])

    def _shape_for(self, order: Order) -> tuple[int, ...] | None:
        shape, count = self.shape, len(order)
        if len(shape) == count:
            return shape
        if len(shape) < count:
            return shape + (1,) * (count - len(shape)) if self.matlab or math.prod(shape) == 1 else None
        # MATLAB keeps axes of length 1 in a vector or in H(:,:,2,:); the last name takes the long one.
        rest = shape[count - 1 :]
        if math.prod(rest) == max(rest) and (count == 1 or (self.matlab and order[-1] == DRAW)):
            return (*shape[: count - 1], max(rest))
        return None
