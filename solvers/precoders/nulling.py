"""The best precoders of which some users hear nothing, under all limits.

At given prices, each user's channel is whitened by D on the directions left to it, and all users' modes on all
tones are water-filled together. `prices.balance` finds the prices.
"""

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, log2_det, squared
from mccbench.solvers.core.scoring.budgets import outside, span
from mccbench.solvers.precoders.downlink import Downlink, check_size, side_by_side
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.prices import TOL, Response, balance
from mccbench.solvers.precoders.selection import RANK, select_modes
from mccbench.solvers.precoders.water import soft_fill

LOW_SNR = 0.3  # of the best mode
LOSSES = 10.0 ** -np.arange(8)  # the share of the rate that each softened water-filling gives up
CROWDED = 1e-9  # a mode that the nulls leave this little of is lost


def null_and_fill(link: Downlink, spares: NDArray[np.bool_]) -> tuple[Complex, Real]:
    """Precoders and prices. spares[k, j] says that user j must hear nothing of user k."""
    _, tones, users, rx, _ = link.h.shape
    check_size(tones * users * (link.user_reach.width + users * rx) * (users * rx + link.budgets.g.shape[2]))
    # Each user listens along the singular vectors of what can reach it.
    own = link.permitted(adjoint(link.h))
    _, sizes, combiners = np.linalg.svd(own, full_matrices=False)
    served = sizes > RANK * sizes[..., :1]
    modes = combiners @ link.h * served[..., None]

    forbidden, left = _freedom(link, modes, spares)
    rank = (np.linalg.svd(left / np.where(served, sizes, 1)[..., None, :], compute_uv=False) > CROWDED).sum(axis=3)
    if not (crowded := (rank < served.sum(axis=3)).any(axis=2)).any():
        return _best_powers(link, forbidden, left)

    # Even prices can misjudge the users, so select once more near the prices that came out, and keep the better.
    even = link.even_prices()
    precoders, prices, rates = _with_selection(link, modes, spares, crowded, even)
    if len(draws := np.flatnonzero(crowded.any(axis=1) & ((even > 0).sum(axis=1) > 1))):
        again = _with_selection(link.take(draws), modes[draws], spares, crowded[draws], (prices + even)[draws] / 2)
        better = again[2] > rates[draws] * (1 + 1e-6)
        precoders[draws[better]], prices[draws[better]] = again[0][better], again[1][better]
    return precoders, prices


def _with_selection(
    link: Downlink, modes: Complex, spares: NDArray[np.bool_], crowded: NDArray[np.bool_], prices: Real
) -> tuple[Complex, Real, Real]:
    """Precoders, their prices and their weighted rate, for the modes that are worth serving at the given prices."""
    chosen = modes.copy()
    chosen[crowded] = select_modes(link, modes, spares, crowded, prices)
    precoders, prices = _best_powers(link, *_freedom(link, chosen, spares))
    return precoders, prices, (log2_det(chosen @ link.by_user(precoders)) * link.weights).sum(axis=(1, 2))


def _freedom(link: Downlink, modes: Complex, spares: NDArray[np.bool_]) -> tuple[Complex, Complex]:
    """On each user's own antennas: the directions that it must avoid, and what is left of its modes, as columns."""
    reach, allowed = link.user_reach, link.allowed[:, None, link.group, :, None]
    every_mode = reach.local(side_by_side(adjoint(modes))[:, :, None])
    spared = every_mode * spares.repeat(modes.shape[3], axis=1)[:, None]
    forbidden = span(adjoint(np.concatenate([link.forbidden[:, :, link.group], spared], axis=4) * allowed))
    return forbidden, outside(forbidden, reach.local(adjoint(modes)) * allowed)


def _best_powers(link: Downlink, forbidden: Complex, channels: Complex) -> tuple[Complex, Real]:
    """At low SNR the power jumps from mode to mode as the prices move, so they follow a softened water-filling."""
    prices, barrier = link.even_prices(), np.zeros(len(link))
    if (several := (prices > 0).sum(axis=1) > 1).any():
        roots = Priced.of_users(link, prices, forbidden).root(channels)
        snr = (squared(roots).sum(axis=3) * link.weights[:, None]).max(axis=(1, 2, 3))
        low = np.flatnonzero(several & (snr > 0) & (snr < LOW_SNR))
        for loss in LOSSES if len(low) else ():
            barrier[low] = loss * snr[low] / link.rows.shape[2]
            arrays = (forbidden[low], channels[low], barrier[low])
            _, prices[low] = balance(_water_filled, link.take(low), arrays, prices[low], max(loss, 1e-2), loss / 10)
    tol, nearness = np.where(barrier > 0, LOSSES[-1], TOL), np.where(barrier > 0, LOSSES[-1] / 10, 1)
    return balance(_water_filled, link, (forbidden, channels, barrier), prices, tol, nearness)


def _water_filled(link: Downlink, prices: Real, forbidden: Complex, channels: Complex, barrier: Real) -> Response:
    priced = Priced.of_users(link, prices, forbidden)
    directions, sizes, _ = np.linalg.svd(priced.root(channels), full_matrices=False)
    gains, unit = np.where(sizes > RANK * sizes[..., :1], sizes**2, 0), priced.beams(directions)
    weights = np.broadcast_to(link.weights[:, None], gains.shape)
    powers, level = soft_fill(gains.reshape(len(link), -1), weights.reshape(len(link), -1), link.h.shape[1], barrier)
    powers = powers.reshape(gains.shape)
    beams = unit * np.sqrt(powers)[..., None, :]

    def stiffness() -> Real:
        # Prices also move the gains, and with them the powers: divided differences of power/gain, times both gains.
        spread = abs(2 * powers + 1 / gains - weights * level[:, None, None, None])
        moves = _pair_sums(powers) / _pair_sums(spread) / gains[..., None, :] - powers[..., None]
        both = (gains[..., None] > 0) & (gains[..., None, :] > 0)
        at_one_level = priced.stiffness(beams) + priced.overlaps(unit, unit, np.where(both, moves, 0))
        # The level then moves to keep the budget.
        rise = at_one_level @ prices[:, :, None]
        return np.asarray(at_one_level - rise * (rise / (prices[:, None] @ rise)).swapaxes(1, 2))

    return side_by_side(link.user_reach.whole(beams)), stiffness


def _pair_sums(values: Real) -> Real:
    return values[..., None] + values[..., None, :]
