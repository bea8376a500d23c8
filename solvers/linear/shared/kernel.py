"""The needs n_k and the beams u_k of `inequality.py`, compiled, with their derivatives by x = (q, λ).

With B_i the matrix that x_i multiplies in M_k, the slope ∂n_k/∂x_i is u_k† B_i u_k: what the beam for a unit of signal
leaks to user i, or loads on limit i. A group's users share one factorisation, M = R†R, which has all their terms.
"""

from mccbench.solvers.lanes.language import (
    Mask,
    Number,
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
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import add_multiple, dot, fill, inner, reciprocal, scale, scale_each
from mccbench.solvers.linear.shared.workspace import (
    I_OWN,
    I_PRICED,
    OWN,
    PLACE,
    PRICED,
    ROW,
    VARIABLE,
    Needs,
    height_of,
)

CANCELLED = 1e-5  # a column that keeps less of its squared length is made orthogonal a second time


@kernel
def evaluate(needs: Needs, x: Vector) -> None:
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
def _whiten(needs: Needs, group: int) -> None:
    """Gram-Schmidt on the columns, under the rows' prices. M is never formed: it would lose its small prices."""
    columns, size, priced = needs.whitened[group], needs.sizes[group], needs.pivot[PRICED]
    for j in range(size):
        scale(needs.links[group, j], 1.0, columns[j], height_of(needs, group, j))
    for j in range(size):
        own, height = columns[j], height_of(needs, group, j)
        scale_each(own, needs.row_prices, priced, height)
        left, taken = inner(own, priced, 0, height).real, number(0.0)
        for i in range(j):
            taken += abs2(needs.factor[i, j])
        if any_of(left < CANCELLED * taken):
            left = _take_out_again(needs, group, j, left < CANCELLED * taken)
        over_length = sqrt(reciprocal(left))
        needs.factor[j, j] = over_length
        scale(own, over_length, own, height)
        if has_lapack():
            _take_out_by_parts(needs, group, j, over_length)
            continue
        for i in range(j + 1, size):
            overlap = over_length * inner(columns[i], priced, 0, height)
            needs.factor[j, i] = overlap
            add_multiple(columns[i], -overlap, own, 0, height)


@kernel
def _take_out_again(needs: Needs, group: int, j: int, live: Mask) -> Number:
    """What is left of column j holds the first pass's rounding, which would turn the beams by 1e-16 times the SNR.

    Returns the column's squared length, and leaves it priced.
    """
    columns, priced, height = needs.whitened[group], needs.pivot[PRICED], height_of(needs, group, j)
    for i in range(j):
        overlap = where(live, inner(priced, columns[i], 0, height), 0.0)
        needs.factor[i, j] += overlap
        add_multiple(columns[j], -overlap, columns[i], 0, height)
    scale_each(columns[j], needs.row_prices, priced, height)
    return inner(columns[j], priced, 0, height).real


@inlined
def _take_out_by_parts(needs: Needs, group: int, j: int, over_length: Number) -> None:
    """The last loop of `_whiten` in real numbers: Im ⟨x, y⟩ = Re ⟨x, iy⟩."""
    pivot, parts, height = needs.pivot, needs.pivot_parts, height_of(needs, group, j)
    for row in range(height):
        own, priced = needs.whitened[group, j, row], pivot[PRICED, row]
        pivot[OWN, row], pivot[I_OWN, row] = own, join(-own.imag, own.real)
        pivot[I_PRICED, row] = join(-priced.imag, priced.real)
    for i in range(j + 1, needs.sizes[group]):
        column = needs.whitened_parts[group, i]
        real = imag = number(0.0)
        for k in range(2 * height):
            real, imag = fused(real, column[k], parts[PRICED, k]), fused(imag, column[k], parts[I_PRICED, k])
        real, imag = over_length * real, over_length * imag
        needs.factor[j, i] = join(real, imag)
        for k in range(2 * height):
            column[k] = fused(fused(column[k], -real, parts[OWN, k]), -imag, parts[I_OWN, k])


@inlined
def _find_beam(needs: Needs, group: int, user: int) -> None:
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
def _find_slopes(needs: Needs, group: int, user: int, x: Vector) -> None:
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
def add_curvature(needs: Needs, weights: Vector, out: RealMatrix) -> None:
    """Add −Σ weights[k]·∇²n_k, where `evaluate` last was, to the lower triangle of `out`. It is semidefinite."""
    for group in range(len(needs.sizes)):
        size, first = needs.sizes[group], needs.first_places[group]
        if size == 1:  # with one antenna there is no beam to turn, and the need is linear
            continue
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            user = needs.members[member]
            if not any_of(weights[user] > 0.0):
                continue
            _find_bends(needs, group, user)
            weight = 2.0 * weights[user]
            for i in range(needs.first_places[group + 1] - first):
                target = out[needs.places[first + i]]
                for j in range(i + 1):
                    target[needs.places[first + j]] += weight * dot(needs.bend_parts[i], needs.bend_parts[j], 2 * size)


@inlined
def _find_bends(needs: Needs, group: int, user: int) -> None:
    """Their conjugates, which have the same real inner products."""
    columns, size, bends = needs.whitened[group], needs.sizes[group], needs.bends
    heard, first = needs.heard[user], needs.first_places[group]
    for place in range(needs.first_places[group + 1] - first):
        slope = -needs.slopes[user, needs.places[first + place]]
        for j in range(size):
            bends[place, j] = slope * columns[j, user]
    for other in range(needs.users):
        if other != user:
            for j in range(size):
                bends[other, j] = fused(bends[other, j], conj(heard[other]), columns[j, other])
    for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
        row, bend = needs.terms[term, ROW], bends[needs.terms[term, PLACE]]
        amplitude = needs.shares[term] * conj(heard[row])
        for j in range(size):
            bend[j] = fused(bend[j], amplitude, columns[j, row])
