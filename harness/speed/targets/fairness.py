"""Max-min fairness against what its users run today, and on a large cell-free network against that network's capacity.

The opponent in NumPy balances all draws at once, carries only those that still move, and finds no beams. The one in
cvxpy is our own `clarabel`, which builds its cone program once for a whole bisection.
"""

from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

import mccbench as mcc
from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.speed.draws import gaussian, rayleigh_networks
from mccbench.speed.findings import Finding, Race, Target
from mccbench.speed.timing import TOL, TURNS, race, seconds_of

POWER = 10.0
ONE_BUDGET = {4: (16_384, 2_000, 8), 8: (4_096, 1_000, 5)}  # users: the draws for us and for NumPy, and the target
USERS, STATIONS, ANTENNAS, CLUSTER = 40, 100, 4, 5
SIDE, NEAREST, PATH_LOSS = 10.0, 0.1, 3.7  # the square and the least distance, in units at which the gain is 1


def measure() -> Iterator[Finding]:
    for users, (count, shared, goal) in ONE_BUDGET.items():
        yield _race_under_one_budget(users, count, shared, goal)
    limited = mcc.MaxMin(rayleigh_networks(4_096, 4, 4, 1, antenna_power=POWER / 4))
    yield race(
        "max-min: 4 users, 4 antennas with their own limits",
        partial(mcc.solve_networks, limited, tol=TOL, threads=1),
        lambda: mcc.solve_networks(limited[:4], "clarabel", threads=1).value,
        goal=10_000,
        opponent="cvxpy",
    )
    yield _cell_free()


def _race_under_one_budget(users: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, users, users, 1, power=POWER)
    h = np.concatenate([link[:shared] for link in stack.h], axis=1)
    return race(
        f"max-min: {users} users, {users} antennas, one budget",
        lambda: mcc.solve_networks(mcc.MaxMin(stack), tol=TOL, threads=1),
        lambda: balanced_rate(h, POWER),
        goal=goal,
    )


def balanced_rate(h: Complex, power: float, rounds: int = 2000) -> Real:
    """Each user of the dual uplink divides its power by its SINR, until all are equal. h is (draws, users, tx)."""
    count, users, _ = h.shape
    gram, shares = power * h @ adjoint(h), np.full((count, users), 1 / users)
    worst, draws = np.zeros(count), np.arange(count)
    for _ in range(rounds):
        sinrs = 1 / np.linalg.inv(np.eye(users) + shares[..., None] * gram).diagonal(0, 1, 2).real - 1
        worst[draws] = least = sinrs.min(axis=1)
        moving = sinrs.max(axis=1) > least * (1 + TOL)
        if not moving.any():
            break
        shares /= sinrs
        shares /= shares.sum(axis=1, keepdims=True)
        if not moving.all():
            draws, gram, shares = draws[moving], gram[moving], shares[moving]
    return np.asarray(np.log1p(worst) / NAT)


def _cell_free() -> Target:
    """Users and stations lie at random on a square. Both solves are judged."""
    places = SIDE * np.random.default_rng(1).random((USERS + STATIONS, 2))
    distances = NEAREST + np.linalg.norm(places[:USERS, None] - places[USERS:], axis=2)
    h = gaussian(USERS, STATIONS, ANTENNAS) * distances[..., None] ** (-PATH_LOSS / 2)
    strongest = np.argsort(-squared(h).sum(axis=2), axis=1)[:, :CLUSTER]
    network = partial(mcc.Network, h.reshape(USERS, -1), POWER, [ANTENNAS] * STATIONS)
    ours, capacity = partial(mcc.solve, mcc.MaxMin(network(strongest.tolist()))), partial(mcc.solve, network())
    is_certified = ours().status == capacity().status == mcc.Status.OPTIMAL
    ratio = median(seconds_of(ours) / seconds_of(capacity) for _ in range(TURNS)) if is_certified else np.inf
    work = f"max-min: {USERS} users, each served by {CLUSTER} of {STATIONS} stations"
    return Target(work, "× the time of the capacity with full cooperation", ratio, 1, at_least=False)
