"""Plain text for the terminal: results on stdout, and notes and warnings on stderr.

No markup is interpreted, no number is cut to fit, and a sign that the stream's encoding lacks is spelt out.
"""

import codecs
import json
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mccbench.report.tables import Table


def print_columns(lines: Sequence[Sequence[str]], right: Iterable[int] = (), indent: str = "") -> None:
    """Print cells in aligned columns. Those whose places are in `right` are aligned to the right."""
    lines = [[as_encodable(cell, sys.stdout.encoding) for cell in line] for line in lines]
    widths, right = [max(map(len, column)) for column in zip(*lines, strict=True)], set(right)
    for line in lines:
        cells = (cell.rjust(widths[k]) if k in right else cell.ljust(widths[k]) for k, cell in enumerate(line))
        print((indent + "  ".join(cells)).rstrip())


def print_table(table: "Table") -> None:
    lines = [
        [column.title for column in table.columns],
        *zip(*(column.cells for column in table.columns), strict=True),
    ]
    print(table.title)
    print_columns(lines, (k for k, column in enumerate(table.columns) if column.values is not None))
    print(textwrap.fill(table.caption.replace(" Best entries are bold.", ""), 100), end="\n\n")


def print_json(records: Iterable[dict[str, Any]]) -> None:
    print("[\n" + ",\n".join(map(json.dumps, records)) + "\n]")


def tell(*lines: str) -> None:
    """Print lines on stderr, where they do not mix with the results."""
    for line in lines:
        print(line, file=sys.stderr)


def warn(*messages: str) -> None:
    tell(*(f"warning: {message}" for message in messages))


# Spelling out what an encoding lacks, as that of a file that Windows redirects to, so that no sign is lost.

SPELL_OUT = "mccbench.spell_out"  # the name of the codecs' error handler

_SIGNS = {
    **dict.fromkeys("\N{MINUS SIGN}\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{EN DASH}", "-"),
    **dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("·\N{ASTERISK OPERATOR}", "*"),
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MICRO SIGN}": "u",
    "—": "--",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "⪰": ">=",
    "≠": "!=",
    "≈": "~",
    "→": "->",
    "←": "<-",
    "∞": "inf",
    "√": "sqrt",
    "°": " deg",
    "†": "^H",
    "‖": "||",
    "½": "1/2",
    "…": "...",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


def as_encodable(text: str, encoding: str | None) -> str:
    """Give the text as a stream of this encoding will show it."""
    return text if text.isascii() or not encoding else text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, place = error.object, error.start
    spelt = _in_ascii(text[place])
    starts_exponent = _is_raised(text[place]) and not (place and _is_raised(text[place - 1]))
    return f"^{spelt}" if starts_exponent else spelt, place + 1


def _is_raised(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def _in_ascii(character: str) -> str:
    """Spell a character. One with no spelling becomes an escape such as \\u4e2d, so that two names stay distinct."""
    if character in _SIGNS:
        return _SIGNS[character]
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        name = greek[2].replace("LAMDA", "LAMBDA")
        return name.lower() if greek[1] == "SMALL" else name.title()
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        return "".join(map(_in_ascii, plain))
    return character.encode("ascii", "backslashreplace").decode()


codecs.register_error(SPELL_OUT, _spell_out)
