"""Choosing the draw axis of all links together, from their shapes and the format's convention."""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.notes import option, option_and_keyword, warning
from mccbench.scenarios.files.selecting.axes import DRAW, MATRIX, Link, Order, parse_order
from mccbench.scenarios.files.selecting.readings import unusual_array
from mccbench.scenarios.files.tree import Array, is_real, shape_text
from mccbench.scenarios.network_fields import MANY_RX

SIDES = ("first", "last")
_FEW_ANTENNAS = 8  # up to this many, the convention is believed
_TOO_MANY_ANTENNAS = 256
MANY_RECEIVE_ANTENNAS = 64


class _Reading(NamedTuple):
    orders: dict[str, Order]
    arrays: dict[str, Array]

    @property
    def most_antennas(self) -> int:
        return max(int(size) for array in self.arrays.values() for size in array.shape[1:])

    @property
    def most_receiving(self) -> int:
        return max(int(array.shape[1]) for array in self.arrays.values())

    @property
    def is_tall(self) -> bool:
        """Whether a link has many receive antennas, and more than transmit antennas."""
        return any(array.shape[1] > max(_FEW_ANTENNAS, array.shape[2]) for array in self.arrays.values())

    def fits(self, level_counts: Collection[int]) -> bool:
        (n_pr, n_pt), (n_cr, n_ct) = self.arrays["h_pp"].shape[1:], self.arrays["h_cc"].shape[1:]
        shapes = {"h_pp": (n_pr, n_pt), "h_cp": (n_pr, n_ct), "h_cc": (n_cr, n_ct), "h_pc": (n_cr, n_pt)}
        counts = {*map(len, self.arrays.values()), *level_counts} - {1}
        return len(counts) <= 1 and all(array.shape[1:] == shapes[name] for name, array in self.arrays.items())

    def __str__(self) -> str:
        return ", ".join(f"{name} {_count_text(array)}" for name, array in self.arrays.items())


def arrange(
    links: list[Link], level_counts: Collection[int], draw_axis: str | None, axes: Order
) -> tuple[dict[str, Array], list[str]]:
    """Each link as a complex (draw, rx, tx) array, and notes on how it was read."""
    joined = [
        link.without_parts(axes if link.selection.axes is None else parse_order(link.selection.axes)) for link in links
    ]
    links, orders = [link for link, _ in joined], {link.name: order for link, order in joined}
    undecided = [link for link in links if DRAW not in orders[link.name] and len(link.shape) > 2]
    notes = []
    if draw_axis is not None or not undecided:
        reading = _best(links, orders, dict.fromkeys(orders, draw_axis), level_counts)
        if draw_axis is not None and any(DRAW in order for order in reading.orders.values()):
            notes.append(f"draws are on the {draw_axis} axis, as stated")
    else:
        reading, note, doubts = _inferred(links, orders, level_counts, undecided[0])
        notes += [f"{note} (--draw-axis overrides this)", *doubts]
    if not reading.fits(level_counts):
        raise _misfit(str(reading), level_counts)
    arrays = {}
    for link in links:
        array = np.ascontiguousarray(reading.arrays[link.name], dtype=np.complex128)
        arrays[link.name] = array.conj() if link.selection.conjugated else array
    sources = [
        f"{link.name} is {link} as {','.join(reading.orders[link.name])}: {_count_text(arrays[link.name])}"
        for link in links
    ]
    return arrays, sources + notes


