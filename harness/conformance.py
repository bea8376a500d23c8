"""A test for any solver, on channels whose optimum is known in closed form or from the literature's example."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mccbench.api import solve
from mccbench.scenarios.channel import Channel, paper_example
from mccbench.solvers.interface import SolverFunction, Status


class KnownOptimum(NamedTuple):
    name: str
    channel: Channel
    cooperative: float
    cognitive: float


def known_optima() -> Iterator[KnownOptimum]:
    """Each value but the first is a closed form; that one was certified to 1e-8 by three different methods."""
    yield KnownOptimum("the paper's example", paper_example(), 5.286718874, 4.576828131)

    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    h_pp, h_cc = rotation @ np.diag([2, 1]), np.array([[3, 4j, 0]]) / 5
    # Water-filling power 3 over the gains 4 and 1 reaches the level 17/8.
    separate = math.log2(4 * 17 / 8) + math.log2(17 / 8) + math.log2(1 + 7)
    yield KnownOptimum("no cross link", Channel(h_pp, np.zeros((2, 3)), h_cc, 3, 7), separate, separate)

    joint = math.log2(1 + (math.sqrt(4) * 1 + math.sqrt(9) * 2) ** 2)
    yield KnownOptimum("a cross link that is best used only to help", Channel(1, 2j, 0.5, 4, 9), joint, joint)

    strong = math.log2(1 + 1e4) + math.log2(1 + 4e4)
    yield KnownOptimum("40 dB", Channel(1j, 0, 2, 1e4, 1e4), strong, strong)

    noisy = math.log2(1 + 6 / 2) + math.log2(1 + 5 / 0.5)
    yield KnownOptimum("unequal noise", Channel(1, 0, 1, 6, 5, noise_p=2, noise_c=0.5), noisy, noisy)


def check_solver(
    solver: str | SolverFunction, models: Sequence[str] = ("cooperative",), tol: float = 1e-6, **options: Any
) -> None:
    """Raise AssertionError, listing every miss, unless the solver comes within `tol` of each known optimum.

    Call it from a pytest test. `options` go to the solver.
    """
    misses = []
    for model in [models] if isinstance(models, str) else models:
        for case in known_optima():
            found = solve(case.channel, solver, model, **options)
            expected = getattr(case, model)
            if found.status in (Status.ERROR, Status.UNSUPPORTED) or not found.feasible:
                misses.append(f"{case.name} ({model}): {found.status}: {found.message}")
            elif not abs(found.sum_rate - expected) <= tol * expected:
                misses.append(f"{case.name} ({model}): {found.sum_rate:.9f} bit, but the optimum is {expected:.9f}")
    if misses:
        raise AssertionError("\n".join(["the solver missed known optima:", *misses]))
