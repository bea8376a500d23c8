"""The columns of the results of `solve`, `network` and `evaluate`, and how each kind of file holds them."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mccbench.scenarios.files.saving import VARIABLE_SUFFIXES, checked_target, matlab_order, replacing, write_variables
from mccbench.scenarios.files.text import for_spreadsheet, format_number
from mccbench.scenarios.files.tree import Array, padded

# For each model or solver, arrays with the draw on their first axis. `precoders` is a tuple with one for each user.
Tables = Mapping[str, Mapping[str, Any]]

_SUFFIXES = (*VARIABLE_SUFFIXES, ".csv")
_POLICY = ("q_p", "q_c", "rate_p", "rate_c")  # JSON repeats these in an object of their own
_LONGEST_PREFIX = 40  # MATLAB's names end at 63 characters


class ResultColumns(NamedTuple):
    """What a command writes for each draw. A sweep's `snr_db` goes before, and `problem`, `file` and `message` behind.

    MATLAB's readmatrix goes by position. So a CSV file starts with `csv_start`, the users' and the matrices' columns
    and the message, and that start never changes: any other column comes after it.
    """

    draw: str  # what a draw is called
    group: str  # what tells one table from another
    names: tuple[str, ...]
    csv_start: tuple[str, ...]

    def without(self, column: str) -> Self:
        return self._replace(names=tuple(name for name in self.names if name != column))


_SOLUTION = ("sum_rate", "upper_bound", "status", "iterations", "share", "value", "bound", "load")
_USERS = ("rates", "coding", "order", "powers")
_CSV_START = ("snr_db", "sum_rate", "upper_bound")
_CSV_BEFORE_MESSAGE = ("rates_", "order_", "prices_", "s1_", "s2_", "q_p_", "q_c_")

CHANNEL_COLUMNS = ResultColumns(
    "channel",
    "model",
    names=(*_SOLUTION, "alpha", "rate_p", "rate_c", "s1", "s2", "q_p", "q_c"),
    csv_start=(*_CSV_START, "status", "iterations", "alpha", "rate_p", "rate_c"),
)
NETWORK_COLUMNS = ResultColumns(
    "network",
    "solver",
    names=(*_SOLUTION, *_USERS, "prices", "precoders"),
    csv_start=(*_CSV_START, "status", "iterations", "coding", "share"),
)
SCORE_COLUMNS = ResultColumns(
    "network",
    "solver",
    names=(*_SOLUTION, "feasible", *_USERS, "best", "share_of_best"),
    csv_start=(*_CSV_START, "share", "feasible", "status", "coding"),
).without("iterations")


def check_result_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `save_results` could not write, so that no solving is wasted."""
    checked_target(path, _SUFFIXES)


def save_results(path: str | os.PathLike[str], *points: Tables, columns: ResultColumns = CHANNEL_COLUMNS) -> None:
    """Write the tables of each point of a sweep as `.mat` (draws last), `.npz`, `.toml`, `.json` or `.csv`."""
    target = checked_target(path, _SUFFIXES)
    if target.suffix.lower() == ".json":
        lines = (json.dumps(record, allow_nan=False) for record in result_records(*points, columns=columns))
        with replacing(target) as file:
            file.write(("[\n" + ",\n".join(lines) + "\n]\n").encode())
    elif target.suffix.lower() == ".csv":
        _write_csv(target, points, columns)
    else:
        write_variables(target, _sweep_variables(points, target))


def result_records(*points: Tables, columns: ResultColumns = CHANNEL_COLUMNS) -> list[dict[str, Any]]:
    """Give a record of strict JSON for each draw (from 0), point and table, with None for what is not finite."""
    records = []
    for tables in points:
        for group, table in tables.items():
            rows = zip(*(_json_column(name, values) for name, values in table.items()), strict=True)
            for draw, row in enumerate(rows):
                record = {columns.draw: draw, columns.group: str(group)} | dict(zip(table, row, strict=True))
                policy = {name: record[name] for name in _POLICY if name in record}
                records.append(record | ({"policy": policy} if policy else {}))
    return sorted(records, key=lambda record: record[columns.draw])


def _json_column(name: str, values: Any) -> list[Any]:
    if name == "precoders":
        return [list(users) for users in zip(*map(_strict_json, values), strict=True)]
    rows = _strict_json(_without_objects(values))
    return [None if None in row else list(map(int, row)) for row in rows] if name == "order" else rows


def _strict_json(array: Array) -> list[Any]:
    if array.dtype.kind not in "fc":
        return list(array.tolist())
    entries = array.ravel().tolist()
    values = np.array(list(map(format_number, entries)) if array.dtype.kind == "c" else entries, object)
    values[~np.isfinite(array).ravel()] = None
    return list(values.reshape(array.shape).tolist())


