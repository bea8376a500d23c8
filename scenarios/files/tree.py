"""What every format is read into, a tree of arrays, cells and structs, and the limits within which it is read."""

from __future__ import annotations

import copy
import errno
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.errors import InputError

Array: TypeAlias = NDArray[Any]

_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
_FEW = 1000  # entries, which may be read just to describe them

LIMIT_VARIABLE = "MCCBENCH_MAX_FILE_GB"
DEFAULT_LIMIT_GB = 2.0


@dataclass(frozen=True)
class Unreadable:
    """A variable that we cannot use. It is an error only if it is asked for."""

    reason: str


@dataclass(frozen=True, eq=False)
class Booleans(Unreadable):
    """The words true and false in a text file, which can say who serves whom but are no numbers."""

    table: Array

    @classmethod
    def of(cls, table: Array) -> Booleans:
        return cls(f"not numeric (true or false, {shape_text(table.shape) or 'once'})", table)


@dataclass(frozen=True, eq=False)
class Deferred:
    """A variable that is read when it is asked for, so that until then its size or its faults cost nothing."""

    read: Callable[[], Node]
    kind: str
    shape: tuple[int, ...]

    @cached_property
    def node(self) -> Node:
        return loaded(attempted(self.read))


# An array of dtype object is a cell array; one that holds only dicts is a struct array.
Node: TypeAlias = "Array | dict[str, Node] | str | Unreadable | Deferred"


@dataclass(frozen=True)
class Document:
    """One file. With `matlab`, draws come last by convention and trailing axes of length 1 may be gone."""

    path: Path
    root: Node
    matlab: bool = False
    notes: tuple[str, ...] = ()


def attempted(read: Callable[[], Node]) -> Node:
    """What `read` gives, or else why it cannot, so that one variable's fault is not the file's."""
    try:
        return read()
    except TooLarge as error:
        return Unreadable(f"too large: it {error.excess}")
    except MemoryError:
        return Unreadable("too large for this machine's memory")
    except Exception as error:  # the libraries raise a dozen types
        return Unreadable(f"unreadable ({cause_of(error)})")


def loaded(node: Node) -> Node:
    return node.node if isinstance(node, Deferred) else node


def in_full(node: Node, seen: set[int] | None = None) -> Node:
    """`node`, changed in place so that nothing in it is deferred."""
    node, seen = loaded(node), set() if seen is None else seen
    if id(node) not in seen:
        seen.add(id(node))
        keys = node if isinstance(node, dict) else np.ndindex(node.shape) if is_cell(node) else ()
        for key in keys:
            node[key] = in_full(node[key], seen)  # type: ignore[index]
    return node


def deferred(
    kind: str, shape: Sequence[int], entry_size: int, budget: ByteBudget, read: Callable[[], Node]
) -> Deferred:
    """An array that spends the file's budget only when it is read."""
    sizes = tuple(map(int, shape))

    def within_budget() -> Node:
        budget.spend(entry_size * math.prod(sizes))
        return read()

    return Deferred(within_budget, kind, sizes)


def is_cell(node: Node) -> TypeGuard[Array]:
    return isinstance(node, np.ndarray) and node.dtype == object


def holds_cells(node: Node) -> bool:
    """As `is_cell`, without reading it."""
    return node.kind == "cell" if isinstance(node, Deferred) else is_cell(node)


def is_numeric(node: Node) -> TypeGuard[Array]:
    return isinstance(node, np.ndarray) and node.dtype.kind in "biufc"


def is_real(node: object) -> TypeGuard[Array]:
    """Text formats give complex arrays even for real numbers."""
    return isinstance(node, np.ndarray) and is_numeric(node) and not (node.dtype.kind == "c" and node.imag.any())


def from_parts(real: Array, imaginary: Array) -> Array:
    joined = real.astype(np.complex128)
    joined.imag = imaginary.real
    return joined


def padded(array: Array, axis: int, length: int) -> Array:
    """Fill one axis up to this length with zeros at its end."""
    if array.shape[axis] == length:
        return array
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis])
    return np.pad(array, widths)


def cell_of(nodes: Sequence[Node], shape: Sequence[int] = (-1,)) -> Array:
    """The cell array of `nodes`, which are in column-major order."""
    return np.fromiter(nodes, dtype=object, count=len(nodes)).reshape(shape, order="F")


def struct_array(fields: dict[str, Array]) -> Node:
    """The struct array that has one cell array of values for each field."""
    if not fields:
        return {}
    columns = [values.ravel(order="F") for values in fields.values()]
    structs: list[Node] = [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]
    return structs[0] if len(structs) == 1 else cell_of(structs, next(iter(fields.values())).shape)


def joined_parts(fields: dict[str, Node]) -> Node:
    """The complex array if `fields` are just a real and an imaginary part, otherwise `fields`."""
    by_name = {name.lower(): node for name, node in fields.items()}
    for names in _PARTS:
        if len(fields) == 2 and set(by_name) == set(names):
            real, imag = (by_name[name] for name in names)
            if isinstance(real, Deferred) and real.shape == getattr(imag, "shape", None):
                return Deferred(partial(_joined, real, imag, fields), "complex", real.shape)
            return _joined(real, imag, fields)
    return fields


