"""Keeping a user's text text: in Markdown, LaTeX and file names."""

import hashlib
import re
import unicodedata

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "[": "{[}",
    "*": "{*}",
    "-": "-{}",
    "µ": r"\ensuremath{\mu}",
    "×": r"\ensuremath{\times}",
    "≤": r"\ensuremath{\le}",
    "≥": r"\ensuremath{\ge}",
    "±": r"\ensuremath{\pm}",
    "−": r"\ensuremath{-}",
    "∞": r"\ensuremath{\infty}",
    "†": r"\ensuremath{^\dagger}",
    "·": r"\ensuremath{\cdot}",
    "°": r"\ensuremath{^\circ}",
    "–": "--",
    "—": "---",
    "\N{NO-BREAK SPACE}": "~",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
for _letter in "αβγδεζηθικλμνξπρστφχψω":
    _name = unicodedata.name(_letter).split()[-1].lower().replace("lamda", "lambda")
    _LATEX[_letter] = f"\\ensuremath{{\\{_name}}}"
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def latex(text: str, breakable: bool = False) -> str:
    """ASCII that plain LaTeX sets with no package. A letter that it lacks appears as its code point."""
    return (r"\allowbreak{}" if breakable else "").join(map(_latex_character, unicodedata.normalize("NFC", text)))


def _latex_character(char: str) -> str:
    if char in _LATEX:
        return _LATEX[char]
    if char.isascii():
        return char if char.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(char):04X})"


def markdown(text: str) -> str:
    entities = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is plain text already.
    return re.sub(r"[\\`*\[\]|$#~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(entities.split()))


def listed(items: list[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def slug(text: str) -> str:
    """A part of a file name or LaTeX label. Names that differ stay different, also where case does not count."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_]{0,39}", text):
        return text
    plain = re.sub(r"[^a-z0-9]+", "_", text.lower()).strip("_")[:30]
    return f"{plain or 'x'}_{hashlib.sha256(text.encode()).hexdigest()[:6]}"
