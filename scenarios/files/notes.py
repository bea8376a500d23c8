"""Notes on how a file was read. A warning is the note on a reading that is kept, but may not be what was meant."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterable
from typing import Literal

from mccbench.scenarios.errors import DoubtfulReading
from mccbench.scenarios.wording import shell_word

NoteKind = Literal["plain", "warning", "unused"]

_WARNING = "warning: "


class Note(str):
    """A line of text for the user, which also tells a program its kind.

    A note of the kind "unused" is about a variable that was passed over, and `keyword` is what it would have set.
    """

    kind: NoteKind
    keyword: str

    def __new__(cls, text: str, kind: NoteKind = "plain", keyword: str = "") -> Note:
        note = super().__new__(cls, text)
        note.kind, note.keyword = kind, keyword
        return note


def as_note(text: str) -> Note:
    """The note that a text stands for. A stored plan holds only the text, from which a warning is known again."""
    if isinstance(text, Note):
        return text
    return Note(text, "warning" if text.startswith(_WARNING) else "plain")


def warning(text: str) -> Note:
    return Note(_WARNING + text, "warning")


def warning_of_empty(subject: str) -> Note:
    """An unset shell variable or an unfilled field is more often a mistake than a wish for the default."""
    return warning(f"{subject} is empty, so its default is taken. Give it a value, or leave it out")


def is_warning(note: str) -> bool:
    return as_note(note).kind == "warning"


def is_unused(notes: Iterable[str], keyword: str) -> bool:
    """Whether the notes say that the file has a variable for this keyword, which was passed over."""
    return any(note.kind == "unused" and note.keyword == keyword for note in map(as_note, notes))


def issue_warnings(notes: Iterable[str]) -> None:
    """Issue the warnings among a loader's notes as Python's, which point at the loader's caller."""
    for note in filter(is_warning, notes):
        warnings.warn(note.removeprefix(_WARNING), DoubtfulReading, stacklevel=3)


def option(keyword: str) -> str:
    """The commands' flag for a keyword of the loaders."""
    return "--" + keyword.replace("_", "-")


def quoted(selector: str) -> str:
    """A selector as advice shows it: as one word for the shell, and in quotes even if it needs none."""
    if "'" not in selector:
        selector = selector.replace('"', "'")  # a selector takes either kind around a name
    word = shell_word(selector)
    return f'"{word}"' if word == selector else word


def option_and_keyword(keyword: str, value: str) -> str:
    """A setting as it is typed in the shell, and in Python or a suite."""
    typed = value if re.fullmatch(r"[\w,.:/-]+", value) else quoted(value)
    return f"{option(keyword)} {typed} ({keyword}={json.dumps(value, ensure_ascii=False)})"
