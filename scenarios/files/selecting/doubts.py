"""Readings that we keep, but that may not be what the user meant."""

import warnings
from collections.abc import Iterable

from mccbench.scenarios.errors import DoubtfulReading

_PREFIX = "warning: "


def doubt(text: str) -> str:
    """The note for a doubt."""
    return _PREFIX + text


def either_way(name: str, value: str) -> str:
    """An option as it is typed in the shell, and in Python or a suite."""
    return f'--{name.replace("_", "-")} {value} ({name}="{value}")'


def warn_of_doubts(notes: Iterable[str]) -> None:
    """For a loader to call: the warnings point at the loader's caller."""
    for note in notes:
        if note.startswith(_PREFIX):
            warnings.warn(note.removeprefix(_PREFIX), DoubtfulReading, stacklevel=3)


def unusual_array(antennas: int) -> bool:
    """Whether so many transmit antennas are more likely to be draws. Very large arrays come in powers of two."""
    return antennas > 256 and (antennas > 4096 or antennas.bit_count() > 1)
