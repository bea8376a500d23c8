"""Networks whose capacity is known without our solvers."""

import math
from collections.abc import Iterator

import numpy as np

from mccbench.scenarios.channel import paper_example
from mccbench.scenarios.network import Network


def known_networks() -> Iterator[tuple[str, Network, float]]:
    """A network for each keyword, with its optimum. Each is a closed form, but for two that were certified to 1e-8."""
    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    filled = math.log2(4 * 17 / 8) + math.log2(17 / 8)
    yield "one MIMO link", Network([np.diag([2, 1]) @ rotation], 3), filled
    yield "two tones", Network(np.reshape([2, 1j], (1, 2, 1, 1)), 1.5), filled / 2
    yield "three users that interfere", Network([[1, -0.3, 0.2], [-0.4, 2, 0.5], [-0.1, 0.2, 3]], 5), 8.35371866
    yield "more users than antennas, one of them silent", Network(np.c_[[1, 0, 2j]], 10), math.log2(1 + 4 * 10)

    # The powers are 2·level − 1/4 and level − 1, with the level 17/12.
    weighted = 2 * math.log2(4 * 2 * 17 / 12) + math.log2(17 / 12)
    yield "weights", Network(np.diag([1, 2]) @ rotation, 3, weights=[1, 2]), weighted

    # The gains are 4, 1 and 1, and the level is 11/4.
    unequal = Network(np.split(np.diag([2, 1j, 2]), [2]), 6, noise=[1, 4])
    yield "users that differ in antennas and noise", unequal, math.log2(11) + 2 * math.log2(11 / 4)

    yield "a limit on each antenna", Network([[1, 2j]], antenna_power=[9, 4]), math.log2(1 + (3 + 2 * 2) ** 2)
    yield "a protected receiver", Network([[1, 1j]], 10, protect=[([[1, 0]], 1)]), math.log2(1 + (1 + 3) ** 2)
    yield "a null", Network([[1, 1j, 1]], 10, protect=[([[1, 1, 0]], 0)]), math.log2(1 + 2 * 10)
    yield "a message that one transmitter does not know", paper_example().network("cognitive"), 4.576828131
