"""Bounding a box of interference, and narrowing and splitting it where that bound is too high. Each lane has one box.

The least bound of `proof.py` is the value of a relaxation, in which user k spends the share θ_k of its time at the high
end of its range of interference, and the rest at the low end. With f_k its best mean rate for the mean signal S_k, and
I_k its mean interference, that is the saddle value

    min over (q, λ) ≥ 0,  max over S ≥ 0 and 0 ≤ θ ≤ 1,  of  Σ λ_l + Σ (f_k(S_k, θ_k) − n_k S_k + q_k I_k)

`assess` and `take_step` are a primal-dual interior-point method for it. They need no safeguard, as every point gives a
true bound. `keep_lowest_bound` works that out, by the φ of `proof.py`, and `branch` cuts the box.
"""

import math

from mccbench.solvers.lanes.language import (
    Floats,
    Mask,
    Number,
    RealMatrix,
    Vector,
    any_of,
    fused,
    inlined,
    kernel,
    larger,
    log1p,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS, dot, factor_bordered, fill, reciprocal, solve_transposed
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.form import LinearLayout
from mccbench.solvers.linear.needs import NeedsWorkspace, add_curvature, evaluate, new_needs

TO_BOUNDARY = 0.95  # the most of itself that a variable or a dual loses in one step
RIDGE = 1e-14  # of the system's diagonal, so that rounding cannot make it indefinite
BISECTIONS = 4  # for where φ meets a level. A chord then finishes on the safe side.
LEAST_KEPT = 1e-3  # of a range that is narrowed: the relaxation needs some width

# How a user's S and θ answer a step of the point. With Δn the change of its need and Δc that of q·(high − low),
# ΔS = SIGNAL − SIGNAL_BY_NEED·Δn − CROSS·Δc and Δθ = SHARE + CROSS·Δn + SHARE_BY_POWER·Δc.
RESPONSES = 5
SIGNAL, SHARE, SIGNAL_BY_NEED, SHARE_BY_POWER, CROSS = range(RESPONSES)


@record
class PositiveVariables:
    """Variables that a logarithmic barrier keeps above 0, with their duals. One that starts at 0 stays there."""

    values: Vector = shaped("size")
    duals: Vector = shaped("size")
    steps: Vector = shaped("size")  # Newton's, relative to the values


@record
class Relaxation:
    needs: NeedsWorkspace
    weights: Floats = shaped("users")  # 0 for a user whom no beam reaches
    most_signal: Floats = shaped("users")
    low: Vector = shaped("users")
    high: Vector = shaped("users")

    point: PositiveVariables
    signals: PositiveVariables
    high_shares: PositiveVariables  # θ
    low_shares: PositiveVariables  # 1 − θ, with digits of its own

    # Set by `assess`.
    caused: Vector = shaped("variables")  # by the beams √S_k·u_k: each user's interference, then each limit's load
    slack: Vector = shaped("variables")  # what the relaxation leaves of each, which is the gradient by the point
    excess: Vector = shaped("users")  # how far f_k overstates the rate at the mean signal and the mean interference
    rate: Number  # Σ f_k

    responses: RealMatrix = shaped("users", RESPONSES)
    system: RealMatrix = shaped("system_rows", "variables")  # for the point's step, with its right side as one more row


@record
class Branching:
    # The point with the lowest bound so far, and the needs there.
    bound: Number
    point: Vector = shaped("variables")
    needs: Vector = shaped("users")

    # Set by `branch`, as in `InterferenceProof`.
    user: Number
    lower_cut: Number
    upper_cut: Number


def new_relaxation(memory: Memory, layout: LinearLayout) -> Relaxation:
    users, variables = layout.users, layout.variables
    return memory.allocate(
        Relaxation,
        users=users,
        variables=variables,
        system_rows=variables + 1 + SPARE_ROWS,
        needs=new_needs(memory, layout, 1),
        point=memory.allocate(PositiveVariables, size=variables),
        signals=memory.allocate(PositiveVariables, size=users),
        high_shares=memory.allocate(PositiveVariables, size=users),
        low_shares=memory.allocate(PositiveVariables, size=users),
    )


@inlined
def mean_interference(box: Relaxation, user: int) -> Number:
    return box.low[user] + box.high_shares.values[user] * (box.high[user] - box.low[user])


@inlined
def _signal_at_low_end(box: Relaxation, user: int) -> Number:
    """The signal is water-filled over the two ends, so the high end gets less by the range's width, or nothing."""
    mean, width = box.signals.values[user], box.high[user] - box.low[user]
    return smaller(mean + box.high_shares.values[user] * width, mean / box.low_shares.values[user])


@kernel
def assess(box: Relaxation) -> None:
    """Find the needs at the point, and what the relaxation's signals and shares then amount to."""
    needs, signals = box.needs, box.signals.values
    evaluate(needs, box.point.values)
    for variable in range(needs.variables):
        caused = number(0.0)
        for user in range(needs.users):
            caused = fused(caused, signals[user], needs.slopes[user, variable])
        box.caused[variable] = caused
        box.slack[variable] = 1.0 - caused
    box.rate = 0.0
    for user in range(needs.users):
        low, high, interference = box.low[user], box.high[user], mean_interference(box, user)
        signal = _signal_at_low_end(box, user)
        at_low, at_high = log1p(signal / (1.0 + low)), log1p(larger(signal - (high - low), 0.0) / (1.0 + high))
        rate = box.weights[user] * (box.low_shares.values[user] * at_low + box.high_shares.values[user] * at_high)
        box.rate += rate
        box.excess[user] = rate - box.weights[user] * log1p(signals[user] / (1.0 + interference))
        box.slack[user] = interference - box.caused[user]


@inlined
def estimate(box: Relaxation) -> Number:
    """The relaxation's value as seen from below: its rate, less the price of all that its beams overstep."""
    value = box.rate
    for variable in range(box.needs.variables):
        value += box.point.values[variable] * smaller(box.slack[variable], 0.0)
    return value


@inlined
def _barrier_terms(box: Relaxation) -> int:
    return len(box.point.values) + len(box.signals.values) + len(box.high_shares.values) + len(box.low_shares.values)


@inlined
def centre_duals(box: Relaxation, gap: Number) -> None:
    """Put the duals on the central path, where the complementarity is `gap`."""
    barrier = gap / _barrier_terms(box)
    _centre(box.point, barrier)
    _centre(box.signals, barrier)
    _centre(box.high_shares, barrier)
    _centre(box.low_shares, barrier)


@inlined
def complementarity(box: Relaxation) -> Number:
    return _products(box.point) + _products(box.signals) + _products(box.high_shares) + _products(box.low_shares)


@kernel
def take_step(box: Relaxation, gap: Number) -> Mask:
    """Step from where `assess` last was towards the complementarity `gap`. Returns where there was a step."""
    barrier, size = gap / _barrier_terms(box), box.needs.variables
    for row in range(size + 1):
        fill(box.system[row], 0.0)
    add_curvature(box.needs, box.signals.values, box.system)
    for user in range(box.needs.users):
        if box.weights[user] > 0.0:
            _find_response(box, user, barrier)
            _add_response(box, user)
    _solve_for_point(box, barrier)
    for user in range(box.needs.users):
        _respond(box, user)

    has_step = _has_step(box.point) & _has_step(box.signals) & _has_step(box.high_shares)
    length = smaller(_longest_step(box.point), _longest_step(box.signals))
    length = smaller(length, smaller(_longest_step(box.high_shares), _longest_step(box.low_shares)))
    _move(box.point, length, barrier, has_step)
    _move(box.signals, length, barrier, has_step)
    _move(box.high_shares, length, barrier, has_step)
    _move(box.low_shares, length, barrier, has_step)
    return has_step


@inlined
def _find_response(box: Relaxation, user: int, barrier: Number) -> None:
    """Invert the 2×2 Newton system of the user's S and θ. The Hessian of f is −curvature·(1, drop)ᵀ(1, drop)."""
    weight, noise, width = box.weights[user], 1.0 + box.low[user], box.high[user] - box.low[user]
    over_signal = 1.0 / box.signals.values[user]
    over_high, over_low = 1.0 / box.high_shares.values[user], 1.0 / box.low_shares.values[user]
    signal = _signal_at_low_end(box, user)
    drop, over_heard = smaller(signal, width), 1.0 / (noise + signal)  # the signal drops so much at the high end
    curvature = weight * over_heard * over_heard * where(signal < width, over_low, 1.0)

    signal_slope = weight * over_heard - box.needs.values[user] + barrier * over_signal
    share_slope = weight * (drop * over_heard - log1p(drop / noise)) + box.point.values[user] * width
    share_slope += barrier * (over_high - over_low)
    signal_wall = box.signals.duals[user] * over_signal
    share_wall = box.high_shares.duals[user] * over_high + box.low_shares.duals[user] * over_low

    over_determinant = 1.0 / (curvature * (share_wall + drop * drop * signal_wall) + signal_wall * share_wall)
    response = box.responses[user]
    response[SIGNAL_BY_NEED] = (curvature * drop * drop + share_wall) * over_determinant
    response[SHARE_BY_POWER] = (curvature + signal_wall) * over_determinant
    response[CROSS] = curvature * drop * over_determinant
    response[SIGNAL] = response[SIGNAL_BY_NEED] * signal_slope - response[CROSS] * share_slope
    response[SHARE] = response[SHARE_BY_POWER] * share_slope - response[CROSS] * signal_slope


@inlined
def _add_response(box: Relaxation, user: int) -> None:
    """Eliminate the user's S and θ from the system."""
    system, slopes, response = box.system, box.needs.slopes[user], box.responses[user]
    size, width = box.needs.variables, box.high[user] - box.low[user]
    for i in range(size):
        row, weighted = system[i], response[SIGNAL_BY_NEED] * slopes[i]
        for j in range(i + 1):
            row[j] = fused(row[j], weighted, slopes[j])
        system[max(i, user), min(i, user)] += response[CROSS] * width * slopes[i]
        system[size, i] += response[SIGNAL] * slopes[i]
    system[user, user] += response[CROSS] * width * slopes[user]  # twice, on the diagonal: a user may disturb itself
    system[user, user] += response[SHARE_BY_POWER] * width * width
    system[size, user] -= response[SHARE] * width


@inlined
def _solve_for_point(box: Relaxation, barrier: Number) -> None:
    """Solve for the point's step. It is relative to the point, so that an entry of 0 drops out."""
    system, point, size = box.system, box.point, box.needs.variables
    for i in range(size):
        value = point.values[i]
        for j in range(i + 1):
            system[i, j] *= value * point.values[j]
        system[i, i] = where(value > 0.0, (1.0 + RIDGE) * system[i, i] + value * point.duals[i], 1.0)
        system[size, i] = where(value > 0.0, value * (system[size, i] - box.slack[i]) + barrier, 0.0)
    factor_bordered(system, size, size + 1)
    for i in range(size):
        point.steps[i] = system[size, i]
    solve_transposed(system, size, point.steps)


@inlined
def _respond(box: Relaxation, user: int) -> None:
    """Find the steps in the user's S and θ that answer the point's step."""
    point, response = box.point, box.responses[user]
    signal = share = need = number(0.0)
    if box.weights[user] > 0.0:
        for i in range(box.needs.variables):
            need = fused(need, box.needs.slopes[user, i], point.values[i] * point.steps[i])
        power = point.values[user] * point.steps[user] * (box.high[user] - box.low[user])
        signal = response[SIGNAL] - response[SIGNAL_BY_NEED] * need - response[CROSS] * power
        share = response[SHARE] + response[CROSS] * need + response[SHARE_BY_POWER] * power
    box.signals.steps[user] = signal * reciprocal(box.signals.values[user])
    box.high_shares.steps[user] = share / box.high_shares.values[user]
    box.low_shares.steps[user] = -share / box.low_shares.values[user]


@kernel
def _centre(variables: PositiveVariables, barrier: Number) -> None:
    for i in range(len(variables.values)):
        variables.duals[i] = barrier * reciprocal(variables.values[i])


@kernel
def _products(variables: PositiveVariables) -> Number:
    """The sum of value·dual, which is these variables' part of the complementarity."""
    return dot(variables.values, variables.duals, len(variables.values))


@kernel
def _has_step(variables: PositiveVariables) -> Mask:
    """Where the step holds no NaN and no infinity."""
    return dot(variables.steps, variables.steps, len(variables.steps)) < math.inf


@kernel
def _longest_step(variables: PositiveVariables) -> Number:
    """The longest share of Newton's step, up to 1, that keeps every value above 0."""
    fall = number(TO_BOUNDARY)
    for i in range(len(variables.steps)):
        fall = larger(-variables.steps[i], fall)
    return TO_BOUNDARY / fall


@kernel
def _move(variables: PositiveVariables, length: Number, barrier: Number, moving: Mask) -> None:
    """Take the step. Each dual goes as far as it can: the duals only scale the next system, and need no one length."""
    for i in range(len(variables.values)):
        value, dual, step = variables.values[i], variables.duals[i], variables.steps[i]
        variables.values[i] = where(moving, value * (1.0 + length * step), value)
        moved = larger(barrier * reciprocal(value) - dual * step, (1.0 - TO_BOUNDARY) * dual)
        variables.duals[i] = where(moving, moved, dual)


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
    """Drop the stretch of a user's range on which φ is low enough, and choose the cuts if this user is to be split.

    φ is convex, so there is one such stretch at most. At an end it narrows the range, and else it parts the halves.
    """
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
def _between(first: Number, second: Number) -> Number:
    """Halfway in decibels of noise and interference, without losing the digits of a faint interference."""
    return (first + second + first * second) / (1.0 + sqrt((1.0 + first) * (1.0 + second)))
