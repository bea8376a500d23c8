"""MAT-files of versions 4 to 7, read by SciPy after their structure has been checked."""

import io
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.scenarios.files.formats.mat_tags import checked_variables
from mccbench.scenarios.files.limits import Budget, read_bytes, refusing_damage
from mccbench.scenarios.files.tree import Document, Node, Unreadable, cell_of, densified, struct_array


def is_mat4(head: bytes) -> bool:
    """Version 4 has no signature, so look for a plausible first variable."""
    headers = [struct.unpack_from(f"{order}5i", head) for order in "<>" if len(head) >= 20]
    return any(0 <= kind < 2000 and imag in (0, 1) and 1 < name < 256 for kind, _, _, imag, name in headers)


def read_mat4(path: Path) -> Document:
    with refusing_damage(path, "MATLAB"):
        return Document(path, _variables(read_bytes(path), Budget(path)), matlab=True)


def read_mat5(path: Path) -> Document:
    variables: dict[str, Node] = {}
    budget = Budget(path)
    with refusing_damage(path, "MATLAB"):
        for variable in checked_variables(read_bytes(path), budget):
            variables |= _variables(variable, budget)
    return Document(path, variables, matlab=True)


def _variables(data: bytes, budget: Budget) -> dict[str, Node]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        loaded = loadmat(io.BytesIO(data))  # type: ignore[arg-type]  # the stubs omit file objects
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
