"""NumPy's `.npy` and `.npz`. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.tree import (
    ByteBudget,
    Document,
    Node,
    Unreadable,
    attempted,
    deferred,
    from_array,
    kind_of,
    loaded,
    refusing_damage,
)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read_npy(path: Path) -> Document:
    with refusing_damage(path, ".npy"):
        return Document(path, _array(lambda: path.open("rb"), path.stat().st_size, ByteBudget(path)))


def read_npz(path: Path, file: IO[bytes]) -> Document:
    with refusing_damage(path, ".npz"):
        archive = zipfile.ZipFile(file)
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if any(name.endswith("/data.pkl") for name in archive.namelist()):
        raise InputError(f"{path} is a PyTorch file, which holds a pickle: use numpy.savez(file, H=tensor.numpy())")
    if not members:
        raise InputError(f"{path} is a zip archive without NumPy arrays. Save a spreadsheet as CSV")
    budget, variables = ByteBudget(path), {}
    for member in members:
        find = partial(_array, partial(archive.open, member), member.file_size, budget)
        variables[member.filename.removesuffix(".npy")] = attempted(find)
    return Document(path, variables)


def _array(opener: Opener, size: int, budget: ByteBudget) -> Node:
    with opener() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            return Unreadable("pickled Python objects, which are never loaded: save plain numeric arrays")
        if math.prod(shape) * dtype.itemsize > size - file.tell():
            raise ValueError(f"an array of shape {shape} does not fit in its {size} bytes")

    def read() -> Node:
        with opener() as file:
            return from_array(npy.read_array(file, allow_pickle=False))

    later = deferred(kind_of(dtype), shape, dtype.itemsize, budget, read)
    return loaded(later) if dtype.names else later  # names are looked for among its fields
