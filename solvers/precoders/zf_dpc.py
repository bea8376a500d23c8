"""Successive zero-forcing with dirty-paper coding (Caire and Shamai, 2003; Dabbagh and Love, 2007).

Coding frees each user of those encoded before it, so its beams need spare only those earlier users. With one budget
and one antenna each, that is the QR factorisation of H† with water-filled powers. The order is the network's.
Beams and powers are the best within all limits, and streams are selected only where the antennas are too few for all.
"""

import numpy as np

from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.zf import null_and_fill


@network_solver
@on_stacks(coding="dpc")
def zf_dpc(downlink: Downlink, options: Options) -> Design:
    place = np.argsort(downlink.order)
    precoders, _ = null_and_fill(downlink, spares=place < place[:, None])
    return Design(precoders)
