"""Zero-forcing, or block diagonalisation for several receive antennas (Spencer, Swindlehurst and Haardt, 2004).

No user hears another's streams. Among all such precoders these have the highest weighted rate within the limits:
with one budget, the pseudo-inverse with water-filled powers; with more, the beams turn as well (Zhang, 2010).
Streams are selected only where the antennas are too few for all.
"""

import numpy as np

from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.nulling import null_and_fill


@network_solver
@on_stacks(coding="linear")
def zf(link: Downlink, options: Options) -> Design:
    others = ~np.eye(len(link.weights), dtype=bool)
    precoders, _ = null_and_fill(link, spares=others)
    return Design(precoders)
