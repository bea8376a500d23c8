"""The first and second derivatives of f, added into the Newton system.

On a group's antennas, f is Σ c_k·log|I + X_k X_k†| over the leading runs X_k of its signals, where c_k = w_k − w_k+1
for the group's own users, and the run before them has minus the first one's weight. For one such term, with Z and W as
in `objective.py`, P = I − W†W, V = W†Z and E = Z†Z:

    ∂/∂Δ = P's diagonal blocks            ∂²/∂Δ² = −tr(PΔPΔ)
    ∂²/∂Δ∂δ = −V·diag(δ)·V†               ∂²/∂δ_a∂δ_b = Re E_ab*·(2·Π_ab − E_ab)

Here δ is by row, and Π is the identity less the protected modes' part of E.
"""

from mccbench.solvers.capacity.kernels.newton_system import System, place_of
from mccbench.solvers.capacity.kernels.workspace import Workspace, modes_of
from mccbench.solvers.lanes.language import RealMatrix, Row, Vector, by_size, conj, fused, inlined, kernel
from mccbench.solvers.lanes.linalg import add_multiple, clear, inner


@kernel
def find_row_shares(space: Workspace, system: System) -> None:
    for kind in range(len(space.row_limits)):
        for row in range(len(space.scales)):
            price = space.prices[space.row_limits[kind, row]]
            system.row_shares[kind, row] = space.shares[kind, row] * price * space.over_prices[row]


@inlined
def _coefficient(space: Workspace, group: int, user: int) -> float:
    """Of the run that ends with this user."""
    first_user, stop_user = space.group_starts[group], space.group_stops[group]
    own = space.weights[user] if user >= first_user else 0.0
    return own - (space.weights[user + 1] if first_user <= user + 1 < stop_user else 0.0)


@inlined
def _row_of(space: Workspace, antennas: int, place: int) -> int:
    """In a group's streams the protected modes follow the group's own antennas."""
    return place if place < antennas else place - antennas + space.antennas


@kernel
def add_derivatives(space: Workspace, system: System, tone: int, group: int) -> None:
    """Those in Δ, and the mixed ones, of the group last factored."""
    n, streams, projector = space.group_antennas[group], space.streams[group], system.projector
    protected = space.protected
    places = n + protected if system.priced else 0  # the columns of V, which only the prices need
    for user in range(space.group_stops[group]):
        for j in range(space.first_modes[user], space.first_modes[user + 1]):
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
            for own in range(user + 1):
                _add_term(space, system, system.blocks[tone], own, weight, modes_of(space, own))
                if places:
                    _add_coupling(space, system, system.blocks[tone], own, weight, n)


@by_size
def _add_term(space: Workspace, system: System, block: RealMatrix, user: int, weight: float, n: int) -> None:
    """In these coordinates Δ → PΔP† has Re(P_ai·P_bj*) + Im(P_aj·P_bi*) in row (a, b) and column (i, j)."""
    projector, top, at = system.projector, space.first_modes[user], system.first_unknowns[user]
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
                left, m = space.first_modes[other], modes_of(space, other) if other < user else a + 1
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
def _add_coupling(space: Workspace, system: System, block: RealMatrix, user: int, weight: float, antennas: int) -> None:
    top, n, at = space.first_modes[user], modes_of(space, user), system.first_unknowns[user]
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
def add_price_hessian(space: Workspace, system: System, group: int) -> None:
    """Add to half of H, a row of E at a time: H is that plus its transpose."""
    n, streams, kinds = space.group_antennas[group], space.streams[group], len(space.row_limits)
    own, blocked, sums = system.overlaps[0], system.overlaps[1], system.row_sums
    for a in range(n + space.protected):
        clear(system.overlaps, 0, 2, a + 1)
        blocked[a] = 2.0
        for mode in range(space.protected):
            if a <= n + mode:
                add_multiple(blocked, -2.0 * conj(streams[mode, a]), streams[mode], 0, a + 1)
        for b in range(a + 1):
            sums[b] = 0.0
        for user in range(space.group_stops[group]):
            for j in range(space.first_modes[user], space.first_modes[user + 1]):
                add_multiple(own, conj(streams[j, a]), streams[j], 0, a + 1)
            weight = _coefficient(space, group, user)
            if weight != 0.0:
                for b in range(a + 1):
                    sums[b] += weight * (own[b] * conj(blocked[b] - own[b])).real
        sums[a] *= 0.5
        for kind in range(kinds):
            row = _row_of(space, n, a)
            out, share = system.half_hessian[space.row_limits[kind, row]], system.row_shares[kind, row]
            for other in range(kinds):
                for b in range(a + 1):
                    column = _row_of(space, n, b)
                    out[space.row_limits[other, column]] += share * system.row_shares[other, column] * sums[b]
