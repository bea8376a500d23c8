"""The outer minimisation over the split t, around a cvxpy program."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mccbench.solvers.convex.program import Inner, Program
from mccbench.solvers.interface import Answer, Options
from mccbench.solvers.judging.old_certificate import certify
from mccbench.solvers.judging.old_normal_form import NormalForm

GOLDEN_SOLVES = 31
BISECTION_SOLVES = 45
NARROWEST = 1e-8
FARTHEST = 31.0
SAME_RATE = 3e-9
# The search goes on until its best bounds are within this share of `tol`, which makes the rate a ground truth.
AIM = 1e-3


class Trial(NamedTuple):
    u: float
    inner: Inner
    lower: float
    upper: float
    objective: float
    slope: float


def certified_search(form: NormalForm, program: Program, options: Options) -> Answer:
    """Returns the best certified iterate, which need not be the last."""
    trials: list[Trial] = []

    def attempt(u: float) -> Trial | None:
        inner = program.solve(1 / (1 + math.exp(-u)))
        if inner is None:
            return None
        alpha = form.alpha_of(np.array([u]))
        proof = certify(form, alpha, inner.s1[None], inner.s2[None], options.model, options.mu)
        trials.append(Trial(u, inner, proof.lower[0], proof.upper[0], proof.objective[0], proof.slope[0]))
        return trials[-1]

    if form.silent_end[0]:
        attempt(0.0)
    elif options.search == "golden":
        _golden_section(lambda u: tried.objective if (tried := attempt(u)) else math.inf, options)
    else:
        _bisect(attempt, options)
    if not trials:
        return _answer(form, program, None)
    # The gap overstates the error by far, so among the iterates that meet `tol` the rate itself decides.
    within = [trial for trial in trials if trial.upper - trial.lower <= options.tol * trial.lower] or trials
    highest = max(trial.lower for trial in within)
    best = min((t for t in within if t.lower >= highest * (1 - SAME_RATE)), key=lambda trial: trial.upper)
    return _answer(form, program, (best.u, best.inner))


def trusting_search(form: NormalForm, program: Program, options: Options) -> Answer:
    """Golden-section search on the solver's own word, as one would write it without a certificate."""
    found: list[tuple[float, Inner]] = []

    def value(u: float) -> float:
        inner = program.solve(1 / (1 + math.exp(-u)))
        if inner is None:
            return math.inf
        found.append((u, inner))
        return inner.value

    if form.silent_end[0]:
        value(0.0)
    else:
        _golden_section(value, options)
    return _answer(form, program, min(found, key=lambda pair: pair[1].value, default=None))


def _bisect(attempt: Callable[[float], Trial | None], options: Options) -> None:
    """Bisect u = log(α·p_c/p_p) on the sign of ∂f/∂t, after doubling outwards until that sign changes."""
    low, high, u, failures = -math.inf, math.inf, 0.0, 0
    lower, upper = 0.0, math.inf
    for _ in range(options.max_iterations or BISECTION_SOLVES):
        trial = attempt(u)
        if trial is None:
            # A breakdown is usually local, so try beside it.
            failures += 1
            if failures > 5:
                return
            u += (0.1 if u < 0 else -0.1) * min(high - low, 4.0) / failures
            continue
        low, high = (u, high) if trial.slope < 0 else (low, u)
        lower, upper = max(lower, trial.lower), min(upper, trial.upper)
        aim = AIM * options.tol * lower
        # The inner solver's noise can keep the upper bound from closing, long after α has settled.
        settled = trial.objective - trial.lower <= 0.1 * aim and trial.upper - trial.lower <= 100 * aim
        if upper - lower <= aim or settled or high - low < NARROWEST or abs(u) >= FARTHEST:
            return
        u = (low + high) / 2 if math.isfinite(high - low) else u + math.copysign(abs(u) + 1, -trial.slope)


def _golden_section(value: Callable[[float], float], options: Options) -> None:
    def at(t: float) -> float:
        return value(math.log(t / (1 - t)))

    ratio = (math.sqrt(5) - 1) / 2
    low, left, right, high = 0.0, 1 - ratio, ratio, 1.0
    at_left, at_right = at(left), at(right)
    for _ in range(min(options.max_iterations or GOLDEN_SOLVES, 70) - 2):  # by 70 the interval is one float wide
        if at_left < at_right:
            high, right, at_right = right, left, at_left
            left = high - ratio * (high - low)
            at_left = at(left)
        else:
            low, left, at_left = left, right, at_right
            right = low + ratio * (high - low)
            at_right = at(right)


def _answer(form: NormalForm, program: Program, best: tuple[float, Inner] | None) -> Answer:
    if best is None:
        raise RuntimeError(f"every cvxpy solve failed: {program.last_failure}")
    u, inner = best
    alpha = form.alpha_of(np.array([u]))
    # These solvers meet constraints only to their tolerance, so bring the answer inside the budget.
    spent = sum(np.maximum(np.linalg.eigvalsh(s), 0).sum() for s in (inner.s1, inner.s2))
    budget = form.budget(alpha)[0] / max(spent, 1.0)
    return Answer(
        float(alpha[0]),
        budget * inner.s1,
        budget * inner.s2,
        program.solves,
        inner_iterations=program.inner_iterations,
        setup_seconds=program.setup_seconds,
    )
