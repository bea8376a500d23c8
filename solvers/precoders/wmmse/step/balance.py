"""The prices at which the transmit step meets every limit, by the method of `precoders/prices.py`."""

import math

from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    all_lanes,
    any_of,
    inlined,
    kernel,
    larger,
    magnitude,
    number,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import dot, factor_bordered, reciprocal, solve_transposed
from mccbench.solvers.precoders.prices import (
    CENTRING,
    LEAST,
    LONGEST_RETRY,
    MANY_LIMITS,
    MAX_TRIALS,
    OVERSHOOT,
    SHORTEST_RETRY,
    SHRINKING,
    TO_BOUNDARY,
)
from mccbench.solvers.precoders.wmmse.step.transmit import find_stiffness, respond
from mccbench.solvers.precoders.wmmse.step.workspace import Prices, Workspace


@kernel
def balance(space: Workspace, tol: Number) -> None:
    """From the trial prices. Leaves the best ones, and their beams scaled into the limits."""
    prices = space.prices
    prices.least_gap = math.inf
    _attempt(space, all_lanes())
    if len(prices.trial) > MANY_LIMITS:
        _shrink(space, tol)
    priced = number(0.0)
    for limit in range(len(prices.trial)):
        priced += where(prices.trial[limit] > 0.0, 1.0, 0.0)
    barrier, descent, length, accepted = reciprocal(priced), number(0.0), number(0.0), all_lanes()
    for _ in range(MAX_TRIALS):
        going = (prices.least_gap > tol) & (prices.gap < math.inf)
        if not any_of(going):
            return
        fresh = going & accepted
        if any_of(fresh):
            wanted = larger(prices.gap * smaller(CENTRING, sqrt(prices.gap)), CENTRING * tol) / priced
            barrier = where(fresh, smaller(barrier, wanted), barrier)
            find_stiffness(space)
            length = where(fresh, _newton(prices, barrier, fresh), length)
            descent = where(fresh, _descent(prices, barrier), descent)
        for limit in range(len(prices.trial)):
            prices.trial[limit] = where(
                going, prices.base[limit] + length * prices.direction[limit], prices.trial[limit]
            )
        least_gap = prices.least_gap
        _attempt(space, going)
        ascent = -_descent(prices, barrier)
        accepted = (ascent <= OVERSHOOT * magnitude(descent)) | (prices.gap < OVERSHOOT * least_gap)
        length *= smaller(larger(descent / (descent + ascent), SHORTEST_RETRY), LONGEST_RETRY)


@kernel
def _attempt(space: Workspace, going: Mask) -> None:
    """Respond to the trial prices, and keep the response if its gap is the least so far."""
    prices, heaviest = space.prices, number(0.0)
    respond(space)
    prices.mean = dot(prices.loads, prices.trial, len(prices.trial))
    over_mean = where(prices.mean == 0.0, 0.0, 1.0 / prices.mean)
    for limit in range(len(prices.trial)):
        prices.loads[limit] *= over_mean
        heaviest = larger(heaviest, prices.loads[limit])
    prices.gap = heaviest - 1.0
    is_best = going & (prices.gap < prices.least_gap)
    prices.least_gap = where(is_best, prices.gap, prices.least_gap)
    for limit in range(len(prices.trial)):
        prices.best[limit] = where(is_best, prices.trial[limit], prices.best[limit])
    factor = sqrt(over_mean * reciprocal(heaviest))
    for tone in range(space.tones):
        for stream in range(space.first_streams[space.groups]):
            beam, sent = space.beams[tone, stream], space.sent[tone, stream]
            for i in range(space.width):
                beam[i] = where(is_best, factor * sent[i], beam[i])


@inlined
def _shrink(space: Workspace, tol: Number) -> None:
    prices = space.prices
    going = prices.gap > tol
    while any_of(going):
        total, gap = number(0.0), prices.gap
        for limit in range(len(prices.trial)):
            price = prices.trial[limit]
            prices.base[limit] = larger(price * sqrt(prices.loads[limit]), smaller(price, LEAST))
            total += prices.base[limit]
        for limit in range(len(prices.trial)):
            prices.trial[limit] = where(going, prices.base[limit] / total, prices.trial[limit])
        _attempt(space, going)
        going &= (prices.gap > tol) & (prices.gap < SHRINKING * gap)


@inlined
def _newton(prices: Prices, barrier: Number, fresh: Mask) -> Number:
    """Sets the base and a direction that keeps the prices' sum. Returns how far that can be followed."""
    count, system, over_mean = len(prices.trial), prices.system, 1.0 / prices.mean
    free, level = system[count], system[count + 1]
    for limit in range(count):
        price, load = prices.trial[limit], prices.loads[limit]
        for other in range(limit + 1):
            system[limit, other] *= price * over_mean * prices.trial[other]
        system[limit, limit] += where(price > 0.0, price * (prices.gap + 1.0 - load + barrier), 1.0)
        free[limit], level[limit] = price * (load - 1.0) + barrier, price
    factor_bordered(system, count, count + 2)
    solve_transposed(system, count, free)
    solve_transposed(system, count, level)
    shift, steepest = dot(free, prices.trial, count) / dot(level, prices.trial, count), number(TO_BOUNDARY)
    for limit in range(count):
        price, change = prices.trial[limit], free[limit] - shift * level[limit]
        steepest = larger(steepest, where(price > 0.0, -change, 0.0))
        prices.base[limit] = where(fresh, price, prices.base[limit])
        prices.direction[limit] = where(fresh, price * change, prices.direction[limit])
    return TO_BOUNDARY / steepest


@inlined
def _descent(prices: Prices, barrier: Number) -> Number:
    total = number(0.0)
    for limit in range(len(prices.trial)):
        total += prices.direction[limit] * (prices.loads[limit] - 1.0 + barrier * reciprocal(prices.trial[limit]))
    return total
