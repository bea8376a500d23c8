"""Reading an array under a name for every axis.

`parse_names`, `fitted_shape`, `joined_along` and `merge_axes` serve channels, networks and precoders alike.
`StoredArrays` applies them to cells of arrays and gives an array for each user, and the functions after it read what
must have certain sizes. Nothing here suggests other names: that is left to `advice.py`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.notes import warning
from mccbench.scenarios.files.selector import Selection
from mccbench.scenarios.files.tree import (
    Array,
    ByteBudget,
    abridged,
    describe,
    from_parts,
    is_cell,
    is_numeric,
    is_real,
    padded,
    shape_text,
)
from mccbench.scenarios.wording import counted

Names = tuple[str, ...]

LINK: Names = ("user", "draw", "tone", "rx", "tx")
PRECODER: Names = ("user", "draw", "tone", "tx", "stream")
CHANNEL_LINK: Names = ("draw", "rx", "tx")  # one of a cognitive radio channel's links
COMPLEX = "complex"  # an axis of length 2 with the real and the imaginary part
_SYNONYMS = {"receive": "rx", "transmit": "tx"} | {f"{name}s": name for name in ("draw", "user", "tone", "stream")}
# The station's antennas and a user's, whichever of them sends. Inside, axes have the names of a downlink.
_ENDS_OF_LINKS, _ENDS_OF_PRECODERS = {"bs": "tx", "ue": "rx"}, {"bs": "tx", "ue": "tx"}


class ShapeError(InputError):
    """Names do not fit an array's shape. The message is only the cause, for a reader to put into an `AxesError`."""


class AxesError(InputError):
    """An array's axes are not named, or not rightly. The message says what is wrong, and `advice.py` what to try.

    `links` are the sizes of the users' links, where the array has to suit them.
    """

    def __init__(self, stored: StoredArrays, cause: str, links: Sizes | None = None) -> None:
        super().__init__(f"{stored.keyword}: {cause}")
        self.stored, self.links = stored, links


def parse_names(text: object, allowed: Names) -> Names:
    """Parse names such as "rx,tx,user,draw". A digit, as in tx1,tx2, orders axes that merge, the slowest first."""
    words = _words(text)
    names = renamed(words, _ENDS_OF_PRECODERS if allowed == PRECODER else _ENDS_OF_LINKS)
    for word, name in zip(words, names, strict=True):
        if base_of(name) not in allowed and name != COMPLEX:
            error = unknown("axis", word, (*allowed, "bs", "ue", COMPLEX))
            hint = (
                ". A batch or a snapshot is a draw, and a subcarrier is a tone, as is a fading state"
                if "tone" in allowed
                else ""
            )
            raise InputError(f"{error}{hint}")
    if names.count(COMPLEX) > 1:
        raise InputError(f"only one axis can hold the real and imaginary parts, but {text!r} names two")
    return names


def _words(text: object) -> Names:
    return renamed(tuple(re.findall(r"\w+", str(text).lower()) or [""]), _SYNONYMS)


def base_of(name: str) -> str:
    """An axis's name without its digits."""
    return name.rstrip("0123456789")


def renamed(names: Names, new: Mapping[str, str]) -> Names:
    """Replace some of the names by others. Each keeps its digits."""
    return tuple(new.get(base_of(name), base_of(name)) + name[len(base_of(name)) :] for name in names)


def spelled(names: Names, is_uplink: bool, of: Names = LINK) -> str:
    """The names as an option takes them. An uplink has bs and ue, since rx and tx can be taken either way there."""
    ends = {"rx": "ue", "tx": "bs"} if of == LINK else {"tx": "ue"}
    return ",".join(renamed(names, ends) if is_uplink else names)


def as_an_uplink_runs(text: str) -> Names:
    """The names of links if rx means the station, which receives on an uplink, and tx a user."""
    return parse_names(",".join(renamed(_words(text), {"rx": "bs", "tx": "ue"})), LINK)


def numeric_items(keyword: str, selection: Selection) -> list[Array]:
    """The selected arrays. Anything else among the items is refused."""
    arrays = []
    for item in selection.items:
        if not is_numeric(item):
            raise InputError(f"{keyword} must hold numbers, but {selection.item_label} is {describe(item)}")
        arrays.append(item)
    return arrays


def fitted_shape(shape: tuple[int, ...], count: int, matlab: bool) -> tuple[int, ...] | None:
    """The shape with `count` axes, if the format may have added or dropped axes of length 1. Otherwise None."""
    size = math.prod(shape)
    if len(shape) == count:
        return shape
    if size == 1 or (count == 1 and len(shape) == 2 and size in shape):
        return (size,) * count
    if matlab and math.prod(shape[count:]) == 1:  # MATLAB drops trailing axes of length 1
        return (*shape, *(1,) * count)[:count]
    return None


