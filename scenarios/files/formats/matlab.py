"""MAT-files of versions 4 to 7, after MathWorks' "MAT-File Format".

SciPy's reader does not serve: it reads every field of a struct, crashes on a wrong data type, and rounds a complex
number to single precision where MATLAB has stored its real part in four bytes.
"""

import copy
import math
import struct
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, Self

import numpy as np

from mccbench.scenarios.files.tree import (
    Array,
    ByteBudget,
    Deferred,
    Document,
    Node,
    TooLarge,
    Unreadable,
    cause_of,
    cell_of,
    deferred,
    from_columns,
    from_entries,
    refusing_damage,
    struct_array,
)

_CHUNK = 2**16

_HEADER_SIZE = 128
_INT32, _MATRIX, _COMPRESSED, _UTF8 = 5, 14, 15, 16
_DATA_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_DATA_TYPES |= {_UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _DOUBLE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 6, 16, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_READ_AT_ONCE = 2**14  # entries of a nested array, up to which coming back for it would cost more
_OBJECT_NODE = Unreadable("a MATLAB object, such as a table, string or function")

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_V4_TEXT, _V4_SPARSE = 1, 2


def read_mat5(path: Path, file: IO[bytes]) -> Document:
    variables: dict[str, Node] = {}
    budget, stream = ByteBudget(path), _PlainStream(file, 0, path.stat().st_size)
    with refusing_damage(path, "MATLAB"):
        mark = stream.read(_HEADER_SIZE)[-2:]
        if mark not in (b"IM", b"MI"):
            raise ValueError("its header is incomplete")
        order = "<" if mark == b"IM" else ">"
        while stream.left:
            start = stream.position
            kind, size = struct.unpack(f"{order}2I", stream.read(8))
            if kind == _COMPRESSED:
                stream.skip(size)
                name, node = _compressed(
                    _MatReader(_InflatedStream(_PlainStream(file, start + 8, stream.position)), order, budget)
                )
            else:
                content = _PlainStream(file, start, stream.position + stream.left)
                name, node = _plain(_MatReader(content, order, budget))
                # Octave overstates the size of short texts, so the size serves only where the content does not.
                stream.skip(size if isinstance(node, _Broken) else content.position - stream.position)
            if name:  # the one without a name holds the objects' data
                variables[name] = node
    return Document(path, variables, matlab=True)


class _PlainStream:
    """The bytes of a file from `start` to `end`."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self.position, self._end = file, start, end

    def read(self, size: int) -> bytes:
        self._file.seek(self.position)
        self.skip(size)
        return self._file.read(size)

    def skip(self, size: int) -> None:
        if not 0 <= size <= self.left:
            raise ValueError("it ends inside a variable")
        self.position += size

    @property
    def left(self) -> int:
        return self._end - self.position

    def fork(self) -> Self:
        """A second reader at this place."""
        return copy.copy(self)


class _InflatedStream:
    """What the bytes of `source` unpack to."""

    def __init__(self, source: _PlainStream) -> None:
        self._source = source
        self._inflater = zlib.decompressobj()
        self._ready, self._used = b"", 0

    def read(self, size: int) -> bytes:
        if self._used + size > len(self._ready):
            pieces = [self._ready[self._used :]]
            held = len(pieces[0])
            while held < size:
                pieces.append(self._more(max(size - held, 256)))
                held += len(pieces[-1])
            self._ready, self._used = b"".join(pieces), 0
        taken = self._ready[self._used : self._used + size]
        self._used += size
        if size > _CHUNK:
            self._ready, self._used = self._ready[self._used :], 0
        return taken

    def skip(self, size: int) -> None:
        for start in range(0, size, _CHUNK):
            self.read(min(_CHUNK, size - start))

    def fork(self) -> Self:
        twin = copy.copy(self)
        twin._source, twin._inflater = self._source.fork(), self._inflater.copy()
        return twin

    def check_sum(self) -> None:
        """Read to the end, where zlib compares its checksum."""
        while not self._inflater.eof:
            self._more(_CHUNK)

    def _more(self, most: int) -> bytes:
        size = min(max(most, 4096), _CHUNK, self._source.left)
        packed = b"" if self._inflater.eof else self._inflater.unconsumed_tail or self._source.read(size)
        unpacked = b"" if self._inflater.eof else self._inflater.decompress(packed, most)
        if not unpacked and not packed:
            raise ValueError("a compressed variable ends early")
        return unpacked


class _Header(NamedTuple):
    name: str
    category: int
    shape: tuple[int, ...]
    flags: int = 0

    @property
    def parts(self) -> int:
        return 2 if self.flags & _COMPLEX_FLAG else 1

    @property
    def kind(self) -> str:
        return {_CELL: "cell", _CHAR: "text", _SPARSE: "sparse"}.get(self.category, ("real", "complex")[self.parts - 1])


class _Broken(Unreadable):
    """A variable whose end was not reached."""


def _plain(reader: "_MatReader") -> tuple[str, Node]:
    header = reader.header()
    try:
        return header.name, reader.value(header)
    except (ValueError, struct.error, RecursionError) as error:
        return header.name, _Broken(
            f"{'too large' if isinstance(error, TooLarge) else 'unreadable'} ({cause_of(error)})"
        )


def _compressed(reader: "_MatReader") -> tuple[str, Node]:
    header = reader.header()

    def read() -> Node:
        assert isinstance(reader.stream, _InflatedStream)
        node = reader.value(header, wanted=True)
        reader.stream.check_sum()
        return node

    later = Deferred(read, header.kind, header.shape)
    # Names are looked for inside structs, so those are opened now.
    inner, ahead = header, reader.fork()
    with suppress(ValueError, struct.error, zlib.error):
        while inner.category == _CELL and 0 not in inner.shape:
            inner = ahead.header()
    return header.name, later.node if inner.category == _STRUCT else later


class _MatReader:
    """Reads one variable of a file of version 5 to 7.

    `budget` is the file's, for large arrays. The small ones that are met on the way share one of their own.
    """

    def __init__(self, stream: _PlainStream | _InflatedStream, order: str, budget: ByteBudget) -> None:
        self.stream, self._order, self._budget = stream, order, budget
        self._on_the_way = budget.another()

    def fork(self) -> "_MatReader":
        return _MatReader(self.stream.fork(), self._order, self._budget)

    def header(self) -> _Header:
        kind, size = struct.unpack(f"{self._order}2I", self.stream.read(8))
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown layout")
        if not size:
            return _Header("", 0, (0, 0))
        (flags,) = struct.unpack(f"{self._order}8xI4x", self.stream.read(16))
        shape = (1, 1) if flags & 0xFF == _OPAQUE else tuple(self._numbers().tolist())
        if min(shape, default=-1) < 0:
            raise ValueError("a variable has an impossible shape")
        return _Header(self._numbers().tobytes().decode(errors="replace"), flags & 0xFF, shape, flags)

    def value(self, header: _Header, wanted: bool = False) -> Node:
        """The array after `header`. Unless it is wanted or small, it is stepped over, to be read later."""
        count = math.prod(header.shape)
        if not header.category:
            return np.zeros((0, 0))
        if header.category == _CELL:
            return cell_of([self._nested() for _ in range(count)], header.shape)
        if header.category in (_STRUCT, _OBJECT):
            return self._struct(header)
        if header.category in (_FUNCTION, _OPAQUE):
            self._skip(2 * (header.category == _OPAQUE))
            self._nested()
            return _OBJECT_NODE
        if header.category > _OPAQUE:
            raise ValueError("a variable has an unknown class")
        # Octave labels a sparse logical matrix as a full one, but its first part is still the rows.
        if header.flags & _LOGICAL_FLAG and self.fork()._tag()[0] == _INT32:
            header = header._replace(category=_SPARSE)
        size = 16 if header.category == _SPARSE else 8 * header.parts
        if wanted or count <= _READ_AT_ONCE:
            (self._budget if wanted else self._on_the_way).spend(size * count)
            return self._array(header)
        later = deferred(header.kind, header.shape, size, self._budget, partial(self.fork()._array, header))
        self._skip(header.parts + 2 * (header.category == _SPARSE))
        return later

    def _nested(self) -> Node:
        self._on_the_way.spend(128)
        return self.value(self.header())

    def _struct(self, header: _Header) -> Node:
        self._skip(header.category == _OBJECT)
        width, packed = max(int(self._numbers()[0]), 1), self._numbers().tobytes()
        names = [packed[start : start + width].split(b"\0")[0] for start in range(0, len(packed), width)]
        values = [self._nested() for _ in range(math.prod(header.shape) * len(names))]
        fields = {
            name.decode(errors="replace"): cell_of(values[index :: len(names)], header.shape)
            for index, name in enumerate(names)
        }
        return _OBJECT_NODE if header.category == _OBJECT else struct_array(fields)

    def _array(self, header: _Header) -> Node:
        if header.category == _CHAR:
            return _text(self._numbers(), header.shape)
        if header.category == _SPARSE:
            rows, starts = self._numbers(), self._numbers()
            if header.flags & _LOGICAL_FLAG:  # its entries' type is stated wrongly
                self._skip(1)
                return from_columns(header.shape, rows, starts, np.ones(len(rows))).astype(bool)
            return from_columns(header.shape, rows, starts, self._entries(header))
        entries = self._entries(header).reshape(header.shape, order="F")
        return entries != 0 if header.flags & _LOGICAL_FLAG else entries

    def _entries(self, header: _Header) -> Array:
        """Each part may be stored in a smaller type of its own."""
        real = self._numbers()
        if header.parts == 1:
            return real.astype(np.float64 if header.category == _DOUBLE else real.dtype.newbyteorder("="))
        entries = real.astype(np.complex128)
        entries.imag = self._numbers().reshape(real.shape)
        return entries

    def _tag(self) -> tuple[int, int, bytes | None]:
        """An element's type and size, and its data if that shares the tag's eight bytes."""
        tag = self.stream.read(8)
        kind, size = struct.unpack(f"{self._order}2I", tag)
        if kind & 0xFFFF not in _DATA_TYPES:
            raise ValueError("a variable has an unknown data type")
        return (kind & 0xFFFF, 0, tag[4 : 4 + (kind >> 16)]) if kind >> 16 else (kind, size, None)

    def _numbers(self) -> Array:
        kind, size, data = self._tag()
        if data is None:
            if size > _READ_AT_ONCE:
                self._budget.another().spend(size)
            data = self.stream.read(size)
            self._skip_padding(size)
        return np.frombuffer(data, self._order + _DATA_TYPES[kind])

    def _skip(self, elements: int) -> None:
        for _ in range(elements):
            _, size, _ = self._tag()
            self.stream.skip(size)
            self._skip_padding(size)

    def _skip_padding(self, size: int) -> None:
        if size % 8:
            with suppress(ValueError):  # some writers leave it out at the very end
                self.stream.skip(-size % 8)


def _text(codes: Array, shape: tuple[int, ...]) -> str:
    text = codes.tobytes().decode(errors="replace") if codes.itemsize == 1 else "".join(map(chr, codes.tolist()))
    return "\n".join(text[row :: shape[0]] for row in range(min(shape[0], len(text))))


def _v4_byte_order(header: bytes) -> str | None:
    """The byte order in which a header of version 4 is plausible, or None."""
    for order in "<>" if len(header) >= 20 else "":
        kind, rows, columns, imag, name = struct.unpack_from(f"{order}5i", header)
        if 0 <= kind < 2000 and kind % 1000 < 60 and min(rows, columns) >= 0 and imag in (0, 1) and 1 < name < 256:
            return order
    return None


def is_mat4(head: bytes) -> bool:
    """Whether a file starts with a plausible header of version 4, which has no signature."""
    return _v4_byte_order(head) is not None


def read_mat4(path: Path, file: IO[bytes]) -> Document:
    """Read a file of version 4, which has for each variable five integers, its name and its numbers."""
    variables: dict[str, Node] = {}
    budget, stream = ByteBudget(path), _PlainStream(file, 0, path.stat().st_size)
    with refusing_damage(path, "MATLAB"):
        while stream.left:
            if (order := _v4_byte_order(header := stream.read(20))) is None:
                raise ValueError("a variable has an unknown layout")
            kind, rows, columns, imag, name_size = struct.unpack(f"{order}5i", header)
            name = stream.read(name_size).rstrip(b"\0").decode(errors="replace")
            dtype, parts = np.dtype(order + _V4_TYPES[kind // 10 % 10]), 1 + (imag and kind % 10 != _V4_SPARSE)
            read = partial(_v4_value, stream.fork(), dtype, (rows, columns, parts), kind % 10, budget)
            variables[name] = deferred("complex" if imag else "real", (rows, columns), 8 * parts, budget, read)
            stream.skip(rows * columns * parts * dtype.itemsize)
    return Document(path, variables, matlab=True)


def _v4_value(
    stream: _PlainStream, dtype: np.dtype[np.generic], shape: tuple[int, int, int], kind: int, budget: ByteBudget
) -> Node:
    data = stream.read(shape[0] * shape[1] * shape[2] * dtype.itemsize)
    parts = np.frombuffer(data, dtype).reshape(shape, order="F").astype(np.float64, order="C")
    values = (parts.view(np.complex128) if shape[2] == 2 else parts)[..., 0]
    if kind == _V4_TEXT:
        return "\n".join("".join(chr(int(code)) for code in row) for row in values)
    if kind == _V4_SPARSE:  # a row for each entry, counting from 1, and then one for the size
        size, (rows, columns) = values[-1, :2].real.tolist(), values[:-1, :2].T - 1
        entries = values[:-1, 2] + (1j * values[:-1, 3] if shape[1] == 4 else 0)
        return deferred("sparse", size, 16, budget, partial(from_entries, size, rows, columns, entries))
    return values
