"""Narrowing, bounding and cutting boxes of powers, and the local search for good ones. Each lane has one box or point.

`proof.py` has the mathematics of `narrow` and `find_bound`. `try_point` and `choose_cut` follow for a box that stays
open, and `ascend` improves the best powers.
"""

from mccbench.solvers.lanes.language import (
    Counts,
    Floats,
    FloatTable,
    Mask,
    Number,
    Vector,
    all_lanes,
    any_of,
    fused,
    inlined,
    kernel,
    larger,
    log1p,
    magnitude,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import fill, reciprocal

ROUNDING = 1e-10  # more than the check leaves, so that its narrowed box lies within ours
HALVINGS = 44  # of the range of the total's price

MOST_SWEEPS = 20  # of the local search
MOST_STEPS = 40  # of the local search under a total
STILL = 1e-4  # a relative change of a power. The rate then changes by about its square.


@record
class PairGains:
    """One draw of `PowerControlForm`, which all lanes share."""

    users: int
    weights: Floats = shaped("users")
    direct: Floats = shaped("users")
    over_direct: Floats = shaped("users")
    heard: FloatTable = shaped("users", "users")  # the cross gains, receiver first
    caused: FloatTable = shaped("users", "users")  # and transmitter first
    has_total_budget: Counts = shaped(1)
    drain: Floats = shaped("users")
    most_heard: Floats = shaped("users")


@record
class PowerBox:
    low: Vector = shaped("users")
    high: Vector = shaped("users")
    least_interference: Vector = shaped("users")
    most_interference: Vector = shaped("users")
    mean_interference: Vector = shaped("users")

    least_prices: Vector = shaped("users")  # the range of q_k's marginal values
    most_prices: Vector = shaped("users")
    least_total_price: Number  # and of ν
    most_total_price: Number

    prices: Vector = shaped("users")  # q
    total_price: Number  # ν
    costs: Vector = shaped("users")  # c + ν·drain
    quiet_powers: Vector = shaped("users")  # the best at the least interference
    noisy_powers: Vector = shaped("users")  # and at the most
    terms: Vector = shaped("users")
    bound: Number

    powers: Vector = shaped("users")  # a point to try
    disturbances: Vector = shaped("users")  # 1 + I there
    blame: Vector = shaped("users")  # how far each term overstates there, for each unit of its range of interference
    cut_user: Number
    cut: Number


@record
class LocalSearch:
    powers: Vector = shaped("users")
    interference: Vector = shaped("users")
    prices: Vector = shaped("users")

    costs: Vector = shaped("users")  # this and the rest only under a total
    low: Vector = shaped("users")
    high: Vector = shaped("users")
    best: Vector = shaped("users")
    aim: Vector = shaped("users")
    water_filled: Vector = shaped("users")


@kernel
def narrow(gains: PairGains, box: PowerBox) -> Mask:
    """Narrow each power's range to where an optimum can lie. Returns where the box can still hold one."""
    _find_ranges(gains, box)
    box.least_total_price = box.most_total_price = 0.0
    if gains.has_total_budget[0]:
        _narrow_by_total(gains, box)
    highest, overlap = number(0.0), number(1.0)
    for user in range(gains.users):
        most_cost = _weighted_sum(gains.caused[user], box.most_prices) + gains.drain[user] * box.most_total_price
        least_cost = _weighted_sum(gains.caused[user], box.least_prices) + gains.drain[user] * box.least_total_price
        floor = _best_power(gains, user, (1.0 - ROUNDING) / most_cost, box.most_interference[user])
        ceiling = _best_power(gains, user, (1.0 + ROUNDING) / least_cost, box.least_interference[user])
        box.low[user] = _within(floor, box.low[user], number(1.0))
        box.high[user] = _within(ceiling, number(0.0), box.high[user])
        highest, overlap = larger(highest, box.high[user]), smaller(overlap, box.high[user] - box.low[user])
    _find_ranges(gains, box)
    if gains.has_total_budget[0]:
        meets_a_limit = (highest == 1.0) | (_surplus(gains, box) >= 0.0)
        return (overlap >= 0.0) & meets_a_limit & (_slack(gains, box) >= 0.0)
    return (overlap >= 0.0) & (highest == 1.0)


@inlined
def _slack(gains: PairGains, box: PowerBox) -> Number:
    """What the lowest powers leave of the total."""
    return 1.0 + ROUNDING - _weighted_sum(gains.drain, box.low)


@inlined
def _surplus(gains: PairGains, box: PowerBox) -> Number:
    """How far the highest powers are over the total."""
    return _weighted_sum(gains.drain, box.high) - (1.0 - ROUNDING)


@inlined
def _narrow_by_total(gains: PairGains, box: PowerBox) -> None:
    """Narrow the ranges by the total budget, and find the range of its price at an optimum."""
    slack, surplus = _slack(gains, box), _surplus(gains, box)
    least_price, most_price, binds_alone = number(0.0), number(0.0), all_lanes()
    for user in range(gains.users):
        least_price += box.least_prices[user]
        most_price += box.most_prices[user]
        if gains.drain[user] < 1.0:
            binds_alone &= box.high[user] < 1.0
    for user in range(gains.users):
        if gains.drain[user] > 0.0:
            low, high = box.low[user], box.high[user]
            box.low[user] = where(binds_alone, _within(high - surplus / gains.drain[user], low, number(1.0)), low)
            box.high[user] = _within(low + slack / gains.drain[user], number(0.0), high)
    box.least_total_price = where(binds_alone, least_price, 0.0)
    box.most_total_price = where(surplus >= 0.0, most_price, 0.0)


@kernel
def _find_ranges(gains: PairGains, box: PowerBox) -> None:
    slack = larger(_slack(gains, box), 0.0)
    for user in range(gains.users):
        least, most = _weighted_sum(gains.heard[user], box.low), _weighted_sum(gains.heard[user], box.high)
        if gains.has_total_budget[0]:
            most = smaller(least + slack * gains.most_heard[user], most)
        box.least_interference[user], box.most_interference[user] = least, most
        box.least_prices[user] = _marginal_price(gains, user, box.low[user], most)
        box.most_prices[user] = _marginal_price(gains, user, box.high[user], least)


@kernel
def find_bound(gains: PairGains, box: PowerBox) -> None:
    """Bound the box. The bound is lowest where each user's term is the same at both ends of its range.

    The prices take one step towards that from the parent's. More steps cost more than the boxes that they save.
    """
    for user in range(gains.users):
        box.prices[user] = _within(box.prices[user], box.least_prices[user], box.most_prices[user])
    _respond(gains, box)
    for user in range(gains.users):
        quiet, noisy = box.quiet_powers[user], box.noisy_powers[user]
        least, most = box.least_interference[user], box.most_interference[user]
        highest, lowest = _sinr(gains, user, quiet, least), _sinr(gains, user, noisy, most)
        fall = gains.weights[user] * log1p((highest - lowest) / (1.0 + lowest)) - box.costs[user] * (quiet - noisy)
        box.prices[user] = _within(fall / (most - least), box.least_prices[user], box.most_prices[user])
    _respond(gains, box)
    box.bound = box.total_price
    for user in range(gains.users):
        quiet = _term(gains, box, user, box.quiet_powers[user], box.least_interference[user])
        box.terms[user] = larger(quiet, _term(gains, box, user, box.noisy_powers[user], box.most_interference[user]))
        box.bound += box.terms[user]


@kernel
def _respond(gains: PairGains, box: PowerBox) -> None:
    """Each user's cost, and its best power at each end of its range of interference."""
    for user in range(gains.users):
        box.costs[user] = _weighted_sum(gains.caused[user], box.prices)
    box.total_price = 0.0
    if gains.has_total_budget[0]:
        for user in range(gains.users):
            box.mean_interference[user] = 0.5 * (box.least_interference[user] + box.most_interference[user])
        box.total_price = _share_total(gains, box.costs, box.mean_interference, box.low, box.high, box.powers)
    for user in range(gains.users):
        box.costs[user] += gains.drain[user] * box.total_price
        over_cost, low, high = 1.0 / box.costs[user], box.low[user], box.high[user]
        box.quiet_powers[user] = _within(_best_power(gains, user, over_cost, box.least_interference[user]), low, high)
        box.noisy_powers[user] = _within(_best_power(gains, user, over_cost, box.most_interference[user]), low, high)


@inlined
def _term(gains: PairGains, box: PowerBox, user: int, power: Number, interference: Number) -> Number:
    rate = gains.weights[user] * log1p(_sinr(gains, user, power, interference))
    return rate - box.costs[user] * power + box.prices[user] * interference


@kernel
def try_point(gains: PairGains, box: PowerBox) -> Number:
    """The weighted rate midway between the powers that reach the bound, or at those that price the total."""
    if not gains.has_total_budget[0]:
        for user in range(gains.users):
            box.powers[user] = 0.5 * (box.quiet_powers[user] + box.noisy_powers[user])
    rate = box.total_price * _weighted_sum(gains.drain, box.powers)
    for user in range(gains.users):
        interference = _weighted_sum(gains.heard[user], box.powers)
        term = _term(gains, box, user, box.powers[user], interference)
        over_range = reciprocal(box.most_interference[user] - box.least_interference[user])
        box.blame[user], box.disturbances[user] = larger(box.terms[user] - term, 0.0) * over_range, 1.0 + interference
        rate += term  # the prices cancel in the sum
    return rate


@kernel
def choose_cut(gains: PairGains, box: PowerBox) -> None:
    """Cut the power whose range earns the most blame, at the geometric middle of what its chief victim hears."""
    most_blame, low, width = number(-1.0), number(0.0), number(0.0)
    for user in range(gains.users):
        user_width = box.high[user] - box.low[user]
        blame = user_width * _weighted_sum(gains.caused[user], box.blame)
        is_worst = blame > most_blame
        most_blame, box.cut_user = larger(blame, most_blame), where(is_worst, number(user), box.cut_user)
        low, width = where(is_worst, box.low[user], low), where(is_worst, user_width, width)
    most_blame = relative_gain = number(0.0)
    for victim in range(gains.users):
        gain = number(0.0)
        for user in range(gains.users):
            gain = where(box.cut_user == user, gains.heard[victim, user], gain)
        blame = gain * box.blame[victim]
        relative_gain = where(blame > most_blame, gain / box.disturbances[victim], relative_gain)
        most_blame = larger(blame, most_blame)
    box.cut = low + width / (1.0 + sqrt(1.0 + relative_gain * width))


@kernel
def ascend(gains: PairGains, point: LocalSearch) -> Number:
    """Search locally for better powers, and return the weighted rate at the end.

    In turn, each user takes the power that is best against the cost of its interference. The others' rates are convex
    in that power, so the cost never understates what they gain, and the weighted rate cannot fall.
    """
    if gains.has_total_budget[0]:
        return _ascend_together(gains, point)
    for _ in range(MOST_SWEEPS):
        _listen(gains, point)
        has_moved = ~all_lanes()
        for user in range(gains.users):
            over_cost = 1.0 / _weighted_sum(gains.caused[user], point.prices)
            power = _within(_best_power(gains, user, over_cost, point.interference[user]), number(0.0), number(1.0))
            step, point.powers[user] = power - point.powers[user], power
            has_moved |= magnitude(step) > STILL * power
            if any_of(step != 0.0):
                for other in range(gains.users):
                    point.interference[other] += gains.caused[user, other] * step
                    point.prices[other] = _marginal_price(gains, other, point.powers[other], point.interference[other])
        if not any_of(has_moved):
            break
    return _rate(gains, point)


@kernel
def _ascend_together(gains: PairGains, point: LocalSearch) -> Number:
    """Under a total no power can rise alone, so all step together, towards the water-filling against the costs.

    A step that gains nothing is tried again at a quarter of its length.
    """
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
            point.costs[user] = _weighted_sum(gains.caused[user], point.prices)
        _share_total(gains, point.costs, point.interference, point.low, point.high, point.water_filled)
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
def _meet_tightest_limit(gains: PairGains, powers: Vector) -> None:
    load = _weighted_sum(gains.drain, powers)
    for user in range(gains.users):
        load = larger(load, powers[user])
    for user in range(gains.users):
        powers[user] = _within(powers[user] / load, number(0.0), number(1.0))


@kernel
def _rate(gains: PairGains, point: LocalSearch) -> Number:
    _listen(gains, point)
    rate = number(0.0)
    for user in range(gains.users):
        rate += gains.weights[user] * log1p(_sinr(gains, user, point.powers[user], point.interference[user]))
    return rate


@kernel
def _listen(gains: PairGains, point: LocalSearch) -> None:
    for user in range(gains.users):
        point.interference[user] = _weighted_sum(gains.heard[user], point.powers)
        point.prices[user] = _marginal_price(gains, user, point.powers[user], point.interference[user])


@inlined
def _weighted_sum(factors: Floats, values: Vector) -> Number:
    total = number(0.0)
    for i in range(len(factors)):
        total = fused(total, factors[i], values[i])
    return total


@inlined
def _within(value: Number, low: Number, high: Number) -> Number:
    """The value clipped to a range, and `low` for NaN."""
    return smaller(larger(value, low), high)


@inlined
def _marginal_price(gains: PairGains, user: int, power: Number, interference: Number) -> Number:
    """What a unit of interference takes from the user's weighted rate."""
    signal, disturbance = gains.direct[user] * power, 1.0 + interference
    return gains.weights[user] * signal / (disturbance * (disturbance + signal))


@inlined
def _sinr(gains: PairGains, user: int, power: Number, interference: Number) -> Number:
    return gains.direct[user] * power / (1.0 + interference)


@inlined
def _best_power(gains: PairGains, user: int, over_cost: Number, interference: Number) -> Number:
    """The power that is best against its cost, before it is clipped."""
    return gains.weights[user] * over_cost - (1.0 + interference) * gains.over_direct[user]


@kernel
def _share_total(
    gains: PairGains, costs: Vector, interference: Vector, low: Vector, high: Vector, powers: Vector
) -> Number:
    """Water-filling: the best `powers` within the total against these costs. Returns the total's price."""
    cheap = dear = number(0.0)
    for user in range(gains.users):
        dear += _marginal_price(gains, user, number(1.0), number(0.0))
    for _ in range(HALVINGS):
        price, spent = 0.5 * (cheap + dear), number(0.0)
        for user in range(gains.users):
            spent += gains.drain[user] * _demand(gains, user, price, costs, interference, low, high)
        cheap, dear = where(spent > 1.0, price, cheap), where(spent > 1.0, dear, price)
    # At a low SNR a power jumps between the two prices, so mix what they buy.
    left, jump = number(1.0), number(0.0)
    for user in range(gains.users):
        powers[user] = _demand(gains, user, dear, costs, interference, low, high)
        left -= gains.drain[user] * powers[user]
        jump += gains.drain[user] * (_demand(gains, user, cheap, costs, interference, low, high) - powers[user])
    mix = _within(left / jump, number(0.0), number(1.0))
    for user in range(gains.users):
        powers[user] += mix * (_demand(gains, user, cheap, costs, interference, low, high) - powers[user])
    return cheap


@inlined
def _demand(
    gains: PairGains, user: int, price: Number, costs: Vector, interference: Vector, low: Vector, high: Vector
) -> Number:
    over_cost = 1.0 / (costs[user] + gains.drain[user] * price)
    return _within(_best_power(gains, user, over_cost, interference[user]), low[user], high[user])
