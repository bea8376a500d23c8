"""The names of axes, and what an array becomes under them."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.files.tree import (
    Array,
    abridged,
    from_parts,
    is_real,
    shape_text,
)
from mccbench.scenarios.wording import counted

Names = tuple[str, ...]

LINK: Names = ("user", "draw", "tone", "rx", "tx")
PRECODER: Names = ("user", "draw", "tone", "tx", "stream")
COMPLEX = "complex"  # an axis of length 2 with the real and the imaginary part
_SYNONYMS = {"receive": "rx", "transmit": "tx"} | {f"{name}s": name for name in ("draw", "user", "tone", "stream")}
# The station's antennas and a user's, whichever of them sends. Inside, axes have the names of a downlink.
_ENDS = {LINK: {"bs": "tx", "ue": "rx"}, PRECODER: {"bs": "tx", "ue": "tx"}}


class Misfit(InputError):
    """The names do not fit the array. The caller knows which ones to suggest."""


class Sizes(NamedTuple):
    """Those of a stack of networks."""

    draws: int
    tones: int
    rx_antennas: tuple[int, ...]
    tx_antennas: int
    is_uplink: bool = False

    @property
    def users(self) -> int:
        return len(self.rx_antennas)

    @property
    def is_crowded(self) -> bool:
        """More users than antennas is often the sign of a transposed matrix."""
        return self.users > self.tx_antennas

    def __str__(self) -> str:
        users, antennas = counted(self.users, "user"), counted(self.tx_antennas, "antenna")
        own = " or ".join(map(str, sorted(set(self.rx_antennas))))
        if self.is_uplink:
            users += f" with {own} antennas" if max(self.rx_antennas) > 1 else ""
            antennas = counted(self.tx_antennas, "station antenna")
        elif max(self.rx_antennas) > 1:
            users += f" with {own} receive antennas"
            antennas = counted(self.tx_antennas, "transmit antenna")
        on_tones = f", on {self.tones:,} tones" if self.tones > 1 else ""
        return f"{counted(self.draws, 'draw')} of {users} and {antennas}{on_tones}"


class Reading(NamedTuple):
    """Each user's (draw, tone, rows, columns) array, the names that it was read under, and doubts about them."""

    users: list[Array]
    names: Names
    doubts: list[str]
    is_uplink: bool = False

    @property
    def has_tones(self) -> bool:
        return "tone" in map(base_of, self.names)

    @property
    def sizes(self) -> Sizes:
        """Of a reading of links."""
        draws, tones, _, antennas = self.users[0].shape
        return Sizes(draws, tones, tuple(user.shape[2] for user in self.users), antennas, self.is_uplink)

    def __str__(self) -> str:
        draws, tones = self.users[0].shape[:2]
        sizes = abridged(list(dict.fromkeys(shape_text(user.shape[2:]) for user in self.users)), 4)
        on_tones = f", on {counted(tones, 'tone')}" if self.has_tones else ""
        return f"{counted(draws, 'draw')} of {counted(len(self.users), 'user')} with {sizes} matrices{on_tones}"


def parse_names(text: object, allowed: Names) -> Names:
    """Names such as "rx,tx,user,draw". A digit, as in tx1,tx2, orders axes that merge, with the slowest first."""
    names = []
    for word in _words(text):
        base = _ENDS[allowed].get(base_of(word), base_of(word))
        if base not in allowed and word != COMPLEX:
            error = unknown("axis", word, (*allowed, "bs", "ue", COMPLEX))
            raise InputError(f"{error}. A batch or a snapshot is a draw, and a subcarrier is a tone")
        names.append(base + word[len(base_of(word)) :])
    if names.count(COMPLEX) > 1:
        raise InputError(f"only one axis can hold the real and imaginary parts, but {text!r} names two")
    return tuple(names)


def _words(text: object) -> Names:
    return renamed(tuple(re.findall(r"\w+", str(text).lower()) or [""]), _SYNONYMS)


def renamed(names: Names, new: Mapping[str, str]) -> Names:
    """Each keeps its digits."""
    return tuple(new.get(base_of(name), base_of(name)) + name[len(base_of(name)) :] for name in names)


def spelled(names: Names, is_uplink: bool, of: Names = LINK) -> str:
    """The names as an option takes them. An uplink has bs and ue, since rx and tx can be taken either way there."""
    ends = {"rx": "ue", "tx": "bs"} if of == LINK else {"tx": "ue"}
    return ",".join(renamed(names, ends) if is_uplink else names)


def as_an_uplink_runs(text: str) -> Names:
    """The names of links if rx means the station, which receives on an uplink, and tx a user."""
    return parse_names(",".join(renamed(_words(text), {"rx": "bs", "tx": "ue"})), LINK)


def joined_along(array: Array, axis: int) -> Array:
    """The complex array whose parts lie on this axis, which is left with length 1."""
    if array.shape[axis] != 2:
        raise Misfit(f"the axis named complex must have length 2, but has {array.shape[axis]:,}")
    if not is_real(array):
        raise Misfit("it is complex already, so no axis holds real and imaginary parts")
    return from_parts(*np.split(array, 2, axis))


def base_of(name: str) -> str:
    return name.rstrip("0123456789")


def unusual_array(antennas: int) -> bool:
    """Whether so many transmit antennas are more likely to be draws. Very large arrays come in powers of two."""
    return antennas > 256 and (antennas > 4096 or antennas.bit_count() > 1)
