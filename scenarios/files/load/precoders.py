"""From files to each user's precoders for a stack of networks."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.common import text_of
from mccbench.scenarios.files.notes import issue_warnings, warning_of_empty
from mccbench.scenarios.files.selecting.advice import UnsettledAxes, precoder_choices
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.names import NAMES_OF_PRECODERS, find_array
from mccbench.scenarios.files.selecting.network_settings import Neighbours, Settings
from mccbench.scenarios.files.selecting.readings import PRECODER, Misfit, Reading, Sizes, parse_names
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.selecting.sources import PathLike, Sources
from mccbench.scenarios.files.selecting.streams import read_streams
from mccbench.scenarios.files.tree import Array
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.wording import counted


class StoredPrecoders(NamedTuple):
    """precoders[k] is (draws, [tones,] tx, streams). `coding` and `order` are the file's, if it has them."""

    precoders: list[Array]
    notes: list[str]
    coding: str | None
    order: Array | None


def load_precoders(
    selector: PathLike | Sequence[PathLike] | None,
    stack: NetworkStack,
    axes: str | None = None,
    path: PathLike | None = None,
    folder: PathLike | None = None,
    order: str | None = None,
    antennas: Sequence[int] | None = None,
) -> StoredPrecoders:
    """Read precoders for `stack` from "file.mat:W", from a file that holds just them, or from a part of `path`.

    A list has a selector for each user. `axes` are as for `load_networks`, with stream for rx, and default to the
    variable `precoder_axes`. Only a plain matrix needs none: it has the users' streams side by side.
    `order` is a text such as "2,0,1", or a selector. `antennas` are each user's rows, where the users send.
    """
    listed = [] if selector is None else selector if isinstance(selector, list | tuple) else [selector]
    selectors = [text_of("precoders", one) for one in listed]
    main = None if path is None else text_of("path", path)
    with Sources(main, None if folder is None else os.fspath(folder), selectors) as sources:
        selections = select_precoders(sources, selectors)
        first = selections[0]
        beside = Neighbours(first, first.document)
        prefix = first.name.removesuffix("precoders") if first.name.endswith("precoders") else ""
        if len(selections) == 1:
            precoders, notes = precoders_of(first, stack, axes or beside.text(f"{prefix}precoder_axes"), antennas)
        else:
            precoders, notes = _user_by_user(selections, stack, axes or None, antennas)
        notes += (
            [warning_of_empty("--precoder-axes")] if axes == "" else beside.doubts_of_empty(f"{prefix}precoder_axes")
        )
        coding = beside.text(f"{prefix}coding")
        coding = coding if coding in ("linear", "dpc", "sic") else None  # the name may mean something else
        notes += beside.doubts_of_empty(f"{prefix}coding")
        settings, orders = Settings(sources, beside, settled=True), None
        if order is not None or coding not in (None, "linear"):
            orders = settings.levels("order" if order else f"{prefix}order", order, stack.users, "user", len(stack))
    if orders is not None and orders.ndim == 2:  # a draw without an answer has no order either
        orders = np.where(np.isnan(orders), stack.order, orders)
    if orders is not None and (from_0 := counted_from_0(orders)) is not orders:
        orders = from_0
        notes.append("order counts the users from 1")
    issue_warnings(notes := notes + settings.notes)
    return StoredPrecoders(precoders, notes, coding, orders)


def counted_from_0(orders: Array) -> Array:
    """A list of all users shows by itself whether it counts from 0 or from 1."""
    is_from_1 = orders.ndim > 0 and (np.sort(orders) == np.arange(orders.shape[-1]) + 1).all()
    return orders - 1 if is_from_1 else orders


def select_precoders(sources: Sources, selectors: Sequence[str]) -> list[Selection]:
    """A selector that is only a file's name, or none at all, leaves them to be found by their name."""
    selections = [sources.select("precoders", selector) for selector in selectors]
    for place, one in enumerate(selections):
        if not one.name and one.items and isinstance(one.items[0], dict):
            found = find_array("precoders", NAMES_OF_PRECODERS, one.document)
            found.transposed, found.conjugated, found.axes = one.transposed, one.conjugated, one.axes
            selections[place] = found
    return selections or [find_array("precoders", NAMES_OF_PRECODERS, sources.main, or_only=False)]


