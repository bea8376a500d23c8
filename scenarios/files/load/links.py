"""Reading a network's links: the users' channels, the gains of pairs, and protected receivers' channels.

The readers come first, and then the warnings of readings that fit but may not be what was meant.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.advice import hint_of_gains, is_not_negative, likelier_end_of, may_be_gains
from mccbench.scenarios.files.axes import (
    COMPLEX,
    LINK,
    AxesError,
    Names,
    Reading,
    ShapeError,
    StoredArrays,
    as_an_uplink_runs,
    base_of,
    is_unusual_array,
    names_of_pairs,
    parse_names,
    read_beside_links,
    read_square,
    spelled_for_pairs,
)
from mccbench.scenarios.files.load.keywords import KeywordFinder, SiblingVariables
from mccbench.scenarios.files.notes import option_and_keyword, warning
from mccbench.scenarios.files.selector import select
from mccbench.scenarios.files.sources import is_named_like_gains, warnings_of_parts
from mccbench.scenarios.files.text import parse_array
from mccbench.scenarios.files.tree import Array, is_numeric, is_real
from mccbench.scenarios.network_fields import MANY_RX, of_gains
from mccbench.scenarios.wording import brief, counted

PAIRS = ("gains", "amplitudes")  # the keywords that select them

_OF_PROTECTED = ("protect: the limit", "protect: the error")
_MANY_AXES = 5  # as only simulators write, whose channels are complex
_USUAL_USERS = 30  # more than this, and than the antennas, suggests a transposed matrix


def read_users(stored: StoredArrays, axes: str | None, transmitters: Sequence[int]) -> tuple[Reading, list[str]]:
    """Read the users' channels, with notes. Without `axes`, only a plain matrix is read: a row for each user."""
    names = stored.stated_names(axes, of_a_matrix="user,tx")
    try:
        reading = stored.read(names, transmitters)
    except ShapeError as cause:
        raise stored.refusal(names, cause) from None
    is_default = stored.axes_or(axes) is None
    warnings = _warnings_of_default(stored, reading) if is_default else _warnings_of_names(stored, reading, names)
    warnings += warnings_of_parts("h", stored.selection)
    return reading, [f"h is {stored} as {stored.spelled(*reading.names)}: {reading}", *reading.warnings, *warnings]


def read_pairs(stored: StoredArrays, axes: str | None) -> tuple[Array, list[str]]:
    """Read pairs' gains or amplitudes as amplitudes of shape (draws, receivers, transmitters), with notes."""
    name, names = stored.keyword, names_of_pairs(stored, stored.axes_or(axes))
    try:
        reading = read_square(stored, names)
    except ShapeError as cause:
        raise AxesError(stored, f"{stored} does not fit as {spelled_for_pairs(names)}: {cause}") from None
    links = np.concatenate([user[:, 0] for user in reading.users], axis=1)
    note, warnings = f"{name} is {stored} as {spelled_for_pairs(names)}", []
    if stored.selection.name.lower().endswith("db") and is_real(links):  # the same for a gain and its amplitude
        links, note = np.sqrt(from_decibels(links.real, "db")), f"{note}, converted from decibels"
    elif name == "amplitudes":
        warnings = warnings_of_parts(name, stored.selection) + warnings_of_real_pairs(stored, names, reading)
    else:
        try:
            links = of_gains(links, is_stack=True)["h"]
        except InputError as error:
            raise InputError(f"{error}. If they are amplitudes, give them as --amplitudes") from None
    sizes = reading.sizes
    return links, [f"{note}: {counted(sizes.draws, 'draw')} of {counted(sizes.users, 'pair')}", *warnings]


