"""What channels and networks are drawn from: a cell's fading on one link, and streams of uniform numbers."""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.fading import Link, exponential_correlation
from mccbench.scenarios.files import parse_matrix
from mccbench.scenarios.suites.cell import Cell

Node = tuple[str, int]  # its name in correlation_NAME, and its antennas


def uniforms(seed: int, start: int, stop: int, each: int) -> Real:
    """(stop − start, each): those rows of the seed's endless table."""
    # NumPy keeps a bit generator's raw stream the same across versions, which it does not promise for more.
    stream = np.random.PCG64(seed).advance(int(start) * each)
    return np.asarray((stream.random_raw((stop - start, each)) >> np.uint64(11)) * 2.0**-53)


def link_of(cell: Cell, receiver: Node, transmitter: Node) -> Link:
    keys = ("k_factor", "spacing", "arrival_deg", "departure_deg")
    return Link(
        receiver[1],
        transmitter[1],
        receive_correlation=correlation(cell, *receiver),
        transmit_correlation=correlation(cell, *transmitter),
        **{key: cell.parameters[key] for key in keys if key in cell.parameters},
    )


def correlation(cell: Cell, node: str, antennas: int) -> Complex | None:
    value = cell.correlations.get(node, cell.get("correlation"))
    if value is None:
        return None
    if isinstance(value, int | float):
        return exponential_correlation(antennas, value)
    return parse_matrix(f"correlation_{node}", value)


def linear(decibels: float) -> float:
    return float(10 ** (decibels / 10))
