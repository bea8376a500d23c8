"""Texts as a MAT-file's cell array, in this machine's byte order, as SciPy writes the rest."""

import struct
import sys
from collections.abc import Sequence

_INT8, _INT32, _UINT32, _MATRIX, _UTF16 = 1, 5, 6, 14, 17
_CELL, _CHAR = 1, 4


def cell_of_texts(name: str, texts: Sequence[str], columns: int) -> bytes:
    """The texts are in MATLAB's order: column by column."""
    cells = {text: _text(text) for text in set(texts)}
    return _array(_CELL, (len(texts) // max(columns, 1), columns), name, b"".join(map(cells.__getitem__, texts)))


def _text(text: str) -> bytes:
    data = text.encode(f"utf-16-{sys.byteorder[0]}e", "replace")
    return _array(_CHAR, (int(bool(data)), len(data) // 2), "", _element(_UTF16, data))


def _array(category: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    head = _element(_UINT32, struct.pack("=2I", category, 0)) + _element(_INT32, struct.pack("=2i", *shape))
    return _element(_MATRIX, head + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=2I", kind, len(data)) + data + bytes(-len(data) % 8)