def joined_along(array: Array, axis: int) -> Array:
    """The complex array whose parts lie on this axis, which is left with length 1."""
    if array.shape[axis] != 2:
        raise ShapeError(f"the axis named complex must have length 2, but has {array.shape[axis]:,}")
    if not is_real(array):
        raise ShapeError("it is complex already, so no axis holds real and imaginary parts")
    return from_parts(*np.split(array, 2, axis))


def merge_axes(array: Array, names: Names, result: Names, matlab: bool) -> Array:
    """Bring an array whose axes have these names into the axes of `result`. An axis that is not named has length 1.

    Axes of one name merge as the file's language reshapes them, unless their names are numbered.
    """
    ranked = sorted(range(len(names)), key=lambda axis: (names[axis], -axis if matlab else axis))
    groups = [[axis for axis in ranked if base_of(names[axis]) == name] for name in result]
    lengths = [math.prod(array.shape[axis] for axis in group) for group in groups]
    return array.transpose([axis for group in groups for axis in group]).reshape(lengths)


class Sizes(NamedTuple):
    """The sizes of a stack of networks."""

    draws: int
    tones: int
    rx_antennas: tuple[int, ...]
    tx_antennas: int
    is_uplink: bool = False

    @property
    def users(self) -> int:
        return len(self.rx_antennas)

    @property
    def is_crowded(self) -> bool:
        """More users than antennas is often the sign of a transposed matrix."""
        return self.users > self.tx_antennas

    def __str__(self) -> str:
        users, antennas = counted(self.users, "user"), counted(self.tx_antennas, "antenna")
        counts = " or ".join(map(str, sorted(set(self.rx_antennas))))
        if self.is_uplink:
            users += f" with {counts} antennas" if max(self.rx_antennas) > 1 else ""
            antennas = counted(self.tx_antennas, "station antenna")
        elif max(self.rx_antennas) > 1:
            users += f" with {counts} receive antennas"
            antennas = counted(self.tx_antennas, "transmit antenna")
        on_tones = f", on {self.tones:,} tones" if self.tones > 1 else ""
        return f"{counted(self.draws, 'draw')} of {users} and {antennas}{on_tones}"


class Reading(NamedTuple):
    """Each user's (draw, tone, rows, columns) array, the names that it was read under, and warnings of them."""

    users: list[Array]
    names: Names
    warnings: list[str]
    is_uplink: bool = False

    @property
    def has_tones(self) -> bool:
        return "tone" in map(base_of, self.names)

    @property
    def sizes(self) -> Sizes:
        """The sizes of the networks whose links these are."""
        draws, tones, _, antennas = self.users[0].shape
        return Sizes(draws, tones, tuple(user.shape[2] for user in self.users), antennas, self.is_uplink)

    def described(self, receiver: str) -> str:
        """The sizes in words, with this noun for whoever has one of the arrays."""
        draws, tones = self.users[0].shape[:2]
        sizes = abridged(list(dict.fromkeys(shape_text(user.shape[2:]) for user in self.users)), 4)
        on_tones = f", on {counted(tones, 'tone')}" if self.has_tones else ""
        return f"{counted(draws, 'draw')} of {counted(len(self.users), receiver)} with {sizes} matrices{on_tones}"

    def __str__(self) -> str:
        return self.described("user")


def is_unusual_array(antennas: int) -> bool:
    """Whether so many transmit antennas are more likely to be draws. Very large arrays come in powers of two."""
    return antennas > 256 and (antennas > 4096 or antennas.bit_count() > 1)


