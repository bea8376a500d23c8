"""Algorithm 2 of Soundararajan and Vishwanath, as published: Algorithm 1 with one descent step as step 4."""

from mccbench.solvers.kernels.compiler import spliced
from mccbench.solvers.kernels.history import History, remember
from mccbench.solvers.kernels.linalg import clip
from mccbench.solvers.kernels.objective import (
    Outcome,
    Point,
    evaluate,
    lower_bound,
    meets,
    slope,
    upper_bound,
)
from mccbench.solvers.kernels.water import COGNITIVE, PRIMARY, find_effective_channel, water_fill
from mccbench.solvers.kernels.workspace import Workspace, set_split, spread_power
from mccbench.solvers.optimal.alg1 import U_BOUND

ARMIJO = 1e-4
NOISE = 1e-14  # a rise of f by this share is rounding
MAX_HALVINGS = 40


@spliced
def alg2(space: Workspace, u: float, tol: float, max_iterations: int, history: History) -> Outcome:
    spread_power(space, 0.0)
    set_split(space, u)
    for iteration in range(1, max_iterations + 1):
        find_effective_channel(space, PRIMARY)
        find_effective_channel(space, COGNITIVE)
        water_fill(space)
        # 4. One Newton step in log α.
        point = _descend(space, evaluate(space, u))
        u = point.u
        remember(history, iteration, space, u)
        lower, upper = lower_bound(space, point), upper_bound(space, point)
        if meets(lower, upper, tol):
            break
    return Outcome(u, lower, upper, iteration)


@spliced
def _descend(space: Workspace, start: Point) -> Point:
    """Newton's step, halved until f falls."""
    step = -slope(start) / start.curvature if start.curvature > 0.0 else 0.0
    step = clip(start.u + step, U_BOUND) - start.u
    for _ in range(MAX_HALVINGS):
        point = evaluate(space, start.u + step)
        if point.value <= start.value * (1.0 + NOISE) + ARMIJO * step * slope(start):
            break
        step *= 0.5
    return point