def _inferred(
    links: list[Link], orders: dict[str, Order], level_counts: Collection[int], example: Link
) -> tuple[_Reading, str, list[str]]:
    """The reading, the reason for it, and any doubt."""

    def reading(by_convention: bool) -> _Reading:
        sides = {link.name: SIDES[link.matlab == by_convention] for link in links}
        return _best(links, orders, dict(sides), level_counts)

    side, other_side = SIDES[example.matlab], SIDES[not example.matlab]
    usual = reading(by_convention=True)
    convention = f"draws are on the {side} axis, as is usual {'in MATLAB' if example.matlab else 'in this format'}"
    if any(len(link.shape) > 3 for link in links):
        return usual, convention, []
    other = reading(by_convention=False)
    usual_fits, other_fits = usual.fits(level_counts), other.fits(level_counts)
    if usual_fits != other_fits:
        chosen, side = (usual, side) if usual_fits else (other, other_side)
        return chosen, f"draws are on the {side} axis, since only then do the shapes agree", []
    both = f"with draws {side}, {usual}; with draws {other_side}, {other}"
    if not usual_fits:
        raise _misfit(both, level_counts)
    if usual.most_antennas <= max(_FEW_ANTENNAS, other.most_antennas):
        if _is_rival(other, usual):
            return usual, convention, [_doubt(example, usual, side, other, other_side)]
        return usual, convention, []
    if usual.most_receiving <= _FEW_ANTENNAS and other.is_tall and usual.most_antennas.bit_count() == 1:
        return usual, convention, []  # a large transmit array, which comes in powers of two
    if usual.most_antennas > _TOO_MANY_ANTENNAS and other.most_antennas <= _FEW_ANTENNAS:
        reason = f"draws are on the {other_side} axis, since {usual.most_antennas} antennas are unlikely"
        if usual.most_receiving <= _FEW_ANTENNAS:  # a few draws of a very large array
            return other, reason, [_doubt(example, other, other_side, usual, side)]
        return other, reason, []
    raise InputError(f"the draw axis of {example} is ambiguous: {both}. Give --draw-axis first or --draw-axis last")


def _is_rival(other: _Reading, usual: _Reading) -> bool:
    """Whether the convention gives receivers many antennas, and the other reading has a more common shape."""
    if usual.most_receiving <= _FEW_ANTENNAS or other.most_receiving > MANY_RECEIVE_ANTENNAS:
        return False
    if unusual_array(other.most_antennas) and usual.most_receiving <= MANY_RECEIVE_ANTENNAS:
        return False
    if all(array.shape[1] == array.shape[2] for array in usual.arrays.values()):
        return False
    return other.most_receiving <= _FEW_ANTENNAS or (usual.is_tall and not other.is_tall)


def _doubt(example: Link, taken: _Reading, side: str, other: _Reading, other_side: str) -> str:
    return warning(
        f"{example} is read with its draws {side}, as {_count_text(taken.arrays[example.name])} (receive×transmit). "
        f"With {option_and_keyword('draw_axis', other_side)} it is {_count_text(other.arrays[example.name])}; "
        f"--draw-axis {side} keeps this reading"
    )


def doubts_of_matrices(links: list[Link], arrays: dict[str, Array]) -> list[str]:
    """A note if links that were read as matrices look like draws of vectors, as a wrong slice of a stack does."""
    if any(sum(length > 1 for length in link.shape) > 2 or link.selection.axes for link in links):
        return []
    for link in links:
        rows, columns = arrays[link.name].shape[1:]
        if sorted(link.shape) != sorted((rows, columns)):
            continue
        whole = link.selection.whole if len(link.selection.whole) > 2 else (0,)
        its_draws = whole[-1 if link.matlab else 0]
        # A slice that has kept the stack's draws, or has the stack's longest axis as its receive antennas.
        sliced = its_draws == max(rows, columns) > min(rows, columns) and whole.count(its_draws) == 1
        sliced |= rows == max(whole) > columns
        if (sliced and max(rows, columns) > _FEW_ANTENNAS) or rows > MANY_RECEIVE_ANTENNAS or unusual_array(columns):
            first = link.shape[0] == max(rows, columns)
            hint = ", or take a draw from the stack along another axis" if len(whole) > 2 else ""
            return [
                warning(
                    f"{link} is read as one channel with {rows:,} receive and {columns:,} transmit antennas. "
                    f"If it is {max(rows, columns):,} draws of 1×{min(rows, columns)}, give "
                    f"{option_and_keyword('axes', 'draw,tx' if first else 'tx,draw')}{hint}; "
                    "--axes rx,tx keeps this reading"
                )
            ]
    return []


