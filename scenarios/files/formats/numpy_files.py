"""NumPy's `.npy` and `.npz`. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.limits import Budget, refusing_damage
from mccbench.scenarios.files.tree import Document, Node, Unreadable, from_array


def read_npy(path: Path) -> Document:
    size = path.stat().st_size
    Budget(path).spend(size)
    with refusing_damage(path, ".npy"), path.open("rb") as file:
        return Document(path, _array(file, size))


def read_npz(path: Path) -> Document:
    with refusing_damage(path, ".npz"), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{path} is a zip archive without NumPy arrays. Save a spreadsheet as CSV")
        Budget(path).spend(sum(member.file_size for member in members))
        variables = {}
        for member in members:
            with archive.open(member) as file:
                variables[member.filename.removesuffix(".npy")] = _array(file, member.file_size)
        return Document(path, variables)


def _array(file: IO[bytes], size: int) -> Node:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Unreadable("pickled Python objects, which are never loaded: save plain numeric arrays")
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise ValueError(f"an array of shape {shape} does not fit in its {size} bytes")
    file.seek(0)
    return from_array(npy.read_array(file, allow_pickle=False))
