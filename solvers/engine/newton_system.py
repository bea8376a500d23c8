"""The linear system of one primal-dual Newton step on the saddle point.

Everything is scaled by the current point: S moves to T†(I + Δ)T and λ to λ·(1 + δ), and the duals are scaled to
match. A Hermitian Δ is stored as the real matrix Re Δ + Im Δ, which has the same inner products.

With A the negated Hessian in Δ and H the Hessian in δ, each with its barrier, C the mixed derivative, and τ the
gradients of the traces, the step solves

    A·Δ − C·δ + τ·dν = b,      Cᵀ·Δ + H·δ + λ·dν' = r,      τᵀ·Δ = 0,      λ·δ = 0.

A has a block for each tone. Each is factored with the rows C, −τ and b below it, which leaves a system in δ and dν.
"""

from itertools import accumulate

from mccbench.solvers.engine.normal_form import FormLayout
from mccbench.solvers.engine.workspace import FormWorkspace, axis_lengths, rx_count
from mccbench.solvers.lanes.language import (
    Indices,
    Matrices,
    Matrix,
    Number,
    RealMatrices,
    RealMatrix,
    Row,
    Vector,
    by_size,
    conj,
    fused,
    inlined,
    join,
    kernel,
    number,
    record,
    shaped,
    where,
)
from mccbench.solvers.lanes.linalg import (
    SPARE_ROWS,
    add_multiple,
    clear,
    dot,
    factor_bordered,
    fill,
    inner,
    solve_transposed,
)
from mccbench.solvers.lanes.memory import Memory


@record
class NewtonSystem:
    unknowns: int  # of one tone
    priced: int  # the unknowns δ: none if there is only one limit
    border: int  # the unknowns that all tones share: δ, and a dν for each trace
    first_unknowns: Indices
    blocks: RealMatrices = shaped("tones", "block_rows", "block_columns")  # A's lower triangle, then C, −τ and b
    outer: RealMatrix = shaped("outer_rows", "border")  # the lower triangle in (δ, dν), then its right side and λ

    duals: Matrices = shaped("tones", "rx_total", "largest_user")
    steps: Matrices = shaped("tones", "rx_total", "largest_user")  # Δ
    dual_steps: Matrices = shaped("tones", "rx_total", "largest_user")
    solution: Vector = shaped("unknowns")  # one tone's Δ
    price_duals: Vector = shaped("priced")
    outer_steps: Vector = shaped("border")  # δ, then dν
    price_dual_steps: Vector = shaped("priced")
    multipliers: Vector = shaped("traces")  # their sum tends to the level ν

    # For the corrector.
    products: Matrices = shaped("tones", "rx_total", "largest_user")  # (Δ·dZ + dZ·Δ)/2 of the first solution, or 0
    change: Vector = shaped("unknowns")  # of one tone's right side
    outer_change: Vector = shaped("border")

    # For the derivatives.
    projector: Matrix = shaped("rx_total", "projector_columns")  # P
    filtered: Matrix = shaped("rx_total", "rows")  # V
    row_shares: RealMatrix = shaped("limit_kinds", "rows")  # each limit's part of a row's price
    row_sums: Vector = shaped("rows")
    overlaps: Matrix = shaped(2, "rows")
    half_hessian: RealMatrix = shaped("priced", "priced")


def new_system(memory: Memory, layout: FormLayout) -> NewtonSystem:
    priced = layout.limits if layout.limits > 1 else 0
    border = priced + layout.traces
    return memory.allocate(
        NewtonSystem,
        **axis_lengths(layout),
        unknowns=layout.unknowns,
        priced=priced,
        border=border,
        first_unknowns=list(accumulate((size**2 for size in layout.receive), initial=0)),
        block_rows=layout.unknowns + border + 1 + SPARE_ROWS,
        block_columns=layout.unknowns | 1,
        outer_rows=border + 2 + SPARE_ROWS,
        projector_columns=layout.rx_total | 1,
    )


