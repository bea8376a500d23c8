"""Reading forward through a MAT-file's bytes, plain or compressed, without holding what is skipped."""

import copy
import zlib
from typing import IO, Self

_CHUNK = 2**16


class Plain:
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


class Inflated:
    """What the bytes of `source` unpack to."""

    def __init__(self, source: Plain) -> None:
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
