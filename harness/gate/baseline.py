"""A baseline: the values, iteration counts and known failures that the gate expects."""

import json
import math
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mccbench.running.folder import read_versioned
from mccbench.running.plan import PlannedSolver
from mccbench.running.results import Results
from mccbench.running.store import FORMAT_VERSION
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.suites.suite import BUILT_IN_FOLDER
from mccbench.solvers.core.interface import Status


class RowKey(NamedTuple):
    scenario: str
    model: str
    solver: str


class Verdict(StrEnum):
    """What the gate makes of a row. A baseline stores it as the row's "outcome"."""

    SOLVED = "solved"
    FEASIBLE = "feasible"  # all that is asked of a heuristic, or of an exact solver where no search closes the gap
    INFEASIBLE = "infeasible"  # the targets cannot be met
    FAILED = "failed"


class Expected(NamedTuple):
    """A solved row has a value and a count to hold, and a feasible one a value."""

    outcome: Verdict
    value: float | None = None
    iterations: int | None = None


Baseline = dict[RowKey, Expected]

RECOUNTED_IN_FORMAT_2 = ("newton", "auto")
_WITH_A_VALUE = (Verdict.SOLVED, Verdict.FEASIBLE)


def default_path(suite: Path) -> Path:
    """A baseline lies beside its suite's file, but a built-in suite's ships in this folder."""
    folder = Path(__file__).parent if suite.parent == BUILT_IN_FOLDER else suite.parent
    return folder / f"{suite.stem}.baseline.json"


def verdicts(rows: pd.DataFrame) -> NDArray[np.str_]:
    """An exact solver must reach the truth. A heuristic must only keep the limits, and meet targets that can be met.

    One that trusts the estimates is held only to what it knows of, and has no value where it fails that.
    """
    heuristic, is_excused = rows["heuristic"], rows["feasible"] | rows["trusts_estimate"]
    cases = {
        Verdict.INFEASIBLE: ~rows["attainable"]
        & (rows["solved"] | (heuristic & (rows["status"] == Status.INACCURATE))),
        Verdict.FEASIBLE: rows["bounded"] | (heuristic & is_excused & rows["value"].notna()),
        Verdict.SOLVED: rows["solved"],
    }
    return np.select(list(cases.values()), list(cases), Verdict.FAILED)


def baseline_of(results: Results) -> Baseline:
    rows, baseline = results.counted, {}
    row: Any
    for row in rows.assign(scenario=results.scenarios(rows), outcome=verdicts(rows)).itertuples():
        value = float(f"{row.value:.12g}") if row.outcome in _WITH_A_VALUE else None
        iterations = int(row.iterations) if row.outcome == Verdict.SOLVED else None
        baseline[RowKey(row.scenario, row.model, row.solver)] = Expected(Verdict(row.outcome), value, iterations)
    return baseline


def write_baseline(path: Path, baseline: Baseline) -> None:
    """Write one row on each line, so that a change reads well in a diff."""
    lines = ",\n".join(json.dumps(key._asdict() | expected._asdict()) for key, expected in baseline.items())
    with atomic_write(path) as temporary:
        temporary.write_text(f'{{"format_version": {FORMAT_VERSION}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read_baseline(path: Path, solvers: Iterable[PlannedSolver] = ()) -> Baseline:
    """Read any format. Format 1 counts the iterations of another newton and auto, so those of `solvers` are dropped."""
    content = read_versioned(path)
    version = int(content["format_version"])
    recounted = {solver.label for solver in solvers if version == 1 and solver.spec in RECOUNTED_IN_FORMAT_2}
    baseline = {}
    try:
        for row in content["rows"] if version >= 3 else map(_from_format_2, content["rows"]):
            outcome = Verdict(row["outcome"])
            value = float(row["value"]) if outcome in _WITH_A_VALUE else None
            if value is not None and not math.isfinite(value):
                raise ValueError(f"a value is {value}")
            is_counted = outcome == Verdict.SOLVED and row["iterations"] is not None and row["solver"] not in recounted
            iterations = int(row["iterations"]) if is_counted else None
            baseline[RowKey(*(str(row[name]) for name in RowKey._fields))] = Expected(outcome, value, iterations)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sound baseline: {cause}. Rewrite it with --update") from None
    return baseline


def _from_format_2(row: dict[str, Any]) -> dict[str, Any]:
    """In formats 1 and 2, a heuristic's feasible row is called solved and has no count."""
    if not row["solved"]:
        return row | {"outcome": Verdict.FAILED}
    return row | {
        "outcome": Verdict.FEASIBLE if row["iterations"] is None else Verdict.SOLVED,
        "value": row["sum_rate"],
    }
