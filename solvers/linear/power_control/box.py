"""Narrowing, bounding and cutting boxes of powers, one in each lane. `proof.py` has the mathematics."""

import numpy as np

from mccbench.solvers.lanes.language import (
    Counts,
    Floats,
    FloatTable,
    Mask,
    Number,
    Vector,
    all_lanes,
    fused,
    inlined,
    kernel,
    larger,
    log1p,
    number,
    record,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import reciprocal
from mccbench.solvers.lanes.memory import Memory

ROUNDING = 1e-10  # more than the check leaves, so that its narrowed box lies within ours
HALVINGS = 44  # of the range of the total's price


@record
class Gains:
    """One draw of `PowerControl`, which all lanes share."""

    users: int
    weights: Floats
    direct: Floats
    over_direct: Floats
    heard: FloatTable  # the cross gains, receiver first
    caused: FloatTable  # and transmitter first
    has_total: Counts  # one entry
    drain: Floats
    most_heard: Floats


@record
class Box:
    low: Vector
    high: Vector
    least_interference: Vector
    most_interference: Vector
    mean_interference: Vector

    least_prices: Vector  # the range of q_k's marginal values
    most_prices: Vector
    least_total_price: Number  # and of ν
    most_total_price: Number

    prices: Vector  # q
    total_price: Number  # ν
    costs: Vector  # c + ν·drain
    quiet_powers: Vector  # the best at the least interference
    noisy_powers: Vector  # and at the most
    terms: Vector
    bound: Number

    powers: Vector  # a point to try
    disturbances: Vector  # 1 + I there
    blame: Vector  # how far each term overstates there, for each unit of its range of interference
    cut_user: Number
    cut: Number


def new_gains(users: int) -> Gains:
    weights, direct, over_direct, drain, most_heard = np.zeros((5, users))
    heard, caused = np.zeros((2, users, users))
    return Gains(users, weights, direct, over_direct, heard, caused, np.zeros(1, np.int64), drain, most_heard)


def new_box(memory: Memory, users: int) -> Box:
    shapes = {name: (users,) if kind is Vector else () for name, kind in Box.__annotations__.items()}
    return Box(**{name: memory.real(*shape) for name, shape in shapes.items()})


@inlined
def weighted_sum(factors: Floats, values: Vector) -> Number:
    total = number(0.0)
    for i in range(len(factors)):
        total = fused(total, factors[i], values[i])
    return total


@inlined
def within(value: Number, low: Number, high: Number) -> Number:
    """`low` for NaN."""
    return smaller(larger(value, low), high)


@inlined
def marginal_price(gains: Gains, user: int, power: Number, interference: Number) -> Number:
    """What a unit of interference takes from the user's weighted rate."""
    signal, disturbance = gains.direct[user] * power, 1.0 + interference
    return gains.weights[user] * signal / (disturbance * (disturbance + signal))


@inlined
def sinr(gains: Gains, user: int, power: Number, interference: Number) -> Number:
    return gains.direct[user] * power / (1.0 + interference)


@inlined
def best_power(gains: Gains, user: int, over_cost: Number, interference: Number) -> Number:
    """Before it is clipped."""
    return gains.weights[user] * over_cost - (1.0 + interference) * gains.over_direct[user]


@kernel
def share_total(gains: Gains, costs: Vector, interference: Vector, low: Vector, high: Vector, powers: Vector) -> Number:
    """Water-filling: the best `powers` within the total against these costs. Returns the total's price."""
    cheap = dear = number(0.0)
    for user in range(gains.users):
        dear += marginal_price(gains, user, number(1.0), number(0.0))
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
    mix = within(left / jump, number(0.0), number(1.0))
    for user in range(gains.users):
        powers[user] += mix * (_demand(gains, user, cheap, costs, interference, low, high) - powers[user])
    return cheap


@inlined
def _demand(
    gains: Gains, user: int, price: Number, costs: Vector, interference: Vector, low: Vector, high: Vector
) -> Number:
    over_cost = 1.0 / (costs[user] + gains.drain[user] * price)
    return within(best_power(gains, user, over_cost, interference[user]), low[user], high[user])


@kernel
def narrow(gains: Gains, box: Box) -> Mask:
    """Returns where the box can still hold an optimum."""
    _find_ranges(gains, box)
    box.least_total_price = box.most_total_price = 0.0
    if gains.has_total[0]:
        _narrow_by_total(gains, box)
    highest, overlap = number(0.0), number(1.0)
    for user in range(gains.users):
        most_cost = weighted_sum(gains.caused[user], box.most_prices) + gains.drain[user] * box.most_total_price
        least_cost = weighted_sum(gains.caused[user], box.least_prices) + gains.drain[user] * box.least_total_price
        floor = best_power(gains, user, (1.0 - ROUNDING) / most_cost, box.most_interference[user])
        ceiling = best_power(gains, user, (1.0 + ROUNDING) / least_cost, box.least_interference[user])
        box.low[user] = within(floor, box.low[user], number(1.0))
        box.high[user] = within(ceiling, number(0.0), box.high[user])
        highest, overlap = larger(highest, box.high[user]), smaller(overlap, box.high[user] - box.low[user])
    _find_ranges(gains, box)
    if gains.has_total[0]:
        meets_a_limit = (highest == 1.0) | (_surplus(gains, box) >= 0.0)
        return (overlap >= 0.0) & meets_a_limit & (_slack(gains, box) >= 0.0)
    return (overlap >= 0.0) & (highest == 1.0)


@inlined
def _slack(gains: Gains, box: Box) -> Number:
    """What the lowest powers leave of the total."""
    return 1.0 + ROUNDING - weighted_sum(gains.drain, box.low)


@inlined
def _surplus(gains: Gains, box: Box) -> Number:
    """How far the highest powers are over the total."""
    return weighted_sum(gains.drain, box.high) - (1.0 - ROUNDING)


@inlined
def _narrow_by_total(gains: Gains, box: Box) -> None:
    """And find the range of the total's price at an optimum."""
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
            box.low[user] = where(binds_alone, within(high - surplus / gains.drain[user], low, number(1.0)), low)
            box.high[user] = within(low + slack / gains.drain[user], number(0.0), high)
    box.least_total_price = where(binds_alone, least_price, 0.0)
    box.most_total_price = where(surplus >= 0.0, most_price, 0.0)


@kernel
def _find_ranges(gains: Gains, box: Box) -> None:
    slack = larger(_slack(gains, box), 0.0)
    for user in range(gains.users):
        least, most = weighted_sum(gains.heard[user], box.low), weighted_sum(gains.heard[user], box.high)
        if gains.has_total[0]:
            most = smaller(least + slack * gains.most_heard[user], most)
        box.least_interference[user], box.most_interference[user] = least, most
        box.least_prices[user] = marginal_price(gains, user, box.low[user], most)
        box.most_prices[user] = marginal_price(gains, user, box.high[user], least)


@kernel
def find_bound(gains: Gains, box: Box) -> None:
    """It is lowest where each user's term is the same at both ends of its range.

    The prices take one step towards that from the parent's. More steps cost more than the boxes that they save.
    """
    for user in range(gains.users):
        box.prices[user] = within(box.prices[user], box.least_prices[user], box.most_prices[user])
    _respond(gains, box)
    for user in range(gains.users):
        quiet, noisy = box.quiet_powers[user], box.noisy_powers[user]
        least, most = box.least_interference[user], box.most_interference[user]
        highest, lowest = sinr(gains, user, quiet, least), sinr(gains, user, noisy, most)
        fall = gains.weights[user] * log1p((highest - lowest) / (1.0 + lowest)) - box.costs[user] * (quiet - noisy)
        box.prices[user] = within(fall / (most - least), box.least_prices[user], box.most_prices[user])
    _respond(gains, box)
    box.bound = box.total_price
    for user in range(gains.users):
        quiet = _term(gains, box, user, box.quiet_powers[user], box.least_interference[user])
        box.terms[user] = larger(quiet, _term(gains, box, user, box.noisy_powers[user], box.most_interference[user]))
        box.bound += box.terms[user]


@kernel
def _respond(gains: Gains, box: Box) -> None:
    """Each user's cost, and its best power at each end of its range of interference."""
    for user in range(gains.users):
        box.costs[user] = weighted_sum(gains.caused[user], box.prices)
    box.total_price = 0.0
    if gains.has_total[0]:
        for user in range(gains.users):
            box.mean_interference[user] = 0.5 * (box.least_interference[user] + box.most_interference[user])
        box.total_price = share_total(gains, box.costs, box.mean_interference, box.low, box.high, box.powers)
    for user in range(gains.users):
        box.costs[user] += gains.drain[user] * box.total_price
        over_cost, low, high = 1.0 / box.costs[user], box.low[user], box.high[user]
        box.quiet_powers[user] = within(best_power(gains, user, over_cost, box.least_interference[user]), low, high)
        box.noisy_powers[user] = within(best_power(gains, user, over_cost, box.most_interference[user]), low, high)


@inlined
def _term(gains: Gains, box: Box, user: int, power: Number, interference: Number) -> Number:
    rate = gains.weights[user] * log1p(sinr(gains, user, power, interference))
    return rate - box.costs[user] * power + box.prices[user] * interference


@kernel
def try_point(gains: Gains, box: Box) -> Number:
    """The weighted rate midway between the powers that reach the bound, or at those that price the total."""
    if not gains.has_total[0]:
        for user in range(gains.users):
            box.powers[user] = 0.5 * (box.quiet_powers[user] + box.noisy_powers[user])
    rate = box.total_price * weighted_sum(gains.drain, box.powers)
    for user in range(gains.users):
        interference = weighted_sum(gains.heard[user], box.powers)
        term = _term(gains, box, user, box.powers[user], interference)
        over_range = reciprocal(box.most_interference[user] - box.least_interference[user])
        box.blame[user], box.disturbances[user] = larger(box.terms[user] - term, 0.0) * over_range, 1.0 + interference
        rate += term  # the prices cancel in the sum
    return rate


@kernel
def choose_cut(gains: Gains, box: Box) -> None:
    """Cut the power whose range earns the most blame, at the geometric middle of what its chief victim hears."""
    most_blame, low, width = number(-1.0), number(0.0), number(0.0)
    for user in range(gains.users):
        own_width = box.high[user] - box.low[user]
        blame = own_width * weighted_sum(gains.caused[user], box.blame)
        is_worst = blame > most_blame
        most_blame, box.cut_user = larger(blame, most_blame), where(is_worst, number(user), box.cut_user)
        low, width = where(is_worst, box.low[user], low), where(is_worst, own_width, width)
    most_blame = relative_gain = number(0.0)
    for victim in range(gains.users):
        gain = number(0.0)
        for user in range(gains.users):
            gain = where(box.cut_user == user, gains.heard[victim, user], gain)
        blame = gain * box.blame[victim]
        relative_gain = where(blame > most_blame, gain / box.disturbances[victim], relative_gain)
        most_blame = larger(blame, most_blame)
    box.cut = low + width / (1.0 + sqrt(1.0 + relative_gain * width))
