"""`wmmse`'s loop of rounds, compiled, where each group of users draws on one budget: cells, pairs, or one station.

A transmit step is then V = (A + μ·I)⁻¹·B with one multiplier μ for each budget, the root of a scalar equation. The
noises and the budgets are scaled to 1. Users come group by group, with equally many streams, of which some may be
zero and stay so. A site is one group on one tone, and the sites of a budget are consecutive.

Forming A is quick, but loses digits at extreme SNR. Such draws are left to `any_network.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.lanes.language import (
    LANES,
    ComplexNumber,
    ComplexStack,
    Counts,
    Draws,
    Floats,
    FloatTable,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Number,
    Row,
    Vector,
    all_lanes,
    any_of,
    conj,
    draws_in,
    fused,
    inlined,
    join,
    kernel,
    lane_count,
    larger,
    magnitude,
    number,
    record,
    shaped,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import add_multiple, energy, inner, log_product, reciprocal, scale
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import Cost, bind
from mccbench.solvers.precoders.downlink import Downlink, side_by_side
from mccbench.solvers.precoders.wmmse import LEAST_MULTIPLIER, MAX_ROUNDS, MOMENTUM_DELAY, SWITCHED_OFF, Runs
from mccbench.solvers.precoders.wmmse.settings import Settings

LEAST_SNR, MOST_SNR = 1e-30, 1e9  # of the user who hears most, from all budgets together
MAX_STEPS = 50  # of Newton's method on a multiplier
LAST_STEP = 1e-6  # a step that changes the beams by less is taken to first order, which leaves its square
OPERATIONS_PER_CALL = 2**28  # between two chances to show progress or to stop
ROUNDS_PER_PACKING = 25  # after which the runs that still go on are packed into fewer lanes


def budgets_of(stack: NetworkStack) -> Real | None:
    """(draws, 1) for one budget in all, (draws, groups) for one of each group's own, and otherwise None."""
    if stack.is_uncertain:  # these rounds take the links as known
        return None
    groups, limits = list(dict.fromkeys(stack.senders)), stack.limits
    if limits.shape[1] == 1:
        return limits
    has_only_stations = stack.power is not None and limits.shape[1] == len(stack.transmitters)
    if has_only_stations and all(len(senders) == 1 for senders in groups):
        return limits[:, [senders[0] for senders in groups]]
    return None


def keeps_digits(stack: NetworkStack) -> NDArray[np.bool_]:
    """The draws whose SNR suits these rounds."""
    powers = stack.limits if stack.limits.shape[1] == 1 else stack.limits[:, stack.owner]
    gains = (squared(link).sum(axis=2).max(axis=1) for link in stack.with_tone_axis().h)
    snr = np.max([(gain * powers).sum(axis=1) for gain in gains] / stack.noise.T, axis=0)
    return np.asarray((snr >= LEAST_SNR) & (snr <= MOST_SNR))


def climb(downlink: Downlink, budgets: Real, starts: Complex, settings: Settings, stepwise: bool) -> Iterator[Runs]:
    """The runs from these starts after every few rounds, or `stepwise` after each, until all have ended."""
    (count, tones, users, width, _), draws, streams = starts.shape, len(downlink), max(*settings.streams, 1)
    group_users = tuple(np.bincount(downlink.group).tolist())
    layout = CellLayout(tones, downlink.h.shape[3], streams, group_users, width, budgets.shape[1])
    program = bind(CELLS, new_workspace, cost_of, layout, count)
    arrays, order = program.workspace.arrays, np.argsort(downlink.group, kind="stable")

    roots = np.sqrt(np.broadcast_to(budgets, (draws, len(group_users))))
    links = adjoint(downlink.group_reach.local(side_by_side(adjoint(downlink.h[:, :, order]))[:, :, None]))
    links = links * (downlink.allowed * roots[:, :, None])[:, None, :, None]
    arrays.links[:draws] = links.swapaxes(1, 2).reshape(draws, *arrays.links.shape[1:])
    arrays.weights[:] = downlink.weights[order]
    draw = np.arange(count) % draws  # of each run
    units = np.where(roots > 0, roots, 1)[draw][:, None, downlink.group, None, None]
    beams = arrays.beams[:count].reshape(count, tones, users, streams, width).swapaxes(3, 4)
    beams[...] = (starts[..., :streams] / units)[:, :, order]
    arrays.previous[:count] = arrays.beams[:count]
    arrays.multipliers[:count] = arrays.streaks[:count] = arrays.rounds[:count] = 0

    def present_beams() -> Complex:
        present = np.zeros_like(starts)
        present[:, :, order, :, :streams] = beams
        return np.asarray(present * units)

    runs, done = np.arange(count), 0
    while len(runs) and done < settings.max_rounds:
        affordable = OPERATIONS_PER_CALL * MAX_ROUNDS // int(cost_of(layout).operations * len(runs))
        wanted = 1 if stepwise else ROUNDS_PER_PACKING if settings.accelerate else settings.max_rounds
        rounds, padded = max(min(affordable, wanted, settings.max_rounds - done), 1), np.pad(runs, (0, LANES), "edge")
        arrays.runs[: len(padded)], arrays.draws[: len(padded)] = padded, draw[padded]
        program.run(len(runs), rounds, settings.accelerate, settings.tol)
        runs, done = runs[arrays.streaks[runs] >= 0], done + rounds
        yield Runs(present_beams, arrays.rates[:count].copy(), arrays.rounds[:count].astype(np.int64))


