"""Zero-forcing, or block diagonalisation for several receive antennas (Spencer, Swindlehurst and Haardt, 2004).

No user hears another's streams. Among all such precoders these have the highest weighted rate within the limits:
with one budget, the pseudo-inverse with water-filled powers; with more, the beams turn as well (Zhang, 2010).
Streams are selected only where the antennas are too few for all.
"""

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.scoring.admission import outside, span
from mccbench.solvers.precoders.downlink import Design, Downlink, check_size, on_stacks, side_by_side
from mccbench.solvers.precoders.one_budget import right_inverse, under_one_budget
from mccbench.solvers.precoders.prices import PRICE_TOL, PricedInverse, Response, balance

LOW_SNR = 0.3  # of the best mode
LOSSES = 10.0 ** -np.arange(8)  # the share of the rate that each softened water-filling gives up
CROWDED = 1e-9  # a mode that the nulls leave this little of is lost
RANK = 1e-11  # a mode this much weaker than its user's best is no mode
DEPENDENT = 1e-16  # of a mode's power: with less than this left beside the chosen ones, it adds no direction
SOFT_STEPS = 10  # of Newton's method, for a softened water level


def _formula(h: Complex, network: Network | NetworkStack) -> Complex | None:
    (draws, tones, rows, antennas), weights = h.shape, network.weights
    if rows > min(len(weights), antennas):  # a user has several antennas, or some must be left out
        return None
    v = right_inverse(h)
    gains = 1 / np.vecdot(v.mT, v.mT).real.reshape(draws, tones * rows)
    powers, _ = _water_fill(gains, np.concatenate([weights / weights.max()] * tones), tones)
    v *= np.sqrt(powers * gains).reshape(draws, tones, 1, rows)
    return v


@network_solver
@under_one_budget(_formula)
@on_stacks(coding="linear")
def zf(downlink: Downlink, options: Options) -> Design:
    precoders, _ = zero_forcing(downlink)
    return Design(precoders)


def zero_forcing(downlink: Downlink) -> tuple[Complex, Real]:
    """The best precoders of which each user hears only its own, and the limits' prices."""
    precoders, prices = null_and_fill(downlink, spares=~np.eye(len(downlink.weights), dtype=bool))
    if downlink.hardening:  # a user knows only its mean gain, so that must have one phase in all states
        precoders *= np.exp(-1j * np.angle(np.einsum("dtka,dtak->dtk", downlink.rows, precoders)))[:, :, None]
    return precoders, prices


def null_and_fill(downlink: Downlink, spares: NDArray[np.bool_]) -> tuple[Complex, Real]:
    """The best precoders, and their prices, where spares[k, j] says that user j must hear nothing of user k.

    At given prices, each user's channel is whitened by the cost D on the directions left to it, and all users'
    eigenmodes on all tones are water-filled together. `balance` finds the prices.
    """
    _, tones, users, rx, _ = downlink.h.shape
    check_size(tones * users * (downlink.user_reach.width + users * rx) * (users * rx + downlink.budgets.g.shape[2]))
    # Each user listens along the singular vectors of what can reach it.
    reachable = downlink.permitted(adjoint(downlink.h))
    _, sizes, combiners = np.linalg.svd(reachable, full_matrices=False)
    served = sizes > RANK * sizes[..., :1]
    modes = combiners @ downlink.h * served[..., None]

    forbidden, left = _freedom(downlink, modes, spares)
    rank = (np.linalg.svd(left / np.where(served, sizes, 1)[..., None, :], compute_uv=False) > CROWDED).sum(axis=3)
    crowded = (rank < served.sum(axis=3)).any(axis=2)  # (draws, tones): the antennas are too few for all modes
    if not crowded.any():
        return _best_powers(downlink, forbidden, left)

    # Even prices can misjudge the users, so select once more near the prices that came out, and keep the better.
    even = downlink.even_prices()
    precoders, prices, rates = _with_selection(downlink, modes, spares, crowded, even)
    draws = np.flatnonzero(crowded.any(axis=1) & ((even > 0).sum(axis=1) > 1))
    if len(draws):
        new_precoders, new_prices, new_rates = _with_selection(
            downlink.take(draws), modes[draws], spares, crowded[draws], (prices + even)[draws] / 2
        )
        better = new_rates > rates[draws] * (1 + 1e-6)
        precoders[draws[better]], prices[draws[better]] = new_precoders[better], new_prices[better]
    return precoders, prices


def _with_selection(
    downlink: Downlink, modes: Complex, spares: NDArray[np.bool_], crowded: NDArray[np.bool_], prices: Real
) -> tuple[Complex, Real, Real]:
    """Precoders, their prices and their weighted rate, for the modes that are worth serving at the given prices."""
    chosen = modes.copy()
    chosen[crowded] = _select_modes(downlink, modes, spares, crowded, prices)
    precoders, prices = _best_powers(downlink, *_freedom(downlink, chosen, spares))
    return precoders, prices, (log2_det(chosen @ downlink.by_user(precoders)) * downlink.weights).sum(axis=(1, 2))


