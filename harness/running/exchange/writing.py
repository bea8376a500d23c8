"""Writing all of a suite's channels to one file."""

from pathlib import Path
from typing import Any

import numpy as np

from mccbench.running.exchange.groups import VARIABLE, Group
from mccbench.running.models import problem_of
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.save.writing import checked_target, replacing, write_npz

MAT_BYTES = 2**31


def write_groups(path: Path, groups: list[Group]) -> None:
    target = checked_target(path, (".mat", ".npz"))
    matlab = target.suffix.lower() == ".mat"
    too_large = InputError(
        f"cannot write {target}: the channels are past the 2 GB that a .mat variable holds. Use .npz"
    )
    if matlab and 16 * sum(group.cell.entries * group.cell.draws for group in groups) >= MAT_BYTES:
        raise too_large
    entries: list[dict[str, Any]] = [
        {
            "name": np.array(group.name),
            "id": np.array(group.id),
            "problem": np.array(problem_of(group.model).name),
            **group.arrays(matlab),
        }
        for group in groups
    ]
    if matlab and sum(part.nbytes for entry in entries for part in entry.values()) >= MAT_BYTES:
        raise too_large
    with replacing(target) as file:
        if matlab:
            from scipy.io import savemat

            names = list(dict.fromkeys(name for entry in entries for name in entry))
            # All elements of a struct array have the same fields, and MATLAB leaves the unused ones empty.
            elements = [tuple(entry.get(name, np.empty((0, 0))) for name in names) for entry in entries]
            structs = np.array(elements, [(name, object) for name in names])
            savemat(file, {VARIABLE: structs}, oned_as="row")  # type: ignore[arg-type]  # the stubs omit file objects
        else:
            named = {f"{name}_{index}": part for index, entry in enumerate(entries) for name, part in entry.items()}
            write_npz(file, {"count": len(entries), **named})