@dataclass(frozen=True)
class StoredArrays:
    """The arrays that were selected for a keyword, which are to get the axes of `result`: LINK or PRECODER.

    With `pads_tx`, users' cells may differ in transmit antennas, as on an uplink, and get rows of zeros.
    `is_uplink` changes only the words for the axes and antennas.
    """

    keyword: str
    selection: Selection
    arrays: list[Array]
    result: Names
    pads_tx: bool = False
    is_uplink: bool = False

    @classmethod
    def of(cls, keyword: str, selection: Selection, result: Names, is_uplink: bool = False) -> StoredArrays:
        for _ in range(3):  # cells of cells
            if any(map(is_cell, selection.items)):
                selection.open_cells()
        arrays = numeric_items(keyword, selection)
        filled = next((array for array in arrays if array.size), None)
        if filled is None or (result == LINK and not all(array.size for array in arrays)):
            raise InputError(f"{keyword}: {selection.item_label} is empty")
        ByteBudget(selection.label).spend(16 * sum(array.size for array in arrays))
        # An empty precoder is a user who gets nothing.
        arrays = [array if array.size else np.zeros_like(filled) for array in arrays]
        return cls(keyword, selection, arrays, result, is_uplink=is_uplink)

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
        """The lengths of the cells' axes, and then of the largest array's."""
        largest = max(self.arrays, key=lambda array: (array.ndim, array.size))
        return (*self.selection.places.shape, *largest.shape)

    @property
    def may_hold_parts(self) -> bool:
        """Whether it is real and has both signs, as real and imaginary parts do and gains do not."""
        return all(map(is_real, self.arrays)) and any((array.real < 0).any() for array in self.arrays)

    def shape_only(self) -> StoredArrays:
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

    def stated_names(self, axes: str | None, of_a_matrix: str) -> Names:
        """The names that the selector or `axes` state. Only a plain matrix has a default."""
        axes = self.axes_or(axes)
        if axes is None and not self.is_plain_matrix:
            raise AxesError(self, f"the axes of {self} are not guessed")
        return parse_names(of_a_matrix if axes is None else axes, self.result)

    def refusal(self, names: Names, cause: ShapeError) -> AxesError:
        return AxesError(self, f"{self} does not fit as {self.spelled(*names)}: {cause}")

    def read(self, names: Names, transmitters: Sequence[int] = ()) -> Reading:
        """Read the arrays under these names, which start with the cells'. `transmitters` tell how two tx axes merge."""
        places, array_names = self._split(names)
        cell_names = names[: places.ndim]
        array_names, warnings = self._keeping_transmitters_whole(array_names, transmitters)
        if self.matlab and "tx" in array_names[self.array_axes :] and self.arrays[0].size > 1:
            kind = "station" if self.is_uplink and self.result == LINK else "transmit"
            warnings.append(
                warning(
                    f"{self} has fewer axes than {self.spelled(*names)}, so it is read with 1 {kind} antenna. If that "
                    f"is wrong, name only the axes that it has; if it is right, leave out {self.spelled('tx')}"
                )
            )
        parts = [list(self._arranged(array, array_names)) for array in self.arrays]
        users = self._joined(parts, places, cell_names)
        if self.selection.conjugated:
            users = [user.conj() for user in users]
        return Reading(users, (*cell_names, *array_names), warnings, self.is_uplink)

    def merges_cells(self, names: Names) -> bool:
        """Whether these names leave one index to run through a table of cells."""
        is_table = sum(length > 1 for length in self.selection.places.shape) > 1
        return is_table and self._split(names)[0].ndim == 1

    def fits(self, names: Names, transmitters: Sequence[int] = ()) -> Reading | None:
        """The reading under these names, or None if they do not fit."""
        try:
            return self.read(names, transmitters)
        except ShapeError:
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
        """Number two tx axes so that each transmitter's antennas stay together, or warn if nothing tells how."""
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
        """Bring one of the arrays into the axes of the result."""
        if (shape := fitted_shape(array.shape, len(names), self.matlab)) is None:
            total = self.cell_axes + self.array_axes
            cells = ", with the cell's first" if self.cell_axes else ""
            raise ShapeError(f"it has {total} {'axes' if total > 1 else 'axis'}{cells}")
        axes = array.ndim - names.count(COMPLEX)
        array = array.reshape(shape)
        if COMPLEX in names:
            array = joined_along(array, names.index(COMPLEX)).squeeze(names.index(COMPLEX))
            names = tuple(name for name in names if name != COMPLEX)
        if self.selection.transposed:
            names = self._transposed(names, axes)
        return merge_axes(array, names, self.result, self.matlab)

    def _transposed(self, names: Names, axes: int) -> Names:
        """The names are those of the transposed matrices. Without rx or stream, a matrix holds all the users."""
        if axes == 2 and len(names) >= 2:
            return (names[1], names[0], *names[2:])
        per_user = "rx" if self.result == LINK else "stream"
        first, second = "tx", per_user if per_user in names else "user"
        if len(names) > 1 and not {first, second} <= set(names):
            swapped = f"{self.spelled('tx')} with {self.spelled(per_user)} or user"
            raise ShapeError(f"a transpose swaps {swapped}, so it needs both. conj( ) only conjugates")
        return tuple({first: second, second: first}.get(name, name) if len(names) > 1 else name for name in names)

    def _joined(self, parts: list[list[Array]], places: Array, names: Names) -> list[Array]:
        """Join the cells' parts along the axes that the cells' names stand for, into an array for each user."""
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
            raise ShapeError("its cells differ in their numbers of users")
        return [self._concatenated(list(pieces), base_of(names[0])) for pieces in zip(*rows, strict=True)]

    def _concatenated(self, pieces: list[Array], name: str) -> Array:
        if name == COMPLEX:
            if len({piece.shape for piece in pieces}) > 1:
                raise ShapeError("its real and imaginary parts differ in shape")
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
                raise ShapeError(
                    f"its cells differ along {self.spelled(name)} ({abridged(lengths, 4)}); "
                    "pick some of one shape, as in H{1}"
                )