@inlined
def place_of(a: int, b: int) -> int:
    """Entry (a, b)'s unknown. It is next to (b, a), and leading blocks come first, so that loops can stop early."""
    return a * a + 2 * b if b <= a else b * b + 2 * a + 1


@kernel
def start_block(space: FormWorkspace, system: NewtonSystem, tone: int, barrier: Number) -> None:
    """The parts of a tone's rows that do not come from f. The barrier's is Δ → (ZΔ + ΔZ)/2, the HKM direction."""
    block, size = system.blocks[tone], system.unknowns
    for i in range(size + system.border):
        for j in range(i + 1 if i < size else size):
            block[i, j] = 0.0
    for user in range(space.users):
        _start_user(space, system, tone, barrier, user, rx_count(space, user))


@by_size
def _start_user(space: FormWorkspace, system: NewtonSystem, tone: int, barrier: Number, user: int, n: int) -> None:
    block, size, first, at = system.blocks[tone], system.unknowns, space.first_rx[user], system.first_unknowns[user]
    trace_row, right = block[size + system.priced + space.trace_of[user]], block[size + system.border]
    multiplier = system.multipliers[space.trace_of[user]]
    for a in range(n):
        for b in range(n):
            i = at + place_of(a, b)
            entry = inner(space.roots[tone, first + a], space.roots[tone, first + b], 0, n)
            trace = entry.real + entry.imag
            trace_row[i] = -trace
            right[i] = (barrier if a == b else number(0.0)) - multiplier * trace
            system.products[tone, first + a, b] = 0j
            row = block[i]
            for k in range(n):
                of_a, of_b = 0.5 * system.duals[tone, first + a, k], 0.5 * system.duals[tone, first + b, k]
                row[at + place_of(k, b)] += of_a.real
                row[at + place_of(a, k)] += of_b.real
                row[at + place_of(b, k)] += of_a.imag
                row[at + place_of(k, a)] -= of_b.imag


@kernel
def eliminate_block(system: NewtonSystem, tone: int) -> None:
    """Factor a tone's block, and add what it leaves to the outer system."""
    block, size, border = system.blocks[tone], system.unknowns, system.border
    factor_bordered(block, size, size + border + 1)
    for i in range(border):
        for j in range(i + 1):
            system.outer[i, j] += dot(block[size + i], block[size + j], size)
        system.outer[border, i] -= dot(block[size + i], block[size + border], size)


@kernel
def factor_outer(space: FormWorkspace, system: NewtonSystem, barrier: Number) -> None:
    """Add the prices' own terms to what the blocks left, and factor that."""
    outer, priced, border = system.outer, system.priced, system.border
    right, normal = outer[border], outer[border + 1]
    for limit in range(priced):
        # A limit that is not in use has no entries, and stays where it is.
        used, price = space.in_use[limit], space.prices[limit]
        outer[limit, limit] += system.price_duals[limit] + (1.0 - used)
        right[limit] += used * (price * (space.demands[limit] - system.multipliers[0]) + barrier)
        normal[limit] = used * price
        for other in range(limit + 1):
            outer[limit, other] += system.half_hessian[limit, other] + system.half_hessian[other, limit]
    factor_bordered(outer, border, border + 2)


@kernel
def solve_factored(space: FormWorkspace, system: NewtonSystem, barrier: Number, price_barrier: Number) -> None:
    """Fill in all steps. The factors stay, so that it can be called again with other right sides."""
    _solve_outer(space, system, price_barrier)
    for tone in range(space.tones):
        _solve_block(space, system, tone, barrier)


@inlined
def _solve_outer(space: FormWorkspace, system: NewtonSystem, barrier: Number) -> None:
    outer, priced, border, steps = system.outer, system.priced, system.border, system.outer_steps
    right, normal = outer[border], outer[border + 1]
    length = dot(normal, normal, border)
    along = where(length > 0.0, dot(normal, right, border) / length, 0.0)
    for i in range(border):
        steps[i] = right[i] - along * normal[i]
    solve_transposed(outer, border, steps)
    for limit in range(priced):
        used, dual = space.in_use[limit], system.price_duals[limit]
        system.price_dual_steps[limit] = used * barrier - dual * (1.0 + steps[limit])


