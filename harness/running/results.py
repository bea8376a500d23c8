"""A result folder, read back: its plan, and its rows judged against the ground truth.

An instance is a scenario under one model. Its truth comes from the answers of all solvers together.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mccbench.running.folder import PROVENANCE_FILE, read_plan, read_versioned
from mccbench.running.models import Model, in_order
from mccbench.running.plan import Plan
from mccbench.running.store import Store
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.suites.suite import DEFAULTS
from mccbench.solvers.core.interface import Role, Status
from mccbench.solvers.core.solver import CVXPY_TOL

SOLVED_WITHIN = 1e-6
ROUNDING = 1e-9
SOURCES = ("reference", "upper_bound", "lower_bound", "reference_failed", "infeasible", "contradiction")
FROM_REFERENCE, FROM_ABOVE, FROM_BELOW, REFERENCE_FAILED, INFEASIBLE, CONTRADICTION = SOURCES
FROM_BOUNDS = (FROM_ABOVE, FROM_BELOW)
INSTANCE_COLUMNS = ("truth", "truth_source", "best_value", "truth_gap", "proved", "attainable", "answered")

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Results:
    """`rows` has one row per scenario, model and solver, in the suite's order.

    Its `cell` indexes `cells`, which has the sweep's name and parameters. Rows of one scenario and model
    share an `instance` number. The other columns are those of `task.STORED_COLUMNS` and of `add_truth`.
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
    stored = Store(folder).read().to_pandas(self_destruct=True, split_blocks=True)
    optima = _stored_optima(stored, plan)
    rows = _planned_rows(stored, plan)
    sum_rates = [model for model in rows["model"].cat.categories if Model.named(model).problem.is_sum_rate]
    rows["upper_bound"] = rows["bound"].where(rows["model"].isin(sum_rates))
    plan = _with_every_role(plan, rows)
    add_truth(rows, plan, optima)
    return Results(folder, plan, read_versioned(folder / PROVENANCE_FILE), rows)


def _with_every_role(plan: Plan, rows: pd.DataFrame) -> Plan:
    """A user's solver that declares no role is a heuristic if its every answer is a precoding."""
    solvers = []
    for solver in plan.solvers:
        if solver.declared_role is None and not solver.is_built_in:
            answers = rows.loc[(rows["solver"] == solver.label) & rows["value"].notna(), "precoded"]
            solver = replace(solver, declared_role=Role.HEURISTIC if len(answers) and answers.all() else Role.EXACT)
        solvers.append(solver)
    return replace(plan, solvers=solvers)


def _instance_numbers(plan: Plan, job: Any, draw: Any) -> Any:
    """The instance of each pair of a job, by its place in the plan, and a draw."""
    models = in_order(job.model for job in plan.jobs)
    first_scenario = np.cumsum([0, *(cell.draws for cell in plan.cells)])
    first = np.array([first_scenario[j.cell] * len(models) + models.index(j.model) for j in plan.jobs])
    return first[job] + np.asarray(draw, np.int64) * len(models)