def _freedom(downlink: Downlink, modes: Complex, spares: NDArray[np.bool_]) -> tuple[Complex, Complex]:
    """On each user's own antennas: the directions that it must avoid, and what is left of its modes, as columns."""
    reach, allowed = downlink.user_reach, downlink.allowed[:, None, downlink.group, :, None]
    every_mode = reach.local(side_by_side(adjoint(modes))[:, :, None])
    spared = every_mode * spares.repeat(modes.shape[3], axis=1)[:, None]
    forbidden = span(adjoint(np.concatenate([downlink.forbidden[:, :, downlink.group], spared], axis=4) * allowed))
    return forbidden, outside(forbidden, reach.local(adjoint(modes)) * allowed)


def _best_powers(downlink: Downlink, forbidden: Complex, channels: Complex) -> tuple[Complex, Real]:
    """The water-filled precoders that avoid the forbidden directions and meet all limits, and their prices.

    At low SNR the power jumps from mode to mode as the prices move, so they follow a softened water-filling.
    """
    prices, barrier = downlink.even_prices(), np.zeros(len(downlink))
    if (several := (prices > 0).sum(axis=1) > 1).any():
        roots = PricedInverse.of_users(downlink, prices, forbidden).root(channels)
        snr = (squared(roots).sum(axis=3) * downlink.weights[:, None]).max(axis=(1, 2, 3))
        low = np.flatnonzero(several & (snr > 0) & (snr < LOW_SNR))
        for loss in LOSSES if len(low) else ():
            barrier[low] = loss * snr[low] / downlink.rows.shape[2]
            arrays = (forbidden[low], channels[low], barrier[low])
            _, prices[low] = balance(_water_filled, downlink.take(low), arrays, prices[low], max(loss, 1e-2), loss / 10)
    tol, nearness = np.where(barrier > 0, LOSSES[-1], PRICE_TOL), np.where(barrier > 0, LOSSES[-1] / 10, 1)
    return balance(_water_filled, downlink, (forbidden, channels, barrier), prices, tol, nearness)


def _water_filled(downlink: Downlink, prices: Real, forbidden: Complex, channels: Complex, barrier: Real) -> Response:
    inverse = PricedInverse.of_users(downlink, prices, forbidden)
    directions, sizes, _ = np.linalg.svd(inverse.root(channels), full_matrices=False)
    gains, unit = np.where(sizes > RANK * sizes[..., :1], sizes**2, 0), inverse.beams(directions)
    weights = np.broadcast_to(downlink.weights[:, None], gains.shape)
    powers, level = _soft_fill(gains.reshape(len(downlink), -1), weights[0].ravel(), downlink.h.shape[1], barrier)
    powers = powers.reshape(gains.shape)
    beams = unit * np.sqrt(powers)[..., None, :]

    def curvature() -> Real:
        # Prices also move the gains, and with them the powers: divided differences of power/gain, times both gains.
        spread = abs(2 * powers + 1 / gains - weights * level[:, None, None, None])
        moves = _pair_sums(powers) / _pair_sums(spread) / gains[..., None, :] - powers[..., None]
        both = (gains[..., None] > 0) & (gains[..., None, :] > 0)
        at_one_level = inverse.curvature(beams) + inverse.overlaps(unit, unit, np.where(both, moves, 0))
        # The level then moves to keep the budget.
        rise = at_one_level @ prices[:, :, None]
        return np.asarray(at_one_level - rise * (rise / (prices[:, None] @ rise)).swapaxes(1, 2))

    return side_by_side(downlink.user_reach.whole(beams)), curvature


def _pair_sums(values: Real) -> Real:
    return values[..., None] + values[..., None, :]


# Greedy selection of streams (Dimić and Sidiropoulos, 2005), on each tone apart.


def _select_modes(
    downlink: Downlink, modes: Complex, spares: NDArray[np.bool_], crowded: NDArray[np.bool_], prices: Real
) -> Complex:
    """(cases, users, rx, tx): the users' eigenmodes at each crowded draw and tone, with zeros for those not served."""
    every_mode = downlink.group_reach.local(side_by_side(adjoint(modes))[:, :, None])
    roots = triangular_factor(PricedInverse.of_groups(downlink, prices).root(every_mode)[crowded])
    cases, groups, size, _ = roots.shape
    users, rx = modes.shape[2:4]
    roots = roots.reshape(cases, groups, size, users, rx).swapaxes(2, 3)
    _, sizes, combiners = np.linalg.svd(roots[:, downlink.group, np.arange(users)], full_matrices=False)
    combiners *= (sizes > RANK * sizes[..., :1])[..., None]
    roots = side_by_side(roots @ adjoint(combiners)[:, None])
    return np.asarray(combiners @ modes[crowded] * _greedy(downlink, roots, spares)[..., None])


