"""Each scenario's ground truth, and each row's error against it."""

import numpy as np
import pandas as pd

from mccbench.running.plan import Plan
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import CVXPY_TOL
from mccbench.solvers.problems.capacity.paper.models import MODELS

SOLVED_WITHIN = 1e-6
ROUNDING = 1e-9
# For each model that a row can have, the relative error that the cvxpy references must stay within.
REFERENCE_ACCURACY = {name: model.reference_accuracy for name, model in MODELS.items()} | {NETWORK: 5e-7}
FROM_REFERENCE, FROM_BOUND, REFERENCE_FAILED = SOURCES = ("reference", "upper_bound", "reference_failed")


def add_truth(rows: pd.DataFrame, plan: Plan) -> None:
    """Add truth, truth_source, best_rate, truth_gap, rel_error, solved, share and heuristic, for each `problem`.

    The truth is the reference's certified rate, if no answer's bounds contradict it and some upper bound
    confirms it. Otherwise it is the tightest upper bound, which can only overstate errors. A heuristic's upper
    bound is the optimum's, so there is a truth also where only heuristics ran.
    """
    problem, rate = rows["problem"].to_numpy(), rows["sum_rate"].to_numpy()
    count = int(problem.max(initial=-1)) + 1
    lower, upper, accuracy = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
    with np.errstate(invalid="ignore"):
        np.fmax.at(lower, problem, rate)
        np.fmin.at(upper, problem, rows["upper_bound"].to_numpy())
    accuracy[problem] = np.array(list(REFERENCE_ACCURACY.values()))[rows["model"].cat.codes]

    reference, ran = np.full(count, np.nan), np.zeros(count, bool)
    attempted = (rows["status"] != Status.UNSUPPORTED).to_numpy()
    for label in reversed(reference_labels(plan)):  # the preferred one writes last
        own = (rows["solver"] == label).to_numpy() & attempted
        reference[problem[own]], ran[problem[own]] = rate[own], True
    trusted = (
        (lower - reference <= accuracy * reference)
        & (reference - upper <= ROUNDING * reference)
        & (upper - reference <= CVXPY_TOL * reference)
    )

    truth = np.where(trusted, reference, upper)
    source = np.where(trusted, 0, np.where(ran, 2, 1)).astype(np.int8)
    heuristic = rows["solver"].isin([solver.label for solver in plan.solvers if solver.is_heuristic]).to_numpy()
    bracketed = np.zeros(count, bool)  # how far a heuristic falls short says nothing of the truth's accuracy
    bracketed[problem[~heuristic & ~np.isnan(rate)]] = True
    with np.errstate(invalid="ignore", divide="ignore"):
        gap = np.where(bracketed, np.where(upper == lower, 0.0, (upper - lower) / upper), np.nan)
        share = np.where(rate == truth[problem], 1.0, np.minimum(rate / truth[problem], 1.0))
        error = np.where(rate == truth[problem], 0.0, np.abs(rate / truth[problem] - 1))
    rows["truth"] = truth[problem]
    rows["truth_source"] = pd.Categorical.from_codes(source[problem], pd.Index(SOURCES))
    rows["best_rate"], rows["truth_gap"] = lower[problem], gap[problem]
    rows["rel_error"], rows["share"], rows["heuristic"] = error, share, heuristic
    rows["solved"] = (error <= SOLVED_WITHIN) & rows["feasible"].to_numpy(bool)


def reference_labels(plan: Plan) -> list[str]:
    """The references, best first: Clarabel before SCS, and default options before others."""
    references = [solver for solver in plan.solvers if solver.is_reference]
    return [s.label for s in sorted(references, key=lambda s: (s.spec != "clarabel", bool(s.options), s.label))]
