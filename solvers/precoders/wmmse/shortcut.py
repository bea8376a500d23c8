"""`wmmse` wholly compiled, for its commonest case: one budget, one tone, and users with one antenna each.

The noises and the budget are scaled to 1, so only the Gram matrix G = H·H† matters. A transmit step is
V = X†·E·diag(t), with X = diag(r)·H and E = (I + X·X†)⁻¹. Then user j hears (I − E)_jk·t_k / r_j of stream k, and
that stream takes the power (E − E²)_kk·t_k². So one inverse gives all that the next round needs, and the beams are
formed only at the end.

Forming I + X·X† is quick, but loses digits at extreme SNR. Such draws are left to `any_network.py`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.lanes.language import (
    LANES,
    ComplexNumber,
    ComplexStack,
    Draws,
    Floats,
    Mask,
    Matrix,
    Number,
    Row,
    Vector,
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
    log,
    log1p,
    number,
    record,
    shaped,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import add_multiple, energy, fill, inner, reciprocal
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import Cost, bind
from mccbench.solvers.precoders.wmmse import BEHIND_TOL, MOMENTUM_DELAY

USUAL_ROUNDS = 50  # of both runs together
# The users' SNRs, each with the whole budget, added up. Outside this range 1 + SNR or G would keep too few digits.
LEAST_SNR, MOST_SNR = 1e-6, 1e8
SWITCHED_OFF = 1e-60  # a user's share of Σ r² that counts as none, before it underflows and slows the arithmetic
DEPENDENT = 1e-12  # of a user's gain: with less than this left by the nulls, it adds no direction


class ShortcutLayout(NamedTuple):
    users: int
    antennas: int


def suits(stack: NetworkStack) -> bool:
    """Whether the shortcut takes networks of this shape."""
    is_miso = stack.tones == 1 and max(stack.rx_antennas) == 1 and not stack.is_uncertain
    is_shared = stack.limits.shape[1] == 1 and stack.knows.all()
    return bool(is_miso and is_shared and cost_of(ShortcutLayout(stack.users, stack.tx_antennas)).width == LANES)


def solve(stack: NetworkStack, tol: float, max_rounds: int) -> tuple[Complex, NDArray[np.int64], NDArray[np.bool_]]:
    """Return the beams (draws, users, tx), each draw's rounds, and whether its SNR lets them be trusted."""
    count = len(stack)
    program = bind(SHORTCUT, new_workspace, cost_of, ShortcutLayout(stack.users, stack.tx_antennas), count)
    space, links = program.workspace, program.workspace.input_links[:count, 0]
    space.weights[:] = stack.weights / stack.weights.max()
    with np.errstate(all="ignore"):
        scales = np.sqrt(stack.limits / stack.noise) * (stack.weights > 0)
        for user, link in enumerate(stack.h):
            np.multiply(link.reshape(count, stack.tx_antennas), scales[:, user, None], out=links[:, user])
        program.run(count, tol, int(max_rounds))
        beams = space.output_beams[:count, 0] * np.sqrt(stack.limits)[:, :, None]
    snr = space.output_snr[:count]
    return beams, space.output_rounds[:count].astype(np.int64), (snr >= LEAST_SNR) & (snr <= MOST_SNR)


@record
class ShortcutWorkspace:
    users: int
    antennas: int
    weights: Floats = shaped("users")
    input_links: ComplexStack = shaped("draws", 1, "users", "antennas")
    output_beams: ComplexStack = shaped("draws", 1, "users", "antennas")
    output_rounds: Floats = shaped("draws")
    output_snr: Floats = shaped("draws")  # of all users, each with the whole budget

    links: Matrix = shaped("users", "antennas")
    beams: Matrix = shaped("users", "antennas")
    gram: Matrix = shaped("users", "users")  # only its lower triangle
    swept: Matrix = shaped("users", "users")  # the same, for the matrix that rows are eliminated from
    pivot_row: Row = shaped("users")

    # The transmit step.
    filters: Vector = shaped("users")  # r: each receiver times the root of its weight, so scaled that Σ r² = 1
    targets: Vector = shaped("users")  # t
    errors: Vector = shaped("users")  # the diagonal of E
    best_filters: Vector = shaped("users")
    best_targets: Vector = shaped("users")
    best_rate: Number

    # What each user hears: of its own stream, and the power of noise and interference.
    amplitudes: Vector = shaped("users")
    disturbances: Vector = shaped("users")
    new_amplitudes: Vector = shaped("users")
    new_disturbances: Vector = shaped("users")
    old_amplitudes: Vector = shaped("users")
    old_disturbances: Vector = shaped("users")

    # Zero-forcing: the power that gives each user a signal of 1, and 0 for a user that is not served.
    costs: Vector = shaped("users")
    trial_costs: Vector = shaped("users")


