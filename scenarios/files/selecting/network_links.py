"""A network's channels in a file: the users', and those of protected receivers."""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.selecting.doubts import doubt, either_way, unusual_array
from mccbench.scenarios.files.selecting.named_axes import LINK, Misfit, Names, Reading, Stored, counted, parse_names
from mccbench.scenarios.files.selecting.selector import Selection
from mccbench.scenarios.files.tree import Array

_SIONNA = "draw,user,rx,tx,tx,draw,tone"
_MANY_USERS = 64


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
    if axes is None and (users > max(antennas, 30) or unusual_array(antennas)):
        other = (
            "tx,user" if users > antennas and not unusual_array(users) else "draw,tx" if users > antennas else "tx,draw"
        )
        notes.append(
            doubt(
                f"{stored} is read as {counted(users, 'user')} and {counted(antennas, 'transmit antenna')}. "
                f"With {either_way('axes', other)} it is {stored.read(parse_names(other, LINK))}; "
                "--axes user,tx keeps this reading"
            )
        )
    return reading, notes


def read_protected(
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
        exact: list[Names] = [("rx", "tx")] * stored.is_plain_matrix
        exact += [("tx",)] * (count == 1)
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
    raise InputError(
        f"protect: {stored} does not fit h, which is {h}: {causes[0]}. "
        f"Name its axes with --protect-axes, as in {_usual_names(stored).replace('user', 'draw')}"
    )


def _like_h(reading: Reading, h: Reading) -> Reading:
    own, wanted = reading.users[0].shape, h.users[0].shape
    if own[-1] != wanted[-1] or own[0] not in (1, wanted[0]) or own[1] not in (1, wanted[1]):
        raise Misfit(f"it is {reading}".replace("user", "protected receiver"))
    return reading


def trimmed(links: list[Array], rx_antennas: Sequence[int]) -> list[Array]:
    """Without the rows of zeros that let receivers with different antennas share one array."""
    if len(rx_antennas) != len(links):
        return links
    pairs = list(zip(links, rx_antennas, strict=True))
    if any(rows < 1 or (np.abs(link[:, :, rows:]) > 0).any() for link, rows in pairs):
        return links
    return [link[:, :, :rows] for link, rows in pairs]


def _advice(stored: Stored) -> str:
    usual = parse_names(_usual_names(stored), LINK)
    swapped: Names = tuple({"rx": "tx", "tx": "rx"}.get(name, name) for name in usual)
    reading = stored.fits(usual) or stored.fits(swapped)
    example = f"--axes {','.join(reading.names if reading else usual)}" + (f" for {reading}" if reading else "")
    first = ", with the cell's index first" * bool(stored.cell_axes)
    return f"Name each one draw, user, tone, rx or tx{first}. Try {example}"


def _usual_names(stored: Stored) -> str:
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
