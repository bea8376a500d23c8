"""The program for both problems.

The least power starts as the best worst rate, in the proportions of the targets. A ratio below 1 leaves the point that
proves them infeasible. A ratio above 1 leaves beams that can meet them, which is what the balancing needs to start.
"""

from math import inf

from mccbench.solvers.lanes.language import (
    Draws,
    Mask,
    all_lanes,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    number,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import reciprocal
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.linear.shared.workspace import load
from mccbench.solvers.linear.targets.kernels.balancing import (
    achieved_rate,
    balance,
    hold_targets,
    largest_load,
    total,
)
from mccbench.solvers.linear.targets.kernels.pricing import is_open, optimise_prices
from mccbench.solvers.linear.targets.kernels.workspace import ITERATIONS, LOAD, LOWER, RATES, UPPER, Workspace

AIM = 0.5  # of tol: the rest is left for the judge's rounding
MARGIN = 0.05  # of tol: the power that is added so that rounding leaves no target missed


@kernel
def meet_targets(space: Workspace, count: int, tol: float, max_iterations: int) -> None:
    """The least power if the form has a total, and otherwise the best worst rate."""
    least_power = len(space.loads) > space.limits
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = _start(space, draws)
        optimise_prices(space, False, AIM * tol, 1.0 + tol if least_power else inf, max_iterations, live)
        space.scale, space.lower = where(live, space.scale, 0.0), where(live, space.lower, 0.0)
        space.upper = where(live, space.upper, 0.0)
        _write(space, draws, all_lanes())
        live &= space.lower > 1.0 + tol
        if least_power and any_of(live):
            _lower_power(space, tol, max_iterations, live)
            _write(space, draws, live)


TARGETS = Program(meet_targets, "max-min fairness and least power")


@inlined
def _start(space: Workspace, draws: Draws) -> Mask:
    """Even powers and prices. Returns where there is work: some user has a target, and all such can be reached."""
    load(space.needs, draws)
    users, in_use = space.users, space.needs.in_use
    wanted = unreachable = number(0.0)
    for user in range(users):
        space.rates[user] = space.given_rates[draws, user]
        space.x[user] = where(space.rates[user] > 0.0, 1.0, 0.0)
        wanted += space.x[user]
        unreachable += space.x[user] * (1.0 - in_use[user])
    for user in range(users):
        space.x[user] *= reciprocal(wanted)
    even_price = reciprocal(total(in_use, users, users + space.limits))
    for variable in range(users, len(space.x)):
        space.x[variable] = even_price * in_use[variable] if variable < users + space.limits else number(0.0)
    space.iterations = 0.0
    return (wanted > 0.0) & (unreachable == 0.0)


@inlined
def _lower_power(space: Workspace, tol: float, max_iterations: int, live: Mask) -> None:
    """First with free limits, which is the answer wherever that breaks none."""
    users, limits = space.users, space.limits
    for limit in range(limits):
        space.x[users + limit] = 0.0
    space.x[users + limits] = 1.0
    hold_targets(space, live)
    balance(space, True, tol, live)
    live &= is_open(space, True, tol, inf)
    if any_of(live):
        even_price = where(live, space.loads[limits] / total(space.needs.in_use, users, users + limits), 0.0)
        for limit in range(limits):
            space.x[users + limit] = even_price * space.needs.in_use[users + limit]
        hold_targets(space, live)
        optimise_prices(space, True, AIM * tol, inf, max_iterations, live)
    space.scale = larger(smaller(1.0 + MARGIN * tol, sqrt(reciprocal(largest_load(space)))), 1.0)


@kernel
def _write(space: Workspace, draws: Draws, live: Mask) -> None:
    """Other lanes keep their points and beams, which with the iterations are all that the least power reads."""
    results, beams = space.results, space.beams
    for variable in range(len(space.x)):
        space.points[draws, variable] = where(live, space.x[variable], space.points[draws, variable])
    sends = space.scale > 0.0
    for user in range(space.users):
        amplitude = sqrt(space.scale * space.signals[user])
        for j in range(len(space.needs.beams[user])):
            entry = where(sends, amplitude * space.needs.beams[user, j], 0.0)
            beams[draws, 0, user, j] = where(live, entry, beams[draws, 0, user, j])
        results[draws, RATES + user] = where(sends, achieved_rate(space, user), 0.0)
    results[draws, LOWER], results[draws, UPPER] = space.lower, space.upper
    results[draws, LOAD] = where(sends, space.scale * largest_load(space), 0.0)
    results[draws, ITERATIONS] = space.iterations
