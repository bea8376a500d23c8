"""The users' channels in a file, and which axes to suggest for them."""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.selecting.doubts import doubt, either_way, unusual_array
from mccbench.scenarios.files.selecting.named_axes import LINK, Misfit, Names, Reading, Stored, counted, parse_names
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.tree import Array

_SIONNA = "draw,user,rx,tx,tx,draw,tone"
_USUAL_USERS = 30  # more than this, and than the antennas, suggests a transposed matrix
_MANY_USERS = 64  # more cells than this are more likely draws


def read_users(selection: Selection, axes: str | None, transmitters: Sequence[int]) -> tuple[Reading, list[str]]:
    """The users' channels, and notes. Without `axes`, only a plain matrix is read: a row for each user."""
    stored = Stored.of("h", selection, LINK)
    axes = axes if selection.axes is None else selection.axes
    if axes is None and not stored.is_plain_matrix:
        raise InputError(f"h: the axes of {stored} are not guessed. {_advice(stored)}")
    try:
        reading = stored.read(parse_names("user,tx" if axes is None else axes, LINK), transmitters)
    except Misfit as cause:
        raise InputError(f"h: {stored} does not fit as {axes or 'user,tx'}: {cause}. {_advice(stored)}") from None
    notes = [f"h is {stored} as {','.join(reading.names)}: {reading}", *reading.doubts]
    users, antennas = len(reading.users), reading.users[0].shape[-1]
    if axes is None and (users > max(antennas, _USUAL_USERS) or unusual_array(antennas)):
        other = "tx,draw" if users < antennas else "draw,tx" if unusual_array(users) else "tx,user"
        notes.append(
            doubt(
                f"{stored} is read as {counted(users, 'user')} and {counted(antennas, 'transmit antenna')}. "
                f"With {either_way('axes', other)} it is {stored.read(parse_names(other, LINK))}; "
                "--axes user,tx keeps this reading"
            )
        )
    return reading, notes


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


def _advice(stored: Stored) -> str:
    usual = parse_names(usual_names(stored), LINK)
    swapped: Names = tuple({"rx": "tx", "tx": "rx"}.get(name, name) for name in usual)
    reading = stored.fits(usual) or stored.fits(swapped)
    example = f"--axes {','.join(reading.names if reading else usual)}" + (f" for {reading}" if reading else "")
    first = ", with the cell's index first" * bool(stored.cell_axes)
    return f"Name each one draw, user, tone, rx or tx{first}. Try {example}"


def usual_names(stored: Stored) -> str:
    """The most common layout with so many axes."""
    cells, count = stored.cell_axes, stored.array_axes
    if (cells, count) == (0, 7):
        return _SIONNA
    outer = ["user", "draw"] if stored.matlab else ["draw", "user"]
    if cells == 1:
        outer = ["draw"] if len(stored.arrays) > _MANY_USERS else ["user"]
    outer = (outer + ["draw"] * cells)[:cells]
    spare = [name for name in ("user", "draw", "tone") if name not in outer] + ["draw"] * count
    inner = (["tx", "rx", *spare])[:count]
    order = ("rx", "tx", "tone", "user", "draw") if stored.matlab else ("draw", "user", "tone", "rx", "tx")
    return ",".join(outer + sorted(inner, key=order.index))
