"""The objective f(λ, S) and its derivatives in the prices, its minimum over a split, and the bounds on the optimum.

f is the weighted sum of log(1 + SINR) over the streams of the dual uplink. With X the signals on a group's antennas,
making the rows of [X, I] orthonormal gives [Z, W], where W is the inverse Cholesky factor of I + X X†. A row of Z is
a stream's MMSE filter against those before it, and every derivative is a product of Z and W.
"""

from mccbench.solvers.engine.normal_form import U_LIMIT
from mccbench.solvers.engine.workspace import FormWorkspace, add_by_limit, apply_prices, rx_count
from mccbench.solvers.lanes.language import (
    Mask,
    Matrix,
    Number,
    abs2,
    all_lanes,
    any_of,
    by_size,
    exp,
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
from mccbench.solvers.lanes.linalg import (
    ALL_SWEEPS,
    absorb,
    absorb_by_rotations,
    add_multiple,
    clear,
    clip,
    combine,
    decompose,
    energy,
    fill,
    inner,
    log_product,
    scale,
    scale_each,
)


@kernel
def form_signals(space: FormWorkspace, tone: int) -> None:
    """Fill in X for one tone: each stream's root times its user's links, scaled by the prices."""
    links, signals, n = space.links[tone], space.signals, space.antennas
    for rx in range(space.protected):
        scale_each(links[rx], space.scales, signals[rx], n)
        scale(signals[rx], space.scales[n + rx], signals[rx], n)
    for user in range(space.users):
        _form_user(space, tone, space.first_rx[user], space.reach[user], rx_count(space, user))


@by_size
def _form_user(space: FormWorkspace, tone: int, first: int, reach: int, size: int) -> None:
    for rx in range(first, first + size):
        combine(space.roots[tone, rx], space.links[tone], first, size, space.signals[rx], reach)
        scale_each(space.signals[rx], space.scales, space.signals[rx], reach)


@kernel
def factor_group(space: FormWorkspace, group: int) -> None:
    """Fill in the group's streams and their gains, by modified Gram-Schmidt."""
    n, count = space.group_antennas[group], space.first_rx[space.group_stops[group]]
    rows = space.streams[group]
    for j in range(count):
        scale(space.signals[j], 1.0, rows[j], n)
    for j in range(count if space.protected else 0):
        _clear_of_protected(space, rows, j, n)
    for j in range(space.protected, count):
        stream, end = rows[j], n + j
        gain = energy(stream, 0, end)
        space.gains[j] = gain
        over_pivot = 1.0 / sqrt(1.0 + gain)
        scale(stream, over_pivot, stream, end)
        stream[end] = over_pivot
        for i in range(j + 1, count):
            overlap = -inner(rows[i], stream, 0, end)
            add_multiple(rows[i], overlap, stream, 0, end)
            rows[i, end] = over_pivot * overlap


@inlined
def _clear_of_protected(space: FormWorkspace, rows: Matrix, j: int, n: int) -> None:
    """Project the protected rows out of row j. Twice, as beside a tight limit the rest can be below one rounding."""
    stream, before = rows[j], min(j, space.protected)
    for rx in range(before):
        stream[n + rx] = 0j
    for _ in range(2):
        for rx in range(before):
            add_multiple(stream, -inner(stream, rows[rx], 0, n + rx + 1), rows[rx], 0, n + rx + 1)
    if j < space.protected:
        stream[n + j] = 1.0
        scale(stream, 1.0 / sqrt(energy(stream, 0, n + j + 1)), stream, n + j + 1)


@kernel
def add_group(space: FormWorkspace, group: int, with_value: bool) -> None:
    """Add what the group's own users give to the value and to the rows' powers."""
    n, rows, powers = space.group_antennas[group], space.streams[group], space.powers
    stop_user, start = space.group_stops[group], space.first_rx[space.group_starts[group]]
    for user in range(space.group_starts[group], stop_user):
        weight, stop = space.weights[user], space.first_rx[user + 1]
        if user + 1 == stop_user or space.weights[user + 1] != weight:
            if with_value:
                space.value += weight * log_product(space.gains, start, stop)
            for j in range(start, stop):
                for row in range(n):
                    powers[row] += weight * abs2(rows[j, row])
                for rx in range(space.protected):
                    powers[space.antennas + rx] += weight * abs2(rows[j, n + rx])
            start = stop


@inlined
def start_sums(space: FormWorkspace) -> None:
    space.value = 0.0
    fill(space.powers, 0.0)


@kernel
def finish_sums(space: FormWorkspace) -> None:
    level = number(0.0)
    for row in range(len(space.powers)):
        level += space.powers[row]
        space.powers[row] *= space.over_prices[row]
    space.level = level
    add_by_limit(space, space.powers, space.demands)


@kernel
def evaluate(space: FormWorkspace, with_curvature: bool) -> None:
    """Fill in the value, the level, the demands and, for a split, the curvature."""
    start_sums(space)
    spread = number(0.0)
    for tone in range(space.tones):
        form_signals(space, tone)
        for group in range(space.groups):
            factor_group(space, group)
            add_group(space, group, True)
            if with_curvature:
                spread += _split_spread(space, group)
    finish_sums(space)
    if with_curvature:
        rest, t = space.prices[0], space.prices[1]
        first_load, second_load = rest * space.demands[0], t * space.demands[1]
        space.curvature = 2.0 * (t * t * first_load + rest * rest * second_load) - spread + (rest - t) * slope(space)


@inlined
def slope(space: FormWorkspace) -> Number:
    """∂f/∂u for a split, where u = log(λ_1/λ_0)."""
    return space.prices[0] * space.prices[1] * (space.demands[0] - space.demands[1])


@kernel
def _split_spread(space: FormWorkspace, group: int) -> Number:
    """The group's terms of ‖Z·diag(∂ log price/∂u)·Z†‖²."""
    n, rows, moved, total = space.group_antennas[group], space.streams[group], space.work[0], number(0.0)
    for user in range(space.group_starts[group], space.group_stops[group]):
        for j in range(space.first_rx[user], space.first_rx[user + 1]):
            for row in range(n):
                moved[row] = (space.prices[0] if space.row_limits[0, row] else -space.prices[1]) * rows[j, row]
            for i in range(j + 1):
                total += (2.0 if i < j else 1.0) * space.weights[user] * abs2(inner(moved, rows[i], 0, n))
    return total


# The split. Two separate budgets have prices that are the one number u = log(λ_1/λ_0).


MAX_SPLIT_STEPS = 60  # enough for bisection alone to reach the rounding of u
FLATTEST, STEEPEST = 1e-6, 4.0  # the slopes of the demands' log ratio that a step trusts
OVERREACH = 2.0  # how much longer than that log ratio a step may be, where it is nearly flat
NO_BRACKET = 4.0 * U_LIMIT  # so far out that no step looks like a bounce
BOUNCING = 0.6  # a step over this share of the bracket is replaced by bisection


@kernel
def set_split(space: FormWorkspace, u: Number, live: Mask) -> None:
    """Set the two prices from u. Both keep their digits, however near an end the split is."""
    odds = exp(u)
    rest = 1.0 / (1.0 + odds)
    space.prices[0], space.prices[1] = where(live, rest, space.prices[0]), where(live, odds * rest, space.prices[1])
    apply_prices(space)


@inlined
def nudge_split(space: FormWorkspace, step: Number, live: Mask) -> None:
    """Move u by about this step, of at most 3, with the (2, 2) Padé approximant for its exponential."""
    even, odd = 12.0 + step * step, 6.0 * step
    rest, t = space.prices[0] * (even - odd), space.prices[1] * (even + odd)
    over_sum = 1.0 / (rest + t)
    space.prices[0], space.prices[1] = (
        where(live, rest * over_sum, space.prices[0]),
        where(live, t * over_sum, space.prices[1]),
    )
    apply_prices(space)


@kernel
def first_split(space: FormWorkspace, odds: Number, limit: float) -> Number:
    """Start at λ_1/λ_0 = odds. A silent transmitter's best share of the budget is none."""
    u = where(space.in_use[0] == 0.0, limit, where(space.in_use[1] == 0.0, -limit, clip(log(odds), limit)))
    set_split(space, u, all_lanes())
    return u


@inlined
def _split_step(space: FormWorkspace) -> Number:
    """Newton's step on the log of the two demands' ratio, which unlike f is nearly linear in u."""
    down, up = space.demands[0], space.demands[1]
    residual = log(up / down)
    rate = 2.0 * space.curvature / (space.prices[0] * space.prices[1] * (up + down))
    length = smaller(magnitude(residual) / smaller(larger(rate, FLATTEST), STEEPEST), magnitude(residual) + OVERREACH)
    length = where((down > 0.0) & (up > 0.0), length, where(down == up, 0.0, 2.0 * U_LIMIT))
    return where(up > down, length, -length)


@inlined
def tangent_gap(space: FormWorkspace) -> Number:
    """How far f's tangent falls below f, at the worst corner of the prices."""
    highest = space.demands[0]
    for limit in range(1, len(space.demands)):
        highest = larger(space.demands[limit], highest)
    return highest - space.level


@kernel
def minimise_split(
    space: FormWorkspace, u: Number, limit: float, step_below: float, gap_below: float, live: Mask
) -> Number:
    """Minimise f over u in ±limit, from where it was last evaluated with its curvature. Returns the best u.

    It stops at a step below `step_below`, or a relative tangent gap below `gap_below`.
    """
    low, high = number(-NO_BRACKET), number(NO_BRACKET)
    for _ in range(MAX_SPLIT_STEPS):
        live &= tangent_gap(space) > gap_below * space.value
        if not any_of(live):
            break
        step = _split_step(space)
        low, high = where(step > 0.0, u, low), where(step > 0.0, high, u)
        target = clip(u + step, limit)
        live &= magnitude(target - u) > step_below
        if not any_of(live):
            break
        u = where(live, where(magnitude(target - u) > BOUNCING * (high - low), 0.5 * (low + high), target), u)
        set_split(space, u, live)
        evaluate(space, True)
    return u


# The bounds: f's two tangents, as `capacity/certificate.py` states them in NumPy.


ROUNDING = 1e-15  # of each link
NULL_ROUNDING = 1e-11  # of f, for each row of a null: the square of a rounding times NULL_GAIN
SHORTEST_SPLIT_STEP = 1e-14  # a shorter one is lost in the rounding of u
SPLIT_SHARE = 0.1  # of `tol`, that the search over a split may leave between the bounds


@inlined
def _still_apart(space: FormWorkspace, tol: float, live: Mask) -> Mask:
    """Where the bounds have yet to meet. Bounds that overflowed do not count, as no iteration mends them."""
    gap, allowed = space.upper - space.lower, tol * space.lower
    space.has_converged = where(live, where(gap <= allowed, 1.0, 0.0), space.has_converged)
    return live & (gap > allowed)


@inlined
def end_iteration(space: FormWorkspace, tol: float, live: Mask) -> Mask:
    """Count an iteration, and take the bounds where f was last evaluated. Returns where they are still apart."""
    space.iterations += where(live, 1.0, 0.0)
    take_bounds(space, live)
    return _still_apart(space, tol, live)


@kernel
def find_bounds(space: FormWorkspace, precision: float, live: Mask) -> None:
    """Take the upper bound at these prices, and the lower one at the best split, which stays in the workspace."""
    evaluate(space, space.has_split)
    take_bounds(space, live)
    if space.has_split and any_of(live & (tangent_gap(space) > precision * space.value)):
        u = log(space.prices[1] / space.prices[0])
        minimise_split(space, u, U_LIMIT, SHORTEST_SPLIT_STEP, precision, live)
        space.lower = where(live, larger(_lower_bound(space), space.lower), space.lower)


@kernel
def check_bounds(space: FormWorkspace, tol: float, live: Mask) -> Mask:
    """A solver's own test: `find_bounds`, and back to its prices. Returns where the bounds are still apart."""
    first, last = space.prices[0], space.prices[len(space.prices) - 1]
    find_bounds(space, SPLIT_SHARE * tol, live)
    space.prices[0], space.prices[len(space.prices) - 1] = first, last
    apply_prices(space)
    return _still_apart(space, tol, live)


@kernel
def take_bounds(space: FormWorkspace, live: Mask) -> None:
    """Take both bounds where f was last evaluated."""
    upper = space.value + _steepest(space, live) - space.level + _rounding(space)
    space.lower, space.upper = where(live, _lower_bound(space), space.lower), where(live, upper, space.upper)


@kernel
def _lower_bound(space: FormWorkspace) -> Number:
    return larger(0.0, space.value - larger(0.0, tangent_gap(space)) - _rounding(space))


@kernel
def _rounding(space: FormWorkspace) -> Number:
    """How far f moves if every link is off by a few roundings. It matters only far above 100 dB."""
    total = number(0.0)
    for row in range(space.antennas):
        total += sqrt(space.row_energies[row] * space.powers[row])
    total *= ROUNDING * sqrt(number(space.weights[0]))
    for rx in range(space.protected):
        total += (1.0 - space.shares[0, space.antennas + rx]) * NULL_ROUNDING * space.value
    return total


@kernel
def _steepest(space: FormWorkspace, live: Mask) -> Number:
    """The most that f's tangent plane gains from whole traces: each goes to its gradients' largest eigenvalue."""
    eigen, steepest = space.eigen, space.steepest
    for trace in range(len(steepest)):
        steepest[trace] = where(live, 0.0, steepest[trace])
    for tone in range(space.tones):
        if space.tones > 1:
            form_signals(space, tone)
        _find_gradients(space, tone)
        for user in range(space.users):
            first, size, trace = space.first_rx[user], rx_count(space, user), space.trace_of[user]
            for i in range(size):
                scale(space.gradients[first + i], 1.0, eigen.matrix[i], i + 1)
            decompose(eigen, size, eigen.basis, 0, 0, ALL_SWEEPS, live)
            for i in range(size):
                largest = larger(eigen.values[i], steepest[trace]) + 0.0 * eigen.values[i]  # keeps a NaN
                steepest[trace] = where(live, largest, steepest[trace])
    total = number(0.0)
    for trace in range(len(steepest)):
        total += steepest[trace]
    return total


@inlined
def _find_gradients(space: FormWorkspace, tone: int) -> None:
    """Each term's gradient is the Gram matrix of the links on its band of antennas, less the signals' part.

    `work` holds the signals, and below them the users' links, from which the signals are regressed out in turn.
    """
    rows, protected, start = space.work, space.protected, 0
    clear(space.gradients, 0, space.rx_total, len(space.gradients[0]))
    for group in range(space.groups):
        stop, users = space.group_antennas[group], space.group_stops[group]
        signals, links = space.first_rx[users], space.first_rx[space.group_stops[0]] - protected
        if group == 0:  # later bands have fewer users, and go on with the same factor
            clear(space.factor, 0, signals, links + signals)
            for rx in range(signals):
                space.factor[rx, rx] = 1.0
        for rx in range(signals):
            scale(space.signals[rx], 1.0, rows[rx], stop)
        for rx in range(protected, signals):
            scale_each(space.links[tone, rx], space.scales, rows[links + rx], stop)
        for rx in range(protected):
            absorb_by_rotations(rows, rx, links + signals, start, stop, space.factor[rx])
        done = protected
        for last in range(users):
            weight = space.band_weights[group, last]
            if weight > 0.0:
                for rx in range(done, space.first_rx[last + 1]):
                    absorb(rows, rx, links + signals, start, stop, space.factor[rx])
                done = space.first_rx[last + 1]
                for user in range(last + 1):
                    _add_gram(space, user, weight, links, start, stop)
        start = stop


@inlined
def _add_gram(space: FormWorkspace, user: int, weight: float, links: int, start: int, stop: int) -> None:
    rows, first = space.work, space.first_rx[user]
    for i in range(first, space.first_rx[user + 1]):
        for j in range(first, i + 1):
            space.gradients[i, j - first] += weight * inner(rows[links + i], rows[links + j], start, stop)
