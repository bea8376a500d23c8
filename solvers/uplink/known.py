"""Uplinks whose capacity has a closed form."""

from collections.abc import Iterator
from math import log2, sqrt

import numpy as np

from mccbench.scenarios.network import Network


def known_uplinks() -> Iterator[tuple[str, Network, list[float], float]]:
    """Each with its name, its users' budgets and its optimum."""
    rotation = np.array([[1, 1j], [1j, 1]]) / sqrt(2)
    filled = log2(4 * 17 / 8) + log2(17 / 8)  # a power of 3 over the gains 4 and 1
    yield "one MIMO user", Network([rotation @ np.diag([2, 1])], 1), [3], filled
    yield "one user on two tones", Network(np.reshape([2, 1j], (1, 2, 1, 1)), 1), [1.5], filled / 2

    scalar = np.c_[[1, 0, 2j]]
    yield "three users at one antenna, one of them silent", Network(scalar, 1, noise=2), [4, 5, 6], log2(1 + 28 / 2)
    yield "weights", Network(scalar, 1, weights=[3, 2, 1]), [4, 5, 6], 3 * log2(1 + 4) + log2(1 + 24 / 5)
    yield "a user with no power", Network(scalar, 1), [4, 5, 0], log2(1 + 4)
    yield "a user that steers its beam", Network([[[1], [2j]], [[1]]], 1), [2, 3], log2(1 + 5 * 2 + 3)

    # The second user is heard on one antenna alone, so the first leaves that one to it.
    yield "a user that avoids another", Network([rotation, [[1, 0]]], 1), [2, 9], log2(1 + 9) + log2(1 + 2)
