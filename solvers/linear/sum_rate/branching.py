"""A box's bound at a point, and how to narrow and split a box whose bound is too high. `proof.py` defines φ."""

from mccbench.solvers.lanes.language import (
    Number,
    Vector,
    any_of,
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
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.sum_rate.relaxation import Relaxation, mean_interference

BISECTIONS = 4  # for where φ meets a level. A chord then finishes on the safe side.
LEAST_KEPT = 1e-3  # of a range that is narrowed: the relaxation needs some width


@record
class Branching:
    # The point with the lowest bound so far, and the needs there.
    bound: Number
    point: Vector
    needs: Vector

    # Set by `branch`, as in `Proof`.
    user: Number
    lower_cut: Number
    upper_cut: Number


def new_branching(memory: Memory, layout: Layout) -> Branching:
    real = memory.real
    return Branching(real(), real(layout.variables), real(layout.users), real(), real(), real())


@kernel
def _phi(box: Relaxation, user: int, need: Number, power: Number, interference: Number) -> Number:
    weight, noise = box.weights[user], 1.0 + interference
    signal = smaller(larger(weight / need - noise, 0.0), box.most_signal[user])
    return weight * log1p(signal / noise) - need * signal + power * interference


@kernel
def keep_lowest_bound(box: Relaxation, best: Branching) -> None:
    """Bound the box at the point where `assess` last was."""
    point, needs, users = box.point.values, box.needs.values, box.needs.users
    bound = number(0.0)
    for limit in range(users, len(point)):
        bound += point[limit]
    for user in range(users):
        at_low = _phi(box, user, needs[user], point[user], box.low[user])
        bound += larger(at_low, _phi(box, user, needs[user], point[user], box.high[user]))
    is_lower = bound < best.bound
    best.bound = where(is_lower, bound, best.bound)
    for variable in range(len(point)):
        best.point[variable] = where(is_lower, point[variable], best.point[variable])
    for user in range(users):
        best.needs[user] = where(is_lower, needs[user], best.needs[user])


@kernel
def branch(box: Relaxation, best: Branching, enough: float) -> None:
    """Split the user whose rate the relaxation overstates most, and drop stretches whose bound is at most `enough`."""
    most_excess, best.user = box.excess[0], number(0.0)
    for user in range(1, box.needs.users):
        best.user = where(box.excess[user] > most_excess, number(user), best.user)
        most_excess = larger(box.excess[user], most_excess)
    for user in range(box.needs.users):
        _cut(box, best, user, best.bound - enough)


@inlined
def _cut(box: Relaxation, best: Branching, user: int, surplus: Number) -> None:
    """φ is convex, so it is low enough on one stretch at most. At an end that narrows the range, and else it splits."""
    low, high, mean = box.low[user], box.high[user], mean_interference(box, user)
    need, power = best.needs[user], best.point[user]
    at_low, at_high = _phi(box, user, need, power, low), _phi(box, user, need, power, high)
    level = larger(at_low, at_high) - surplus
    valley = smaller(larger(box.weights[user] / (need + power) - 1.0, low), high)
    inside = where(at_low <= level, low, where(at_high <= level, high, valley))
    is_dropped = (surplus > 0.0) & (_phi(box, user, need, power, inside) <= level)

    start = stop = inside
    if any_of(is_dropped):
        start, stop = _edge(box, best, user, inside, low, level), _edge(box, best, user, inside, high, level)
        least_width = LEAST_KEPT * (high - low)
        box.low[user] = where(is_dropped & (at_low <= level), smaller(stop, high - least_width), low)
        box.high[user] = where(is_dropped & (at_high <= level), larger(start, low + least_width), high)

    # Without a stretch in the middle, cut between the range's centre and the relaxation's interference.
    low, high = box.low[user], box.high[user]
    centre = _between(_between(low, high), smaller(larger(mean, low), high))
    is_split, has_gap = best.user == user, is_dropped & (at_low > level) & (at_high > level)
    best.lower_cut = where(is_split, where(has_gap, start, centre), best.lower_cut)
    best.upper_cut = where(is_split, where(has_gap, stop, centre), best.upper_cut)


@kernel
def _edge(box: Relaxation, best: Branching, user: int, inside: Number, outside: Number, level: Number) -> Number:
    """How far φ stays within the level, on the way from `inside` to `outside`. It errs towards `inside`."""
    need, power = best.needs[user], best.point[user]
    room, surplus = level - _phi(box, user, need, power, inside), _phi(box, user, need, power, outside) - level
    for _ in range(BISECTIONS):
        middle = _between(inside, outside)
        above = _phi(box, user, need, power, middle) - level
        is_inside = above <= 0.0
        inside, room = where(is_inside, middle, inside), where(is_inside, -above, room)
        outside, surplus = where(is_inside, outside, middle), where(is_inside, surplus, above)
    return where(surplus > 0.0, inside + (outside - inside) * room / (room + surplus), inside)


@inlined
def _between(one: Number, other: Number) -> Number:
    """Halfway in decibels of noise and interference, without losing the digits of a faint interference."""
    return (one + other + one * other) / (1.0 + sqrt((1.0 + one) * (1.0 + other)))
