"""Protected receivers in a file: their channels and their limits."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.entries import parse_array
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.layouts import link_layouts
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.network_links import as_link, trimmed
from mccbench.scenarios.files.selecting.network_settings import Neighbours, Settings
from mccbench.scenarios.files.selecting.readings import LINK, Misfit, Names, Reading, parse_names
from mccbench.scenarios.files.selecting.selector import Selection, select
from mccbench.scenarios.files.tree import Array, is_numeric
from mccbench.scenarios.wording import brief


def protected_pairs(
    given: Any, axes: str | None, h: Reading, transmitters: list[int], settings: Settings
) -> Iterator[tuple[Array, Any]]:
    """`Network`'s `protect`, from what was given or else from the file."""
    draws = len(h.users[0])
    g, limit = (settings.beside.named(name) for name in ("g", "interference"))
    if given is None and g and limit and settings.beside.named("transmitters"):  # as we write networks
        given = [] if 0 in g[0].shape else [(g[0].selector, limit[0].selector)]
        axes = axes or ",".join(h.names)
    for channel, level in _pairs_in_file(settings.beside) if given is None else _pairs(given):
        name = "protect: the limit"
        amount = settings.stated(name, level)
        if not isinstance(channel, str | os.PathLike):
            yield _matrix(channel), settings.laid_out(name, amount, 1, "receiver", draws)
            continue
        selection = settings.sources.select("protect", os.fspath(channel))
        links, notes = _channels(selection, axes, h, transmitters)
        settings.notes += notes + doubts_of_parts("protect", selection)
        links = trimmed(links, settings.beside.counts("g_rx_antennas"))
        limits = settings.laid_out(name, amount, len(links), "protected receiver", draws)
        if len(links) > 1 and limits.shape[-1:] not in ((), (1,), (len(links),)):
            raise InputError(f"{name} must be one number, or one for each of the {len(links)} in {selection.label}")
        for index, link in enumerate(links):
            own = limits[..., index] if len(links) > 1 and limits.shape[-1:] == (len(links),) else limits
            yield as_link(link, h.has_tones), own


def _pairs(given: Any) -> Iterator[tuple[Any, Any]]:
    for entry in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(entry, str) and "=" in entry:
            entry = [half.strip() for half in entry.rsplit("=", 1)]
        if isinstance(entry, dict) and entry.keys() == {"g", "limit"}:
            entry = (entry["g"], entry["limit"])
        if not isinstance(entry, list | tuple) or len(entry) != 2:
            raise InputError(
                f"protect needs a channel and a limit, as in --protect G=0.1 or protect=[('G', 0.1)], "
                f"but has {brief(entry)}"
            )
        yield entry[0], entry[1]


def _pairs_in_file(beside: Neighbours) -> list[tuple[str, str]]:
    """Selectors for the pairs or tables in the variable `protect`."""
    variable = next(iter(beside.named("protect")), None)
    if variable is None or 0 in getattr(variable.node, "shape", ()):
        return []
    name, entries = variable.selector, select(beside.document, variable.selector)
    if all(isinstance(entry, dict) for entry in entries.items):
        return [(f"{name}({row + 1}).g", f"{name}({row + 1}).limit") for row in range(len(entries.items))]
    if not entries.places.ndim:
        raise InputError(f"{entries.label} must be a list of pairs [g, limit]; or give --protect")
    if beside.document.matlab:
        return [(f"{name}{{{row + 1},1}}", f"{name}{{{row + 1},2}}") for row in range(variable.shape[0])]
    return [(f"{name}[{row}][0]", f"{name}[{row}][1]") for row in range(len(entries.items))]


def _matrix(g: Any) -> Array:
    try:
        return g if isinstance(g, np.ndarray) and is_numeric(g) else parse_array(g)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"protect: g must be a selector or a matrix, but {error}") from None


def _channels(
    selection: Selection, axes: str | None, h: Reading, transmitters: Sequence[int]
) -> tuple[list[Array], list[str]]:
    """A channel for each protected receiver, with the draws and tones of h or with 1 of them, and notes.

    Without `axes`, it is a matrix or is laid out like h, where `user` counts protected receivers.
    """
    stored = Stored.of("protect", selection, LINK)
    axes = axes if selection.axes is None else selection.axes
    one = tuple(name for name in h.names if not name.startswith("user"))
    count = stored.cell_axes + stored.array_axes
    if axes is not None:
        tiers = [[parse_names(axes, LINK)]]
    else:
        exact: list[Names] = [("rx", "tx")] if stored.is_plain_matrix else []
        if count == 1:
            exact.append(("tx",))
        exact += [names for names in (one, h.names) if len(names) == count and (count > 2 or names == one)]
        tiers = [exact, [one], [h.names]]
    causes = []
    for tier in tiers:
        readings: dict[object, Reading] = {}
        for names in tier:
            try:
                reading = _like_h(stored.read(names, transmitters), h)
                readings.setdefault((len(reading.users), reading.users[0].shape), reading)
            except Misfit as cause:
                causes.append(f"as {','.join(names)}, {cause}")
        if len(readings) > 1:
            choices = " or ".join(f"--protect-axes {','.join(one.names)}" for one in readings.values())
            raise InputError(f"protect: the axes of {stored} are not guessed. Give {choices}")
        for reading in readings.values():
            described = str(reading).replace("user", "protected receiver")
            return reading.users, [f"protect has {stored} as {','.join(reading.names)}: {described}", *reading.doubts]
    raise InputError(f"protect: {stored} does not fit h, which is {h}: {causes[0]}. {_advice(stored, h)}")


def _advice(stored: Stored, h: Reading) -> str:
    hollow = stored.hollow()
    for layout in link_layouts(stored):
        with contextlib.suppress(Misfit):
            described = str(_like_h(hollow.read(layout.names), h)).replace("user", "protected receiver")
            return f"Try --protect-axes {','.join(layout.names)} for {described}"
    return f"It needs an axis of the {h.sizes.tx_antennas} transmit antennas, which --protect-axes names tx"


def _like_h(reading: Reading, h: Reading) -> Reading:
    own, wanted = reading.users[0].shape, h.users[0].shape
    if own[-1] != wanted[-1] or own[0] not in (1, wanted[0]) or own[1] not in (1, wanted[1]):
        raise Misfit(f"it is {reading}".replace("user", "protected receiver"))
    return reading
