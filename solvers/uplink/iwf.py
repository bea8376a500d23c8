"""Iterative water-filling, for an uplink with equal weights: the users water-fill in turn.

Yu, Rhee, Boyd and Cioffi, IEEE Transactions on Information Theory 50(1), 2004. Each turn maximises the sum rate over
one user's covariance, so the rate only rises. `live` marks the lanes whose uplink is not solved yet.
"""

from mccbench.solvers.capacity.kernels.bounds import end_iteration
from mccbench.solvers.capacity.kernels.objective import evaluate
from mccbench.solvers.capacity.kernels.transfer import load, write_results
from mccbench.solvers.capacity.kernels.water import (
    Water,
    allocate_own_power,
    find_effective_channel,
    set_covariances,
    start_without_power,
    update_signals,
)
from mccbench.solvers.capacity.kernels.workspace import even_prices
from mccbench.solvers.lanes.language import any_of, draws_from, kernel, lane_count


@kernel
def water_filling_in_turn(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    space = water.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        # 1. Start with no power. The one price is the receiver's noise.
        even_prices(space)
        start_without_power(water)
        for _ in range(max_iterations):
            for user in range(space.users):
                # 2. The user's effective channel, with the others' latest signals as noise.
                find_effective_channel(water, user, live)
                # 3. It water-fills its own budget, and the next user hears that.
                allocate_own_power(water, user)
                update_signals(water, user)
            # 4. Repeat until the bounds meet.
            set_covariances(water)
            evaluate(space, False)
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)
