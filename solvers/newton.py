"""A primal-dual interior-point Newton method on the saddle point, for any model and weight.

The split is kept at its minimum, so the method climbs the concave function g(S) = min over t of f(t, S). Every
Newton direction raises the merit g(S) + barrier·log|S|, and a line search makes sure that every step does.
"""

import math

from mccbench.solvers.kernels.compiler import inlined, kernel
from mccbench.solvers.kernels.cones import (
    SHORTEST,
    centre_duals,
    complementarity,
    longest_steps,
    move_covariances,
    move_duals,
)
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

CENTRING_AFTER_FULL_STEP = 0.03
CENTRING_OTHERWISE = 0.3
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
    centring = CENTRING_OTHERWISE
    iteration = 0
    while True:
        gap, aim = complementarity(system), tol * point.value
        if not gap > 4.0 * aim or iteration == max_iterations or centring == 0.0:
            point = minimise_split(space, point, AT_MINIMUM, U_LIMIT)
            lower, upper = lower_bound(space, point), upper_bound(space, point)
            if meets(lower, upper, tol) or iteration == max_iterations or centring == 0.0:
                return Outcome(point.u, lower, upper, iteration)
        iteration += 1
        # A barrier far below the aim gains nothing and spoils the system's condition.
        barrier = max(centring * gap, 0.05 * aim) / modes
        differentiate(system, space, point)
        u_step, level, rise = find_direction(system, point, barrier, level)
        if math.isnan(rise):
            centring = 0.0
            continue
        longest, dual_length = longest_steps(system, space)
        point, length = _search_line(space, system, point, u_step, barrier, rise, longest)
        move_duals(system, dual_length)
        centring = CENTRING_AFTER_FULL_STEP if min(length, dual_length) > 0.7 else CENTRING_OTHERWISE
        if length <= SHORTEST:
            centring = 0.0


@kernel
def _search_line(
    space: Workspace, system: System, start: Point, u_step: float, barrier: float, rise: float, length: float
) -> tuple[Point, float]:
    """Halve the step until the merit rises by a share of what its slope promises."""
    floor = _minimum(start) - NOISE * start.value - rounding(space)
    while True:
        log_det_change = move_covariances(system, space, length)
        u = min(max(start.u + min(max(length * u_step, -2.0), 2.0), -U_LIMIT), U_LIMIT)
        point = minimise_split(space, evaluate(space, u), NEAR_MINIMUM, U_LIMIT)
        if _minimum(point) + barrier * log_det_change >= floor + ARMIJO * length * rise or length <= SHORTEST:
            return point, length
        length *= 0.5


@inlined
def _minimum(point: Point) -> float:
    return point.value + 0.5 * slope(point) * min(max(split_step(point), -NEAR_MINIMUM), NEAR_MINIMUM)