def _sizes(stack: NetworkStack, antennas: Sequence[int] | None) -> Sizes:
    """With a precoder's rows for tx. Where the users have as many antennas as the station, either wording is true."""
    rows = max(antennas or [stack.tx_antennas])
    users_send = set(antennas or ()) - {stack.tx_antennas}
    return Sizes(len(stack), stack.tones, stack.rx_antennas, rows, is_uplink=bool(users_send))


def precoders_of(
    selection: Selection, stack: NetworkStack, axes: str | None, antennas: Sequence[int] | None = None
) -> tuple[list[Array], list[str]]:
    """Each user's (draws, [tones,] tx, streams), and notes. One precoder may serve all tones."""
    stored = replace(Stored.of("precoders", selection, PRECODER), pads_tx=len(set(antennas or ())) > 1)
    reading, notes = _read(stored, _sizes(stack, antennas), stack, axes, "tx,user")
    precoders = _on_every_tone(reading, stack)
    for user, rows in enumerate(antennas or ()):  # users that differ in antennas share an array by rows of zeros
        if not (np.abs(precoders[user][..., rows:, :]) > 0).any():
            precoders[user] = precoders[user][..., :rows, :]
    return precoders, notes


def _user_by_user(
    selections: Sequence[Selection], stack: NetworkStack, axes: str | None, antennas: Sequence[int] | None
) -> tuple[list[Array], list[str]]:
    sizes = _sizes(stack, antennas)
    if len(selections) != sizes.users:
        raise InputError(
            f"--precoders is given {len(selections)} times, but h has {counted(sizes.users, 'user')}: "
            "give it once for all users, or once for each"
        )
    precoders, notes = [], []
    for user, selection in enumerate(selections):
        stored = Stored.of("precoders", selection, PRECODER)
        rows = antennas[user] if antennas else stack.tx_antennas
        is_vector = not stored.cell_axes and max(stored.lengths, default=1) == stored.arrays[0].size == rows
        one_user = sizes._replace(rx_antennas=(stack.rx_antennas[user],), tx_antennas=rows)
        reading, own_notes = _read(stored, one_user, stack, axes or ("tx" if is_vector else None), "tx,stream")
        precoders += _on_every_tone(reading, stack)
        notes += own_notes
    return precoders, notes


def _read(
    stored: Stored, sizes: Sizes, stack: NetworkStack, axes: str | None, of_a_matrix: str
) -> tuple[Reading, list[str]]:
    stored, axes = replace(stored, is_uplink=sizes.is_uplink), stored.axes_or(axes)
    links = sizes._replace(tx_antennas=stack.tx_antennas)
    if axes is None and not stored.is_plain_matrix:
        raise _unsettled(f"the axes of {stored} are not guessed", stored, sizes, links)
    names = parse_names(of_a_matrix if axes is None else axes, PRECODER)
    try:
        reading = read_streams(stored, names, sizes, stack.transmitters)
    except Misfit as cause:
        raise _unsettled(f"{stored} does not fit as {stored.spelled(*names)}: {cause}", stored, sizes, links) from None
    note = f"precoders is {stored} as {stored.spelled(*reading.names)}: {reading}"
    return reading, [note, *reading.doubts, *doubts_of_parts("precoders", stored.selection)]


def _unsettled(cause: str, stored: Stored, sizes: Sizes, links: Sizes) -> UnsettledAxes:
    first = ", with the cell's index first" if stored.cell_axes else ""
    return UnsettledAxes(
        f"precoders: {cause}. Name each axis draw, user, tone, {stored.spelled('tx')} or stream{first}.",
        [choice._replace(sizes=links) for choice in precoder_choices(stored, sizes)],
        f" No --precoder-axes can make it suit h, which is {links}",
    )


def _on_every_tone(reading: Reading, stack: NetworkStack) -> list[Array]:
    precoders = []
    for user in reading.users:
        on_tones = np.broadcast_to(user.astype(np.complex128), (len(stack), stack.tones, *user.shape[2:]))
        precoders.append(on_tones if stack.has_tones else on_tones[:, 0])
    return precoders
