"""The speed of linear precoding, power control and max-min fairness, against what their users run today.

Each public function without arguments is a group of `mccbench speed`, and its constants and opponent stand beside it.
"""

import heapq
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import cast

import numpy as np

from mccbench.api import solve, solve_networks
from mccbench.running.plan import plan_suite
from mccbench.running.results import load_results
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.suites.drawing import draws
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.solvers.linear.sum_rate.problem import LinearSumRate
from mccbench.solvers.linear.targets.problem import MaxMin
from mccbench.speed.clocks import (
    AGAINST_CVXPY,
    POWER,
    TOL,
    TURNS,
    Finding,
    Race,
    Target,
    certified_seconds,
    command_seconds,
    gaussian,
    race,
    rayleigh_networks,
    seconds_of,
    solver_call,
)

WMMSE_GOAL = 10
WMMSE_DRAWS = {4: (8_192, 1_000), 8: (2_048, 300)}  # by users, on as many antennas: for us and for NumPy
ROUNDS = 100


def wmmse() -> Iterator[Finding]:
    """Ours against the textbook's rounds on all draws at once, in NumPy. Our time includes scoring and the capacity."""
    for users, (count, shared) in WMMSE_DRAWS.items():
        yield from _race_of_wmmse(users, count, shared)


def _race_of_wmmse(users: int, count: int, shared: int) -> Iterator[Finding]:
    stack = rayleigh_networks(count, users, users, 1, power=POWER)
    h, work = np.concatenate([link[:shared] for link in stack.h], axis=1), f"wmmse, {users} users on {users} antennas"
    result = race(
        work,
        lambda: solve_networks(stack, "wmmse", threads=1),
        lambda: textbook_wmmse(h, POWER),
        goal=WMMSE_GOAL,
        status=Status.FEASIBLE,
    )
    yield result
    yield Target(f"{work}: mean rate", "× NumPy's", result.value_ratio, 1)


def textbook_wmmse(h: Complex, power: float) -> Real:
    """The sum rates in bits, after a fixed number of rounds from regularised zero-forcing. h is (draws, users, tx)."""
    _, users, antennas = h.shape
    matched, identity = adjoint(h), np.eye(antennas)
    uplink, targets = np.ones((len(h), users)), np.ones((len(h), users), complex)
    for _ in range(ROUNDS + 1):
        covariance = matched @ (uplink[:, :, None] * h) + uplink.sum(axis=1)[:, None, None] / power * identity
        beams = np.linalg.solve(covariance, matched * targets[:, None])
        heard = h @ beams * (np.sqrt(power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True))
        signal, total = heard.diagonal(0, 1, 2), 1 + (abs(heard) ** 2).sum(axis=2)
        receivers, weights = signal / total, total / (total - abs(signal) ** 2)
        uplink, targets = weights * abs(receivers) ** 2, weights * receivers
    return np.asarray(np.log(weights).sum(axis=1) / NAT)


SEARCH_DRAWS, SEARCH_USERS, SEARCH_GOAL = 1_000, 4, 0.2


def best_linear() -> Iterator[Finding]:
    """The proved best linear sum rate against the textbook's weighted MMSE rounds in NumPy, which prove nothing."""
    stack = rayleigh_networks(SEARCH_DRAWS, SEARCH_USERS, SEARCH_USERS, 1, power=POWER)
    problem, h = LinearSumRate(stack), np.concatenate(stack.h, axis=1)
    yield race(
        f"best linear sum rate, {SEARCH_USERS} users on {SEARCH_USERS} antennas",
        lambda: solve_networks(problem, threads=1),
        lambda: textbook_wmmse(h, POWER),
        goal=SEARCH_GOAL,
        opponent="wmmse in NumPy",
    )


SUITE_WARMING, SUITE_FEW, SUITE_MANY, SUITE_GOAL = 64, 1_000, 5_000, 5
SUITE = """
draws = {draws}
batch = true
certificate = "numpy"
solvers = ["auto", "wmmse", "rzf", "plug_in.py:matched"]

[[sweep]]
name = "linear"
problems = "linear"
users = 4
tx_antennas = 4
snr_db = 10
"""
PLUG_IN = """
import numpy as np
import mccbench as mcc

@mcc.network_solver(stacks=True)
def matched(network, options):
    beams = np.stack(network.h).conj().mT
    return mcc.Precoding(beams * np.sqrt(network.power[..., None] / (abs(beams) ** 2).sum((0, -2), keepdims=True)))
"""


def linear_suite() -> Iterator[Finding]:
    """What one more draw costs `mccbench bench`, through to the report: the difference between two sizes of a suite."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "plug_in.py").write_text(PLUG_IN, "utf-8")
        _, few, many = (_suite_seconds(folder, count) for count in (SUITE_WARMING, SUITE_FEW, SUITE_MANY))
        further = cast(NetworkStack, draws(plan_suite(folder / "suite.toml").cells[0], SUITE_FEW, SUITE_MANY))
    search = partial(solve_networks, LinearSumRate(further), threads=1)
    bare = min(certified_seconds(search) for _ in range(2))
    ratio = (many - few) / len(further) / bare if np.isfinite([few, many, bare]).all() else np.inf
    work = "each further draw of a linear suite: auto, wmmse, rzf and a plug-in, 4 users on 4 antennas"
    yield Target(work, "× the time of the bare search (both amortised)", ratio, SUITE_GOAL, at_least=False)


def _suite_seconds(folder: Path, count: int) -> float:
    """The whole command's time, which is infinite unless every row has an answer."""
    suite, out = folder / "suite.toml", folder / str(count)
    suite.write_text(SUITE.format(draws=count), "utf-8")
    seconds = command_seconds("-m", "mccbench", "bench", str(suite), "--out", str(out), "--jobs", "1")
    return seconds if load_results(out).rows["status"].isin([Status.OPTIMAL, Status.FEASIBLE]).all() else np.inf


