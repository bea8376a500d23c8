"""The kernels' workspace: a problem in the normal form, its present prices and covariances, and room to work on them.

`normal_form.py` explains the objective f, its level, and the words rx, row and group. User k's covariance is T†T, where
T is its rows of `roots`. Python calls `give`, a program calls `load` and ends with `write_results`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.engine.normal_form import U_LIMIT, FormLayout, NormalForm
from mccbench.solvers.lanes.language import (
    ComplexNumber,
    ComplexStack,
    Draws,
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
    abs2,
    all_lanes,
    conj,
    fused,
    inlined,
    join,
    kernel,
    larger,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS, Eigen, energy, fill, new_eigen, reciprocal, scale, set_identity
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import BoundProgram, Cost

# The columns of the results, with rates in bits. The prices take the last ones, from PRICES on: each budget's
# share of the level. The budgets are the limits, or the users' traces where there are several.
LOWER, UPPER, LEVEL, ITERATIONS, CONVERGED, TRACE, PRICES = range(7)
NO_PRICE = float(np.exp(-U_LIMIT))


@record
class FormWorkspace:
    tones: int
    antennas: int
    protected: int  # receive antennas
    users: int
    rx_total: int
    groups: int
    has_split: bool
    has_separate_budgets: bool
    first_rx: Indices
    reach: Indices
    trace_of: Indices
    weights: Floats
    group_antennas: Indices
    group_starts: Indices  # the first user
    group_stops: Indices  # the user after the last
    band_weights: FloatTable
    row_limits: IndexTable

    # What Python fills in and reads out.
    raw_links: ComplexStack = shaped("max_draws", "tones", "rx_total", "antennas")
    raw_limits: FloatTable = shaped("max_draws", "limits")
    covariances: ComplexStack = shaped("max_draws", "tones", "streams", "largest_user")
    results: FloatTable = shaped("max_draws", "result_columns")

    links: Matrices = shaped("tones", "rx_total", "antennas")
    amplitudes: Vector = shaped("antennas")
    shares: RealMatrix = shaped("limit_kinds", "rows")
    row_energies: Vector = shaped("antennas")  # how loud each antenna is to the users
    heard: Vector = shaped("rows")  # how loud each row is to anybody
    in_use: Vector = shaped("limits")  # 1 or 0

    roots: Matrices = shaped("tones", "rx_total", "largest_user")
    traces: Vector = shaped("traces")  # as they were before the covariances were last normalised
    prices: Vector = shaped("limits")
    over_prices: Vector = shaped("rows")  # 1 / the price of each row
    scales: Vector = shaped("rows")  # of each row's links, at these prices

    # f where it was last evaluated, in nats and summed over the tones.
    value: Number
    level: Number  # ν = Σ tr ∇f·S
    powers: Vector = shaped("rows")  # what each would send at the price 1; times its price, they add up to the level
    demands: Vector = shaped("limits")  # −∂f/∂λ
    curvature: Number  # ∂²f/∂u², for a split
    steepest: Vector = shaped("traces")  # the largest eigenvalue of any gradient under each trace
    lower: Number
    upper: Number
    iterations: Number
    has_converged: Number  # 1 where the solver's own test is passed

    # For one tone.
    signals: Matrix = shaped("rx_total", "antennas")  # roots·links, scaled
    streams: Matrices = shaped("groups", "rx_total", "stream_length")  # [signals, I] with its rows made orthonormal
    gains: Vector = shaped("rx_total")
    work: Matrix = shaped("twice_rx", "work_length")
    factor: Matrix = shaped("rx_total", "twice_rx")
    gradients: Matrix = shaped("rx_total", "largest_user")
    eigen: Eigen


def axis_lengths(layout: FormLayout) -> dict[str, int]:
    """The lengths that the shapes in the engine's records name."""
    limit_kinds, rows = layout.row_limits.shape
    return {
        "tones": layout.tones,
        "antennas": layout.antennas,
        "rows": rows,
        "users": len(layout.order),
        "groups": len(layout.groups),
        "rx_total": layout.rx_total,
        "streams": sum(layout.receive),
        "largest_user": max(layout.receive),
        "limits": layout.limits,
        "limit_kinds": limit_kinds,
        "traces": layout.traces,
    }


