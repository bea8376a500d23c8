"""`wmmse` against the textbook's rounds on all draws at once, in NumPy. Our time includes scoring and the capacity."""

from collections.abc import Iterator

import numpy as np

from mccbench.api import solve_networks
from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import NAT, adjoint
from mccbench.speed.draws import rayleigh_networks
from mccbench.speed.findings import Finding, Target
from mccbench.speed.timing import race

POWER, GOAL = 10.0, 10
DRAWS = {4: (8_192, 1_000), 8: (2_048, 300)}  # by users, on as many antennas: for us and for NumPy
ROUNDS = 100


def measure() -> Iterator[Finding]:
    for users, (count, shared) in DRAWS.items():
        yield from _race(users, count, shared)


def _race(users: int, count: int, shared: int) -> Iterator[Finding]:
    stack = rayleigh_networks(count, users, users, 1, power=POWER)
    h, work = np.concatenate([link[:shared] for link in stack.h], axis=1), f"wmmse, {users} users on {users} antennas"
    found = race(
        work,
        lambda: solve_networks(stack, "wmmse", threads=1),
        lambda: textbook_wmmse(h, POWER),
        goal=GOAL,
        status=Status.FEASIBLE,
    )
    yield found
    yield Target(f"{work}: mean rate", "× NumPy's", found.value_ratio, 1)


def textbook_wmmse(h: Complex, power: float) -> Real:
    """The sum rates in bits, after a fixed number of rounds from regularised zero-forcing. h is (draws, users, tx)."""
    _, users, antennas = h.shape
    matched, identity = adjoint(h), np.eye(antennas)
    uplink, targets = np.ones((len(h), users)), np.ones((len(h), users), complex)
    for _ in range(ROUNDS + 1):
        covariance = matched @ (uplink[:, :, None] * h) + uplink.sum(axis=1)[:, None, None] / power * identity
        beams = np.linalg.solve(covariance, matched * targets[:, None])
        heard = h @ beams * (np.sqrt(power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True))
        own, total = heard.diagonal(0, 1, 2), 1 + (abs(heard) ** 2).sum(axis=2)
        receivers, weights = own / total, total / (total - abs(own) ** 2)
        uplink, targets = weights * abs(receivers) ** 2, weights * receivers
    return np.asarray(np.log(weights).sum(axis=1) / NAT)
