"""Meeting all power limits at once, by giving each a price: its Lagrange multiplier.

A limit is tr(Φ_l·Q) ≤ 1, and its load is the left side. With prices λ ≥ 0 that add up to 1, the one limit
Σ λ_l·load_l ≤ 1 is looser than all of them, and each baseline has a closed form under it, built on `PricedInverse`.

The value of that closed form is convex in λ with a gradient along −loads, so it is least where the loads that have a
price are equal and no other is higher. `balance` goes there by Newton's method with a barrier. One limit needs no step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.precoders.downlink import PIECE, AntennaSet, Downlink, Reach

PRICE_TOL = 1e-8
LEAST_PRICE = 1e-12  # a price that a slack limit need not go below
MAX_TRIALS = 100
MANY_LIMITS = 100  # from here a Newton step costs as much as many trials
SHRINKING = 0.9  # of the gap: steps without Newton's system go on while each leaves less than this
CENTRING = 0.1  # of the gap: the barrier to aim for
TO_BOUNDARY = 0.99  # of the way to a price of 0: the longest step
OVERSHOOT = 0.5  # a step is taken if it ends less steeply uphill than this, or leaves less of the gap
SHORTEST_RETRY, LONGEST_RETRY = 0.3, 0.7  # of a step that is not taken

# The best precoders at some prices, and a function that gives the value's curvature there: −∂loads/∂prices.
Response = tuple[Complex, Callable[[], Real]]


class _PriceTrial(NamedTuple):
    prices: Real
    precoders: Complex
    curvature: Callable[[], Real]
    mean: Real  # of the loads, weighted by the prices
    loads: Real  # over that mean
    gap: Real  # the highest load's excess over the mean, which bounds what scaling into the limits loses


def balance(
    respond: Callable[..., Response],
    downlink: Downlink,
    arrays: Sequence[NDArray[Any]],
    start: Real | None = None,
    tol: float | Real = PRICE_TOL,
    nearness: float | Real = 1.0,
    scaled: bool = True,
) -> tuple[Complex, Real]:
    """The precoders of respond(downlink, prices, *arrays), by default scaled into the limits, and their prices.

    Each array has the draws first. A draw is done when its gap is within `tol`. A `nearness` below 1 says
    that the start is about that close, whatever its gap.
    """

    def attempt(prices: Real, draws: NDArray[np.intp] | None = None) -> _PriceTrial:
        part, inputs = downlink, arrays
        if draws is not None and len(draws) < len(downlink):
            part, inputs = downlink.take(draws), [array[draws] for array in arrays]
        precoders, curvature = respond(part, prices, *inputs)
        loads = part.loads(precoders)
        mean = (loads * prices).sum(axis=1)
        loads = loads / np.where(mean > 0, mean, 1)[:, None]
        return _PriceTrial(prices, precoders, curvature, mean, loads, loads.max(axis=1) - 1)

    trial = attempt(downlink.even_prices() if start is None else start)
    # In a large array an antenna's load is close to 1/price², whatever the other prices are.
    shrinking = (trial.gap > tol) & (trial.prices.shape[1] > MANY_LIMITS)
    while shrinking.any():
        prices, gap = np.maximum(trial.prices * np.sqrt(trial.loads), np.minimum(trial.prices, LEAST_PRICE)), trial.gap
        trial = attempt(np.where(shrinking[:, None], prices / prices.sum(axis=1, keepdims=True), trial.prices))
        shrinking &= (trial.gap > tol) & (trial.gap < SHRINKING * gap)
    precoders, prices = _descend(attempt, trial, tol + np.zeros(len(downlink)), nearness)
    return downlink.scaled(precoders) if scaled else precoders, prices


def _descend(
    attempt: Callable[..., _PriceTrial], trial: _PriceTrial, tol: Real, nearness: float | Real
) -> tuple[Complex, Real]:
    """Take Newton steps, with a line search for each draw. Return the precoders and prices of its least gap."""
    best, best_prices, least_gap = trial.precoders, trial.prices.copy(), trial.gap.copy()
    base, direction, count = trial.prices.copy(), np.zeros_like(trial.prices), (trial.prices > 0).sum(axis=1)
    barrier, descent, length = nearness / np.maximum(count, 1), np.zeros_like(tol), np.zeros_like(tol)
    draws, accepted = np.arange(len(tol)), np.ones(len(tol), bool)
    for _ in range(MAX_TRIALS):
        going = (least_gap[draws] > tol[draws]) & np.isfinite(trial.gap)
        if (fresh := going & accepted).any():
            at, prices, loads, gap = draws[fresh], trial.prices[fresh], trial.loads[fresh], trial.gap[fresh]
            wanted = np.maximum(gap * np.minimum(CENTRING, np.sqrt(gap)), CENTRING * tol[at]) / count[at]
            barrier[at], base[at] = np.minimum(barrier[at], wanted), prices
            step = _newton(prices, loads, trial.curvature()[fresh] / trial.mean[fresh, None, None], barrier[at])
            direction[at], descent[at] = step, _descent(prices, loads, barrier[at], step)
            length[at] = TO_BOUNDARY / (-step / np.where(prices > 0, prices, 1)).max(axis=1, initial=TO_BOUNDARY)
        if not len(draws := draws[going]):
            break
        trial = attempt(base[draws] + length[draws, None] * direction[draws], draws)
        # The slope tells an overshoot where the value, to rounding, no longer can.
        ascent = -_descent(trial.prices, trial.loads, barrier[draws], direction[draws])
        accepted = (ascent <= OVERSHOOT * abs(descent[draws])) | (trial.gap < OVERSHOOT * least_gap[draws])
        length[draws] *= np.clip(descent[draws] / (descent[draws] + ascent), SHORTEST_RETRY, LONGEST_RETRY)
        better = trial.gap < least_gap[draws]
        at = draws[better]
        best[at], best_prices[at], least_gap[at] = trial.precoders[better], trial.prices[better], trial.gap[better]
    return best, best_prices


def _descent(prices: Real, loads: Real, barrier: Real, direction: Real) -> Real:
    """How fast the value, with its barrier, falls along the direction."""
    return np.asarray((direction * (loads - 1 + barrier[:, None] / np.where(prices > 0, prices, 1))).sum(axis=1))


def _newton(prices: Real, loads: Real, curvature: Real, barrier: Real) -> Real:
    """The step that keeps the prices' sum. It is solved for in relative changes, as prices span many decades."""
    slack = loads.max(axis=1, keepdims=True) - loads + barrier[:, None]
    system, diagonal = prices[:, :, None] * curvature * prices[:, None], np.arange(prices.shape[1])
    system[:, diagonal, diagonal] += np.where(prices > 0, prices * slack, 1)
    sides = np.stack([prices * (loads - 1) + barrier[:, None], prices], axis=2)
    free, level = np.moveaxis(np.linalg.solve(system, sides) * prices[:, :, None], 2, 0)
    return np.asarray(free - level * (free.sum(axis=1) / level.sum(axis=1))[:, None])


