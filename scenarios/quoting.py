"""Words of a command line that we print for the user to run."""

import os
import re
import shlex
from collections.abc import Iterable

_BARE = re.compile(r"[\w+=:,./-][\w@+=:,./-]*")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`!]|\\(?:\\|$)')


def shell_word(word: str) -> str:
    """In double quotes where it needs any, since cmd.exe knows no others.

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