def new_workspace(memory: Memory, layout: FormLayout, max_draws: int) -> FormWorkspace:
    return memory.allocate(
        FormWorkspace,
        **axis_lengths(layout),
        max_draws=max_draws,
        result_columns=PRICES + max(layout.limits, layout.traces),
        twice_rx=2 * layout.rx_total,
        # Long rows have an odd length, or they would collide in the processor's cache.
        stream_length=(layout.antennas + layout.rx_total) | 1,
        work_length=max(layout.antennas, layout.rx_total) | 1,
        protected=layout.protected_rx,
        has_split=layout.has_split,
        has_separate_budgets=layout.has_separate_budgets,
        first_rx=layout.first_rx,
        reach=layout.reach,
        trace_of=layout.trace_of,
        weights=layout.weights,
        group_antennas=[group.antennas for group in layout.groups],
        group_starts=[group.first_user for group in layout.groups],
        group_stops=[group.stop_user for group in layout.groups],
        band_weights=layout.band_weights,
        row_limits=layout.row_limits,
        eigen=new_eigen(memory, max(layout.receive)),
    )


@inlined
def rx_count(space: FormWorkspace, user: int) -> int:
    """How many antennas the user has."""
    size: int = space.first_rx[user + 1] - space.first_rx[user]
    return size


@kernel
def add_by_limit(space: FormWorkspace, rows: Vector, out: Vector) -> None:
    """Add up the power on the rows into the load on each limit."""
    fill(out, 0.0)
    for kind in range(len(space.row_limits)):
        for row in range(len(rows)):
            out[space.row_limits[kind, row]] += space.shares[kind, row] * rows[row]


@kernel
def normalise_prices(space: FormWorkspace, live: Mask) -> None:
    """Make the prices add up to 1, with next to nothing on limits that are not in use, and apply them."""
    prices, total = space.prices, number(0.0)
    for limit in range(len(prices)):
        total += space.in_use[limit] * prices[limit]
    over_total = reciprocal(total)
    for limit in range(len(prices)):
        prices[limit] = where(live, larger(space.in_use[limit] * prices[limit] * over_total, NO_PRICE), prices[limit])
    apply_prices(space)


@inlined
def even_prices(space: FormWorkspace) -> None:
    fill(space.prices, 1.0)
    normalise_prices(space, all_lanes())


@kernel
def apply_prices(space: FormWorkspace) -> None:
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
def spread_power(space: FormWorkspace) -> None:
    """Spread each trace evenly over its tones and antennas."""
    for tone in range(space.tones):
        for user in range(space.users):
            set_identity(space.roots[tone], space.first_rx[user], rx_count(space, user), 1.0)
    normalise_power(space, all_lanes())


@kernel
def normalise_power(space: FormWorkspace, live: Mask) -> None:
    """Scale the covariances so that each trace is 1."""
    fill(space.traces, 0.0)
    for tone in range(space.tones):
        for user in range(space.users):
            for rx in range(space.first_rx[user], space.first_rx[user + 1]):
                space.traces[space.trace_of[user]] += energy(space.roots[tone, rx], 0, rx_count(space, user))
    for user in range(space.users):
        factor = where(live, sqrt(reciprocal(space.traces[space.trace_of[user]])), 1.0)
        for tone in range(space.tones):
            for rx in range(space.first_rx[user], space.first_rx[user + 1]):
                scale(space.roots[tone, rx], factor, space.roots[tone, rx], rx_count(space, user))


@inlined
def covariance(roots: Matrix, first: int, size: int, i: int, j: int) -> ComplexNumber:
    """Entry (i, j) of T†T."""
    total = join(0.0, 0.0)
    for k in range(first, first + size):
        total = fused(total, conj(roots[k, i]), roots[k, j])
    return total


# Moving draws between the arrays that Python reads and writes, and the lanes.


@kernel
def load(space: FormWorkspace, draws: Draws) -> Mask:
    """Bring these draws into the lanes, in the normal form. Returns all lanes."""
    _scale_to_budgets(space, draws)
    _load_links(space, draws)
    return all_lanes()


@inlined
def _scale_to_budgets(space: FormWorkspace, draws: Draws) -> None:
    """An antenna is under one limit of each kind, and the tightest becomes 1."""
    n, kinds, limits, shares = space.antennas, len(space.row_limits), space.row_limits, space.shares
    for row in range(n):
        tightest = space.raw_limits[draws, limits[0, row]]
        for kind in range(1, kinds):
            tightest = smaller(tightest, space.raw_limits[draws, limits[kind, row]])
        space.amplitudes[row] = sqrt(space.tones * tightest)
        for kind in range(kinds):
            budget = space.raw_limits[draws, limits[kind, row]]
            shares[kind, row] = where(budget == tightest, 1.0, tightest / budget)
    for row in range(n, n + space.protected):
        shares[0, row] = where(space.raw_limits[draws, limits[0, row]] > 0.0, 1.0, 0.0)


