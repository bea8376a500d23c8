"""A primal-dual interior-point Newton method on the saddle point, for any network.

Lanes that are near the end wait for the others, so that the bounds, which cost as much as a step, are found for all
at once.
"""

import numpy as np

from mccbench.solvers.judging.layout import Layout
from mccbench.solvers.kernels.bounds import check
from mccbench.solvers.kernels.cones import centre_duals, complementarity, longest_step, move
from mccbench.solvers.kernels.derivatives import add_derivatives, add_price_hessian, find_row_shares
from mccbench.solvers.kernels.newton_system import (
    System,
    clear_outer,
    eliminate_block,
    new_system,
    solve_block,
    solve_outer,
    start_block,
)
from mccbench.solvers.kernels.objective import add_level, evaluate, factor_level, finish_sums, form_signals, start_sums
from mccbench.solvers.kernels.policy import Beams, new_beams, transmit
from mccbench.solvers.kernels.workspace import (
    Workspace,
    even_prices,
    load,
    new_workspace,
    settle_power,
    settle_prices,
    spread_power,
    write_results,
)
from mccbench.solvers.lanes.language import (
    Floats,
    Mask,
    Number,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    number,
    record,
    sqrt,
    where,
)
from mccbench.solvers.lanes.memory import Memory

TUNE = np.array([0.03, 0.3, 0.8, 0.7, 0.2, 0.98, 0.9, 0.1, 1.0, 1.0, 0.03, 1.0, 0, 0, 0, 0])


@record
class Newton:
    space: Workspace
    system: System
    policy: Beams
    tune: Floats


def new_newton(memory: Memory, layout: Layout, capacity: int) -> Newton:
    return Newton(new_workspace(memory, layout, capacity), new_system(memory, layout), new_beams(memory, layout), TUNE)


@kernel
def newtons_method(
    method: Newton, count: int, with_covariances: int, tol: float, max_iterations: int, policy_tol: float, caution: int
) -> None:
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        load(method.space, draws)
        _solve(method, tol, max_iterations, policy_tol, caution)
        write_results(method.space, draws, with_covariances)


@inlined
def _solve(method: Newton, tol: float, max_iterations: int, policy_tol: float, caution: int) -> None:
    space, system, tune = method.space, method.system, method.tune
    unfinished = number(0.0) == 0.0
    _start(space, unfinished)
    cones = space.tones * (space.modes - space.protected) + tune[9] * system.priced
    system.water_level = space.level
    centre_duals(space, system, tune[11] * space.level / cones, tune[11] * tune[9] * space.level / cones, unfinished)
    gap, aim, length = complementarity(space, system), tol * space.value, number(0.5)
    space.iterations = 0.0
    while any_of(unfinished):
        stepping = unfinished & (gap > 0.0)
        while any_of(stepping):
            jammed = stepping & (length < tune[10])
            if any_of(jammed):
                centre_duals(space, system, gap / cones, tune[9] * gap / cones, jammed)
            centring = where(length > tune[3], tune[0], where(length > tune[4], tune[1], tune[2]))
            # A barrier far below the aim gains nothing and spoils the system's condition.
            barrier = larger(centring * gap, tune[7] * aim) / cones
            _find_direction(space, system, barrier, tune[9] * barrier)
            length = where(stepping, longest_step(space, system, tune[5], tune[6], stepping), length)
            aim = where(stepping, tol * space.value, aim)
            space.iterations += where(stepping, 1.0, 0.0)
            stepping &= length > 0.0
            move(space, system, length, stepping)
            settle_prices(space, stepping)
            gap = complementarity(space, system)
            stepping &= (gap > tune[8] * aim) & (space.iterations < max_iterations)
        settle_power(space, unfinished)
        apart = check(space, tol, unfinished)
        if policy_tol > 0.0 and any_of(unfinished & ~apart):
            achieved = transmit(space, method.policy)
            falls_short = unfinished & (space.upper - achieved > policy_tol * achieved)
            space.is_settled = where(falls_short, 0.0, space.is_settled)
            apart |= falls_short
        unfinished = apart & (gap > 0.0) & (length > 0.0) & (space.iterations < max_iterations)


@inlined
def _start(space: Workspace, everywhere: Mask) -> None:
    """Even power, and prices moved once towards the demands: at low SNR that is their optimum."""
    spread_power(space)
    even_prices(space)
    evaluate(space, False)
    for limit in range(len(space.prices)):
        space.prices[limit] *= sqrt(space.demands[limit] + 1e-6 * space.level)
    settle_prices(space, everywhere)


@inlined
def _find_direction(space: Workspace, system: System, barrier: Number, price_barrier: Number) -> None:
    start_sums(space)
    clear_outer(system)
    find_row_shares(space, system)
    for tone in range(space.tones):
        form_signals(space, tone)
        start_block(space, system, tone, barrier)
        for level in range(len(space.levels)):
            factor_level(space, level)
            add_level(space, level)
            add_derivatives(space, system, tone, level)
            if system.priced:
                add_price_hessian(space, system, level)
        eliminate_block(system, tone)
    finish_sums(space)
    solve_outer(space, system, price_barrier)
    for tone in range(space.tones):
        solve_block(space, system, tone, barrier)