@inlined
def _solve_block(space: FormWorkspace, system: NewtonSystem, tone: int, barrier: Number) -> None:
    """A tone's steps, from the outer solution."""
    block, size, border = system.blocks[tone], system.unknowns, system.border
    solution = system.solution
    for i in range(size):
        solution[i] = block[size + border, i]
    for row in range(border):
        for i in range(size):
            solution[i] += system.outer_steps[row] * block[size + row, i]
    solve_transposed(block, size, solution)
    for user in range(space.users):
        _unpack_steps(space, system, tone, barrier, user, rx_count(space, user))


@by_size
def _unpack_steps(space: FormWorkspace, system: NewtonSystem, tone: int, barrier: Number, user: int, n: int) -> None:
    solution, steps = system.solution, system.steps[tone]
    duals, first, at = system.duals[tone], space.first_rx[user], system.first_unknowns[user]
    for a in range(n):
        for b in range(n):
            x, y = solution[at + place_of(a, b)], solution[at + place_of(b, a)]
            steps[first + a, b] = join(0.5 * (x + y), 0.5 * (x - y))
    for a in range(first, first + n):
        for b in range(first, a + 1):
            both = inner(steps[a], duals[b], 0, n) + inner(duals[a], steps[b], 0, n)
            change = -duals[a, b - first] - 0.5 * both - system.products[tone, a, b - first]
            change = change if b < a else join(change.real + barrier, 0.0)
            system.dual_steps[tone, a, b - first], system.dual_steps[tone, b, a - first] = change, conj(change)


@inlined
def clear_outer(system: NewtonSystem) -> None:
    for i in range(system.border + 2):
        fill(system.outer[i], 0.0)
    for i in range(system.priced):
        fill(system.half_hessian[i], 0.0)


# The first and second derivatives of f, added into the Newton system.
#
# On a group's antennas, f is Σ c_k·log|I + X_k X_k†| over the leading runs X_k of its signals, where c_k = w_k − w_k+1
# for the group's own users, and the run before them has minus the first one's weight. For one such term, with Z and W
# as in `objective.py`, P = I − W†W, V = W†Z and E = Z†Z:
#
#     ∂/∂Δ = P's diagonal blocks            ∂²/∂Δ² = −tr(PΔPΔ)
#     ∂²/∂Δ∂δ = −V·diag(δ)·V†               ∂²/∂δ_a∂δ_b = Re E_ab*·(2·Π_ab − E_ab)
#
# Here δ is by row, and Π is the identity less the protected antennas' part of E.


@kernel
def find_row_shares(space: FormWorkspace, system: NewtonSystem) -> None:
    for kind in range(len(space.row_limits)):
        for row in range(len(space.scales)):
            price = space.prices[space.row_limits[kind, row]]
            system.row_shares[kind, row] = space.shares[kind, row] * price * space.over_prices[row]


@inlined
def _coefficient(space: FormWorkspace, group: int, user: int) -> float:
    """c_k, the weight in a group of the run of signals that ends with this user."""
    first_user, stop_user = space.group_starts[group], space.group_stops[group]
    weight = space.weights[user] if user >= first_user else 0.0
    return weight - (space.weights[user + 1] if first_user <= user + 1 < stop_user else 0.0)


@inlined
def _row_of(space: FormWorkspace, antennas: int, place: int) -> int:
    """The row of a place in a group's streams, where the protected antennas follow the group's own."""
    return place if place < antennas else place - antennas + space.antennas


