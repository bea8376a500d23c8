"""Channels whose capacity is known without our solvers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.channel import Channel, paper_example


class KnownChannel(NamedTuple):
    name: str
    channel: Channel
    cooperative: float
    cognitive: float


def known_channels() -> Iterator[KnownChannel]:
    """Each value but the first is a closed form; that one was certified to 1e-8 by three different methods."""
    yield KnownChannel("the paper's example", paper_example(), 5.286718874, 4.576828131)

    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    h_pp, h_cc = rotation @ np.diag([2, 1]), np.array([[3, 4j, 0]]) / 5
    # Water-filling power 3 over the gains 4 and 1 reaches the level 17/8.
    separate = math.log2(4 * 17 / 8) + math.log2(17 / 8) + math.log2(1 + 7)
    yield KnownChannel("no cross link", Channel(h_pp, np.zeros((2, 3)), h_cc, 3, 7), separate, separate)

    joint = math.log2(1 + (math.sqrt(4) * 1 + math.sqrt(9) * 2) ** 2)
    yield KnownChannel("a cross link that is best used only to help", Channel(1, 2j, 0.5, 4, 9), joint, joint)

    strong = math.log2(1 + 1e4) + math.log2(1 + 4e4)
    yield KnownChannel("40 dB", Channel(1j, 0, 2, 1e4, 1e4), strong, strong)

    noisy = math.log2(1 + 6 / 2) + math.log2(1 + 5 / 0.5)
    yield KnownChannel("unequal noise", Channel(1, 0, 1, 6, 5, noise_p=2, noise_c=0.5), noisy, noisy)
