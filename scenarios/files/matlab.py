"""MAT-files of versions 4 to 7, read by SciPy after their structure has been checked."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.files.limits import Budget, read_bytes, refusing_damage
from mccbench.scenarios.files.tree import Document, Node, Unreadable, cell_of, densified, struct_array

_HEADER_SIZE = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX_FLAG = 0x800


def is_mat4(head: bytes) -> bool:
    """Version 4 has no signature, so look for a plausible first variable."""
    headers = [struct.unpack_from(f"{order}5i", head) for order in "<>" if len(head) >= 20]
    return any(0 <= kind < 2000 and imag in (0, 1) and 1 < name < 256 for kind, _, _, imag, name in headers)


def read_mat4(path: Path) -> Document:
    with refusing_damage(path, "MATLAB"):
        return Document(path, _variables(read_bytes(path), Budget(path)), matlab=True)


def read_mat5(path: Path) -> Document:
    data = memoryview(read_bytes(path))
    header = bytes(data[:_HEADER_SIZE])
    order = "<" if header.endswith(b"IM") else ">"
    variables: dict[str, Node] = {}
    unpacked, arrays = Budget(path), Budget(path)
    with refusing_damage(path, "MATLAB"):
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("its header is incomplete")
        elements = list(_elements(data[_HEADER_SIZE:], order))
        sizes = [_declared_size(kind, body, order) for kind, body in elements]
        unpacked.spend(sum(sizes))
        for (kind, body), size in zip(elements, sizes, strict=True):
            matrix = _inflated(body, size) if kind == _COMPRESSED else body
            _check_matrix(matrix, order, arrays)
            tag = struct.pack(f"{order}2I", _MATRIX, len(matrix))
            variables |= _variables(b"".join((header, tag, matrix)), unpacked)
    return Document(path, variables, matlab=True)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each tagged element."""
    position = 0
    while position < len(data):
        if position + 8 > len(data):
            raise ValueError("it ends inside a variable")
        kind, size = struct.unpack_from(f"{order}2I", data, position)
        start, end = position + 8, position + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if start + size > min(end, len(data)):
            raise ValueError("it ends inside a variable")
        yield kind, data[start : start + size]
        position = end


def _declared_size(kind: int, body: memoryview, order: str) -> int:
    if kind != _COMPRESSED:
        return len(body)
    return int(struct.unpack(f"{order}2I", zlib.decompressobj().decompress(body[:4096], 8))[1])


def _inflated(body: memoryview, size: int) -> memoryview:
    inflater = zlib.decompressobj()
    matrix = inflater.decompress(body, size + 16)
    if not inflater.eof:
        raise ValueError("a compressed variable is not of the size that it declares")
    return memoryview(matrix)[8 : 8 + size]


def _check_matrix(matrix: memoryview, order: str, budget: Budget) -> None:
    """SciPy trusts the tags: a wrong type crashes the interpreter, and a wrong shape exhausts memory."""
    elements = list(_elements(matrix, order))
    if not elements:
        return
    children = [body for kind, body in elements if kind == _MATRIX]
    parts = [body for kind, body in elements[: len(elements) - len(children)] if kind in _DATA_TYPES]
    if len(parts) + len(children) != len(elements) or len(parts) < 3 or len(parts[0]) != 8:
        raise ValueError("a variable has an unknown layout")
    flags = struct.unpack_from(f"{order}I", parts[0])[0]
    category = flags & 0xFF
    if category in (_FUNCTION, _OPAQUE):
        whole = len(children) == 1
    else:
        count = math.prod(struct.unpack(f"{order}{len(parts[1]) // 4}I", parts[1]))
        budget.spend(0 if category == _SPARSE else count * (8 if category <= _OBJECT else 1))
        if category == _CELL:
            whole = len(parts) == 3 and len(children) == count
        elif category in (_STRUCT, _OBJECT):
            fields = len(parts[-1]) // max(struct.unpack_from(f"{order}I", parts[-2])[0], 1)
            whole = len(parts) == 3 + category and len(children) == count * fields
        else:
            whole = len(parts) == (6 if category == _SPARSE else 4) + bool(flags & _COMPLEX_FLAG)
    if not whole:
        raise ValueError("a variable does not hold what its header declares")
    for child in children:
        _check_matrix(child, order, budget)


def _variables(data: bytes, budget: Budget) -> dict[str, Node]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(io.BytesIO(data))
    return {name: _node(value, budget) for name, value in loaded.items() if not name.startswith("__")}


def _node(value: Any, budget: Budget) -> Node:
    if hasattr(value, "toarray"):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        return densified(value.shape, budget, value.toarray)
    if type(value) is not np.ndarray:
        return Unreadable("a MATLAB object, such as a table, string or function")
    if value.dtype.names:
        return struct_array({name: _cell(value[name], budget) for name in value.dtype.names})
    if value.dtype.kind == "U":
        return "\n".join(value.ravel())
    return _cell(value, budget) if value.dtype == object else value


def _cell(values: Any, budget: Budget) -> Any:
    return cell_of([_node(value, budget) for value in values.ravel(order="F")], values.shape)
