"""The compiled method for rate targets: Newton's method in the uplink powers, within one in the prices.

`balance` solves q_k = γ_k n_k(q, λ) at fixed prices. With the beams held, n is linear, so a step solves the users'
linear equations. As n is concave, powers that meet the targets with the old beams meet them with the new ones too. So
every step improves, from any start, with no line search. For the best worst rate the targets rise with each step,
until the powers that they need add up to Σλ.

`optimise_prices` is a primal-dual interior-point method, with the powers balanced at every point. At fixed targets,
the surplus Σq − Σλ is concave in λ, and its gradient is each limit's load less 1. Its maximum is the least power. For
the best worst rate, the prices keep their sum and the targets follow them, so that the surplus stays 0. The same step
then lowers the upper bound.
"""

from math import inf

from mccbench.solvers.lanes.language import (
    ComplexStack,
    Counts,
    FloatTable,
    Mask,
    Number,
    RealMatrix,
    Vector,
    any_of,
    expm1,
    fused,
    inlined,
    kernel,
    larger,
    log,
    log1p,
    magnitude,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS, dot, factor_bordered, fill, reciprocal, solve_transposed
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import Cost
from mccbench.solvers.linear.form import LinearLayout
from mccbench.solvers.linear.needs import NeedsWorkspace, add_curvature, evaluate, needs_bytes, new_needs

LOWER, UPPER, LOAD, ITERATIONS, RATES = range(5)  # the columns of the results; each user has one for its rate
RIGHT_SIDES = 2  # of the prices' Newton system
TYPICAL_EVALUATIONS = 6, 40  # of the needs, with one limit and with several

# For the uplink powers.
MOST_STEPS = 100
EXCESS_ROUNDING = 1e-11  # an excess below this that has stopped falling is rounding
FORCING = 3e-2  # the powers need only be this share as exact as the prices are

# For the prices.
CENTRING = 0.1  # the most of the gap that a step aims to leave
LEAST_BARRIER = 0.6  # of the gap that is asked for: a lower barrier gains nothing, and leaves the limits no room
REACH = 0.99  # of the way to a price or a slack of 0
SUFFICIENT_GAIN = 0.1  # of what the step's slope promises
BACKTRACKING, MOST_TRIALS = 0.4, 20
MERIT_ROUNDING = 1e-12  # of the merit's size
CURVATURE_ROUNDING = 1e-13  # added to the diagonal, which the powers' response can cancel entirely
KEPT_CURVATURE, KEEPING_STEPS = 0.2, 15.0  # while no load moves by this share, and only in so many first steps
SLACK_DRIFT = 100.0  # a slack stays within this factor of its value on the central path


@record
class TargetsWorkspace:
    """A draw with its targets, the current point x = (q, λ), what follows from that, and the room to work in."""

    needs: NeedsWorkspace
    users: int
    limits: int  # the network's own; a form that minimises power has one more

    # What Python fills in and reads out, with the draws first. Rates are in nats.
    stack_rates: FloatTable = shaped("draws", "users")  # the targets, or the proportions
    points: FloatTable = shaped("draws", "variables")
    beams: ComplexStack = shaped("all_states", 1, "users", "dimension")
    results: FloatTable = shaped("draws", "columns")
    is_abandoned: Counts = shaped(1)  # set from another thread, to make the kernels return soon and with no answer

    rates: Vector = shaped("users")
    x: Vector = shaped("variables")
    iterations: Number

    # At x. Each user's target is `ratio` times its given rate; for the least power the ratio is 1.
    ratio: Number
    sinrs: Vector = shaped("users")  # the targets γ
    system: RealMatrix = shaped("users", "users")  # the LU factors of I − γ·∂n/∂q, which links the users
    needed: Vector = shaped("users")  # the uplink powers that would just meet the targets with these beams
    growth: Vector = shaped("users")  # their derivative by the ratio
    signals: Vector = shaped("users")  # the signal powers S that meet the targets in the downlink
    disturbances: Vector = shaped("users")  # 1 + I
    loads: Vector = shaped("all_limits")  # of each limit, under those signals
    excess: Number  # the most by which some q_k exceeds γ_k n_k, as a share of it
    scale: Number  # the signals times this are the answer
    lower: Number  # for the best worst rate: the ratio that the answer achieves
    upper: Number  # and the bound on it

    # For a step in the prices.
    slacks: Vector = shaped("limits")  # the room that each limit is taken to have: the price's own multiplier
    start: Vector = shaped("limits")  # the prices before the step
    step: Vector = shaped("limits")
    curvature: RealMatrix = shaped("variables", "variables")  # by x
    curved_loads: Vector = shaped("limits")  # the loads where that was found
    responses: RealMatrix = shaped("limits", "users")  # ∂q/∂λ, a row for each limit
    mixed: Vector = shaped("users")
    hessian: RealMatrix = shaped("hessian_rows", "limits")  # by λ, and then the right sides


def new_targets_workspace(memory: Memory, layout: LinearLayout, max_draws: int) -> TargetsWorkspace:
    limits = layout.limits - int(layout.minimises_power)
    return memory.allocate(
        TargetsWorkspace,
        needs=new_needs(memory, layout, max_draws),
        draws=max_draws,
        all_states=max_draws * layout.states,
        users=layout.users,
        limits=limits,
        all_limits=layout.limits,
        variables=layout.variables,
        dimension=layout.dimension,
        columns=RATES + layout.users,
        hessian_rows=limits + RIGHT_SIDES + SPARE_ROWS,
    )


def cost_of(layout: LinearLayout) -> Cost:
    working = needs_bytes(layout) + 16 * layout.variables**2
    beams = 16 * (2 * layout.states - 1) * layout.users * layout.dimension  # those of states are held twice
    stored = layout.link_bytes + beams + 8 * (layout.terms + 3 * layout.variables)
    evaluations = TYPICAL_EVALUATIONS[layout.limits > 1]
    return Cost(working, stored, evaluations * (layout.multiplications + 100 * layout.variables))


@kernel
def balance(space: TargetsWorkspace, least_power: bool, gap: float, live: Mask) -> None:
    """Move q to its fixed point, or until the bounds on the best worst rate are within `gap`."""
    last_excess = number(inf)
    for _ in range(MOST_STEPS):
        if space.is_abandoned[0]:
            return
        evaluate(space.needs, space.x)
        _set_targets(space, least_power)
        _factor_system(space)
        _solve_downlink(space)
        _solve_uplink(space, least_power)
        live &= (space.excess > EXCESS_ROUNDING) | ((space.excess < 0.5 * last_excess) & (space.excess > 1e-15))
        if not least_power:
            _scale_into_limits(space)
            live &= (space.upper - space.lower > gap * space.lower) & _lags_behind_prices(space)
        if not any_of(live):
            return
        last_excess = space.excess
        _take_needed(space, least_power, live)


@kernel
def _follow_prices(space: TargetsWorkspace, least_power: bool, live: Mask) -> None:
    """Move q after the prices have moved, by the step with the old beams, which is right to first order."""
    _solve_uplink(space, least_power)
    _take_needed(space, least_power, live)


@kernel
def hold_targets(space: TargetsWorkspace, live: Mask) -> None:
    """Take the powers that meet the targets as given with the present beams, which must be able to."""
    _set_targets(space, True)
    _factor_system(space)
    _follow_prices(space, True, live)


@kernel
def _set_targets(space: TargetsWorkspace, least_power: bool) -> None:
    """Set the SINRs: for the best worst rate, the highest that the uplink meets. Its best user gives the bound."""
    q, n, space.ratio = space.x, space.needs.values, 1.0
    if not least_power:
        lowest, highest = number(inf), number(0.0)
        for user in range(space.users):
            has_target = space.rates[user] > 0.0
            ratio = log1p(q[user] / n[user]) / space.rates[user]
            lowest = where(has_target, smaller(lowest, ratio), lowest)
            highest = where(has_target, larger(highest, ratio), highest)
        space.ratio, space.upper = lowest, highest
    space.excess = 0.0
    for user in range(space.users):
        space.sinrs[user] = expm1(space.ratio * space.rates[user])
        space.excess = larger(space.excess, (q[user] - space.sinrs[user] * n[user]) * reciprocal(q[user]))


@kernel
def _factor_system(space: TargetsWorkspace) -> None:
    """Factor without pivoting: where the targets can be met, every pivot is positive. Their reciprocals are kept."""
    system, users = space.system, space.users
    for i in range(users):
        for j in range(users):
            system[i, j] = -space.sinrs[i] * space.needs.slopes[i, j]
        system[i, i] += 1.0
    for j in range(users):
        system[j, j] = 1.0 / larger(system[j, j], 1e-17)  # rounding can take a pivot of 1/SNR to 0
        for i in range(j + 1, users):
            multiple = system[i, j] * system[j, j]
            system[i, j] = multiple
            for k in range(j + 1, users):
                system[i, k] = fused(system[i, k], -multiple, system[j, k])


@kernel
def _solve_system(system: RealMatrix, users: int, vector: Vector) -> None:
    for i in range(users):
        vector[i] -= dot(system[i], vector, i)
    for back in range(users):
        i = users - 1 - back
        rest = vector[i]
        for j in range(i + 1, users):
            rest = fused(rest, -system[i, j], vector[j])
        vector[i] = rest * system[i, i]


@inlined
def _solve_downlink(space: TargetsWorkspace) -> None:
    """The disturbances solve the transposed system, 1 + I_k = 1 + Σ_j γ_j (1 + I_j) ∂n_j/∂q_k."""
    system, users, disturbances = space.system, space.users, space.disturbances
    fill(disturbances, 1.0)
    for i in range(users):
        disturbances[i] *= system[i, i]
        for j in range(i + 1, users):
            disturbances[j] = fused(disturbances[j], -system[i, j], disturbances[i])
    fill(space.loads, 0.0)
    for back in range(users):
        i = users - 1 - back
        for j in range(i):
            disturbances[j] = fused(disturbances[j], -system[i, j], disturbances[i])
        space.signals[i] = space.sinrs[i] * disturbances[i]
        for limit in range(len(space.loads)):
            space.loads[limit] = fused(space.loads[limit], space.signals[i], space.needs.slopes[i, users + limit])


@kernel
def _solve_uplink(space: TargetsWorkspace, least_power: bool) -> None:
    for user in range(space.users):
        noise = number(0.0)
        for variable in range(space.users, len(space.x)):
            noise = fused(noise, space.x[variable], space.needs.slopes[user, variable])
        space.needed[user] = space.sinrs[user] * noise
        space.growth[user] = space.rates[user] * (1.0 + space.sinrs[user]) * space.needs.values[user]
    _solve_system(space.system, space.users, space.needed)
    if not least_power:
        _solve_system(space.system, space.users, space.growth)


@inlined
def _rise(space: TargetsWorkspace) -> Number:
    """Newton's step in the ratio: what the uplink's spare power would buy."""
    return (_all_prices(space) - total(space.needed, 0, space.users)) / total(space.growth, 0, space.users)


@kernel
def _take_needed(space: TargetsWorkspace, least_power: bool, live: Mask) -> None:
    shrinking, step = number(1.0), number(0.0)
    if not least_power:
        shrinking = smaller(_all_prices(space) / total(space.needed, 0, space.users), 1.0)
        step = larger(_rise(space), 0.0)
    for user in range(space.users):
        space.x[user] = where(live, shrinking * space.needed[user] + step * space.growth[user], space.x[user])


@inlined
def _scale_into_limits(space: TargetsWorkspace) -> None:
    """Scale the signals until the tightest limit is just met, which gives the lower bound."""
    space.scale, space.lower = reciprocal(largest_load(space)), inf
    for user in range(space.users):
        ratio = achieved_rate(space, user) / space.rates[user]
        space.lower = where(space.rates[user] > 0.0, smaller(space.lower, ratio), space.lower)


@inlined
def achieved_rate(space: TargetsWorkspace, user: int) -> Number:
    return log1p(space.scale * space.signals[user] / (1.0 + space.scale * (space.disturbances[user] - 1.0)))


@inlined
def _lags_behind_prices(space: TargetsWorkspace) -> Mask:
    """Whether the powers' error is still worth a step, beside that of the prices, which shows in unequal loads."""
    lag = number(0.0)
    for user in range(space.users):
        lag = larger(lag, (space.x[user] - space.needed[user]) * reciprocal(space.x[user]))
    unevenness = 1.0 - space.scale * total(space.needed, 0, space.users) / _all_prices(space)
    return lag > FORCING * unevenness


@kernel
def optimise_prices(
    space: TargetsWorkspace, least_power: bool, gap: float, enough: float, max_iterations: int, live: Mask
) -> None:
    """Move positive prices until the bounds are within `gap`, or the best worst rate's ratio is above `enough`."""
    balance(space, least_power, gap, live)
    fill(space.curved_loads, inf)
    priced, barrier = total(space.needs.in_use, space.users, space.users + space.limits), number(inf)
    for limit in range(space.limits):
        space.slacks[limit] = CENTRING * _distance(space, least_power) / priced * reciprocal(_price(space, limit))
    while True:
        live &= is_open(space, least_power, gap, enough) & (space.iterations < max_iterations)
        if space.is_abandoned[0] or not any_of(live):
            return
        distance = _distance(space, least_power)
        centring = smaller(sqrt(distance / (_all_prices(space) + _power(space, least_power))), CENTRING)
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
def is_open(space: TargetsWorkspace, least_power: bool, gap: float, enough: float) -> Mask:
    if least_power:
        return (largest_load(space) > 1.0) | (_distance(space, True) > gap * _power(space, True))
    return (space.upper - space.lower > gap * space.lower) & (space.lower <= enough)


@inlined
def _price(space: TargetsWorkspace, limit: int) -> Number:
    return space.x[space.users + limit]


@inlined
def _power(space: TargetsWorkspace, least_power: bool) -> Number:
    """The load on the total, whose price is 1 for the least power and 0 otherwise."""
    return space.loads[space.limits] if least_power else number(0.0)


@inlined
def _worth(space: TargetsWorkspace, least_power: bool) -> Number:
    """The objective, in units of the surplus."""
    return _power(space, True) if least_power else space.ratio * total(space.growth, 0, space.users)


@kernel
def _distance(space: TargetsWorkspace, least_power: bool) -> Number:
    """The distance from the optimum, in units of the surplus: the price of unused room and of any overload."""
    largest, distance = largest_load(space), number(0.0)
    level = larger(largest, 1.0) if least_power else largest
    for limit in range(space.limits):
        distance = fused(distance, _price(space, limit), level - space.loads[limit])
    return (distance + (level - 1.0) * _power(space, least_power)) / level


@inlined
def _is_curvature_stale(space: TargetsWorkspace) -> bool:
    """With states it costs two evaluations, so it is kept while the loads show that the beams have hardly turned."""
    if space.needs.states == 1:
        return True
    is_stale = space.iterations >= KEEPING_STEPS
    for limit in range(space.limits):
        is_stale |= magnitude(space.loads[limit] - space.curved_loads[limit]) > KEPT_CURVATURE * space.loads[limit]
    return any_of(is_stale)


@inlined
def _find_curvature(space: TargetsWorkspace) -> None:
    """−∇² of the surplus: that of the needs, taken along the powers' response to each price."""
    users, curvature, mixed = space.users, space.curvature, space.mixed
    if _is_curvature_stale(space):
        for i in range(len(curvature)):
            fill(curvature[i], 0.0)
        add_curvature(space.needs, space.signals, curvature)
        for limit in range(space.limits):
            space.curved_loads[limit] = space.loads[limit]
    for i in range(users):
        for j in range(i):
            curvature[j, i] = curvature[i, j]
    for limit in range(space.limits):
        response, by_price = space.responses[limit], curvature[users + limit]
        for user in range(users):
            response[user] = space.sinrs[user] * space.needs.slopes[user, users + limit]
        _solve_system(space.system, users, response)
        for user in range(users):
            mixed[user] = by_price[user] + dot(curvature[user], response, users)
        for other in range(limit + 1):
            through_powers = dot(mixed, space.responses[other], users) + dot(response, curvature[users + other], users)
            space.hessian[limit, other] = by_price[users + other] + through_powers
        space.hessian[limit, limit] = (
            larger(space.hessian[limit, limit], 0.0) + CURVATURE_ROUNDING * by_price[users + limit]
        )


@inlined
def _find_step(space: TargetsWorkspace, least_power: bool, barrier: Number) -> Number:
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
def _search_line(
    space: TargetsWorkspace, least_power: bool, gap: float, barrier: Number, slope: Number, live: Mask
) -> None:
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
        _follow_prices(space, least_power, live)
        balance(space, least_power, gap, live)
        gain += weight * (_objective(space, least_power) - before)
        live &= gain < SUFFICIENT_GAIN * length * slope - rounding - _uncertainty(space, least_power)
        if not any_of(live):
            return
        length *= BACKTRACKING


@inlined
def _objective(space: TargetsWorkspace, least_power: bool) -> Number:
    """The surplus, or the ratio, as they will be once the powers are exact."""
    return total(space.needed, 0, space.users) - _all_prices(space) if least_power else space.ratio + _rise(space)


@inlined
def _uncertainty(space: TargetsWorkspace, least_power: bool) -> Number:
    """What powers that are not exact may hide of a gain."""
    return number(0.0) if least_power else space.excess * magnitude(_rise(space)) * total(space.growth, 0, space.users)


@inlined
def _move_slacks(space: TargetsWorkspace, barrier: Number) -> None:
    """Newton's step for price·slack = barrier, at the prices that were taken."""
    for limit in range(space.limits):
        price, start, slack = _price(space, limit), space.start[limit], space.slacks[limit]
        central = barrier * reciprocal(price)
        moved = larger((barrier - slack * (price - start)) * reciprocal(start), (1.0 - REACH) * slack)
        space.slacks[limit] = smaller(larger(moved, central / SLACK_DRIFT), central * SLACK_DRIFT)


@inlined
def total(vector: Vector, start: int, stop: int) -> Number:
    summed = number(0.0)
    for i in range(start, stop):
        summed += vector[i]
    return summed


@inlined
def _all_prices(space: TargetsWorkspace) -> Number:
    return total(space.x, space.users, space.users + space.limits)


@inlined
def largest_load(space: TargetsWorkspace) -> Number:
    largest = number(0.0)
    for limit in range(space.limits):
        largest = larger(largest, space.loads[limit])
    return largest
