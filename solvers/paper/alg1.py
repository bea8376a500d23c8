"""Algorithm 1 of Soundararajan and Vishwanath (arXiv:0802.4233), as published: it may cycle for ever.

It runs in the normal form, where u = log(α·p_c/p_p) stands for α and the covariances keep trace 1, so that the
paper's factor γ is not needed. `live` marks the lanes whose channel is not solved yet.
"""

from mccbench.solvers.engine.objective import end_iteration, evaluate, first_split, minimise_split
from mccbench.solvers.engine.water_filling import (
    Water,
    find_effective_channel,
    remember,
    start_without_power,
    water_fill,
)
from mccbench.solvers.engine.workspace import load, write_results
from mccbench.solvers.lanes.language import any_of, draws_from, kernel, lane_count

PRIMARY, COGNITIVE = 0, 1
U_BOUND = 30.0  # when a water-fill leaves S1 = 0, step 4's minimum lies at infinity
EXACT = 1e-12  # step 4 stops only at a step in u this short
NO_GAP = -1.0  # and at no gap, however small


@kernel
def algorithm_1(
    water: Water, count: int, with_covariances: int, tol: float, max_iterations: int, alpha0: float
) -> None:
    space = water.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        # 1. Start from the given α, with no power.
        start_without_power(water)
        u = first_split(space, alpha0 * space.raw_limits[draws, 1] / space.raw_limits[draws, 0], U_BOUND)
        for iteration in range(max_iterations):
            # 2. Each user's effective channel, with the other's last signal as noise.
            find_effective_channel(water, PRIMARY, live)
            find_effective_channel(water, COGNITIVE, live)
            # 3. One joint water-fill.
            water_fill(water)
            # 4. The α that minimises the objective for these covariances.
            evaluate(space, True)
            u = minimise_split(space, u, U_BOUND, EXACT, NO_GAP, live)
            remember(water, iteration, u)
            # 5. Repeat until the bounds meet.
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)
