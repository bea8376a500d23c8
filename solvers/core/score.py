"""Setting anybody's precoding beside a problem's proved bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import NOT_FINITE, Achieved
from mccbench.solvers.core.solution import BatchSolution

BOUND_ROUNDING = 1e-10  # relative: the value and the bound come from different sums


@dataclass(frozen=True)
class Score:
    """How far a precoding is from the optimum. For a stack, each field is an array with the draws first.

    value:        the objective that it achieves, after scaling into the limits; NaN with the status "error"
    bound:        certified: no precoding does better
    share:        the smaller of the two over the larger; 1 where both are 0, and 0 where a target is missed
    load:         the largest part of any limit that the precoding, as given, uses
    sum_rate:     the weighted sum of `policy.rates`, in bits
    upper_bound:  `bound` where the objective is a sum rate, and otherwise NaN
    feasible:     whether the precoding as given meets every limit and target, but for single-precision rounding
    status:       "optimal", "feasible", "inaccurate" (it is not feasible) or "error"; "infeasible" for NaN where no
                  precoding meets the targets
    message:      what was wrong, or that the bound is not known to be reached; otherwise nothing
    policy:       each user's rate, and the precoders as they were scored
    """

    sum_rate: Any = field(repr=False)
    upper_bound: Any = field(repr=False)
    share: Any
    feasible: Any
    status: Any
    message: Any
    policy: Policy = field(repr=False)
    iterations: Any = field(repr=False)
    value: Any = math.nan
    bound: Any = math.nan
    load: Any = math.nan

    @staticmethod
    def of(found: BatchSolution, is_stack: bool) -> Score:
        whole = {each.name: getattr(found, each.name) for each in fields(Score)}
        if is_stack:
            return Score(**whole)
        policy = whole.pop("policy").of_draw(0)
        one = {name: values.item() for name, values in whole.items()}
        return Score(**one | {"status": Status(one["status"])}, policy=policy)


def coding_refusal(problem: Problem, precoding: Precoding) -> str:
    """Why a precoding with this coding is no answer to the problem, or nothing."""
    if precoding.coding in problem.codings:
        return ""
    taken = " or ".join(map(repr, problem.codings))
    return f"a precoding for this problem ({problem.title}) must have the coding {taken}, not {precoding.coding!r}"


def score(problem: Problem, precoding: Precoding, achieved: Achieved, best: BatchSolution, tol: float) -> BatchSolution:
    """`best` is what the problem's yardstick found. A fault of one draw costs only its own row."""
    policy, errors = achieved.policy, dict(achieved.errors)
    errors |= dict.fromkeys(np.flatnonzero(~problem.finite()), NOT_FINITE)
    draw: Any
    with np.errstate(all="ignore"):
        value = np.array(problem.objective(policy))
        misses = {draw: miss for draw, miss in problem.misses(policy).items() if draw not in errors}
        for draw in np.flatnonzero(~np.isfinite(value)):
            errors.setdefault(draw, "the rates overflow double precision")
        for draw in np.flatnonzero(best.status == Status.ERROR):
            errors.setdefault(draw, f"there is no bound to compare with: {best.message[draw]}")
        bound = best.bound
        if problem.more_is_better:
            for draw in np.flatnonzero(value > bound * (1 + BOUND_ROUNDING) + BOUND_ROUNDING**2):
                errors[draw] = f"double precision cannot settle this: a rate of {value[draw]} is over the bound"
            bound = np.where(value > bound, value, bound)
    # Without a bound there is no share, but the precoding's own numbers stand.
    has_bound = np.isfinite(bound)
    found = problem.results(
        value,
        np.where(has_bound, bound, value),
        math.inf,
        iterations=precoding.counts(len(value)),
        load=achieved.load,
        if_open=Status.FEASIBLE,
        policy=policy,
    )
    found.bound[~has_bound] = found.share[~has_bound] = math.nan
    found.status[~(found.share >= 1 - tol)] = Status.FEASIBLE
    found.proved[:] = best.proved | (found.share >= 1 - tol)
    found.message.fill(problem.caveat())
    for draw in np.flatnonzero(~found.proved):
        _add(found, draw, _doubt_about_bound(best, draw))

    for draw in achieved.faults.keys() | misses.keys():
        faults = [*achieved.faults.get(draw, ()), *([misses[draw]] if draw in misses else ())]
        shown = faults if len(faults) <= 3 else [faults[0], f"{len(faults) - 2} more faults", faults[-1]]
        note = str(found.message[draw])
        found.mark(Status.INACCURATE, {draw: "; ".join(shown)})
        found.feasible[draw] = False
        _add(found, draw, note)
    found.share[list(misses)] = 0

    found.withdraw(Status.ERROR, errors)
    failed = list(errors)
    found.bound[failed], found.proved[failed] = best.bound[failed], best.proved[failed]
    # NaN is how a file or a solver of stacks says that a draw's targets cannot be met.
    found.withdraw(
        Status.INFEASIBLE, {draw: best.message[draw] for draw in failed if best.status[draw] == Status.INFEASIBLE}
    )
    return found


def _doubt_about_bound(best: BatchSolution, draw: Any) -> str:
    if best.status[draw] == Status.INFEASIBLE:
        return f"no precoding meets the targets: {best.message[draw]}"
    if math.isnan(best.bound[draw]):
        return f"there is no bound to compare with: {best.message[draw]}"
    return f"the share is of a bound that may lie beyond the optimum: {best.message[draw]}"


def _add(found: BatchSolution, draw: Any, note: str) -> None:
    found.message[draw] = "; ".join(filter(None, [found.message[draw], note]))
