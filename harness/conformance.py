"""A test for any solver, on channels and networks whose optimum is known in closed form or was certified."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mccbench.api import solve
from mccbench.scenarios.channel import Channel, paper_example
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.solvers.core.interface import SolverFunction, Status, takes_networks
from mccbench.solvers.core.registry import load_solver
from mccbench.solvers.core.solution import Solution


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


def known_networks() -> Iterator[tuple[str, Network, float]]:
    """A network for each keyword, with its optimum. Each is a closed form, but for two that were certified to 1e-8."""
    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    filled = math.log2(4 * 17 / 8) + math.log2(17 / 8)
    yield "one MIMO link", Network([np.diag([2, 1]) @ rotation], 3), filled
    yield "two tones", Network(np.reshape([2, 1j], (1, 2, 1, 1)), 1.5), filled / 2
    yield "three users that interfere", Network([[1, -0.3, 0.2], [-0.4, 2, 0.5], [-0.1, 0.2, 3]], 5), 8.35371866
    yield "more users than antennas, one of them silent", Network(np.c_[[1, 0, 2j]], 10), math.log2(1 + 4 * 10)

    # The powers are 2·level − 1/4 and level − 1, with the level 17/12.
    weighted = 2 * math.log2(4 * 2 * 17 / 12) + math.log2(17 / 12)
    yield "weights", Network(np.diag([1, 2]) @ rotation, 3, weights=[1, 2]), weighted

    # The gains are 4, 1 and 1, and the level is 11/4.
    unequal = Network(np.split(np.diag([2, 1j, 2]), [2]), 6, noise=[1, 4])
    yield "users that differ in antennas and noise", unequal, math.log2(11) + 2 * math.log2(11 / 4)

    yield "a limit on each antenna", Network([[1, 2j]], antenna_power=[9, 4]), math.log2(1 + (3 + 2 * 2) ** 2)
    yield "a protected receiver", Network([[1, 1j]], 10, protect=[([[1, 0]], 1)]), math.log2(1 + (1 + 3) ** 2)
    yield "a null", Network([[1, 1j, 1]], 10, protect=[([[1, 1, 0]], 0)]), math.log2(1 + 2 * 10)
    yield "a message that one transmitter does not know", paper_example().network("cognitive"), 4.576828131


def check_solver(
    solver: str | SolverFunction,
    models: Sequence[str] = ("cooperative",),
    tol: float = 1e-6,
    *,
    min_share: float = 0.0,
    **options: Any,
) -> None:
    """Raise AssertionError, listing every miss, unless the solver comes within `tol` of each known optimum.

    A `network_solver` also gets networks, and may refuse any problem but not all. Its precoding need not be optimal:
    it must meet every limit, reach `min_share` of each optimum, never exceed one, and not always be silent.
    Call it from a pytest test. `options` go to the solver.
    """
    if not (isinstance(min_share, Real) and 0 <= min_share <= 1):
        raise InputError(f"min_share must lie between 0 and 1, but is {min_share!r}")
    function = load_solver(solver)
    cases: list[tuple[str, Channel | Network, str, float]] = [
        (f"{case.name} ({model})", case.channel, model, getattr(case, model, math.nan))
        for model in ([models] if isinstance(models, str) else models)
        for case in known_optima()
    ]
    is_for_channels = getattr(function, "takes_channels", False) and solver != "iwf"  # which solves no channel
    if on_networks := takes_networks(function) and not is_for_channels:
        cases += [(name, network, "cooperative", optimum) for name, network, optimum in known_networks()]

    misses, rates = [], []
    for name, problem, model, optimum in cases:
        found = solve(problem, solver, model, **options)
        if on_networks and found.status == Status.UNSUPPORTED:
            continue
        rates.append(found.sum_rate)
        if miss := _miss(found, optimum, tol, min_share):
            misses.append(f"{name}: {miss}")
    if on_networks and not misses and not any(rates):
        misses.append("it sends nothing on every problem" if rates else "it refuses every problem")
    if misses:
        raise AssertionError("\n".join(["the solver missed known optima:", *misses]))


def _miss(found: Solution, optimum: float, tol: float, min_share: float) -> str:
    if found.status in (Status.ERROR, Status.UNSUPPORTED) or not found.feasible:
        return f"{found.status}: {found.message}"
    least = (min_share if found.status == Status.FEASIBLE else 1) - tol
    if least * optimum <= found.sum_rate <= (1 + tol) * optimum:
        return ""
    return f"{found.sum_rate:.9f} bit, but the optimum is {optimum:.9f}"
