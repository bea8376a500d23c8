"""The two bounds of `judging/certificate.py`, from the workspace's prices and covariances."""

from mccbench.solvers.capacity.form.normal_form import U_LIMIT
from mccbench.solvers.capacity.kernels.objective import evaluate, form_signals
from mccbench.solvers.capacity.kernels.split import minimise_split, tangent_gap
from mccbench.solvers.capacity.kernels.workspace import Workspace, apply_prices, modes_of
from mccbench.solvers.lanes.eigen import ALL_SWEEPS, decompose
from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    any_of,
    inlined,
    kernel,
    larger,
    log,
    number,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import absorb, absorb_by_rotations, clear, inner, scale, scale_each

ROUNDING = 1e-15  # of each link
NULL_ROUNDING = 1e-11  # of f, for each row of a null: the square of a rounding times NULL_GAIN
SHORTEST_SPLIT_STEP = 1e-14  # a shorter one is lost in the rounding of u
SPLIT_SHARE = 0.1  # of `tol`, that the search over a split may leave between the bounds


@inlined
def _still_apart(space: Workspace, tol: float, live: Mask) -> Mask:
    """Not where the bounds are NaN, as no further iteration mends that."""
    gap, allowed = space.upper - space.lower, tol * space.lower
    space.has_converged = where(live, where(gap <= allowed, 1.0, 0.0), space.has_converged)
    return live & (gap > allowed)


@inlined
def end_iteration(space: Workspace, tol: float, live: Mask) -> Mask:
    """Count it, and take the bounds where f was last evaluated. Returns where they are still apart."""
    space.iterations += where(live, 1.0, 0.0)
    take_bounds(space, live)
    return _still_apart(space, tol, live)


@kernel
def find_bounds(space: Workspace, precision: float, live: Mask) -> None:
    """The upper bound at these prices, and the lower one at the best split, which stays in the workspace."""
    evaluate(space, space.has_split)
    take_bounds(space, live)
    if space.has_split and any_of(live & (tangent_gap(space) > precision * space.value)):
        u = log(space.prices[1] / space.prices[0])
        minimise_split(space, u, U_LIMIT, SHORTEST_SPLIT_STEP, precision, live)
        space.lower = where(live, larger(_lower_bound(space), space.lower), space.lower)


@kernel
def check_bounds(space: Workspace, tol: float, live: Mask) -> Mask:
    """A solver's own test: `find_bounds`, and back to its prices. Returns where the bounds are still apart."""
    first, last = space.prices[0], space.prices[len(space.prices) - 1]
    find_bounds(space, SPLIT_SHARE * tol, live)
    space.prices[0], space.prices[len(space.prices) - 1] = first, last
    apply_prices(space)
    return _still_apart(space, tol, live)


@kernel
def take_bounds(space: Workspace, live: Mask) -> None:
    """Both bounds where f was last evaluated."""
    upper = space.value + _steepest(space, live) - space.level + _rounding(space)
    space.lower, space.upper = where(live, _lower_bound(space), space.lower), where(live, upper, space.upper)


@kernel
def _lower_bound(space: Workspace) -> Number:
    return larger(0.0, space.value - larger(0.0, tangent_gap(space)) - _rounding(space))


@kernel
def _rounding(space: Workspace) -> Number:
    """How far f moves if every link is off by a few roundings. It matters only far above 100 dB."""
    total = number(0.0)
    for row in range(space.antennas):
        total += sqrt(space.row_energies[row] * space.powers[row])
    total *= ROUNDING * sqrt(number(space.weights[0]))
    for mode in range(space.protected):
        total += (1.0 - space.shares[0, space.antennas + mode]) * NULL_ROUNDING * space.value
    return total


@kernel
def _steepest(space: Workspace, live: Mask) -> Number:
    """The most that f's tangent plane gains from whole traces: each goes to its gradients' largest eigenvalue."""
    eigen, steepest = space.eigen, space.steepest
    for trace in range(len(steepest)):
        steepest[trace] = where(live, 0.0, steepest[trace])
    for tone in range(space.tones):
        if space.tones > 1:
            form_signals(space, tone)
        _find_gradients(space, tone)
        for user in range(space.users):
            first, size, trace = space.first_modes[user], modes_of(space, user), space.trace_of[user]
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
def _find_gradients(space: Workspace, tone: int) -> None:
    """Each term's gradient is the Gram matrix of the links on its band of antennas, less the signals' part.

    `work` holds the signals, and below them the users' links, from which the signals are regressed out in turn.
    """
    rows, protected, start = space.work, space.protected, 0
    clear(space.gradients, 0, space.modes, len(space.gradients[0]))
    for group in range(space.groups):
        stop, users = space.group_antennas[group], space.group_stops[group]
        signals, links = space.first_modes[users], space.first_modes[space.group_stops[0]] - protected
        if group == 0:  # later bands have fewer users, and go on with the same factor
            clear(space.factor, 0, signals, links + signals)
            for mode in range(signals):
                space.factor[mode, mode] = 1.0
        for mode in range(signals):
            scale(space.signals[mode], 1.0, rows[mode], stop)
        for mode in range(protected, signals):
            scale_each(space.links[tone, mode], space.scales, rows[links + mode], stop)
        for mode in range(protected):
            absorb_by_rotations(rows, mode, links + signals, start, stop, space.factor[mode])
        done = protected
        for last in range(users):
            weight = space.band_weights[group, last]
            if weight > 0.0:
                for mode in range(done, space.first_modes[last + 1]):
                    absorb(rows, mode, links + signals, start, stop, space.factor[mode])
                done = space.first_modes[last + 1]
                for user in range(last + 1):
                    _add_gram(space, user, weight, links, start, stop)
        start = stop


@inlined
def _add_gram(space: Workspace, user: int, weight: float, links: int, start: int, stop: int) -> None:
    rows, first = space.work, space.first_modes[user]
    for i in range(first, space.first_modes[user + 1]):
        for j in range(first, i + 1):
            space.gradients[i, j - first] += weight * inner(rows[links + i], rows[links + j], start, stop)
