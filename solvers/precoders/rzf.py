"""Regularised zero-forcing (Peel, Hochwald and Swindlehurst, 2005).

With one budget P and R receive antennas in all, V = H†·(H·H† + (R/P)·I)⁻¹, scaled as a whole. That minimises the
mean square error after one gain common to all receivers, and with more limits it is the V that does so within them all.
"""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.least_squares import least_squares


@network_solver
@on_stacks(coding="linear")
def rzf(link: Downlink, options: Options) -> Design:
    precoders, _ = regularised_inverse(link)
    return Design(precoders)


def regularised_inverse(link: Downlink) -> tuple[Complex, Real]:
    """The precoders and their prices."""
    draws, tones, size, _ = link.rows.shape
    identity = np.broadcast_to(np.eye(size, dtype=complex), (draws, tones, size, size))
    return least_squares(link, link.rows / np.sqrt(sum(link.rx_antennas)), identity)
