"""The needs n_k and the beams u_k of `inequality.py`, compiled, with their derivatives by x = (q, λ).

With B_i the matrix that x_i multiplies in M_k, the slope ∂n_k/∂x_i is u_k† B_i u_k: what the beam for a unit of signal
leaks to user i, or loads on limit i. A group's users share one factorisation, M = R†R, which has all their terms.

Python calls `copy_form`. A kernel then calls `load` once for its draws, and `evaluate` and `add_curvature` at each x.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.lanes.language import (
    LANES,
    ComplexStack,
    Draws,
    FloatTable,
    IndexTable,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Number,
    RealMatrices,
    RealMatrix,
    Vector,
    abs2,
    any_of,
    conj,
    fused,
    has_lapack,
    inlined,
    join,
    kernel,
    number,
    record,
    shaped,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import add_multiple, dot, fill, inner, reciprocal, scale, scale_each
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.form import LinearForm, LinearLayout

ROW, VARIABLE, PLACE = range(3)  # of a term. Its place is among the variables that its group depends on.
PLAIN, PRICED, I_PLAIN, I_PRICED = range(4)  # a column, that times the rows' prices, and i times each

CANCELLED = 1e-5  # a column that keeps less of its squared length is made orthogonal a second time


@record
class NeedsWorkspace:
    users: int
    variables: int
    listeners: int
    may_have_nulls: bool  # otherwise a group's own antennas are its coordinates, and their rows form a triangle
    sizes: Indices  # each group's antennas
    first_members: Indices
    members: Indices  # the users, group after group
    first_terms: Indices
    terms: IndexTable
    first_places: Indices
    places: Indices  # the variables that each group depends on, in rising order

    # Set by `copy_form`.
    stack_links: ComplexStack = shaped("draws", "groups", "dimension", "rows")
    stack_shares: FloatTable = shaped("draws", "term_count")

    # Set by `load`.
    links: Matrices = shaped("groups", "dimension", "rows")
    shares: Vector = shaped("term_count")
    in_use: Vector = shaped("variables")  # 1 for a user whom some beam reaches, and for a limit that some beam loads

    # Set by `evaluate`. A user whom no beam reaches has zeros.
    values: Vector = shaped("users")  # n_k
    slopes: RealMatrix = shaped("users", "variables")
    beams: Matrix = shaped("users", "dimension")

    whitened: Matrices = shaped("groups", "dimension", "rows")  # links·R⁻¹
    heard: Matrix = shaped("users", "rows")  # what each row hears of u_k
    row_prices: Vector = shaped("rows")
    pivot: Matrix = shaped(4, "rows")  # the column that is being taken out of the others, from PLAIN to I_PRICED
    factor: Matrix = shaped("dimension", "dimension")  # R, with the reciprocals of its diagonal
    # For each variable of a group, the part of R⁻† B_i u_k that u_k can turn towards.
    curvature_roots: Matrix = shaped("most_places", "dimension")

    # The same memory as real numbers, for large problems: only loops over those fill the vector registers.
    whitened_parts: RealMatrices
    pivot_parts: RealMatrix
    root_parts: RealMatrix


def new_needs(memory: Memory, layout: LinearLayout, max_draws: int) -> NeedsWorkspace:
    users, groups = layout.users, layout.groups
    places, terms = [], []
    for group in groups:
        variables = users + group.term_limits
        places.append(np.union1d(np.arange(users), variables))
        terms.append(np.stack([group.term_rows, variables, np.searchsorted(places[-1], variables)], axis=1))
    needs = memory.allocate(
        NeedsWorkspace,
        draws=max_draws,
        users=users,
        variables=layout.variables,
        listeners=layout.listeners,
        groups=len(groups),
        dimension=layout.dimension,
        rows=layout.rows,
        term_count=layout.terms,
        most_places=max(map(len, places)),
        may_have_nulls=bool(layout.protected),
        sizes=[len(group.antennas) for group in groups],
        first_members=np.cumsum([0, *(len(group.users) for group in groups)]),
        members=np.concatenate([group.users for group in groups]),
        first_terms=np.cumsum([0, *map(len, terms)]),
        terms=np.concatenate(terms),
        first_places=np.cumsum([0, *map(len, places)]),
        places=np.concatenate(places),
        whitened_parts=None,  # these three are views of arrays that do not exist yet
        pivot_parts=None,
        root_parts=None,
    )
    needs.whitened_parts, needs.pivot_parts = _parts(needs.whitened), _parts(needs.pivot)
    needs.root_parts = _parts(needs.curvature_roots)
    return needs


def _parts(array: NDArray[Any]) -> NDArray[Any]:
    """Complex rows as real ones of twice the length. Packs have their parts on the last axis but one."""
    return array.view(np.float64) if array.dtype == np.complex128 else array.reshape(*array.shape[:-3], -1, LANES)


def needs_bytes(layout: LinearLayout) -> int:
    """About the bytes that the workspace takes for one lane."""
    squares = layout.dimension * (layout.dimension + layout.variables) + layout.users * (layout.rows + layout.variables)
    return 2 * layout.link_bytes + 16 * squares


def copy_form(needs: NeedsWorkspace, form: LinearForm) -> None:
    """Copy a form's draws into the workspace."""
    needs.stack_links[: len(form)] = form.links
    needs.stack_shares[: len(form)] = form.shares