@kernel
def add_derivatives(space: FormWorkspace, system: NewtonSystem, tone: int, group: int) -> None:
    """Add the derivatives in Δ, and the mixed ones, of the group that was factored last."""
    n, streams, projector = space.group_antennas[group], space.streams[group], system.projector
    protected = space.protected
    places = n + protected if system.priced else 0  # the columns of V, which only the prices need
    for user in range(space.group_stops[group]):
        for j in range(space.first_rx[user], space.first_rx[user + 1]):
            inverse = streams[j]
            for a in range(protected, j):
                entry = conj(inverse[n + a])
                for b in range(protected, a + 1):
                    projector[a, b] = fused(projector[a, b], -entry, inverse[n + b])
                add_multiple(system.filtered[a], entry, inverse, 0, places)
            over_pivot = inverse[n + j].real
            for b in range(protected, j):
                projector[j, b] = -over_pivot * inverse[n + b]
            projector[j, j] = space.gains[j] * over_pivot * over_pivot  # 1 − W_jj², without the subtraction
            for place in range(places):
                system.filtered[j, place] = over_pivot * inverse[place]
        weight = _coefficient(space, group, user)
        if weight != 0.0:
            for earlier in range(user + 1):
                _add_term(space, system, system.blocks[tone], earlier, weight, rx_count(space, earlier))
                if places:
                    _add_coupling(space, system, system.blocks[tone], earlier, weight, n)


@by_size
def _add_term(space: FormWorkspace, system: NewtonSystem, block: RealMatrix, user: int, weight: float, n: int) -> None:
    """In these coordinates Δ → PΔP† has Re(P_ai·P_bj*) + Im(P_aj·P_bi*) in row (a, b) and column (i, j)."""
    projector, top, at = system.projector, space.first_rx[user], system.first_unknowns[user]
    right = block[system.unknowns + system.border]
    for a in range(n):
        for b in range(a):
            projector[top + b, top + a] = conj(projector[top + a, top + b])
    for a in range(n):
        for b in range(a + 1):
            p_a, p_b, ab, ba = projector[top + a], projector[top + b], at + place_of(a, b), at + place_of(b, a)
            entry = weight * p_a[top + b]
            right[ab] += entry.real + entry.imag
            if b < a:
                right[ba] += entry.real - entry.imag
            for other in range(user + 1):
                left, m = space.first_rx[other], rx_count(space, other) if other < user else a + 1
                _add_congruence(block[ab], block[ba], b < a, system.first_unknowns[other], p_a, p_b, left, weight, m)


@by_size
def _add_congruence(
    ab: Vector, ba: Vector, both: bool, at: int, p_a: Row, p_b: Row, left: int, weight: float, m: int
) -> None:
    """Two products give the four entries in rows (a, b) and (b, a) and columns (i, j) and (j, i)."""
    for i in range(m):
        of_a, of_b = weight * p_a[left + i], weight * conj(p_b[left + i])
        for j in range(i):
            p, q, ij, ji = of_a * conj(p_b[left + j]), p_a[left + j] * of_b, at + i * i + 2 * j, at + i * i + 2 * j + 1
            ab[ij] += p.real + q.imag
            ab[ji] += q.real + p.imag
            if both:
                ba[ij] += q.real - p.imag
                ba[ji] += p.real - q.imag
        p, ii = p_a[left + i] * of_b, at + i * i + 2 * i
        ab[ii] += p.real + p.imag
        if both:
            ba[ii] += p.real - p.imag


@inlined
def _add_coupling(
    space: FormWorkspace, system: NewtonSystem, block: RealMatrix, user: int, weight: float, antennas: int
) -> None:
    top, n, at = space.first_rx[user], rx_count(space, user), system.first_unknowns[user]
    limits, places = space.row_limits, antennas + space.protected
    for kind in range(len(limits)):
        start = 0
        while start < places:
            # A run of rows under one limit is summed before it is stored.
            limit, stop = limits[kind, _row_of(space, antennas, start)], start + 1
            while stop < places and space.has_separate_budgets and limits[kind, stop] == limit:
                stop += 1
            out = block[system.unknowns + limit]
            share = weight * system.row_shares[kind, _row_of(space, antennas, start)]
            for a in range(n):
                for b in range(a + 1):
                    entry = share * inner(system.filtered[top + a], system.filtered[top + b], start, stop)
                    out[at + a * a + 2 * b] -= entry.real + entry.imag
                    if b < a:
                        out[at + a * a + 2 * b + 1] -= entry.real - entry.imag
            start = stop


