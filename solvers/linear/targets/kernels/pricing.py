"""The prices: a primal-dual interior-point method, with the uplink powers balanced at every point.

At fixed targets, the surplus Σq − Σλ is concave in λ, and its gradient is each limit's load less 1. Its maximum is the
least power. For the best worst rate, the prices keep their sum and the targets follow them, so that the surplus stays
0. The same step then lowers the upper bound.
"""

from math import inf

from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    any_of,
    fused,
    inlined,
    kernel,
    larger,
    log,
    magnitude,
    number,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import dot, factor_bordered, fill, reciprocal, solve_transposed
from mccbench.solvers.linear.shared.kernel import add_curvature
from mccbench.solvers.linear.targets.kernels.balancing import (
    all_prices,
    balance,
    follow_prices,
    largest_load,
    rise,
    solve_system,
    total,
)
from mccbench.solvers.linear.targets.kernels.workspace import RIGHT_SIDES, Workspace

CENTRING = 0.1  # the most of the gap that a step aims to leave
LEAST_BARRIER = 0.6  # of the gap that is asked for: a lower barrier gains nothing, and leaves the limits no room
REACH = 0.99  # of the way to a price or a slack of 0
SUFFICIENT_GAIN = 0.1  # of what the step's slope promises
BACKTRACKING, MOST_TRIALS = 0.4, 20
MERIT_ROUNDING = 1e-12  # of the merit's size
CURVATURE_ROUNDING = 1e-13  # added to the diagonal, which the powers' response can cancel entirely
SLACK_DRIFT = 100.0  # a slack stays within this factor of its value on the central path


@kernel
def optimise_prices(
    space: Workspace, least_power: bool, gap: float, enough: float, max_iterations: int, live: Mask
) -> None:
    """From positive prices, until the bounds are within `gap`, or the best worst rate's ratio is above `enough`."""
    balance(space, least_power, gap, live)
    priced, barrier = total(space.needs.in_use, space.users, space.users + space.limits), number(inf)
    for limit in range(space.limits):
        space.slacks[limit] = CENTRING * _distance(space, least_power) / priced * reciprocal(_price(space, limit))
    while True:
        live &= is_open(space, least_power, gap, enough) & (space.iterations < max_iterations)
        if not any_of(live):
            return
        distance = _distance(space, least_power)
        centring = smaller(sqrt(distance / (all_prices(space) + _power(space, least_power))), CENTRING)
        least = LEAST_BARRIER * gap * _worth(space, least_power)
        if not least_power:  # scaling the beams into the limits can cost the worst user more than the distance shows
            least = smaller(least, CENTRING * distance)
        barrier = smaller(barrier, larger(centring * distance, least) / priced)
        _find_curvature(space)
        slope = _find_step(space, least_power, barrier)
        live &= slope >= 0.0
        _search_line(space, least_power, gap, barrier, slope, live)
        _move_slacks(space, barrier)
        space.iterations += where(live, 1.0, 0.0)


@inlined
def is_open(space: Workspace, least_power: bool, gap: float, enough: float) -> Mask:
    if least_power:
        return (largest_load(space) > 1.0) | (_distance(space, True) > gap * _power(space, True))
    return (space.upper - space.lower > gap * space.lower) & (space.lower <= enough)


@inlined
def _price(space: Workspace, limit: int) -> Number:
    return space.x[space.users + limit]


@inlined
def _power(space: Workspace, least_power: bool) -> Number:
    """The load on the total, whose price is 1 for the least power and 0 otherwise."""
    return space.loads[space.limits] if least_power else number(0.0)


@inlined
def _worth(space: Workspace, least_power: bool) -> Number:
    """The objective, in units of the surplus."""
    return _power(space, True) if least_power else space.ratio * total(space.growth, 0, space.users)


@kernel
def _distance(space: Workspace, least_power: bool) -> Number:
    """From the optimum, in units of the surplus: the price of the room that is left, and of any overload."""
    largest, distance = largest_load(space), number(0.0)
    level = larger(largest, 1.0) if least_power else largest
    for limit in range(space.limits):
        distance = fused(distance, _price(space, limit), level - space.loads[limit])
    return (distance + (level - 1.0) * _power(space, least_power)) / level


