"""Safeguarded water-filling: the shortcut for the cooperative sum rate, and for one or two users under one budget.

It differs from Algorithm 1 in five ways. The users take turns, so that they do not both rush into the same gap. Their
eigenmodes are refined a little in each round, not found anew. The step in the split foresees how the powers will move.
That step is scaled by how the last one turned out. And a draw that converges slowly, and would hold up its whole
pack, is extrapolated.
"""

from mccbench.solvers.capacity.form.normal_form import U_LIMIT
from mccbench.solvers.capacity.kernels.bounds import check_bounds
from mccbench.solvers.capacity.kernels.split import first_split, nudge_split
from mccbench.solvers.capacity.kernels.transfer import load, write_results
from mccbench.solvers.capacity.kernels.water import (
    Water,
    allocate_power,
    refine_modes,
    set_covariances,
    start_without_power,
    update_signals,
)
from mccbench.solvers.capacity.kernels.workspace import even_prices
from mccbench.solvers.lanes.eigen import ALL_SWEEPS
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
from mccbench.solvers.lanes.linalg import clip, energy, reciprocal

LONGEST_STEP = 1.5  # in u: beyond this the eigenmodes, which the step takes as fixed, have turned too far
STILL = 1e-14  # a movement below this is rounding
FIRST_CHECK = 3.0  # the movement, in units of `tol`, at which the bounds first stand a chance of meeting
# The factor on the step in u follows a secant rule, kept from sudden changes.
MOST_STEP_RATIO, FASTEST_FALL, MOST_DAMPING = 0.2, 0.9, 1.5
# Changes are extrapolated where their ratio is in this range: below it they soon end, above it the sum is unsure.
LEAST_RATIO, MOST_RATIO = 0.15, 0.9
STEADY = 0.4  # the share by which that ratio may differ from the last one


@kernel
def water_filling(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        _solve(water, tol, max_iterations, load(water.space, draws))
        write_results(water.space, draws, with_covariances)


@inlined
def _solve(water: Water, tol: float, max_iterations: int, unfinished: Mask) -> None:
    space = water.space
    start_without_power(water)
    u = last_step = last_level = last_rise = last_ratio = overshoot = movement = number(0.0)
    if space.has_split:
        u = first_split(space, number(1.0), U_LIMIT)
    else:
        even_prices(space)
    # The bounds cost as much as three rounds, so they wait until little moves, and then for the other lanes.
    damping, worth_checking = number(1.0), number(FIRST_CHECK * tol)
    while any_of(unfinished):
        moving = unfinished
        while any_of(moving):
            # 1. Each user turns its eigenmodes, and all are water-filled again.
            _take_turns(water, overshoot, moving)
            # 2. A damped step in the split.
            step = clip(u + clip(_predict_step(water), LONGEST_STEP), U_LIMIT) - u
            damping = where(moving & (last_step != 0.0), _by_secant(damping, step / last_step), damping)
            last_step = where(moving, step, last_step)
            if space.has_split:
                u = where(moving, u + damping * step, u)
                nudge_split(space, damping * step, moving)
            # 3. The level's changes say how far to extrapolate the next round.
            rise = space.level - last_level
            ratio = rise / last_rise
            overshoot = where(moving, _rest_of_series(ratio, last_ratio), overshoot)
            last_level = where(moving, space.level, last_level)
            last_rise, last_ratio = where(moving, rise, last_rise), where(moving, ratio, last_ratio)
            # 4. Repeat until little moves.
            movement = where(moving, magnitude(step) + magnitude(rise) * reciprocal(space.level), movement)
            space.iterations += where(moving, 1.0, 0.0)
            moving &= (movement > larger(worth_checking, STILL)) & (space.iterations < max_iterations)
        set_covariances(water)
        unfinished = check_bounds(space, tol, unfinished) & (space.iterations < max_iterations)
        # The gap falls about as the movement does.
        worth_checking = movement * tol * space.lower / (space.upper - space.lower)


@inlined
def _take_turns(water: Water, overshoot: Number, live: Mask) -> None:
    users = water.space.users
    for turn in range(users):
        refine_modes(water, users - 1 - turn, 1 if users > 1 else ALL_SWEEPS, number(0.0) if turn else overshoot, live)
        allocate_power(water)
        update_signals(water, users - 1 - turn)


@inlined
def _by_secant(damping: Number, step_ratio: Number) -> Number:
    """Shorter after an overshoot, longer after falling short."""
    return smaller(larger(damping / (1.0 - smaller(step_ratio, MOST_STEP_RATIO)), FASTEST_FALL * damping), MOST_DAMPING)


@inlined
def _rest_of_series(ratio: Number, last_ratio: Number) -> Number:
    """Where the changes shrink slowly and by a steady ratio, what all later ones add up to, in units of the next."""
    is_slow = (ratio > LEAST_RATIO) & (ratio < MOST_RATIO) & (magnitude(ratio - last_ratio) < STEADY * ratio)
    return where(is_slow, ratio / (1.0 - ratio), 0.0)


@inlined
def _predict_step(water: Water) -> Number:
    """Newton's step in u on the water-filled value, with the eigenmodes held. It also estimates the level.

    Unlike step 4 of the paper, this foresees that the powers move when the split does. That is what keeps it
    from cycling at low SNR, where a small change of the split drains one user into the other.
    """
    space = water.space
    rest, t, last = space.prices[0], space.prices[len(space.prices) - 1], space.antennas - 1
    height = active = floor_drift = floor_bend = gradient = bend = number(0.0)
    for tone in range(space.tones):
        for mode in range(space.modes):
            power = water.powers[tone, mode]
            floor = where(power > 0.0, water.over_gains[tone, mode], 0.0)
            share = number(0.0)  # of the mode's gain that comes through the second transmitter
            if space.has_split and mode < space.first_modes[1]:
                heard = energy(water.turned[tone, mode], water.extents[1], space.antennas)
                share = smaller(heard * space.over_prices[last] * floor, 1.0)
            drift = share - rest  # ∂ log gain / ∂u
            gradient += power * drift
            bend += power * (share * (1.0 - share) + t * rest)
            active += where(power > 0.0, 1.0, 0.0)
            height = larger(height, power + floor)
            floor_drift += drift * floor
            floor_bend += drift * drift * floor
    over_height = reciprocal(height)
    space.level = over_height
    bend += floor_bend - floor_drift * floor_drift * over_height / active
    return where(active > 0.0, -gradient / bend, 0.0) if space.has_split else number(0.0)
