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

from mccbench.running.manifest import read_document
from mccbench.running.results import Results
from mccbench.running.solvers import PlannedSolver
from mccbench.running.store import FORMAT_VERSION
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import atomic_write
from mccbench.scenarios.suites.suite import BUILT_IN_FOLDER
from mccbench.solvers.core.interface import Status


class Key(NamedTuple):
    scenario: str
    model: str
    solver: str


class Outcome(StrEnum):
    SOLVED = "solved"
    FEASIBLE = "feasible"  # all that is asked of a heuristic, or of an exact solver where no search closes the gap
    INFEASIBLE = "infeasible"  # the targets cannot be met
    FAILED = "failed"


class Expected(NamedTuple):
    """A solved row has a value and a count to hold, and a feasible one a value."""

    outcome: Outcome
    value: float | None = None
    iterations: int | None = None


Baseline = dict[Key, Expected]

RECOUNTED_IN_FORMAT_2 = ("newton", "auto")
_WITH_A_VALUE = (Outcome.SOLVED, Outcome.FEASIBLE)


def default_path(suite: Path) -> Path:
    """Beside the suite's file; a built-in suite's ships in this folder."""
    folder = Path(__file__).parent if suite.parent == BUILT_IN_FOLDER else suite.parent
    return folder / f"{suite.stem}.baseline.json"


def outcomes(rows: pd.DataFrame) -> NDArray[np.str_]:
    """An exact solver must reach the truth. A heuristic must only keep the limits, and meet targets that can be met."""
    heuristic = rows["heuristic"]
    cases = {
        Outcome.INFEASIBLE: ~rows["attainable"]
        & (rows["solved"] | (heuristic & (rows["status"] == Status.INACCURATE))),
        Outcome.FEASIBLE: rows["bounded"] | (heuristic & rows["feasible"] & rows["value"].notna()),
        Outcome.SOLVED: rows["solved"],
    }
    return np.select(list(cases.values()), list(cases), Outcome.FAILED)


def baseline_of(results: Results) -> Baseline:
    rows, baseline = results.counted, {}
    row: Any
    for row in rows.assign(scenario=results.scenarios(rows), outcome=outcomes(rows)).itertuples():
        value = float(f"{row.value:.12g}") if row.outcome in _WITH_A_VALUE else None
        iterations = int(row.iterations) if row.outcome == Outcome.SOLVED else None
        baseline[Key(row.scenario, row.model, row.solver)] = Expected(Outcome(row.outcome), value, iterations)
    return baseline


def write_baseline(path: Path, baseline: Baseline) -> None:
    """A row a line, so that a change reads well in a diff."""
    lines = ",\n".join(json.dumps(key._asdict() | expected._asdict()) for key, expected in baseline.items())
    with atomic_write(path) as temporary:
        temporary.write_text(f'{{"format_version": {FORMAT_VERSION}, "rows": [\n{lines}\n]}}\n', encoding="utf-8")


def read_baseline(path: Path, solvers: Iterable[PlannedSolver] = ()) -> Baseline:
    """Format 1 has the counts of an earlier newton and auto, which are dropped for those among `solvers`."""
    content = read_document(path)
    version = int(content["format_version"])
    recounted = {solver.label for solver in solvers if version == 1 and solver.spec in RECOUNTED_IN_FORMAT_2}
    baseline = {}
    try:
        for row in content["rows"] if version >= 3 else map(_from_format_2, content["rows"]):
            outcome = Outcome(row["outcome"])
            value = float(row["value"]) if outcome in _WITH_A_VALUE else None
            if value is not None and not math.isfinite(value):
                raise ValueError(f"a value is {value}")
            is_counted = outcome == Outcome.SOLVED and row["iterations"] is not None and row["solver"] not in recounted
            iterations = int(row["iterations"]) if is_counted else None
            baseline[Key(*(str(row[name]) for name in Key._fields))] = Expected(outcome, value, iterations)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not a sound baseline: {cause}. Rewrite it with --update") from None
    return baseline


def _from_format_2(row: dict[str, Any]) -> dict[str, Any]:
    """There, as in format 1, a heuristic's feasible row is called solved and has no count."""
    if not row["solved"]:
        return row | {"outcome": Outcome.FAILED}
    return row | {
        "outcome": Outcome.FEASIBLE if row["iterations"] is None else Outcome.SOLVED,
        "value": row["sum_rate"],
    }