@inlined
def _find_curvature(space: Workspace) -> None:
    """−∇² of the surplus: that of the needs, taken along the powers' response to each price."""
    users, curvature, mixed = space.users, space.curvature, space.mixed
    for i in range(len(curvature)):
        fill(curvature[i], 0.0)
    add_curvature(space.needs, space.signals, curvature)
    for i in range(users):
        for j in range(i):
            curvature[j, i] = curvature[i, j]
    for limit in range(space.limits):
        response, own = space.responses[limit], curvature[users + limit]
        for user in range(users):
            response[user] = space.sinrs[user] * space.needs.slopes[user, users + limit]
        solve_system(space.system, users, response)
        for user in range(users):
            mixed[user] = own[user] + dot(curvature[user], response, users)
        for other in range(limit + 1):
            through_powers = dot(mixed, space.responses[other], users) + dot(response, curvature[users + other], users)
            space.hessian[limit, other] = own[users + other] + through_powers
        space.hessian[limit, limit] = larger(space.hessian[limit, limit], 0.0) + CURVATURE_ROUNDING * own[users + limit]


@inlined
def _find_step(space: Workspace, least_power: bool, barrier: Number) -> Number:
    """Newton's step for the surplus with a logarithmic barrier. Returns the slope along it, or NaN."""
    limits, hessian = space.limits, space.hessian
    gradient, ones = hessian[limits], hessian[limits + 1]
    for limit in range(limits):
        in_use, over_price = space.needs.in_use[space.users + limit], reciprocal(_price(space, limit))
        hessian[limit, limit] += space.slacks[limit] * over_price + (1.0 - in_use)
        gradient[limit], ones[limit] = in_use * (space.loads[limit] - 1.0 + barrier * over_price), in_use
    factor_bordered(hessian, limits, limits + RIGHT_SIDES)
    keeping_sum = number(0.0) if least_power else dot(gradient, ones, limits) / dot(ones, ones, limits)
    for limit in range(limits):
        space.step[limit] = gradient[limit] - keeping_sum * ones[limit]
    slope = dot(space.step, space.step, limits)
    solve_transposed(hessian, limits, space.step)
    return slope


@inlined
def _search_line(space: Workspace, least_power: bool, gap: float, barrier: Number, slope: Number, live: Mask) -> None:
    """Shorten the step until the objective and the barrier together gain enough."""
    fall = number(REACH)
    for limit in range(space.limits):
        space.start[limit] = _price(space, limit)
        fall = larger(fall, -space.step[limit] * reciprocal(space.start[limit]))
    length, worth = REACH / fall, _worth(space, least_power)
    weight, before = number(1.0) if least_power else -worth / space.ratio, _objective(space, least_power)
    rounding = MERIT_ROUNDING * (worth + dot(space.x, space.disturbances, space.users) if least_power else worth)
    for _ in range(MOST_TRIALS):
        gain = number(0.0)
        for limit in range(space.limits):
            price = space.start[limit] + length * space.step[limit]
            space.x[space.users + limit] = where(live, price, _price(space, limit))
            gain += where(space.start[limit] > 0.0, barrier * log(price / space.start[limit]), 0.0)
        follow_prices(space, least_power, live)
        balance(space, least_power, gap, live)
        gain += weight * (_objective(space, least_power) - before)
        live &= gain < SUFFICIENT_GAIN * length * slope - rounding - _uncertainty(space, least_power)
        if not any_of(live):
            return
        length *= BACKTRACKING


@inlined
def _objective(space: Workspace, least_power: bool) -> Number:
    """The surplus, or the ratio, as they will be once the powers are exact."""
    return total(space.needed, 0, space.users) - all_prices(space) if least_power else space.ratio + rise(space)


@inlined
def _uncertainty(space: Workspace, least_power: bool) -> Number:
    """What powers that are not exact may hide of a gain."""
    return number(0.0) if least_power else space.excess * magnitude(rise(space)) * total(space.growth, 0, space.users)


@inlined
def _move_slacks(space: Workspace, barrier: Number) -> None:
    """Newton's step for price·slack = barrier, at the prices that were taken."""
    for limit in range(space.limits):
        price, start, slack = _price(space, limit), space.start[limit], space.slacks[limit]
        central = barrier * reciprocal(price)
        moved = larger((barrier - slack * (price - start)) * reciprocal(start), (1.0 - REACH) * slack)
        space.slacks[limit] = smaller(larger(moved, central / SLACK_DRIFT), central * SLACK_DRIFT)
