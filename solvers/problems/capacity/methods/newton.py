"""A primal-dual interior-point Newton method on the saddle point, for any network.

There is no line search, as lanes would wait for each other's. The few draws on which bold steps fail are solved again
at a cautious pace. Lanes that are near the end do wait, so that all find their bounds at once.
"""

from mccbench.solvers.lanes.eigen import take_root
from mccbench.solvers.lanes.language import (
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
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import scale
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.kernels.bounds import check
from mccbench.solvers.problems.capacity.kernels.cones import centre_duals, complementarity, longest_step, move
from mccbench.solvers.problems.capacity.kernels.derivatives import add_derivatives, add_price_hessian, find_row_shares
from mccbench.solvers.problems.capacity.kernels.newton_system import (
    System,
    clear_outer,
    eliminate_block,
    new_system,
    solve_block,
    solve_outer,
    start_block,
)
from mccbench.solvers.problems.capacity.kernels.objective import (
    add_level,
    evaluate,
    factor_level,
    finish_sums,
    form_signals,
    start_sums,
)
from mccbench.solvers.problems.capacity.kernels.policy import Beams, new_beams, transmit
from mccbench.solvers.problems.capacity.kernels.workspace import (
    Workspace,
    covariance,
    even_prices,
    load,
    new_workspace,
    receive,
    settle_power,
    settle_prices,
    spread_power,
    write_results,
)

JAMMED = 0.03  # after a step this short, the duals have lost the central path
SETTLED_VALUE = 0.01  # within this relative gap, f is known well enough to set the aim, which saves its logarithms
WORTH_CHECKING = 1.5  # the complementarity, in units of the gap that is aimed for
LEAST_BARRIER = 0.15  # in the same units: a lower one gains nothing and spoils the system's condition


@record
class Newton:
    space: Workspace
    system: System
    policy: Beams


def new_newton(memory: Memory, layout: Layout, capacity: int) -> Newton:
    return Newton(new_workspace(memory, layout, capacity), new_system(memory, layout), new_beams(memory, layout))


@kernel
def newtons_method(
    method: Newton,
    count: int,
    with_covariances: int,
    tol: float,
    max_iterations: int,
    policy_tol: float,
    caution: float,
) -> None:
    """No step aims to cut the gap to less than `caution`. With a `policy_tol`, the policy must meet the bound too."""
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        _solve(method, tol, max_iterations, policy_tol, caution, load(method.space, draws))
        write_results(method.space, draws, with_covariances)


@inlined
def _solve(
    method: Newton, tol: float, max_iterations: int, policy_tol: float, caution: float, unfinished: Mask
) -> None:
    space, system = method.space, method.system
    _start(space, unfinished)
    per_cone = 1.0 / (space.tones * (space.modes - space.protected) + system.priced)
    system.water_level, space.iterations = space.level, 0.0
    centre_duals(space, system, per_cone * space.level, unfinished)
    gap, aim, length, sharpness = complementarity(space, system), tol * space.value, number(0.5), number(1.0)
    while any_of(unfinished):
        stepping = unfinished & (gap > 0.0)
        while any_of(stepping):
            if any_of(stepping & (length < JAMMED)):
                centre_duals(space, system, per_cone * gap, stepping & (length < JAMMED))
            centring = larger(_centring(length, gap / space.level), caution)
            barrier, least = where(sharpness < 1.0, 0.0, per_cone * centring * gap), per_cone * LEAST_BARRIER * aim
            far = stepping & (gap > SETTLED_VALUE * space.level)
            _find_direction(space, system, larger(barrier, sharpness * least), larger(barrier, least), any_of(far))
            reach = 1.0 - larger(smaller(0.2 * centring, 0.02), 0.5 * caution)
            length = where(stepping, longest_step(space, system, reach, 0.95 - caution, stepping), length)
            aim = where(far, tol * space.value, aim)
            space.iterations += where(stepping, 1.0, 0.0)
            stepping &= length > 0.0
            move(space, system, length, stepping)
            settle_prices(space, stepping)
            gap = complementarity(space, system)
            stepping &= (gap > WORTH_CHECKING * aim) & (space.iterations < max_iterations)
        settle_power(space, unfinished)
        apart = check(space, tol, unfinished)
        if policy_tol > 0.0 and any_of(unfinished & ~apart):
            achieved = _achieved(method, unfinished)
            falls_short = unfinished & ~apart & (space.upper - achieved > policy_tol * achieved)
            space.is_settled = where(falls_short, 0.0, space.is_settled)
            # The covariances' barrier makes a policy overload its cheap limits; the prices' leaves it room on them.
            sharpness = where(falls_short, larger(0.1 * sharpness, 1e-5), sharpness)
            apart |= falls_short
        unfinished = apart & (gap > 0.0) & (length > 0.0) & (space.iterations < max_iterations)


@inlined
def _achieved(method: Newton, live: Mask) -> Number:
    """The rate of the policy that the judge will find. That depends a little on the roots, so these must be its own."""
    space, kept = method.space, method.system.steps
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_modes[user], receive(space, user)
            for i in range(size):
                scale(space.roots[tone, first + i], 1.0, kept[tone, first + i], size)
                for j in range(i + 1):
                    space.eigen.matrix[i, j] = covariance(space.roots[tone], first, size, i, j)
            take_root(space.eigen, size, space.roots[tone], first, live)
    rate = transmit(space, method.policy)
    for tone in range(space.tones):
        for mode in range(space.protected, space.modes):
            scale(kept[tone, mode], 1.0, space.roots[tone, mode], len(kept[tone, mode]))
    return rate


@inlined
def _centring(last_length: Number, relative_gap: Number) -> Number:
    """The share of the gap to aim for: ever bolder after full steps, and back to the central path after short ones."""
    bold = larger(smaller(sqrt(relative_gap), 0.03), 0.003)
    return where(last_length > 0.9, bold, where(last_length > 0.2, 0.3, 0.8))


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
def _find_direction(space: Workspace, system: System, barrier: Number, price_barrier: Number, with_value: bool) -> None:
    start_sums(space)
    clear_outer(system)
    find_row_shares(space, system)
    for tone in range(space.tones):
        form_signals(space, tone)
        start_block(space, system, tone, barrier)
        for level in range(len(space.levels)):
            factor_level(space, level)
            add_level(space, level, with_value)
            add_derivatives(space, system, tone, level)
            if system.priced:
                add_price_hessian(space, system, level)
        eliminate_block(system, tone)
    finish_sums(space)
    solve_outer(space, system, price_barrier)
    for tone in range(space.tones):
        solve_block(space, system, tone, barrier)
