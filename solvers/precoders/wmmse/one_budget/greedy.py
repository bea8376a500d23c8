"""The start from zero-forcing. Users join one at a time, the most useful first, and the best set on the way is kept.

Once the served users are eliminated from G, a waiting user's diagonal entry is the gain that their nulls would leave
it, and its other entries say how much of its channel lies along each of theirs.
"""

from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    abs2,
    any_of,
    conj,
    fused,
    inlined,
    join,
    kernel,
    larger,
    log,
    number,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import fill, reciprocal
from mccbench.solvers.precoders.wmmse.one_budget.workspace import Workspace, eliminate, entry

DEPENDENT = 1e-12  # of a user's gain: with less than this left by the nulls, it adds no direction


@kernel
def start_from_zero_forcing(space: Workspace) -> None:
    """Sets the amplitudes and disturbances."""
    for i in range(space.users):
        for j in range(i + 1):
            space.swept[i, j] = space.gram[i, j]
    fill(space.costs, 0.0)
    fill(space.amplitudes, 0.0)
    fill(space.disturbances, 1.0)
    best_rate = number(0.0)
    for _ in range(min(space.users, space.antennas)):
        rate, level, newcomer = number(0.0), number(0.0), number(-1.0)
        for user in range(space.users):
            can_join = _cost_with(space, user)
            trial_level = _water_level(space)
            trial_rate = _rate(space, trial_level)
            better = can_join & (trial_rate > rate)
            rate, level = where(better, trial_rate, rate), where(better, trial_level, level)
            newcomer = where(better, number(user), newcomer)
        _serve(space, newcomer)
        for user in range(space.users):
            signal = larger(space.weights[user] * level * reciprocal(space.costs[user]) - 1.0, 0.0)
            space.amplitudes[user] = where(rate > best_rate, sqrt(signal), space.amplitudes[user])
        best_rate = larger(rate, best_rate)


@inlined
def _cost_with(space: Workspace, user: int) -> Mask:
    """The trial costs, if this user joined. Returns where it can."""
    gain = space.swept[user, user].real
    can_join = (space.costs[user] == 0.0) & (gain > DEPENDENT * space.gram[user, user].real)
    own_cost = where(can_join, 1.0 / gain, 0.0)
    for other in range(space.users):
        cost = space.costs[other]
        space.trial_costs[other] = where(cost > 0.0, cost + own_cost * abs2(entry(space.swept, user, other)), 0.0)
    space.trial_costs[user] = own_cost
    return can_join


@inlined
def _water_level(space: Workspace) -> Number:
    """The level at which the powers (weight·level − cost)+ add up to 1. It falls as users run dry."""
    level = number(1e300)
    while True:
        poured, width = number(1.0), number(0.0)
        for user in range(space.users):
            cost, weight = space.trial_costs[user], space.weights[user]
            is_wet = (cost > 0.0) & (weight * level > cost)
            poured, width = poured + where(is_wet, cost, 0.0), width + where(is_wet, weight, 0.0)
        falls = poured / width < level
        if not any_of(falls):
            return level
        level = where(falls, poured / width, level)


@inlined
def _rate(space: Workspace, level: Number) -> Number:
    rate = number(0.0)
    for user in range(space.users):
        weight = space.weights[user]
        rate += weight * log(larger(weight * level * reciprocal(space.trial_costs[user]), 1.0))
    return rate


@inlined
def _serve(space: Workspace, newcomer: Number) -> None:
    """Eliminate each lane's own newcomer, if it has one."""
    row, gain = space.pivot_row, number(0.0)
    for j in range(space.users):
        gain = where(newcomer == j, space.swept[j, j].real, gain)
        picked = join(0.0, 0.0)
        for i in range(space.users):
            picked = where(newcomer == i, entry(space.swept, i, j), picked)
        row[j] = picked
    own_cost = reciprocal(gain)
    eliminate(space.swept, row, own_cost, space.users)
    for i in range(space.users):
        cost = space.costs[i]
        space.costs[i] = where(newcomer == i, own_cost, where(cost > 0.0, fused(cost, own_cost, abs2(row[i])), 0.0))
        for j in range(i):
            kept = where(newcomer == j, own_cost * conj(row[i]), space.swept[i, j])
            space.swept[i, j] = where(newcomer == i, own_cost * row[j], kept)
