"""The needs n_k and the beams u_k of `inequality.py`, compiled, with their derivatives by x = (q, λ).

With B_i the matrix that x_i multiplies in M_k, the slope ∂n_k/∂x_i is u_k† B_i u_k: what the beam for a unit of signal
leaks to user i, or loads on limit i. A group's users share one factorisation, M = R†R, which has all their terms.

Python calls `copy_form`. A kernel then calls `load` once for its draws, and `evaluate` and `add_curvature` at each x.

With fading states, the lanes work on the states of one draw, a pack at a time, and every lane gets the whole result. So
all lanes must have the same draw and the same x. With m = n_k + q_k in each state, n_k + q_k is m's harmonic mean N.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.solvers.lanes.language import (
    LANES,
    ComplexStack,
    Counts,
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
    draws_from,
    fused,
    has_lapack,
    inlined,
    join,
    kernel,
    lane,
    lane_count,
    number,
    record,
    shaped,
    sqrt,
    where,
    with_lane,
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
    states: int
    may_have_nulls: bool  # otherwise a group's own antennas are its coordinates, and their rows form a triangle
    sizes: Indices  # each group's antennas
    first_members: Indices
    members: Indices  # the users, group after group
    first_terms: Indices
    terms: IndexTable
    first_places: Indices
    places: Indices  # the variables that each group depends on, in rising order

    # Set by `copy_form`.
    stack_links: ComplexStack = shaped("all_states", "groups", "dimension", "rows")
    stack_shares: FloatTable = shaped("draws", "term_count")

    # Set by `load`.
    draw: Counts = shaped(1)  # whose states the lanes work on
    chances: Vector = shaped("packs")  # of each state, and 0 in lanes past the last
    links: Matrices = shaped("slots", "dimension", "rows")
    shares: Vector = shaped("term_count")
    in_use: Vector = shaped("variables")  # 1 for a user whom some beam reaches, and for a limit that some beam loads

    # Set by `evaluate`. A user whom no beam reaches has zeros.
    values: Vector = shaped("users")  # n_k
    slopes: RealMatrix = shaped("users", "variables")
    beams: Matrix = shaped("users", "dimension")  # with states, of the pack that `recall_beams` last took

    point: Vector = shaped("state_variables")  # x
    state_values: RealMatrix = shaped("packs", "users")  # each state's own need
    state_beams: Matrices = shaped("packs", "users", "dimension")
    state_slopes: Vector = shaped("variables")
    state_curvature: RealMatrix = shaped("state_variables", "state_variables")

    whitened: Matrices = shaped("slots", "dimension", "rows")  # links·R⁻¹
    heard: Matrix = shaped("users", "rows")  # what each row hears of u_k
    row_prices: Vector = shaped("rows")
    pivot: Matrix = shaped(4, "rows")  # the column that is being taken out of the others, from PLAIN to I_PRICED
    factor: Matrix = shaped("dimension", "dimension")  # R, with the reciprocals of its diagonal
    # For each variable of a group, the part of R⁻† B_i u_k that u_k can turn towards.
    curvature_roots: Matrix = shaped("most_places", "root_length")

    # The same memory as real numbers, for large problems: only loops over those fill the vector registers.
    whitened_parts: RealMatrices
    pivot_parts: RealMatrix
    root_parts: RealMatrix


def new_needs(memory: Memory, layout: LinearLayout, max_draws: int) -> NeedsWorkspace:
    users, groups = layout.users, layout.groups
    has_states = layout.states > 1
    places, terms = [], []
    for group in groups:
        variables = group.term_variables
        places.append(np.union1d(np.arange(users), variables))
        terms.append(np.stack([group.term_rows, variables, np.searchsorted(places[-1], variables)], axis=1))
    needs = memory.allocate(
        NeedsWorkspace,
        draws=max_draws,
        users=users,
        variables=layout.variables,
        listeners=layout.listeners,
        states=layout.states,
        all_states=max_draws * layout.states,
        packs=-(-layout.states // memory.width) if has_states else 0,
        state_variables=layout.variables if has_states else 0,
        groups=len(groups),
        slots=1 if has_states else len(groups),
        dimension=layout.dimension,
        root_length=layout.dimension + has_states,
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
    slots = 1 if layout.states > 1 else len(layout.groups)
    return 32 * slots * layout.dimension * layout.rows + 16 * squares


def copy_form(needs: NeedsWorkspace, form: LinearForm) -> None:
    """Copy a form's draws into the workspace."""
    needs.stack_links[: len(form.links)] = form.links
    needs.stack_shares[: len(form)] = form.shares


