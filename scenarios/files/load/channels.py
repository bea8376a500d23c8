"""From files and options to a stack of cognitive radio channels.

Unlike a network's, a channel's axes need no names. A link is a matrix or a stack of them, and its draw axis is chosen
for all links together, from their shapes and the format's convention. docs/files.md lists the rules.
"""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.amounts import (
    Amount,
    is_selector,
    like_powers,
    named_amount,
    power_forms,
    refuse_ignored_noise,
    stated_amount,
    stated_axes,
)
from mccbench.scenarios.files.axes import (
    CHANNEL_LINK,
    COMPLEX,
    Names,
    ShapeError,
    base_of,
    fitted_shape,
    is_unusual_array,
    joined_along,
    merge_axes,
    numeric_items,
    parse_names,
)
from mccbench.scenarios.files.load.several import (
    Origin,
    Paths,
    files_of,
    joined_channels,
    joined_notes,
    note_bad_draws,
    text_of,
)
from mccbench.scenarios.files.notes import Note, issue_warnings, option, option_and_keyword, warning
from mccbench.scenarios.files.selector import Selection, select
from mccbench.scenarios.files.sources import (
    PathLike,
    Sources,
    Variable,
    key_of,
    missing_links,
    only,
    variables_of,
    warnings_of_parts,
)
from mccbench.scenarios.files.tree import Array, ByteBudget, abridged, is_real, shape_text
from mccbench.scenarios.network_fields import MANY_RX

WITHOUT_H_PC = "No capacity depends on h_pc, but a linear precoder's rate does"

_NOISE = "(?:noise(?:power|var|variance)?|sigma(?:2|sq)|n0)"
_NAMES_OF_LEVELS = {
    "p_p": re.compile("(?:pp|powerp|pprimary)(?:dbm?|dbw)?"),
    "p_c": re.compile("(?:pc|powerc|pcognitive)(?:dbm?|dbw)?"),
    "noise_p": re.compile(f"(?:{_NOISE}p|sigmap(?:2|sq))(?:dbm?|dbw)?"),
    "noise_c": re.compile(f"(?:{_NOISE}c|sigmac(?:2|sq))(?:dbm?|dbw)?"),
}

_MATRIX: Names = ("rx", "tx")

_SIDES = ("first", "last")
_FEW_ANTENNAS = 8  # up to this many, the convention is believed
_TOO_MANY_ANTENNAS = 256
MANY_RECEIVE_ANTENNAS = 64


def load_channels(
    path: Paths = None,
    *,
    h_pp: PathLike | None = None,
    h_cp: PathLike | None = None,
    h_cc: PathLike | None = None,
    h_pc: PathLike | None = None,
    p_p: ArrayLike | None = None,
    p_c: ArrayLike | None = None,
    noise_p: ArrayLike | None = None,
    noise_c: ArrayLike | None = None,
    draw_axis: str | None = None,
    axes: str | None = None,
    folder: PathLike | None = None,
) -> ChannelStack:
    """Read channels from MATLAB, Octave, NumPy, HDF5, JSON, TOML or CSV files.

    `path` may be a list of files or a pattern, whose draws follow each other. Its variables named like `h_pp`,
    `Hpp` or `Pp` are found by themselves. Otherwise `h_pp` and the other links take selectors: "H{1}",
    "file.mat:run.H(:,:,1:10)", "file.npz:H[0] @tx,rx" or "hpp.csv". Powers and noises override the file: a linear
    number, "10dB", or a selector. `draw_axis` is "first" or "last", `axes` is an order such as "tx,rx,draw", and
    relative paths start at `folder`. The stack's `notes` say how the files were read, and a doubtful reading gives
    a warning. Draws that hold NaN are kept, and get the status `error` in a batch. See docs/files.md.
    """
    options = dict(locals())  # every keyword, so that the signature is their only list
    stack, _ = read_channel_files(path, options, folder)
    issue_warnings(stack.notes)
    return stack


def read_channel_files(
    path: Paths, options: Mapping[str, Any], folder: PathLike | None = None
) -> tuple[ChannelStack, Origin]:
    """Read channels under the keywords of `load_channels`, and tell their files. Warnings stay among the notes."""
    paths: list[str | None] = [*files_of(path, folder)] or [None]
    stacks = [_read_file(file, options, None if folder is None else os.fspath(folder)) for file in paths]
    origin = Origin(paths, list(map(len, stacks)))
    whole = joined_channels(origin.names, stacks)
    notes = joined_notes(origin.names, [stack.notes for stack in stacks]) + note_bad_draws(whole, "channel")
    return whole.with_notes(notes), origin


