"""Readings that we keep, but that may not be what the user meant."""

import json
import os
import re
import shlex
import warnings
from collections.abc import Iterable

from mccbench.scenarios.errors import DoubtfulReading

_PREFIX = "warning: "


def doubt(text: str) -> str:
    """The note for a doubt."""
    return _PREFIX + text


def quoted(selector: str) -> str:
    """In double quotes, which cmd.exe and POSIX shells both take, unless a POSIX shell would expand it in them."""
    if "'" not in selector:
        selector = selector.replace('"', "'")  # a selector takes either kind around a name
    if os.name != "nt" and re.search(r'[$`!"]|\\\\', selector):
        return shlex.quote(selector)
    return '"' + selector.replace('"', '\\"') + '"'


def either_way(name: str, value: str) -> str:
    """An option as it is typed in the shell, and in Python or a suite."""
    typed = value if re.fullmatch(r"[\w,.:/-]+", value) else quoted(value)
    return f"--{name.replace('_', '-')} {typed} ({name}={json.dumps(value, ensure_ascii=False)})"


def is_doubt(note: str) -> bool:
    return note.startswith(_PREFIX)


def doubt_of_empty(subject: str) -> str:
    """An unset shell variable or an unfilled field is more often a slip than a wish for the default."""
    return doubt(f"{subject} is empty, so its default is taken. Give it a value, or leave it out")


def warn_of_doubts(notes: Iterable[str]) -> None:
    """For a loader to call: the warnings point at the loader's caller."""
    for note in notes:
        if is_doubt(note):
            warnings.warn(note.removeprefix(_PREFIX), DoubtfulReading, stacklevel=3)


def unusual_array(antennas: int) -> bool:
    """Whether so many transmit antennas are more likely to be draws. Very large arrays come in powers of two."""
    return antennas > 256 and (antennas > 4096 or antennas.bit_count() > 1)
