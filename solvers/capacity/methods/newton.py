"""A primal-dual interior-point Newton method on the saddle point, for any network.

Each step aims at the point of the central path whose barrier μ is a share σ of the present one: σ is the centring.
There is no line search, as lanes would wait for each other's. The few draws that fail are solved again with more
centring. Lanes that are near the end do wait, so that all find their bounds at once.
"""

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.kernels.bounds import check_bounds
from mccbench.solvers.capacity.kernels.cones import centre_duals, complementarity, longest_step, move
from mccbench.solvers.capacity.kernels.corrector import subtract_products
from mccbench.solvers.capacity.kernels.derivatives import add_derivatives, add_price_hessian, find_row_shares
from mccbench.solvers.capacity.kernels.newton_system import (
    System,
    clear_outer,
    eliminate_block,
    factor_outer,
    new_system,
    solve_factored,
    start_block,
)
from mccbench.solvers.capacity.kernels.objective import (
    add_group,
    evaluate,
    factor_group,
    finish_sums,
    form_signals,
    start_sums,
)
from mccbench.solvers.capacity.kernels.policy import Beams, new_beams, transmit
from mccbench.solvers.capacity.kernels.transfer import load, write_results
from mccbench.solvers.capacity.kernels.workspace import (
    Workspace,
    covariance,
    even_prices,
    modes_of,
    new_workspace,
    normalise_power,
    normalise_prices,
    spread_power,
)
from mccbench.solvers.lanes.eigen import take_root
from mccbench.solvers.lanes.language import (
    Mask,
    Matrices,
    Number,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    record,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import scale
from mccbench.solvers.lanes.memory import Memory

# The centring σ follows the length of the last step: the shorter that was, the further we are from the central path.
LONG_STEP, SHORT_STEP = 0.9, 0.2
LEAST_CENTRING, MOST_CENTRING = 0.003, 0.03  # after a long step, between which σ = √gap converges superlinearly
MEDIUM_CENTRING, STRONG_CENTRING = 0.3, 0.8  # after a medium step, and after a short one
FIRST_STEP = 0.5  # without the corrector, the start counts as a medium step
JAMMED_STEP = 0.03  # after a step this short, the duals have lost the central path and are put back on it

# A step stops short of the cones' boundary by a margin. That shrinks with σ, or it would slow the last steps.
MARGIN_PER_CENTRING, MOST_MARGIN = 0.2, 0.02
FORCED_MARGIN = 0.5  # of a least centring that the caller asks for
PRICE_FRACTION = 0.95  # of the way to a price of 0: f is far from quadratic in a price that falls further

KNOWN_VALUE_GAP = 0.01  # within this relative gap, f is known well enough to set the target, which saves its logarithms
WORTH_CHECKING = 1.5  # the gap, in units of its target, from which the bounds mostly meet
LEAST_BARRIER = 0.15  # in the same units: a lower one gains nothing and spoils the system's condition
BARRIER_CUT, DEEPEST_BARRIER_CUT = 0.1, 1e-5  # of that least barrier, for each time that the policy falls short
LEAST_DEMAND = 1e-6  # of the level, so that no price starts at 0


@record
class Newton:
    space: Workspace
    system: System
    policy: Beams
    kept_roots: Matrices
    per_cone: float  # 1 / the number of eigenvalues and prices that must stay positive

    gap: Number  # the complementarity
    target_gap: Number  # tol·f
    step_length: Number  # of the last step
    barrier_cut: Number  # 1, until the policy falls short of the bound


def new_newton(memory: Memory, layout: Layout, capacity: int) -> Newton:
    system = new_system(memory, layout)
    return Newton(
        space=new_workspace(memory, layout, capacity),
        system=system,
        policy=new_beams(memory, layout),
        kept_roots=memory.complex(layout.tones, layout.first_modes[-1], max(layout.receive)),
        per_cone=1.0 / (layout.tones * sum(layout.receive) + system.priced),
        gap=memory.real(),
        target_gap=memory.real(),
        step_length=memory.real(),
        barrier_cut=memory.real(),
    )


@kernel
def newtons_method(
    method: Newton,
    count: int,
    with_covariances: int,
    tol: float,
    max_iterations: int,
    policy_tol: float,
    least_centring: float,
) -> None:
    """With a `policy_tol` above 0, the policy's rate must meet the upper bound too."""
    space = method.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        _start(method, tol, least_centring, live)
        while any_of(live):
            stepping = live & (method.gap > 0.0)
            while any_of(stepping):
                stepping = _step(method, tol, least_centring, stepping)
                stepping &= (method.gap > WORTH_CHECKING * method.target_gap) & (space.iterations < max_iterations)
            normalise_power(space, live)
            apart = check_bounds(space, tol, live)
            if policy_tol > 0.0 and any_of(live & ~apart):
                apart |= _check_policy(method, policy_tol, live & ~apart)
            live = apart & (method.gap > 0.0) & (method.step_length > 0.0) & (space.iterations < max_iterations)
        write_results(space, draws, with_covariances)


@inlined
def _start(method: Newton, tol: float, least_centring: float, live: Mask) -> None:
    """Even power, and prices moved once towards the demands: at low SNR that is their optimum."""
    space, system = method.space, method.system
    spread_power(space)
    even_prices(space)
    evaluate(space, False)
    for limit in range(len(space.prices)):
        space.prices[limit] *= sqrt(space.demands[limit] + LEAST_DEMAND * space.level)
    normalise_prices(space, live)
    space.iterations = 0.0
    for trace in range(len(system.multipliers)):
        system.multipliers[trace] = space.level * (1.0 / len(system.multipliers))
    centre_duals(space, system, method.per_cone * space.level, live)
    method.gap, method.target_gap = complementarity(space, system), tol * space.value
    method.step_length = 1.0 if _corrects(system, least_centring) else FIRST_STEP
    method.barrier_cut = 1.0


@inlined
def _corrects(system: System, least_centring: float) -> bool:
    """Not in a second attempt, as far from the central path the correction can make a step worse."""
    return system.priced == 0 and least_centring == 0.0


@inlined
def _step(method: Newton, tol: float, least_centring: float, live: Mask) -> Mask:
    """One iteration. Returns where it moved."""
    space, system = method.space, method.system
    space.iterations += where(live, 1.0, 0.0)
    jammed = live & (method.step_length < JAMMED_STEP)
    if any_of(jammed):
        centre_duals(space, system, method.per_cone * method.gap, jammed)

    # 1. The centring σ and the barrier μ. Once the policy has fallen short, only the least barrier is left.
    centring = larger(_centring(method.step_length, method.gap / space.level), least_centring)
    barrier = where(method.barrier_cut < 1.0, 0.0, method.per_cone * centring * method.gap)
    least_barrier = method.per_cone * LEAST_BARRIER * method.target_gap
    covariance_barrier = larger(barrier, method.barrier_cut * least_barrier)
    price_barrier = larger(barrier, least_barrier)

    # 2. The Newton direction, and its second-order correction.
    needs_value = live & (method.gap > KNOWN_VALUE_GAP * space.level)
    _factor_system(space, system, covariance_barrier, price_barrier, any_of(needs_value))
    method.target_gap = where(needs_value, tol * space.value, method.target_gap)
    solve_factored(space, system, covariance_barrier, price_barrier)
    if _corrects(system, least_centring):
        subtract_products(space, system)
        solve_factored(space, system, covariance_barrier, price_barrier)

    # 3. The step length, by the fraction-to-boundary rule.
    margin = larger(smaller(MARGIN_PER_CENTRING * centring, MOST_MARGIN), FORCED_MARGIN * least_centring)
    length = longest_step(space, system, 1.0 - margin, PRICE_FRACTION - least_centring, live)
    method.step_length = where(live, length, method.step_length)

    # 4. The update.
    moves = live & (length > 0.0)
    move(space, system, length, moves)
    normalise_prices(space, moves)
    method.gap = complementarity(space, system)
    return moves


@inlined
def _centring(last_length: Number, relative_gap: Number) -> Number:
    after_long_step = larger(smaller(sqrt(relative_gap), MOST_CENTRING), LEAST_CENTRING)
    after_shorter_step = where(last_length > SHORT_STEP, MEDIUM_CENTRING, STRONG_CENTRING)
    return where(last_length > LONG_STEP, after_long_step, after_shorter_step)


@inlined
def _factor_system(space: Workspace, system: System, barrier: Number, price_barrier: Number, with_value: bool) -> None:
    """Assemble and eliminate each tone's block, and factor what they leave. It evaluates f on the way."""
    start_sums(space)
    clear_outer(system)
    find_row_shares(space, system)
    for tone in range(space.tones):
        form_signals(space, tone)
        start_block(space, system, tone, barrier)
        for group in range(space.groups):
            factor_group(space, group)
            add_group(space, group, with_value)
            add_derivatives(space, system, tone, group)
            if system.priced:
                add_price_hessian(space, system, group)
        eliminate_block(system, tone)
    finish_sums(space)
    factor_outer(space, system, price_barrier)


@inlined
def _check_policy(method: Newton, tol: float, live: Mask) -> Mask:
    """Returns where the policy's rate falls short of the upper bound, and lowers the covariances' barrier there.

    That barrier makes a policy overload its cheap limits, while the prices' barrier leaves it room on them.
    """
    space, achieved = method.space, _policy_rate(method, live)
    falls_short = live & (space.upper - achieved > tol * achieved)
    space.has_converged = where(falls_short, 0.0, space.has_converged)
    deeper_cut = larger(BARRIER_CUT * method.barrier_cut, DEEPEST_BARRIER_CUT)
    method.barrier_cut = where(falls_short, deeper_cut, method.barrier_cut)
    return falls_short


@inlined
def _policy_rate(method: Newton, live: Mask) -> Number:
    """The rate of the policy that the judge will find. That depends a little on the roots, so these must be its own."""
    space, kept = method.space, method.kept_roots
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_modes[user], modes_of(space, user)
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
