"""Water-filling, for a plain sum rate with nothing protected.

First come the steps, of which the paper's algorithms and the uplink's are made too: a user's effective channel, and the
water-fill over its eigenmodes. Then come the downlink's two methods. A `mode` is an eigenmode; a user has one for each
of its antennas, so they are numbered as those are. `live` marks the lanes whose draw is not solved yet.
"""

from mccbench.solvers.engine.normal_form import U_LIMIT, FormLayout
from mccbench.solvers.engine.objective import check_bounds, end_iteration, evaluate, first_split, nudge_split
from mccbench.solvers.engine.workspace import (
    FormWorkspace,
    axis_lengths,
    covariance,
    even_prices,
    load,
    new_workspace,
    rx_count,
    spread_power,
    write_covariances,
    write_results,
)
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
    lane_count,
    larger,
    magnitude,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import (
    ALL_SWEEPS,
    clear,
    clip,
    combine,
    decompose,
    energy,
    inner,
    reciprocal,
    scale,
    scale_each,
    set_identity,
    take_root,
    whiten,
)
from mccbench.solvers.lanes.memory import Memory

NO_GAIN = 1e300  # the floor of a mode with no gain, which no water reaches


@record
class Water:
    """Each user's eigenmodes, by tone and mode."""

    space: FormWorkspace
    extents: Indices  # antennas from here on are not heard by the user
    basis: Matrices = shaped("tones", "rx_total", "largest_user")
    turned: Matrices = shaped("tones", "rx_total", "antennas")  # basis·links
    sent: Matrices = shaped("tones", "rx_total", "antennas")  # roots·links
    gains: RealMatrix = shaped("tones", "rx_total")
    over_gains: RealMatrix = shaped("tones", "rx_total")
    floors: RealMatrix = shaped("tones", "rx_total")  # 1/gain, less that of the best mode
    powers: RealMatrix = shaped("tones", "rx_total")

    # One draw's iterates, if they are wanted.
    past_splits: FloatTable = shaped(1, "remembered")  # u after each iteration
    past_covariances: ComplexStack = shaped(1, "remembered_tones", "rx_total", "largest_user")


def new_water(memory: Memory, layout: FormLayout, max_draws: int, remembered: int = 0) -> Water:
    space = new_workspace(memory, layout, max_draws)
    lengths = axis_lengths(layout) | {"remembered": remembered, "remembered_tones": remembered * layout.tones}
    return memory.allocate(Water, **lengths, space=space, extents=layout.extents)


@kernel
def start_without_power(water: Water) -> None:
    space = water.space
    space.iterations = 0.0
    for tone in range(space.tones):
        for user in range(space.users):
            set_identity(water.basis[tone], space.first_rx[user], rx_count(space, user), 1.0)
        for mode in range(space.rx_total):
            scale(space.links[tone, mode], 1.0, water.turned[tone, mode], space.antennas)
            water.gains[tone, mode] = water.powers[tone, mode] = water.over_gains[tone, mode] = 0.0
        clear(water.sent[tone], 0, space.rx_total, space.antennas)


@kernel
def refine_modes(water: Water, user: int, sweeps: int, overshoot: Number, live: Mask) -> None:
    """Turn the user's basis towards the eigenmodes of its channel, with the others' signals as noise.

    With an overshoot, the channel's change since the last time is carried on by that share.
    """
    space, rows, n = water.space, water.space.work, water.space.antennas
    first, size, others = space.first_rx[user], rx_count(space, user), space.rx_total - rx_count(space, user)
    noisy = water.extents[1 - user] if space.users == 2 else n
    heard = max(noisy, water.extents[user])
    for tone in range(space.tones):
        for k in range(others):
            scale_each(water.sent[tone, k if k < first else k + size], space.scales, rows[k], noisy)
        for i in range(size):
            scale_each(water.turned[tone, first + i], space.scales, rows[others + i], heard)
        whiten(rows, others, space.rx_total, noisy)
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
    _allocate(water, 0, water.space.rx_total)


