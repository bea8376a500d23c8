"""Power control's networks, with every noise and every budget scaled to 1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import squared


def suits(stack: NetworkStack) -> bool:
    """Whether each user has one antenna and is sent by one antenna of its own, and no receiver is protected."""
    if stack.tones > 1 or max(stack.rx_antennas) > 1 or stack.protect:
        return False
    return bool(stack.knows.sum(axis=1).max() == stack.knows.sum(axis=0).max() == 1)


class PowerControl(NamedTuple):
    """User k sends with the share x_k of its budget, and has the SINR direct_k·x_k / (1 + Σ_j cross_kj·x_j).

    The total budget reads Σ_k drain_k·x_k ≤ 1. No user's own budget is above the total, so drain_k ≤ 1.
    """

    direct: Real  # (draws, users); 0 for a user who can gain nothing, and is best left off
    cross: Real  # (draws, users, users), receiver first, with zeros on the diagonal
    weights: Real  # (users,)
    budgets: Real  # (draws, users), as powers
    drain: Real  # (draws, users); all 0 where there is no total that could bind

    @classmethod
    def of(cls, stack: NetworkStack) -> PowerControl:
        antennas = stack.knows.argmax(axis=1)
        budgets = np.full((len(stack), stack.users), np.inf)
        if stack.power is not None:
            budgets = stack.power[:, stack.owner[antennas]]
        if stack.antenna_power is not None:
            budgets = np.minimum(budgets, stack.antenna_power[:, antennas])
        total = np.inf if stack.total_power is None else stack.total_power[:, None]
        budgets = np.where(stack.knows.any(axis=1), np.minimum(budgets, total), 0)
        links = np.stack([link.reshape(len(stack), -1) for link in stack.h], axis=1)[:, :, antennas]
        with np.errstate(all="ignore"):
            gains = squared(links) * (budgets[:, None] / stack.noise[:, :, None])
            direct = gains.diagonal(0, 1, 2) * (stack.weights > 0)
            drain = np.where(budgets.sum(axis=1, keepdims=True) > total, budgets / total, 0)
        return cls(direct, np.where(np.eye(stack.users, dtype=bool), 0, gains), stack.weights, budgets, drain)

    def most_heard(self, draws: int | slice) -> Real:
        """Each user's interference if the whole total went to its worst interferer."""
        with np.errstate(all="ignore"):
            return np.asarray(np.fmax.reduce(self.cross[draws] / self.drain[draws, None], axis=-1))

    def without_interference(self) -> Real:
        """(draws,): the weighted rate in nats if each user had its whole budget and heard no other."""
        return np.asarray(np.log1p(self.direct) @ self.weights)
