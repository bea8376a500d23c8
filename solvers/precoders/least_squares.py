"""The transmit step of least mean square error, under all limits."""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Downlink
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.prices import TOL, Response, balance


def least_squares(
    link: Downlink, rows: Complex, target: Complex, start: Real | None = None, tol: float | Real = TOL
) -> tuple[Complex, Real]:
    """The V within the limits that, with the best gain β, minimises the mean over tones of ‖β·rows·V − target‖² + β².

    That is V ∝ (rows†·rows + D)⁻¹·rows†·target at the right prices, which are returned too.
    rows are (draws, tones, users·rx, tx), and the target is (draws, tones, users·rx, users·rx).
    """
    target = link.by_group(link.by_user(target * rows.any(axis=3, keepdims=True)))  # a silent user gets exactly nothing
    rows = adjoint(link.group_reach.local(adjoint(rows)[:, :, None]))
    if rows.shape[3] > rows.shape[4]:  # a group's beams cannot tell apart more rows than they have antennas
        basis, rows = np.linalg.qr(rows)
        target = adjoint(basis) @ target
    return balance(_respond, link, (rows, target), start, tol)


def _respond(link: Downlink, prices: Real, rows: Complex, target: Complex) -> Response:
    priced = Priced.of_groups(link, prices, rows)
    beams = priced.fit(target)
    return link.precoders_of(beams), lambda: priced.stiffness(beams)
