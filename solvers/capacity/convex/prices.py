"""f as a function of the prices at fixed S: its derivatives, and its minimum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.convex.game import Game, identity_rows
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor

PRECISION = 1e-10  # no finer: the smaller a slack limit's price, the more f suffers from rounding
NOISE = 1e-8
MAX_STEPS = 80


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


def expand(game: Game, roots: Sequence[Complex], prices: Real) -> Expansion:
    """With v_r the direction that row r's price weighs, every derivative of log|M| is made of P = V†M⁻¹V."""
    layout, (links, noise) = game.layout, game.priced(prices)
    tones, rows, _ = links.shape
    priced = game.loading.shape[1]
    streams = [links[..., own] @ root for own, root in zip(layout.modes, roots, strict=True)]
    signals = np.concatenate([noise, *streams], axis=2)
    antennas = np.broadcast_to(np.diag(game.row_prices(prices)[:rows] ** -0.5), (tones, rows, rows))
    directions = np.concatenate([antennas, links], axis=2)

    value, demands, curvature = 0.0, np.zeros(priced), np.zeros((priced, priced))
    response = [np.zeros((priced, tones, size, size), np.complex128) for size in layout.receive]
    for user, (own, reach, weight) in enumerate(zip(layout.modes, game.reach, layout.weights, strict=True)):
        columns = np.concatenate([signals[..., : own.stop], directions], axis=2, dtype=np.complex128)[:, :reach]
        factor = triangular_factor(np.concatenate([identity_rows(columns, own.stop), columns], axis=1))
        # P with this user's signal in M, and what that signal took from it: so no difference of P is ever formed.
        parts = factor[:, own.stop :, own.stop :], factor[:, own, own.stop :]
        left, taken = (adjoint(part) @ part[..., :priced] for part in parts)
        value += weight * np.log(squared(factor.diagonal(0, 1, 2)[:, own])).sum()
        demands += weight * taken.diagonal(0, 1, 2).real.sum(axis=0)
        curvature += weight * (taken.conj() * (2 * left + taken))[:, :priced].real.sum(axis=0)
        for earlier, modes in enumerate(layout.modes[: user + 1]):
            response[earlier] += weight * _outer(left[:, rows:][:, modes])
            if earlier < user:
                response[earlier] -= weight * _outer((left + taken)[:, rows:][:, modes])
    by_limit = [np.tensordot(game.loading, each, 1) for each in response]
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
        best = min(best, point, key=lambda each: each.gap)
    return best
