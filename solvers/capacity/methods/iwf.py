"""Sum-power iterative water-filling, for a broadcast channel with one budget and equal weights.

Jindal, Rhee, Vishwanath, Jafar and Goldsmith, IEEE Transactions on Information Theory 51(4), 2005: the method that
Algorithms 1 and 2 build on. `live` marks the lanes whose network is not solved yet.
"""

from mccbench.solvers.capacity.kernels.bounds import end_iteration
from mccbench.solvers.capacity.kernels.objective import evaluate
from mccbench.solvers.capacity.kernels.transfer import load, write_results
from mccbench.solvers.capacity.kernels.water import (
    Water,
    allocate_power,
    average_covariances,
    find_effective_channel,
    start_without_power,
)
from mccbench.solvers.capacity.kernels.workspace import even_prices, spread_power
from mccbench.solvers.lanes.language import (
    any_of,
    draws_from,
    kernel,
    lane_count,
)


@kernel
def iterative_water_filling(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    space = water.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        # 1. Start with the power spread evenly, which is what the first effective channels see.
        even_prices(space)
        start_without_power(water)
        spread_power(space)
        average_covariances(water, 0.0, live)
        for _ in range(max_iterations):
            # 2. Each user's effective channel, with the others' signals as noise.
            for user in range(space.users):
                find_effective_channel(water, user, live)
            # 3. One joint water-fill.
            allocate_power(water)
            # 4. Move 1/K of the way there. With the whole step, more than two users can cycle.
            average_covariances(water, 1.0 / space.users, live)
            # 5. Repeat until the bounds meet.
            evaluate(space, False)
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)
