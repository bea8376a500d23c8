"""Text in files: decoding it whichever editor saved it, and keeping it text in a spreadsheet."""

import codecs
import os
import re
from pathlib import Path

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.limits import read_bytes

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


def plain(text: str) -> str:
    """`text` with ASCII in place of typographic minus signs, spaces and quotes."""
    return text if text.isascii() else text.translate(_PLAIN)


def unquoted(text: str) -> str:
    """Without the single quotes around it, which cmd.exe passes on. One at the end alone is MATLAB's transpose."""
    bare = text.strip()
    return bare[1:-1] if len(bare) > 2 and plain(bare[0] + bare[-1]) == "''" else text


def for_spreadsheet(text: str) -> str:
    """An apostrophe stops a spreadsheet from running a cell as a formula."""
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
    if found := UNDECODED.search(text):
        raise _undecodable(path, text[: found.start()], ord(found[0]) - 0xDC00, "utf-8")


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
