"""The boundary of the rate region of two users."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mccbench.api import solve
from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.solution import Solution

LARGEST_MU = 1000.0  # beyond this, R_c hardly shows in mu·R_p + R_c
EVEN_SPREAD = 1e-4  # where the boundary is a single corner, a term this small spreads the weights evenly


class BoundaryPoint(NamedTuple):
    """The policy achieves (rate_p, rate_c), and no policy has mu·R_p + R_c above upper_bound.

    In a network, R_p is user 0's rate and R_c user 1's. At mu = ∞ the weighted rate is R_p.
    """

    model: str
    mu: float
    rate_p: float
    rate_c: float
    weighted_rate: float
    upper_bound: float
    status: str


def trace_region(problem: Channel | Network, model: str, points: int = 25, solver: str = "auto") -> pd.DataFrame:
    """`points` rows by rising mu, placed where the boundary curves most. At mu = 0 and ∞, one user is alone.

    A user can be favoured only if every transmitter that knows the other's message knows its own. So the boundary
    is whole where both are known alike, and otherwise it ends at the best sum rate.
    """
    if points < 3:
        raise InputError(f"points must be at least 3, but is {points}")
    network = problem.network(model) if isinstance(problem, Channel) else problem
    if network.users != 2:
        raise InputError(f"a rate region needs two users, but this network has {network.users}")
    if network.is_uncertain:
        raise InputError(
            "the capacity is not known with an error or under hardening, and neither is the rate region. Solve "
            "LinearSumRate for several weights"
        )

    def best_at(mu: float) -> Solution:
        if isinstance(problem, Channel) and mu >= 1:  # which solvers that take no network can do too
            alone = replace(problem, h_cc=0 * problem.h_cc)
            return solve(problem, solver, model, mu) if mu < math.inf else solve(alone, solver, model)
        return solve(favouring(network, mu), solver)

    first, second = map(set, network.senders)
    ends = [math.inf] if first >= second else []
    if second >= first and not (ends and best_at(0.0).status == Status.UNSUPPORTED):
        ends.append(0.0)
    return trace_boundary(best_at, ends, points, model, solver)


def favouring(network: Network, mu: float) -> Network:
    """The same network with user 0's rate weighted by mu. At mu = ∞, it alone counts."""
    return replace(network, weights=np.array((mu, 1) if mu < math.inf else (1, 0)))


def trace_boundary(
    best_at: Callable[[float], Solution], ends: list[float], points: int, model: str, solver: str
) -> pd.DataFrame:
    """Trace a boundary from the best sum rate to each of the `ends`, which are mu = ∞, mu = 0 or both.

    `best_at` solves for one weight. `model` labels the rows, and `solver` is named if it gives no answer.
    """

    def at(mu: float) -> BoundaryPoint:
        best = best_at(mu)
        if math.isnan(best.sum_rate):
            raise InputError(f"{solver} gave no answer for {model} at mu = {mu:g}: {best.message}")
        rate_p, rate_c = best.policy.rates.tolist()
        return BoundaryPoint(model, mu, rate_p, rate_c, best.sum_rate, best.upper_bound, str(best.status))

    def bulge(k: int) -> float:
        """About how far the boundary may lie beyond the chord from point k to the next."""
        left, right = boundary[k], boundary[k + 1]
        chord = math.hypot(right.rate_p - left.rate_p, right.rate_c - left.rate_c)
        turn = math.atan(right.mu) - math.atan(left.mu)
        return chord * math.sqrt(turn) + EVEN_SPREAD * sum_rate.weighted_rate * math.log(right.mu / left.mu)

    sum_rate = at(1.0)
    furthest = [LARGEST_MU if end else 1 / LARGEST_MU for end in ends]
    boundary = sorted([sum_rate, *map(at, furthest[: points - 1 - len(ends)])])
    while len(boundary) + len(ends) < points:
        k = max(range(len(boundary) - 1), key=bulge)
        boundary.insert(k + 1, at(math.sqrt(boundary[k].mu * boundary[k + 1].mu)))
    return pd.DataFrame(sorted([*boundary, *map(at, ends)]))
