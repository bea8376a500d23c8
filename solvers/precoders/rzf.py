"""Regularised zero-forcing (Peel, Hochwald and Swindlehurst, 2005).

With one budget P and R receive antennas in all, V = H†·(H·H† + (R/P)·I)⁻¹, scaled as a whole. That minimises the
mean square error after one gain common to all receivers, and with more limits it is the V that does so within them all.
An error adds its power to that mean square: V = (H†·H + Σ rx_k·C_k + (R/P)·I)⁻¹·H†.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Design, Downlink, check_size, on_stacks
from mccbench.solvers.precoders.one_budget import right_inverse, under_one_budget
from mccbench.solvers.precoders.prices import PRICE_TOL, PricedInverse, Response, balance


def _formula(h: Complex, network: Network | NetworkStack) -> Complex | None:
    if network.error is None:
        return None if network.has_error else right_inverse(h, ridge=h.shape[2])
    shares = network.limits * network.rx_antennas * (network.weights > 0) / network.noise
    scale = 1 / np.sqrt(h.shape[2] + shares[..., None, :] @ network.error).reshape(len(h), 1, 1, h.shape[3])
    return np.asarray(right_inverse(h * scale, ridge=1) * scale.mT)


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
    receive = sum(downlink.rx_antennas)
    error = downlink.error_cost(np.array([[downlink.rx_antennas]]) / receive)
    return least_squares(downlink, downlink.rows / np.sqrt(receive), identity, error=error)


def least_squares(
    downlink: Downlink,
    rows: Complex,
    target: Complex,
    start: Real | None = None,
    tol: float | Real = PRICE_TOL,
    error: NDArray[Any] | None = None,
    scaled: bool = True,
) -> tuple[Complex, Real]:
    """The V within the limits that, with the best gain β, minimises the mean over tones of ‖β·rows·V − target‖² + β².

    That is V ∝ (rows†·rows + D)⁻¹·rows†·target at the right prices, which are returned too.
    rows are (draws, tones, users·rx, tx), and the target is (draws, tones, users·rx, users·rx).
    An `error`, from `Downlink.error_cost`, adds β²·tr(V†·error·V). Unless it is `scaled`, the result is β·V.
    """
    target = target * rows.any(axis=3, keepdims=True)  # a silent user gets exactly nothing
    diagonal = () if error is None or error.ndim == 4 else (error,)
    if error is not None and not diagonal:  # its root is more rows, which should hear nothing
        (draws, tones, size, tx), groups = rows.shape, len(downlink.members)
        check_size(tones * (size + tx) * max(tx, groups * downlink.group_reach.width))
        powers, directions = np.linalg.eigh(error)
        root = np.broadcast_to(np.sqrt(powers.clip(0))[..., None] * adjoint(directions), (draws, tones, tx, tx))
        rows, target = np.concatenate([rows, root], axis=2), np.pad(target, [(0, 0), (0, 0), (0, tx), (0, 0)])
    target = downlink.by_group(downlink.by_user(target))
    rows = adjoint(downlink.group_reach.local(adjoint(rows)[:, :, None]))
    if rows.shape[3] > rows.shape[4]:  # a group's beams cannot tell apart more rows than they have antennas
        basis, rows = np.linalg.qr(rows)
        target = adjoint(basis) @ target
    return balance(_respond, downlink, (rows, target, *diagonal), start, tol, scaled=scaled)


def _respond(downlink: Downlink, prices: Real, rows: Complex, target: Complex, error: Real | None = None) -> Response:
    inverse = PricedInverse.of_groups(downlink, prices, rows, error)
    beams = inverse.fit(target)
    return downlink.precoders_of(beams), lambda: inverse.curvature(beams)