class CellLayout(NamedTuple):
    tones: int
    receive: int
    streams: int  # of each user
    group_users: tuple[int, ...]
    width: int  # antennas of each group
    budgets: int


@record
class CellArrays:
    """The arrays that Python fills and reads."""

    weights: Floats = shaped("users")
    links: ComplexStack = shaped("most_runs", "sites", "all_receive", "width")  # for each draw
    runs: Counts = shaped("padded_runs")  # that go on
    draws: Counts = shaped("padded_runs")  # of those
    # For each run: all that its next round depends on, and what it has reached.
    beams: ComplexStack = shaped("most_runs", "tones", "all_streams", "width")
    previous: ComplexStack = shaped("most_runs", "tones", "all_streams", "width")
    multipliers: FloatTable = shaped("most_runs", "budgets")
    streaks: Floats = shaped("most_runs")  # good rounds in a row, or -1 once it has ended
    rounds: Floats = shaped("most_runs")
    rates: Floats = shaped("most_runs")


@record
class CellWorkspace:
    arrays: CellArrays
    tones: int
    groups: int
    receive: int
    streams: int
    width: int
    first_users: Indices  # of each group, and then the number of all

    links: Matrices = shaped("sites", "all_receive", "width")
    beams: Matrices = shaped("tones", "all_streams", "width")  # that a round works on
    present: Matrices = shaped("tones", "all_streams", "width")  # the last that were kept
    previous: Matrices = shaped("tones", "all_streams", "width")
    multipliers: Vector = shaped("budgets")

    # The receive step, for one user at a time and then for all.
    heard: Matrix = shaped("receive", "all_streams")
    disturbance: Matrix = shaped("receive", "receive")  # the covariance of the interference, and then a factor
    signal: Matrix = shaped("streams", "receive")
    weight: Matrix = shaped("streams", "streams")
    growths: Vector = shaped("receive")
    pulls: Matrices = shaped("tones", "all_streams", "receive")  # w·W·U†
    filters: Matrices = shaped("tones", "all_streams", "receive")  # √(w·W)·U†

    # The transmit step.
    seen: Matrix = shaped("width", "all_streams")  # (filters·H)†
    grams: Matrices = shaped("sites", "width", "width")  # A, as its lower triangle
    factors: Matrices = shaped("sites", "width", "width")  # of A + μ·I
    wanted: Matrices = shaped("tones", "all_streams", "width")  # B
    slopes: Matrices = shaped("tones", "all_streams", "width")  # of the beams, against μ
    pivots: Vector = shaped("width")
    load: Number
    fall: Number  # half of how fast the load falls with μ


def cost_of(layout: CellLayout) -> Cost:
    users, sites, width = sum(layout.group_users), layout.tones * len(layout.group_users), layout.width
    links, beams = sites * users * layout.receive * width, layout.tones * users * layout.streams * width
    one_round = beams * (users * layout.receive + 6 * width) + sites * width**2 * (users * layout.streams + width)
    return Cost(
        16 * (links + 5 * beams + 2 * sites * width**2), 16 * (links + 2 * beams), MAX_ROUNDS * (one_round + 99)
    )


