"""The linear system of one primal-dual Newton step on the saddle point.

Everything is scaled by the current point: S moves to T†(I + Δ)T and λ to λ·(1 + δ), and the duals are scaled to
match. A Hermitian Δ is stored as the real matrix Re Δ + Im Δ, which has the same inner products.

With A the negated Hessian in Δ and H the Hessian in δ, each with its barrier, C the mixed derivative, and τ the
gradients of the traces, the step solves

    A·Δ − C·δ + τ·dν = b,      Cᵀ·Δ + H·δ + λ·dν' = r,      τᵀ·Δ = 0,      λ·δ = 0.

A has a block for each tone. Each is factored with the rows C, −τ and b below it, which leaves a system in δ and dν.
"""

from itertools import accumulate

import numpy as np

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.kernels.workspace import Workspace, modes_of
from mccbench.solvers.lanes.language import (
    Indices,
    Matrices,
    Matrix,
    Number,
    RealMatrices,
    RealMatrix,
    Vector,
    by_size,
    conj,
    inlined,
    join,
    kernel,
    number,
    record,
    where,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS, dot, factor_bordered, fill, inner, solve_transposed
from mccbench.solvers.lanes.memory import Memory


@record
class System:
    unknowns: int  # of one tone
    priced: int  # the unknowns δ: none if there is only one limit
    border: int  # the unknowns that all tones share: δ, and a dν for each trace
    first_unknowns: Indices
    blocks: RealMatrices  # for each tone A's lower triangle, then C, −τ and b as rows
    outer: RealMatrix  # the lower triangle of the system in (δ, dν), then its right side and λ as rows

    duals: Matrices  # shaped like the roots
    steps: Matrices  # Δ
    dual_steps: Matrices
    solution: Vector  # one tone's Δ
    price_duals: Vector
    outer_steps: Vector  # δ, then dν
    price_dual_steps: Vector
    multipliers: Vector  # of the traces: their sum tends to the level ν

    # Filled in by `corrector.py`.
    products: Matrices  # (Δ·dZ + dZ·Δ)/2 of the first solution, and 0 until there is one
    change: Vector  # of one tone's right side
    outer_change: Vector

    # Room for `derivatives.py`.
    projector: Matrix  # P
    filtered: Matrix  # V
    row_shares: RealMatrix  # each limit's part of a row's price
    row_sums: Vector
    overlaps: Matrix
    half_hessian: RealMatrix


def new_system(memory: Memory, layout: Layout) -> System:
    real, complex_ = memory.real, memory.complex
    first_unknowns = np.array(list(accumulate((size**2 for size in layout.receive), initial=0)), np.int64)
    unknowns, priced = int(first_unknowns[-1]), layout.limits if layout.limits > 1 else 0
    modes, (kinds, rows) = layout.first_modes[-1], layout.row_limits.shape
    border = priced + layout.traces
    like_roots = (layout.tones, modes, max(layout.receive))
    return System(
        unknowns=unknowns,
        priced=priced,
        border=border,
        first_unknowns=first_unknowns,
        blocks=real(layout.tones, unknowns + border + 1 + SPARE_ROWS, unknowns | 1),
        outer=real(border + 2 + SPARE_ROWS, border),
        duals=complex_(*like_roots),
        steps=complex_(*like_roots),
        dual_steps=complex_(*like_roots),
        solution=real(unknowns),
        price_duals=real(priced),
        outer_steps=real(border),
        price_dual_steps=real(priced),
        multipliers=real(layout.traces),
        products=complex_(*like_roots),
        change=real(unknowns),
        outer_change=real(border),
        projector=complex_(modes, modes | 1),
        filtered=complex_(modes, rows),
        row_shares=real(kinds, rows),
        row_sums=real(rows),
        overlaps=complex_(2, rows),
        half_hessian=real(priced, priced),
    )


@inlined
def place_of(a: int, b: int) -> int:
    """(a, b) is next to (b, a), and every leading block comes first, so that loops over a lower triangle stop early."""
    return a * a + 2 * b if b <= a else b * b + 2 * a + 1


@kernel
def start_block(space: Workspace, system: System, tone: int, barrier: Number) -> None:
    """The parts of a tone's rows that do not come from f. The barrier's is Δ → (ZΔ + ΔZ)/2, the HKM direction."""
    block, size = system.blocks[tone], system.unknowns
    for i in range(size + system.border):
        for j in range(i + 1 if i < size else size):
            block[i, j] = 0.0
    for user in range(space.users):
        _start_user(space, system, tone, barrier, user, modes_of(space, user))


@by_size
def _start_user(space: Workspace, system: System, tone: int, barrier: Number, user: int, n: int) -> None:
    block, size, first, at = system.blocks[tone], system.unknowns, space.first_modes[user], system.first_unknowns[user]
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
def eliminate_block(system: System, tone: int) -> None:
    """Factor a tone's block, and add what it leaves to the outer system."""
    block, size, border = system.blocks[tone], system.unknowns, system.border
    factor_bordered(block, size, size + border + 1)
    for i in range(border):
        for j in range(i + 1):
            system.outer[i, j] += dot(block[size + i], block[size + j], size)
        system.outer[border, i] -= dot(block[size + i], block[size + border], size)


@kernel
def factor_outer(space: Workspace, system: System, barrier: Number) -> None:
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
def solve_factored(space: Workspace, system: System, barrier: Number, price_barrier: Number) -> None:
    """Fill in all steps. The factors stay, so that it can be called again with other right sides."""
    _solve_outer(space, system, price_barrier)
    for tone in range(space.tones):
        _solve_block(space, system, tone, barrier)


@inlined
def _solve_outer(space: Workspace, system: System, barrier: Number) -> None:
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
def _solve_block(space: Workspace, system: System, tone: int, barrier: Number) -> None:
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
        _unpack_steps(space, system, tone, barrier, user, modes_of(space, user))


@by_size
def _unpack_steps(space: Workspace, system: System, tone: int, barrier: Number, user: int, n: int) -> None:
    solution, steps = system.solution, system.steps[tone]
    duals, first, at = system.duals[tone], space.first_modes[user], system.first_unknowns[user]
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
def clear_outer(system: System) -> None:
    for i in range(system.border + 2):
        fill(system.outer[i], 0.0)
    for i in range(system.priced):
        fill(system.half_hessian[i], 0.0)