def cost_of(layout: ShortcutLayout) -> Cost:
    users, antennas = layout
    return Cost(32 * users * (users + antennas), 32 * users * antennas, users**2 * (USUAL_ROUNDS * users + antennas))


def new_workspace(memory: Memory, layout: ShortcutLayout, max_draws: int) -> ShortcutWorkspace:
    return memory.allocate(ShortcutWorkspace, draws=max_draws, users=layout.users, antennas=layout.antennas)


# The rounds.


@kernel
def weighted_mmse(space: ShortcutWorkspace, count: int, tol: float, max_rounds: int) -> None:
    """Climb from zero-forcing and from the regularised inverse, and keep the best round of both."""
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        _load(space, draws)
        space.best_rate = 0.0
        _start_from_zero_forcing(space)
        rounds = _climb(space, tol, max_rounds)
        _start_from_regularised_inverse(space)
        space.output_rounds[draws] = larger(rounds, _climb(space, tol, max_rounds))
        _write_beams(space, draws)


@inlined
def _load(space: ShortcutWorkspace, draws: Draws) -> None:
    snr = number(0.0)
    for i in range(space.users):
        for antenna in range(space.antennas):
            space.links[i, antenna] = space.input_links[draws, 0, i, antenna]
        for j in range(i + 1):
            space.gram[i, j] = inner(space.links[i], space.links[j], 0, space.antennas)
        space.best_filters[i] = space.best_targets[i] = 0.0
        snr += space.gram[i, i].real
    space.output_snr[draws] = snr


@inlined
def _start_from_regularised_inverse(space: ShortcutWorkspace) -> None:
    fill(space.filters, space.users**-0.5)
    fill(space.targets, 1.0)
    _transmit(space)
    _accept(space, all_lanes())


@kernel
def _climb(space: ShortcutWorkspace, tol: float, max_rounds: int) -> Number:
    """Run rounds from the present amplitudes and disturbances until they gain too little, and count them."""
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
def _receive(space: ShortcutWorkspace, momentum: Number) -> None:
    """Set the MMSE receivers and weights, for what the users would hear a momentum step ahead."""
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
def _transmit(space: ShortcutWorkspace) -> Number:
    """Set the new amplitudes and disturbances, of a transmit step scaled into the budget. Return its rate."""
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
def _invert(space: ShortcutWorkspace) -> None:
    """Put I − E in `swept` and E's diagonal in `errors`, by Gauss-Jordan. Neither is found as 1 less the other."""
    matrix, row = space.swept, space.pivot_row
    for i in range(space.users):
        for j in range(i + 1):
            matrix[i, j] = space.filters[i] * space.filters[j] * space.gram[i, j]
    for pivot in range(space.users):
        for j in range(space.users):
            row[j] = _entry(matrix, pivot, j)
        over_pivot = 1.0 / (1.0 + row[pivot].real)
        _eliminate(matrix, row, over_pivot, space.users)
        space.errors[pivot] = over_pivot
        for j in range(pivot):
            space.errors[j] += over_pivot * abs2(row[j])
            matrix[pivot, j] = over_pivot * row[j]
        for i in range(pivot, space.users):
            matrix[i, pivot] = over_pivot * conj(row[i])


@inlined
def _accept(space: ShortcutWorkspace, chosen: Mask) -> None:
    for user in range(space.users):
        amplitude, disturbance = space.amplitudes[user], space.disturbances[user]
        space.old_amplitudes[user], space.old_disturbances[user] = amplitude, disturbance
        space.amplitudes[user] = where(chosen, space.new_amplitudes[user], amplitude)
        space.disturbances[user] = where(chosen, space.new_disturbances[user], disturbance)


@inlined
def _keep_if_best(space: ShortcutWorkspace, rate: Number) -> None:
    is_best = rate > space.best_rate
    space.best_rate = where(is_best, rate, space.best_rate)
    for user in range(space.users):
        space.best_filters[user] = where(is_best, space.filters[user], space.best_filters[user])
        space.best_targets[user] = where(is_best, space.targets[user], space.best_targets[user])


@inlined
def _write_beams(space: ShortcutWorkspace, draws: Draws) -> None:
    """Write out the best round's V, scaled into the budget."""
    for user in range(space.users):
        space.filters[user] = space.best_filters[user]
    _invert(space)
    power = number(0.0)
    for user in range(space.users):
        for j in range(space.users):
            error = join(space.errors[j], 0.0) if j == user else -_entry(space.swept, j, user)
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
            space.output_beams[draws, 0, user, antenna] = over_norm * space.beams[user, antenna]


