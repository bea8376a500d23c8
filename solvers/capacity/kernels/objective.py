"""The objective f(λ, S) and its derivatives in the prices.

f is the weighted sum of log(1 + SINR) over the streams of the dual uplink. With X the signals on a group's antennas,
making the rows of [X, I] orthonormal gives [Z, W], where W is the inverse Cholesky factor of I + X X†. A row of Z is
a stream's MMSE filter against those before it, and every derivative is a product of Z and W.
"""

from mccbench.solvers.capacity.kernels.workspace import Workspace, add_by_limit, modes_of
from mccbench.solvers.lanes.language import (
    Matrix,
    Number,
    abs2,
    by_size,
    inlined,
    kernel,
    number,
    sqrt,
)
from mccbench.solvers.lanes.linalg import add_multiple, combine, energy, fill, inner, log_product, scale, scale_each


@kernel
def form_signals(space: Workspace, tone: int) -> None:
    links, signals, n = space.links[tone], space.signals, space.antennas
    for mode in range(space.protected):
        scale_each(links[mode], space.scales, signals[mode], n)
        scale(signals[mode], space.scales[n + mode], signals[mode], n)
    for user in range(space.users):
        _form_user(space, tone, space.first_modes[user], space.reach[user], modes_of(space, user))


@by_size
def _form_user(space: Workspace, tone: int, first: int, reach: int, size: int) -> None:
    for mode in range(first, first + size):
        combine(space.roots[tone, mode], space.links[tone], first, size, space.signals[mode], reach)
        scale_each(space.signals[mode], space.scales, space.signals[mode], reach)


@kernel
def factor_group(space: Workspace, group: int) -> None:
    """Fill in the group's streams and their gains, by modified Gram-Schmidt."""
    n, count = space.group_antennas[group], space.first_modes[space.group_stops[group]]
    rows = space.streams[group]
    for j in range(count):
        scale(space.signals[j], 1.0, rows[j], n)
    for j in range(count if space.protected else 0):
        _clear_of_protected(space, rows, j, n)
    for j in range(space.protected, count):
        own, end = rows[j], n + j
        gain = energy(own, 0, end)
        space.gains[j] = gain
        over_pivot = 1.0 / sqrt(1.0 + gain)
        scale(own, over_pivot, own, end)
        own[end] = over_pivot
        for i in range(j + 1, count):
            overlap = -inner(rows[i], own, 0, end)
            add_multiple(rows[i], overlap, own, 0, end)
            rows[i, end] = over_pivot * overlap


@inlined
def _clear_of_protected(space: Workspace, rows: Matrix, j: int, n: int) -> None:
    """Twice, because beside a tight limit what is left can be far below the rounding of the first time."""
    own, before = rows[j], min(j, space.protected)
    for mode in range(before):
        own[n + mode] = 0j
    for _ in range(2):
        for mode in range(before):
            add_multiple(own, -inner(own, rows[mode], 0, n + mode + 1), rows[mode], 0, n + mode + 1)
    if j < space.protected:
        own[n + j] = 1.0
        scale(own, 1.0 / sqrt(energy(own, 0, n + j + 1)), own, n + j + 1)


@kernel
def add_group(space: Workspace, group: int, with_value: bool) -> None:
    """Add what the group's own users give to the value and to the rows' powers."""
    n, rows, powers = space.group_antennas[group], space.streams[group], space.powers
    stop_user, start = space.group_stops[group], space.first_modes[space.group_starts[group]]
    for user in range(space.group_starts[group], stop_user):
        weight, stop = space.weights[user], space.first_modes[user + 1]
        if user + 1 == stop_user or space.weights[user + 1] != weight:
            if with_value:
                space.value += weight * log_product(space.gains, start, stop)
            for j in range(start, stop):
                for row in range(n):
                    powers[row] += weight * abs2(rows[j, row])
                for mode in range(space.protected):
                    powers[space.antennas + mode] += weight * abs2(rows[j, n + mode])
            start = stop


@inlined
def start_sums(space: Workspace) -> None:
    space.value = 0.0
    fill(space.powers, 0.0)


@kernel
def finish_sums(space: Workspace) -> None:
    level = number(0.0)
    for row in range(len(space.powers)):
        level += space.powers[row]
        space.powers[row] *= space.over_prices[row]
    space.level = level
    add_by_limit(space, space.powers, space.demands)


@kernel
def evaluate(space: Workspace, with_curvature: bool) -> None:
    """Fill in the value, the level, the demands and, for a split, the curvature."""
    start_sums(space)
    bend = number(0.0)
    for tone in range(space.tones):
        form_signals(space, tone)
        for group in range(space.groups):
            factor_group(space, group)
            add_group(space, group, True)
            if with_curvature:
                bend += _bend(space, group)
    finish_sums(space)
    if with_curvature:
        rest, t = space.prices[0], space.prices[1]
        first_load, second_load = rest * space.demands[0], t * space.demands[1]
        space.curvature = 2.0 * (t * t * first_load + rest * rest * second_load) - bend + (rest - t) * slope(space)


@inlined
def slope(space: Workspace) -> Number:
    """∂f/∂u for a split, where u = log(λ_1/λ_0)."""
    return space.prices[0] * space.prices[1] * (space.demands[0] - space.demands[1])


@kernel
def _bend(space: Workspace, group: int) -> Number:
    """The group's terms of ‖Z·diag(∂ log price/∂u)·Z†‖²."""
    n, rows, moved, total = space.group_antennas[group], space.streams[group], space.work[0], number(0.0)
    for user in range(space.group_starts[group], space.group_stops[group]):
        for j in range(space.first_modes[user], space.first_modes[user + 1]):
            for row in range(n):
                moved[row] = (space.prices[0] if space.row_limits[0, row] else -space.prices[1]) * rows[j, row]
            for i in range(j + 1):
                total += (2.0 if i < j else 1.0) * space.weights[user] * abs2(inner(moved, rows[i], 0, n))
    return total
