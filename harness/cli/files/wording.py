"""Numbers and means as the commands word them, for any problem."""

import numpy as np

from mccbench.cli.files.outcome import Outcome
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem

_SMALL, _LARGE = 1e-6, 1e9  # beyond these, a number has an exponent


def number_text(value: float, scale: float) -> str:
    """Six decimals, or more where the numbers beside it are so small that those would hide certified digits."""
    if np.isnan(value):
        return "-"
    if 0 < scale < _SMALL**2 or scale > _LARGE:
        return f"{value:.6e}"
    return f"{value:.{6 - int(np.log10(scale)) if 0 < scale < 0.1 else 6}f}"


def share_text(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:.2%}"


def quantity_of(problem: Problem) -> str:
    is_weighted = problem.is_sum_rate and (problem.stack.weights != 1).any()
    return "weighted rate" if is_weighted else problem.quantity


def summary(outcome: Outcome, quantity: str, noun: str) -> str:
    """The mean, which draws it is over, and how many are answered."""
    problem, count, counted = outcome.problem, len(outcome.status), int(outcome.counted.sum())
    all_draws = f"{count:,} {noun}s"
    if not counted:
        parts = [f"none of the {all_draws} has a {quantity}"]
    else:
        mean = f"mean {quantity} {outcome.mean('value'):.9g}{' bit' if problem.unit == 'bit' else ''}"
        if problem.has_targets:
            mean += f" over the {counted:,} of {all_draws} whose targets are met"
        elif counted < count:
            mean += f" over {counted:,} {noun}s"
        parts = [mean + _of_the_optimum(outcome)]
        if not problem.has_targets:
            parts.append(_how_many(outcome, all_draws))
    if infeasible := outcome.count(Status.INFEASIBLE):
        parts.append(f"{infeasible:,} proved infeasible, which no mean includes")
    if problem.has_targets and outcome.failed.any():
        parts.append(f"{outcome.failed.sum():,} failed")
    return "; ".join(parts)


def _of_the_optimum(outcome: Outcome) -> str:
    if np.isnan(share := outcome.mean("share")) or not (outcome.is_scored or outcome.count(Status.FEASIBLE)):
        return ""
    has_remarks = (outcome.arrays["message"][outcome.counted & ~outcome.failed] != "").any()
    best = outcome.problem.bound_name() if has_remarks else "optimum"
    if outcome.problem.more_is_better:
        return f", {share:.2%} of the {best}"
    return f", where the {best} is on average {share:.2%} of it"


def _how_many(outcome: Outcome, all_draws: str) -> str:
    if outcome.is_scored:
        return f"{(~outcome.failed).sum():,} of {all_draws} feasible"
    certified = f"{outcome.count(Status.OPTIMAL):,} of {all_draws} certified"
    bounded = outcome.count(Status.FEASIBLE)
    return f"{certified}, and {bounded:,} only bounded" if bounded else certified