def doubts_of_real_stacks(links: list[Link], arrays: dict[str, Array]) -> list[str]:
    """A note if every link is real and a pair: two cells, or an axis of length 2 at either end."""
    link, array = links[0], arrays[links[0].name]
    if not all(is_real(one.cells) for one in links) or link.selection.axes:
        return []
    if not any((one.cells.real < 0).any() for one in links):
        return []
    draws, rx, tx = array.shape
    text = f"{link} is real, and is read as {_count_text(array)}. If"
    if all(len(one.shape) == 3 and one.shape[-1] == 2 for one in links) and (
        (draws == 2 and max(rx, tx) >= _FEW_ANTENNAS) or (tx == 2 and rx >= MANY_RX)
    ):
        advice = f"name the axes, as in {option_and_keyword('axes', 'draw,tx,complex')} or rx,tx,complex"
        return [warning(f"{text} its last axis holds real and imaginary parts, {advice}")]
    if any(len(one) != 2 for one in arrays.values()):
        return []
    text += " those are its real and imaginary parts,"
    if link.selection.many:
        return [warning(f'{text} join each link\'s two, as in {option(link.name)} "complex(H{{1}},H{{2}})"')]
    is_last = link.shape[-1] == 2 and (link.matlab or link.shape[0] != 2)
    axes = option_and_keyword("axes", "rx,tx,complex" if is_last else "complex,rx,tx")
    return [warning(f"{text} give {axes}; --draw-axis {SIDES[is_last]} keeps this reading")]


def _best(
    links: list[Link], orders: dict[str, Order], sides: dict[str, str | None], level_counts: Collection[int]
) -> _Reading:
    """The first reading whose shapes agree, or failing that the first."""
    choices = [_choices(link, orders[link.name], sides[link.name]) for link in links]
    readings = [
        _Reading(
            {link.name: order for link, (order, _) in zip(links, chosen, strict=True)},
            {link.name: array for link, (_, array) in zip(links, chosen, strict=True)},
        )
        for chosen in itertools.product(*choices)
    ]
    return next((reading for reading in readings if reading.fits(level_counts)), readings[0])


def _choices(link: Link, order: Order, side: str | None) -> list[tuple[Order, Array]]:
    choices = [(one, array) for one in _orders(link, order, side) if (array := link.arranged(one)) is not None]
    if choices:
        return choices
    if len(link.shape) == 1:
        raise InputError(
            f"{link.name}: {link} could be a row, a column or draws. "
            "Write it as a list of rows, or end its selector with @tx, @rx or @draw"
        )
    has_parts = 2 in (link.shape[:1] + link.shape[-1:]) and is_real(link.cells)
    stated = "a matrix or a stack has 2 or 3" if order == MATRIX else f"the order is {','.join(order)}"
    raise InputError(
        f"{link.name}: {link} has {len(link.shape)} axes, but {stated}. "
        "Pick a part, as in H(:,:,1,2), or name every axis, as in --axes rx,tx,draw,draw"
        + (". An axis of real and imaginary parts is named complex" if has_parts else "")
    )


def _orders(link: Link, order: Order, side: str | None) -> Iterator[Order]:
    """The orders to try. A matrix may be shared by all draws, or be a stack that MATLAB has cut short."""
    matrix = tuple(axis for axis in order if axis != DRAW)
    own = link.selection.axes is not None
    if DRAW not in order and side is not None and (len(link.shape) > 2 or not own):
        order = (DRAW, *order) if side == "first" else (*order, DRAW)
    if len(link.shape) > 2 or own:
        yield order
        return
    if order[-1] != DRAW and not link.selection.many:
        yield order
    yield matrix if len(matrix) == 2 else order


def _count_text(array: Array) -> str:
    return f"{len(array)} {'draw' if len(array) == 1 else 'draws'} of {shape_text(array.shape[1:])}"


def _misfit(readings: str, level_counts: Collection[int]) -> InputError:
    counts = sorted(set(level_counts) - {1})
    levels = f"; powers or noises for {' and '.join(map(str, counts))} draws" if counts else ""
    return InputError(
        f"the shapes do not agree: {readings}{levels}. The numbers of draws must be equal or 1, h_cp needs "
        "the rows of h_pp and the columns of h_cc, and h_pc the reverse. "
        "Rows are receive antennas: if yours are not, give --axes, as in --axes tx,rx,draw"
    )
