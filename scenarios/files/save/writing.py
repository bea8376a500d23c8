"""What the writers of channels, networks and results share."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.entries import format_number
from mccbench.scenarios.files.save.atomic import atomic_write
from mccbench.scenarios.files.save.mat_cells import cell_of_texts
from mccbench.scenarios.files.tree import Array

T = TypeVar("T")

VARIABLE_SUFFIXES = (".mat", ".npz", ".json", ".toml")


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


def write_variables(target: Path, arrays: Mapping[str, Array]) -> None:
    """Write arrays that have their draws first, in the format that the extension names."""
    suffix = target.suffix.lower()
    with replacing(target) as file:
        if suffix == ".mat":
            write_mat(file, arrays)
        elif suffix == ".npz":
            write_npz(file, arrays)
        else:
            file.write(_markup(arrays, toml=suffix == ".toml").encode())


def _markup(arrays: Mapping[str, Array], toml: bool) -> str:
    # JSON's arrays, numbers and plain strings are valid TOML too.
    values = {name: json.dumps(_entries(array.tolist())) for name, array in arrays.items()}
    if toml:
        return "".join(f"{name} = {value}\n" for name, value in values.items())
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in values.items()) + "\n}\n"


def _entries(value: Any) -> Any:
    if isinstance(value, list):
        return [_entries(item) for item in value]
    if isinstance(value, complex):
        if value.imag != 0 or math.copysign(1, value.imag) < 0:
            return format_number(value)
        value = value.real
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def matlab_order(axes: Sequence[T]) -> list[T]:
    """MATLAB has a matrix's axes first and the draws last. A table of draws by users is transposed."""
    return [*axes[-2:], *axes[-3::-1]] if len(axes) > 2 else list(axes[::-1])


def write_npz(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    np.savez(file, **arrays)


def write_mat(file: IO[bytes], arrays: Mapping[str, Array]) -> None:
    """Write stacks with their draws last, and lists of text as cell arrays."""
    from scipy.io import savemat

    variables, texts = {}, {}
    for name, array in arrays.items():
        if array.nbytes >= 2**31:
            raise OSError(f"{name} is past the 2 GB that a .mat variable can hold: use .npz")
        if array.dtype.kind == "U" and array.ndim:
            texts[name] = array
            continue
        if array.dtype.kind in "iu":
            array = array.astype(np.float64)  # MATLAB rounds all arithmetic on integers
        variables[name] = array.transpose(matlab_order(range(array.ndim)))
    savemat(file, variables, oned_as="row")  # type: ignore[arg-type]  # the stubs omit file objects
    for name, own in texts.items():  # SciPy takes a millisecond for every few cells
        file.write(cell_of_texts(name, own.ravel().tolist(), columns=len(own)))
