"""The rounds of `wmmse`. One inverse gives all that the next round needs, so the beams are formed only at the end.

With V = X†·E·diag(t), user j hears (I − E)_jk·t_k / r_j of stream k, and that stream takes the power (E − E²)_kk·t_k².
"""

from mccbench.solvers.lanes.language import (
    Draws,
    Mask,
    Number,
    abs2,
    all_lanes,
    any_of,
    conj,
    draws_from,
    fused,
    inlined,
    join,
    kernel,
    lane_count,
    larger,
    log1p,
    number,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import energy, fill, inner, reciprocal
from mccbench.solvers.precoders.wmmse import BEHIND_TOL, MOMENTUM_DELAY
from mccbench.solvers.precoders.wmmse.one_budget.greedy import start_from_zero_forcing
from mccbench.solvers.precoders.wmmse.one_budget.workspace import Workspace, eliminate, entry

SWITCHED_OFF = 1e-60  # a user's share of Σ r² that counts as none, before it underflows and slows the arithmetic


@kernel
def weighted_mmse(space: Workspace, count: int, tol: float, max_rounds: int) -> None:
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        _load(space, draws)
        space.best_rate = 0.0
        start_from_zero_forcing(space)
        rounds = _climb(space, tol, max_rounds)
        _start_from_regularised_inverse(space)
        space.found_rounds[draws] = larger(rounds, _climb(space, tol, max_rounds))
        _write_beams(space, draws)


@inlined
def _load(space: Workspace, draws: Draws) -> None:
    snr = number(0.0)
    for i in range(space.users):
        for antenna in range(space.antennas):
            space.links[i, antenna] = space.given_links[draws, 0, i, antenna]
        for j in range(i + 1):
            space.gram[i, j] = inner(space.links[i], space.links[j], 0, space.antennas)
        space.best_filters[i] = space.best_targets[i] = 0.0
        snr += space.gram[i, i].real
    space.found_snr[draws] = snr


@inlined
def _start_from_regularised_inverse(space: Workspace) -> None:
    fill(space.filters, space.users**-0.5)
    fill(space.targets, 1.0)
    _transmit(space)
    _accept(space, all_lanes())


@kernel
def _climb(space: Workspace, tol: float, max_rounds: int) -> Number:
    """One run, from the present amplitudes and disturbances. Returns its rounds."""
    rate = streak = rounds = number(0.0)
    going = all_lanes()
    for user in range(space.users):
        space.old_amplitudes[user], space.old_disturbances[user] = space.amplitudes[user], space.disturbances[user]
    for _ in range(max_rounds):
        _receive(space, streak / (streak + MOMENTUM_DELAY))
        new_rate = _transmit(space)
        rises = going & (new_rate > rate)
        _accept(space, rises)
        _keep_if_best(space, where(going, new_rate, 0.0))
        is_behind = rate < space.best_rate * (1.0 - BEHIND_TOL)
        gains_enough = new_rate > rate * (1.0 + where(is_behind, max(tol, BEHIND_TOL), tol))
        rate, rounds = where(rises, new_rate, rate), rounds + where(going, 1.0, 0.0)
        going &= gains_enough | (streak > 0.0)  # only a round with no momentum can end the run
        streak = where(gains_enough, streak + 1.0, 0.0)
        if not any_of(going):
            break
    return rounds


@inlined
def _receive(space: Workspace, momentum: Number) -> None:
    """The MMSE receivers and weights, of what the users would hear a momentum step ahead."""
    total = number(0.0)
    for user in range(space.users):
        amplitude, disturbance = space.amplitudes[user], space.disturbances[user]
        amplitude += momentum * (amplitude - space.old_amplitudes[user])
        disturbance = larger(disturbance + momentum * (disturbance - space.old_disturbances[user]), 1.0)
        signal = amplitude * amplitude
        weight = space.weights[user] * (1.0 + signal / disturbance)
        receiver = amplitude / (signal + disturbance)
        space.targets[user], space.filters[user] = sqrt(weight), weight * receiver * receiver
        total += space.filters[user]
    over_total = reciprocal(total)
    for user in range(space.users):
        share = space.filters[user] * over_total
        space.filters[user] = sqrt(where(share > SWITCHED_OFF, share, 0.0))


@kernel
def _transmit(space: Workspace) -> Number:
    """The new amplitudes and disturbances, of the transmit step scaled into the budget. Returns the weighted rate."""
    _invert(space)
    power = number(0.0)
    for user in range(space.users):
        row, target = space.swept[user], space.targets[user]
        squared_target, interference = target * target, number(0.0)
        power += squared_target * space.errors[user] * row[user].real
        for other in range(user):
            crosstalk = abs2(row[other])
            interference += crosstalk * space.targets[other] * space.targets[other]
            space.new_disturbances[other] += crosstalk * squared_target
        space.new_disturbances[user] = interference
    for user in range(space.users):
        power -= space.new_disturbances[user]
    over_power = reciprocal(power)
    over_norm, rate = sqrt(over_power), number(0.0)
    for user in range(space.users):
        over_filter = reciprocal(space.filters[user])
        amplitude = space.swept[user, user].real * space.targets[user] * over_filter * over_norm
        disturbance = 1.0 + space.new_disturbances[user] * over_filter * over_filter * over_power
        space.new_amplitudes[user], space.new_disturbances[user] = amplitude, disturbance
        rate += space.weights[user] * log1p(amplitude * amplitude / disturbance)
    return rate


@kernel
def _invert(space: Workspace) -> None:
    """I − E in `swept` and E's diagonal in `errors`, by Gauss-Jordan steps. Neither is found as 1 less the other."""
    matrix, row = space.swept, space.pivot_row
    for i in range(space.users):
        for j in range(i + 1):
            matrix[i, j] = space.filters[i] * space.filters[j] * space.gram[i, j]
    for pivot in range(space.users):
        for j in range(space.users):
            row[j] = entry(matrix, pivot, j)
        over_pivot = 1.0 / (1.0 + row[pivot].real)
        eliminate(matrix, row, over_pivot, space.users)
        space.errors[pivot] = over_pivot
        for j in range(pivot):
            space.errors[j] += over_pivot * abs2(row[j])
            matrix[pivot, j] = over_pivot * row[j]
        for i in range(pivot, space.users):
            matrix[i, pivot] = over_pivot * conj(row[i])


@inlined
def _accept(space: Workspace, chosen: Mask) -> None:
    for user in range(space.users):
        amplitude, disturbance = space.amplitudes[user], space.disturbances[user]
        space.old_amplitudes[user], space.old_disturbances[user] = amplitude, disturbance
        space.amplitudes[user] = where(chosen, space.new_amplitudes[user], amplitude)
        space.disturbances[user] = where(chosen, space.new_disturbances[user], disturbance)


@inlined
def _keep_if_best(space: Workspace, rate: Number) -> None:
    is_best = rate > space.best_rate
    space.best_rate = where(is_best, rate, space.best_rate)
    for user in range(space.users):
        space.best_filters[user] = where(is_best, space.filters[user], space.best_filters[user])
        space.best_targets[user] = where(is_best, space.targets[user], space.best_targets[user])


@inlined
def _write_beams(space: Workspace, draws: Draws) -> None:
    """The best round's V, scaled into the budget."""
    for user in range(space.users):
        space.filters[user] = space.best_filters[user]
    _invert(space)
    power = number(0.0)
    for user in range(space.users):
        for j in range(space.users):
            error = join(space.errors[j], 0.0) if j == user else -entry(space.swept, j, user)
            space.pivot_row[j] = space.filters[j] * space.best_targets[user] * error
        for antenna in range(space.antennas):
            total = join(0.0, 0.0)
            for j in range(space.users):
                total = fused(total, space.pivot_row[j], conj(space.links[j, antenna]))
            space.beams[user, antenna] = total
        power += energy(space.beams[user], 0, space.antennas)
    over_norm = sqrt(reciprocal(power))
    for user in range(space.users):
        for antenna in range(space.antennas):
            space.found_beams[draws, 0, user, antenna] = over_norm * space.beams[user, antenna]