def new_workspace(memory: Memory, layout: CellLayout, most_runs: int) -> CellWorkspace:
    users, groups = sum(layout.group_users), len(layout.group_users)
    sizes = layout._asdict() | {
        "most_runs": most_runs,
        "padded_runs": most_runs + LANES,
        "users": users,
        "groups": groups,
        "sites": layout.tones * groups,
        "all_receive": users * layout.receive,
        "all_streams": users * layout.streams,
    }
    arrays, first_users = memory.allocate(CellArrays, **sizes), np.cumsum([0, *layout.group_users])
    return memory.allocate(CellWorkspace, arrays=arrays, first_users=first_users, **sizes)


# The rounds.


@kernel
def wmmse_in_cells(space: CellWorkspace, count: int, rounds: int, accelerate: int, tol: float) -> None:
    """Take each of the listed runs so many rounds further."""
    arrays = space.arrays
    for first in range(0, count, lane_count()):
        runs = draws_in(arrays.runs, first)
        _load(space, draws_in(arrays.draws, first), runs)
        rate, streak, taken = _receive(space), arrays.streaks[runs], arrays.rounds[runs]
        for _ in range(rounds):
            going = streak >= 0.0
            if not any_of(going):
                break
            if accelerate:
                _step_ahead(space, larger(streak, 0.0) / (streak + MOMENTUM_DELAY))
                _receive(space)
            _transmit(space, accelerate)
            new_rate, taken = _receive(space), taken + where(going, 1.0, 0.0)
            if accelerate:  # a round that loses is dropped, and only one with no momentum can end the run
                rises, gains_enough = going & (new_rate > rate), going & (new_rate > rate * (1.0 + tol))
                _keep(space, rises)
                streak = where(gains_enough, streak + 1.0, where(streak > 0.0, 0.0, -1.0))
                new_rate = where(rises, new_rate, rate)
            rate = new_rate
        _store(space, space.present if accelerate else space.beams, runs)
        arrays.rates[runs], arrays.streaks[runs], arrays.rounds[runs] = rate, streak, taken


@inlined
def _load(space: CellWorkspace, draws: Draws, runs: Draws) -> None:
    for site in range(len(space.links)):
        for row in range(len(space.links[site])):
            for i in range(space.width):
                space.links[site, row, i] = space.arrays.links[draws, site, row, i]
    for budget in range(len(space.multipliers)):
        space.multipliers[budget] = space.arrays.multipliers[runs, budget]
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.beams[tone, stream, i] = space.present[tone, stream, i] = space.arrays.beams[
                    runs, tone, stream, i
                ]
                space.previous[tone, stream, i] = space.arrays.previous[runs, tone, stream, i]


@inlined
def _store(space: CellWorkspace, beams: Matrices, runs: Draws) -> None:
    for budget in range(len(space.multipliers)):
        space.arrays.multipliers[runs, budget] = space.multipliers[budget]
    for tone in range(space.tones):
        for stream in range(len(beams[tone])):
            for i in range(space.width):
                space.arrays.beams[runs, tone, stream, i] = beams[tone, stream, i]
                space.arrays.previous[runs, tone, stream, i] = space.previous[tone, stream, i]


@inlined
def _step_ahead(space: CellWorkspace, momentum: Number) -> None:
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                present = space.present[tone, stream, i]
                space.beams[tone, stream, i] = present + momentum * (present - space.previous[tone, stream, i])


@inlined
def _keep(space: CellWorkspace, chosen: Mask) -> None:
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.previous[tone, stream, i] = present = space.present[tone, stream, i]
                space.present[tone, stream, i] = where(chosen, space.beams[tone, stream, i], present)


# The receive step.


