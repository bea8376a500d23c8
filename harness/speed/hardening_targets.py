"""The speed and memory of max-min fairness under the hardening rate, on cell-free networks with estimated channels.

A process whose memory is measured imports this module, so it must not import pandas or matplotlib.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.api import solve_networks
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.linear.targets.problem import MaxMin
from mccbench.speed.clocks import TOL, Finding, Race, Target, certified_seconds, peak_bytes, printed_by, seconds_of

ANTENNAS = 4  # of a station, whose budget and noise are 1
SPACING, HEIGHT = 100.0, 10.0  # of the stations, in metres
GAIN_AT_A_METRE_DB, LOSS_PER_DECADE_DB, SHADOWING_DB = 87.0, 36.7, 4.0
UPLINK_POWER = 0.5  # of a pilot's every symbol
DROPS, OPPONENTS_TOL, GOAL = 3, 1e-6, 10
MOST_ROUNDS = 200  # some drops need thousands; stopping short of its tolerance only flatters the opponent
FEW_STATES = 100
LARGE = {"side": 10, "users": 40, "cluster": 5, "states": 200}


class Drop(NamedTuple):
    """Users at random places among the stations."""

    estimates: Complex  # (users, states, tx)
    error: Real  # (users, tx)
    clusters: NDArray[np.intp]  # (users, the stations that serve each)

    def solved(self) -> BatchSolution:
        stations = [ANTENNAS] * (self.error.shape[1] // ANTENNAS)
        links = self.estimates[None, :, :, None]
        stack = NetworkStack(links, 1.0, stations, self.clusters.tolist(), error=self.error, hardening=True)
        return solve_networks(MaxMin(stack), tol=TOL, threads=1)


def cell_free_drop(seed: int, side: int = 4, users: int = 16, cluster: int = 4, states: int = FEW_STATES) -> Drop:
    """A square grid of stations. Each pilot serves two users, whose MMSE estimates are therefore parallel."""
    rng, pilots, grid = np.random.default_rng(seed), users // 2, SPACING * (np.arange(side) + 0.5)
    east, north = SPACING * side * rng.random((2, users, 1))
    metres = np.sqrt((east - grid.repeat(side)) ** 2 + (north - np.tile(grid, side)) ** 2 + HEIGHT**2)
    gains_db = rng.normal(GAIN_AT_A_METRE_DB - LOSS_PER_DECADE_DB * np.log10(metres), SHADOWING_DB)
    gains = np.repeat(10 ** (gains_db / 10), ANTENNAS, axis=1).reshape(pilots, 2, -1)
    received = pilots * UPLINK_POWER * gains
    estimated = gains * received / (1 + received.sum(axis=1, keepdims=True))
    observed = rng.normal(scale=0.5**0.5, size=(pilots, 1, states, 2 * gains.shape[2])).view(complex)
    estimates = np.sqrt(estimated)[:, :, None] * observed
    clusters = np.sort(np.argsort(-gains_db, axis=1)[:, :cluster], axis=1)
    return Drop(estimates.reshape(users, states, -1), (gains - estimated).reshape(users, -1), clusters)


def hardening() -> Iterator[Finding]:
    """Against the fixed point of the dual uplink in NumPy, and how time and memory grow."""
    race = _race([cell_free_drop(seed) for seed in range(DROPS)])
    yield race
    many = [cell_free_drop(seed, states=10 * FEW_STATES) for seed in range(DROPS)]
    ratio = _our_seconds(many) / race.ours
    yield Target("max-min under hardening: ten times the states", "× the time", ratio, 12, at_least=False)
    work = "max-min under hardening: {users} users, each served by {cluster} of {0} stations, {states} states"
    gigabytes = printed_by(_print_peak_bytes) / 1e9
    yield Target(work.format(LARGE["side"] ** 2, **LARGE), "GB at the peak", gigabytes, 2, at_least=False)


def _our_seconds(drops: list[Drop]) -> float:
    return sum(certified_seconds(drop.solved) for drop in drops) / len(drops)


def _race(drops: list[Drop]) -> Race:
    """The opponent takes seconds for a drop, so it runs once, between two of our turns."""
    our_values = np.concatenate([drop.solved().value for drop in drops])
    their_values: list[float] = []
    before = _our_seconds(drops)
    theirs = seconds_of(partial(their_values.extend, map(balanced_hardening_rate, drops))) / len(drops)
    ours = (before + _our_seconds(drops)) / 2
    users, states, tx = drops[0].estimates.shape
    work = f"max-min under hardening: {users} users, {tx // ANTENNAS} stations, {states} states"
    sides = f"compiled to 1e−8, against NumPy to 1e−6 or {MOST_ROUNDS} rounds, on single cell-free drops"
    return Race(work, "NumPy", sides, GOAL, ours, theirs, theirs / ours, our_values, np.array(their_values))


def _print_peak_bytes() -> None:
    """Memory that bought no certified answer counts as infinite."""
    seconds = certified_seconds(cell_free_drop(0, **LARGE).solved)
    print(peak_bytes() if np.isfinite(seconds) else np.inf)


def balanced_hardening_rate(drop: Drop, tol: float = OPPONENTS_TOL) -> float:
    """The max-min rate by duality: balance the uplink's powers, and raise the price of each overloaded station.

    The uplink's best SINR bounds the optimum from above, and its combiners, as beams, reach a rate below.
    """
    users, _, tx = drop.estimates.shape
    stations, each = tx // ANTENNAS, np.arange(users)
    serving = (ANTENNAS * drop.clusters[..., None] + np.arange(ANTENNAS)).reshape(users, -1)
    # What each user's serving antennas see of all users: (served user, state, any user, antenna).
    seen = np.stack([drop.estimates[..., antennas].swapaxes(0, 1) for antennas in serving])
    errors, station_of = drop.error[:, serving], np.eye(stations)[serving // ANTENNAS]
    matched, diagonal = adjoint(seen).copy(), np.arange(serving.shape[1])
    wanted = matched[each, :, :, each][..., None]
    uplink, prices, reached, bound = np.ones(users) / users, np.ones(stations) / stations, 0.0, np.inf
    for _ in range(MOST_ROUNDS):
        if bound - reached <= tol * reached:
            break
        for _ in range(3):
            covariances = matched @ (seen * uplink[:, None])
            covariances[..., diagonal, diagonal] += (station_of @ prices + np.tensordot(uplink, errors, 1))[:, None]
            combiners = np.linalg.solve(covariances, wanted)
            mean_gains = (adjoint(wanted) @ combiners).real.mean(axis=(1, 2, 3))
            sinrs = 1 / (1 - uplink * mean_gains) - 1
            bound = min(bound, np.log1p(sinrs.max()) / NAT)
            uplink = uplink / np.sqrt(sinrs)
            uplink /= uplink.sum()
        beams = combiners / mean_gains[:, None, None, None]
        spent = squared(beams).mean(axis=(1, 3))
        crosstalk = squared(seen @ beams).mean(axis=(1, 3)).T + (errors * spent).sum(axis=2) - np.eye(users)
        costs = np.einsum("ka,kas->sk", spent, station_of)
        roots, vectors = np.linalg.eig(crosstalk + prices @ costs)
        signals = abs(vectors[:, np.argmax(roots.real)])  # Perron's vector gives all users the same SINR
        loads = costs @ signals
        reached = max(reached, np.log1p(np.min(signals / (loads.max() + crosstalk @ signals))) / NAT)
        prices = prices * np.sqrt(loads)
        prices = np.maximum(prices / prices.sum(), 1e-12)
    return float(reached)
