"""A channel's outer minimisation: a search for the split t, the cognitive transmitter's price."""

import math
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.convex.game import Game, terms
from mccbench.solvers.capacity.convex.program import Effort, Inner, Noise, Program
from mccbench.solvers.capacity.convex.trials import AIM, Trial, best_of, certified
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Options
from mccbench.solvers.paper.answer import Answer
from mccbench.solvers.paper.scaling import alpha_of, budget_of

GOLDEN_SOLVES = 31
BISECTION_SOLVES = 45
NARROWEST = 1e-8
FARTHEST = 31.0


class SplitProgram:
    """A channel's program at any u = log(t/(1−t)). Where a transmitter is silent, u plays no part."""

    def __init__(self, form: NormalForm, backend: Backend, conditioned: bool) -> None:
        self._form, self._backend, self.effort = form, backend, Effort()
        game = Game.of(form)
        self._terms, self._noise = terms(game.layout, game.reach), None
        if len(game.loading) == 2:
            primary, cognitive = game.loading
            # At low SNR the best split follows the amplitudes; at high SNR the split hardly affects the scaling.
            amplitudes = np.sqrt(game.loading @ np.linalg.norm(game.links[0], axis=1) ** 2)
            self._noise = Noise(primary, cognitive - primary, cp.Parameter(), amplitudes[1] / amplitudes.sum())
        self.has_choice = self._noise is not None
        self._program = Program(game, self.effort, self._noise, conditioned)

    def solve(self, u: float) -> Inner | None:
        """The value is f, up to a constant."""
        if self._noise is None:
            return self._program.solve(self._backend)
        self._noise.t.value = t = _prices(u)[1]
        inner = self._program.solve(self._backend)
        logs = np.log(self._noise.fixed + t * self._noise.moving)
        log_det_of_d = sum(term.weight * logs[term.first_row : term.stop_row].sum() for term in self._terms)
        return inner and inner._replace(value=inner.value - log_det_of_d)

    def answer(self, prices: Real, covariances: Sequence[Complex]) -> Answer:
        powers, effort = self._form.limits[0].tolist(), self.effort
        price_p, price_c = (prices * self._form.in_use[0]).tolist()
        alpha = alpha_of(price_p, price_c, *powers)
        # These solvers meet constraints only to their tolerance, so bring the answer inside the budget.
        spent = sum(np.maximum(np.linalg.eigvalsh(s), 0).sum() for s in covariances)
        s1, s2 = (budget_of(alpha, *powers) / max(spent, 1.0) * s[0] for s in covariances)
        return Answer(
            alpha, s1, s2, effort.solves, inner_iterations=effort.inner_iterations, setup_seconds=effort.setup_seconds
        )


def certified_search(form: NormalForm, backend: Backend, options: Options) -> Answer:
    """Returns the best certified iterate, which need not be the last."""
    program = SplitProgram(form, backend, conditioned=True)
    trials: list[Trial] = []

    def attempt(u: float) -> Trial | None:
        inner = program.solve(u)
        if inner is None:
            return None
        trials.append(certified(form, _prices(u), inner.covariances))
        return trials[-1]

    if not program.has_choice:
        attempt(0.0)
    elif options.search == "golden":
        _golden_section(lambda u: tried.objective if (tried := attempt(u)) else math.inf, options)
    else:
        _bisect(attempt, options)
    if not trials:
        raise program.effort.failure()
    best = best_of(trials, options.tol)
    return program.answer(best.prices, best.covariances)


def trusting_search(form: NormalForm, backend: Backend, options: Options) -> Answer:
    """Golden-section search on the solver's own word, as one would write it without a certificate."""
    program = SplitProgram(form, backend, conditioned=False)
    found: list[tuple[float, Inner]] = []

    def value(u: float) -> float:
        inner = program.solve(u)
        if inner is None:
            return math.inf
        found.append((u, inner))
        return inner.value

    if program.has_choice:
        _golden_section(value, options)
    else:
        value(0.0)
    if not found:
        raise program.effort.failure()
    u, best = min(found, key=lambda pair: pair[1].value)
    return program.answer(_prices(u), best.covariances)


def _prices(u: float) -> Real:
    return np.array([1 / (1 + math.exp(u)), 1 / (1 + math.exp(-u))])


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
        slope = trial.slopes[1] - trial.slopes[0]
        low, high = (u, high) if slope < 0 else (low, u)
        lower, upper = max(lower, trial.lower), min(upper, trial.upper)
        aim = AIM * options.tol * lower
        # The inner solver's noise can keep the upper bound from closing, long after α has settled.
        settled = trial.objective - trial.lower <= 0.1 * aim and trial.upper - trial.lower <= 100 * aim
        if upper - lower <= aim or settled or high - low < NARROWEST or abs(u) >= FARTHEST:
            return
        u = (low + high) / 2 if math.isfinite(high - low) else u + math.copysign(abs(u) + 1, -slope)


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
