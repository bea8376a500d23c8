"""Writing the results of `solve`, `network` and `evaluate`."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.files.entries import format_number
from mccbench.scenarios.files.save.writing import (
    VARIABLE_SUFFIXES,
    checked_target,
    matlab_order,
    replacing,
    write_variables,
)
from mccbench.scenarios.files.text import for_spreadsheet
from mccbench.scenarios.files.tree import Array, padded

# For each model or solver, arrays with the draw on their first axis. `precoders` is a tuple with one for each user.
Tables = Mapping[str, Mapping[str, Any]]
Sweep = Mapping[float, Tables]  # by the SNR in dB

_SUFFIXES = (*VARIABLE_SUFFIXES, ".csv")
_POLICY = ("q_p", "q_c", "rate_p", "rate_c")
_LONGEST_PREFIX = 40  # MATLAB's names end at 63 characters


class Keys(NamedTuple):
    """What a draw and a table are called, and the first columns of a CSV file."""

    draw: str
    group: str
    leading: tuple[str, ...]


# MATLAB's readmatrix goes by position. So these columns stay first, with the users' and the matrices' and then the
# message behind them, and any other column comes after the message.
_BOUNDS = ("snr_db", "sum_rate", "upper_bound")
CHANNEL_KEYS = Keys("channel", "model", (*_BOUNDS, "status", "iterations", "alpha", "rate_p", "rate_c"))
NETWORK_KEYS = Keys("network", "solver", (*_BOUNDS, "status", "iterations", "coding", "share"))
SCORE_KEYS = Keys("network", "solver", (*_BOUNDS, "share", "feasible", "status", "coding"))
_BEFORE_MESSAGE = ("rates_", "order_", "prices_", "s1_", "s2_", "q_p_", "q_c_")


def check_result_path(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `save_results` could not write, so that no solving is wasted."""
    checked_target(path, _SUFFIXES)


def save_results(path: str | os.PathLike[str], tables: Tables, keys: Keys = CHANNEL_KEYS) -> None:
    """Write results as `.mat` (draws last), `.npz`, `.toml`, `.json` or `.csv`."""
    target = checked_target(path, _SUFFIXES)
    if target.suffix.lower() == ".json":
        _write_json(target, result_records(tables, keys))
    elif target.suffix.lower() == ".csv":
        _write_csv(target, [tables], keys)
    else:
        write_variables(target, _variables(tables, target))


def save_sweep(path: str | os.PathLike[str], sweep: Sweep, keys: Keys) -> None:
    """As `save_results`, with a row for each SNR too. In arrays, the SNR's axis stands next to the draws'."""
    target = checked_target(path, _SUFFIXES)
    if target.suffix.lower() == ".json":
        _write_json(target, sweep_records(sweep, keys))
    elif target.suffix.lower() == ".csv":
        _write_csv(target, [_with_snr(tables, snr) for snr, tables in sweep.items()], keys)
    else:
        each = [_variables(tables, target) for tables in sweep.values()]
        variables = {"snr_db": np.array(list(sweep))}
        for name, first in each[0].items():
            is_constant = first.ndim == 0 or name.endswith("file")
            variables[name] = first if is_constant else np.stack([own[name] for own in each], axis=1)
        write_variables(target, variables)


def sweep_records(sweep: Sweep, keys: Keys) -> list[dict[str, Any]]:
    records = [record for snr, tables in sweep.items() for record in result_records(_with_snr(tables, snr), keys)]
    return sorted(records, key=lambda record: record[keys.draw])


def _with_snr(tables: Tables, snr_db: float) -> Tables:
    return {group: {"snr_db": np.full(len(table["status"]), snr_db), **table} for group, table in tables.items()}


def _write_json(target: Path, records: Iterable[dict[str, Any]]) -> None:
    with replacing(target) as file:
        lines = (json.dumps(record, allow_nan=False) for record in records)
        file.write(("[\n" + ",\n".join(lines) + "\n]\n").encode())


def result_records(tables: Tables, keys: Keys = CHANNEL_KEYS) -> list[dict[str, Any]]:
    """Strict JSON values: a record for each draw (from 0) and table, with None for what is not finite."""
    records = []
    for group, table in tables.items():
        columns = [_column(key, values) for key, values in table.items()]
        for draw, row in enumerate(zip(*columns, strict=True)):
            record = {keys.draw: draw, keys.group: str(group)} | dict(zip(table, row, strict=True))
            policy = {key: record[key] for key in _POLICY if key in record}
            records.append(record | ({"policy": policy} if policy else {}))
    return sorted(records, key=lambda record: record[keys.draw])