@inlined
def _load_links(space: FormWorkspace, draws: Draws) -> None:
    """Scale the links, and find the limits that are in use: those on a row that somebody hears."""
    n, heard = space.antennas, space.heard
    fill(heard, 0.0)
    fill(space.row_energies, 0.0)
    for tone in range(space.tones):
        for rx in range(space.rx_total):
            for row in range(n):
                link = space.amplitudes[row] * space.raw_links[draws, tone, rx, row]
                space.links[tone, rx, row] = link
                if rx < space.protected:
                    heard[row] += abs2(link)
                    heard[n + rx] += abs2(link)
                else:
                    space.row_energies[row] += abs2(link)
    for row in range(n):
        heard[row] += space.row_energies[row]
    add_by_limit(space, heard, space.in_use)
    for limit in range(len(space.in_use)):
        space.in_use[limit] = where(space.in_use[limit] > 0.0, 1.0, 0.0)


@kernel
def write_covariances(space: FormWorkspace, draws: Draws, out: ComplexStack, first_tone: int) -> None:
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_rx[user], rx_count(space, user)
            at = first - space.protected
            for i in range(size):
                for j in range(i + 1):
                    entry = covariance(space.roots[tone], first, size, i, j)
                    entry = entry if j < i else join(entry.real, 0.0)
                    out[draws, first_tone + tone, at + j, i] = conj(entry)
                    out[draws, first_tone + tone, at + i, j] = entry


@kernel
def write_results(space: FormWorkspace, draws: Draws, with_covariances: int) -> None:
    to_bits = 1.0 / (space.tones * NAT)
    results = space.results
    results[draws, LOWER], results[draws, UPPER] = to_bits * space.lower, to_bits * space.upper
    results[draws, ITERATIONS], results[draws, LEVEL] = space.iterations, to_bits * space.level
    results[draws, CONVERGED] = space.has_converged
    if len(space.traces) > 1:
        for trace in range(len(space.traces)):
            results[draws, PRICES + trace] = space.steepest[trace] * reciprocal(space.level)
    else:
        for limit in range(len(space.prices)):
            results[draws, PRICES + limit] = space.in_use[limit] * space.prices[limit]
    if with_covariances:
        write_covariances(space, draws, space.covariances, 0)


# Calling the kernels from Python.


LANE_RECEIVE = 12  # beyond this LAPACK's eigenvalues beat Jacobi's on lanes
OPERATIONS_PER_STEP, FIXED_STEPS = 50, 50  # fitted to the time of whole uncompiled solves


@lru_cache(256)
def cost(layout: FormLayout) -> Cost:
    """What water-filling or the judge takes for one draw."""
    rx_total, n, tones, largest = layout.rx_total, layout.antennas, layout.tones, max(layout.receive)
    steps = tones * (rx_total * (n + rx_total) ** 2 + layout.unknowns**3 // 16) + layout.limits**3 // 16
    return Cost(
        working_bytes=16 * rx_total * (tones * (4 * n + 5 * largest) + (3 + len(layout.groups)) * (n + rx_total)),
        stored_bytes=48 * tones * rx_total * n,
        operations=OPERATIONS_PER_STEP * (steps + FIXED_STEPS),
        suits_lanes=largest <= LANE_RECEIVE,
    )


@lru_cache(256)
def newton_cost(layout: FormLayout) -> Cost:
    """Newton's method needs room for its linear system too."""
    border = layout.limits + layout.traces
    system = 8 * layout.tones * layout.unknowns * (layout.unknowns + border + 1 + SPARE_ROWS) + 16 * border**2
    return cost(layout)._replace(working_bytes=cost(layout).working_bytes + system)


def give(program: BoundProgram[Any], form: NormalForm) -> None:
    """Copy the links and limits into the `space` of the program's workspace."""
    space, count, block_count = program.workspace.space, len(form.limits), len(form.blocks)
    if (views := program.views.get((count, block_count))) is None:
        if any(earlier != block_count for _, earlier in program.views):
            space.raw_links[...] = 0  # other blocks may have left a NaN where these have none
        views = space.raw_limits[:count], form.places_in(space.raw_links)
        program.views = {(count, block_count): views}
    limits, places = views
    limits[...] = form.limits
    for index, place in enumerate(places):
        place[...] = form.blocks[index].links
