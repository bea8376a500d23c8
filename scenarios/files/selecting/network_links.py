"""The users' channels in a file, and the doubts about how they were read."""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.decibels import from_decibels
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.doubts import doubt, either_way, unusual_array
from mccbench.scenarios.files.selecting.advice import UnsettledAxes
from mccbench.scenarios.files.selecting.complex_parts import doubts_of_parts
from mccbench.scenarios.files.selecting.layouts import likelier_end_of
from mccbench.scenarios.files.selecting.named_axes import Stored
from mccbench.scenarios.files.selecting.names import is_named_like_gains
from mccbench.scenarios.files.selecting.readings import LINK, Misfit, Names, Reading, parse_names
from mccbench.scenarios.files.tree import Array, is_real
from mccbench.scenarios.network_fields import MANY_RX
from mccbench.scenarios.wording import counted

_USUAL_USERS = 30  # more than this, and than the antennas, suggests a transposed matrix


def read_users(stored: Stored, axes: str | None, transmitters: Sequence[int]) -> tuple[Reading, list[str]]:
    """The users' channels, and notes. Without `axes`, only a plain matrix is read: a row for each user."""
    axes = axes if stored.selection.axes is None else stored.selection.axes
    first = ", with the cell's index first" if stored.cell_axes else ""
    how = f"Name each axis draw, user, tone, rx or tx{first}."
    if len({array.shape for array in stored.arrays}) > 1:
        how = f"If its cells are separate networks, pick one, as in --h '{stored.selection.name or 'H'}{{1}}'. {how}"
    if axes is None and not stored.is_plain_matrix:
        raise UnsettledAxes(f"h: the axes of {stored} are not guessed. {how}")
    names = parse_names("user,tx" if axes is None else axes, LINK)
    try:
        reading = stored.read(names, transmitters)
    except Misfit as cause:
        raise UnsettledAxes(f"h: {stored} does not fit as {','.join(names)}: {cause}. {how}") from None
    doubts = _doubts_of_default(stored, reading) if axes is None else _doubts_of_names(stored, reading, names)
    doubts += doubts_of_parts("h", stored.selection)
    if is_named_like_gains(stored.selection.name) and all(
        is_real(one) and one.real.min() >= 0 for one in stored.arrays
    ):
        doubts.append(doubt(f"{stored} is read as amplitudes. If it holds power gains, |h|², give it as --gains"))
    return reading, [f"h is {stored} as {','.join(reading.names)}: {reading}", *reading.doubts, *doubts]


def read_gains(stored: Stored, axes: str | None) -> tuple[Array, list[str]]:
    """Linear (draws, receivers, transmitters), and notes. The matrices are square, which shows where the draws are."""
    axes = axes if stored.selection.axes is None else stored.selection.axes
    names = _usual_gain_names(stored) if axes is None else parse_names(axes, LINK)
    names = tuple("user" if name == "rx" else name for name in names)
    try:
        reading = stored.read(names)
        sizes = reading.sizes
        if sizes.users != sizes.tx_antennas or sizes.tones > 1:
            raise Misfit(f"that is {sizes}, but each receiver needs one transmitter, on one tone")
    except Misfit as cause:
        raise InputError(
            f"gains: {stored} does not fit as {','.join(names)}: {cause}. Name each axis draw, rx or tx with --axes"
        ) from None
    gains = np.concatenate([user[:, 0] for user in reading.users], axis=1)
    note = f"gains is {stored} as {','.join(names).replace('user', 'rx')}"
    if stored.selection.name.lower().endswith("db") and is_real(gains):
        gains, note = from_decibels(gains.real, "db"), f"{note}, converted from decibels"
    return gains, [f"{note}: {counted(sizes.draws, 'draw')} of {counted(sizes.users, 'pair')}"]


def _usual_gain_names(stored: Stored) -> Names:
    lengths = stored.lengths
    if len(lengths) < 3:
        return ("user", "tx")
    draws_last = lengths[0] == lengths[1] and (stored.matlab or lengths[1] != lengths[2])
    return ("user", "tx", "draw") if draws_last and not stored.cell_axes else ("draw", "user", "tx")


def _doubts_of_default(stored: Stored, reading: Reading) -> list[str]:
    users, antennas = reading.sizes.users, reading.sizes.tx_antennas
    if users <= max(antennas, _USUAL_USERS) and not unusual_array(antennas):
        return []
    other = "tx,draw" if users < antennas else "draw,tx" if unusual_array(users) else "tx,user"
    return [
        doubt(
            f"{stored} is read as {counted(users, 'user')} and {counted(antennas, 'transmit antenna')}. "
            f"With {either_way('axes', other)} it is {stored.read(parse_names(other, LINK))}; "
            "--axes user,tx keeps this reading"
        )
    ]


def _doubts_of_names(stored: Stored, reading: Reading, names: Names) -> list[str]:
    sizes, doubts = reading.sizes, []
    if names[0] == "user" and stored.merges_cells(names):
        inner = ",".join(names[1:])
        stations = " or ".join(f"{cells},{inner}" for cells in _users_and_stations(stored))
        doubts.append(
            f"all the cells of {stored} are read as {counted(sizes.users, 'user')}. If one index counts stations, "
            f"give --axes {stations}; name it draw if it counts draws, or user if it counts users too"
        )
    if stored.matlab and (likelier := likelier_end_of(names, stored)):
        doubts.append(
            f"{stored} has fewer axes than {','.join(names)}, so the last names get length 1, and it is read as "
            f"{sizes}. If it lacks the first instead, give --axes {','.join(likelier)}; if not, name only its own axes"
        )
    if stored.selection.transposed and stored.array_axes > 2 and "rx" not in names and sizes.is_crowded:
        doubts.append(
            f"{stored} is read as {sizes}, since the axes name it after its transpose. "
            "To name it as it is stored, write conj(H) for H', and H for H.'"
        )
    ends_in_two_antennas = names[-1] == "tx" and stored.lengths[-1] == sizes.tx_antennas == 2
    if ends_in_two_antennas and min(sizes.rx_antennas) >= MANY_RX and stored.may_hold_parts:
        doubts.append(
            f"{stored} is real, and is read as {sizes}. If its last axis holds real and imaginary parts, name that "
            "axis complex and the one before it tx"
        )
    return list(map(doubt, doubts))


def _users_and_stations(stored: Stored) -> list[str]:
    """There are usually more users than stations."""
    first, second = stored.selection.places.shape[:2]
    return ["user,tx", "tx,user"] if first >= second else ["tx,user", "user,tx"]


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
