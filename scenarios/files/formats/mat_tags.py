"""Checking the tags of a version 5 to 7 MAT-file before SciPy reads it.

SciPy trusts them: a wrong data type crashes the interpreter, and a wrong size exhausts memory.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from mccbench.scenarios.files.limits import Budget

_HEADER_SIZE = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX_FLAG = 0x800


def checked_variables(data: bytes, budget: Budget) -> Iterator[bytes]:
    """Each variable as an uncompressed MAT-file of its own. Damage raises `ValueError` or `zlib.error`."""
    header = data[:_HEADER_SIZE]
    if header[126:] not in (b"IM", b"MI"):
        raise ValueError("its header is incomplete")
    order = "<" if header.endswith(b"IM") else ">"
    file = _Cursor(memoryview(data)[_HEADER_SIZE:], order, budget)
    # All sizes come first, so that a refusal needs no unpacking.
    for body, size in list(file.variables()):
        if size is None:
            yield header + body
        else:
            matrix = _inflated(body, size)
            _Cursor(memoryview(matrix), order, budget).matrix()
            yield header + matrix


def _inflated(body: memoryview, size: int) -> bytes:
    inflater = zlib.decompressobj()
    matrix = inflater.decompress(body, size + 16)
    if not inflater.eof:
        raise ValueError("a compressed variable is not of the size that it declares")
    return matrix


class _Cursor:
    """Steps through elements as SciPy does: by content, since Octave overstates the size of short texts."""

    def __init__(self, data: memoryview, order: str, budget: Budget) -> None:
        self._rest = data
        self._order = order
        self._budget = budget

    def variables(self) -> Iterator[tuple[memoryview, int | None]]:
        """Each variable's bytes, with its unpacked size if it is compressed."""
        while start := self._rest:
            kind, size = self._integers(self._take(8))
            if kind == _COMPRESSED:
                body = self._take(size)
                _, size = self._integers(zlib.decompressobj().decompress(body[:4096], 8))
                self._budget.spend(size)
                yield body, size
            else:
                self._rest = start
                self.matrix()
                yield start[: len(start) - len(self._rest)], None

    def matrix(self) -> None:
        kind, size = self._integers(self._take(8))
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown layout")
        if size:
            for _ in range(self._contents()):
                self.matrix()

    def _contents(self) -> int:
        """Step over an array's header and numbers, and return how many arrays are nested in it."""
        flags = self._integers(self._take(16))[2]
        category = flags & 0xFF
        if category == _OPAQUE:
            self._skip(3)
            return 1
        count = math.prod(self._integers(self._element()))
        self._skip(2 if category == _OBJECT else 1)
        if category == _FUNCTION:
            return 1
        if category == _CELL:
            return count
        if category in (_STRUCT, _OBJECT):
            name_length = self._integers(self._element())[0]
            fields = len(self._element()) // max(name_length, 1)
            self._budget.spend(0 if fields else 8 * count)
            return count * fields
        if category == _CHAR:
            self._budget.spend(4 * count)
            self._skip(1)
        else:
            self._skip((3 if category == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG))
        return 0

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._element()

    def _element(self) -> memoryview:
        tag = self._take(8)
        kind, size = self._integers(tag)
        if kind & 0xFFFF not in _DATA_TYPES:
            raise ValueError("a variable has an unknown data type")
        if kind >> 16:  # up to four bytes share the tag
            return tag[4 : 4 + (kind >> 16)]
        body = self._take(size)
        self._rest = self._rest[-size % 8 :]
        return body

    def _take(self, size: int) -> memoryview:
        if size > len(self._rest):
            raise ValueError("it ends inside a variable")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken

    def _integers(self, data: bytes | memoryview) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)
