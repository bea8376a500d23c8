"""The local search for good powers, from a point in each lane.

In turn, each user takes the power that is best against the cost of its interference. The others' rates are convex in
that power, so the cost never understates what they gain, and the weighted rate cannot fall.

Under a total no power can rise alone. All users then step together, towards the water-filling against those costs.
"""

from mccbench.solvers.lanes.language import (
    Number,
    Vector,
    all_lanes,
    any_of,
    kernel,
    larger,
    log1p,
    magnitude,
    number,
    record,
    smaller,
    where,
)
from mccbench.solvers.lanes.linalg import fill
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.power_control.box import (
    Gains,
    best_power,
    marginal_price,
    share_total,
    sinr,
    weighted_sum,
    within,
)

MOST_SWEEPS = 20
MOST_STEPS = 40  # under a total
STILL = 1e-4  # a relative change of a power. The rate then changes by about its square.


@record
class Point:
    powers: Vector
    interference: Vector
    prices: Vector

    costs: Vector  # this and the rest only under a total
    low: Vector
    high: Vector
    best: Vector
    aim: Vector
    water_filled: Vector


def new_point(memory: Memory, users: int) -> Point:
    return Point(*(memory.real(users) for _ in Point.__annotations__))


@kernel
def ascend(gains: Gains, point: Point) -> Number:
    """Returns the weighted rate at the end."""
    if gains.has_total[0]:
        return _ascend_together(gains, point)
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
    return _rate(gains, point)


@kernel
def _ascend_together(gains: Gains, point: Point) -> Number:
    """A step that gains nothing is tried again at a quarter of its length."""
    fill(point.low, 0.0)
    fill(point.high, 1.0)
    fill(point.best, 0.0)
    fill(point.aim, 0.0)
    best_rate, length = number(0.0), number(1.0)
    for _ in range(MOST_STEPS):
        _meet_tightest_limit(gains, point.powers)
        rate = _rate(gains, point)
        is_better = rate > best_rate
        best_rate, length = larger(rate, best_rate), where(is_better, smaller(2.0 * length, 1.0), 0.25 * length)
        for user in range(gains.users):
            point.costs[user] = weighted_sum(gains.caused[user], point.prices)
        share_total(gains, point.costs, point.interference, point.low, point.high, point.water_filled)
        has_moved = ~all_lanes()
        for user in range(gains.users):
            point.best[user] = where(is_better, point.powers[user], point.best[user])
            point.aim[user] = where(is_better, point.water_filled[user], point.aim[user])
            step = length * (point.aim[user] - point.best[user])
            point.powers[user] = point.best[user] + step
            has_moved |= magnitude(step) > STILL * point.powers[user]
        if not any_of(has_moved):
            break
    for user in range(gains.users):
        point.powers[user] = point.best[user]
    return best_rate


@kernel
def _meet_tightest_limit(gains: Gains, powers: Vector) -> None:
    load = weighted_sum(gains.drain, powers)
    for user in range(gains.users):
        load = larger(load, powers[user])
    for user in range(gains.users):
        powers[user] = within(powers[user] / load, number(0.0), number(1.0))


@kernel
def _rate(gains: Gains, point: Point) -> Number:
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