# The start from zero-forcing.


@kernel
def _start_from_zero_forcing(space: ShortcutWorkspace) -> None:
    """Set the amplitudes and disturbances of the best set of users met while they join, the most useful first.

    Once the served users are eliminated from G, a waiting user's diagonal entry is the gain that their nulls would
    leave it, and its other entries say how much of its channel lies along each of theirs.
    """
    for i in range(space.users):
        for j in range(i + 1):
            space.swept[i, j] = space.gram[i, j]
    fill(space.costs, 0.0)
    fill(space.amplitudes, 0.0)
    fill(space.disturbances, 1.0)
    best_rate = number(0.0)
    for _ in range(min(space.users, space.antennas)):
        rate, level, newcomer = number(0.0), number(0.0), number(-1.0)
        for user in range(space.users):
            can_join = _cost_with(space, user)
            trial_level = _water_level(space)
            trial_rate = _rate(space, trial_level)
            better = can_join & (trial_rate > rate)
            rate, level = where(better, trial_rate, rate), where(better, trial_level, level)
            newcomer = where(better, number(user), newcomer)
        _serve(space, newcomer)
        for user in range(space.users):
            signal = larger(space.weights[user] * level * reciprocal(space.costs[user]) - 1.0, 0.0)
            space.amplitudes[user] = where(rate > best_rate, sqrt(signal), space.amplitudes[user])
        best_rate = larger(rate, best_rate)


@inlined
def _cost_with(space: ShortcutWorkspace, user: int) -> Mask:
    """Set the trial costs to what they would be if this user joined. Return where it can."""
    gain = space.swept[user, user].real
    can_join = (space.costs[user] == 0.0) & (gain > DEPENDENT * space.gram[user, user].real)
    newcomer_cost = where(can_join, 1.0 / gain, 0.0)
    for other in range(space.users):
        cost = space.costs[other]
        space.trial_costs[other] = where(cost > 0.0, cost + newcomer_cost * abs2(_entry(space.swept, user, other)), 0.0)
    space.trial_costs[user] = newcomer_cost
    return can_join


@inlined
def _water_level(space: ShortcutWorkspace) -> Number:
    """The level at which the powers (weight·level − cost)+ add up to 1. It falls as users run dry."""
    level = number(1e300)
    while True:
        poured, width = number(1.0), number(0.0)
        for user in range(space.users):
            cost, weight = space.trial_costs[user], space.weights[user]
            is_wet = (cost > 0.0) & (weight * level > cost)
            poured, width = poured + where(is_wet, cost, 0.0), width + where(is_wet, weight, 0.0)
        falls = poured / width < level
        if not any_of(falls):
            return level
        level = where(falls, poured / width, level)


@inlined
def _rate(space: ShortcutWorkspace, level: Number) -> Number:
    rate = number(0.0)
    for user in range(space.users):
        weight = space.weights[user]
        rate += weight * log(larger(weight * level * reciprocal(space.trial_costs[user]), 1.0))
    return rate


@inlined
def _serve(space: ShortcutWorkspace, newcomer: Number) -> None:
    """Eliminate each lane's own newcomer, if it has one."""
    row, gain = space.pivot_row, number(0.0)
    for j in range(space.users):
        gain = where(newcomer == j, space.swept[j, j].real, gain)
        picked = join(0.0, 0.0)
        for i in range(space.users):
            picked = where(newcomer == i, _entry(space.swept, i, j), picked)
        row[j] = picked
    newcomer_cost = reciprocal(gain)
    _eliminate(space.swept, row, newcomer_cost, space.users)
    for i in range(space.users):
        cost = space.costs[i]
        space.costs[i] = where(
            newcomer == i, newcomer_cost, where(cost > 0.0, fused(cost, newcomer_cost, abs2(row[i])), 0.0)
        )
        for j in range(i):
            kept = where(newcomer == j, newcomer_cost * conj(row[i]), space.swept[i, j])
            space.swept[i, j] = where(newcomer == i, newcomer_cost * row[j], kept)


# Hermitian matrices that keep only their lower triangle.


@inlined
def _entry(hermitian: Matrix, i: int, j: int) -> ComplexNumber:
    """Entry (i, j), from whichever side of the diagonal is kept."""
    return hermitian[i, j] if j <= i else conj(hermitian[j, i])


@inlined
def _eliminate(hermitian: Matrix, row: Row, over_pivot: Number, size: int) -> None:
    """Take row†·row / pivot from the lower triangle."""
    for i in range(size):
        add_multiple(hermitian[i], -over_pivot * conj(row[i]), row, 0, i + 1)


SHORTCUT = Program(weighted_mmse, "wmmse under one budget")
