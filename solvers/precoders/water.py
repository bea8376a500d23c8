"""Weighted water-filling along the last axis."""

import numpy as np

from mccbench.scenarios.arrays import Real

SOFT_STEPS = 10


def water_fill(gains: Real, weights: Real, budget: float) -> tuple[Real, Real]:
    """The powers (weights·level − 1/gains)+ that add up to the budget, and the level. A gain of 0 gets nothing."""
    weights = np.broadcast_to(weights, gains.shape)
    floors = 1 / (gains * weights)
    # Heights are counted from the lowest floor: at low SNR the budget would be lost beside 1/gain.
    lowest = np.nan_to_num(floors.min(axis=-1, keepdims=True), posinf=0)
    floors -= lowest
    rising = np.argsort(floors, axis=-1)
    steps, widths = np.take_along_axis(floors, rising, -1), np.take_along_axis(weights, rising, -1)
    heights = (budget + (widths * steps).cumsum(axis=-1)) / widths.cumsum(axis=-1)
    height = np.nan_to_num(np.fmin.reduce(heights, axis=-1, keepdims=True), posinf=0)
    return weights * np.maximum(height - floors, 0), (lowest + height)[..., 0]


def soft_fill(gains: Real, weights: Real, budget: float, barrier: Real) -> tuple[Real, Real]:
    """`water_fill` with each power p rounded off at 0: p − τ/p = weights·level − 1/gains, τ = barrier·weights·level².

    It gives up about `barrier` nat on each mode, and makes the powers smooth in the gains. A barrier of 0 is exact.
    """
    exact, exact_level = water_fill(gains, weights, budget)
    if not barrier.any():
        return exact, exact_level
    level = exact_level[:, None]
    for _ in range(SOFT_STEPS):
        depth, soft = weights * level - 1 / gains, barrier[:, None] * weights * level
        root = np.sqrt(depth**2 + 4 * soft * level)
        powers = np.where(depth > 0, (root + depth) / 2, 2 * soft * level / (root - depth))
        total, slope = (x.sum(axis=1, keepdims=True) for x in (powers, (weights * powers + 2 * soft) / root))
        found, level = level, level - total * (total / budget - 1) / slope  # Newton's step for 1/total
    return np.where(barrier[:, None] > 0, powers, exact), np.where(barrier > 0, found[:, 0], exact_level)
