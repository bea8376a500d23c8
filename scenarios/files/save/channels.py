"""Writing channels so that `load_channels` reads them back exactly."""

import json
import math
import os
from typing import Any

import numpy as np

from mccbench.scenarios.channel import LEVELS, LINKS, Channel, ChannelStack
from mccbench.scenarios.files.entries import format_number
from mccbench.scenarios.files.save.writing import checked_target, replacing, write_mat, write_npz
from mccbench.scenarios.files.tree import Array


def save_channels(path: str | os.PathLike[str], stack: ChannelStack | Channel) -> None:
    """Write channels as `.mat` (draws last), `.npz`, `.json` or `.toml`."""
    target = checked_target(path, (".mat", ".npz", ".json", ".toml"))
    suffix = target.suffix.lower()
    stack = ChannelStack.of(stack) if isinstance(stack, Channel) else stack
    stack.check_finite()
    arrays = _variables(stack)
    if len(stack) > 1:
        arrays["draw_axis"] = np.array("last" if suffix == ".mat" else "first")
    with replacing(target) as file:
        if suffix == ".mat":
            write_mat(file, arrays)
        elif suffix == ".npz":
            write_npz(file, arrays)
        else:
            file.write(_text(arrays, toml=suffix == ".toml").encode())


def _variables(stack: ChannelStack) -> dict[str, Array]:
    arrays = {}
    for name in (*LINKS, "h_pc"):
        if (link := getattr(stack, name)) is not None:
            arrays[name] = link[0] if len(stack) == 1 else link
    for name in LEVELS:
        level = getattr(stack, name)
        arrays[name] = np.array(level[0]) if len(np.unique(level)) == 1 else level
    return arrays


def _text(arrays: dict[str, Array], toml: bool) -> str:
    # JSON's arrays, numbers and plain strings are valid TOML too.
    values = {name: json.dumps(_entries(array.tolist())) for name, array in arrays.items()}
    if toml:
        return "".join(f"{name} = {value}\n" for name, value in values.items())
    return "{\n" + ",\n".join(f'  "{name}": {value}' for name, value in values.items()) + "\n}\n"


def _entries(value: Any) -> Any:
    if isinstance(value, list):
        return [_entries(item) for item in value]
    if not isinstance(value, complex):
        return value
    return value.real if value.imag == 0 and math.copysign(1, value.imag) > 0 else format_number(value)