@inlined
def allocate_own_power(water: Water, user: int) -> None:
    """Water-fill a user that has a trace to itself."""
    _allocate(water, water.space.first_rx[user], water.space.first_rx[user + 1])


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
        for mode in range(space.first_rx[user], space.first_rx[user + 1]):
            scale(water.turned[tone, mode], sqrt(water.powers[tone, mode]), water.sent[tone, mode], water.extents[user])


@kernel
def set_covariances(water: Water) -> None:
    """Make the eigenmodes and their powers the workspace's covariances."""
    space = water.space
    for tone in range(space.tones):
        for user in range(space.users):
            for mode in range(space.first_rx[user], space.first_rx[user + 1]):
                amplitude = sqrt(water.powers[tone, mode])
                scale(water.basis[tone, mode], amplitude, space.roots[tone, mode], rx_count(space, user))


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
            first, size = space.first_rx[user], rx_count(space, user)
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
        write_covariances(water.space, draws_from(0, 1), water.past_covariances, iteration * water.space.tones)


# Sum-power iterative water-filling, for a broadcast channel with one budget and equal weights.
#
# Jindal, Rhee, Vishwanath, Jafar and Goldsmith, IEEE Transactions on Information Theory 51(4), 2005: the method that
# Algorithms 1 and 2 build on.


@kernel
def iterative_water_filling(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    space = water.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        # 1. Start with the power spread evenly, which is what the first effective channels see.
        even_prices(space)
        start_without_power(water)
        spread_power(space)
        average_covariances(water, 0.0, live)
        for iteration in range(max_iterations):
            # 2. Each user's effective channel, with the others' signals as noise.
            for user in range(space.users):
                find_effective_channel(water, user, live)
            # 3. One joint water-fill.
            allocate_power(water)
            # 4. Move 1/K of the way there. With the whole step, more than two users can cycle.
            average_covariances(water, 1.0 / space.users, live)
            remember(water, iteration, number(0.0))
            # 5. Repeat until the bounds meet.
            evaluate(space, False)
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)


# Safeguarded water-filling: the shortcut for the cooperative sum rate, and for one or two users under one budget.
#
# It differs from Algorithm 1 in five ways. The users take turns, so that they do not both rush into the same gap. Their
# eigenmodes are refined a little in each round, not found anew. The step in the split foresees how the powers will
# move. That step is scaled by how the last one turned out. And a draw that converges slowly, and would hold up its
# whole pack, is extrapolated.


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
        _take_rounds(water, tol, max_iterations, load(water.space, draws))
        write_results(water.space, draws, with_covariances)


@inlined
def _take_rounds(water: Water, tol: float, max_iterations: int, unfinished: Mask) -> None:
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
    """The next factor on the step: smaller after an overshoot, and larger after falling short."""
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
    height = active = floor_drift = floor_curvature = gradient = curvature = number(0.0)
    for tone in range(space.tones):
        for mode in range(space.rx_total):
            power = water.powers[tone, mode]
            floor = where(power > 0.0, water.over_gains[tone, mode], 0.0)
            share = number(0.0)  # of the mode's gain that comes through the second transmitter
            if space.has_split and mode < space.first_rx[1]:
                heard = energy(water.turned[tone, mode], water.extents[1], space.antennas)
                share = smaller(heard * space.over_prices[last] * floor, 1.0)
            drift = share - rest  # ∂ log gain / ∂u
            gradient += power * drift
            curvature += power * (share * (1.0 - share) + t * rest)
            active += where(power > 0.0, 1.0, 0.0)
            height = larger(height, power + floor)
            floor_drift += drift * floor
            floor_curvature += drift * drift * floor
    over_height = reciprocal(height)
    space.level = over_height
    curvature += floor_curvature - floor_drift * floor_drift * over_height / active
    return where(active > 0.0, -gradient / curvature, 0.0) if space.has_split else number(0.0)
