"""The speed of the baselines by their own clocks, as a suite times them, against the scripts that papers run.

Each public function without arguments is a group of `mccbench speed`, and its constants and opponent stand beside it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mccbench.api import solve_networks
from mccbench.running.runner import FUNCTION_DRAWS
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.speed.capacity_targets import pour
from mccbench.speed.clocks import POWER, Finding, Race, Target, gaussian, race, rayleigh_networks, solver_call

FORMULA_SHAPES = ((4, 4), (8, 16))  # users and antennas
FORMULA_DRAWS, FORMULA_TURNS, FORMULA_GOAL = FUNCTION_DRAWS, 51, 0.67  # a suite's batch


def baselines() -> Iterator[Finding]:
    """`mrt`, `rzf` and `zf` under one budget, against each one's formula and its rates on all draws at once."""
    for users, antennas in FORMULA_SHAPES:
        for name, formula in {"mrt": numpy_mrt, "rzf": numpy_rzf, "zf": numpy_zf}.items():
            yield _race_of_formula(name, formula, rayleigh_networks(FORMULA_DRAWS, antennas, users, 1, power=POWER))


def _race_of_formula(name: str, formula: Callable[[Complex, float], Real], stack: NetworkStack) -> Race:
    return race(
        f"{name} by its own clock, {stack.users} users on {stack.tx_antennas} antennas",
        partial(solve_networks, stack, name, threads=1),
        partial(formula, np.concatenate(stack.h, axis=1), POWER),
        goal=FORMULA_GOAL,
        sides="both in NumPy and amortised",
        status=Status.FEASIBLE,
        turns=FORMULA_TURNS,
        timed=solver_call(stack, name),
    )


def numpy_mrt(h: Complex, power: float) -> Real:
    return _sum_rates(h, adjoint(h), power)


def numpy_rzf(h: Complex, power: float) -> Real:
    matched, users = adjoint(h), h.shape[1]
    return _sum_rates(h, matched @ np.linalg.inv(h @ matched + np.eye(users) * (users / power)), power)


def numpy_zf(h: Complex, power: float) -> Real:
    matched = adjoint(h)
    inverse = np.linalg.inv(h @ matched)
    gains = power / inverse.diagonal(0, 1, 2).real
    return _sum_rates(h, matched @ inverse * np.sqrt(pour(gains) * gains)[:, None])


def _sum_rates(h: Complex, beams: Complex, power: float | None = None) -> Real:
    """In bits, of beams that are scaled to `power` if that is given. h is (draws, users, tx)."""
    noise = 1.0 if power is None else (abs(beams) ** 2).sum(axis=(1, 2))[:, None] / power
    received = abs(h @ beams) ** 2
    total = noise + received.sum(axis=2)
    return np.asarray(np.log2(total / (total - received.diagonal(0, 1, 2))).sum(axis=1))


# Cells, and each one's antennas: the draws, and the target.
CELLULAR = {(4, 3): (64, 8), (3, 12): (32, 4)}
CELL_USERS, STREAMS, ROUNDS, HALVINGS = 3, 2, 100, 40  # a user has an antenna for each stream
SAME_DIGITS = 6


def cellular() -> Iterator[Finding]:
    """Plain rounds of `wmmse` on several cells, against the same rounds from the same start in NumPy."""
    for (cells, antennas), (count, goal) in CELLULAR.items():
        result = _race_on_cells(cells, antennas, count, goal)
        digits = -np.log10(abs(result.our_values / result.their_values - 1).max(initial=np.finfo(float).eps))
        yield result
        yield Target(f"{result.work}: rates", "digits in common on the worst draw", float(digits), SAME_DIGITS)


def _race_on_cells(cells: int, antennas: int, count: int, goal: float) -> Race:
    users = cells * CELL_USERS
    h, start = np.split(gaussian(count, users, STREAMS, cells + 1, antennas), [cells], axis=3)
    start = start.reshape(count, cells, CELL_USERS * STREAMS, antennas).mT
    start = start * np.sqrt(POWER / squared(start).sum(axis=(2, 3), keepdims=True))
    serves = np.eye(cells, dtype=bool).repeat(CELL_USERS, axis=0)
    stack = NetworkStack(h.reshape(count, users, STREAMS, -1), POWER, [antennas] * cells, serves)
    beams = np.einsum("kc,dcaus->kudcas", np.eye(cells), start.reshape(count, cells, antennas, CELL_USERS, STREAMS))
    options: dict[str, Any] = {
        "start": Precoding(beams.reshape(users, count, cells * antennas, STREAMS)),
        "accelerate": False,
        "max_iterations": ROUNDS,
    }
    links = h.reshape(count, users * STREAMS, cells, antennas).swapaxes(1, 2).copy()
    return race(
        f"{ROUNDS} plain rounds of wmmse by its own clock, {cells} cells of {CELL_USERS} users and {antennas} antennas",
        partial(solve_networks, stack, "wmmse", threads=1, **options),
        partial(numpy_cellular, links, start, POWER),
        goal=goal,
        status=Status.FEASIBLE,
        turns=3,
        timed=solver_call(stack, "wmmse", **options),
    )


def numpy_cellular(links: Complex, beams: Complex, power: float) -> Real:
    """The sum rates in bits after the rounds of Shi, Razaviyayn, Luo and He (2011), with a budget for each cell.

    links are (draws, cells, all users' antennas, a cell's antennas), and beams (draws, cells, antennas, streams).
    """
    count, cells, _, antennas = links.shape
    identity, by_user = np.eye(STREAMS), (count, cells, -1, STREAMS, antennas)
    for done in range(ROUNDS + 1):
        heard = (links @ beams).swapaxes(1, 2).reshape(count, cells * CELL_USERS, STREAMS, -1)
        signals = np.einsum("dkrks->dkrs", heard.reshape(*heard.shape[:3], -1, STREAMS))
        receivers = adjoint(np.linalg.solve(identity + heard @ adjoint(heard), signals))
        weights = np.linalg.inv(identity - receivers @ signals)
        if done == ROUNDS:
            break
        filtered = receivers[:, None] @ links.reshape(by_user)
        weighted = (weights[:, None] @ filtered).reshape(links.shape)
        gains, modes = np.linalg.eigh(adjoint(filtered.reshape(links.shape)) @ weighted)
        targets = adjoint(np.einsum("dccsa->dcsa", weighted.reshape(count, cells, cells, -1, antennas)) @ modes)
        gains, energies = np.maximum(gains, 1e-14), squared(targets).sum(axis=3) / power
        price = step = np.sqrt(energies.sum(axis=2, keepdims=True))
        for _ in range(HALVINGS):  # lower each cell's price for as long as its budget holds
            step = step / 2
            price = price - step * ((energies / (gains + (price - step)) ** 2).sum(axis=2, keepdims=True) <= 1)
        beams = modes @ (targets / (gains + price)[..., None])
    return np.asarray(np.linalg.slogdet(weights)[1].sum(axis=1) / NAT)
