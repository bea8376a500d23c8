"""`clarabel` and `scs` on a small network: the ground truth.

For any number of limits, they climb φ(S) = min over λ of f(λ, S), which is concave.

Each step solves the program at the prices that are best against the present S, less the second-order estimate of what
the prices would gain by reacting to the new one. Without that term S jumps between extremes at low SNR, as it does
in the paper's algorithms. With one limit there is no such term, and one solve is enough.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.certificate import DualAnswer, certify, feasible_roots
from mccbench.solvers.capacity.problem import Capacity
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.engine.convex import (
    CLARABEL,
    REFERENCE_AIM,
    SCS_FOR_NETWORKS,
    Effort,
    Game,
    LogDetProgram,
    at_fixed_prices,
    identity_rows,
    terms,
)
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm
from mccbench.solvers.engine.sizes import CLARABEL_RECEIVE, COVARIANCES, SCS_RECEIVE

MOST_LIMITS = 40
MAX_SOLVES = 30
STEP_LENGTHS = (1.0, 0.9, 0.5, 0.2, 0.05, 0.01, 0.001)
SAME_RATE = 3e-9  # the relative difference below which two trials' rates count as equal

# For the minimum over the prices.
PRECISION = 1e-10  # no finer: the smaller a slack limit's price, the more f suffers from rounding
NOISE = 1e-8  # a rise of f by this share of the level is rounding
MAX_STEPS = 80


def clarabel(problem: Capacity, options: Options) -> DualAnswer:
    _check_network_size("clarabel", problem.layout, CLARABEL_RECEIVE)
    return certified_ascent(problem.normal_form(), CLARABEL, options)


def scs(problem: Capacity, options: Options) -> DualAnswer:
    _check_network_size("scs", problem.layout, SCS_RECEIVE)
    return certified_ascent(problem.normal_form(), SCS_FOR_NETWORKS, options)


def _check_network_size(name: str, layout: FormLayout, receive_limit: int) -> None:
    """Refuse a network that is more work than about the largest channel that the solver takes."""
    rx_total = sum(layout.receive)
    bands = list(pairwise(sorted({0, *layout.reach})))
    rows = tuple(sum(min(stop - start, rx_total) for start, stop in bands if stop <= n) for n in layout.reach)
    entries = layout.tones * sum(term.stop_row**2 for term in terms(layout, rows))
    for what, count, most in (
        ("antennas per receiver", max(layout.receive), receive_limit),
        ("receive antennas in all", rx_total, 2 * receive_limit),
        ("protected antennas in all", sum(layout.protected), MOST_LIMITS),
        ("limits", layout.limits, MOST_LIMITS),
        ("users times tones", len(layout.receive) * layout.tones, COVARIANCES),
        ("entries in its log-det matrices", entries, 16 * receive_limit**2),
    ):
        if count > most:
            raise Unsupported(f"{name} takes networks with at most {most} {what}, not {count}: use newton or auto")


class Expansion(NamedTuple):
    """f in nats at some prices, summed over the tones."""

    prices: Real
    value: float
    demands: Real  # −∂f/∂λ: at the minimum, the same for all limits that bind
    curvature: Real  # ∂²f/∂λ²
    response: list[Complex]  # ∂demands/∂S_k, (limits, tones, rx, rx)

    @property
    def level(self) -> float:
        return float(self.prices @ self.demands)

    @property
    def gap(self) -> float:
        """At most how far f is above its minimum over the prices."""
        return float(self.demands.max()) - self.level


class AscentIterate(NamedTuple):
    """Feasible covariances, and f at the prices that are best against them."""

    covariances: list[Complex]
    at: Expansion


def certified_ascent(form: NormalForm, backend: ConeSolver, options: Options) -> DualAnswer:
    """Climb φ, and return the best certified iterate, which need not be the last."""
    layout, game, effort = form.layout, Game.of(form), Effort()
    even = [np.tile(np.eye(size, dtype=complex), (layout.tones, 1, 1)) for size in layout.receive]
    if not form.row_energies.any():
        return DualAnswer(np.ones((1, layout.limits)), layout.pack(even)[None])

    def trial_of(iterate: AscentIterate) -> CertifiedTrial:
        prices = np.zeros(layout.limits)
        prices[form.in_use[0]] = iterate.at.prices
        return certified(form, prices, iterate.covariances)

    now = _iterate(game, even, np.full(len(game.loading), 1 / len(game.loading)))
    trials: list[CertifiedTrial] = []
    stalls = 0
    while effort.solves < (options.max_iterations or MAX_SOLVES):
        inner = _program(game, now, effort).solve(backend)
        if inner is None:
            break
        whole = _iterate(game, inner.covariances, now.at.prices)
        trials.append(trial := trial_of(whole))
        if trial.upper - trial.lower <= REFERENCE_AIM * options.tol * trial.lower:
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


def _iterate(game: Game, covariances: Sequence[Complex], prices: Real) -> AscentIterate:
    roots = [root[0] for root in feasible_roots([covariance[None] for covariance in covariances])[0]]
    return AscentIterate([root @ adjoint(root) for root in roots], cheapest(game, roots, prices))


def _program(game: Game, now: AscentIterate, effort: Effort) -> LogDetProgram:
    """One step's program: f at the present prices, less what they would gain by reacting."""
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


