"""A network's outer loop, for any number of limits: climb φ(S) = min over λ of f(λ, S), which is concave.

Each step solves the program at the prices that are best against the present S, less the second-order estimate of what
the prices would gain by reacting to the new one. Without that term S jumps between extremes at low SNR, as it does
in the paper's algorithms. With one limit there is no such term, and one solve is enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.convex.game import Game
from mccbench.solvers.capacity.convex.prices import Expansion, cheapest
from mccbench.solvers.capacity.convex.program import Effort, Program, at_fixed_prices
from mccbench.solvers.capacity.convex.trials import AIM, Trial, best_of, certified
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.certificate import feasible_roots
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.matrices import adjoint

MAX_SOLVES = 30
STEP_LENGTHS = (1.0, 0.9, 0.5, 0.2, 0.05, 0.01, 0.001)


class Iterate(NamedTuple):
    covariances: list[Complex]
    at: Expansion


def certified_ascent(form: NormalForm, backend: Backend, options: Options) -> DualAnswer:
    """Returns the best certified iterate, which need not be the last."""
    layout, game, effort = form.layout, Game.of(form), Effort()
    even = [np.tile(np.eye(size, dtype=complex), (layout.tones, 1, 1)) for size in layout.receive]
    if not form.row_energies.any():
        return DualAnswer(np.ones((1, layout.limits)), layout.pack(even)[None])

    def trial_of(iterate: Iterate) -> Trial:
        prices = np.zeros(layout.limits)
        prices[form.in_use[0]] = iterate.at.prices
        return certified(form, prices, iterate.covariances)

    now = _iterate(game, even, np.full(len(game.loading), 1 / len(game.loading)))
    trials: list[Trial] = []
    stalls = 0
    while effort.solves < (options.max_iterations or MAX_SOLVES):
        inner = _program(game, now, effort).solve(backend)
        if inner is None:
            break
        whole = _iterate(game, inner.covariances, now.at.prices)
        trials.append(trial := trial_of(whole))
        if trial.upper - trial.lower <= AIM * options.tol * trial.lower:
            break
        before, now = now, _line_search(game, now, whole)
        stalls += now.at.value <= before.at.value * (1 + 1e-10)
        if stalls > (0 if trial.upper - trial.lower <= 0.1 * options.tol * trial.lower else 2):
            break
    if not trials:
        raise effort.failure()
    best = best_of([*trials, trial_of(now)], options.tol)
    packed = layout.pack([best.covariances[user] for user in layout.order])
    return DualAnswer(
        best.prices[None],
        packed[None],
        effort.solves,
        inner_iterations=effort.inner_iterations,
        setup_seconds=effort.setup_seconds,
    )


def _iterate(game: Game, covariances: Sequence[Complex], prices: Real) -> Iterate:
    roots = [root[0] for root in feasible_roots([each[None] for each in covariances])[0]]
    return Iterate([root @ adjoint(root) for root in roots], cheapest(game, roots, prices))


def _program(game: Game, now: Iterate, effort: Effort) -> Program:
    at = now.at
    program = at_fixed_prices(game.whitened(at.prices), now.covariances, effort)
    program.objective /= at.level
    if len(at.prices) > 1:
        # The least of −demands·δ + δ·curvature·δ/2 over all δ that keep λ + δ on the simplex, in its dual form.
        present = sum(np.einsum("ltij,tji->l", *pair).real for pair in zip(at.response, now.covariances, strict=True))
        demands = (at.demands - present + program.inner_products(at.response)) / at.level
        scale = np.sqrt(1 + at.curvature.diagonal() / at.level)
        sizes, axes = np.linalg.eigh(at.curvature / at.level / np.outer(scale, scale))
        level, reaction, slack = cp.Variable(), cp.Variable(len(scale)), cp.Variable(len(scale), nonneg=True)
        program.constraints.append((level - demands) / scale - slack == axes * np.sqrt(np.maximum(sizes, 0)) @ reaction)
        program.objective -= (at.prices * scale) @ slack + cp.sum_squares(reaction) / 2
    return program


def _line_search(game: Game, now: Iterate, whole: Iterate) -> Iterate:
    """The highest of a few points between two iterates, other than the first."""
    best = whole
    for length in STEP_LENGTHS[1:]:
        mixed = [old + length * (new - old) for old, new in zip(now.covariances, whole.covariances, strict=True)]
        tried = _iterate(game, mixed, best.at.prices)
        if tried.at.value <= best.at.value * (1 + 1e-11):
            break
        best = tried
    return best
