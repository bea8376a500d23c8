"""The cvxpy search over α: `clarabel` and `scs`, which are the ground truth, and `textbook`.

At each α a conic solver finds the best covariances, and a search in one dimension finds the α where that maximum is
least. It runs in t = α·p_c/(p_p + α·p_c), the cognitive transmitter's price, or in u = log(t/(1 − t)).
"""

import math
from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.reference import CertifiedTrial, best_of, certified
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.engine.convex import (
    CLARABEL,
    REFERENCE_AIM,
    SCS,
    Effort,
    Game,
    Inner,
    LogDetProgram,
    Noise,
    terms,
)
from mccbench.solvers.engine.normal_form import NormalForm
from mccbench.solvers.engine.sizes import CLARABEL_RECEIVE, SCS_RECEIVE, beyond_antennas
from mccbench.solvers.paper.answer import Answer, alpha_of, budget_of
from mccbench.solvers.paper.problem import ChannelCapacity

GOLDEN_SOLVES = 31
BISECTION_SOLVES = 45
NARROWEST = 1e-8  # the bracket in u at which bisection stops
FARTHEST = 31.0  # the |u| at which a price counts as 0


def clarabel(problem: ChannelCapacity, options: Options) -> Answer:
    """The ground truth: an interior-point method on the conditioned problem."""
    _check_size("clarabel", problem, CLARABEL_RECEIVE)
    return certified_search(problem.normal_form(), CLARABEL, options)


def scs(problem: ChannelCapacity, options: Options) -> Answer:
    """A second reference: a first-order method on the conditioned problem."""
    _check_size("scs", problem, SCS_RECEIVE)
    return certified_search(problem.normal_form(), SCS, options)


def textbook(problem: ChannelCapacity, options: Options) -> Answer:
    """What one would write unaided: golden-section search, Clarabel's defaults and no conditioning."""
    _check_size("textbook", problem, CLARABEL_RECEIVE)
    return trusting_search(problem.normal_form(), ConeSolver("CLARABEL", {"max_threads": 1}), options)


def _check_size(name: str, problem: ChannelCapacity, receive_limit: int) -> None:
    layout = problem.layout
    if refusal := beyond_antennas(name, max(layout.transmit), max(layout.receive), receive_limit):
        raise Unsupported(refusal)


class SplitProgram:
    """A channel's program at any u = log(t/(1−t)). Where a transmitter is silent, u plays no part."""

    def __init__(self, form: NormalForm, backend: ConeSolver, conditioned: bool) -> None:
        self._form, self._backend, self.effort = form, backend, Effort()
        game = Game.of(form)
        self._terms, self._noise = terms(game.layout, game.reach), None
        if len(game.loading) == 2:
            primary, cognitive = game.loading
            # At low SNR the best split follows the amplitudes; at high SNR the split hardly affects the scaling.
            amplitudes = np.sqrt(game.loading @ np.linalg.norm(game.links[0], axis=1) ** 2)
            self._noise = Noise(primary, cognitive - primary, cp.Parameter(), amplitudes[1] / amplitudes.sum())
        self.has_choice = self._noise is not None
        self._program = LogDetProgram(game, self.effort, self._noise, conditioned)

    def solve(self, u: float) -> Inner | None:
        """Find the best covariances at u. Their value is f, up to a constant."""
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


def certified_search(form: NormalForm, backend: ConeSolver, options: Options) -> Answer:
    """Search with a certificate at every α, and return the best iterate, which need not be the last."""
    program = SplitProgram(form, backend, conditioned=True)
    trials: list[CertifiedTrial] = []

    def attempt(u: float) -> CertifiedTrial | None:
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


def trusting_search(form: NormalForm, backend: ConeSolver, options: Options) -> Answer:
    """Golden-section search on the solver's own word, as one would write it without a certificate."""
    program = SplitProgram(form, backend, conditioned=False)
    solved: list[tuple[float, Inner]] = []

    def value(u: float) -> float:
        inner = program.solve(u)
        if inner is None:
            return math.inf
        solved.append((u, inner))
        return inner.value

    if program.has_choice:
        _golden_section(value, options)
    else:
        value(0.0)
    if not solved:
        raise program.effort.failure()
    u, best = min(solved, key=lambda pair: pair[1].value)
    return program.answer(_prices(u), best.covariances)


def _prices(u: float) -> Real:
    return np.array([1 / (1 + math.exp(u)), 1 / (1 + math.exp(-u))])


def _bisect(attempt: Callable[[float], CertifiedTrial | None], options: Options) -> None:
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
        aim = REFERENCE_AIM * options.tol * lower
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
