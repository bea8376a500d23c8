"""Text in files: decoding it whichever editor saved it, reading numbers as people type them, and writing them back."""

import codecs
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.tree import read_bytes

DOUBLE_QUOTES = "Put the whole value in double quotes: cmd.exe does not take single ones"
UNDECODED = re.compile("[\udc80-\udcff]")

# UTF-32 comes first, because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)

_PLAIN = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63", "-")
    | dict.fromkeys("\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))), " ")
    | dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", "")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
)

_UNSIGNED = r"(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf(?:inity)?|nan)"
_IMAGINARY = rf"(?:(?P<before>{_UNSIGNED})\s*\*?\s*[ij]|[ij](?:\s*\*?\s*(?P<after>{_UNSIGNED}))?)"
_NUMBER = re.compile(rf"(?:(?P<real>(?:[-+]\s*)?{_UNSIGNED})\s*(?=[-+]|$))?(?:(?P<sign>\+\s*-|[-+]?)\s*{_IMAGINARY})?")


def plain(text: str) -> str:
    """`text` with ASCII in place of typographic minus signs, spaces and quotes."""
    return text if text.isascii() else text.translate(_PLAIN)


def unquoted(text: str) -> str:
    """Remove the single quotes that cmd.exe passes on. One at the end alone is MATLAB's transpose."""
    bare = text.strip()
    return bare[1:-1] if len(bare) > 2 and plain(bare[0] + bare[-1]) == "''" else text


def for_spreadsheet(text: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with `\\n` for line ends and no byte-order mark."""
    text = read_marked_text(path)
    refuse_undecoded(path, text)
    return text


def read_marked_text(path: str | os.PathLike[str]) -> str:
    """As `read_text`, but a byte of some code page is kept as a character that `UNDECODED` finds."""
    text = _decoded(Path(path), errors="surrogateescape")
    refuse_binary(path, text)
    return text


def read_numeric_text(path: Path) -> str:
    """The plain text of a file where only numbers matter, so that a title may be in any code page."""
    return plain(_decoded(path, errors="replace"))


def refuse_undecoded(path: object, text: str) -> None:
    if byte := UNDECODED.search(text):
        raise _undecodable(path, text[: byte.start()], ord(byte[0]) - 0xDC00, "utf-8")


def refuse_binary(path: object, text: str) -> None:
    if "\0" in text:
        raise InputError(f"{path} holds NUL bytes, so it is neither text nor in a binary format that is read")


def _undecodable(path: object, before: str, byte: int, encoding: str) -> InputError:
    line = before.count("\n") + 1
    return InputError(
        f"{path}, line {line}: byte 0x{byte:02x} is not valid {encoding.upper()}. "
        "The file is in another encoding, or truncated: save it as UTF-8"
    )


def _decoded(path: Path, errors: str) -> str:
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, errors if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise _undecodable(path, data[: error.start].decode(encoding, "replace"), data[error.start], encoding) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # MATLAB and DOS tools may end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of ASCII characters give the width and the byte order.
    head = data[:4096]
    zeros = tuple(2 * head[offset::4].count(0) > len(head[offset::4]) for offset in range(4))
    by_zeros: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return by_zeros.get(zeros, "utf-8")


def parse_number(text: str) -> complex | None:
    """The value of `1+2i`, `1 - j2`, `(1+2j)`, `−3e-2` and the like, or None if it is no number."""
    text = plain(text).strip().lower()
    # A real number in parentheses is refused: to a spreadsheet it is negative.
    if text.startswith("(") and text.endswith(")") and ("i" in text or "j" in text):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text) if text else None
    if match is None:
        return None
    real = _float(match["real"] or "0")
    if match["sign"] is None:
        return complex(real, 0)
    size = _float(match["before"] or match["after"] or "1")
    return complex(real, -size if "-" in match["sign"] else size)


def _float(text: str) -> float:
    return float("".join(text.split()).replace("d", "e"))


def format_number(value: complex) -> str:
    """The shortest text such as `1-2j` that reads back to the same bits."""
    return f"{repr(value.real).removesuffix('.0')}{format(value.imag, '+').removesuffix('.0')}j"


class Ragged(ValueError):
    """Nested lists of different lengths."""


def parse_array(value: object, null: float | None = None) -> Complex:
    """Nested lists of numbers and strings as an array. A `ValueError` says what is wrong, and where."""
    entries = np.array(value, dtype=object)
    flat = entries.ravel()
    if set(map(type, flat)) <= {float}:
        return entries.astype(np.complex128)
    numbers = [null if entry is None else _entry(entry) for entry in flat]
    if None in numbers:
        position = numbers.index(None)
        if any(isinstance(entry, list | tuple | np.ndarray) for entry in flat):
            raise Ragged("its rows differ in length")
        index = "".join(f"[{i}]" for i in np.unravel_index(position, entries.shape))
        raise ValueError(f"{flat[position]!r:.60}{' at ' + index if index else ''} is not a number")
    return np.array(numbers, dtype=np.complex128).reshape(entries.shape)


def _entry(entry: Any) -> complex | None:
    if isinstance(entry, str):
        return parse_number(entry)
    if isinstance(entry, bool) or not isinstance(entry, int | float | complex | np.number):
        return None
    try:
        return complex(entry)
    except OverflowError:
        return complex(math.inf)


def parse_matrix(name: str, value: object) -> Complex:
    """A finite matrix from a list of rows, whose entries are numbers or strings such as "1-2j"."""
    try:
        matrix = parse_array(value)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be a matrix of numbers, but {error}") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must be a list of rows such as [[1, 0], [0, 1]], not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return matrix
