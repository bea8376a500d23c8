"""What the kernels work in. The noises and the budget are 1, so only the Gram matrix G = H·H† matters."""

from typing import NamedTuple

import numpy as np

from mccbench.solvers.lanes.language import (
    ComplexNumber,
    ComplexStack,
    Floats,
    Matrix,
    Number,
    Row,
    Vector,
    conj,
    inlined,
    record,
)
from mccbench.solvers.lanes.linalg import add_multiple
from mccbench.solvers.lanes.memory import Memory


class Shape(NamedTuple):
    users: int
    antennas: int


@record
class Workspace:
    users: int
    antennas: int
    weights: Floats
    given_links: ComplexStack  # (draws, 1, users, antennas)
    found_beams: ComplexStack  # the same
    found_rounds: Floats
    found_snr: Floats  # of all users, each with the whole budget

    links: Matrix
    beams: Matrix
    gram: Matrix  # like `swept`, only its lower triangle
    swept: Matrix
    pivot_row: Row

    # The transmit step V = X†·E·diag(t), with X = diag(r)·H and E = (I + X·X†)⁻¹.
    filters: Vector  # r: each user's receiver times the root of its weight, so scaled that Σ r² = 1
    targets: Vector  # t
    errors: Vector  # the diagonal of E
    best_filters: Vector
    best_targets: Vector
    best_rate: Number

    # What each user hears: of its own stream, and the power of noise and interference.
    amplitudes: Vector
    disturbances: Vector
    new_amplitudes: Vector
    new_disturbances: Vector
    old_amplitudes: Vector
    old_disturbances: Vector

    # Zero-forcing: the power that gives each user a signal of 1, and 0 for a user that is not served.
    costs: Vector
    trial_costs: Vector


def new_workspace(memory: Memory, shape: Shape, room: int) -> Workspace:
    users, antennas = shape
    given, found = np.zeros((2, room, 1, users, antennas), complex)
    vectors = [name for name, kind in Workspace.__annotations__.items() if kind is Vector]
    return Workspace(
        users=users,
        antennas=antennas,
        weights=np.zeros(users),
        given_links=given,
        found_beams=found,
        found_rounds=np.zeros(room),
        found_snr=np.zeros(room),
        links=memory.complex(users, antennas),
        beams=memory.complex(users, antennas),
        gram=memory.complex(users, users),
        swept=memory.complex(users, users),
        pivot_row=memory.complex(users),
        best_rate=memory.real(),
        **{name: memory.real(users) for name in vectors},
    )


@inlined
def entry(hermitian: Matrix, i: int, j: int) -> ComplexNumber:
    """Of a matrix that keeps only its lower triangle."""
    return hermitian[i, j] if j <= i else conj(hermitian[j, i])


@inlined
def eliminate(hermitian: Matrix, row: Row, over_pivot: Number, size: int) -> None:
    """Take row†·row / pivot from the lower triangle."""
    for i in range(size):
        add_multiple(hermitian[i], -over_pivot * conj(row[i]), row, 0, i + 1)
