"""From files and options to a stack of channels."""

import os
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.load.common import note_bad_draws, text_of
from mccbench.scenarios.files.load.several import Origin, Paths, files_of, joined_channels, joined_notes
from mccbench.scenarios.files.notes import Note, issue_warnings
from mccbench.scenarios.files.selecting.amounts import is_selector, stated_amount
from mccbench.scenarios.files.selecting.axes import DRAW, MATRIX, Link, Order, parse_order
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.layout import SIDES, arrange, doubts_of_matrices, doubts_of_real_stacks
from mccbench.scenarios.files.selecting.levels import find_levels, per_draw
from mccbench.scenarios.files.selecting.names import Variable, key_of, missing_links, only, variables_of
from mccbench.scenarios.files.selecting.selector import select
from mccbench.scenarios.files.selecting.sources import PathLike, Sources

WITHOUT_H_PC = "No capacity depends on h_pc, but a linear precoder's rate does"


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
    options: dict[str, object] = {"h_pp": h_pp, "h_cp": h_cp, "h_cc": h_cc, "h_pc": h_pc}
    options |= {"p_p": p_p, "p_c": p_c, "noise_p": noise_p, "noise_c": noise_c, "draw_axis": draw_axis, "axes": axes}
    stack, _ = read_channel_files(path, options, folder)
    issue_warnings(stack.notes)
    return stack


def read_channel_files(
    path: Paths, options: Mapping[str, Any], folder: PathLike | None = None
) -> tuple[ChannelStack, Origin]:
    """`options` are keywords of `load_channels`."""
    paths: list[str | None] = [*files_of(path, folder)] or [None]
    stacks = [_read(one, options, None if folder is None else os.fspath(folder)) for one in paths]
    origin = Origin(paths, list(map(len, stacks)))
    whole = joined_channels(origin.names, stacks)
    notes = joined_notes(origin.names, [stack.notes for stack in stacks]) + note_bad_draws(whole, "channel")
    return whole.with_notes(notes), origin


def with_levels(channel: Channel, levels: Mapping[str, object]) -> ChannelStack:
    """The channel with other powers or noises, which are read as the keywords of `load_channels` are.

    A vector of them gives a draw for each value. As in `read_channel_files`, a selector may name a file.
    """
    with Sources(None, None, [str(value) for value in levels.values() if is_selector(value)]) as sources:
        values = {name: per_draw(name, stated_amount(name, value, sources)) for name, value in levels.items()}
    own = {name: getattr(channel, name) for name in (*LINKS, "h_pc", *LEVELS)}
    return ChannelStack(**own | values)


def _read(path: str | None, options: Mapping[str, Any], folder: str | None) -> ChannelStack:
    selectors = {name: text_of(name, options[name]) for name in (*LINKS, "h_pc") if options.get(name) is not None}
    given = {name: options.get(name) for name in LEVELS}
    axes, draw_axis = options.get("axes"), options.get("draw_axis")
    order = _order(axes, draw_axis)
    named = list(selectors.values()) or [str(value) for value in given.values() if is_selector(value)]
    with Sources(path, folder, named) as sources:
        variables = variables_of(sources.main) if sources.main else []
        found, doubts = _links(selectors, sources, variables)
        doubts += [note for link in found for note in doubts_of_parts(link.name, link.selection)]
        levels, level_notes = find_levels(given, sources, variables)
        recorded = _recorded_draw_axis(variables) if draw_axis is None and DRAW not in order and not selectors else None
    counts = [len(values) for values in levels.values()]
    arrays, link_notes = arrange(found, counts, draw_axis or recorded, order)
    if axes is None and recorded is None:
        link_notes += doubts_of_matrices(found, arrays)
        link_notes += doubts_of_real_stacks(found, arrays) if draw_axis is None else []
    return ChannelStack(**arrays, **levels, notes=sources.notes + link_notes + doubts + level_notes)


def _order(axes: str | None, draw_axis: str | None) -> Order:
    if draw_axis is not None and draw_axis not in SIDES:
        raise unknown("draw axis", draw_axis, SIDES)
    order = MATRIX if axes is None else parse_order(axes)
    if draw_axis is not None and DRAW in order and order[0 if draw_axis == "first" else -1] != DRAW:
        raise InputError(f"--draw-axis {draw_axis} contradicts --axes {axes}: give only one of them")
    return order


def _links(selectors: dict[str, str], sources: Sources, variables: list[Variable]) -> tuple[list[Link], list[str]]:
    selections = {name: sources.select(name, selector) for name, selector in selectors.items()}
    # The file's own h_pc need not fit links that were picked by hand.
    wanted = LINKS if selectors else (*LINKS, "h_pc")
    unused = [one.selector for one in variables if one.key == "hpc" and selectors and "h_pc" not in selectors]
    for name in wanted:
        if name not in selections and sources.main:
            matches = [variable for variable in variables if variable.key == key_of(name)]
            if match := only(name, matches, sources.main):
                selections[name] = select(sources.main, match.selector)
    if missing := [name for name in LINKS if name not in selections]:
        raise missing_links(missing, sources.main)
    links = [Link.of(name, selections[name]) for name in LINKS]
    notes: list[str] = (
        [Note(f"not used: {unused[0]}. {WITHOUT_H_PC}: give --h-pc to use it", "unused", "h_pc")] if unused else []
    )
    try:
        return links + [Link.of(name, selections[name]) for name in selections.keys() - set(LINKS)], notes
    except InputError as error:
        if "h_pc" in selectors:
            raise
        return links, [Note(f"h_pc is left out: {error}. {WITHOUT_H_PC}", "unused", "h_pc")]


def _recorded_draw_axis(variables: list[Variable]) -> str | None:
    """The file's own `draw_axis`, which `save_channels` writes."""
    for variable in variables:
        if variable.selector == "draw_axis" and isinstance(variable.node, str):
            if variable.node not in SIDES:
                raise unknown("draw_axis in the file:", variable.node, SIDES)
            return variable.node
    return None