@kernel
def load(needs: NeedsWorkspace, draws: Draws) -> None:
    """Bring each lane's draw in, and find what is in use."""
    energies = needs.row_prices
    fill(needs.in_use, 0.0)
    for group in range(len(needs.sizes)):
        fill(energies, 0.0)
        for column in range(needs.sizes[group]):
            for row in range(_height_of(needs, group, column)):
                link = needs.stack_links[draws, group, column, row]
                needs.links[group, column, row] = link
                energies[row] += abs2(link)
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            needs.in_use[needs.members[member]] = energies[needs.members[member]]
        for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
            needs.shares[term] = needs.stack_shares[draws, term]
            needs.in_use[needs.terms[term, VARIABLE]] += needs.shares[term] * energies[needs.terms[term, ROW]]
    for variable in range(needs.variables):
        needs.in_use[variable] = where(needs.in_use[variable] > 0.0, 1.0, 0.0)


@inlined
def _height_of(needs: NeedsWorkspace, group: int, column: int) -> int:
    """The number of rows from which on this column, and every column before it, is 0."""
    antenna_rows: int = needs.sizes[group] if needs.may_have_nulls else column + 1
    return needs.listeners + antenna_rows


@kernel
def evaluate(needs: NeedsWorkspace, x: Vector) -> None:
    """Find the values, slopes and beams. Uplink powers may be 0, but every antenna in use must have a price."""
    prices = needs.row_prices
    for group in range(len(needs.sizes)):
        fill(prices, 0.0)
        for user in range(needs.users):
            prices[user] = x[user]
        for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
            prices[needs.terms[term, ROW]] += needs.shares[term] * x[needs.terms[term, VARIABLE]]
        _whiten(needs, group)
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            _find_beam(needs, group, needs.members[member])
            _find_slopes(needs, group, needs.members[member], x)


@inlined
def _whiten(needs: NeedsWorkspace, group: int) -> None:
    """Gram-Schmidt on the columns, under the rows' prices. M is never formed: it would lose its small prices."""
    columns, size, priced = needs.whitened[group], needs.sizes[group], needs.pivot[PRICED]
    for j in range(size):
        scale(needs.links[group, j], 1.0, columns[j], _height_of(needs, group, j))
    for j in range(size):
        column, height = columns[j], _height_of(needs, group, j)
        scale_each(column, needs.row_prices, priced, height)
        left, taken = inner(column, priced, 0, height).real, number(0.0)
        for i in range(j):
            taken += abs2(needs.factor[i, j])
        if any_of(left < CANCELLED * taken):
            left = _take_out_again(needs, group, j, left < CANCELLED * taken)
        over_length = sqrt(reciprocal(left))
        needs.factor[j, j] = over_length
        scale(column, over_length, column, height)
        if has_lapack():
            _take_out_by_parts(needs, group, j, over_length)
            continue
        for i in range(j + 1, size):
            overlap = over_length * inner(columns[i], priced, 0, height)
            needs.factor[j, i] = overlap
            add_multiple(columns[i], -overlap, column, 0, height)


@kernel
def _take_out_again(needs: NeedsWorkspace, group: int, j: int, live: Mask) -> Number:
    """Make column j orthogonal a second time. Returns its squared length, and leaves it priced.

    What is left of it holds the first pass's rounding, which would turn the beams by 1e-16 times the SNR.
    """
    columns, priced, height = needs.whitened[group], needs.pivot[PRICED], _height_of(needs, group, j)
    for i in range(j):
        overlap = where(live, inner(priced, columns[i], 0, height), 0.0)
        needs.factor[i, j] += overlap
        add_multiple(columns[j], -overlap, columns[i], 0, height)
    scale_each(columns[j], needs.row_prices, priced, height)
    return inner(columns[j], priced, 0, height).real


