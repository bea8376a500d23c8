"""A primal-dual interior-point Newton method on the saddle point, for any model and weight.

The split is kept at its minimum, so the method climbs the concave function g(S) = min over t of f(t, S). Every
Newton direction raises the merit g(S) + barrier·log|S|, and a line search makes sure that every step does.
"""

import math

from mccbench.solvers.kernels.compiler import inlined, kernel, spliced
from mccbench.solvers.kernels.cones import (
    SHORTEST,
    centre_duals,
    complementarity,
    longest_step,
    move_covariances,
    move_duals,
)
from mccbench.solvers.kernels.linalg import clip
from mccbench.solvers.kernels.newton_system import System, differentiate, find_direction
from mccbench.solvers.kernels.objective import (
    U_LIMIT,
    Outcome,
    Point,
    evaluate,
    lower_bound,
    meets,
    minimise_split,
    rounding,
    slope,
    split_step,
    upper_bound,
)
from mccbench.solvers.kernels.workspace import Workspace, spread_power

JAMMED = 0.03  # after a step this short, the duals have lost the central path
NEAR_MINIMUM = 0.05  # within this of the best u, a parabola gives g
AT_MINIMUM = 1e-12
ARMIJO = 1e-4
NOISE = 1e-13  # a fall of the merit by this share is rounding


@kernel
def newton(space: Workspace, system: System, tol: float, max_iterations: int) -> Outcome:
    modes = len(space.users[0].root) + len(space.users[1].root)
    spread_power(space, 1.0)
    point = minimise_split(space, evaluate(space, 0.0), NEAR_MINIMUM, U_LIMIT)
    level = point.cognitive_load + point.primary_load
    centre_duals(system, level / modes)
    length, iteration = 0.5, 0
    while True:
        gap, aim = complementarity(system), tol * point.value
        must_stop = iteration == max_iterations or length <= SHORTEST
        if must_stop or not gap > 4.0 * aim:
            point = minimise_split(space, point, AT_MINIMUM, U_LIMIT)
            lower, upper = lower_bound(space, point), upper_bound(space, point)
            if must_stop or meets(lower, upper, tol):
                return Outcome(point.u, lower, upper, iteration)
        iteration += 1
        if length < JAMMED:
            centre_duals(system, gap / modes)
        # A barrier far below the aim gains nothing and spoils the system's condition.
        barrier = max(_centring(length) * gap, 0.05 * aim) / modes
        differentiate(system, space, point)
        u_step, level, rise = find_direction(system, point, barrier, level)
        if math.isnan(rise):
            length = 0.0
        else:
            point, length = _search_line(space, system, point, u_step, barrier, rise, longest_step(system, space))
            move_duals(system, length)


@inlined
def _centring(last_length: float) -> float:
    """The share of the gap to aim for: bold after a full step, and back to the central path after a short one."""
    return 0.03 if last_length > 0.7 else 0.3 if last_length > 0.2 else 0.8


@spliced
def _search_line(
    space: Workspace, system: System, start: Point, u_step: float, barrier: float, rise: float, length: float
) -> tuple[Point, float]:
    """Halve the step until the merit rises by a share of what its slope promises."""
    doubt = NOISE * start.value + rounding(space) + (start.value - _minimum(start))
    floor = _minimum(start) - doubt
    while True:
        log_det_change = move_covariances(system, space, length)
        u = clip(start.u + clip(split_step(start), NEAR_MINIMUM) + clip(length * u_step, 2.0), U_LIMIT)
        point = minimise_split(space, evaluate(space, u), NEAR_MINIMUM, U_LIMIT)
        if _minimum(point) + barrier * log_det_change >= floor + ARMIJO * length * rise or length <= SHORTEST:
            return point, length
        length *= 0.5


@inlined
def _minimum(point: Point) -> float:
    return point.value + 0.5 * slope(point) * clip(split_step(point), NEAR_MINIMUM)
