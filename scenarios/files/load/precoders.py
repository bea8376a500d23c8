"""From a file to each user's precoders for a stack of networks."""

import itertools
import os
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.common import text_of
from mccbench.scenarios.files.selecting.doubts import warn_of_doubts
from mccbench.scenarios.files.selecting.named_axes import PRECODER, Misfit, Reading, Stored, counted, parse_names
from mccbench.scenarios.files.selecting.names import find_array
from mccbench.scenarios.files.selecting.network_settings import Neighbours, Settings
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.selecting.sources import PathLike, Sources
from mccbench.scenarios.files.tree import Array
from mccbench.scenarios.network import NetworkStack

_NAMES = ("precoders", "precoder", "w")


class StoredPrecoders(NamedTuple):
    """precoders[k] is (draws, [tones,] tx, streams). `coding` and `order` are the file's, if it has them."""

    precoders: list[Array]
    notes: list[str]
    coding: str | None
    order: Array | None


def load_precoders(
    selector: PathLike | None,
    stack: NetworkStack,
    axes: str | None = None,
    path: PathLike | None = None,
    folder: PathLike | None = None,
    order: str | None = None,
) -> StoredPrecoders:
    """Read precoders for `stack` from "file.mat:W", from a file that holds just them, or from a part of `path`.

    `axes` are as for `load_networks`, with stream for rx, and default to the variable `precoder_axes`.
    Only a plain matrix needs none: it has a column for each user. `order` is a text such as "2,0,1", or a selector.
    """
    selectors = [] if selector is None else [text_of("precoders", selector)]
    main = None if path is None else text_of("path", path)
    with Sources(main, None if folder is None else os.fspath(folder), selectors) as sources:
        selection = sources.select("precoders", selectors[0]) if selectors else None
        if selection is None:
            selection = find_array("precoders", _NAMES, sources.main, or_only=False)
        elif not selection.name and selection.items and isinstance(selection.items[0], dict):
            selection = find_array("precoders", _NAMES, selection.document)
        beside = Neighbours(selection, selection.document)
        prefix = selection.name.removesuffix("precoders") if selection.name.endswith("precoders") else ""
        precoders, notes = precoders_of(selection, stack, axes or beside.text(f"{prefix}precoder_axes"))
        coding = beside.text(f"{prefix}coding")
        coding = coding if coding in ("linear", "dpc") else None  # the name may mean something else
        settings, orders = Settings(sources, beside, settled=True), None
        if order is not None or coding == "dpc":
            orders = settings.levels("order" if order else f"{prefix}order", order, stack.users, "user", len(stack))
    if orders is not None and orders.ndim == 2:  # a draw without an answer has no order either
        orders = np.where(np.isnan(orders), stack.order, orders)
    if (
        orders is not None
        and orders.shape[-1:] == (stack.users,)
        and (np.sort(orders) == np.arange(stack.users) + 1).all()
    ):
        orders = orders - 1
        notes.append("order counts the users from 1")
    warn_of_doubts(notes := notes + settings.notes)
    return StoredPrecoders(precoders, notes, coding, orders)


def precoders_of(selection: Selection, stack: NetworkStack, axes: str | None) -> tuple[list[Array], list[str]]:
    """Each user's (draws, [tones,] tx, streams), and notes. One precoder may serve all tones."""
    stored = Stored.of("precoders", selection, PRECODER)
    axes = axes if selection.axes is None else selection.axes
    if axes is None and not stored.is_plain_matrix:
        raise InputError(f"precoders: the axes of {stored} are not guessed. {_advice(stored, stack)}")
    names = parse_names("tx,user" if axes is None else axes, PRECODER)
    try:
        reading = _for_stack(stored.read(names, stack.transmitters), stack)
    except Misfit as cause:
        raise InputError(
            f"precoders: {stored} does not fit as {','.join(names)}: {cause}. {_advice(stored, stack)}"
        ) from None
    precoders = []
    for user in reading.users:
        on_tones = np.broadcast_to(user.astype(np.complex128), (len(stack), stack.tones, *user.shape[2:]))
        precoders.append(on_tones if stack.has_tones else on_tones[:, 0])
    return precoders, [f"precoders is {stored} as {','.join(reading.names)}: {reading}", *reading.doubts]


def _for_stack(reading: Reading, stack: NetworkStack) -> Reading:
    draws, tones, antennas, _ = reading.users[0].shape
    for noun, own, wanted in (
        ("user", len(reading.users), stack.users),
        ("transmit antenna", antennas, stack.tx_antennas),
        ("draw", draws, len(stack)),
        ("tone", stack.tones if tones == 1 else tones, stack.tones),
    ):
        if own != wanted:
            raise Misfit(f"that is {counted(own, noun)}, but h has {wanted:,}")
    return reading


def _advice(stored: Stored, stack: NetworkStack) -> str:
    """The layout nearest to the format's usual one that has the networks' sizes."""
    every = ("tx", "stream", "tone", "user", "draw") if stored.matlab else ("draw", "user", "tone", "tx", "stream")
    usual = tuple(name for name in every if name != "tone" or stack.has_tones)
    count = stored.cell_axes + stored.array_axes
    shape = (*stored.selection.places.shape, *max((array.shape for array in stored.arrays), key=len))
    sizes = {"draw": len(stack), "user": stack.users, "tone": stack.tones, "tx": stack.tx_antennas}
    choices = [
        names
        for names in itertools.permutations(usual, count)
        if all(sizes.get(name, length) == length for name, length in zip(names, shape, strict=True))
        and all(name in names or size == 1 or name == "tone" for name, size in sizes.items())
    ]

    def oddness(names: tuple[str, ...]) -> tuple[bool, int]:
        pairs = itertools.combinations(names[stored.cell_axes :], 2)
        cell_is_antenna = bool({"tx", "stream"} & set(names[: stored.cell_axes]))
        return cell_is_antenna, sum(usual.index(first) > usual.index(second) for first, second in pairs)

    lead = "Name each axis draw, user, tone, tx or stream" + ", with the cell's index first" * bool(stored.cell_axes)
    if choices:
        return f"{lead}. Try --precoder-axes {','.join(min(choices, key=oddness))}"
    needed = ", ".join(f"{name} {sizes.get(name, 'any')}" for name in usual)
    return f"{lead}, as in --precoder-axes {','.join(usual)}. The lengths must be: {needed}"
