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
from mccbench.running.models import in_order, problem_of
from mccbench.running.plan import Plan
from mccbench.running.store import Store
from mccbench.running.truth import INSTANCE_COLUMNS, SOLVED_WITHIN, add_truth
from mccbench.scenarios.suites.suite import DEFAULTS
from mccbench.solvers.core.interface import Role, Status


@dataclass(frozen=True)
class Results:
    """`rows` has one row per scenario, model and solver, in the suite's order.

    Its `cell` indexes `cells`, which has the sweep's name and parameters. Rows of one scenario and model
    share an `instance` number. The other columns are those of `store.SCHEMA` and of `truth.add_truth`.
    """

    folder: Path
    plan: Plan
    provenance: dict[str, Any]
    rows: pd.DataFrame

    @cached_property
    def cells(self) -> pd.DataFrame:
        cells = self.plan.cells
        written = dict.fromkeys(key for cell in cells for key in cell.parameters)
        used = [key for key in DEFAULTS | written if key in written]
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
    def instances(self) -> pd.DataFrame:
        """One row per scenario and model."""
        columns = ["instance", "cell", "model", "draw", *INSTANCE_COLUMNS]
        return self.counted[columns].drop_duplicates("instance")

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
    sum_rates = [model for model in rows["model"].cat.categories if problem_of(model).is_sum_rate]
    rows["upper_bound"] = rows["bound"].where(rows["model"].isin(sum_rates))
    plan = _with_every_role(plan, rows)
    add_truth(rows, plan)
    return Results(folder, plan, read_document(folder / PROVENANCE_FILE), rows)


def _with_every_role(plan: Plan, rows: pd.DataFrame) -> Plan:
    """A user's solver that declares no role is a heuristic if its every answer is a precoding."""
    solvers = []
    for solver in plan.solvers:
        if solver.declared_role is None and not solver.is_built_in:
            answers = rows.loc[(rows["solver"] == solver.label) & rows["value"].notna(), "precoded"]
            solver = replace(solver, declared_role=Role.HEURISTIC if len(answers) and answers.all() else Role.EXACT)
        solvers.append(solver)
    return replace(plan, solvers=solvers)


def _planned_rows(stored: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """Rows of other jobs stay on disk, in case the suite returns to them."""
    models = in_order(job.model for job in plan.jobs)
    cell, model, solver, draws = np.array([(j.cell, models.index(j.model), j.solver, j.draws) for j in plan.jobs]).T
    job = pd.Index([job.key for job in plan.jobs]).get_indexer(stored["job"].cat.categories)[stored["job"].cat.codes]
    draw = stored["draw"].to_numpy()
    kept = np.flatnonzero((job >= 0) & (draw < draws[job]))[::-1]  # newest first: np.unique takes the first
    first_scenario = np.cumsum([0, *(each.draws for each in plan.cells)])
    instance = (first_scenario[cell[job[kept]]] + draw[kept]) * len(models) + model[job[kept]]
    _, first = np.unique(instance * len(plan.solvers) + solver[job[kept]], return_index=True)
    kept, instance = kept[first], instance[first]

    columns: dict[str, Any] = {
        "instance": instance,
        "cell": cell[job[kept]].astype(np.int32),
        "model": pd.Categorical.from_codes(model[job[kept]], pd.Index(models)),
        "solver": pd.Categorical.from_codes(solver[job[kept]], pd.Index([s.label for s in plan.solvers])),
    }
    # Column by column, so that the table is never in memory twice.
    for name in stored.columns.drop("job"):
        columns[name] = stored.pop(name).array.take(kept)
    return pd.DataFrame(columns, copy=False)
