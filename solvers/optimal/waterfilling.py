"""Safeguarded water-filling: the shortcut for the cooperative sum rate, and for one or two users under one budget.

It differs from Algorithm 1 in four ways. The users take turns, so that they do not both rush into the same gap. Their
eigenmodes are refined a little in each round, not found anew. The step in α foresees how the water will move. And that
step is scaled by how the last one turned out.
"""

from mccbench.solvers.kernels.bounds import check
from mccbench.solvers.kernels.eigen import ALL_SWEEPS
from mccbench.solvers.kernels.linalg import clip, energy, reciprocal
from mccbench.solvers.kernels.split import first_split, nudge_split
from mccbench.solvers.kernels.water import Water, adopt_water, refine_modes, send, share_water, start_dry
from mccbench.solvers.kernels.workspace import U_LIMIT, even_prices, load, write_results
from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    magnitude,
    number,
    smaller,
    where,
)

LONGEST_STEP = 1.5
STILL = 1e-14


@kernel
def water_filling(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        _solve(water, tol, max_iterations, load(water.space, draws))
        write_results(water.space, draws, with_covariances)


@inlined
def _solve(water: Water, tol: float, max_iterations: int, unfinished: Mask) -> None:
    space = water.space
    start_dry(water)
    u = last_step = last_load = number(0.0)
    if space.has_split:
        u = first_split(space, number(1.0), U_LIMIT)
    else:
        even_prices(space)
    # The bounds cost as much as two rounds, so they wait until little moves, and then for the other lanes.
    damping, worth_checking = number(1.0), number(3.0 * tol)
    movement, sweeps = number(0.0), 1 if space.users > 1 else ALL_SWEEPS
    while any_of(unfinished):
        moving = unfinished
        while any_of(moving):
            for turn in range(space.users):
                refine_modes(water, space.users - 1 - turn, sweeps, moving)
                share_water(water)
                send(water, space.users - 1 - turn)
            step = clip(u + clip(_predict_step(water), LONGEST_STEP), U_LIMIT) - u
            # The secant rule: shorter after an overshoot, longer after falling short.
            rescaled = smaller(larger(damping / (1.0 - smaller(step / last_step, 0.2)), 0.9 * damping), 1.5)
            damping = where(moving & ~(last_step == 0.0), rescaled, damping)
            change = magnitude(step) + magnitude(space.level - last_load) * reciprocal(space.level)
            movement = where(moving, change, movement)
            last_step, last_load = where(moving, step, last_step), where(moving, space.level, last_load)
            if space.has_split:
                u = where(moving, u + damping * step, u)
                nudge_split(space, damping * step, moving)
            space.iterations += where(moving, 1.0, 0.0)
            moving &= (movement > larger(worth_checking, STILL)) & (space.iterations < max_iterations)
        adopt_water(water)
        unfinished = check(space, tol, unfinished) & (space.iterations < max_iterations)
        worth_checking = movement * tol * space.lower / (space.upper - space.lower)


@inlined
def _predict_step(water: Water) -> Number:
    """Newton's step in u on the water-filled value, with the eigenmodes held. It also estimates the level.

    Unlike step 4 of the paper, this foresees that the water moves when the split does. That is what keeps it
    from cycling at low SNR, where a small change of α drains one user into the other.
    """
    space = water.space
    rest, t, last = space.prices[0], space.prices[len(space.prices) - 1], space.antennas - 1
    surface = wet = floor_drift = floor_bend = gradient = bend = number(0.0)
    for tone in range(space.tones):
        for mode in range(space.modes):
            power = water.powers[tone, mode]
            floor = where(power > 0.0, water.over_gains[tone, mode], 0.0)
            share = number(0.0)  # of the mode's gain that comes through the primary's antennas
            if space.has_split and mode < space.first_modes[1]:
                heard = energy(water.turned[tone, mode], water.extents[1], space.antennas)
                share = smaller(heard * space.over_prices[last] * floor, 1.0)
            drift = share - rest  # ∂ log gain / ∂u
            gradient += power * drift
            bend += power * (share * (1.0 - share) + t * rest)
            wet += where(power > 0.0, 1.0, 0.0)
            surface = larger(surface, power + floor)
            floor_drift += drift * floor
            floor_bend += drift * drift * floor
    over_surface = reciprocal(surface)
    space.level = over_surface
    bend += floor_bend - floor_drift * floor_drift * over_surface / wet
    return where(wet > 0.0, -gradient / bend, 0.0) if space.has_split else number(0.0)
