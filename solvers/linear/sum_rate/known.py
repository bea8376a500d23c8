"""Networks whose best linear sum rate is known without our solvers."""

import math
from collections.abc import Iterator

import numpy as np

from mccbench.scenarios.network import Network


def known_networks() -> Iterator[tuple[str, Network, float]]:
    """A network for each keyword, with its optimum in closed form."""
    yield "a limit on each antenna", Network([[1, 2j]], antenna_power=[9, 4]), math.log2(1 + (3 + 2 * 2) ** 2)
    yield "a protected receiver", Network([[1, 1j]], 10, protect=[([[1, 0]], 1)]), math.log2(1 + (1 + 3) ** 2)
    yield "a null", Network([[1, 1j, 1]], 10, protect=[([[1, 1, 0]], 0)]), math.log2(1 + 2 * 10)
    yield "more users than antennas, one of them silent", Network(np.c_[[1, 0, 2j]], 10), math.log2(1 + 4 * 10)
    yield "identical users", Network([[1, 1j], [1, 1j]], 10), math.log2(1 + 2 * 10)

    # Orthogonal users with the gains 1 and 4. The powers are level − 1 and 2·level − 1/4, with the level 17/12.
    orthogonal = np.array([[1, 1j], [4j, 4]]) / math.sqrt(2)
    weighted = math.log2(17 / 12) + 2 * math.log2(4 * 2 * 17 / 12)
    yield "weights and noise", Network(orthogonal, 3, weights=[1, 2], noise=[1, 4]), weighted

    isolated = Network([[1, 1j, 0, 0], [0, 0, 2, 0]], [5, 10], transmitters=[2, 2], senders=[[0], [1]])
    yield "two isolated cells", isolated, math.log2(1 + 2 * 5) + math.log2(1 + 4 * 10)

    # Each of two pairs sends with all of its power or none: the sum rate has no maximum in between.
    both = math.log2(1 + 10 / 2) + math.log2(1 + 20 / 3)
    yield "two pairs that both send", Network.from_gains([[1, 0.1], [0.2, 2]], 10), both
    yield "two pairs of which one keeps still", Network.from_gains([[1, 1], [1, 2]], 10), math.log2(1 + 20)
