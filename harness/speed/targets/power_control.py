"""Power control to 1e-6 against a compiled search with the mixed monotonic bound, which stops within 0.01 bit.

That bound takes each user's own power from the top of a box, and the others' from its bottom. The search is best-first,
and halves a box's longest side.
"""

import heapq
from collections.abc import Callable, Iterator

import numpy as np

from mccbench.api import solve_networks
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.registry import problem_named
from mccbench.speed.draws import gaussian
from mccbench.speed.findings import Finding, Race
from mccbench.speed.timing import race

SNR, GOAL = 100.0, 20
DRAWS = {4: (8_192, 1_000), 8: (1_024, 50)}  # by pairs: for us and for the opponent
SLACK = 2**0.01  # as a factor of Π(1 + SINR)


def measure() -> Iterator[Finding]:
    import numba

    opponent = numba.njit(monotonic)
    for pairs, (count, shared) in DRAWS.items():
        yield _race(opponent, pairs, count, shared)


def _race(opponent: Callable[[Real], float], pairs: int, count: int, shared: int) -> Race:
    gains = SNR * squared(gaussian(count, pairs, pairs))
    problem = problem_named("linear")(NetworkStack.from_gains(gains))
    return race(
        f"power control, {pairs} pairs at 20 dB",
        lambda: solve_networks(problem, threads=1),
        lambda: np.array([opponent(one) for one in gains[:shared]]),
        goal=GOAL,
        opponent="monotonic search",
        turns=3,
    )


def monotonic(gains: Real) -> float:
    """A sum rate in bits, with noises and budgets of 1. A box is its lowest corner followed by its highest."""
    pairs, best = len(gains), 1.0
    boxes, waiting = [np.repeat(np.arange(2.0), pairs)], [(-np.inf, 0)]
    while waiting and -waiting[0][0] > best * SLACK:
        parent = boxes[heapq.heappop(waiting)[1]]
        longest = np.argmax(parent[pairs:] - parent[:pairs])
        for end in (longest, pairs + longest):
            box, achieved, bound = parent.copy(), 1.0, 1.0
            box[end] = 0.5 * (parent[longest] + parent[pairs + longest])
            for user in range(pairs):
                disturbance = 1.0
                for other in range(pairs):
                    if other != user:
                        disturbance += gains[user, other] * box[other]
                achieved *= 1 + gains[user, user] * box[user] / disturbance
                bound *= 1 + gains[user, user] * box[pairs + user] / disturbance
            best = max(best, achieved)
            if bound > best * SLACK:
                heapq.heappush(waiting, (-bound, len(boxes)))
                boxes.append(box)
    return float(np.log2(best))
