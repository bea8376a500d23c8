"""One channel in the normal form, its current covariances, and the room to work on them.

Transmit antennas are rows, the cognitive transmitter's first. The split t of the budget is kept as
u = log(t / (1−t)) = log(α·p_c / p_p), which holds t and 1−t to full precision however near an end they are.
"""

import math

import numpy as np

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels.compiler import allocating, inlined, kernel, record
from mccbench.solvers.kernels.eigen import Eigen, new_eigen
from mccbench.solvers.kernels.linalg import abs2, absorb, multiply, set_diagonal, times

BLOCK = 64  # transmit antennas reduced at a time, so that they stay in the fastest cache


@record
class User:
    """A user of the dual multiple-access channel: the primary receiver (S1) or the cognitive one (S2)."""

    reach: int  # rows from here on are zero
    channel: Complex  # G† or K†
    scaled: Complex  # D^(-1/2)·channel at the current u
    root: Complex  # S = root·root†
    work: Complex  # shaped like the channel
    eigen: Eigen  # of the effective channel
    gradient: Eigen
    powers: Real


@record
class Stage:
    """A row of the model's pivot weights, and the factor of its matrix D^(-1/2) M D^(-1/2)."""

    cognitive_weight: float
    primary_weight: float
    rows: int  # pivots from here on have no weight
    factor: Complex
    growth: Real  # squared pivots less one
    inverse: Complex


@record
class Workspace:
    split: int  # the number of cognitive rows
    users: tuple[User, User]
    stages: tuple[Stage, Stage]  # the primary user alone, then both
    block: Complex


@allocating
def new_workspace(n_pt: int, n_ct: int, n_pr: int, n_cr: int, weights: Real) -> Workspace:
    split = min(n_ct, n_pr + n_cr)
    size = split + min(n_pt, n_pr)
    users = (_new_user(size, size, n_pr), _new_user(split, size, n_cr))
    room = max(size, n_pr + n_cr)  # `load` borrows a stage
    stages = (
        _new_stage(weights[0, 0], weights[0, 1], size, room),
        _new_stage(weights[1, 0], weights[1, 1], size if weights[1, 1] else split, room),
    )
    return Workspace(split, users, stages, np.empty((n_pr + n_cr, min(max(n_pt, n_ct), BLOCK)), np.complex128))


@allocating
def _new_user(reach: int, size: int, n: int) -> User:
    channel, scaled = np.zeros((size, n), np.complex128), np.zeros((size, n), np.complex128)
    root, work = np.empty((n, n), np.complex128), np.empty((size, n), np.complex128)
    return User(reach, channel, scaled, root, work, new_eigen(n), new_eigen(n), np.empty(n))


@allocating
def _new_stage(cognitive_weight: float, primary_weight: float, rows: int, room: int) -> Stage:
    factor, inverse = np.empty((room, room), np.complex128), np.empty((room, room), np.complex128)
    return Stage(cognitive_weight, primary_weight, rows, factor, np.empty(room), inverse)


@kernel
def load(space: Workspace, h_pp: Complex, h_cp: Complex, h_cc: Complex, p_p: float, p_c: float) -> tuple[float, float]:
    """Put a channel into the normal form. Returns the energy of the primary's and the cognitive's links."""
    primary_energy = _load_transmitter(space, h_pp, h_cc, 0, math.sqrt(p_p), space.split)
    cognitive_energy = _load_transmitter(space, h_cp, h_cc, len(h_cc), math.sqrt(p_c), 0)
    return primary_energy, cognitive_energy


@kernel
def _load_transmitter(
    space: Workspace, to_primary: Complex, to_cognitive: Complex, n_cr: int, amplitude: float, first_row: int
) -> float:
    """Only H H† matters, so more antennas than receive antennas are replaced by its triangular factor."""
    n_pr, antennas = to_primary.shape
    heard_by = n_pr + n_cr
    stage, block = space.stages[0], space.block
    reduced = stage.factor
    if antennas <= heard_by:
        for i in range(heard_by):
            for j in range(antennas):
                reduced[i, j] = times(amplitude, to_primary[i, j] if i < n_pr else to_cognitive[i - n_pr, j])
    else:
        reset(stage, 0.0)
        for start in range(0, antennas, block.shape[1]):
            width = min(block.shape[1], antennas - start)
            for i in range(heard_by):
                row = to_primary[i] if i < n_pr else to_cognitive[i - n_pr]
                for j in range(width):
                    block[i, j] = times(amplitude, row[max(start, 0) + j])
                for j in range(width, block.shape[1]):
                    block[i, j] = 0j
            absorb(reduced, stage.growth, block, heard_by)
    energy = 0.0
    for i in range(heard_by):
        channel, column = (space.users[0].channel, i) if i < n_pr else (space.users[1].channel, i - n_pr)
        for j in range(min(antennas, heard_by)):
            channel[first_row + j, column] = reduced[i, j].conjugate()
            energy += abs2(reduced[i, j])
    return energy


@inlined
def shares(u: float) -> tuple[float, float]:
    """t and 1−t."""
    odds = math.exp(u)
    return odds / (1.0 + odds), 1.0 / (1.0 + odds)


@kernel
def set_split(space: Workspace, u: float) -> tuple[float, float]:
    """Scale the channels for u. Returns t and 1−t."""
    t, rest = shares(u)
    cognitive_gain, primary_gain = 1.0 / math.sqrt(t), 1.0 / math.sqrt(rest)
    for index in range(2):
        user = space.users[index]
        channel, scaled = user.channel, user.scaled
        for i in range(user.reach):
            gain = cognitive_gain if i < space.split else primary_gain
            for k in range(channel.shape[1]):
                scaled[i, k] = times(gain, channel[i, k])
    return t, rest


@kernel
def spread_power(space: Workspace, total: float) -> None:
    """Set S1 and S2 to multiples of the identity with this total trace."""
    amplitude = math.sqrt(total / (len(space.users[0].root) + len(space.users[1].root)))
    for index in range(2):
        set_diagonal(space.users[index].root, amplitude)


@inlined
def reset(stage: Stage, diagonal: float) -> None:
    set_diagonal(stage.factor, diagonal)
    for i in range(len(stage.growth)):
        stage.growth[i] = 0.0


@kernel
def add_signal(stage: Stage, user: User, rows: int) -> None:
    """Add the user's signal to the first `rows` rows and columns of the stage's matrix."""
    multiply(user.scaled, user.root, user.work, rows)
    absorb(stage.factor, stage.growth, user.work, rows)


@kernel
def write_covariance(user: User, budget: float, out: Complex) -> None:
    """out = budget·S."""
    root = user.root
    for i in range(len(root)):
        for j in range(i + 1):
            total = 0j
            for k in range(len(root)):
                total += root[i, k] * root[j, k].conjugate()
            out[i, j] = times(budget, total) if j < i else complex(budget * total.real, 0.0)
            out[j, i] = out[i, j].conjugate()