def _without_objects(array: Array) -> Array:
    """Turn statuses and messages into plain text, since an array of objects would be pickled."""
    array = np.asarray(array)
    return np.array([str(item) for item in array], dtype=str) if array.dtype.kind in "OT" else array


def _arrays_of(table: Mapping[str, Any]) -> dict[str, Array]:
    """Give the columns that are one array each, which the precoders are not."""
    return {name: _without_objects(values) for name, values in table.items() if name != "precoders"}


def _sweep_variables(points: Sequence[Tables], target: Path) -> dict[str, Array]:
    """Give the variables of a file of arrays. In a sweep, the SNR's axis stands next to the draws'."""
    by_point = [_variables(tables, target) for tables in points]
    first_tables = [next(iter(tables.values())) for tables in points]
    if "snr_db" not in first_tables[0]:
        return by_point[0]
    variables = {"snr_db": np.array([table["snr_db"][0] for table in first_tables])}
    for name, first in by_point[0].items():
        is_constant = first.ndim == 0 or name.endswith("file")
        variables[name] = first if is_constant else np.stack([point[name] for point in by_point], axis=1)
    return variables


def _variables(tables: Tables, target: Path) -> dict[str, Array]:
    """Give one point's variables, with the precoders laid out so that `load_precoders` needs no options."""
    variables: dict[str, Array] = {}
    for prefix, table in zip(_prefixes(tables), tables.values(), strict=True):
        arrays = _arrays_of(table)
        arrays.pop("snr_db", None)  # it is an axis of the others
        if "coding" in arrays:
            arrays["coding"] = np.array(min(set(arrays["coding"].tolist()) - {"", "linear"}, default="linear"))
        if "problem" in arrays:
            arrays["problem"] = np.array(arrays["problem"][0])
        if users := table.get("precoders"):
            rows, streams = (max(user.shape[axis] for user in users) for axis in (-2, -1))
            arrays["precoders"] = np.stack([padded(padded(user, -1, streams), -2, rows) for user in users], axis=1)
            axes = ["draw", "user", "tone", "tx", "stream"] if users[0].ndim == 4 else ["draw", "user", "tx", "stream"]
            arrays["precoder_axes"] = np.array(
                ",".join(matlab_order(axes) if target.suffix.lower() == ".mat" else axes)
            )
        variables |= {prefix + name: array for name, array in arrays.items()}
    return variables


def _prefixes(groups: Iterable[str]) -> list[str]:
    """Give each table a distinct start of MATLAB names: `mine.py:fast` gives `fast_`. A single table needs none."""
    prefixes: list[str] = []
    for number, group in enumerate(groups):
        name = re.sub(r"[^A-Za-z0-9]+", "_", str(group).rpartition(":")[2]).strip("_")[:_LONGEST_PREFIX]
        name = name if name[:1].isalpha() else f"solver{name}"
        prefixes.append(f"{name}{number}_" if f"{name}_" in prefixes else f"{name}_")
    return prefixes if len(prefixes) > 1 else [""]


def _write_csv(target: Path, points: Sequence[Tables], columns: ResultColumns) -> None:
    import pandas as pd  # slow to import

    frames = []
    for group, table in (named for tables in points for named in tables.items()):
        arrays = _arrays_of(table)
        cells: dict[str, Any] = {columns.group: for_spreadsheet(str(group))}
        for name, array in arrays.items():
            if array.ndim == 1:
                cells[name] = list(map(for_spreadsheet, array.tolist())) if array.dtype.kind == "U" else array
        for name, array in arrays.items():
            if array.ndim == 2:
                for index, values in enumerate(array.T):
                    cells[f"{name}_{index}"] = pd.array(values, "Int64") if name == "order" else values
            elif array.ndim == 3:
                for row, column in np.ndindex(array.shape[1:]):
                    cells[f"{name}_{row + 1}_{column + 1}_re"] = array[:, row, column].real
                    cells[f"{name}_{row + 1}_{column + 1}_im"] = array[:, row, column].imag
        frames.append(pd.DataFrame(cells))
    whole = pd.concat(frames).sort_index(kind="stable")
    middle = [name for name in whole.columns if name.startswith(_CSV_BEFORE_MESSAGE)]
    start = [name for name in (columns.group, *columns.csv_start, *middle, "message") if name in whole.columns]
    whole = whole[start + [name for name in whole.columns if name not in start]]
    with replacing(target) as file:
        whole.to_csv(file, index_label=columns.draw, lineterminator="\n")
