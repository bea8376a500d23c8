"""A problem in the normal form, its current prices and covariances, and the room to work on them.

`form/layout.py` explains modes, rows and groups, and `form/normal_form.py` the objective f and its level. User k's
covariance is T†T, where T is its rows of `roots`.
"""

import numpy as np

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import U_LIMIT
from mccbench.solvers.lanes.eigen import Eigen, new_eigen
from mccbench.solvers.lanes.language import (
    ComplexNumber,
    ComplexStack,
    Floats,
    FloatTable,
    IndexTable,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Number,
    RealMatrix,
    Vector,
    all_lanes,
    conj,
    fused,
    inlined,
    join,
    kernel,
    larger,
    number,
    record,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import energy, fill, reciprocal, scale, set_identity
from mccbench.solvers.lanes.memory import Memory

# The columns of the results, with rates in bits. The prices take the last ones, from PRICES on: each budget's
# share of the level. The budgets are the limits, or the users' traces where there are several.
LOWER, UPPER, LEVEL, ITERATIONS, CONVERGED, TRACE, PRICES = range(7)
NO_PRICE = float(np.exp(-U_LIMIT))


@record
class Workspace:
    tones: int
    antennas: int
    protected: int  # modes
    users: int
    modes: int
    groups: int
    has_split: bool
    has_separate_budgets: bool
    first_modes: Indices
    reach: Indices
    trace_of: Indices
    weights: Floats
    group_antennas: Indices
    group_starts: Indices  # the first user
    group_stops: Indices  # the user after the last
    band_weights: FloatTable
    row_limits: IndexTable

    # What Python fills in and reads out, with the draws first.
    given_links: ComplexStack  # tones, modes, antennas
    given_limits: FloatTable
    covariances: ComplexStack  # tones, users' modes, the user's own modes
    results: FloatTable

    links: Matrices  # tones, modes, antennas
    amplitudes: Vector
    shares: RealMatrix
    row_energies: Vector  # how loud each antenna is to the users
    heard: Vector  # how loud each row is to anybody
    in_use: Vector  # 1 or 0 for each limit

    roots: Matrices  # tones, modes, the user's own modes
    traces: Vector  # as they were before the covariances were last normalised
    prices: Vector
    over_prices: Vector  # 1 / the price of each row
    scales: Vector  # of each antenna and each protected mode, at these prices

    # f where it was last evaluated, in nats and summed over the tones.
    value: Number
    level: Number  # ν = Σ tr ∇f·S
    powers: Vector  # what each row would send at the price 1; times its price, they add up to the level
    demands: Vector  # −∂f/∂λ
    curvature: Number  # ∂²f/∂u², for a split
    steepest: Vector  # the largest eigenvalue of any gradient under each trace
    lower: Number
    upper: Number
    iterations: Number
    has_converged: Number  # 1 where the solver's own test is passed

    # For one tone.
    signals: Matrix  # roots·links, scaled
    streams: Matrices  # for each group, [signals, I] with its rows made orthonormal
    gains: Vector
    work: Matrix
    factor: Matrix
    gradients: Matrix
    eigen: Eigen


def new_workspace(memory: Memory, layout: Layout, capacity: int) -> Workspace:
    """With room for `capacity` draws. Long rows have an odd length, or they would collide in the processor's cache."""
    real, complex_ = memory.real, memory.complex
    tones, n, protected, modes = layout.tones, layout.antennas, layout.first_modes[0], layout.first_modes[-1]
    rows, largest = n + protected, max(layout.receive)
    return Workspace(
        tones=tones,
        antennas=n,
        protected=protected,
        users=len(layout.order),
        modes=modes,
        groups=len(layout.groups),
        has_split=layout.has_split,
        has_separate_budgets=layout.has_separate_budgets,
        first_modes=np.array(layout.first_modes, np.int64),
        reach=np.array(layout.reach, np.int64),
        trace_of=np.array(layout.trace_of, np.int64),
        weights=np.array(layout.weights),
        group_antennas=np.array([group.antennas for group in layout.groups], np.int64),
        group_starts=np.array([group.first_user for group in layout.groups], np.int64),
        group_stops=np.array([group.stop_user for group in layout.groups], np.int64),
        band_weights=layout.band_weights,
        row_limits=layout.row_limits.astype(np.int64),
        given_links=np.zeros((capacity, tones, modes, n), np.complex128),
        given_limits=np.zeros((capacity, layout.limits)),
        covariances=np.zeros((capacity, tones, modes - protected, largest), np.complex128),
        results=np.zeros((capacity, PRICES + max(layout.limits, layout.traces))),
        links=complex_(tones, modes, n),
        amplitudes=real(n),
        shares=real(len(layout.row_limits), rows),
        row_energies=real(n),
        heard=real(rows),
        in_use=real(layout.limits),
        roots=complex_(tones, modes, largest),
        traces=real(layout.traces),
        prices=real(layout.limits),
        over_prices=real(rows),
        scales=real(rows),
        value=real(),
        level=real(),
        powers=real(rows),
        demands=real(layout.limits),
        curvature=real(),
        steepest=real(layout.traces),
        lower=real(),
        upper=real(),
        iterations=real(),
        has_converged=real(),
        signals=complex_(modes, n),
        streams=complex_(len(layout.groups), modes, (n + modes) | 1),
        gains=real(modes),
        work=complex_(2 * modes, max(n, modes) | 1),
        factor=complex_(modes, 2 * modes),
        gradients=complex_(modes, largest),
        eigen=new_eigen(memory, largest),
    )


@inlined
def modes_of(space: Workspace, user: int) -> int:
    """How many antennas the user has."""
    size: int = space.first_modes[user + 1] - space.first_modes[user]
    return size


@kernel
def add_by_limit(space: Workspace, rows: Vector, out: Vector) -> None:
    """The load on each limit, from the power on each row."""
    fill(out, 0.0)
    for kind in range(len(space.row_limits)):
        for row in range(len(rows)):
            out[space.row_limits[kind, row]] += space.shares[kind, row] * rows[row]


@kernel
def normalise_prices(space: Workspace, live: Mask) -> None:
    """Make the prices add up to 1, with next to nothing on limits that are not in use, and apply them."""
    prices, total = space.prices, number(0.0)
    for limit in range(len(prices)):
        total += space.in_use[limit] * prices[limit]
    over_total = reciprocal(total)
    for limit in range(len(prices)):
        prices[limit] = where(live, larger(space.in_use[limit] * prices[limit] * over_total, NO_PRICE), prices[limit])
    apply_prices(space)


@inlined
def even_prices(space: Workspace) -> None:
    fill(space.prices, 1.0)
    normalise_prices(space, all_lanes())


@kernel
def apply_prices(space: Workspace) -> None:
    """Price each row. Neighbours under the same single limit share one division and root."""
    limits, kinds, first = space.row_limits, len(space.row_limits), 0
    for row in range(len(space.scales)):
        if row and space.has_separate_budgets and limits[0, row] == limits[0, first]:
            space.over_prices[row], space.scales[row] = space.over_prices[first], space.scales[first]
            continue
        price, first = number(0.0), row
        for kind in range(kinds):
            price += space.shares[kind, row] * space.prices[limits[kind, row]]
        price = where(price == 0.0, 1.0, price)  # a null's
        space.over_prices[row] = 1.0 / price
        space.scales[row] = sqrt(space.over_prices[row] if row < space.antennas else price)


@kernel
def spread_power(space: Workspace) -> None:
    """Spread each trace evenly over its tones and antennas."""
    for tone in range(space.tones):
        for user in range(space.users):
            set_identity(space.roots[tone], space.first_modes[user], modes_of(space, user), 1.0)
    normalise_power(space, all_lanes())


@kernel
def normalise_power(space: Workspace, live: Mask) -> None:
    """Scale the covariances so that each trace is 1."""
    fill(space.traces, 0.0)
    for tone in range(space.tones):
        for user in range(space.users):
            for mode in range(space.first_modes[user], space.first_modes[user + 1]):
                space.traces[space.trace_of[user]] += energy(space.roots[tone, mode], 0, modes_of(space, user))
    for user in range(space.users):
        factor = where(live, sqrt(reciprocal(space.traces[space.trace_of[user]])), 1.0)
        for tone in range(space.tones):
            for mode in range(space.first_modes[user], space.first_modes[user + 1]):
                scale(space.roots[tone, mode], factor, space.roots[tone, mode], modes_of(space, user))


@inlined
def covariance(roots: Matrix, first: int, size: int, i: int, j: int) -> ComplexNumber:
    """Entry (i, j) of T†T."""
    total = join(0.0, 0.0)
    for k in range(first, first + size):
        total = fused(total, conj(roots[k, i]), roots[k, j])
    return total
