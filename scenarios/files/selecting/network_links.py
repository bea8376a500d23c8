"""The users' channels in a file, and the doubts about how they were read."""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.files.notes import option_and_keyword, quoted, warning
from mccbench.scenarios.files.selecting.advice import UnsettledAxes
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.layouts import likelier_end_of
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.readings import (
    COMPLEX,
    LINK,
    Misfit,
    Names,
    Reading,
    as_an_uplink_runs,
    base_of,
    parse_names,
    unusual_array,
)
from mccbench.scenarios.files.tree import Array
from mccbench.scenarios.network_fields import MANY_RX
from mccbench.scenarios.wording import counted

_MANY_AXES = 5  # as only simulators write, whose channels are complex
_USUAL_USERS = 30  # more than this, and than the antennas, suggests a transposed matrix


def read_users(stored: Stored, axes: str | None, transmitters: Sequence[int]) -> tuple[Reading, list[str]]:
    """The users' channels, and notes. Without `axes`, only a plain matrix is read: a row for each user."""
    axes = stored.axes_or(axes)
    first = ", with the cell's index first" if stored.cell_axes else ""
    antennas = "bs (the station's antennas) or ue (a user's antennas)" if stored.is_uplink else "rx or tx"
    how = f"Name each axis draw, user, tone, {antennas}{first}."
    if len({array.shape for array in stored.arrays}) > 1:
        one = quoted(f"{stored.selection.name or 'H'}{{1}}")
        how = f"If its cells are separate networks, pick one, as in --h {one}. {how}"
    if axes is None and not stored.is_plain_matrix:
        raise UnsettledAxes(f"h: the axes of {stored} are not guessed. {how}")
    names = parse_names("user,tx" if axes is None else axes, LINK)
    try:
        reading = stored.read(names, transmitters)
    except Misfit as cause:
        raise UnsettledAxes(f"h: {stored} does not fit as {stored.spelled(*names)}: {cause}. {how}") from None
    doubts = _doubts_of_default(stored, reading) if axes is None else _doubts_of_names(stored, reading, names)
    doubts += doubts_of_parts("h", stored.selection)
    return reading, [f"h is {stored} as {stored.spelled(*reading.names)}: {reading}", *reading.doubts, *doubts]


def _naming(stored: Stored, names: Names) -> str:
    """What to type for these names. A selector's own axes hold against the option."""
    axes = stored.spelled(*names)
    return option_and_keyword("axes", axes) if stored.selection.axes is None else f"@{axes} at the selector's end"


def doubts_of_direction(stored: Stored, axes: str | None, reading: Reading) -> list[str]:
    """On an uplink, rx and tx keep the meanings that they have on a downlink, where most people would swap them."""
    if not stored.is_uplink or (axes := stored.axes_or(axes)) is None:
        return []
    kept, swapped = parse_names(axes, LINK), as_an_uplink_runs(axes)
    if kept == swapped:
        return []
    text = f"on an uplink too, rx names a user's antennas and tx the station's, so {stored} is read as {reading.sizes}"
    if other := stored.hollow().fits(swapped):
        text += f". If the station is rx and the users are tx, give {_naming(stored, swapped)} for {other.sizes}"
    return [warning(f"{text}; {_naming(stored, kept)} keeps this reading")]


def doubts_of_real_pairs(stored: Stored, names: Names, reading: Reading) -> list[str]:
    """For a real array with an axis of length 2 in a role in which real and imaginary parts are likelier."""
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
        is_odd = has_many_rx or len(lengths) >= _MANY_AXES or roles.count(roles[axis]) > 1
        joining = (*names[:axis], COMPLEX, *names[axis + 1 :])
        if (roles[axis] in ("draw", "tone") or (axis in ends and is_odd)) and stored.hollow().fits(joining):
            which = f"its axis of length 2 that is named {stored.spelled(names[axis])}"
            return [warning(f"{text}. If {which} holds real and imaginary parts, give {_naming(stored, joining)}")]
    return []


def _doubts_of_default(stored: Stored, reading: Reading) -> list[str]:
    users, antennas = reading.sizes.users, reading.sizes.tx_antennas
    if users <= max(antennas, _USUAL_USERS) and not unusual_array(antennas):
        return []
    other = ("tx", "draw") if users < antennas else ("draw", "tx") if unusual_array(users) else ("tx", "user")
    noun = "station antenna" if stored.is_uplink else "transmit antenna"
    return [
        warning(
            f"{stored} is read as {counted(users, 'user')} and {counted(antennas, noun)}. "
            f"With {_naming(stored, other)} it is {stored.read(other)}; "
            f"--axes {stored.spelled('user', 'tx')} keeps this reading"
        )
    ]


def _doubts_of_names(stored: Stored, reading: Reading, names: Names) -> list[str]:
    sizes, doubts = reading.sizes, []
    if names[0] == "user" and stored.merges_cells(names):
        stations = " or ".join(stored.spelled(*cells, *names[1:]) for cells in _users_and_stations(stored))
        doubts.append(
            f"all the cells of {stored} are read as {counted(sizes.users, 'user')}. If one index counts stations, "
            f"give --axes {stations}; name it draw if it counts draws, or user if it counts users too"
        )
    if stored.matlab and (likelier := likelier_end_of(names, stored)):
        doubts.append(
            f"{stored} has fewer axes than {stored.spelled(*names)}, so the last names get length 1, and it is read as "
            f"{sizes}. If it lacks the first instead, give --axes {stored.spelled(*likelier)}; if not, name only its "
            "own axes"
        )
    if stored.selection.transposed and stored.array_axes > 2 and "rx" not in names and sizes.is_crowded:
        doubts.append(
            f"{stored} is read as {sizes}, since the axes name it after its transpose. "
            "To name it as it is stored, write conj(H) for H', and H for H.'"
        )
    return list(map(warning, doubts))


def _users_and_stations(stored: Stored) -> list[Names]:
    """There are usually more users than stations."""
    first, second = stored.selection.places.shape[:2]
    return [("user", "tx"), ("tx", "user")] if first >= second else [("tx", "user"), ("user", "tx")]


def as_link(array: Array, has_tones: bool) -> Array:
    """As a `NetworkStack` takes it."""
    return np.ascontiguousarray(array if has_tones else array[:, 0], np.complex128)


def trimmed(links: list[Array], rx_antennas: Sequence[int]) -> list[Array]:
    """Without the rows of zeros that let receivers with different antennas share one array."""
    if len(rx_antennas) != len(links):
        return links
    pairs = list(zip(links, rx_antennas, strict=True))
    if any(rows < 1 or (np.abs(link[:, :, rows:]) > 0).any() for link, rows in pairs):
        return links
    return [link[:, :, :rows] for link, rows in pairs]
