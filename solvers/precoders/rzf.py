"""Regularised zero-forcing (Peel, Hochwald and Swindlehurst, 2005).

With one budget P and R receive antennas in all, V = H†·(H·H† + (R/P)·I)⁻¹, scaled as a whole. That minimises the
mean square error after one gain common to all receivers, and with more limits it is the V that does so within them all.
"""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.one_budget import right_inverse, under_one_budget
from mccbench.solvers.precoders.prices import PRICE_TOL, PricedInverse, Response, balance


def _formula(h: Complex, weights: Real) -> Complex:
    return right_inverse(h, ridge=h.shape[2])


@network_solver
@under_one_budget(_formula)
@on_stacks(coding="linear")
def rzf(downlink: Downlink, options: Options) -> Design:
    precoders, _ = regularised_inverse(downlink)
    return Design(precoders)


def regularised_inverse(downlink: Downlink) -> tuple[Complex, Real]:
    """The regularised zero-forcing precoders within all limits, and the limits' prices."""
    draws, tones, size, _ = downlink.rows.shape
    identity = np.broadcast_to(np.eye(size, dtype=complex), (draws, tones, size, size))
    return least_squares(downlink, downlink.rows / np.sqrt(sum(downlink.rx_antennas)), identity)


def least_squares(
    downlink: Downlink, rows: Complex, target: Complex, start: Real | None = None, tol: float | Real = PRICE_TOL
) -> tuple[Complex, Real]:
    """The V within the limits that, with the best gain β, minimises the mean over tones of ‖β·rows·V − target‖² + β².

    That is V ∝ (rows†·rows + D)⁻¹·rows†·target at the right prices, which are returned too.
    rows are (draws, tones, users·rx, tx), and the target is (draws, tones, users·rx, users·rx).
    """
    target = target * rows.any(axis=3, keepdims=True)  # a silent user gets exactly nothing
    target = downlink.by_group(downlink.by_user(target))
    rows = adjoint(downlink.group_reach.local(adjoint(rows)[:, :, None]))
    if rows.shape[3] > rows.shape[4]:  # a group's beams cannot tell apart more rows than they have antennas
        basis, rows = np.linalg.qr(rows)
        target = adjoint(basis) @ target
    return balance(_respond, downlink, (rows, target), start, tol)


def _respond(downlink: Downlink, prices: Real, rows: Complex, target: Complex) -> Response:
    inverse = PricedInverse.of_groups(downlink, prices, rows)
    beams = inverse.fit(target)
    return downlink.precoders_of(beams), lambda: inverse.curvature(beams)
