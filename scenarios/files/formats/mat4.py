"""MAT-files of version 4: for each variable, five integers, its name and its numbers."""

import struct
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from mccbench.scenarios.files.formats.mat_streams import Plain
from mccbench.scenarios.files.limits import Budget, refusing_damage
from mccbench.scenarios.files.tree import Document, Node, deferred, from_entries

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2


def _byte_order(header: bytes) -> str | None:
    """The order in which a header is plausible."""
    for order in "<>" if len(header) >= 20 else "":
        kind, rows, columns, imag, name = struct.unpack_from(f"{order}5i", header)
        if 0 <= kind < 2000 and kind % 1000 < 60 and min(rows, columns) >= 0 and imag in (0, 1) and 1 < name < 256:
            return order
    return None


def is_mat4(head: bytes) -> bool:
    """Version 4 has no signature."""
    return _byte_order(head) is not None


def read_mat4(path: Path, file: IO[bytes]) -> Document:
    variables: dict[str, Node] = {}
    budget, stream = Budget(path), Plain(file, 0, path.stat().st_size)
    with refusing_damage(path, "MATLAB"):
        while stream.left:
            if (order := _byte_order(header := stream.read(20))) is None:
                raise ValueError("a variable has an unknown layout")
            kind, rows, columns, imag, name_size = struct.unpack(f"{order}5i", header)
            name = stream.read(name_size).rstrip(b"\0").decode(errors="replace")
            dtype, parts = np.dtype(order + _TYPES[kind // 10 % 10]), 1 + (imag and kind % 10 != _SPARSE)
            read = partial(_value, stream.fork(), dtype, (rows, columns, parts), kind % 10, budget)
            variables[name] = deferred("complex" if imag else "real", (rows, columns), 8 * parts, budget, read)
            stream.skip(rows * columns * parts * dtype.itemsize)
    return Document(path, variables, matlab=True)


def _value(stream: Plain, dtype: np.dtype[np.generic], shape: tuple[int, int, int], kind: int, budget: Budget) -> Node:
    data = stream.read(shape[0] * shape[1] * shape[2] * dtype.itemsize)
    parts = np.frombuffer(data, dtype).reshape(shape, order="F").astype(np.float64, order="C")
    values = (parts.view(np.complex128) if shape[2] == 2 else parts)[..., 0]
    if kind == _TEXT:
        return "\n".join("".join(chr(int(code)) for code in row) for row in values)
    if kind == _SPARSE:  # a row for each entry, counting from 1, and then one for the size
        size, (rows, columns) = values[-1, :2].real.tolist(), values[:-1, :2].T - 1
        entries = values[:-1, 2] + (1j * values[:-1, 3] if shape[1] == 4 else 0)
        return deferred("sparse", size, 16, budget, partial(from_entries, size, rows, columns, entries))
    return values
