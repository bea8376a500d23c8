"""Certifying the iterates of a search, and choosing among them."""

from collections.abc import Sequence
from typing import NamedTuple

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.certificate import certify

SAME_RATE = 3e-9
# A search goes on until its best bounds are within this share of `tol`, which makes the rate a ground truth.
AIM = 1e-3


class Trial(NamedTuple):
    prices: Real
    covariances: list[Complex]  # by the users' own numbers
    lower: float
    upper: float
    objective: float
    slopes: Real


def certified(form: NormalForm, prices: Real, in_order: Sequence[Complex]) -> Trial:
    covariances = [in_order[place] for place in form.layout.places]
    proof = certify(form, prices[None], [each[None] for each in covariances])
    return Trial(prices, covariances, proof.lower[0], proof.upper[0], proof.objective[0], proof.slopes[0])


def best_of(trials: Sequence[Trial], tol: float) -> Trial:
    """The gap overstates the error by far, so among the iterates that meet `tol` the rate itself decides."""
    within = [trial for trial in trials if trial.upper - trial.lower <= tol * trial.lower] or trials
    highest = max(trial.lower for trial in within)
    return min((trial for trial in within if trial.lower >= highest * (1 - SAME_RATE)), key=lambda trial: trial.upper)