@kernel
def load(needs: NeedsWorkspace, draws: Draws) -> None:
    """Bring each lane's draw in, and find what is in use."""
    energies = needs.row_prices
    needs.draw[0] = lane(draws, 0)
    for pack in range(len(needs.chances)):
        needs.chances[pack] = 0.0
        for i in range(min(lane_count(), needs.states - pack * lane_count())):
            needs.chances[pack] = with_lane(needs.chances[pack], i, 1.0 / needs.states)
    fill(needs.in_use, 0.0)
    for group in range(len(needs.sizes)):
        fill(energies, 0.0)
        for pack in range(pack_count(needs)):
            _load_links(needs, group, _states_in(needs, pack) if needs.states > 1 else draws)
            for column in range(needs.sizes[group]):
                for row in range(_height_of(needs, group, column)):
                    energies[row] += abs2(needs.links[_slot(needs, group), column, row])
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            needs.in_use[needs.members[member]] = energies[needs.members[member]]
        for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
            needs.shares[term] = needs.stack_shares[draws, term]
            if needs.terms[term, VARIABLE] >= needs.users:  # an error alone brings its user no signal
                needs.in_use[needs.terms[term, VARIABLE]] += needs.shares[term] * energies[needs.terms[term, ROW]]
    for variable in range(needs.variables):
        energy = _across_lanes(needs.in_use[variable]) if needs.states > 1 else needs.in_use[variable]
        needs.in_use[variable] = where(energy > 0.0, 1.0, 0.0)


@kernel
def _load_links(needs: NeedsWorkspace, group: int, draws: Draws) -> None:
    links = needs.links[_slot(needs, group)]
    for column in range(needs.sizes[group]):
        for row in range(_height_of(needs, group, column)):
            links[column, row] = needs.stack_links[draws, group, column, row]


@inlined
def _slot(needs: NeedsWorkspace, group: int) -> int:
    """Where a group's links are. With states there are too many to keep, so they pass through one place."""
    return 0 if needs.states > 1 else group


@inlined
def pack_count(needs: NeedsWorkspace) -> int:
    """How many turns the lanes take to go through a draw's states."""
    return max(len(needs.chances), 1)


@inlined
def _states_in(needs: NeedsWorkspace, pack: int) -> Draws:
    first = needs.draw[0] * needs.states
    return draws_from(first + pack * lane_count(), first + needs.states)


@inlined
def _across_lanes(parts: Number) -> Number:
    """The sum of all lanes, in each."""
    total = 0.0
    for i in range(lane_count()):
        total += lane(parts, i)
    return number(total)


@inlined
def _height_of(needs: NeedsWorkspace, group: int, column: int) -> int:
    """The number of rows from which on this column, and every column before it, is 0."""
    antenna_rows: int = needs.sizes[group] if needs.may_have_nulls else column + 1
    return needs.listeners + antenna_rows


@kernel
def evaluate(needs: NeedsWorkspace, x: Vector) -> None:
    """Find the values, slopes and beams. Uplink powers may be 0, but every antenna in use must have a price."""
    for group in range(len(needs.sizes)):
        _price_rows(needs, group, x)
        if needs.states > 1:
            _evaluate_states(needs, group, x)
            continue
        _whiten(needs, group)
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            user = needs.members[member]
            _find_beam(needs, group, user)
            needs.values[user] = _find_slopes(needs, group, user, x, needs.slopes[user])


