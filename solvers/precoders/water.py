"""Weighted water-filling along the last axis."""

import numpy as np

from mccbench.scenarios.channel import Real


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
