"""The proved best linear sum rate against the textbook's weighted MMSE rounds in NumPy, which prove nothing."""

from collections.abc import Iterator

import numpy as np

from mccbench.api import solve_networks
from mccbench.solvers.linear.sum_rate.problem import LinearSumRate
from mccbench.speed.draws import rayleigh_networks
from mccbench.speed.findings import Finding
from mccbench.speed.targets.wmmse import POWER, textbook_wmmse
from mccbench.speed.timing import race

DRAWS, USERS, GOAL = 1_000, 4, 0.2


def measure() -> Iterator[Finding]:
    stack = rayleigh_networks(DRAWS, USERS, USERS, 1, power=POWER)
    problem, h = LinearSumRate(stack), np.concatenate(stack.h, axis=1)
    yield race(
        f"best linear sum rate, {USERS} users on {USERS} antennas",
        lambda: solve_networks(problem, threads=1),
        lambda: textbook_wmmse(h, POWER),
        goal=GOAL,
        opponent="wmmse in NumPy",
    )