@inlined
def _price_rows(needs: NeedsWorkspace, group: int, x: Vector) -> None:
    prices = needs.row_prices
    fill(prices, 0.0)
    for user in range(needs.users):
        prices[user] = x[user]
    for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
        prices[needs.terms[term, ROW]] += needs.shares[term] * x[needs.terms[term, VARIABLE]]


@kernel
def _evaluate_states(needs: NeedsWorkspace, group: int, x: Vector) -> None:
    """Keep each state's need and beam, and sum its slopes over m²."""
    members, stop = needs.first_members[group], needs.first_members[group + 1]
    for variable in range(needs.variables):
        needs.point[variable] = x[variable]
    for member in range(members, stop):
        fill(needs.slopes[needs.members[member]], 0.0)
    for pack in range(pack_count(needs)):
        _whiten_states(needs, group, pack)
        for member in range(members, stop):
            user = needs.members[member]
            needs.state_values[pack, user] = _state_need(needs, group, user)
            scale(needs.beams[user], number(1.0), needs.state_beams[pack, user], needs.sizes[group])
            over_m, slopes = _over_m(needs, pack, user), needs.slopes[user]
            for place in range(needs.first_places[group], needs.first_places[group + 1]):
                variable = needs.places[place]
                slopes[variable] += needs.chances[pack] * over_m * (over_m * needs.state_slopes[variable])
    for member in range(members, stop):
        _take_harmonic_mean(needs, group, needs.members[member])


@kernel
def _whiten_states(needs: NeedsWorkspace, group: int, pack: int) -> None:
    _load_links(needs, group, _states_in(needs, pack))
    _whiten(needs, group)


@kernel
def _state_need(needs: NeedsWorkspace, group: int, user: int) -> Number:
    _find_beam(needs, group, user)
    return _find_slopes(needs, group, user, needs.point, needs.state_slopes)


@inlined
def _over_m(needs: NeedsWorkspace, pack: int, user: int) -> Number:
    """1/m, which is 0 in a state where no beam reaches the user."""
    value = needs.state_values[pack, user]
    return where(value == 0.0, 0.0, 1.0 / (value + needs.point[user]))


@inlined
def _amplitude(needs: NeedsWorkspace, pack: int, user: int) -> Number:
    """N/m: the signal that u_k brings in each state. Its mean is 1."""
    return (needs.values[user] + needs.point[user]) * _over_m(needs, pack, user)


@inlined
def _swing(needs: NeedsWorkspace, pack: int, user: int) -> Number:
    """N/m − 1, from the needs themselves, which at a high SINR are lost beside q_k."""
    value = needs.state_values[pack, user]
    return where(value == 0.0, -1.0, (needs.values[user] - value) * _over_m(needs, pack, user))


@inlined
def _take_harmonic_mean(needs: NeedsWorkspace, group: int, user: int) -> None:
    """n_k = E[n/m] / E[1/m], which keeps its digits. The signal's variance disturbs its own user."""
    above = below = variance = number(0.0)
    for pack in range(pack_count(needs)):
        value, over_m = needs.state_values[pack, user], _over_m(needs, pack, user)
        above += needs.chances[pack] * where(value == 0.0, 1.0, value * over_m)
        below += needs.chances[pack] * over_m
    mean, slopes = reciprocal(_across_lanes(below)), needs.slopes[user]
    needs.values[user] = _across_lanes(above) * mean
    for pack in range(pack_count(needs)):
        swing = _swing(needs, pack, user)
        variance += needs.chances[pack] * swing * swing
    for place in range(needs.first_places[group], needs.first_places[group + 1]):
        slopes[needs.places[place]] = mean * (mean * _across_lanes(slopes[needs.places[place]]))
    slopes[user] += where(mean > 0.0, _across_lanes(variance), 0.0)


