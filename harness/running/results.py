"""A result folder, read back: its plan, and its rows judged against the truth."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mccbench.running.manifest import PROVENANCE_FILE, read_document, read_plan
from mccbench.running.plan import Plan
from mccbench.running.store import Store
from mccbench.running.truth import REFERENCE_ACCURACY, SOLVED_WITHIN, add_truth
from mccbench.scenarios.suites.cell import DEFAULTS
from mccbench.solvers.core.interface import Status


@dataclass(frozen=True)
class Results:
    """`rows` has one row per scenario, model and solver, in the suite's order.

    Its `cell` indexes `cells`, which has the sweep's name and parameters. Rows of one scenario and model
    share a `problem` number.
    """

    folder: Path
    plan: Plan
    provenance: dict[str, Any]
    rows: pd.DataFrame

    @cached_property
    def cells(self) -> pd.DataFrame:
        cells = self.plan.cells
        used = [key for key in DEFAULTS if any(key in cell.parameters for cell in cells)]
        return pd.DataFrame([{"sweep": cell.sweep} | {key: cell.get(key) for key in used} for cell in cells])

    @cached_property
    def counted(self) -> pd.DataFrame:
        """The rows that say something of a solver, which leaves out `unsupported` and draws that hold NaN."""
        return _where(self.rows, (self.rows["status"] != Status.UNSUPPORTED) & ~self.rows["bad_input"])

    @cached_property
    def attempts(self) -> pd.DataFrame:
        """The counted rows of the exact solvers."""
        return _where(self.counted, ~self.counted["heuristic"])

    @cached_property
    def heuristics(self) -> pd.DataFrame:
        """The counted rows of the heuristics, which are judged by their `share` of the optimum."""
        return _where(self.counted, self.counted["heuristic"])

    @cached_property
    def pooled(self) -> pd.DataFrame:
        """The attempts that may be pooled over sweeps: a cell with a loose `tol` never asked for `solved`."""
        loose = np.array([(cell.get("tol") or 0) > SOLVED_WITHIN for cell in self.plan.cells])[self.attempts["cell"]]
        return self.attempts[~loose] if loose.any() and not loose.all() else self.attempts

    @cached_property
    def problems(self) -> pd.DataFrame:
        """One row per scenario and model."""
        columns = ["problem", "cell", "model", "draw", "best_rate", "truth", "truth_source", "truth_gap"]
        return self.counted[columns].drop_duplicates("problem")

    def scenarios(self, rows: pd.DataFrame) -> pd.Series[str]:
        """These rows' scenario names. They are made on demand, as a million of them take much memory."""
        prefixes = pd.Series([cell.scenario("") for cell in self.plan.cells], dtype="str")
        return prefixes.take(rows["cell"].to_numpy()).set_axis(rows.index) + rows["draw"].astype("str")


def _where(rows: pd.DataFrame, kept: pd.Series[bool]) -> pd.DataFrame:
    return rows if kept.all() else rows[kept]


def load_results(folder: str | PathLike[str]) -> Results:
    """Read what `mccbench bench` stored, finished or not."""
    folder = Path(folder)
    plan = read_plan(folder)
    rows = _planned_rows(Store(folder).read().to_pandas(self_destruct=True, split_blocks=True), plan)
    # A solver that was not marked as a heuristic shows itself to be one by its answers.
    precoding = set(rows.loc[rows["status"] == Status.FEASIBLE, "solver"].unique())
    solvers = [replace(each, precodes=True) if each.label in precoding else each for each in plan.solvers]
    plan = replace(plan, solvers=solvers)
    add_truth(rows, plan)
    return Results(folder, plan, read_document(folder / PROVENANCE_FILE), rows)


def _planned_rows(stored: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Rows of other jobs stay on disk, in case the suite returns to them."""
    models = list(REFERENCE_ACCURACY)
    cell, model, solver, draws = np.array([(j.cell, models.index(j.model), j.solver, j.draws) for j in plan.jobs]).T
    job = pd.Index([job.key for job in plan.jobs]).get_indexer(stored["job"].cat.categories)[stored["job"].cat.codes]
    draw = stored["draw"].to_numpy()
    kept = np.flatnonzero((job >= 0) & (draw < draws[job]))[::-1]  # newest first: np.unique takes the first
    first_scenario = np.cumsum([0, *(each.draws for each in plan.cells)])
    problem = (first_scenario[cell[job[kept]]] + draw[kept]) * len(models) + model[job[kept]]
    _, first = np.unique(problem * len(plan.solvers) + solver[job[kept]], return_index=True)
    kept, problem = kept[first], problem[first]

    columns: dict[str, Any] = {
        "problem": problem,
        "cell": cell[job[kept]].astype(np.int32),
        "model": pd.Categorical.from_codes(model[job[kept]], pd.Index(models)),
        "solver": pd.Categorical.from_codes(solver[job[kept]], pd.Index([s.label for s in plan.solvers])),
    }
    # Column by column, so that the table is never in memory twice.
    for name in stored.columns.drop("job"):
        columns[name] = stored.pop(name).array.take(kept)
    return pd.DataFrame(columns, copy=False)