@kernel
def _receive(space: CellWorkspace) -> Number:
    """Set each user's filters and pulls for the beams. Return the weighted rate, summed over the tones.

    With L·L† the covariance of a user's noise and interference, and s its own streams behind L⁻¹, the weight is
    W = I + s†·s = C·C† and the rate is log|W|. Then W·U† = s†·L⁻¹, and C†·U† is C⁻¹ times that.
    """
    total, receive, streams, signal = number(0.0), space.receive, space.streams, space.signal
    for tone in range(space.tones):
        for user in range(len(space.arrays.weights)):
            _listen(space, tone, user)
            _factor(space.disturbance, number(1.0), space.disturbance, space.growths)
            for stream in range(streams):
                _solve_lower(space.disturbance, signal[stream], signal[stream])
                for other in range(stream + 1):
                    space.weight[stream, other] = inner(signal[other], signal[stream], 0, receive)
            _factor(space.weight, number(1.0), space.weight, space.growths)
            rate, first = log_product(space.growths, 0, streams), user * streams
            total += space.arrays.weights[user] * rate
            root_weight = sqrt(number(space.arrays.weights[user]))
            for stream in range(streams):
                # A stream that has faded is put out, before it underflows and slows the arithmetic.
                root = where(energy(signal[stream], 0, receive) > SWITCHED_OFF, root_weight, 0.0)
                _solve_upper(space.disturbance, signal[stream])
                for i in range(receive):
                    passed = root * conj(signal[stream, i])
                    space.pulls[tone, first + stream, i] = root * passed
                    for other in range(stream):
                        passed = fused(passed, -space.weight[stream, other], space.filters[tone, first + other, i])
                    space.filters[tone, first + stream, i] = space.weight[stream, stream].real * passed
    return total


@inlined
def _listen(space: CellWorkspace, tone: int, user: int) -> None:
    """Find what a user hears of its own streams, and the covariance of the others."""
    streams, beams = space.streams, space.beams[tone]
    for antenna in range(space.receive):
        heard = space.heard[antenna]
        for group in range(space.groups):
            link = space.links[group * space.tones + tone, user * space.receive + antenna]
            for stream in range(space.first_users[group] * streams, space.first_users[group + 1] * streams):
                heard[stream] = _product(link, beams[stream])
        for stream in range(streams):
            space.signal[stream, antenna], heard[user * streams + stream] = heard[user * streams + stream], 0j
        for other in range(antenna):
            space.disturbance[antenna, other] = inner(heard, space.heard[other], 0, len(heard))
        space.disturbance[antenna, antenna] = energy(heard, 0, len(heard))


# The transmit step.


@kernel
def _transmit(space: CellWorkspace, accelerate: int) -> None:
    """Replace the beams by those of least weighted error within the budgets.

    To accelerate, the receivers may share a free gain: it fills the tightest budget, and under one budget the best
    gain makes μ the noise that the filters pass.
    """
    sites, heaviest = len(space.grams) // len(space.multipliers), number(0.0)
    for budget in range(len(space.multipliers)):
        first, trace = budget * sites, number(0.0)
        for site in range(first, first + sites):
            trace += _set_up(space, site)
        least = where(trace > 0.0, LEAST_MULTIPLIER * trace / sites, 1.0)
        if accelerate and len(space.multipliers) == 1:
            _respond(space, first, first + sites, larger(_noise_let_through(space), least))
        else:
            space.multipliers[budget] = _meet_budget(space, first, first + sites, space.multipliers[budget], least)
        heaviest = larger(heaviest, space.load)
    if accelerate:
        gain = sqrt(reciprocal(heaviest))
        for tone in range(space.tones):
            for stream in range(len(space.beams[tone])):
                scale(space.beams[tone, stream], gain, space.beams[tone, stream], space.width)


@inlined
def _noise_let_through(space: CellWorkspace) -> Number:
    total = number(0.0)
    for tone in range(space.tones):
        for stream in range(len(space.filters[tone])):
            total += energy(space.filters[tone, stream], 0, space.receive)
    return total / space.tones


@inlined
def _set_up(space: CellWorkspace, site: int) -> Number:
    """Set a site's A = Σ w·H†·U·W·U†·H over all users, and B = w·H†·U·W of its own. Return A's trace."""
    group, tone, links, seen = site // space.tones, site % space.tones, space.links[site], space.seen
    for user in range(len(space.arrays.weights)):
        for stream in range(user * space.streams, (user + 1) * space.streams):
            for i in range(space.width):
                seen[i, stream] = _through(space.filters[tone, stream], links, user * space.receive, i)
            if space.first_users[group] <= user < space.first_users[group + 1]:
                for i in range(space.width):
                    space.wanted[tone, stream, i] = _through(space.pulls[tone, stream], links, user * space.receive, i)
    gram, trace = space.grams[site], number(0.0)
    for i in range(space.width):
        for j in range(i):
            gram[i, j] = inner(seen[i], seen[j], 0, len(seen[i]))
        gram[i, i] = energy(seen[i], 0, len(seen[i]))
        trace += gram[i, i].real
    return trace