def _line_search(game: Game, now: AscentIterate, whole: AscentIterate) -> AscentIterate:
    """The highest of a few points between two iterates, other than the first."""
    best = whole
    for length in STEP_LENGTHS[1:]:
        mixed = [old + length * (new - old) for old, new in zip(now.covariances, whole.covariances, strict=True)]
        tried = _iterate(game, mixed, best.at.prices)
        if tried.at.value <= best.at.value * (1 + 1e-11):
            break
        best = tried
    return best


# Certifying the iterates of a search, and choosing among them. A channel's search over α does that too.


class CertifiedTrial(NamedTuple):
    """One solve's answer, with what the certificate makes of it."""

    prices: Real
    covariances: list[Complex]  # by the users' own numbers
    lower: float
    upper: float
    objective: float
    slopes: Real


def certified(form: NormalForm, prices: Real, in_order: Sequence[Complex]) -> CertifiedTrial:
    covariances = [in_order[place] for place in form.layout.places]
    proof = certify(form, prices[None], [covariance[None] for covariance in covariances])
    return CertifiedTrial(prices, covariances, proof.lower[0], proof.upper[0], proof.objective[0], proof.slopes[0])


def best_of(trials: Sequence[CertifiedTrial], tol: float) -> CertifiedTrial:
    """Choose among the trials that meet `tol` by their rate, as the gap overstates the error by far."""
    within = [trial for trial in trials if trial.upper - trial.lower <= tol * trial.lower] or trials
    highest = max(trial.lower for trial in within)
    return min((trial for trial in within if trial.lower >= highest * (1 - SAME_RATE)), key=lambda trial: trial.upper)


# f as a function of the prices at fixed S: its derivatives, and its minimum.


def expand(game: Game, roots: Sequence[Complex], prices: Real) -> Expansion:
    """With v_r the direction that row r's price weighs, every derivative of log|M| is made of P = V†M⁻¹V."""
    layout, (links, noise) = game.layout, game.priced(prices)
    tones, rows, _ = links.shape
    priced = game.loading.shape[1]
    streams = [links[..., rx] @ root for rx, root in zip(layout.rx_slices, roots, strict=True)]
    signals = np.concatenate([noise, *streams], axis=2)
    antennas = np.broadcast_to(np.diag(game.row_prices(prices)[:rows] ** -0.5), (tones, rows, rows))
    directions = np.concatenate([antennas, links], axis=2)

    value, demands, curvature = 0.0, np.zeros(priced), np.zeros((priced, priced))
    response = [np.zeros((priced, tones, size, size), np.complex128) for size in layout.receive]
    for user, (rx, reach, weight) in enumerate(zip(layout.rx_slices, game.reach, layout.weights, strict=True)):
        columns = np.concatenate([signals[..., : rx.stop], directions], axis=2, dtype=np.complex128)[:, :reach]
        factor = triangular_factor(np.concatenate([identity_rows(columns, rx.stop), columns], axis=1))
        # P with this user's signal in M, and what that signal took from it: so no difference of P is ever formed.
        parts = factor[:, rx.stop :, rx.stop :], factor[:, rx, rx.stop :]
        left, taken = (adjoint(part) @ part[..., :priced] for part in parts)
        value += weight * np.log(squared(factor.diagonal(0, 1, 2)[:, rx])).sum()
        demands += weight * taken.diagonal(0, 1, 2).real.sum(axis=0)
        curvature += weight * (taken.conj() * (2 * left + taken))[:, :priced].real.sum(axis=0)
        for earlier, earlier_rx in enumerate(layout.rx_slices[: user + 1]):
            response[earlier] += weight * _outer(left[:, rows:][:, earlier_rx])
            if earlier < user:
                response[earlier] -= weight * _outer((left + taken)[:, rows:][:, earlier_rx])
    by_limit = [np.tensordot(game.loading, by_row, 1) for by_row in response]
    return Expansion(prices, value, game.loading @ demands, game.loading @ curvature @ game.loading.T, by_limit)


def _outer(columns: Complex) -> Complex:
    return np.asarray(np.einsum("tir,tjr->rtij", columns, columns.conj()))


def cheapest(game: Game, roots: Sequence[Complex], start: Real) -> Expansion:
    """The prices that minimise f, by a primal-dual interior-point method on the simplex."""
    count = len(start)
    best = point = expand(game, roots, 0.999 * start + 0.001 / count)
    barrier = min(point.gap, point.level) / count
    slack = barrier / point.prices
    idle = 0
    for _ in range(MAX_STEPS):
        if best.gap <= PRECISION * best.level or idle == 3:
            break
        prices = point.prices
        barrier = min(barrier, 0.1 * max(float(prices @ slack), 0.1 * point.gap) / count)
        # The step is in units of each price, as these can be many orders of magnitude apart.
        matrix = prices[:, None] * point.curvature * prices
        matrix += np.diag(prices * slack + 1e-14 * matrix.diagonal())
        pull = prices * (point.demands - point.level) + barrier
        free, per_level = np.linalg.solve(matrix, np.stack([pull, prices], axis=1)).T
        step = free - per_level * (prices @ free) / (prices @ per_level)
        slack = np.maximum(barrier / prices - slack * step, 0.01 * slack)
        length = 0.95 / max(float(-step.min()), 0.95)
        for _ in range(20):
            moved = expand(game, roots, prices * (1 + length * step))
            rise = moved.value - point.value - barrier * np.log1p(length * step).sum()
            if rise <= NOISE * point.level + 1e-14 * max(game.layout.weights):
                break
            length /= 2
        point = moved
        idle += best.gap / 2 < point.gap < 10 * NOISE * point.level
        best = min(best, point, key=lambda tried: tried.gap)
    return best