def _column(key: str, values: Any) -> list[Any]:
    if key == "precoders":
        return [list(users) for users in zip(*(_strict(user) for user in values), strict=True)]
    rows = _strict(_typed(values))
    return [None if None in row else list(map(int, row)) for row in rows] if key == "order" else rows


def _typed(array: Array) -> Array:
    """Statuses as plain text, since an array of objects would be pickled."""
    array = np.asarray(array)
    return np.array([str(item) for item in array], dtype=str) if array.dtype.kind in "OT" else array


def _strict(array: Array) -> list[Any]:
    if array.dtype.kind not in "fc":
        return list(array.tolist())
    entries = array.ravel().tolist()
    values = np.array(list(map(format_number, entries)) if array.dtype.kind == "c" else entries, object)
    values[~np.isfinite(array).ravel()] = None
    return list(values.reshape(array.shape).tolist())


def _variables(tables: Tables, target: Path) -> dict[str, Array]:
    """Precoders are written so that `load_precoders` needs no options."""
    variables: dict[str, Array] = {}
    for prefix, table in zip(_prefixes(tables), tables.values(), strict=True):
        own = {key: _typed(values) for key, values in table.items() if key != "precoders"}
        if "coding" in own:
            own["coding"] = np.array(min(set(own["coding"].tolist()) - {"", "linear"}, default="linear"))
        if "problem" in own:
            own["problem"] = np.array(own["problem"][0])
        if users := table.get("precoders"):
            rows, streams = (max(user.shape[axis] for user in users) for axis in (-2, -1))
            own["precoders"] = np.stack([padded(padded(user, -1, streams), -2, rows) for user in users], axis=1)
            axes = ["draw", "user", "tone", "tx", "stream"] if users[0].ndim == 4 else ["draw", "user", "tx", "stream"]
            own["precoder_axes"] = np.array(",".join(matlab_order(axes) if target.suffix.lower() == ".mat" else axes))
        variables |= {prefix + key: array for key, array in own.items()}
    return variables


def _prefixes(groups: Iterable[str]) -> list[str]:
    """Distinct starts of MATLAB names: `mine.py:fast` gives `fast_`. A single table needs none."""
    prefixes: list[str] = []
    for number, group in enumerate(groups):
        name = re.sub(r"[^A-Za-z0-9]+", "_", str(group).rpartition(":")[2]).strip("_")[:_LONGEST_PREFIX]
        name = name if name[:1].isalpha() else f"solver{name}"
        prefixes.append(f"{name}{number}_" if f"{name}_" in prefixes else f"{name}_")
    return prefixes if len(prefixes) > 1 else [""]


def _write_csv(target: Path, parts: Iterable[Tables], keys: Keys) -> None:
    import pandas as pd

    frames = []
    for group, table in (pair for tables in parts for pair in tables.items()):
        arrays = {key: _typed(values) for key, values in table.items() if key != "precoders"}
        columns: dict[str, Any] = {keys.group: for_spreadsheet(str(group))}
        for key, array in arrays.items():
            if array.ndim == 1:
                columns[key] = list(map(for_spreadsheet, array.tolist())) if array.dtype.kind == "U" else array
        for key, array in arrays.items():
            for index in range(array.shape[1]) if array.ndim == 2 else ():
                columns[f"{key}_{index}"] = pd.array(array[:, index], "Int64") if key == "order" else array[:, index]
            for row, column in np.ndindex(array.shape[1:]) if array.ndim == 3 else ():
                columns[f"{key}_{row + 1}_{column + 1}_re"] = array[:, row, column].real
                columns[f"{key}_{row + 1}_{column + 1}_im"] = array[:, row, column].imag
        frames.append(pd.DataFrame(columns))
    whole = pd.concat(frames).sort_index(kind="stable")
    middle = [name for name in whole.columns if name.startswith(_BEFORE_MESSAGE)]
    placed = [name for name in (keys.group, *keys.leading, *middle, "message") if name in whole.columns]
    whole = whole[placed + [name for name in whole.columns if name not in placed]]
    with replacing(target) as file:
        whole.to_csv(file, index_label=keys.draw, lineterminator="\n")