def with_levels(channel: Channel, levels: Mapping[str, object]) -> ChannelStack:
    """The channel with other powers or noises, which are read as the keywords of `load_channels` are.

    A vector of them gives a draw for each value. As in `read_channel_files`, a selector may name a file.
    """
    with Sources(None, None, [str(value) for value in levels.values() if is_selector(value)]) as sources:
        values = {name: _per_draw(name, stated_amount(name, value, sources)) for name, value in levels.items()}
    unchanged = {name: getattr(channel, name) for name in (*LINKS, "h_pc", *LEVELS)}
    keywords: dict[str, Any] = unchanged | values
    return ChannelStack(**keywords)


def _read_file(path: str | None, options: Mapping[str, Any], folder: str | None) -> ChannelStack:
    selectors = {name: text_of(name, options[name]) for name in (*LINKS, "h_pc") if options.get(name) is not None}
    stated_levels = {name: options.get(name) for name in LEVELS}
    axes, draw_axis = options.get("axes"), options.get("draw_axis")
    order = _stated_order(axes, draw_axis)
    named = list(selectors.values()) or [str(value) for value in stated_levels.values() if is_selector(value)]
    with Sources(path, folder, named) as sources:
        variables = variables_of(sources.main) if sources.main else []
        links, warnings = _find_links(selectors, sources, variables)
        warnings += [note for link in links for note in warnings_of_parts(link.name, link.selection)]
        levels, level_notes = _find_levels(stated_levels, sources, variables)
        is_stated = draw_axis is not None or _has_draws(order)
        recorded = None if is_stated or selectors else _recorded_draw_axis(variables)
    counts = [len(values) for values in levels.values()]
    arrays, link_notes = _arrange(links, counts, draw_axis or recorded, order)
    if axes is None and recorded is None:
        link_notes += _warnings_of_matrices(links, arrays)
        link_notes += _warnings_of_real_stacks(links, arrays) if draw_axis is None else []
    return ChannelStack(**arrays, **levels, notes=sources.notes + link_notes + warnings + level_notes)


def _stated_order(axes: str | None, draw_axis: str | None) -> Names:
    if draw_axis is not None and draw_axis not in _SIDES:
        raise unknown("draw axis", draw_axis, _SIDES)
    order = _MATRIX if axes is None else _parse_axes(axes)
    if draw_axis is not None and _has_draws(order) and not _is_draw(order[0 if draw_axis == "first" else -1]):
        raise InputError(f"--draw-axis {draw_axis} contradicts --axes {axes}: give only one of them")
    return order


def _find_links(
    selectors: dict[str, str], sources: Sources, variables: list[Variable]
) -> tuple[list[_SelectedLink], list[str]]:
    """The links, from their selectors or else by their names in the main file, and notes on an h_pc left out."""
    selections = {name: sources.select(name, selector) for name, selector in selectors.items()}
    # The file's own h_pc need not fit links that were picked by hand.
    wanted = LINKS if selectors else (*LINKS, "h_pc")
    unused = [
        variable.selector for variable in variables if variable.key == "hpc" and selectors and "h_pc" not in selectors
    ]
    for name in wanted:
        if name not in selections and sources.main:
            matches = [variable for variable in variables if variable.key == key_of(name)]
            if match := only(name, matches, sources.main):
                selections[name] = select(sources.main, match.selector)
    if missing := [name for name in LINKS if name not in selections]:
        raise missing_links(missing, sources.main)
    links = [_SelectedLink.of(name, selections[name]) for name in LINKS]
    notes: list[str] = (
        [Note(f"not used: {unused[0]}. {WITHOUT_H_PC}: give --h-pc to use it", "unused", "h_pc")] if unused else []
    )
    try:
        return links + [_SelectedLink.of(name, selections[name]) for name in selections.keys() - set(LINKS)], notes
    except InputError as error:
        if "h_pc" in selectors:
            raise
        return links, [Note(f"h_pc is left out: {error}. {WITHOUT_H_PC}", "unused", "h_pc")]


