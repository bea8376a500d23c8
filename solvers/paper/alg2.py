"""Algorithm 2 of Soundararajan and Vishwanath, as published: Algorithm 1 with one descent step as step 4."""

from mccbench.solvers.engine.objective import end_iteration, evaluate, first_split, set_split, slope
from mccbench.solvers.engine.water_filling import (
    Water,
    find_effective_channel,
    remember,
    start_without_power,
    water_fill,
)
from mccbench.solvers.engine.workspace import FormWorkspace, load, write_results
from mccbench.solvers.lanes.language import Mask, Number, any_of, draws_from, inlined, kernel, lane_count, where
from mccbench.solvers.lanes.linalg import clip
from mccbench.solvers.paper.alg1 import COGNITIVE, PRIMARY, U_BOUND

ARMIJO = 1e-4  # the share of the predicted fall that a step must achieve
NOISE = 1e-14  # a rise of f by this share is rounding
MAX_HALVINGS = 40  # by then a step is lost in the rounding of u


@kernel
def algorithm_2(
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
            # 4. One Newton step in log α.
            u = _descend(space, u, live)
            remember(water, iteration, u)
            # 5. Repeat until the bounds meet.
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)


@inlined
def _descend(space: FormWorkspace, u: Number, live: Mask) -> Number:
    """Take Newton's step in u, halved until f falls, and return the new u."""
    evaluate(space, True)
    value, gradient = space.value, slope(space)
    step = where(live, clip(u + where(space.curvature > 0.0, -gradient / space.curvature, 0.0), U_BOUND) - u, 0.0)
    for halvings in range(1, MAX_HALVINGS + 1):
        set_split(space, u + step, live)
        evaluate(space, False)
        live &= space.value > value * (1.0 + NOISE) + ARMIJO * step * gradient
        if halvings == MAX_HALVINGS or not any_of(live):
            break
        step = where(live, 0.5 * step, step)
    return u + step
