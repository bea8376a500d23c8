"""Effective channels and the joint water-fill."""

import math

from mccbench.solvers.kernels.compiler import inlined, kernel
from mccbench.solvers.kernels.eigen import decompose
from mccbench.solvers.kernels.linalg import abs2, add_gram, set_diagonal, solve_lower, times
from mccbench.solvers.kernels.workspace import Workspace, add_signal, reset

PRIMARY, COGNITIVE = 0, 1


@kernel
def find_effective_channel(space: Workspace, index: int) -> None:
    """The eigenmodes of one user's channel when the other's signal is noise, at the current split."""
    user, other, stage = space.users[index], space.users[1 - index], space.stages[0]
    reset(stage, 1.0)
    add_signal(stage, other, other.reach)
    solve_lower(stage.factor, user.scaled, user.work, stage.rows)
    set_diagonal(user.eigen.matrix, 0.0)
    add_gram(user.eigen.matrix, 1.0, user.work, 0, stage.rows)
    decompose(user.eigen, True)


@kernel
def water_fill(space: Workspace) -> None:
    """Pour the whole budget over both users' eigenmodes, to one level, and make that their covariances."""
    best = 0.0
    for index in range(2):
        gains = space.users[index].eigen.values
        for k in range(len(gains)):
            best = max(best, gains[k])
    # Depths count from the best mode's floor: at low SNR the floors themselves would swamp the budget.
    for index in range(2):
        gains, floors = space.users[index].eigen.values, space.users[index].powers
        for k in range(len(gains)):
            floors[k] = (best - gains[k]) / best / gains[k] if gains[k] > 0.0 else math.inf
    level = _water_level(space)
    for index in range(2):
        user = space.users[index]
        powers, root, basis = user.powers, user.root, user.eigen.basis
        for k in range(len(powers)):
            powers[k] = level - powers[k] if powers[k] < level else 0.0
            amplitude = math.sqrt(powers[k])
            for i in range(len(powers)):
                root[i, k] = times(amplitude, basis[k, i].conjugate())


@inlined
def _water_level(space: Workspace) -> float:
    """Start with all of the water on the best mode, and lower the level until no further mode runs dry."""
    level = 1.0
    while True:
        volume, wet = 1.0, 0
        for index in range(2):
            floors = space.users[index].powers
            for k in range(len(floors)):
                if floors[k] < level:
                    volume += floors[k]
                    wet += 1
        if wet == 0 or not volume / wet < level:
            return level
        level = volume / wet


@kernel
def predict_split_step(space: Workspace, t: float, rest: float) -> tuple[float, float]:
    """Newton's step in u on the water-filled value, with the eigenmodes held; and the total load Σ pg/(1+pg).

    Unlike step 4 of the paper, this foresees that the water moves when the split does. That is what keeps it
    from cycling at low SNR, where a small change of α drains one user into the other.
    """
    total_load = gradient = bend = 0.0
    wet = level = floor_drift = floor_bend = 0.0
    for index in range(2):
        user = space.users[index]
        for k in range(len(user.powers)):
            power, gain = user.powers[k], user.eigen.values[k]
            if power == 0.0:
                continue
            share = min(_primary_gain(space, k) / (power * gain), 1.0) if index == PRIMARY else 0.0
            drift = share * t - (1.0 - share) * rest  # ∂ log gain / ∂u
            load = power * gain / (1.0 + power * gain)
            total_load += load
            gradient += load * drift
            bend += load * (share * (1.0 - share) + t * rest)
            wet += 1.0
            level = power + 1.0 / gain
            floor_drift += drift / gain
            floor_bend += drift * drift / gain
    if wet == 0.0:
        return 0.0, 0.0
    bend += (floor_bend - floor_drift * floor_drift / (wet * level)) / level
    return -gradient / bend, total_load


@inlined
def _primary_gain(space: Workspace, k: int) -> float:
    """The part of the primary user's power·gain on mode k that comes through the primary's own antennas."""
    user = space.users[PRIMARY]
    scaled, root = user.scaled, user.root
    gain = 0.0
    for i in range(user.reach - 1, space.split - 1, -1):
        total = 0j
        for j in range(len(root)):
            total += scaled[i, j] * root[j, k]
        gain += abs2(total)
    return gain