def _greedy(downlink: Downlink, roots: Complex, spares: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Choose modes one by one, each time the one that gives the highest water-filled rate, until none raises it.

    The rate is that of fixed prices, with every stream nulling the others of its own user too, so that a candidate
    costs only a rank-one update. roots are (cases, groups, any, modes): the modes as columns, whitened by the prices
    on each group's antennas.
    """
    users, rx = downlink.h.shape[2:4]
    owner, index = np.arange(users).repeat(rx), np.arange(users * rx)
    nulls = (spares | np.eye(users, dtype=bool))[:, owner]  # (users, modes)
    # (cases, users, modes, any): each mode as each user's beams see it, less the chosen modes that they must null.
    rest = roots.swapaxes(2, 3)[:, downlink.group] * nulls[:, :, None]
    floor = DEPENDENT * squared(rest).sum(axis=3) + np.finfo(float).tiny
    seen = rest.copy()
    beams = np.zeros_like(rest[:, 0])  # the least beam that gives each chosen mode a gain of 1
    chosen, rate, cases = np.zeros(beams.shape[:2], bool), np.zeros(len(rest)), np.arange(len(rest))
    result = chosen.copy()

    while len(cases):
        rest_power = np.maximum(squared(rest).sum(axis=3), floor)
        leaks = (beams.reshape(len(cases), users, rx, -1) @ adjoint(seen)).reshape(len(cases), len(index), -1)
        # costs[:, j, i] is the power for a gain of 1 on mode i, once mode j has joined.
        costs = (squared(beams).sum(axis=2)[:, :, None] + squared(leaks) / rest_power[:, owner]).swapaxes(1, 2)
        gains = np.where(chosen[:, None], 1 / costs, 0)
        new_gains = rest_power[:, owner, index]
        gains[:, index, index] = np.where(new_gains > floor[:, owner, index], new_gains, 0)
        powers, _ = _water_fill(gains, downlink.weights[owner], 1)
        rates = np.where(chosen, 0, (downlink.weights[owner] * np.log1p(powers * gains)).sum(axis=2))

        best, at = rates.argmax(axis=1), np.arange(len(cases))
        going = rates[at, best] > rate * (1 + 1e-9)
        rate, chosen[at, best] = rates[at, best], chosen[at, best] | going
        result[cases] = chosen
        joined, size = rest[at, :, best], rest_power[at, :, best]
        dual = joined * ((size > floor[at, :, best]) / size)[:, :, None]
        beams -= leaks[at, :, best][:, :, None] * dual[:, owner]
        beams[at, best] = dual[at, owner[best]]
        rest -= (rest @ joined.conj()[..., None]) * dual[:, :, None]
        cases, rest, seen, floor, beams, chosen, rate = (
            part[going] for part in (cases, rest, seen, floor, beams, chosen, rate)
        )
    return result.reshape(-1, users, rx)


# Weighted water-filling along the last axis.


def _water_fill(gains: Real, weights: Real, budget: float) -> tuple[Real, Real]:
    """The powers (weights·level − 1/gains)+ that add up to the budget, and the level. A gain of 0 gets nothing.

    The weights are one row for all.
    """
    floors = 1 / (gains * weights)
    # Heights are counted from the lowest floor: at low SNR the budget would be lost beside 1/gain.
    lowest = _finite_or_zero(floors.min(axis=-1, keepdims=True))
    floors -= lowest
    steps, widths = np.sort(floors), weights if (weights == weights[0]).all() else weights[np.argsort(floors)]
    heights = (budget + (widths * steps).cumsum(axis=-1)) / widths.cumsum(axis=-1)
    height = _finite_or_zero(np.fmin.reduce(heights, axis=-1, keepdims=True))
    return weights * np.maximum(height - floors, 0), (lowest + height)[..., 0]


def _finite_or_zero(values: Real) -> Real:
    return np.where(np.isfinite(values), values, 0)


def _soft_fill(gains: Real, weights: Real, budget: float, barrier: Real) -> tuple[Real, Real]:
    """Water-fill with each power p rounded off at 0: p − τ/p = weights·level − 1/gains, τ = barrier·weights·level².

    It gives up about `barrier` nat on each mode, and makes the powers smooth in the gains. A barrier of 0 is exact.
    """
    exact, exact_level = _water_fill(gains, weights, budget)
    if not barrier.any():
        return exact, exact_level
    level = exact_level[:, None]
    for _ in range(SOFT_STEPS):
        depth, soft = weights * level - 1 / gains, barrier[:, None] * weights * level
        root = np.sqrt(depth**2 + 4 * soft * level)
        powers = np.where(depth > 0, (root + depth) / 2, 2 * soft * level / (root - depth))
        total, slope = (x.sum(axis=1, keepdims=True) for x in (powers, (weights * powers + 2 * soft) / root))
        last_level, level = level, level - total * (total / budget - 1) / slope  # Newton's step for 1/total
    return np.where(barrier[:, None] > 0, powers, exact), np.where(barrier > 0, last_level[:, 0], exact_level)