@kernel
def add_price_hessian(space: FormWorkspace, system: NewtonSystem, group: int) -> None:
    """Add to half of H, a row of E at a time: H is that plus its transpose."""
    n, streams, kinds = space.group_antennas[group], space.streams[group], len(space.row_limits)
    overlap, blocked, sums = system.overlaps[0], system.overlaps[1], system.row_sums
    for a in range(n + space.protected):
        clear(system.overlaps, 0, 2, a + 1)
        blocked[a] = 2.0
        for rx in range(space.protected):
            if a <= n + rx:
                add_multiple(blocked, -2.0 * conj(streams[rx, a]), streams[rx], 0, a + 1)
        for b in range(a + 1):
            sums[b] = 0.0
        for user in range(space.group_stops[group]):
            for j in range(space.first_rx[user], space.first_rx[user + 1]):
                add_multiple(overlap, conj(streams[j, a]), streams[j], 0, a + 1)
            weight = _coefficient(space, group, user)
            if weight != 0.0:
                for b in range(a + 1):
                    sums[b] += weight * (overlap[b] * conj(blocked[b] - overlap[b])).real
        sums[a] *= 0.5
        for kind in range(kinds):
            row = _row_of(space, n, a)
            out, share = system.half_hessian[space.row_limits[kind, row]], system.row_shares[kind, row]
            for other in range(kinds):
                for b in range(a + 1):
                    column = _row_of(space, n, b)
                    out[space.row_limits[other, column]] += share * system.row_shares[other, column] * sums[b]


# Mehrotra's corrector, for a system with one limit and so no prices to move.
#
# A step aims at (I + Δ)(Z + dZ) = μI, of which Newton's method drops the product Δ·dZ. Solving again, with the first
# solution's product taken from the right sides, needs no new factorisation and saves about a quarter of the steps.
# Where prices move, f's own curvature in them limits the steps, and it saves next to nothing.


@kernel
def subtract_products(space: FormWorkspace, system: NewtonSystem) -> None:
    """Take the products from the right sides. Those have been through the forward substitution, so these go too."""
    size, border, change, outer_change = system.unknowns, system.border, system.change, system.outer_change
    fill(outer_change, 0.0)
    for tone in range(space.tones):
        block = system.blocks[tone]
        for user in range(space.users):
            _multiply_steps(space, system, tone, user, rx_count(space, user))
        _substitute_forward(block, size, change)
        for i in range(size):
            block[size + border, i] -= change[i]
        for row in range(border):
            outer_change[row] += dot(block[size + row], change, size)
    _substitute_forward(system.outer, border, outer_change)
    for row in range(border):
        system.outer[border, row] += outer_change[row]


@by_size
def _multiply_steps(space: FormWorkspace, system: NewtonSystem, tone: int, user: int, n: int) -> None:
    """The lower triangle of the user's product, and all of it in the system's coordinates."""
    steps, dual_steps = system.steps[tone], system.dual_steps[tone]
    first, at = space.first_rx[user], system.first_unknowns[user]
    for a in range(n):
        for b in range(a + 1):
            i, j = first + a, first + b
            product = 0.5 * (inner(steps[i], dual_steps[j], 0, n) + inner(dual_steps[i], steps[j], 0, n))
            system.products[tone, i, b] = product
            system.change[at + place_of(b, a)] = product.real - product.imag
            system.change[at + place_of(a, b)] = product.real + product.imag


@inlined
def _substitute_forward(factor: RealMatrix, size: int, vector: Vector) -> None:
    """Replace x by L⁻¹x, for a factor from `factor_bordered`."""
    for i in range(size):
        vector[i] = (vector[i] - dot(factor[i], vector, i)) * factor[i, i]
