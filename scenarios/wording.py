"""Wording that messages and reports share: counts, users' values, and command lines for the user to run."""

import os
import re
import reprlib
import shlex
from collections.abc import Iterable

_BRIEF = reprlib.Repr()
_BRIEF.maxlist = _BRIEF.maxtuple = _BRIEF.maxset = 8
_BRIEF.maxstring = _BRIEF.maxother = _LONGEST = 100


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 user" and "1,000 draws"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def brief(value: object) -> str:
    """A user's value as a refusal quotes it: on one line, and cut short if it is a whole table."""
    import numpy as np  # here, since the command line imports this module and starts without NumPy

    text = _BRIEF.repr(value.tolist() if isinstance(value, np.ndarray) else value)
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..."


_BARE = re.compile(r"[\w+=:,./-][\w@+=:,./-]*")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`!]|\\(?:\\|$)')


def shell_word(word: str) -> str:
    """A word of a command line, in double quotes where it needs any, since cmd.exe knows no others.

    The few words that no quoting carries through both kinds of shell are quoted for this system's.
    """
    if _BARE.fullmatch(word):
        return word
    if not _SPECIAL_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    if os.name != "nt":
        return shlex.quote(word)
    # Windows halves the backslashes before a quote, and reads two quotes inside quotes as one.
    return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'


def shell_line(words: Iterable[str]) -> str:
    return " ".join(map(shell_word, words))