class PricedInverse:
    """X, the inverse of D + rows†·rows on the directions that a beam x may take, where x†·D·x is its cost.

    D = Σ λ_l·Φ_l. The antennas' limits make it diagonal, S⁻², and all else has few rows, so X = S·(I − B·B†)·S with
    a thin B from one QR factorisation. No tx×tx matrix is formed, and nothing is squared.

    There is an X for each draw, tone and group, where a group is any set of beams with the same freedom. Beams, and
    all else with an entry for each antenna, are local to the group's `reach`.

    allowed:    (draws, groups, width)
    forbidden:  (draws, tones, groups, width, any), orthonormal or zero columns
    rows:       (draws, tones, groups or 1, any, width)
    fixed:      (draws, tones or 1, tx), a diagonal that D has beside the prices
    """

    def __init__(
        self,
        downlink: Downlink,
        prices: Real,
        reach: Reach,
        allowed: NDArray[np.bool_],
        forbidden: Complex,
        rows: Complex | None = None,
        fixed: Real | None = None,
    ) -> None:
        self.downlink, self.reach, width = downlink, reach, reach.width
        antennas, protected = downlink.budgets.spread(prices * downlink.inverse_limits)
        diagonal = antennas[:, None] if fixed is None else antennas[:, None] + fixed
        self.scale = np.where(allowed[:, None], 1 / np.sqrt(diagonal[:, :, reach.antennas]), 0)[..., None]
        self.g = adjoint(reach.local(adjoint(downlink.budgets.g)[:, :, None]))
        guarded = self.g * np.sqrt(protected)[:, None, None, :, None]
        soft = adjoint(guarded if rows is None else np.concatenate([guarded, rows], axis=3))
        hard, size = forbidden.shape[4], forbidden.shape[4] + soft.shape[4]
        stacked = np.zeros((*forbidden.shape[:3], width + size, size), complex)
        stacked[..., :width, :hard], stacked[..., :width, hard:] = self.scale * forbidden, self.scale * soft
        stacked[..., width:, :] = np.eye(size)
        stacked[..., width:, :hard] *= ~forbidden.any(axis=3, keepdims=True)  # no 1 below a column: an infinite price
        self.basis = _orthonormal(stacked)
        self.thin = self.scale * self.basis[..., :width, :]  # S·B

    @classmethod
    def of_groups(
        cls, downlink: Downlink, prices: Real, rows: Complex | None = None, fixed: Real | None = None
    ) -> PricedInverse:
        """The inverse for each group of users that have the same senders."""
        return cls(downlink, prices, downlink.group_reach, downlink.allowed, downlink.forbidden, rows, fixed)

    @classmethod
    def of_users(cls, downlink: Downlink, prices: Real, forbidden: Complex) -> PricedInverse:
        """The inverse for each user, where users have directions of their own to avoid."""
        return cls(downlink, prices, downlink.user_reach, downlink.allowed[:, downlink.group], forbidden)

    def fit(self, target: Complex) -> Complex:
        """X·rows†·target: the V that minimises ‖rows·V − target‖² + tr(V†·D·V)."""
        return np.asarray(self.thin @ (adjoint(self.basis[..., -target.shape[-2] :, :]) @ target))

    def root(self, columns: Complex) -> Complex:
        """E with E†·E = columns†·X·columns, and `beams`(E) = X·columns."""
        root = -self.basis @ (adjoint(self.thin) @ columns)
        root[..., : columns.shape[-2], :] += self.scale * columns
        return np.asarray(root - self.basis @ (adjoint(self.basis) @ root))  # a price near 0 magnifies the rounding

    def beams(self, root: Complex) -> Complex:
        """The beams X·columns, from the `root` of those columns."""
        return np.asarray(self.scale * root[..., : self.scale.shape[-2], :])

    def curvature(self, beams: Complex) -> Real:
        """(draws, limits, limits): −∂load_l/∂λ_m of beams X·(anything fixed), which is 2 Re tr(V†·Φ_l·X·Φ_m·V)."""
        budgets, inverse, g = self.downlink.budgets, self.downlink.inverse_limits, self.g
        members, tx = budgets.members, budgets.antennas
        energy = self._by_antenna((self.scale**2 * squared(beams)).sum(axis=4, keepdims=True))
        energy = np.concatenate([energy, np.zeros((len(energy), g.shape[3], 1))], axis=1)
        half = inverse[:, :, None] * budgets.totals(members * energy) * inverse[:, None]
        half -= self.overlaps(self.thin, beams)
        if budgets.protected:  # S² is not diagonal for these, and under a tight limit it would cancel
            protected = budgets.protected_limits
            left, right = self.beams(self.root(adjoint(g))), beams @ adjoint(g @ beams)
            sent = self._by_antenna((left * right.conj()).real)
            heard = ((g @ left) * (g @ right).conj()).real.sum(axis=2).mean(axis=1)
            crossed = budgets.totals(np.concatenate([sent, heard], axis=1)) @ members[tx:, protected]
            crossed *= inverse[:, :, None] * inverse[:, None, protected]
            half[:, :, protected], half[:, protected] = crossed, crossed.swapaxes(1, 2)
        return np.asarray(2 * half)

    def overlaps(self, left: Complex, right: Complex, weights: Real | None = None) -> Real:
        """(draws, limits, limits): Re Σ weights·T_l·conj(T_m) over the entries of T_l = left†·Φ_l·right."""
        (draws, tones, groups, _, size), inverse = left.shape, self.downlink.inverse_limits
        step = max(1, PIECE // max(1, inverse.shape[1] * groups * size * right.shape[4]))
        total = np.zeros((*inverse.shape, inverse.shape[1]))
        if not size:
            return total
        for antenna_set in self.reach.antenna_sets:
            limits = antenna_set.limits
            for start in range(0, tones, step):
                at = np.s_[:, start : start + step, antenna_set.groups]
                products = self._products(antenna_set, left[at], right[at], self.g[at])
                flat = products.reshape(draws, len(limits), -1).view(float) * inverse[:, limits, None]
                weighted = flat if weights is None else flat * weights[at].reshape(draws, 1, -1).repeat(2, axis=2)
                total[:, limits[:, None], limits] += weighted @ flat.swapaxes(1, 2)
        return np.asarray(total / tones)

    def _by_antenna(self, local: Real) -> Real:
        """(draws, tx, any): the sum over the groups and the mean over the tones."""
        return np.asarray(self.reach.whole(local.mean(axis=1, keepdims=True)).sum(axis=(1, 2)))

    def _products(self, antenna_set: AntennaSet, left: Complex, right: Complex, g: Complex) -> Complex:
        """(draws, limits, tones, groups, any, any): left†·Φ_l·right times the limit, for these antennas' limits."""
        budgets = self.downlink.budgets
        parts = _by_runs(left, right, antenna_set.sizes) if budgets.transmitters else []
        if budgets.per_antenna:
            parts.append(np.moveaxis(left, 3, 1).conj()[..., None] * np.moveaxis(right, 3, 1)[..., None, :])
        if budgets.protected:
            parts += _by_runs(g @ left, g @ right, budgets.protected)
        if budgets.has_total:
            parts += _by_runs(left, right, (self.reach.width,))
        return np.ascontiguousarray(np.concatenate(parts, axis=1))


def _orthonormal(columns: Complex) -> Complex:
    """The Q of independent columns' QR factorisation. LAPACK is slow on a single one."""
    if columns.shape[-1] > 1:
        return np.asarray(np.linalg.qr(columns).Q)
    return np.asarray(columns / np.sqrt(squared(columns).sum(axis=-2, keepdims=True)))


def _by_runs(left: Complex, right: Complex, sizes: tuple[int, ...]) -> list[Complex]:
    runs = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
    return [(adjoint(left[..., run, :]) @ right[..., run, :])[:, None] for run in runs]