@inlined
def _take_out_by_parts(needs: NeedsWorkspace, group: int, j: int, over_length: Number) -> None:
    """The last loop of `_whiten` in real numbers: Im ⟨x, y⟩ = Re ⟨x, iy⟩."""
    pivot, parts, height = needs.pivot, needs.pivot_parts, _height_of(needs, group, j)
    for row in range(height):
        entry, priced = needs.whitened[group, j, row], pivot[PRICED, row]
        pivot[PLAIN, row], pivot[I_PLAIN, row] = entry, join(-entry.imag, entry.real)
        pivot[I_PRICED, row] = join(-priced.imag, priced.real)
    for i in range(j + 1, needs.sizes[group]):
        column = needs.whitened_parts[group, i]
        real = imag = number(0.0)
        for k in range(2 * height):
            real, imag = fused(real, column[k], parts[PRICED, k]), fused(imag, column[k], parts[I_PRICED, k])
        real, imag = over_length * real, over_length * imag
        needs.factor[j, i] = join(real, imag)
        for k in range(2 * height):
            column[k] = fused(fused(column[k], -real, parts[PLAIN, k]), -imag, parts[I_PLAIN, k])


@inlined
def _find_beam(needs: NeedsWorkspace, group: int, user: int) -> None:
    """u_k is M⁻¹h_k†, scaled so that h_k u_k = 1."""
    columns, size, beam, heard = needs.whitened[group], needs.sizes[group], needs.beams[user], needs.heard[user]
    gain = number(0.0)
    for j in range(size):
        gain += abs2(columns[j, user])
    over_gain = reciprocal(gain)
    for back in range(size):
        j = size - 1 - back
        rest = over_gain * conj(columns[j, user])
        for i in range(j + 1, size):
            rest = fused(rest, -needs.factor[j, i], beam[i])
        beam[j] = needs.factor[j, j].real * rest
        heard[needs.listeners + j] = beam[j]
    for row in range(needs.listeners + size if needs.may_have_nulls else needs.listeners):
        total = join(0.0, 0.0)
        for j in range(size):
            total = fused(total, beam[j], needs.links[group, j, row])
        heard[row] = total


@inlined
def _find_slopes(needs: NeedsWorkspace, group: int, user: int, x: Vector) -> None:
    """The need is Σ x_i·slope_i: a sum of positive terms, which keeps its digits at any SINR."""
    slopes, heard = needs.slopes[user], needs.heard[user]
    first, stop = needs.first_places[group], needs.first_places[group + 1]
    over_signal = reciprocal(abs2(heard[user]))  # rounding leaves it a little off 1, which the need must not inherit
    scale(needs.beams[user], sqrt(over_signal), needs.beams[user], needs.sizes[group])
    for other in range(needs.users):
        slopes[other] = over_signal * abs2(heard[other])
    slopes[user] = 0.0
    for place in range(first + needs.users, stop):
        slopes[needs.places[place]] = 0.0
    for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
        slopes[needs.terms[term, VARIABLE]] += over_signal * needs.shares[term] * abs2(heard[needs.terms[term, ROW]])
    value = number(0.0)
    for place in range(first, stop):
        value = fused(value, x[needs.places[place]], slopes[needs.places[place]])
    needs.values[user] = value


@kernel
def add_curvature(needs: NeedsWorkspace, weights: Vector, out: RealMatrix) -> None:
    """Add −Σ weights[k]·∇²n_k, where `evaluate` last was, to the lower triangle of `out`. It is semidefinite."""
    for group in range(len(needs.sizes)):
        size, first = needs.sizes[group], needs.first_places[group]
        if size == 1:  # with one antenna there is no beam to turn, and the need is linear
            continue
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            user = needs.members[member]
            if not any_of(weights[user] > 0.0):
                continue
            _find_curvature_roots(needs, group, user)
            weight = 2.0 * weights[user]
            for i in range(needs.first_places[group + 1] - first):
                target = out[needs.places[first + i]]
                for j in range(i + 1):
                    target[needs.places[first + j]] += weight * dot(needs.root_parts[i], needs.root_parts[j], 2 * size)


@inlined
def _find_curvature_roots(needs: NeedsWorkspace, group: int, user: int) -> None:
    """Find the vectors whose real inner products make up −∇²n_k / 2. Their conjugates do as well, and are kept."""
    columns, size, roots = needs.whitened[group], needs.sizes[group], needs.curvature_roots
    heard, first = needs.heard[user], needs.first_places[group]
    for place in range(needs.first_places[group + 1] - first):
        slope = -needs.slopes[user, needs.places[first + place]]
        for j in range(size):
            roots[place, j] = slope * columns[j, user]
    for other in range(needs.users):
        if other != user:
            for j in range(size):
                roots[other, j] = fused(roots[other, j], conj(heard[other]), columns[j, other])
    for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
        row, root = needs.terms[term, ROW], roots[needs.terms[term, PLACE]]
        amplitude = needs.shares[term] * conj(heard[row])
        for j in range(size):
            root[j] = fused(root[j], amplitude, columns[j, row])
