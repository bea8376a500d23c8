"""Greedy selection of streams for zero-forcing (Dimić and Sidiropoulos, 2005), on each tone apart.

Add the stream that gives the highest water-filled rate, until none raises it. The rate is that of fixed prices, with
every stream nulling the others of its own user too, so that each candidate costs only a rank-one update.
"""

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.precoders.downlink import Downlink, side_by_side
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.water import water_fill

RANK = 1e-11  # a mode this much weaker than its user's best is no mode
DEPENDENT = 1e-16  # of a mode's power: with less than this left beside the chosen ones, it adds no direction


def select_modes(
    link: Downlink, modes: Complex, spares: NDArray[np.bool_], where: NDArray[np.bool_], prices: Real
) -> Complex:
    """(cases, users, rx, tx): at the (draws, tones) `where`, the users' eigenmodes, with zeros for those not served."""
    every_mode = link.group_reach.local(side_by_side(adjoint(modes))[:, :, None])
    roots = triangular_factor(Priced.of_groups(link, prices).root(every_mode)[where])
    cases, groups, size, _ = roots.shape
    users, rx = modes.shape[2:4]
    roots = roots.reshape(cases, groups, size, users, rx).swapaxes(2, 3)
    _, sizes, combiners = np.linalg.svd(roots[:, link.group, np.arange(users)], full_matrices=False)
    combiners *= (sizes > RANK * sizes[..., :1])[..., None]
    roots = side_by_side(roots @ adjoint(combiners)[:, None])
    return np.asarray(combiners @ modes[where] * _greedy(link, roots, spares)[..., None])


def _greedy(link: Downlink, roots: Complex, spares: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """roots are (cases, groups, any, modes): the modes as columns, whitened by the prices on each group's antennas."""
    users, rx = link.h.shape[2:4]
    owner, each = np.arange(users).repeat(rx), np.arange(users * rx)
    nulls = (spares | np.eye(users, dtype=bool))[:, owner]  # (users, modes)
    # (cases, users, modes, any): each mode as each user's beams see it, less the chosen modes that they must null.
    rest = roots.swapaxes(2, 3)[:, link.group] * nulls[:, :, None]
    floor = DEPENDENT * squared(rest).sum(axis=3) + np.finfo(float).tiny
    seen = rest.copy()
    beams = np.zeros_like(rest[:, 0])  # the least beam that gives each chosen mode a gain of 1
    chosen, rate, cases = np.zeros(beams.shape[:2], bool), np.zeros(len(rest)), np.arange(len(rest))
    result = chosen.copy()

    while len(cases):
        room = np.maximum(squared(rest).sum(axis=3), floor)
        leaks = (beams.reshape(len(cases), users, rx, -1) @ adjoint(seen)).reshape(len(cases), len(each), -1)
        # costs[:, j, i] is the power for a gain of 1 on mode i, once mode j has joined.
        costs = (squared(beams).sum(axis=2)[:, :, None] + squared(leaks) / room[:, owner]).swapaxes(1, 2)
        gains = np.where(chosen[:, None], 1 / costs, 0)
        own = room[:, owner, each]
        gains[:, each, each] = np.where(own > floor[:, owner, each], own, 0)
        powers, _ = water_fill(gains, link.weights[owner], 1)
        rates = np.where(chosen, 0, (link.weights[owner] * np.log1p(powers * gains)).sum(axis=2))

        new, at = rates.argmax(axis=1), np.arange(len(cases))
        going = rates[at, new] > rate * (1 + 1e-9)
        rate, chosen[at, new] = rates[at, new], chosen[at, new] | going
        result[cases] = chosen
        joined, size = rest[at, :, new], room[at, :, new]
        dual = joined * ((size > floor[at, :, new]) / size)[:, :, None]
        beams -= leaks[at, :, new][:, :, None] * dual[:, owner]
        beams[at, new] = dual[at, owner[new]]
        rest -= (rest @ joined.conj()[..., None]) * dual[:, :, None]
        cases, rest, seen, floor, beams, chosen, rate = (
            part[going] for part in (cases, rest, seen, floor, beams, chosen, rate)
        )
    return result.reshape(-1, users, rx)