def _joined(real: Node, imag: Node, otherwise: Node) -> Node:
    real, imag = loaded(real), loaded(imag)
    if not (is_numeric(real) and is_numeric(imag) and real.shape == imag.shape):
        return otherwise
    return from_parts(real, imag)


def from_array(array: Array) -> Node:
    """The node for an array of any dtype that NumPy or h5py has read."""
    if array.dtype.names:
        return joined_parts({name: from_array(array[name]) for name in array.dtype.names})
    if array.dtype.kind in "biufc":
        return array
    if array.size == 1 and isinstance(text := array.item(), str | bytes):
        return text if isinstance(text, str) else text.decode(errors="replace")
    return Unreadable(f"an array of type {array.dtype}")


def kind_of(dtype: np.dtype[Any]) -> str:
    """A word for what `from_array` makes of it."""
    if dtype.names:
        return "complex" if tuple(name.lower() for name in dtype.names) in _PARTS else "table"
    return "complex" if dtype.kind == "c" else "real" if dtype.kind in "biuf" else "text"


def from_entries(shape: Any, rows: Array, columns: Array, entries: Array) -> Array:
    """A sparse matrix in full, from its entries' places, which count from 0."""
    if not ((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])).all():
        raise ValueError("an entry is outside the matrix")
    matrix = np.zeros((int(shape[0]), int(shape[1])), np.complex128)
    matrix[rows.astype(np.intp), columns.astype(np.intp)] = entries
    return matrix


def from_columns(shape: Any, rows: Array, starts: Array, entries: Array) -> Array:
    """A sparse matrix in full, where column j has the entries from starts[j] to starts[j + 1]."""
    count = min(int(starts[-1]), len(rows))
    columns = np.searchsorted(starts, np.arange(count), side="right") - 1
    return from_entries(shape, rows[:count], columns, entries[:count])


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def describe(node: Node) -> str:
    """A few words on a node's kind and shape."""
    if isinstance(node, Deferred):
        return describe(node.node) if math.prod(node.shape) <= _FEW else f"{shape_text(node.shape)} {node.kind}"
    if isinstance(node, Unreadable):
        return node.reason
    if isinstance(node, str):
        return f"the text {node[:40]!r}"
    if isinstance(node, dict):
        return f"a struct with the fields {abridged(list(node)) or '(none)'}"
    if node.dtype == object:
        kinds = list(dict.fromkeys(_outline(element) for element in node.ravel(order="F")[:1000]))
        return f"a {shape_text(node.shape)} cell of {abridged(kinds, 4) or 'nothing'}"
    if node.size == 1:
        return f"the number {node.item():g}"
    return f"{shape_text(node.shape)} {'complex' if node.dtype.kind == 'c' else 'real'}"


def _outline(node: Node) -> str:
    if isinstance(node, dict):
        return "structs"
    return "cells" if holds_cells(node) else describe(node)


def abridged(words: Sequence[str], most: int = 12) -> str:
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


class TooLarge(InputError):
    """Reading would pass the limit on size. `excess` is the message without its subject."""

    def __init__(self, subject: object, excess: str = "") -> None:
        super().__init__(f"{subject} {excess}".rstrip())
        self.excess = excess


class ByteBudget:
    """The bytes that the variables taken from one file may unpack to. Readers spend them before they allocate."""

    def __init__(self, subject: object) -> None:
        self._subject = subject
        self._spent = 0
        self._limit = _limit_gb() * 1e9

    def another(self) -> ByteBudget:
        """A budget with the same limit, of which nothing is spent."""
        twin = copy.copy(self)
        twin._spent = 0
        return twin

    def spend(self, size: int) -> None:
        if self._spent + size > self._limit:
            raise TooLarge(
                self._subject,
                f"would unpack to {(self._spent + size) / 1e9:.3g} GB or more, past the limit of "
                f"{self._limit / 1e9:g} GB. Save a part of it, or raise the size limit {LIMIT_VARIABLE}",
            )
        self._spent += max(size, 0)


def _limit_gb() -> float:
    setting = os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT_GB
    try:
        if float(setting) > 0:
            return float(setting)
    except ValueError:
        pass
    raise InputError(f"{LIMIT_VARIABLE} must be a positive number of gigabytes, but is {setting!r}")


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a regular file, or all of them if they are within the limit."""
    try:
        if not path.is_file():
            cause = "it is a folder" if path.is_dir() else "it is not a regular file"
            raise OSError(cause if path.exists() else "no such file")
        if count < 0:
            ByteBudget(path).spend(path.stat().st_size)
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def cause_of(error: BaseException) -> str:
    return str(error) or type(error).__name__


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn a failure to find a file's variables into an `InputError`. The libraries raise a dozen types."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except RecursionError:
        raise InputError(f"cannot read {path}: its variables are nested too deeply") from None
    except Exception as error:
        # The system's own errors have a number, but a seek before the start comes from a wrong offset in the file.
        if isinstance(error, NotImplementedError) or getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise InputError(f"cannot read {path}: {cause_of(error)}") from None
        raise InputError(f"{path} is a truncated or damaged {kind} file: {cause_of(error)}") from None