def _recorded_draw_axis(variables: list[Variable]) -> str | None:
    """The file's own `draw_axis`, which `save_channels` writes."""
    for variable in variables:
        if variable.selector == "draw_axis" and isinstance(variable.node, str):
            if variable.node not in _SIDES:
                raise unknown("draw_axis in the file:", variable.node, _SIDES)
            return variable.node
    return None


def _find_levels(
    stated: dict[str, object], sources: Sources, variables: list[Variable]
) -> tuple[dict[str, Real], list[str]]:
    """The linear powers and noises, as they are stated or else from the main file, and notes on them."""
    levels = {name: stated_amount(name, value, sources) for name, value in stated.items() if value is not None}
    spare = [
        variable for variable in variables if not any(key.fullmatch(variable.key) for key in _NAMES_OF_LEVELS.values())
    ]
    for name in LEVELS:
        matches = [variable for variable in variables if _NAMES_OF_LEVELS[name].fullmatch(variable.key)]
        if name not in levels and sources.main and matches:
            levels[name] = named_amount(name, sources.main, matches)
    values = {name: _per_draw(name, level) for name, level in levels.items()}
    candidates = like_powers(spare)
    if missing := [name for name in ("p_p", "p_c") if name not in levels]:
        place = f"{sources.main.path} has no" if sources.main else "there is no"
        raise InputError(
            f"{place} transmit power {' or '.join(missing)}. Give {' and '.join(map(option, missing))}: "
            + power_forms(candidates)
        )
    notes = [levels[name].note(name) for name in LEVELS if name in levels and levels[name].selection]
    if missing := [name for name in ("noise_p", "noise_c") if name not in levels]:
        refuse_ignored_noise(missing, levels.values(), sources.main, spare)
        notes.append(f"{' and '.join(missing)}: 1 by default")
    if candidates and stated["p_p"] is None and stated["p_c"] is None:
        notes.append(f"not used as powers: {', '.join(candidates[:8])}")
    return values, notes


def _per_draw(name: str, level: Amount) -> Real:
    if not level.is_vector and not (level.selection and level.selection.many):
        raise InputError(
            f"{level.subject(name)} must be one number or one per draw, but is {shape_text(level.values.shape)}"
        )
    if level.selection and set(stated_axes(name, level.selection)) - {"draw"}:
        table = level.by_stated_axes(name)
        if table is not None and table.shape[1] > 1:
            raise InputError(f"{level.subject(name)} must be one number or one per draw, so its only axis is @draw")
    return np.ravel(level.values)


def _parse_axes(text: object) -> Names:
    """Parse the names of a link's axes. Only draws may merge, since no link has two antenna axes at one end."""
    names = parse_names(text, CHANNEL_LINK)
    antennas = [base_of(name) for name in names if not _is_draw(name)]
    if len(set(antennas)) < len(antennas):
        raise InputError(f"the axis order {text!r} names an antenna axis twice")
    return names


def _is_draw(name: str) -> bool:
    return base_of(name) == "draw"


def _has_draws(names: Names) -> bool:
    return any(map(_is_draw, names))


