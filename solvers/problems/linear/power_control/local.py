"""The local search for good powers, from a point in each lane.

In turn, each user takes the power that is best against the cost of its interference. The others' rates are convex in
that power, so the cost never understates what they gain, and the weighted rate cannot fall.
"""

from mccbench.solvers.lanes.language import Number, Vector, all_lanes, any_of, kernel, log1p, magnitude, number, record
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.problems.linear.power_control.box import (
    Gains,
    best_power,
    marginal_price,
    sinr,
    weighted_sum,
    within,
)

MOST_SWEEPS = 20
STILL = 1e-4  # a relative change of a power. The rate then changes by about its square.


@record
class Point:
    powers: Vector
    interference: Vector
    prices: Vector


def new_point(memory: Memory, users: int) -> Point:
    return Point(memory.real(users), memory.real(users), memory.real(users))


@kernel
def ascend(gains: Gains, point: Point) -> Number:
    """Returns the weighted rate at the end."""
    for _ in range(MOST_SWEEPS):
        _listen(gains, point)
        has_moved = ~all_lanes()
        for user in range(gains.users):
            over_cost = 1.0 / weighted_sum(gains.caused[user], point.prices)
            power = within(best_power(gains, user, over_cost, point.interference[user]), number(0.0), number(1.0))
            step, point.powers[user] = power - point.powers[user], power
            has_moved |= magnitude(step) > STILL * power
            if any_of(step != 0.0):
                for other in range(gains.users):
                    point.interference[other] += gains.caused[user, other] * step
                    point.prices[other] = marginal_price(gains, other, point.powers[other], point.interference[other])
        if not any_of(has_moved):
            break
    _listen(gains, point)
    rate = number(0.0)
    for user in range(gains.users):
        rate += gains.weights[user] * log1p(sinr(gains, user, point.powers[user], point.interference[user]))
    return rate


@kernel
def _listen(gains: Gains, point: Point) -> None:
    for user in range(gains.users):
        point.interference[user] = weighted_sum(gains.heard[user], point.powers)
        point.prices[user] = marginal_price(gains, user, point.powers[user], point.interference[user])
