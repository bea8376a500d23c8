"""Reading an array, or cells of arrays, as an array for each user, under a name for every axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.limits import Budget
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.files.selecting.readings import (
    COMPLEX,
    LINK,
    PRECODER,
    Misfit,
    Names,
    Reading,
    base_of,
    joined_along,
    spelled,
)
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.tree import (
    Array,
    abridged,
    describe,
    is_cell,
    is_numeric,
    is_real,
    padded,
    shape_text,
)


@dataclass(frozen=True)
class Stored:
    """Selected arrays that are to become `result`, which is LINK or PRECODER.

    With `pads_tx`, users' cells may differ in transmit antennas, as on an uplink, and get rows of zeros.
    `is_uplink` changes only the words for the axes and antennas.
    """

    selection: Selection
    arrays: list[Array]
    result: Names
    pads_tx: bool = False
    is_uplink: bool = False

    @classmethod
    def of(cls, name: str, selection: Selection, result: Names, is_uplink: bool = False) -> "Stored":
        for _ in range(3):  # cells of cells
            if any(map(is_cell, selection.items)):
                selection.open_cells()
        subject = f"an element of {selection.label}" if selection.many else selection.label
        arrays = []
        for item in selection.items:
            if not is_numeric(item):
                raise InputError(f"{name} must hold numbers, but {subject} is {describe(item)}")
            arrays.append(item)
        filled = next((array for array in arrays if array.size), None)
        if filled is None or (result == LINK and not all(array.size for array in arrays)):
            raise InputError(f"{name}: {subject} is empty")
        Budget(selection.label).spend(16 * sum(array.size for array in arrays))
        # An empty precoder is a user who gets nothing.
        arrays = [array if array.size else np.zeros_like(filled) for array in arrays]
        return cls(selection, arrays, result, is_uplink=is_uplink)

    @property
    def matlab(self) -> bool:
        return self.selection.document.matlab

    @property
    def cell_axes(self) -> int:
        return self.selection.places.ndim

    @property
    def array_axes(self) -> int:
        return max(array.ndim for array in self.arrays)

    @property
    def is_plain_matrix(self) -> bool:
        return not self.selection.many and (self.array_axes == 2 or self.arrays[0].size == 1)

    @property
    def lengths(self) -> tuple[int, ...]:
        """Of the cells' axes, and then of the largest array's."""
        largest = max(self.arrays, key=lambda array: (array.ndim, array.size))
        return (*self.selection.places.shape, *largest.shape)

    @property
    def may_hold_parts(self) -> bool:
        """Whether it is real and has both signs, as real and imaginary parts do and gains do not."""
        return all(map(is_real, self.arrays)) and any((array.real < 0).any() for array in self.arrays)

    def hollow(self) -> "Stored":
        """The same shapes in no memory, on which readings can be tried quickly."""
        return replace(self, arrays=[np.broadcast_to(np.int8(0), array.shape) for array in self.arrays])

    def __str__(self) -> str:
        shapes = abridged(list(dict.fromkeys(shape_text(array.shape) or "a number" for array in self.arrays)), 4)
        cells = f"{shape_text(self.selection.places.shape)} {'cells' if self.selection.many else 'cell'} of "
        return f"{self.selection.label} ({cells if self.cell_axes else ''}{shapes})"

    def axes_or(self, axes: str | None) -> str | None:
        """The selector's own axes come before those of an option or a variable."""
        return axes if self.selection.axes is None else self.selection.axes

    def spelled(self, *names: str) -> str:
        return spelled(names, self.is_uplink, self.result)

    def read(self, names: Names, transmitters: Sequence[int] = ()) -> Reading:
        """Axes that are not named have length 1. `transmitters` tell how two tx axes merge."""
        places, own = self._split(names)
        cell_names = names[: places.ndim]
        own, doubts = self._keeping_transmitters_whole(own, transmitters)
        if self.matlab and "tx" in own[self.array_axes :] and self.arrays[0].size > 1:
            kind = "station" if self.is_uplink and self.result == LINK else "transmit"
            doubts.append(
                warning(
                    f"{self} has fewer axes than {self.spelled(*names)}, so it is read with 1 {kind} antenna. If that "
                    f"is wrong, name only the axes that it has; if it is right, leave out {self.spelled('tx')}"
                )
            )
        parts = [list(self._arranged(array, own)) for array in self.arrays]
        users = self._joined(parts, places, cell_names)
        if self.selection.conjugated:
            users = [user.conj() for user in users]
        return Reading(users, (*cell_names, *own), doubts, self.is_uplink)

    def merges_cells(self, names: Names) -> bool:
        """Whether these names leave one index to run through a table of cells."""
        is_table = sum(length > 1 for length in self.selection.places.shape) > 1
        return is_table and self._split(names)[0].ndim == 1

    def fits(self, names: Names, transmitters: Sequence[int] = ()) -> Reading | None:
        try:
            return self.read(names, transmitters)
        except Misfit:
            return None

    def _split(self, names: Names) -> tuple[Array, Names]:
        """The cells laid out along the names that are theirs, and the names left for each array."""
        places = self.selection.places
        enough = len(names) - places.ndim >= min(self.array_axes, 1 if self._are_vectors() else 2)
        # A second axis of cells is taken for antennas only where they merge, as with a cell for each transmitter.
        antennas = {"rx", "tx", "stream"} & set(names[1 : places.ndim]) - set(names[places.ndim :])
        if places.ndim > 1 and (antennas or not enough):
            places = np.arange(places.size)  # one index runs through them all
        if places.shape == (1,) and len(names) == self.array_axes and not (self._are_vectors() and len(names) > 2):
            places = places.reshape(())
        return places, names[places.ndim :]

    def _are_vectors(self) -> bool:
        return all(array.ndim <= 2 and array.size == max(array.shape, default=1) for array in self.arrays)

    def _keeping_transmitters_whole(self, names: Names, transmitters: Sequence[int]) -> tuple[Names, list[str]]:
        where = [index for index, name in enumerate(names) if name == "tx" and index < self.arrays[0].ndim]
        lengths = tuple(self.arrays[0].shape[index] for index in where)
        if len(where) != 2 or len(set(transmitters)) != 1 or 1 in lengths:
            return names, []
        sizes = (len(transmitters), transmitters[0])
        if lengths == sizes == sizes[::-1] and self.matlab:
            tx = self.spelled("tx")
            text = f"{self}: the second {tx} axis is taken to count the transmitters, as in MATLAB's reshape"
            return names, [
                warning(f"{text}. Name the two {tx}2,{tx}1 if it does, or {tx}1,{tx}2 if the first one does")
            ]
        if lengths not in (sizes, sizes[::-1]):
            return names, []
        ranks = dict(zip(where, "12" if lengths == sizes else "21", strict=True))
        return tuple(name + ranks.get(index, "") for index, name in enumerate(names)), []

    def _arranged(self, array: Array, names: Names) -> Array:
        """One array with the axes of the result."""
        shape = self._shape_for(array.shape, len(names))
        axes = array.ndim - names.count(COMPLEX)
        array = array.reshape(shape)
        if COMPLEX in names:
            array = joined_along(array, names.index(COMPLEX)).squeeze(names.index(COMPLEX))
            shape, names = array.shape, tuple(name for name in names if name != COMPLEX)
        if self.selection.transposed:
            names = self._transposed(names, axes)
        # Axes merge as the file's language reshapes them, unless their names are numbered.
        ranked = sorted(range(len(names)), key=lambda axis: (names[axis], -axis if self.matlab else axis))
        groups = [[axis for axis in ranked if base_of(names[axis]) == name] for name in self.result]
        array = array.transpose([axis for group in groups for axis in group])
        return array.reshape([math.prod(shape[axis] for axis in group) for group in groups])

    def _shape_for(self, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
        size = math.prod(shape)
        if len(shape) == count:
            return shape
        if size == 1 or (count == 1 and len(shape) == 2 and size in shape):
            return (size,) * count
        if self.matlab and math.prod(shape[count:]) == 1:  # MATLAB drops trailing axes of length 1
            return (*shape, *(1,) * count)[:count]
        total = self.cell_axes + self.array_axes
        cells = ", with the cell's first" if self.cell_axes else ""
        raise Misfit(f"it has {total} {'axes' if total > 1 else 'axis'}{cells}")

    def _transposed(self, names: Names, axes: int) -> Names:
        """The names are those of the transposed matrices. Without rx or stream, a matrix holds all the users."""
        if axes == 2 and len(names) >= 2:
            return (names[1], names[0], *names[2:])
        own = "rx" if self.result == LINK else "stream"
        first, second = "tx", own if own in names else "user"
        if len(names) > 1 and not {first, second} <= set(names):
            swapped = f"{self.spelled('tx')} with {self.spelled(own)} or user"
            raise Misfit(f"a transpose swaps {swapped}, so it needs both. conj( ) only conjugates")
        return tuple({first: second, second: first}.get(name, name) if len(names) > 1 else name for name in names)

    def _joined(self, parts: list[list[Array]], places: Array, names: Names) -> list[Array]:
        if not names:
            return parts[int(places)]
        rows = [self._joined(parts, row, names[1:]) for row in places]
        if base_of(names[0]) == "user":
            users = [user for row in rows for user in row]
            if self.pads_tx:
                users = [padded(user, -2, max(other.shape[-2] for other in users)) for user in users]
            self._check_shapes(users, self.result.index("rx" if self.result == LINK else "stream") - 1)
            return users
        if len(set(map(len, rows))) > 1:
            raise Misfit("its cells differ in their numbers of users")
        return [self._concatenated(list(pieces), base_of(names[0])) for pieces in zip(*rows, strict=True)]

    def _concatenated(self, pieces: list[Array], name: str) -> Array:
        if name == COMPLEX:
            if len({piece.shape for piece in pieces}) > 1:
                raise Misfit("its real and imaginary parts differ in shape")
            return np.asarray(joined_along(np.stack(pieces), 0)[0])
        if self.result == PRECODER and name != "stream":  # streams without power change nothing
            most = max(piece.shape[-1] for piece in pieces)
            pieces = [padded(piece, -1, most) for piece in pieces]
        axis = self.result.index(name) - 1
        self._check_shapes(pieces, axis)
        return np.concatenate(pieces, axis)

    def _check_shapes(self, arrays: list[Array], free: int) -> None:
        for axis, name in enumerate(self.result[1:]):
            lengths = list(dict.fromkeys(str(array.shape[axis]) for array in arrays))
            if axis != free and len(lengths) > 1:
                raise Misfit(
                    f"its cells differ along {self.spelled(name)} ({abridged(lengths, 4)}); "
                    "pick some of one shape, as in H{1}"
                )