@kernel
def recall_beams(needs: NeedsWorkspace, draws: Draws, pack: int) -> Draws:
    """Put a pack of states' u_k in `beams`. Returns their places among the states of all draws."""
    if needs.states == 1:
        return draws
    for user in range(needs.users):
        scale(needs.state_beams[pack, user], _amplitude(needs, pack, user), needs.beams[user], len(needs.beams[user]))
    return _states_in(needs, pack)


@inlined
def _whiten(needs: NeedsWorkspace, group: int) -> None:
    """Gram-Schmidt on the columns, under the rows' prices. M is never formed: it would lose its small prices."""
    columns, size, priced = needs.whitened[_slot(needs, group)], needs.sizes[group], needs.pivot[PRICED]
    for j in range(size):
        scale(needs.links[_slot(needs, group), j], 1.0, columns[j], _height_of(needs, group, j))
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
        alone = j + 1 + 2 * ((size - j - 1) // 2)
        for i in range(j + 1, alone, 2):
            _take_out_of_two(needs, group, j, i, over_length)
        for i in range(alone, size):
            overlap = over_length * inner(columns[i], priced, 0, height)
            needs.factor[j, i] = overlap
            add_multiple(columns[i], -overlap, column, 0, height)


@inlined
def _take_out_of_two(needs: NeedsWorkspace, group: int, j: int, i: int, over_length: Number) -> None:
    """Take column j out of columns i and i + 1 together. One sum alone would wait for its own last step."""
    columns, priced, height = needs.whitened[_slot(needs, group)], needs.pivot[PRICED], _height_of(needs, group, j)
    column, one, other = columns[j], columns[i], columns[i + 1]
    first = second = join(0.0, 0.0)
    for row in range(height):
        entry = conj(priced[row])
        first, second = fused(first, one[row], entry), fused(second, other[row], entry)
    first, second = over_length * first, over_length * second
    needs.factor[j, i], needs.factor[j, i + 1] = first, second
    for row in range(height):
        entry = column[row]
        one[row], other[row] = fused(one[row], -first, entry), fused(other[row], -second, entry)


@kernel
def _take_out_again(needs: NeedsWorkspace, group: int, j: int, live: Mask) -> Number:
    """Make column j orthogonal a second time. Returns its squared length, and leaves it priced.

    What is left of it holds the first pass's rounding, which would turn the beams by 1e-16 times the SNR.
    """
    columns, priced, height = needs.whitened[_slot(needs, group)], needs.pivot[PRICED], _height_of(needs, group, j)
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
        entry, priced = needs.whitened[_slot(needs, group), j, row], pivot[PRICED, row]
        pivot[PLAIN, row], pivot[I_PLAIN, row] = entry, join(-entry.imag, entry.real)
        pivot[I_PRICED, row] = join(-priced.imag, priced.real)
    for i in range(j + 1, needs.sizes[group]):
        column = needs.whitened_parts[_slot(needs, group), i]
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
    columns, size, beam, heard = (
        needs.whitened[_slot(needs, group)],
        needs.sizes[group],
        needs.beams[user],
        needs.heard[user],
    )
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
            total = fused(total, beam[j], needs.links[_slot(needs, group), j, row])
        heard[row] = total


@inlined
def _find_slopes(needs: NeedsWorkspace, group: int, user: int, x: Vector, slopes: Vector) -> Number:
    """Returns the need, Σ x_i·slope_i: a sum of positive terms, which keeps its digits at any SINR."""
    heard = needs.heard[user]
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
    return value


@kernel
def add_curvature(needs: NeedsWorkspace, weights: Vector, out: RealMatrix) -> None:
    """Add −Σ weights[k]·∇²n_k, where `evaluate` last was, to the lower triangle of `out`. It is semidefinite."""
    if needs.states > 1:
        _add_curvature_of_states(needs, weights, out)
        return
    for group in range(len(needs.sizes)):
        if needs.sizes[group] == 1:  # with one antenna there is no beam to turn, and the need is linear
            continue
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            user = needs.members[member]
            if any_of(weights[user] > 0.0):
                _find_curvature_roots(needs, group, user, needs.slopes[user])
                _add_products(needs, group, 2 * needs.sizes[group], 2.0 * weights[user], out)


@kernel
def _add_curvature_of_states(needs: NeedsWorkspace, weights: Vector, out: RealMatrix) -> None:
    """−∇²N = E[(N/m)²·(−∇²m + 2·ddᵀ/m)] with d = ∇m − (m/N)·∇N, so d is one more entry of the roots."""
    summed = needs.state_curvature
    for i in range(needs.variables):
        fill(summed[i], 0.0)
    for group in range(len(needs.sizes)):
        size, first = needs.sizes[group], needs.first_places[group]
        _price_rows(needs, group, needs.point)
        for pack in range(pack_count(needs)):
            _whiten_states(needs, group, pack)
            for member in range(needs.first_members[group], needs.first_members[group + 1]):
                user = needs.members[member]
                _state_need(needs, group, user)
                _find_curvature_roots(needs, group, user, needs.state_slopes)
                amplitude, root = _amplitude(needs, pack, user), sqrt(_over_m(needs, pack, user))
                over_amplitude = reciprocal(amplitude)
                for place in range(needs.first_places[group + 1] - first):
                    variable = needs.places[first + place]
                    d = needs.state_slopes[variable] - over_amplitude * needs.slopes[user, variable]
                    if variable == user:
                        d += over_amplitude * _swing(needs, pack, user)
                    needs.root_parts[place, 2 * size] = root * d
                weight = 2.0 * weights[user] * needs.chances[pack] * amplitude * amplitude
                _add_products(needs, group, 2 * size + 1, weight, summed)
    for i in range(needs.variables):
        for j in range(i + 1):
            out[i, j] += _across_lanes(summed[i, j])


@inlined
def _add_products(needs: NeedsWorkspace, group: int, length: int, weight: Number, out: RealMatrix) -> None:
    first = needs.first_places[group]
    for i in range(needs.first_places[group + 1] - first):
        target, roots = out[needs.places[first + i]], needs.root_parts
        in_threes = 0 if has_lapack() else i + 1 - (i + 1) % 3
        for j in range(0, in_threes, 3):
            a = b = c = number(0.0)
            for k in range(length):
                part = roots[i, k]
                a, b, c = fused(a, part, roots[j, k]), fused(b, part, roots[j + 1, k]), fused(c, part, roots[j + 2, k])
            target[needs.places[first + j]] += weight * a
            target[needs.places[first + j + 1]] += weight * b
            target[needs.places[first + j + 2]] += weight * c
        for j in range(in_threes, i + 1):
            target[needs.places[first + j]] += weight * dot(needs.root_parts[i], needs.root_parts[j], length)


@inlined
def _find_curvature_roots(needs: NeedsWorkspace, group: int, user: int, slopes: Vector) -> None:
    """Find the vectors whose real inner products make up −∇²n_k / 2. Their conjugates do as well, and are kept."""
    columns, size, roots = needs.whitened[_slot(needs, group)], needs.sizes[group], needs.curvature_roots
    heard, first = needs.heard[user], needs.first_places[group]
    for place in range(needs.first_places[group + 1] - first):
        slope = -slopes[needs.places[first + place]]
        for j in range(size):
            roots[place, j] = slope * columns[j, user]
    for other in range(needs.users):
        if other != user:
            for j in range(size):
                roots[other, j] = fused(roots[other, j], conj(heard[other]), columns[j, other])
    for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
        row, root = needs.terms[term, ROW], roots[needs.terms[term, PLACE]]
        amplitude = needs.shares[term] * conj(heard[row])
        for j in range(0 if needs.may_have_nulls else max(row - needs.listeners, 0), size):
            root[j] = fused(root[j], amplitude, columns[j, row])