@inlined
def _meet_budget(space: CellWorkspace, first: int, stop: int, guess: Number, least: Number) -> Number:
    """Set these sites' beams at the least μ that keeps their load within 1, and return it.

    1/√load is concave in μ and nearly straight, so Newton's steps on it rise to the root after the first.
    """
    multiplier, step, going = larger(guess, least), number(0.0), all_lanes()
    for _ in range(MAX_STEPS):
        multiplier = larger(multiplier + where(going, step, 0.0), least)
        _respond(space, first, stop, multiplier)
        step = larger((sqrt(space.load) - 1.0) * space.load * reciprocal(space.fall), least - multiplier)
        going &= (magnitude(step) > LAST_STEP * multiplier) & (magnitude(space.load - 1.0) > LAST_STEP**2)
        if not any_of(going):
            break
    step, load = where(magnitude(step) <= LAST_STEP * multiplier, step, 0.0), number(0.0)
    step = where(multiplier > least, step, least)  # with a slack budget this clears the rounding from A's null space
    for site in range(first, stop):
        group, tone = site // space.tones, site % space.tones
        for stream in range(space.first_users[group] * space.streams, space.first_users[group + 1] * space.streams):
            _solve_upper(space.factors[site], space.slopes[tone, stream])
            add_multiple(space.beams[tone, stream], join(-step, 0.0), space.slopes[tone, stream], 0, space.width)
            load += energy(space.beams[tone, stream], 0, space.width)
    space.load = load / space.tones
    return where(multiplier > least, multiplier + step, 0.0)


@kernel
def _respond(space: CellWorkspace, first: int, stop: int, multiplier: Number) -> None:
    """Set these sites' beams at a multiplier, with their load and its fall. The slopes are left half solved."""
    load = fall = number(0.0)
    for site in range(first, stop):
        group, tone, factor = site // space.tones, site % space.tones, space.factors[site]
        _factor(space.grams[site], multiplier, factor, space.pivots)
        for stream in range(space.first_users[group] * space.streams, space.first_users[group + 1] * space.streams):
            beam, slope = space.beams[tone, stream], space.slopes[tone, stream]
            _solve_lower(factor, space.wanted[tone, stream], beam)
            _solve_upper(factor, beam)
            _solve_lower(factor, beam, slope)
            load, fall = load + energy(beam, 0, space.width), fall + energy(slope, 0, space.width)
    space.load, space.fall = load / space.tones, fall / space.tones


# Small products, and Cholesky factors whose diagonal holds the pivots' reciprocals.


@inlined
def _product(x: Row, y: Row) -> ComplexNumber:
    total = x[0] * y[0]
    for i in range(1, len(x)):
        total = fused(total, x[i], y[i])
    return total


@inlined
def _through(receiver: Row, links: Matrix, first: int, antenna: int) -> ComplexNumber:
    """The conjugate of what a receiver, on the rows from `first`, passes of one transmit antenna."""
    total = receiver[0] * links[first, antenna]
    for j in range(1, len(receiver)):
        total = fused(total, receiver[j], links[first + j, antenna])
    return conj(total)


@inlined
def _factor(matrix: Matrix, shift: Number, factor: Matrix, growths: Vector) -> None:
    """Factor a lower triangle plus shift·I. The growths are the squared pivots less the shift."""
    for j in range(len(matrix)):
        growths[j] = larger(0.0, matrix[j, j].real - energy(factor[j], 0, j))
        factor[j, j] = over_pivot = 1.0 / sqrt(shift + growths[j])
        for i in range(j + 1, len(matrix)):
            factor[i, j] = over_pivot * (matrix[i, j] - inner(factor[i], factor[j], 0, j))


@inlined
def _solve_lower(factor: Matrix, x: Row, out: Row) -> None:
    for i in range(len(factor)):
        total = -x[i]
        for j in range(i):
            total = fused(total, factor[i, j], out[j])
        out[i] = -factor[i, i].real * total


@inlined
def _solve_upper(factor: Matrix, x: Row) -> None:
    """Replace x by L⁻†·x."""
    for back in range(len(factor)):
        i = len(factor) - 1 - back
        x[i] = entry = factor[i, i].real * x[i]
        for j in range(i):
            x[j] = fused(x[j], -entry, conj(factor[i, j]))


CELLS = Program(wmmse_in_cells, "wmmse in cells")
