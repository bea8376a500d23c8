"""A primal-dual interior-point Newton method on the saddle point, for any network.

Each step aims at the point of the central path whose barrier μ is a share σ of the present one: σ is the centring.
There is no line search, as lanes would wait for each other's. The few draws that fail are solved again with more
centring. Lanes that are near the end do wait, so that all find their bounds at once.
"""

from mccbench.solvers.engine.beams import Beams, find_beams, new_beams
from mccbench.solvers.engine.newton_system import (
    NewtonSystem,
    add_derivatives,
    add_price_hessian,
    clear_outer,
    eliminate_block,
    factor_outer,
    find_row_shares,
    new_system,
    solve_factored,
    start_block,
    subtract_products,
)
from mccbench.solvers.engine.normal_form import FormLayout
from mccbench.solvers.engine.objective import (
    add_group,
    check_bounds,
    evaluate,
    factor_group,
    finish_sums,
    form_signals,
    start_sums,
)
from mccbench.solvers.engine.workspace import (
    FormWorkspace,
    axis_lengths,
    covariance,
    even_prices,
    load,
    new_workspace,
    normalise_power,
    normalise_prices,
    rx_count,
    spread_power,
    write_results,
)
from mccbench.solvers.lanes.language import (
    Mask,
    Matrices,
    Number,
    any_of,
    by_size,
    conj,
    draws_from,
    fused,
    inlined,
    join,
    kernel,
    lane_count,
    larger,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import cholesky, scale, take_root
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
class NewtonWorkspace:
    space: FormWorkspace
    system: NewtonSystem
    policy: Beams
    kept_roots: Matrices = shaped("tones", "rx_total", "largest_user")
    per_cone: float  # 1 / the number of eigenvalues and prices that must stay positive

    gap: Number  # the complementarity
    target_gap: Number  # tol·f
    step_length: Number  # of the last step
    barrier_cut: Number  # 1, until the policy falls short of the bound


def new_newton(memory: Memory, layout: FormLayout, max_draws: int) -> NewtonWorkspace:
    system = new_system(memory, layout)
    return memory.allocate(
        NewtonWorkspace,
        **axis_lengths(layout),
        space=new_workspace(memory, layout, max_draws),
        system=system,
        policy=new_beams(memory, layout),
        per_cone=1.0 / (layout.tones * sum(layout.receive) + system.priced),
    )


@kernel
def newtons_method(
    method: NewtonWorkspace,
    count: int,
    with_covariances: int,
    tol: float,
    max_iterations: int,
    policy_tol: float,
    least_centring: float,
) -> None:
    """Step until the bounds meet `tol`. With a `policy_tol` above 0, the policy's rate must meet that too."""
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
def _start(method: NewtonWorkspace, tol: float, least_centring: float, live: Mask) -> None:
    """Start from even power, and prices moved once towards the demands: at low SNR that is their optimum."""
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
def _corrects(system: NewtonSystem, least_centring: float) -> bool:
    """Whether to use the corrector. A second attempt does not: far from the central path it can make a step worse."""
    return system.priced == 0 and least_centring == 0.0


@inlined
def _step(method: NewtonWorkspace, tol: float, least_centring: float, live: Mask) -> Mask:
    """Take one step. Returns the lanes that moved."""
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
def _factor_system(
    space: FormWorkspace, system: NewtonSystem, barrier: Number, price_barrier: Number, with_value: bool
) -> None:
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
def _check_policy(method: NewtonWorkspace, tol: float, live: Mask) -> Mask:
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
def _policy_rate(method: NewtonWorkspace, live: Mask) -> Number:
    """The rate of the policy that the judge will find. That depends a little on the roots, so these must be its own."""
    space, kept = method.space, method.kept_roots
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_rx[user], rx_count(space, user)
            for i in range(size):
                scale(space.roots[tone, first + i], 1.0, kept[tone, first + i], size)
                for j in range(i + 1):
                    space.eigen.matrix[i, j] = covariance(space.roots[tone], first, size, i, j)
            take_root(space.eigen, size, space.roots[tone], first, live)
    rate = find_beams(space, method.policy)
    for tone in range(space.tones):
        for rx in range(space.protected, space.rx_total):
            scale(kept[tone, rx], 1.0, space.roots[tone, rx], len(kept[tone, rx]))
    return rate


# The cones. A step must not leave those of the covariances, the prices and their duals.


SHORTEST = 1e-6  # a shorter step counts as none
# Backtracking cuts a step by this, then by its square, and so on, as the first length is mostly almost right.
FIRST_CUT, DEEPEST_CUT = 0.96, 0.7


@kernel
def centre_duals(space: FormWorkspace, system: NewtonSystem, barrier: Number, live: Mask) -> None:
    """Put the duals on the central path, where each cone's complementarity is the barrier."""
    for tone in range(space.tones):
        for user in range(space.users):
            first, duals = space.first_rx[user], system.duals[tone]
            for a in range(rx_count(space, user)):
                for b in range(rx_count(space, user)):
                    duals[first + a, b] = where(live, barrier if a == b else number(0.0), duals[first + a, b])
    for limit in range(system.priced):
        system.price_duals[limit] = where(live, space.in_use[limit] * barrier, system.price_duals[limit])


@kernel
def complementarity(space: FormWorkspace, system: NewtonSystem) -> Number:
    """The duality gap, were the other conditions of optimality met."""
    total = number(0.0)
    for tone in range(space.tones):
        for user in range(space.users):
            for a in range(rx_count(space, user)):
                total += system.duals[tone, space.first_rx[user] + a, a].real
    for limit in range(system.priced):
        total += system.price_duals[limit]
    return total


@inlined
def _within(length: Number, fraction: Number, value: Number, change: Number) -> Number:
    """The length, shortened so that a positive value goes at most this fraction of the way to 0."""
    return where(length * change < -fraction * value, -fraction * value / change, length)


@kernel
def longest_step(
    space: FormWorkspace, system: NewtonSystem, fraction: Number, price_fraction: float, live: Mask
) -> Number:
    """At most this fraction of the way to the cones' boundary, up to 1, and 0 where the step is no number.

    The diagonals give a first length, which mostly holds.
    """
    length = number(1.0)
    for limit in range(system.priced):
        length = _within(length, price_fraction, 1.0, system.outer_steps[limit])
        length = _within(length, fraction, system.price_duals[limit], system.price_dual_steps[limit])
    for tone in range(space.tones):
        steps, duals, dual_steps = system.steps[tone], system.duals[tone], system.dual_steps[tone]
        for user in range(space.users):
            for a in range(rx_count(space, user)):
                rx = space.first_rx[user] + a
                change = steps[rx, a].real
                length = where(change == change, _within(length, fraction, 1.0, change), 0.0)
                length = _within(length, fraction, duals[rx, a].real, dual_steps[rx, a].real)
    for tone in range(space.tones):
        for user in range(space.users):
            if rx_count(space, user) > 1:
                length = _backtrack(space, system, tone, user, False, length, fraction, live)
                length = _backtrack(space, system, tone, user, True, length, fraction, live)
    return where(length > SHORTEST, length, 0.0)


@inlined
def _backtrack(
    space: FormWorkspace,
    system: NewtonSystem,
    tone: int,
    user: int,
    is_dual: bool,
    length: Number,
    fraction: Number,
    live: Mask,
) -> Number:
    """Shorten the step until the user's covariance, or its dual, stays positive definite."""
    first, n = space.first_rx[user], rx_count(space, user)
    outside, cut = live & (length > SHORTEST), FIRST_CUT
    while any_of(outside):
        inside = _factor_moved(space, system, tone, first, n, is_dual, length * (1.0 / fraction))
        outside &= ~inside & (length > SHORTEST)
        length = where(outside, cut * length, length)
        cut = max(cut * cut, DEEPEST_CUT)
    return length


@inlined
def _factor_moved(
    space: FormWorkspace, system: NewtonSystem, tone: int, first: int, n: int, is_dual: bool, length: Number
) -> Mask:
    """The factor of I + length·Δ, or of the dual moved as far, in the workspace's `factor`."""
    moved = space.factor
    for a in range(n):
        for b in range(a + 1):
            if is_dual:
                moved[a, b] = system.duals[tone, first + a, b] + length * system.dual_steps[tone, first + a, b]
            else:
                moved[a, b] = length * system.steps[tone, first + a, b] + (1.0 if a == b else 0.0)
    return cholesky(moved, n)


@kernel
def move(space: FormWorkspace, system: NewtonSystem, length: Number, live: Mask) -> None:
    """With I + length·Δ = C·C†, the root becomes C†·T, and the moved dual is rescaled to C†·Z·C."""
    for limit in range(system.priced):
        growth = where(live, 1.0 + length * system.outer_steps[limit], 1.0)
        space.prices[limit] *= growth
        system.price_duals[limit] += where(live, length * system.price_dual_steps[limit], 0.0)
        system.price_duals[limit] *= growth
    for trace in range(len(system.multipliers)):
        system.multipliers[trace] += where(live, length * system.outer_steps[system.priced + trace], 0.0)
    for tone in range(space.tones):
        for user in range(space.users):
            _move_user(space, system, length, live, tone, space.first_rx[user], rx_count(space, user))


@by_size
def _move_user(
    space: FormWorkspace, system: NewtonSystem, length: Number, live: Mask, tone: int, first: int, n: int
) -> None:
    factor, product = space.factor, space.work
    roots, duals, moved = space.roots[tone], system.duals[tone], system.dual_steps[tone]
    _factor_moved(space, system, tone, first, n, False, length)
    for a in range(first, first + n):
        for b in range(n):
            moved[a, b] = duals[a, b] + length * moved[a, b]
    for a in range(n):
        for b in range(n):
            root = factor[a, a].real * roots[first + a, b]
            half = factor[a, a].real * moved[first + a, b]
            for k in range(a + 1, n):
                root = fused(root, conj(factor[k, a]), roots[first + k, b])
                half = fused(half, conj(factor[k, a]), moved[first + k, b])
            roots[first + a, b], product[0, b] = where(live, root, roots[first + a, b]), half
        for b in range(a + 1):
            entry = factor[b, b].real * product[0, b]
            for k in range(b + 1, n):
                entry = fused(entry, product[0, k], factor[k, b])
            entry = where(live, entry if b < a else join(entry.real, 0.0), duals[first + a, b])
            duals[first + b, a], duals[first + a, b] = conj(entry), entry
