"""The uplink's sum capacity against users who water-fill in turn, on all draws at once, in NumPy.

The opponent stops when 99% of the rates have settled, and proves nothing.
"""

from collections.abc import Iterator

import numpy as np

from mccbench.api import solve_networks
from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import NAT, adjoint
from mccbench.solvers.uplink.problem import Uplink
from mccbench.speed.draws import rayleigh_networks
from mccbench.speed.findings import Finding, Race
from mccbench.speed.targets.water_filling import POWER, pour
from mccbench.speed.timing import TOL, race

USER_ANTENNAS = 2
SIZES = {4: (8_192, 1_000, 15), 8: (2_048, 400, 8)}  # users: the draws for us and for NumPy, and the target
SETTLED, SETTLED_SHARE = 1e-9, 0.99


def measure() -> Iterator[Finding]:
    for users, (count, shared, goal) in SIZES.items():
        yield _race(users, count, shared, goal)


def _race(users: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, users, users, USER_ANTENNAS, power=POWER)
    links = np.sqrt(POWER / users) * np.stack([link[:shared].mT for link in stack.h])
    work = f"uplink: {users} antennas, {users}×{USER_ANTENNAS} users"
    return race(work, lambda: solve_networks(Uplink(stack), tol=TOL, threads=1), lambda: in_turn(links), goal=goal)


def in_turn(links: Complex, rounds: int = 200) -> Real:
    """Rates in bits, with a budget of 1 for each user. `links` is (users, draws, receiver's antennas, user's)."""
    users, count, antennas, _ = links.shape
    heard = np.zeros((users, count, antennas, antennas), np.complex128)
    total, rates = np.tile(np.eye(antennas, dtype=complex), (count, 1, 1)), np.zeros(count)
    for _ in range(rounds):
        for link, own in zip(links, heard, strict=True):
            total -= own
            gains, modes = np.linalg.eigh(adjoint(link) @ np.linalg.solve(total, link))
            signals = link @ modes * np.sqrt(pour(gains))[:, None]
            own[...] = signals @ adjoint(signals)
            total += own
        before, rates = rates, np.linalg.slogdet(total)[1]
        if np.quantile(rates - before, SETTLED_SHARE) <= SETTLED * rates.mean():
            break
    return rates / NAT
