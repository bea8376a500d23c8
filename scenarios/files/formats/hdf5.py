"""HDF5 files: plain ones, MATLAB's v7.3 and Octave's `save -hdf5`. Nothing outside the file is read."""

import posixpath
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mccbench.scenarios.files.limits import Budget, refusing_damage
from mccbench.scenarios.files.tree import (
    Array,
    Document,
    Node,
    Unreadable,
    cell_of,
    densified,
    from_array,
    is_cell,
    is_numeric,
    joined_parts,
    struct_array,
)


def read_hdf5(path: Path, matlab: bool) -> Document:
    budget = Budget(path)

    def spend(_: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            budget.spend(item.dtype.itemsize * int(np.prod(item.shape or (), dtype=object)))

    with (
        refusing_damage(path, "MATLAB v7.3" if matlab else "HDF5"),
        h5py.File(path, "r", locking=False) as file,
    ):
        file.visititems(spend)
        reader = _Reader(file, budget)
        root = reader.node(file["/"])
        if isinstance(root, dict):
            root |= {name: _attribute(file, name) for name in file.attrs if name not in root}
        return Document(path, root, matlab=matlab or reader.column_major)


def _attribute(item: Any, name: str) -> Node:
    try:
        return from_array(np.asarray(item.attrs[name]))
    except (OSError, TypeError):
        return Unreadable("an attribute of an unknown type")


def _matlab_class(item: Any) -> str | None:
    return str(_attribute(item, "MATLAB_class")) if "MATLAB_class" in item.attrs else None


class _Reader:
    def __init__(self, file: Any, budget: Budget) -> None:
        self.column_major = False
        self._file = file
        self._budget = budget
        self._seen: dict[Any, Node] = {}

    def node(self, item: Any) -> Node:
        if item.id not in self._seen:
            self._seen[item.id] = Unreadable("a link to a group that contains it")
            self._seen[item.id] = self._group(item) if isinstance(item, h5py.Group) else self._dataset(item)
        return self._seen[item.id]

    def _member(self, group: Any, name: str) -> Node:
        link = group.get(name, getlink=True)
        steps = [name]
        if isinstance(link, h5py.SoftLink):
            steps = posixpath.normpath(posixpath.join(group.name, link.path)).strip("/").split("/")
            group = self._file
        # Step by step, because a soft link may lead through an external one.
        for step in steps:
            if not isinstance(group, h5py.Group) or not isinstance(group.get(step, getlink=True), h5py.HardLink):
                return Unreadable("an external or broken link, which is not followed")
            group = group[step]
        return self.node(group)

    def _group(self, group: Any) -> Node:
        fields = {name: self._member(group, name) for name in group if not name.startswith("#")}
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            self.column_major = True
            return _octave_variable(fields, "OCTAVE_EMPTY_MATRIX" in group.attrs)
        if "MATLAB_sparse" in group.attrs:
            return self._sparse(int(group.attrs["MATLAB_sparse"]), fields)
        category = _matlab_class(group)
        if category not in (None, "struct"):
            return Unreadable(f"a MATLAB {category}")
        # A struct array keeps each field as references that have no class of their own.
        columns = {name: node for name, node in fields.items() if is_cell(node) and not _matlab_class(group[name])}
        return struct_array(columns) if category and columns else joined_parts(fields)

    def _dataset(self, dataset: Any) -> Node:
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return Unreadable("an HDF5 object without data")
        if dataset.external or dataset.is_virtual:
            return Unreadable("stored in another file, which is not followed")
        category = _matlab_class(dataset)
        self.column_major |= category is not None
        if "MATLAB_object_decode" in dataset.attrs:
            return Unreadable(f"a MATLAB {category}")
        if dataset.attrs.get("MATLAB_empty"):
            return np.zeros((0, 0))
        values = np.asarray(dataset[()])
        if h5py.check_ref_dtype(dataset.dtype) is h5py.Reference:
            return cell_of([self.node(self._file[ref]) for ref in values.ravel()], values.shape[::-1])
        if category == "char":
            return "".join(map(chr, values.T.ravel()))
        # MATLAB stores its column-major arrays with the axes reversed.
        return from_array(values.T if category else values)

    def _sparse(self, rows: int, fields: dict[str, Any]) -> Node:
        starts = fields["jc"].ravel().astype(np.intp)
        shape = (rows, len(starts) - 1)

        def build() -> Array:
            matrix = np.zeros(shape, dtype=np.complex128)
            if "data" in fields:
                entries = fields["data"].ravel()
                columns = np.searchsorted(starts, np.arange(len(entries)), side="right") - 1
                matrix[fields["ir"].ravel(), columns] = entries
            return matrix

        return densified(shape, self._budget, build)


def _octave_variable(fields: dict[str, Any], empty: bool) -> Node:
    kind, value = str(fields["type"]), fields["value"]
    if empty:
        return np.zeros((0, 0))
    if kind == "cell":
        shape = value["dims"][::-1]
        names = sorted(set(value) - {"dims"}, key=lambda name: int(name.lstrip("_")))
        return cell_of([value[name] for name in names], shape)
    if kind == "struct":
        return struct_array(value)
    if kind == "scalar struct":
        return dict(value)
    if is_numeric(value) and kind.endswith(("scalar", "matrix", "bool")):
        return np.atleast_2d(value.T)
    return Unreadable(f"an Octave {kind}")