def _stored_optima(stored: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """What the bounding solver found where precodings were scored against it, with the column instance."""
    scored = {(j.optimum, j.cell): k for k, j in enumerate(plan.jobs) if j.optimum and not j.finds_optimum}
    jobs = pd.DataFrame([(key, k, plan.jobs[k].draws) for (key, _), k in scored.items()], columns=["job", "k", "draws"])
    optima = stored.loc[stored["job"].isin(jobs["job"]), ["job", "draw", "status", "value", "bound", "bound_is_tight"]]
    optima = optima.merge(jobs, on="job").query("draw < draws")
    return optima.assign(instance=_instance_numbers(plan, optima["k"].to_numpy(int), optima["draw"]))


def _planned_rows(stored: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    """The newest row for each draw of each job. Rows of other jobs stay on disk, in case the suite returns to them."""
    models = in_order(job.model for job in plan.jobs)
    # These four are indexed by the job, and `job` and `draw` by the stored row.
    cell, model, solver, draws = np.array([(j.cell, models.index(j.model), j.solver, j.draws) for j in plan.jobs]).T
    job = pd.Index([job.key for job in plan.jobs]).get_indexer(stored["job"].cat.categories)[stored["job"].cat.codes]
    draw = stored["draw"].to_numpy()
    kept = np.flatnonzero((job >= 0) & (draw < draws[job]))[::-1]  # newest first: np.unique takes the first
    instance = _instance_numbers(plan, job[kept], draw[kept])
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


# Each instance's truth, and each row's standing against it


def add_truth(rows: pd.DataFrame, plan: Plan, optima: pd.DataFrame | None = None) -> None:
    """Add these columns, of which the first seven are the same for all rows of an instance.

    truth:         the reference's certified value, if no answer's bounds contradict it and some bound confirms it.
                   Otherwise the tightest bound, which can only overstate errors. A precoding brings the bound of its
                   problem's `auto`, so there is a truth also where only heuristics ran.
    truth_source:  one of `SOURCES`. In a contradiction, one answer meets targets that another proves infeasible.
    best_value:    of any answer, and of the `optima` that precodings were scored against
    truth_gap:     how far that is from the tightest bound, where an exact solver answered
    proved:        whether the truth is the optimum, and not only a bound on it
    attainable:    false where the targets are proved infeasible
    answered:      whether there is a value or such a proof. Otherwise the draw is not known to be feasible or not.

    role, heuristic, rel_error, trusts_estimate
    share:         of the truth
    share_of_best: of the best value, which says more where the truth is only a bound
    solved:        within `SOLVED_WITHIN` of the truth, or rightly infeasible
    bounded:       an exact solver's feasible answer where no search closed the gap: not solved, and no failure
    """
    rows["role"] = _roles(rows, plan)
    rows["heuristic"] = rows["role"] == Role.HEURISTIC
    rows["trusts_estimate"] = rows["solver"].isin([solver.label for solver in plan.solvers if solver.trusts_estimate])
    with np.errstate(invalid="ignore", divide="ignore"):
        _add_instance_columns(rows, plan, rows.iloc[:0] if optima is None else optima)
        _add_standing(rows, plan)


def reference_labels(plan: Plan) -> list[str]:
    """The references, best first: Clarabel before SCS, and default options before others."""
    references = [solver for solver in plan.solvers if solver.is_reference]
    return [s.label for s in sorted(references, key=lambda s: (s.spec != "clarabel", bool(s.options), s.label))]


class _Instances:
    """Each method takes something of some rows, and gives each of `rows` what holds for its instance."""

    def __init__(self, rows: pd.DataFrame, taken: pd.DataFrame) -> None:
        self._of_row, self._of_taken = rows["instance"].to_numpy(), taken["instance"].to_numpy()
        self._count = int(max(self._of_row.max(initial=-1), self._of_taken.max(initial=-1))) + 1

    def largest(self, numbers: Real) -> Real:
        by_instance = np.full(self._count, np.nan)
        np.fmax.at(by_instance, self._of_taken, numbers)
        return np.asarray(by_instance[self._of_row])

    def any(self, flags: Flags) -> Flags:
        by_instance = np.zeros(self._count, bool)
        by_instance[self._of_taken[flags]] = True
        return np.asarray(by_instance[self._of_row])


def _add_instance_columns(rows: pd.DataFrame, plan: Plan, optima: pd.DataFrame) -> None:
    instances, value, heuristic = _Instances(rows, rows), _values(rows), rows["heuristic"].to_numpy()
    # With this sign, more is better in every problem.
    sign = _by_model(rows, lambda model: 1.0 if model.problem.more_is_better else -1.0)
    best, bound = instances.largest(sign * value), -instances.largest(-sign * rows["bound"].to_numpy())
    searched = _Instances(rows, optima)

    def furthest(name: str, direction: Real) -> Real:
        numbers = optima[name].to_numpy(float)
        return np.where(direction > 0, searched.largest(numbers), searched.largest(-numbers))

    best, bound = np.fmax(best, furthest("value", sign)), np.fmin(bound, -furthest("bound", -sign))

    reference, reference_ran = np.full(len(rows), np.nan), np.zeros(len(rows), bool)
    for label in reversed(reference_labels(plan)):  # the preferred one writes last
        is_its_row = (rows["solver"] == label).to_numpy() & ~_has_status(rows, Status.UNSUPPORTED)
        ran = instances.any(is_its_row)
        reference[ran] = instances.largest(np.where(is_its_row, sign * value, np.nan))[ran]
        reference_ran |= ran
    size = np.abs(reference)
    trusted = (
        (best - reference <= _by_model(rows, lambda model: model.reference_accuracy) * size)
        & (reference - bound <= ROUNDING * size)
        & (bound - reference <= CVXPY_TOL * size)
    )

    # A precoding that misses targets which nothing can meet has a proved bound of NaN.
    is_tight = rows["bound_is_tight"].to_numpy(bool)
    has_no_optimum = is_tight & rows["bound"].isna().to_numpy() & _by_model(rows, lambda m: m.problem.has_targets)
    called_infeasible = instances.any(_has_status(rows, Status.INFEASIBLE) | has_no_optimum)
    called_infeasible |= searched.any(_has_status(optima, Status.INFEASIBLE))
    contradicted = called_infeasible & ~np.isnan(best)
    cases = {
        CONTRADICTION: contradicted,
        INFEASIBLE: called_infeasible,
        FROM_REFERENCE: trusted,
        REFERENCE_FAILED: reference_ran,
        FROM_BELOW: sign < 0,
    }
    source = np.select(list(cases.values()), [SOURCES.index(case) for case in cases], SOURCES.index(FROM_ABOVE))

    gap = np.where(bound == best, 0.0, (bound - best) / np.maximum(np.abs(bound), np.abs(best)))
    # An exact solver's own `tol` may be loose, so there only the gap counts.
    tight = is_tight & (heuristic | ~_has_status(rows, Status.OPTIMAL))
    rows["truth"] = np.where(called_infeasible, np.nan, sign * np.where(trusted, reference, bound))
    rows["truth_source"] = pd.Categorical.from_codes(source, pd.Index(SOURCES))
    rows["best_value"] = sign * best
    # How far a heuristic falls short says nothing of the truth's accuracy.
    rows["truth_gap"] = np.where(instances.any(~heuristic & ~np.isnan(value)), gap, np.nan)
    rows["proved"] = (trusted | (gap <= SOLVED_WITHIN) | instances.any(tight) | called_infeasible) & ~contradicted
    rows["attainable"] = ~called_infeasible | contradicted
    rows["answered"] = called_infeasible | ~np.isnan(best)


def _add_standing(rows: pd.DataFrame, plan: Plan) -> None:
    value, truth, best = _values(rows), rows["truth"].to_numpy(), rows["best_value"].to_numpy()
    more_is_better = _by_model(rows, lambda model: model.problem.more_is_better)
    rightly_infeasible = _has_status(rows, Status.INFEASIBLE) & ~rows["attainable"].to_numpy()
    error = np.where((value == truth) | rightly_infeasible, 0.0, np.abs(value / truth - 1))
    rows["rel_error"] = error
    missed = np.isnan(value) & _has_status(rows, Status.INACCURATE) & _by_model(rows, lambda m: m.problem.has_targets)
    for name, whole in (("share", truth), ("share_of_best", best)):
        share = np.where(value == whole, 1.0, np.minimum(np.where(more_is_better, value / whole, whole / value), 1.0))
        rows[name] = np.where(missed & ~np.isnan(whole), 0.0, share)  # missing targets that can be met earns nothing
    rows["solved"] = ((error <= SOLVED_WITHIN) & rows["feasible"].to_numpy(bool)) | rightly_infeasible

    # Our search says itself when it gave up. A user's claim to be exact falls as soon as another answer is better.
    is_ours = rows["solver"].isin([solver.label for solver in plan.solvers if solver.is_built_in]).to_numpy()
    may_stay_open = _by_model(rows, lambda model: model.problem.may_stay_open)
    excused = np.where(is_ours, may_stay_open, np.abs(value - best) <= SOLVED_WITHIN * best)
    rows["bounded"] = _has_status(rows, Status.FEASIBLE) & excused & ~rows["heuristic"] & ~rows["proved"]


def _values(rows: pd.DataFrame) -> Real:
    """What each answer is sure to achieve. One that overspends was scaled back; one that misses a target has none."""
    missed = _by_model(rows, lambda model: model.problem.has_targets) & ~rows["feasible"].to_numpy(bool)
    return np.where(missed, np.nan, rows["value"].to_numpy())


def _roles(rows: pd.DataFrame, plan: Plan) -> Any:
    roles, models = [role.value for role in Role], rows["model"].cat.categories
    table = np.array([[roles.index(solver.role_in(model)) for model in models] for solver in plan.solvers])
    return pd.Categorical.from_codes(table[rows["solver"].cat.codes, rows["model"].cat.codes], pd.Index(roles))


def _has_status(rows: pd.DataFrame, status: Status) -> Flags:
    return np.asarray(rows["status"] == status)


def _by_model(rows: pd.DataFrame, fact: Callable[[Model], Any]) -> NDArray[Any]:
    """For each row, a fact about its model."""
    facts = np.array([fact(Model.named(name)) for name in rows["model"].cat.categories])
    return np.asarray(facts[rows["model"].cat.codes])
