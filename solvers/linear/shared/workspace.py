"""The record that `kernel.py` works on, and bringing a form's draws into it."""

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
    Matrices,
    Matrix,
    RealMatrices,
    RealMatrix,
    Vector,
    abs2,
    inlined,
    kernel,
    record,
    where,
)
from mccbench.solvers.lanes.linalg import fill
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.shared.form import LinearForm
from mccbench.solvers.linear.shared.layout import Layout

ROW, VARIABLE, PLACE = range(3)  # of a term. Its place is among the variables that its group depends on.
OWN, PRICED, I_OWN, I_PRICED = range(4)  # a column, that times the rows' prices, and i times each


@record
class Needs:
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

    # What Python fills in, with the draws first.
    given_links: ComplexStack
    given_shares: FloatTable

    # Set by `load`.
    links: Matrices  # groups, dimension, rows
    shares: Vector
    in_use: Vector  # for each variable: 1 for a user whom some beam reaches, and for a limit that some beam loads

    # Set by `evaluate`. A user whom no beam reaches has zeros.
    values: Vector  # n_k
    slopes: RealMatrix  # users, variables
    beams: Matrix  # users, dimension

    whitened: Matrices  # links·R⁻¹
    heard: Matrix  # users, rows: what each row hears of u_k
    row_prices: Vector
    pivot: Matrix  # the column that is being taken out of the others, in the forms that OWN and the next three name
    factor: Matrix  # R, with the reciprocals of its diagonal
    bends: Matrix  # for each variable of a group, the part of R⁻† B_i u_k that u_k can turn towards

    # The same memory as real numbers, for large problems: only loops over those fill the vector registers.
    whitened_parts: RealMatrices
    pivot_parts: RealMatrix
    bend_parts: RealMatrix


def new_needs(memory: Memory, layout: Layout, capacity: int) -> Needs:
    """With room for `capacity` draws."""
    users, groups, dimension, rows = layout.users, layout.groups, layout.dimension, layout.rows
    places = [np.union1d(np.arange(users), users + group.term_limits) for group in groups]
    terms = [
        np.stack([group.term_rows, users + group.term_limits, np.searchsorted(own, users + group.term_limits)], axis=1)
        for group, own in zip(groups, places, strict=True)
    ]
    whitened, pivot = memory.complex(len(groups), dimension, rows), memory.complex(4, rows)
    bends = memory.complex(max(map(len, places)), dimension)
    return Needs(
        users=users,
        variables=layout.variables,
        listeners=layout.listeners,
        may_have_nulls=bool(layout.protected),
        sizes=np.array([len(group.antennas) for group in groups], np.int64),
        first_members=np.cumsum([0, *(len(group.users) for group in groups)], dtype=np.int64),
        members=np.concatenate([group.users for group in groups], dtype=np.int64),
        first_terms=np.cumsum([0, *map(len, terms)], dtype=np.int64),
        terms=np.concatenate(terms, dtype=np.int64),
        first_places=np.cumsum([0, *map(len, places)], dtype=np.int64),
        places=np.concatenate(places, dtype=np.int64),
        given_links=np.zeros((capacity, len(groups), dimension, rows), np.complex128),
        given_shares=np.zeros((capacity, layout.terms)),
        links=memory.complex(len(groups), dimension, rows),
        shares=memory.real(layout.terms),
        in_use=memory.real(layout.variables),
        values=memory.real(users),
        slopes=memory.real(users, layout.variables),
        beams=memory.complex(users, dimension),
        whitened=whitened,
        heard=memory.complex(users, rows),
        row_prices=memory.real(rows),
        pivot=pivot,
        factor=memory.complex(dimension, dimension),
        bends=bends,
        whitened_parts=_parts(whitened),
        pivot_parts=_parts(pivot),
        bend_parts=_parts(bends),
    )


def _parts(array: NDArray[Any]) -> NDArray[Any]:
    """Complex rows as real ones of twice the length. Packs have their parts on the last axis but one."""
    return array.view(np.float64) if array.dtype == np.complex128 else array.reshape(*array.shape[:-3], -1, LANES)


def needs_bytes(layout: Layout) -> int:
    """About what the record takes for one lane."""
    squares = layout.dimension * (layout.dimension + layout.variables) + layout.users * (layout.rows + layout.variables)
    return 2 * layout.link_bytes + 16 * squares


def give(needs: Needs, form: LinearForm) -> None:
    """Copy a form's draws into the record."""
    needs.given_links[: len(form)] = form.links
    needs.given_shares[: len(form)] = form.shares


@inlined
def height_of(needs: Needs, group: int, column: int) -> int:
    """The rows below this are 0 in the column, and in all before it."""
    own: int = needs.sizes[group] if needs.may_have_nulls else column + 1
    return needs.listeners + own


@kernel
def load(needs: Needs, draws: Draws) -> None:
    """Bring each lane's draw in, and find what is in use."""
    energies = needs.row_prices
    fill(needs.in_use, 0.0)
    for group in range(len(needs.sizes)):
        fill(energies, 0.0)
        for column in range(needs.sizes[group]):
            for row in range(height_of(needs, group, column)):
                link = needs.given_links[draws, group, column, row]
                needs.links[group, column, row] = link
                energies[row] += abs2(link)
        for member in range(needs.first_members[group], needs.first_members[group + 1]):
            needs.in_use[needs.members[member]] = energies[needs.members[member]]
        for term in range(needs.first_terms[group], needs.first_terms[group + 1]):
            needs.shares[term] = needs.given_shares[draws, term]
            needs.in_use[needs.terms[term, VARIABLE]] += needs.shares[term] * energies[needs.terms[term, ROW]]
    for variable in range(needs.variables):
        needs.in_use[variable] = where(needs.in_use[variable] > 0.0, 1.0, 0.0)