@dataclass(frozen=True)
class _SelectedLink:
    """One link as it was selected. `cells` stacks the selected arrays along a first axis, which counts as draws."""

    name: str
    selection: Selection
    cells: Array

    @classmethod
    def of(cls, name: str, selection: Selection) -> _SelectedLink:
        arrays = numeric_items(name, selection)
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
        ByteBudget(selection.label).spend(16 * len(arrays) * arrays[0].size)
        return cls(name, selection, np.stack(arrays) if len(arrays) > 1 else arrays[0][None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape[1:]

    @property
    def matlab(self) -> bool:
        return self.selection.document.matlab

    @property
    def usual_side(self) -> str:
        """Where its format has the draws by convention."""
        return "last" if self.matlab else "first"

    @property
    def other_side(self) -> str:
        return "first" if self.matlab else "last"

    def __str__(self) -> str:
        cells = f"{len(self.cells)} elements of " if self.selection.many else ""
        return f"{self.selection.label} ({cells}{shape_text(self.shape) or 'a number'})"

    def without_parts(self, order: Names) -> tuple[_SelectedLink, Names]:
        """The link with its real and imaginary parts joined, if an axis holds them, and the order of the others."""
        if COMPLEX not in order:
            return self, order
        # The draws may go unnamed, so the axis is counted from the end that it is nearer to.
        place = order.index(COMPLEX)
        axis = 1 + place if 2 * place < len(order) - 1 else place - len(order)
        try:
            if len(self.shape) < min(len(order), 2 if place in (0, len(order) - 1) else len(order)):
                raise ShapeError("it has too few axes")
            cells = joined_along(self.cells, axis).squeeze(axis)
        except ShapeError as cause:
            raise InputError(f"{self.name}: {self} does not fit as {','.join(order)}: {cause}") from None
        return replace(self, cells=cells), tuple(name for name in order if name != COMPLEX) or _MATRIX

    def arranged(self, names: Names) -> Array | None:
        """The link as (draw, rx, tx), or None if its axes cannot have these names."""
        shape, rest = self.shape, self.shape[len(names) - 1 :]
        # MATLAB keeps axes of length 1 in a vector or in H(:,:,2,:); the last name takes the long one.
        if rest and math.prod(rest) == max(rest) and (len(names) == 1 or (self.matlab and _is_draw(names[-1]))):
            shape = (*shape[: len(names) - 1], max(rest))
        if (fitted := fitted_shape(shape, len(names), self.matlab)) is None:
            return None
        cells = merge_axes(self.cells.reshape(-1, *fitted), ("cell", *names), ("cell", *CHANNEL_LINK), self.matlab)
        draws = cells.reshape(-1, *cells.shape[-2:])
        return draws.swapaxes(1, 2) if self.selection.transposed else draws


class _LinksReading(NamedTuple):
    """One way to read all the links: the names of each one's axes, and the (draw, rx, tx) array that they give."""

    orders: dict[str, Names]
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
        """Whether the links agree in their antennas, and with the powers and noises in their numbers of draws."""
        (n_pr, n_pt), (n_cr, n_ct) = self.arrays["h_pp"].shape[1:], self.arrays["h_cc"].shape[1:]
        shapes = {"h_pp": (n_pr, n_pt), "h_cp": (n_pr, n_ct), "h_cc": (n_cr, n_ct), "h_pc": (n_cr, n_pt)}
        counts = {*map(len, self.arrays.values()), *level_counts} - {1}
        return len(counts) <= 1 and all(array.shape[1:] == shapes[name] for name, array in self.arrays.items())

    def __str__(self) -> str:
        return ", ".join(f"{name} {_count_text(array)}" for name, array in self.arrays.items())


def _arrange(
    links: list[_SelectedLink], level_counts: Collection[int], draw_axis: str | None, axes: Names
) -> tuple[dict[str, Array], list[str]]:
    """Read each link as a complex (draw, rx, tx) array, with notes on how. The draw axis is chosen for all together."""
    joined = [
        link.without_parts(axes if link.selection.axes is None else _parse_axes(link.selection.axes)) for link in links
    ]
    links, orders = [link for link, _ in joined], {link.name: order for link, order in joined}
    undecided = [link for link in links if not _has_draws(orders[link.name]) and len(link.shape) > 2]
    notes = []
    if draw_axis is not None or not undecided:
        reading = _best(links, orders, dict.fromkeys(orders, draw_axis), level_counts)
        if draw_axis is not None and any(map(_has_draws, reading.orders.values())):
            notes.append(f"draws are on the {draw_axis} axis, as stated")
    else:
        reading, note, warnings = _inferred(links, orders, level_counts, undecided[0])
        notes += [f"{note} (--draw-axis overrides this)", *warnings]
    if not reading.fits(level_counts):
        raise _disagreement(str(reading), level_counts)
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
    links: list[_SelectedLink], orders: dict[str, Names], level_counts: Collection[int], example: _SelectedLink
) -> tuple[_LinksReading, str, list[str]]:
    """Choose between draws first and draws last, and return the reading, the reason for it, and any warning."""

    side, other_side = example.usual_side, example.other_side
    usual = _best(links, orders, {link.name: link.usual_side for link in links}, level_counts)
    convention = f"draws are on the {side} axis, as is usual {'in MATLAB' if example.matlab else 'in this format'}"
    if any(len(link.shape) > 3 for link in links):
        return usual, convention, []
    other = _best(links, orders, {link.name: link.other_side for link in links}, level_counts)
    usual_fits, other_fits = usual.fits(level_counts), other.fits(level_counts)
    if usual_fits != other_fits:
        chosen, side = (usual, side) if usual_fits else (other, other_side)
        return chosen, f"draws are on the {side} axis, since only then do the shapes agree", []
    both = f"with draws {side}, {usual}; with draws {other_side}, {other}"
    if not usual_fits:
        raise _disagreement(both, level_counts)
    # Both readings agree in their shapes, so the numbers of antennas decide.
    if usual.most_antennas <= max(_FEW_ANTENNAS, other.most_antennas):
        if _is_rival(other, usual):
            return usual, convention, [_warning_of_side(example, usual, side, other, other_side)]
        return usual, convention, []
    if usual.most_receiving <= _FEW_ANTENNAS and other.is_tall and usual.most_antennas.bit_count() == 1:
        return usual, convention, []  # a large transmit array, which comes in powers of two
    if usual.most_antennas > _TOO_MANY_ANTENNAS and other.most_antennas <= _FEW_ANTENNAS:
        reason = f"draws are on the {other_side} axis, since {usual.most_antennas} antennas are unlikely"
        if usual.most_receiving <= _FEW_ANTENNAS:  # a few draws of a very large array
            return other, reason, [_warning_of_side(example, other, other_side, usual, side)]
        return other, reason, []
    raise InputError(f"the draw axis of {example} is ambiguous: {both}. Give --draw-axis first or --draw-axis last")


def _is_rival(other: _LinksReading, usual: _LinksReading) -> bool:
    """Whether the convention gives receivers many antennas, and the other reading has a more common shape."""
    if usual.most_receiving <= _FEW_ANTENNAS or other.most_receiving > MANY_RECEIVE_ANTENNAS:
        return False
    if is_unusual_array(other.most_antennas) and usual.most_receiving <= MANY_RECEIVE_ANTENNAS:
        return False
    if all(array.shape[1] == array.shape[2] for array in usual.arrays.values()):
        return False
    return other.most_receiving <= _FEW_ANTENNAS or (usual.is_tall and not other.is_tall)


def _warning_of_side(
    example: _SelectedLink, taken: _LinksReading, side: str, other: _LinksReading, other_side: str
) -> str:
    return warning(
        f"{example} is read with its draws {side}, as {_count_text(taken.arrays[example.name])} (receive×transmit). "
        f"With {option_and_keyword('draw_axis', other_side)} it is {_count_text(other.arrays[example.name])}; "
        f"--draw-axis {side} keeps this reading"
    )


def _warnings_of_matrices(links: list[_SelectedLink], arrays: dict[str, Array]) -> list[str]:
    """Warn if links that were read as matrices look like draws of vectors, as a wrong slice of a stack does."""
    if any(sum(length > 1 for length in link.shape) > 2 or link.selection.axes for link in links):
        return []
    for link in links:
        rows, columns = arrays[link.name].shape[1:]
        shorter, longer = sorted((rows, columns))
        if sorted(link.shape) != [shorter, longer]:
            continue
        is_sliced = longer > _FEW_ANTENNAS and _runs_across_draws(link, rows, columns)
        if is_sliced or rows > MANY_RECEIVE_ANTENNAS or is_unusual_array(columns):
            axes = option_and_keyword("axes", "draw,tx" if link.shape[0] == longer else "tx,draw")
            hint = ", or take a draw from the stack along another axis" if len(link.selection.whole) > 2 else ""
            return [
                warning(
                    f"{link} is read as one channel with {rows:,} receive and {columns:,} transmit antennas. "
                    f"If it is {longer:,} draws of 1×{shorter}, give {axes}{hint}; --axes rx,tx keeps this reading"
                )
            ]
    return []


def _runs_across_draws(link: _SelectedLink, rows: int, columns: int) -> bool:
    """Whether a slice has kept its stack's draws, or has the stack's longest axis as its receive antennas."""
    stack = link.selection.whole
    if len(stack) < 3:
        return False
    draws = stack[-1 if link.matlab else 0]
    return (draws == max(rows, columns) > min(rows, columns) and stack.count(draws) == 1) or rows == max(
        stack
    ) > columns


def _warnings_of_real_stacks(links: list[_SelectedLink], arrays: dict[str, Array]) -> list[str]:
    """Warn if every link is real and comes as a pair: two cells, or an axis of length 2 at either end."""
    link, array = links[0], arrays[links[0].name]
    if not all(is_real(other.cells) for other in links) or link.selection.axes:
        return []
    if not any((other.cells.real < 0).any() for other in links):
        return []
    draws, rx, tx = array.shape
    text = f"{link} is real, and is read as {_count_text(array)}. If"
    if all(len(other.shape) == 3 and other.shape[-1] == 2 for other in links) and (
        (draws == 2 and max(rx, tx) >= _FEW_ANTENNAS) or (tx == 2 and rx >= MANY_RX)
    ):
        advice = f"name the axes, as in {option_and_keyword('axes', 'draw,tx,complex')} or rx,tx,complex"
        return [warning(f"{text} its last axis holds real and imaginary parts, {advice}")]
    if any(len(stack) != 2 for stack in arrays.values()):
        return []
    text += " those are its real and imaginary parts,"
    if link.selection.many:
        return [warning(f'{text} join each link\'s two, as in {option(link.name)} "complex(H{{1}},H{{2}})"')]
    is_last = link.shape[-1] == 2 and (link.matlab or link.shape[0] != 2)
    side, names = ("last", "rx,tx,complex") if is_last else ("first", "complex,rx,tx")
    axes = option_and_keyword("axes", names)
    return [warning(f"{text} give {axes}; --draw-axis {side} keeps this reading")]


def _best(
    links: list[_SelectedLink], orders: dict[str, Names], sides: Mapping[str, str | None], level_counts: Collection[int]
) -> _LinksReading:
    """With the draws on these sides, take the first reading whose shapes agree, or failing that the first."""
    choices = [_fitting_orders(link, orders[link.name], sides[link.name]) for link in links]
    readings = [
        _LinksReading(
            {link.name: order for link, (order, _) in zip(links, chosen, strict=True)},
            {link.name: array for link, (_, array) in zip(links, chosen, strict=True)},
        )
        for chosen in itertools.product(*choices)
    ]
    return next((reading for reading in readings if reading.fits(level_counts)), readings[0])


def _fitting_orders(link: _SelectedLink, order: Names, side: str | None) -> list[tuple[Names, Array]]:
    """The names that fit a link, each with the array that they give. If none fit, the link is refused."""
    choices = [
        (names, array) for names in _orders_to_try(link, order, side) if (array := link.arranged(names)) is not None
    ]
    if choices:
        return choices
    if len(link.shape) == 1:
        raise InputError(
            f"{link.name}: {link} could be a row, a column or draws. "
            "Write it as a list of rows, or end its selector with @tx, @rx or @draw"
        )
    has_parts = 2 in (link.shape[:1] + link.shape[-1:]) and is_real(link.cells)
    stated = "a matrix or a stack has 2 or 3" if order == _MATRIX else f"the order is {','.join(order)}"
    raise InputError(
        f"{link.name}: {link} has {len(link.shape)} axes, but {stated}. "
        "Pick a part, as in H(:,:,1,2), or name every axis, as in --axes rx,tx,draw,draw"
        + (". An axis of real and imaginary parts is named complex" if has_parts else "")
    )


def _orders_to_try(link: _SelectedLink, order: Names, side: str | None) -> Iterator[Names]:
    """Yield the names to try. A matrix may be shared by all draws, or be a stack that MATLAB has cut short."""
    matrix = tuple(axis for axis in order if not _is_draw(axis))
    has_own_axes = link.selection.axes is not None
    if not _has_draws(order) and side is not None and (len(link.shape) > 2 or not has_own_axes):
        order = ("draw", *order) if side == "first" else (*order, "draw")
    if len(link.shape) > 2 or has_own_axes:
        yield order
        return
    if not _is_draw(order[-1]) and not link.selection.many:
        yield order
    yield matrix if len(matrix) == 2 else order


def _count_text(array: Array) -> str:
    return f"{len(array)} {'draw' if len(array) == 1 else 'draws'} of {shape_text(array.shape[1:])}"


def _disagreement(readings: str, level_counts: Collection[int]) -> InputError:
    counts = sorted(set(level_counts) - {1})
    levels = f"; powers or noises for {' and '.join(map(str, counts))} draws" if counts else ""
    return InputError(
        f"the shapes do not agree: {readings}{levels}. The numbers of draws must be equal or 1, h_cp needs "
        "the rows of h_pp and the columns of h_cc, and h_pc the reverse. "
        "Rows are receive antennas: if yours are not, give --axes, as in --axes tx,rx,draw"
    )