PAIRS_SNR, PAIRS_GOAL = 100.0, 20
PAIRS_DRAWS = {4: (8_192, 1_000), 8: (1_024, 50)}  # by pairs: for us and for the opponent
SLACK = 2**0.01  # as a factor of Π(1 + SINR)


def power_control() -> Iterator[Finding]:
    """Power control to 1e-6 against a compiled search with the mixed monotonic bound, which stops within 0.01 bit.

    That bound takes each user's own power from the top of a box, and the others' from its bottom. The search is
    best-first, and halves a box's longest side.
    """
    import numba

    opponent = numba.njit(monotonic_search)
    for pairs, (count, shared) in PAIRS_DRAWS.items():
        yield _race_of_pairs(opponent, pairs, count, shared)


def _race_of_pairs(opponent: Callable[[Real], float], pairs: int, count: int, shared: int) -> Race:
    gains = PAIRS_SNR * squared(gaussian(count, pairs, pairs))
    problem = LinearSumRate(NetworkStack.from_gains(gains))
    return race(
        f"power control, {pairs} pairs at 20 dB",
        lambda: solve_networks(problem, threads=1),
        lambda: np.array([opponent(draw) for draw in gains[:shared]]),
        goal=PAIRS_GOAL,
        opponent="monotonic search",
        sides="both compiled; ours amortised, against single solves",
        turns=3,
    )


def monotonic_search(gains: Real) -> float:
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


ONE_BUDGET = {4: (16_384, 2_000, 8), 8: (4_096, 1_000, 5)}  # users: the draws for us and for NumPy, and the target
USERS, STATIONS, ANTENNAS, CLUSTER = 40, 100, 4, 5
SIDE, NEAREST, PATH_LOSS = 10.0, 0.1, 3.7  # the square and the least distance, in units at which the gain is 1


def fairness() -> Iterator[Finding]:
    """Max-min fairness against what its users run today, and on a large cell-free network against that network's
    capacity.

    The opponent in NumPy balances all draws at once, carries only those that still move, and finds no beams. The one in
    cvxpy is our own `clarabel`, which builds its cone program once for a whole bisection.
    """
    for users, (count, shared, goal) in ONE_BUDGET.items():
        yield _race_under_one_budget(users, count, shared, goal)
    limited = MaxMin(rayleigh_networks(4_096, 4, 4, 1, antenna_power=POWER / 4))
    yield race(
        "max-min: 4 users, 4 antennas with their own limits",
        partial(solve_networks, limited, tol=TOL, threads=1),
        lambda: solve_networks(limited[:4], "clarabel", threads=1).value,
        goal=10_000,
        opponent="cvxpy",
        sides=AGAINST_CVXPY,
    )
    yield _cell_free_fairness()


def _race_under_one_budget(users: int, count: int, shared: int, goal: float) -> Race:
    stack = rayleigh_networks(count, users, users, 1, power=POWER)
    h = np.concatenate([link[:shared] for link in stack.h], axis=1)
    return race(
        f"max-min: {users} users, {users} antennas, one budget",
        lambda: solve_networks(MaxMin(stack), tol=TOL, threads=1),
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


def _cell_free_networks() -> tuple[Network, Network]:
    """Users and stations at random on a square: with each user's strongest stations serving it, and with all."""
    places = SIDE * np.random.default_rng(1).random((USERS + STATIONS, 2))
    distances = NEAREST + np.linalg.norm(places[:USERS, None] - places[USERS:], axis=2)
    h = gaussian(USERS, STATIONS, ANTENNAS) * distances[..., None] ** (-PATH_LOSS / 2)
    strongest = np.argsort(-squared(h).sum(axis=2), axis=1)[:, :CLUSTER]
    network = partial(Network, h.reshape(USERS, -1), POWER, [ANTENNAS] * STATIONS)
    return network(strongest.tolist()), network()


def _cell_free_fairness() -> Target:
    """Both solves are judged."""
    clustered, cooperating = _cell_free_networks()
    ours, capacity = partial(solve, MaxMin(clustered)), partial(solve, cooperating)
    is_certified = ours().status == capacity().status == Status.OPTIMAL
    ratio = median(seconds_of(ours) / seconds_of(capacity) for _ in range(TURNS)) if is_certified else np.inf
    work = f"max-min: {USERS} users, each served by {CLUSTER} of {STATIONS} stations"
    return Target(work, "× the time of the capacity with full cooperation", ratio, 1, at_least=False)


CELL_FREE_GOAL = 100


def cell_free() -> Iterator[Finding]:
    """`wmmse` with its defaults against max-min fairness, whose work grows with the antennas that serve a user.

    It takes hundreds of rounds from each of its starts, where max-min takes a few Newton steps.
    """
    network, _ = _cell_free_networks()
    fair = partial(solve, MaxMin(network))
    solver_call(network, "wmmse", max_iterations=1)()  # loads or compiles the round
    is_certified = fair().status == Status.OPTIMAL
    ratio = seconds_of(solver_call(network, "wmmse")) / median(seconds_of(fair) for _ in range(TURNS))
    work = f"wmmse by its own clock: {USERS} users, each served by {CLUSTER} of {STATIONS} stations"
    yield Target(work, "× the time of max-min", ratio if is_certified else np.inf, CELL_FREE_GOAL, at_least=False)
