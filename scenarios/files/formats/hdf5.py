"""HDF5 files: plain ones, MATLAB's v7.3 and Octave's `save -hdf5`. Nothing outside the file is read."""

import posixpath
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.formats.octave import range_of
from mccbench.scenarios.files.tree import (
    ByteBudget,
    Deferred,
    Document,
    Node,
    Unreadable,
    attempted,
    cell_of,
    deferred,
    from_array,
    from_columns,
    in_full,
    is_cell,
    joined_parts,
    kind_of,
    loaded,
    refusing_damage,
    struct_array,
)

# HDF5 shares a file that this process has open only with an opener that asks for it in the same way.
_WAYS_TO_OPEN: list[dict[str, Any]] = [
    {"locking": locking, "swmr": swmr} for swmr in (False, True) for locking in (False, None, True, "best-effort")
]


def read_hdf5(path: Path, matlab: bool, files: ExitStack) -> Document:
    with refusing_damage(path, "MATLAB v7.3" if matlab else "HDF5"):
        file = files.enter_context(_opened(path))
        reader = _Hdf5Reader(file, ByteBudget(path))
        root = reader.group(file["/"])
        if isinstance(root, dict):
            root |= {_text(name): _attribute(file, name) for name in file.attrs if name not in root}
        return Document(path, root, matlab=matlab or reader.column_major)


def _opened(path: Path) -> Any:
    errors = []
    for way in _WAYS_TO_OPEN:
        try:
            return h5py.File(path, "r", **way)
        except (OSError, ValueError) as error:
            errors.append(error)
    if any("already open for write" in str(error) for error in errors):
        raise InputError(f"cannot read {path}: another program is writing it, or did not close it (h5clear -s helps)")
    raise errors[0]


def _text(name: str | bytes) -> str:
    return name if isinstance(name, str) else name.decode(errors="replace")


def _attribute(item: Any, name: str) -> Node:
    return attempted(lambda: from_array(np.asarray(item.attrs[name])))


def _matlab_class(item: Any) -> str | None:
    return str(_attribute(item, "MATLAB_class")) if "MATLAB_class" in item.attrs else None


class _Hdf5Reader:
    def __init__(self, file: Any, budget: ByteBudget) -> None:
        self.column_major = False
        self._file = file
        self._budget = budget
        self._seen: dict[Any, Node] = {file["/"].id: Unreadable("a link to a group that contains it")}

    def _node(self, item: Any) -> Node:
        if item.id not in self._seen:
            self._seen[item.id] = Unreadable("a link to a group that contains it")
            self._seen[item.id] = attempted(
                partial(self.group if isinstance(item, h5py.Group) else self._dataset, item)
            )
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
        return self._node(group)

    def group(self, group: Any) -> Node:
        names = [name for name in group if not _text(name).startswith("#")]
        fields = {_text(name): attempted(partial(self._member, group, name)) for name in names}
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            self.column_major = True
            return np.zeros((0, 0)) if "OCTAVE_EMPTY_MATRIX" in group.attrs else self._octave_variable(fields)
        if "MATLAB_sparse" in group.attrs:
            shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)
            parts = (fields.get(name, np.zeros(0)) for name in ("ir", "jc", "data"))
            return self._sparse(shape, _matlab_class(group) == "logical", *parts)
        category = _matlab_class(group)
        if category not in (None, "struct"):
            return Unreadable(f"a MATLAB {category}")
        # A struct array keeps each field as references that have no class of their own.
        listed = [
            name for name in names if category and _holds_references(group[name]) and not _matlab_class(group[name])
        ]
        columns = {name: node for name in listed if is_cell(node := loaded(fields[name]))}
        return struct_array(columns) if columns else joined_parts(fields)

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
        if _holds_references(dataset):
            cells = deferred("cell", dataset.shape[::-1], 8, self._budget, partial(self._cells, dataset))
            return loaded(cells) if self._starts_with_group(dataset) else cells  # names are looked for in structs
        # MATLAB stores its column-major arrays with the axes reversed.
        shape, kind = dataset.shape[:: -1 if category else 1], "text" if category == "char" else kind_of(dataset.dtype)
        later = deferred(kind, shape, dataset.dtype.itemsize, self._budget, partial(_values, dataset, category))
        return loaded(later) if kind == "table" and dataset.nbytes < 2**24 else later

    def _cells(self, dataset: Any) -> Node:
        nodes = [attempted(partial(self._referred, reference)) for reference in np.ravel(dataset[()])]
        return cell_of(nodes, dataset.shape[::-1])

    def _referred(self, reference: Any) -> Node:
        return self._node(self._file[reference])

    def _starts_with_group(self, dataset: Any) -> bool:
        for _ in range(4):
            if not (_holds_references(dataset) and dataset.size and (first := dataset[(0,) * dataset.ndim])):
                break
            dataset = self._file[first]
        return isinstance(dataset, h5py.Group)

    def _sparse(self, shape: tuple[int, int], is_logical: bool, *parts: Node) -> Node:
        def read() -> Node:
            matrix = from_columns(shape, *map(_flat, parts))
            return matrix != 0 if is_logical else matrix

        return deferred("sparse", shape, 16, self._budget, read)

    def _octave_variable(self, fields: dict[str, Any]) -> Node:
        kind, value = str(loaded(fields["type"])), fields["value"]
        if kind == "cell":
            names = sorted(set(value) - {"dims"}, key=lambda name: int(name.lstrip("_")))
            return cell_of([value[name] for name in names], _flat(value["dims"])[::-1])
        if kind == "struct":
            return struct_array(value)
        if kind == "scalar struct":
            return dict(value)
        if kind.startswith("sparse"):
            shape = (int(_flat(value["nr"])[0]), int(_flat(value["nc"])[0]))
            return self._sparse(shape, "bool" in kind, value["ridx"], value["cidx"], value["data"])
        if kind.endswith("range"):
            parts: Any = in_full(value)
            return range_of(float(parts["base"]), float(parts["limit"]), float(parts["increment"]), self._budget)
        if isinstance(value, Deferred) and kind.endswith("string"):
            return Deferred(lambda: _flat(value).tobytes().decode(errors="replace"), "text", value.shape[::-1])
        if isinstance(value, Deferred) and kind.endswith(("scalar", "matrix", "bool")):
            return Deferred(partial(_reversed, value, "bool" in kind), value.kind, value.shape[::-1])
        return Unreadable(f"an Octave {kind}")


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _values(dataset: Any, category: str | None) -> Node:
    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            with suppress(ImportError):
                import_module("hdf5plugin")  # registers Blosc, LZ4, Zstandard and others
        if not h5py.h5z.filter_avail(number):
            return Unreadable(f"compressed with HDF5's filter {number}, which is absent: try `pip install hdf5plugin`")
    values = np.asarray(dataset[()])
    if category == "char":
        return "".join(map(chr, values.T.ravel()))
    if category == "logical":
        values = np.asarray(values != 0)
    return from_array(values.T if category else values)


def _flat(node: Node) -> Any:
    if isinstance(node := loaded(node), Unreadable):
        raise ValueError(node.reason)
    return np.ravel(node)  # type: ignore[arg-type]


def _reversed(later: Deferred, is_logical: bool) -> Node:
    if not isinstance(later.node, np.ndarray):
        return later.node
    return np.atleast_2d(later.node.T != 0 if is_logical else later.node.T)
