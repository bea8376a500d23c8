"""Writing the rates and covariances of `solve`."""

import cmath
import json
import os
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from mccbench.scenarios.files.entries import format_number
from mccbench.scenarios.files.save.writing import checked_target, replacing, write_mat, write_npz
from mccbench.scenarios.files.tree import Array

# For each model, arrays with the draw on their first axis.
Tables = Mapping[str, Mapping[str, Array]]

_SUFFIXES = (".mat", ".npz", ".json", ".csv")
_POLICY = ("q_p", "q_c", "rate_p", "rate_c")


def check_result_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `save_results` could not write, so that no solving is wasted."""
    checked_target(path, _SUFFIXES)


def save_results(path: str | os.PathLike[str], tables: Tables) -> None:
    """Write results as `.mat` (draws last), `.npz`, `.json` or `.csv`."""
    target = checked_target(path, _SUFFIXES)
    suffix = target.suffix.lower()
    with replacing(target) as file:
        if suffix == ".json":
            lines = (json.dumps(record, allow_nan=False) for record in result_records(tables))
            file.write(("[\n" + ",\n".join(lines) + "\n]\n").encode())
        elif suffix == ".csv":
            _write_csv(file, tables)
        else:
            (write_mat if suffix == ".mat" else write_npz)(file, _flat(tables))


def result_records(tables: Tables) -> list[dict[str, Any]]:
    """Strict JSON values: a record for each channel (from 0) and model, with None for what is not finite."""
    records = []
    for model, table in tables.items():
        columns = [_strict(_typed(array).tolist()) for array in table.values()]
        for channel, row in enumerate(zip(*columns, strict=True)):
            record = {"channel": channel, "model": str(model)} | dict(zip(table, row, strict=True))
            records.append(record | {"policy": {key: record[key] for key in _POLICY if key in record}})
    return sorted(records, key=lambda record: record["channel"])


def _typed(array: Array) -> Array:
    """Statuses as plain text, since an array of objects would be pickled."""
    array = np.asarray(array)
    return np.array([str(item) for item in array], dtype=str) if array.dtype.kind in "OT" else array


def _strict(value: Any) -> Any:
    if isinstance(value, list):
        return [_strict(item) for item in value]
    if isinstance(value, float | complex) and not cmath.isfinite(value):
        return None
    return format_number(value) if isinstance(value, complex) else value


def _flat(tables: Tables) -> dict[str, Array]:
    return {
        f"{model}_{key}" if len(tables) > 1 else key: _typed(array)
        for model, table in tables.items()
        for key, array in table.items()
    }


def _write_csv(file: IO[bytes], tables: Tables) -> None:
    import pandas as pd

    frames = []
    for model, table in tables.items():
        columns = {key: _typed(array) for key, array in table.items() if np.ndim(array) == 1}
        for key, array in table.items():
            for row, column in np.ndindex(array.shape[1:]) if np.ndim(array) == 3 else ():
                columns[f"{key}_{row + 1}_{column + 1}_re"] = array[:, row, column].real
                columns[f"{key}_{row + 1}_{column + 1}_im"] = array[:, row, column].imag
        frames.append(pd.DataFrame({"model": str(model), **columns}))
    pd.concat(frames).sort_index(kind="stable").to_csv(file, index_label="channel", lineterminator="\n")
