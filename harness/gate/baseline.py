"""A baseline: the rates, iteration counts and known failures that the gate expects."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mccbench.running.entrants import Solver
from mccbench.running.manifest import read_document
from mccbench.running.results import Results
from mccbench.running.store import FORMAT_VERSION
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.suites.suite import BUILT_IN_FOLDER


class Key(NamedTuple):
    scenario: str
    model: str
    solver: str


class Expected(NamedTuple):
    """A row that is not solved is a known failure, and has no rate or count to hold.

    For a heuristic, solved means feasible, and there is no count.
    """

    solved: bool
    sum_rate: float | None
    iterations: int | None


Baseline = dict[Key, Expected]

RECOUNTED_IN_FORMAT_2 = ("newton", "auto")


def default_path(suite: Path) -> Path:
    """Beside the suite's file; a built-in suite's ships in this folder."""
    folder = Path(__file__).parent if suite.parent == BUILT_IN_FOLDER else suite.parent
    return folder / f"{suite.stem}.baseline.json"


def passes(rows: pd.DataFrame) -> "pd.Series[bool]":
    """An exact solver must reach the truth. A heuristic must only keep within the limits."""
    return rows["solved"] | (rows["heuristic"] & rows["feasible"] & rows["sum_rate"].notna())


def baseline_of(results: Results) -> Baseline:
    rows, baseline = results.counted, {}
    row: Any
    for row in rows.assign(scenario=results.scenarios(rows), passes=passes(rows)).itertuples():
        expected = Expected(False, None, None)
        if row.passes:
            expected = Expected(True, float(f"{row.sum_rate:.12g}"), None if row.heuristic else int(row.iterations))
        baseline[Key(row.scenario, row.model, row.solver)] = expected
    return baseline


def write_baseline(path: Path, baseline: Baseline) -> None:
    """A row a line, so that a change reads well in a diff."""
    lines = ",\n".join(json.dumps(key._asdict() | expected._asdict()) for key, expected in baseline.items())
    with atomic_write(path) as temporary:
        temporary.write_text(f'{{"format_version": {FORMAT_VERSION}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read_baseline(path: Path, solvers: Iterable[Solver] = ()) -> Baseline:
    """Format 1 has the counts of an earlier newton and auto, which are dropped for those among `solvers`."""
    content = read_document(path)
    is_first = str(content["format_version"]) == "1"
    recounted = {solver.label for solver in solvers if is_first and solver.spec in RECOUNTED_IN_FORMAT_2}
    baseline = {}
    try:
        for row in content["rows"]:
            solved = bool(row["solved"])
            rate = float(row["sum_rate"]) if solved else None
            is_counted = solved and row["iterations"] is not None and row["solver"] not in recounted
            iterations = int(row["iterations"]) if is_counted else None
            if rate is not None and not math.isfinite(rate):
                raise ValueError(f"sum_rate is {rate}")
            baseline[Key(*(str(row[name]) for name in Key._fields))] = Expected(solved, rate, iterations)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sound baseline: {cause}. Rewrite it with --update") from None
    return baseline
