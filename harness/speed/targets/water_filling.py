"""The capacity against the strongest opponent that we know: water-filling on all draws at once, in NumPy.

It stops a draw when its rate settles, carries only the draws that still move, and proves nothing. Rates are in bits.
"""

from collections.abc import Iterator

import numpy as np

from mccbench.api import solve_batch, solve_networks
from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import NAT, adjoint
from mccbench.speed.draws import rayleigh, rayleigh_networks
from mccbench.speed.findings import Finding, Race
from mccbench.speed.timing import TOL, race

POWER = 10.0
# Antennas per node, or (antennas, users, their antennas): the draws for us and for NumPy, and the target.
COOPERATIVE = {2: (32_768, 2_000, 25), 4: (8_192, 500, 15), 8: (1_024, 200, 5)}
BROADCAST = {(4, 4, 1): (16_384, 1_000, 20), (8, 4, 2): (4_096, 300, 15), (64, 30, 2): (32, 4, 5)}
SETTLED = 1e-8
FULL_STEPS = 5  # before averaging starts, which is slower but cannot cycle


def measure() -> Iterator[Finding]:
    for n, (count, shared, goal) in COOPERATIVE.items():
        yield _race_on_channels(n, count, shared, goal)
    for shape, (count, shared, goal) in BROADCAST.items():
        yield _race_on_networks(shape, count, shared, goal)


def _race_on_channels(n: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh((n, n, n, n), 10, count)
    return race(
        f"capacity: cooperative, {n} per node",
        lambda: solve_batch(stack.h_pp, stack.h_cp, stack.h_cc, POWER, POWER, threads=1, tol=TOL),
        lambda: cooperative(stack.h_pp[:shared], stack.h_cp[:shared], stack.h_cc[:shared], POWER),
        goal=goal,
    )


def _race_on_networks(shape: tuple[int, int, int], count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, *shape, power=POWER)
    h = np.stack([link[:shared] for link in stack.h], axis=1)
    work = "capacity: broadcast, {} antennas, {}×{} users".format(*shape)
    return race(work, lambda: solve_networks(stack, tol=TOL, threads=1), lambda: broadcast(h, POWER), goal=goal)


def pour(gains: Real) -> Real:
    """A budget of 1 over each row of gains."""
    floors = 1 / np.maximum(gains, 1e-300)
    levels = (1 + np.cumsum(np.sort(floors, axis=1), axis=1)) / np.arange(1, gains.shape[1] + 1)
    return np.asarray(np.maximum(levels.min(axis=1, keepdims=True) - floors, 0))


def cooperative(h_pp: Complex, h_cp: Complex, h_cc: Complex, power: float, rounds: int = 60) -> Real:
    """Algorithm 1's kind of iteration, with equal powers and receivers, and one fixed-point step in α."""
    count, _, n_pt = h_pp.shape
    links = np.sqrt(power) * np.stack([np.concatenate(pair, axis=2) for pair in ((h_pp, h_cp), (0 * h_pp, h_cc))], 1)
    antennas = np.arange(links.shape[3])
    rates, draws, t = np.zeros(count), np.arange(count), np.full((count, 1), 0.5)
    heard = np.zeros((count, 2, len(antennas), len(antennas)), np.complex128)
    for _ in range(rounds):
        prices = np.where(antennas < n_pt, 1 - t, t)
        noise = np.eye(len(antennas)) * prices[:, None]
        gains, modes = np.linalg.eigh(links @ np.linalg.solve(noise[:, None] + heard[:, ::-1], adjoint(links)))
        signals = np.sqrt(pour(gains.reshape(len(draws), -1))).reshape(*gains.shape, 1) * adjoint(modes) @ links
        heard = adjoint(signals) @ signals
        total = noise + heard[:, 0] + heard[:, 1]
        rate = np.linalg.slogdet(total)[1] - np.log(prices).sum(axis=1)
        loads = 1 - prices * np.linalg.inv(total).diagonal(0, 1, 2).real
        t = loads[:, n_pt:].sum(axis=1, keepdims=True) / loads.sum(axis=1, keepdims=True)
        moving = np.abs(rate - rates[draws]) > SETTLED * rate
        rates[draws] = rate
        if not moving.any():
            break
        if not moving.all():
            draws, links, heard, t = draws[moving], links[moving], heard[moving], t[moving]
    return rates / NAT


def broadcast(h: Complex, power: float, rounds: int = 2000) -> Real:
    """Sum-power iterative water-filling. h is (draws, users, rx, tx)."""
    count, users, _, n = h.shape
    rates, draws, links = np.zeros(count), np.arange(count), np.sqrt(power) * h
    heard, total = np.zeros((count, users, n, n), np.complex128), np.tile(np.eye(n, dtype=complex), (count, 1, 1))
    for done in range(rounds):
        gains, modes = np.linalg.eigh(links @ np.linalg.solve(total[:, None] - heard, adjoint(links)))
        signals = np.sqrt(pour(gains.reshape(len(draws), -1))).reshape(*gains.shape, 1) * adjoint(modes) @ links
        heard += (adjoint(signals) @ signals - heard) / (1 if done < FULL_STEPS else users)
        total = np.eye(n) + heard.sum(axis=1)
        rate = np.linalg.slogdet(total)[1]
        moving = np.abs(rate - rates[draws]) > SETTLED * rate
        rates[draws] = rate
        if not moving.any():
            break
        if not moving.all():
            draws, links, heard, total = draws[moving], links[moving], heard[moving], total[moving]
    return rates / NAT