def protected_pairs(
    protect: Any, axes: str | None, h: Reading, transmitters: list[int], finder: KeywordFinder
) -> Iterator[tuple[Any, ...]]:
    """Yield each protected receiver's channel, limit and any error, as the option or else the file states them."""
    draws = len(h.users[0])
    g, limit = (finder.siblings.named(name) for name in ("g", "interference"))
    if protect is None and g and limit and finder.siblings.named("transmitters"):  # as we write networks
        protect = [] if 0 in g[0].shape else [(g[0].selector, limit[0].selector)]
        axes = axes or ",".join(h.names)
    for channel, *levels in _pairs_in_file(finder.siblings) if protect is None else _stated_pairs(protect):
        amounts = {name: finder.stated(name, level) for name, level in zip(_OF_PROTECTED, levels, strict=False)}
        if not isinstance(channel, str | os.PathLike):
            numbers = [finder.laid_out(name, amount, 1, "receiver", draws) for name, amount in amounts.items()]
            yield _stated_matrix(channel), *numbers
            continue
        selection = finder.sources.select("protect", os.fspath(channel))
        links, notes = _read_protected(StoredArrays.of("protect", selection, LINK), axes, h, transmitters)
        finder.notes += notes + warnings_of_parts("protect", selection)
        links = trimmed(links, finder.siblings.counts("g_rx_antennas"))
        count, columns = len(links), []
        for name, amount in amounts.items():
            table = finder.laid_out(name, amount, count, "protected receiver", draws)
            if count > 1 and table.shape[-1:] not in ((), (1,), (count,)):
                raise InputError(f"{name} must be one number, or one for each of the {count} in {selection.label}")
            columns.append(list(table.T) if count > 1 and table.shape[-1:] == (count,) else [table] * count)
        yield from zip([as_link(link, h.has_tones) for link in links], *columns, strict=True)


def _stated_pairs(protect: Any) -> Iterator[tuple[Any, ...]]:
    for entry in protect if isinstance(protect, Iterable) and not isinstance(protect, str) else [protect]:
        if isinstance(entry, str) and "=" in entry:
            pair, *variance = re.split(r",\s*error\s*=", entry, maxsplit=1)
            entry = [part.strip() for part in (*pair.rsplit("=", 1), *variance)] if "=" in pair else entry
        if isinstance(entry, dict) and entry.keys() - {"error"} == {"g", "limit"}:
            entry = [entry[key] for key in ("g", "limit", "error") if key in entry]
        if not isinstance(entry, list | tuple) or len(entry) not in (2, 3):
            raise InputError(
                f"protect needs a channel and a limit, as in --protect G=0.1 or protect=[('G', 0.1)], "
                f"but has {brief(entry)}"
            )
        yield tuple(entry)


def _pairs_in_file(siblings: SiblingVariables) -> list[tuple[str, ...]]:
    """Selectors for the pairs or tables in the variable `protect`."""
    variable = next(iter(siblings.named("protect")), None)
    if variable is None or 0 in getattr(variable.node, "shape", ()):
        return []
    name, entries = variable.selector, select(siblings.document, variable.selector)
    if all(isinstance(entry, dict) for entry in entries.items):
        keys = (["g", "limit", *{"error"}.intersection(entry)] for entry in entries.items if isinstance(entry, dict))
        return [tuple(f"{name}({row + 1}).{key}" for key in own) for row, own in enumerate(keys)]
    if not entries.places.ndim:
        raise InputError(f"{entries.label} must be a list of pairs [g, limit]; or give --protect")
    if siblings.document.matlab:
        columns = (1, 2, 3) if variable.shape[1:] == (3,) else (1, 2)
        return [tuple(f"{name}{{{row + 1},{column}}}" for column in columns) for row in range(variable.shape[0])]
    counts = (3 if getattr(entry, "shape", ())[:1] == (3,) else 2 for entry in entries.items)
    return [tuple(f"{name}[{row}][{place}]" for place in range(count)) for row, count in enumerate(counts)]


def _stated_matrix(g: Any) -> Array:
    try:
        return g if isinstance(g, np.ndarray) and is_numeric(g) else parse_array(g)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"protect: g must be a selector or a matrix, but {error}") from None


