"""Effective channels and the joint water-fill, for a plain sum rate with nothing protected."""

import numpy as np

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.kernels.transfer import write_covariances
from mccbench.solvers.capacity.kernels.workspace import Workspace, covariance, modes_of, new_workspace
from mccbench.solvers.lanes.eigen import ALL_SWEEPS, decompose, take_root
from mccbench.solvers.lanes.language import (
    ComplexStack,
    FloatTable,
    Indices,
    Mask,
    Matrices,
    Number,
    RealMatrix,
    any_of,
    draws_from,
    inlined,
    kernel,
    larger,
    number,
    record,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import clear, combine, inner, reciprocal, scale, scale_each, set_identity, whiten
from mccbench.solvers.lanes.memory import Memory

NO_GAIN = 1e300  # the floor of a mode with no gain, which no water reaches


@record
class Water:
    """Each user's eigenmodes, by tone and mode."""

    space: Workspace
    extents: Indices  # antennas from here on are not heard by the user
    basis: Matrices
    turned: Matrices  # basis·links
    sent: Matrices  # roots·links
    gains: RealMatrix
    over_gains: RealMatrix
    floors: RealMatrix  # 1/gain, less that of the best mode
    powers: RealMatrix

    # One draw's iterates, if they are wanted.
    past_splits: FloatTable  # u after each iteration
    past_covariances: ComplexStack


def new_water(memory: Memory, layout: Layout, capacity: int, remembered: int = 0) -> Water:
    tones, modes, largest = layout.tones, layout.first_modes[-1], max(layout.receive)
    return Water(
        new_workspace(memory, layout, capacity),
        np.array(layout.extents, np.int64),
        memory.complex(tones, modes, largest),
        memory.complex(tones, modes, layout.antennas),
        memory.complex(tones, modes, layout.antennas),
        memory.real(tones, modes),
        memory.real(tones, modes),
        memory.real(tones, modes),
        memory.real(tones, modes),
        np.zeros((1, remembered)),
        np.zeros((1, remembered, modes, largest), np.complex128),
    )


@kernel
def start_without_power(water: Water) -> None:
    space = water.space
    space.iterations = 0.0
    for tone in range(space.tones):
        for user in range(space.users):
            set_identity(water.basis[tone], space.first_modes[user], modes_of(space, user), 1.0)
        for mode in range(space.modes):
            scale(space.links[tone, mode], 1.0, water.turned[tone, mode], space.antennas)
            water.gains[tone, mode] = water.powers[tone, mode] = water.over_gains[tone, mode] = 0.0
        clear(water.sent[tone], 0, space.modes, space.antennas)


@kernel
def refine_modes(water: Water, user: int, sweeps: int, overshoot: Number, live: Mask) -> None:
    """Turn the user's basis towards the eigenmodes of its channel, with the others' signals as noise.

    With an overshoot, the channel's change since the last time is carried on by that share.
    """
    space, rows, n = water.space, water.space.work, water.space.antennas
    first, size, others = space.first_modes[user], modes_of(space, user), space.modes - modes_of(space, user)
    noisy = water.extents[1 - user] if space.users == 2 else n
    heard = max(noisy, water.extents[user])
    for tone in range(space.tones):
        for k in range(others):
            scale_each(water.sent[tone, k if k < first else k + size], space.scales, rows[k], noisy)
        for i in range(size):
            scale_each(water.turned[tone, first + i], space.scales, rows[others + i], heard)
        whiten(rows, others, space.modes, noisy)
        for i in range(size):
            for j in range(i + 1):
                space.eigen.matrix[i, j] = (1.0 + overshoot) * inner(rows[others + i], rows[others + j], 0, heard)
            space.eigen.matrix[i, i] -= overshoot * water.gains[tone, first + i]
        decompose(space.eigen, size, water.basis[tone], first, size, sweeps, live)
        for mode in range(first, first + size):
            gain = where(live, space.eigen.values[mode - first], water.gains[tone, mode])
            water.gains[tone, mode], water.over_gains[tone, mode] = gain, reciprocal(gain)
            combine(
                water.basis[tone, mode], space.links[tone], first, size, water.turned[tone, mode], water.extents[user]
            )


@inlined
def find_effective_channel(water: Water, user: int, live: Mask) -> None:
    refine_modes(water, user, ALL_SWEEPS, number(0.0), live)


@inlined
def allocate_power(water: Water) -> None:
    """One joint water-fill over the eigenmodes of all users."""
    _allocate(water, 0, water.space.modes)


@inlined
def allocate_own_power(water: Water, user: int) -> None:
    """Water-fill a user that has a trace to itself."""
    _allocate(water, water.space.first_modes[user], water.space.first_modes[user + 1])


@kernel
def _allocate(water: Water, first: int, stop: int) -> None:
    """Water-fill a trace of 1 over these eigenmodes of every tone."""
    tones, best = water.space.tones, number(0.0)
    for tone in range(tones):
        for mode in range(first, stop):
            best = larger(best, water.gains[tone, mode])
    # Depths count from the best mode's floor: at low SNR the floors themselves would swamp the budget.
    over_best = 1.0 / best
    for tone in range(tones):
        for mode in range(first, stop):
            gain = water.gains[tone, mode]
            floor = (best - gain) * over_best * water.over_gains[tone, mode]
            water.floors[tone, mode] = where(gain > 0.0, floor, NO_GAIN)
    # Start with all of the water on the best mode, and lower it until no further mode drops out.
    depth, were_active = number(1.0), number(0.0)
    while True:
        volume, active = number(1.0), number(0.0)
        for tone in range(tones):
            for mode in range(first, stop):
                is_active = water.floors[tone, mode] < depth
                volume += where(is_active, water.floors[tone, mode], 0.0)
                active += where(is_active, 1.0, 0.0)
        if not any_of(~(active == were_active)):
            break
        depth, were_active = smaller(volume / active, depth), active
    for tone in range(tones):
        for mode in range(first, stop):
            water.powers[tone, mode] = larger(depth - water.floors[tone, mode], 0.0)


@kernel
def update_signals(water: Water, user: int) -> None:
    """Let the others hear the user with its new powers."""
    space = water.space
    for tone in range(space.tones):
        for mode in range(space.first_modes[user], space.first_modes[user + 1]):
            scale(water.turned[tone, mode], sqrt(water.powers[tone, mode]), water.sent[tone, mode], water.extents[user])


@kernel
def set_covariances(water: Water) -> None:
    """Make the eigenmodes and their powers the workspace's covariances."""
    space = water.space
    for tone in range(space.tones):
        for user in range(space.users):
            for mode in range(space.first_modes[user], space.first_modes[user + 1]):
                amplitude = sqrt(water.powers[tone, mode])
                scale(water.basis[tone, mode], amplitude, space.roots[tone, mode], modes_of(space, user))


@kernel
def water_fill(water: Water) -> None:
    allocate_power(water)
    set_covariances(water)
    for user in range(water.space.users):
        update_signals(water, user)


@kernel
def average_covariances(water: Water, share: float, live: Mask) -> None:
    """S ← (1 − share)·S + share·(the water-filled covariances)."""
    space = water.space
    for tone in range(space.tones):
        roots, basis = space.roots[tone], water.basis[tone]
        for user in range(space.users):
            first, size = space.first_modes[user], modes_of(space, user)
            for k in range(size):
                scale(basis[first + k], sqrt(water.powers[tone, first + k]), space.work[k], size)
            for i in range(size):
                for j in range(i + 1):
                    old, new = covariance(roots, first, size, i, j), covariance(space.work, 0, size, i, j)
                    space.eigen.matrix[i, j] = (1.0 - share) * old + share * new
            take_root(space.eigen, size, roots, first, live)
            for mode in range(first, first + size):
                combine(roots[mode], space.links[tone], first, size, water.sent[tone, mode], space.antennas)


@inlined
def remember(water: Water, iteration: int, u: Number) -> None:
    """Keep this iterate, if there is room for it."""
    if iteration < len(water.past_splits[0]):
        water.past_splits[draws_from(0, 1), iteration] = u
        write_covariances(water.space, draws_from(0, 1), water.past_covariances, iteration)
