"""CSV files: runs.csv, and the data behind each table and figure."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from mccbench.report.writing.problems import CAPACITY_MODELS
from mccbench.running.results import Results
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.files.text import for_spreadsheet

ROWS_AT_A_TIME = 50_000
_FIRST = [
    "model",
    "solver",
    "status",
    "sum_rate",
    "upper_bound",
    "truth",
    "rel_error",
    "solved",
    "iterations",
    "seconds",
]
_THEN = [
    "truth_source",
    "alpha",
    "inner_iterations",
    "setup_seconds",
    "timing",
    "certificate",
    "cpu",
    "machine",
    "message",
]
_ROUGH = ("seconds", "setup_seconds", "rel_error", "load")  # more than seven digits of these would be noise


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The table with every text made safe for spreadsheets."""
    safe = {}
    for name, column in table.items():
        if column.dtype.kind not in "iufb":
            categories = column.astype("category").cat
            names = [
                for_spreadsheet(value) if isinstance(value, str) else str(value) for value in categories.categories
            ]
            texts = pd.array(names, dtype="string[pyarrow]").take(categories.codes.to_numpy(), allow_fill=True)
            safe[str(name)] = pd.Series(texts, table.index)
    return table.assign(**safe)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    with atomic_write(path) as temporary:
        as_text(table).to_csv(temporary, index=False, float_format="%.10g", lineterminator="\n", compression=None)


def write_runs(results: Results) -> None:
    cells = results.cells
    first, last = list(_FIRST), list(_THEN)  # scripts read by position, so a further column goes at the end
    has_heuristics = any(solver.is_heuristic for solver in results.plan.solvers)
    has_other_problems = any(job.model not in CAPACITY_MODELS for job in results.plan.jobs)
    if has_other_problems:  # otherwise sum_rate and upper_bound say it all
        last += ["value", "bound"]
    if has_heuristics:
        first += ["share", "feasible"]
        last.append("load")
    if has_heuristics or has_other_problems:
        last.append("proved")
    with atomic_write(results.folder / "runs.csv") as temporary, temporary.open("wb") as file:
        for start in range(0, max(len(results.rows), 1), ROWS_AT_A_TIME):
            rows = results.rows.iloc[start : start + ROWS_AT_A_TIME]
            rows = rows.assign(share=rows["share"].where(rows["heuristic"]))
            parameters = cells.take(rows["cell"].to_numpy()).set_axis(rows.index)
            scenarios = results.scenarios(rows).rename("scenario")
            table = pd.concat([scenarios, rows[first], parameters, rows[["draw", *last]]], axis=1)
            # Arrow would write true and false.
            table = as_text(table.astype(dict.fromkeys(table.select_dtypes(bool), "category")))
            table = table.astype({name: "float32" for name in _ROUGH if name in table})
            if start == 0:
                file.write((",".join(table.columns) + "\n").encode())
            arrow = pa.Table.from_pandas(table, preserve_index=False)
            pyarrow.csv.write_csv(arrow, file, pyarrow.csv.WriteOptions(include_header=False))