def _read_protected(
    stored: StoredArrays, axes: str | None, h: Reading, transmitters: Sequence[int]
) -> tuple[list[Array], list[str]]:
    """Read a channel for each protected receiver, under the only names among the likeliest that suit h."""
    causes = []
    for candidates in _names_to_try(stored, stored.axes_or(axes), h):
        by_shape: dict[object, Reading] = {}
        for names in candidates:
            try:
                reading = read_beside_links(stored, names, h.sizes, transmitters)
                by_shape.setdefault((len(reading.users), reading.users[0].shape), reading)
            except ShapeError as cause:
                causes.append(f"as {','.join(names)}, {cause}")
        if len(by_shape) > 1:
            options = " or ".join(f"--protect-axes {','.join(reading.names)}" for reading in by_shape.values())
            raise InputError(f"protect: the axes of {stored} are not guessed. Give {options}")
        if by_shape:
            (reading,) = by_shape.values()
            note = f"protect has {stored} as {','.join(reading.names)}: {reading.described('protected receiver')}"
            return reading.users, [note, *reading.warnings]
    raise AxesError(stored, f"{stored} does not fit h, which is {h}: {causes[0]}", h.sizes)


def _names_to_try(stored: StoredArrays, axes: str | None, h: Reading) -> list[list[Names]]:
    """Groups of equally likely names, the likeliest first.

    Without `axes`, a protected channel is a matrix or is laid out like h, where `user` counts protected receivers.
    """
    if axes is not None:
        return [[parse_names(axes, LINK)]]
    of_one_receiver = tuple(name for name in h.names if base_of(name) != "user")
    count = stored.cell_axes + stored.array_axes
    exact: list[Names] = [("rx", "tx")] if stored.is_plain_matrix else []
    if count == 1:
        exact.append(("tx",))
    if count == len(of_one_receiver):
        exact.append(of_one_receiver)
    if count == len(h.names) > 2:
        exact.append(h.names)
    return [exact, [of_one_receiver], [h.names]]


def as_link(array: Array, has_tones: bool) -> Array:
    """Turn a reading's (draw, tone, rx, tx) array into what a `NetworkStack` takes."""
    return np.ascontiguousarray(array if has_tones else array[:, 0], np.complex128)


def trimmed(links: list[Array], rx_antennas: Sequence[int]) -> list[Array]:
    """Remove the rows of zeros that let receivers with different antennas share one array."""
    if len(rx_antennas) != len(links):
        return links
    pairs = list(zip(links, rx_antennas, strict=True))
    if any(rows < 1 or (np.abs(link[:, :, rows:]) > 0).any() for link, rows in pairs):
        return links
    return [link[:, :, :rows] for link, rows in pairs]


def _how_to_name(stored: StoredArrays, names: Names) -> str:
    """What to type for these names. A selector's own axes hold against the option."""
    axes = stored.spelled(*names)
    return option_and_keyword("axes", axes) if stored.selection.axes is None else f"@{axes} at the selector's end"


def warnings_of_direction(stored: StoredArrays, axes: str | None, reading: Reading) -> list[str]:
    """Warn that rx and tx keep a downlink's meanings on an uplink, where most people would swap them."""
    if not stored.is_uplink or (axes := stored.axes_or(axes)) is None:
        return []
    kept, swapped = parse_names(axes, LINK), as_an_uplink_runs(axes)
    if kept == swapped:
        return []
    text = f"on an uplink too, rx names a user's antennas and tx the station's, so {stored} is read as {reading.sizes}"
    if other := stored.shape_only().fits(swapped):
        text += f". If the station is rx and the users are tx, give {_how_to_name(stored, swapped)} for {other.sizes}"
    return [warning(f"{text}; {_how_to_name(stored, kept)} keeps this reading")]


def warnings_of_real_pairs(stored: StoredArrays, names: Names, reading: Reading) -> list[str]:
    """Warn of a real array with an axis of length 2 in a role in which real and imaginary parts are likelier."""
    lengths, sizes = stored.lengths, reading.sizes
    if COMPLEX in names or not 3 <= len(lengths) <= len(names) or 2 not in lengths or not stored.may_hold_parts:
        return []
    text, has_many_rx = f"{stored} is real, and is read as {sizes}", min(sizes.rx_antennas) >= MANY_RX
    if has_many_rx and names[-1] == "tx" and lengths[-1] == sizes.tx_antennas == 2:
        advice = f"name that axis complex and the one before it {stored.spelled('tx')}"
        return [warning(f"{text}. If its last axis holds real and imaginary parts, {advice}")]
    roles, ends = list(map(base_of, names)), (0, len(lengths) - 1, stored.cell_axes)
    for axis in (*ends, *range(len(lengths))):
        if lengths[axis] != 2:
            continue
        is_unusual = has_many_rx or len(lengths) >= _MANY_AXES or roles.count(roles[axis]) > 1
        joining = (*names[:axis], COMPLEX, *names[axis + 1 :])
        if (roles[axis] in ("draw", "tone") or (axis in ends and is_unusual)) and stored.shape_only().fits(joining):
            which = f"its axis of length 2 that is named {stored.spelled(names[axis])}"
            return [warning(f"{text}. If {which} holds real and imaginary parts, give {_how_to_name(stored, joining)}")]
    return []


