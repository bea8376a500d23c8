"""Algorithm 1 of Soundararajan and Vishwanath (arXiv:0802.4233), as published: it may cycle for ever.

It runs in the normal form, where u = log(α·p_c/p_p) stands for α and the covariances keep trace 1, so that the
paper's factor γ is not needed.
"""

from mccbench.solvers.kernels.compiler import spliced
from mccbench.solvers.kernels.history import History, remember
from mccbench.solvers.kernels.objective import (
    Outcome,
    evaluate,
    lower_bound,
    meets,
    minimise_split,
    upper_bound,
)
from mccbench.solvers.kernels.water import COGNITIVE, PRIMARY, find_effective_channel, water_fill
from mccbench.solvers.kernels.workspace import Workspace, set_split, spread_power

U_BOUND = 30.0  # when a water-fill leaves S1 = 0, step 4's minimum lies at infinity
EXACT = 1e-12


@spliced
def alg1(space: Workspace, u: float, tol: float, max_iterations: int, history: History) -> Outcome:
    # 1. Start from the given α, with no power.
    spread_power(space, 0.0)
    set_split(space, u)
    for iteration in range(1, max_iterations + 1):
        # 2. Each user's effective channel, with the other's last signal as noise.
        find_effective_channel(space, PRIMARY)
        find_effective_channel(space, COGNITIVE)
        # 3. One joint water-fill.
        water_fill(space)
        # 4. The α that minimises the objective for these covariances.
        point = minimise_split(space, evaluate(space, u), EXACT, U_BOUND)
        u = point.u
        remember(history, iteration, space, u)
        # 5. Repeat until the bounds meet.
        lower, upper = lower_bound(space, point), upper_bound(space, point)
        if meets(lower, upper, tol):
            break
    return Outcome(u, lower, upper, iteration)
