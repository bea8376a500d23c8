"""Safeguarded water-filling for the cooperative sum rate.

It differs from Algorithm 1 in three ways. The users take turns, so that they do not both rush into the same
gap. The step in α foresees how the water will move. And that step is scaled by how the last one turned out.
"""

import math

from mccbench.solvers.kernels.compiler import spliced
from mccbench.solvers.kernels.linalg import clip
from mccbench.solvers.kernels.objective import (
    U_LIMIT,
    Outcome,
    evaluate,
    lower_bound,
    meets,
    minimise_split,
    upper_bound,
)
from mccbench.solvers.kernels.water import (
    COGNITIVE,
    PRIMARY,
    find_effective_channel,
    predict_split_step,
    water_fill,
)
from mccbench.solvers.kernels.workspace import Workspace, set_split, spread_power

LONGEST_STEP = 1.5
AT_MINIMUM = 1e-10
STILL = 1e-14


@spliced
def waterfilling(space: Workspace, u: float, tol: float, max_iterations: int) -> Outcome:
    spread_power(space, 1.0)
    last_step = last_load = 0.0
    damping = 1.0
    worth_checking = 5.0 * tol  # the bounds cost as much as an iteration, so they wait until little moves
    for iteration in range(1, max_iterations + 1):
        t, rest = set_split(space, u)
        find_effective_channel(space, COGNITIVE)
        if iteration > 1:
            water_fill(space)
        find_effective_channel(space, PRIMARY)
        water_fill(space)

        step, load = predict_split_step(space, t, rest)
        step = clip(u + clip(step, LONGEST_STEP), U_LIMIT) - u
        if last_step != 0.0:
            # The secant rule: shorter after an overshoot, longer after falling short.
            damping = min(max(damping / (1.0 - min(step / last_step, 0.5)), 0.5 * damping), 1.5)
        movement = abs(step) + (abs(load - last_load) / load if load > 0.0 else 0.0)
        last_step, last_load = step, load
        u += damping * step

        if movement <= max(worth_checking, STILL) or iteration == max_iterations:
            point = evaluate(space, u)
            upper, lower = upper_bound(space, point), point.value
            if meets(lower, upper, tol) or iteration == max_iterations:
                lower = lower_bound(space, minimise_split(space, point, AT_MINIMUM, U_LIMIT))
                if meets(lower, upper, tol) or not math.isfinite(upper):
                    break
            worth_checking = movement * tol * lower / (upper - lower)
    return Outcome(u, lower, upper, iteration)