def _warnings_of_default(stored: StoredArrays, reading: Reading) -> list[str]:
    """Warn of a plain matrix whose rows are too many for users, or whose columns are too many for antennas."""
    users, antennas = reading.sizes.users, reading.sizes.tx_antennas
    if users <= max(antennas, _USUAL_USERS) and not is_unusual_array(antennas):
        return []
    other = ("tx", "draw") if users < antennas else ("draw", "tx") if is_unusual_array(users) else ("tx", "user")
    noun = "station antenna" if stored.is_uplink else "transmit antenna"
    return [
        warning(
            f"{stored} is read as {counted(users, 'user')} and {counted(antennas, noun)}. "
            f"With {_how_to_name(stored, other)} it is {stored.read(other)}; "
            f"--axes {stored.spelled('user', 'tx')} keeps this reading"
        )
    ]


def _warnings_of_names(stored: StoredArrays, reading: Reading, names: Names) -> list[str]:
    """Warn of names that fit, but probably not in the way that was meant."""
    sizes, warnings = reading.sizes, []
    if names[0] == "user" and stored.merges_cells(names):
        stations = " or ".join(stored.spelled(*cells, *names[1:]) for cells in _users_and_stations(stored))
        warnings.append(
            f"all the cells of {stored} are read as {counted(sizes.users, 'user')}. If one index counts stations, "
            f"give --axes {stations}; name it draw if it counts draws, or user if it counts users too"
        )
    if stored.matlab and (likelier := likelier_end_of(names, stored)):
        warnings.append(
            f"{stored} has fewer axes than {stored.spelled(*names)}, so the last names get length 1, and it is read as "
            f"{sizes}. If it lacks the first instead, give --axes {stored.spelled(*likelier)}; if not, name only its "
            "own axes"
        )
    if stored.selection.transposed and stored.array_axes > 2 and "rx" not in names and sizes.is_crowded:
        warnings.append(
            f"{stored} is read as {sizes}, since the axes name it after its transpose. "
            "To name it as it is stored, write conj(H) for H', and H for H.'"
        )
    return list(map(warning, warnings))


def _users_and_stations(stored: StoredArrays) -> list[Names]:
    """Both namings of a table of cells, the likelier first: there are usually more users than stations."""
    first, second = stored.selection.places.shape[:2]
    return [("user", "tx"), ("tx", "user")] if first >= second else [("tx", "user"), ("user", "tx")]


def warnings_of_gains(stored: StoredArrays, axes: str | None, reading: Reading, selector: str) -> list[str]:
    """Warn of links that are read as amplitudes, and have the name or the looks of power gains.

    `selector` is empty where they are only some of the users'.
    """
    sizes = reading.sizes
    is_square = sizes.tx_antennas > 1 and sizes.tx_antennas in (sizes.users, *sizes.rx_antennas)
    is_named = is_named_like_gains(stored.selection.name) and is_not_negative(stored)
    if not (is_named or (selector and is_square and may_be_gains(stored))):
        return []
    hint = hint_of_gains(stored, axes, selector) if selector and sizes.tones == 1 else ""
    if not (hint or is_named or sizes.tones > 1):  # not every matrix is square
        return []
    hint = hint or "If it holds power gains, |h|², save their square roots: --gains takes only pairs on one tone"
    return [warning(f"{stored} is real and not negative, and is read as amplitudes. {hint}")]
