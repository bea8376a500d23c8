"""The boundary of the rate region, from the sum-rate point to the primary's best rate."""

import math
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from mccbench.api import solve
from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError

LARGEST_MU = 1000.0  # beyond this, R_c hardly shows in mu·R_p + R_c


class BoundaryPoint(NamedTuple):
    """The policy achieves (rate_p, rate_c), and no policy has mu·R_p + R_c above upper_bound."""

    model: str
    mu: float
    rate_p: float
    rate_c: float
    weighted_rate: float
    upper_bound: float
    status: str


def trace_region(channel: Channel, model: str, points: int = 25, solver: str = "auto") -> pd.DataFrame:
    """`points` rows by rising mu, placed where the boundary is longest. The last, at mu = ∞, has R_p alone."""
    if points < 3:
        raise InputError(f"points must be at least 3, but is {points}")

    def at(mu: float, where: Channel = channel) -> BoundaryPoint:
        best = solve(where, solver, model, mu if math.isfinite(mu) else 1.0)
        if math.isnan(best.sum_rate):
            raise InputError(f"{solver} gave no answer for {model} at mu = {mu:g}: {best.message}")
        rate_c = best.policy.rate_c
        return BoundaryPoint(model, mu, best.policy.rate_p, rate_c, best.sum_rate, best.upper_bound, str(best.status))

    def length(k: int) -> float:
        # Where the boundary is a single corner, this spreads the weights evenly instead.
        left, right = found[k], found[k + 1]
        chord = math.hypot(right.rate_p - left.rate_p, right.rate_c - left.rate_c)
        return chord + 1e-3 * found[0].weighted_rate * math.log(right.mu / left.mu)

    found = [at(1.0), at(LARGEST_MU)]
    while len(found) < points - 1:
        k = max(range(len(found) - 1), key=length)
        found.insert(k + 1, at(math.sqrt(found[k].mu * found[k + 1].mu)))
    primary_only = replace(channel, h_cc=0 * channel.h_cc)
    return pd.DataFrame([*found, at(math.inf, primary_only)])