def read_streams(stored: StoredArrays, names: Names, sizes: Sizes, transmitters: Sequence[int] = ()) -> Reading:
    """Read precoders as each user's (draws, tones or 1, tx, streams), also where all streams stand side by side."""
    reading = stored.read(names, transmitters)
    if len(reading.users) != sizes.users and not {"user", "stream"} <= set(names):
        reading = _split_by_user(reading, sizes, is_stated="stream" in names)
    return _checked_precoders(reading, sizes)


def _checked_precoders(reading: Reading, sizes: Sizes) -> Reading:
    """Refuse precoders that do not suit networks of these sizes. One precoder may serve all tones."""
    for user in reading.users:
        draws, tones, antennas, _ = user.shape
        for noun, count, wanted in (
            ("user", len(reading.users), sizes.users),
            ("transmit antenna", antennas, sizes.tx_antennas),
            ("draw", draws, sizes.draws),
            ("tone", sizes.tones if tones == 1 else tones, sizes.tones),
        ):
            if count != wanted:
                raise ShapeError(f"that is {counted(count, noun)}, but h has {wanted:,}")
    return reading


def _split_by_user(reading: Reading, sizes: Sizes, is_stated: bool) -> Reading:
    """Split W = [W_1 … W_K] into a stream for each receive antenna, or as many streams for every user.

    Columns that are named as users are taken for streams only if each user has the antennas for them.
    """
    if len({user.shape[:-1] for user in reading.users}) > 1:
        return reading
    columns = sum(user.shape[-1] for user in reading.users)
    per_user, left_over = divmod(columns, sizes.users)
    if columns == sum(sizes.rx_antennas):
        streams = sizes.rx_antennas
    elif not left_over and (is_stated or per_user <= min(sizes.rx_antennas)):
        streams = (per_user,) * sizes.users
    elif is_stated:
        raise ShapeError(
            f"{counted(columns, 'stream')} cannot be shared out evenly among {counted(sizes.users, 'user')}. "
            'Give --precoders once for each user, as in "W(:,1:2)"'
        )
    else:
        return reading
    side_by_side = np.concatenate(reading.users, axis=-1)
    return reading._replace(users=np.split(side_by_side, np.cumsum(streams)[:-1], axis=-1))


def names_of_pairs(stored: StoredArrays, axes: str | None) -> Names:
    """The names of the axes of pairs, whose receivers are users. By default the square shape shows the draws."""
    if axes is not None:
        return renamed(parse_names(axes, LINK), {"rx": "user"})
    lengths = stored.lengths
    if len(lengths) < 3:
        return ("user", "tx")
    draws_last = lengths[0] == lengths[1] and (stored.matlab or lengths[1] != lengths[2])
    return ("user", "tx", "draw") if draws_last and not stored.cell_axes else ("draw", "user", "tx")


def spelled_for_pairs(names: Names) -> str:
    return ",".join(renamed(names, {"user": "rx"}))


def read_square(stored: StoredArrays, names: Names) -> Reading:
    """Read the links of pairs, which have one antenna at each end."""
    reading = stored.read(names)
    sizes = reading.sizes
    if sizes.users != sizes.tx_antennas or sizes.tones > 1:
        raise ShapeError(f"that is {sizes}, but each receiver needs one transmitter, on one tone")
    return reading


def read_beside_links(stored: StoredArrays, names: Names, links: Sizes, transmitters: Sequence[int] = ()) -> Reading:
    """Read protected receivers' channels, which have the users' draws and tones, or one that serves them all."""
    reading = stored.read(names, transmitters)
    draws, tones, _, antennas = reading.users[0].shape
    if antennas != links.tx_antennas or draws not in (1, links.draws) or tones not in (1, links.tones):
        raise ShapeError(f"it is {reading.described('protected receiver')}")
    return reading
