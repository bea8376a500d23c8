"""What the writers of channels and of results share."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.save.atomic import atomic_write
from mccbench.scenarios.files.tree import Array


def checked_target(path: str | os.PathLike[str], suffixes: Sequence[str]) -> Path:
    """`path`, if it ends in one of `suffixes` and can be written."""
    target = Path(path)
    try:
        if target.suffix.lower() not in suffixes:
            raise OSError(f"its extension must be one of {', '.join(suffixes)}")
        if not target.parent.is_dir():
            raise OSError(f"there is no folder {target.parent}")
        if target.is_dir():
            raise OSError("it is a folder")
        if not os.access(target.parent, os.W_OK):
            raise OSError(f"the folder {target.parent} is read-only")
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from None
    return target


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    try:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_npz(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    np.savez(file, **arrays)


def write_mat(file: IO[bytes], arrays: Mapping[str, Array]) -> None:
    """Write stacks with their draws last, and lists of text as cell arrays."""
    from scipy.io import savemat

    variables = {}
    for name, array in arrays.items():
        if array.nbytes >= 2**31:
            raise OSError(f"{name} is past the 2 GB that a .mat variable can hold: use .npz")
        if array.dtype.kind == "U":
            array = array.astype(object) if array.ndim else array
        elif array.dtype.kind in "iu":
            array = array.astype(np.float64)  # MATLAB rounds all arithmetic on integers
        variables[name] = np.moveaxis(array, 0, -1) if array.ndim == 3 else array
    savemat(file, variables, oned_as="row")  # type: ignore[arg-type]  # the stubs omit file objects
