"""Our batches beside the NumPy peers: their times, in turns, and their errors against the certified optimum."""

from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from mccbench.batch import solve_batch, solve_networks
from mccbench.scenarios.arrays import Real
from mccbench.speed import peers
from mccbench.speed.measure import TOL, certified_seconds, rayleigh, rayleigh_networks, seconds_of
from mccbench.stacks import BatchSolution

POWER, TURNS = 10.0, 5
# Antennas per node, or (antennas, users, their antennas): the draws for us and for NumPy, and the target.
COOPERATIVE = {2: (32_768, 2_000, 25), 4: (8_192, 500, 15), 8: (1_024, 200, 5)}
BROADCAST = {(4, 4, 1): (16_384, 1_000, 20), (8, 4, 2): (4_096, 300, 15), (64, 30, 2): (32, 4, 5)}


def comparisons() -> pd.DataFrame:
    """Seconds per draw, and NumPy's relative errors."""
    return pd.DataFrame(
        [_cooperative(n, *sizes) for n, sizes in COOPERATIVE.items()]
        + [_broadcast(shape, *sizes) for shape, sizes in BROADCAST.items()]
    )


def _cooperative(n: int, count: int, shared: int, goal: float) -> dict[str, Any]:
    stack = rayleigh((n, n, n, n), 10, count)
    links = (stack.h_pp, stack.h_cp, stack.h_cc)
    return {"work": f"cooperative, {n} per node", "goal": goal} | _compare(
        lambda: solve_batch(*links, POWER, POWER, threads=1, tol=TOL),
        lambda: peers.cooperative(stack.h_pp[:shared], stack.h_cp[:shared], stack.h_cc[:shared], POWER),
    )


def _broadcast(shape: tuple[int, int, int], count: int, shared: int, goal: float) -> dict[str, Any]:
    stack = rayleigh_networks(count, *shape, power=POWER)
    h = np.stack([link[:shared] for link in stack.h], axis=1)
    return {"work": "broadcast, {} antennas, {}×{} users".format(*shape), "goal": goal} | _compare(
        lambda: solve_networks(stack, tol=TOL, threads=1), lambda: peers.broadcast(h, POWER)
    )


def _compare(ours: Callable[[], BatchSolution], theirs: Callable[[], Real]) -> dict[str, float]:
    best, rates = ours(), theirs()
    turns = [(certified_seconds(ours), seconds_of(theirs) / len(rates)) for _ in range(TURNS)]
    errors = np.abs(rates / best.sum_rate[: len(rates)] - 1)
    return {
        "ours": median(own for own, _ in turns),
        "numpy": median(other for _, other in turns),
        "ratio": median(other / own for own, other in turns),
        "our_worst_gap": float((best.upper_bound / best.sum_rate - 1).max()),
        "numpy_median_error": float(np.median(errors)),
        "numpy_worst_error": float(errors.max()),
    }
