"""The uplink powers at fixed prices: Newton's method on q_k = γ_k n_k(q, λ).

With the beams held, n is linear, so a step solves the users' linear equations. As n is concave, powers that meet the
targets with the old beams meet them with the new ones too. So every step improves, from any start, with no line search.
For the best worst rate the targets rise with each step, until the powers that they need add up to Σλ.
"""

from math import inf

from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    RealMatrix,
    Vector,
    any_of,
    expm1,
    fused,
    inlined,
    kernel,
    larger,
    log1p,
    number,
    smaller,
    where,
)
from mccbench.solvers.lanes.linalg import dot, fill, reciprocal
from mccbench.solvers.linear.shared.kernel import evaluate
from mccbench.solvers.linear.targets.kernels.workspace import Workspace

MOST_STEPS = 100
ROUNDING = 1e-11  # an excess below this that has stopped falling is rounding
FORCING = 3e-2  # the powers need only be this share as exact as the prices are


@inlined
def total(vector: Vector, start: int, stop: int) -> Number:
    summed = number(0.0)
    for i in range(start, stop):
        summed += vector[i]
    return summed


@inlined
def all_prices(space: Workspace) -> Number:
    return total(space.x, space.users, space.users + space.limits)


@inlined
def largest_load(space: Workspace) -> Number:
    largest = number(0.0)
    for limit in range(space.limits):
        largest = larger(largest, space.loads[limit])
    return largest


@kernel
def balance(space: Workspace, least_power: bool, gap: float, live: Mask) -> None:
    """Move q to its fixed point, or until the bounds on the best worst rate are within `gap`."""
    last_excess = number(inf)
    for _ in range(MOST_STEPS):
        evaluate(space.needs, space.x)
        _set_targets(space, least_power)
        _factor_system(space)
        _solve_downlink(space)
        _solve_uplink(space, least_power)
        live &= (space.excess > ROUNDING) | ((space.excess < 0.5 * last_excess) & (space.excess > 1e-15))
        if not least_power:
            _scale_into_limits(space)
            live &= (space.upper - space.lower > gap * space.lower) & _lags_behind_prices(space)
        if not any_of(live):
            return
        last_excess = space.excess
        _take_needed(space, least_power, live)


@kernel
def follow_prices(space: Workspace, least_power: bool, live: Mask) -> None:
    """After the prices have moved: the step with the old beams, which is right to first order."""
    _solve_uplink(space, least_power)
    _take_needed(space, least_power, live)


@kernel
def hold_targets(space: Workspace, live: Mask) -> None:
    """Powers that meet the targets as given, with the present beams, which must be able to."""
    _set_targets(space, True)
    _factor_system(space)
    follow_prices(space, True, live)


@kernel
def _set_targets(space: Workspace, least_power: bool) -> None:
    """For the best worst rate, the highest targets that the uplink meets. Its best user gives the upper bound."""
    q, n, space.ratio = space.x, space.needs.values, 1.0
    if not least_power:
        lowest, highest = number(inf), number(0.0)
        for user in range(space.users):
            has_target = space.rates[user] > 0.0
            ratio = log1p(q[user] / n[user]) / space.rates[user]
            lowest = where(has_target, smaller(lowest, ratio), lowest)
            highest = where(has_target, larger(highest, ratio), highest)
        space.ratio, space.upper = lowest, highest
    space.excess = 0.0
    for user in range(space.users):
        space.sinrs[user] = expm1(space.ratio * space.rates[user])
        space.excess = larger(space.excess, (q[user] - space.sinrs[user] * n[user]) * reciprocal(q[user]))


@kernel
def _factor_system(space: Workspace) -> None:
    """No pivoting: where the targets can be met, every pivot is positive. The diagonal holds their reciprocals."""
    system, users = space.system, space.users
    for i in range(users):
        for j in range(users):
            system[i, j] = -space.sinrs[i] * space.needs.slopes[i, j]
        system[i, i] = 1.0
    for j in range(users):
        system[j, j] = 1.0 / larger(system[j, j], 1e-17)  # rounding can take a pivot of 1/SNR to 0
        for i in range(j + 1, users):
            multiple = system[i, j] * system[j, j]
            system[i, j] = multiple
            for k in range(j + 1, users):
                system[i, k] = fused(system[i, k], -multiple, system[j, k])


@kernel
def solve_system(system: RealMatrix, users: int, vector: Vector) -> None:
    for i in range(users):
        vector[i] -= dot(system[i], vector, i)
    for back in range(users):
        i = users - 1 - back
        rest = vector[i]
        for j in range(i + 1, users):
            rest = fused(rest, -system[i, j], vector[j])
        vector[i] = rest * system[i, i]


@inlined
def _solve_downlink(space: Workspace) -> None:
    """The disturbances solve the transposed system, 1 + I_k = 1 + Σ_j γ_j (1 + I_j) ∂n_j/∂q_k."""
    system, users, disturbances = space.system, space.users, space.disturbances
    fill(disturbances, 1.0)
    for i in range(users):
        disturbances[i] *= system[i, i]
        for j in range(i + 1, users):
            disturbances[j] = fused(disturbances[j], -system[i, j], disturbances[i])
    fill(space.loads, 0.0)
    for back in range(users):
        i = users - 1 - back
        for j in range(i):
            disturbances[j] = fused(disturbances[j], -system[i, j], disturbances[i])
        space.signals[i] = space.sinrs[i] * disturbances[i]
        for limit in range(len(space.loads)):
            space.loads[limit] = fused(space.loads[limit], space.signals[i], space.needs.slopes[i, users + limit])


@kernel
def _solve_uplink(space: Workspace, least_power: bool) -> None:
    for user in range(space.users):
        noise = number(0.0)
        for variable in range(space.users, len(space.x)):
            noise = fused(noise, space.x[variable], space.needs.slopes[user, variable])
        space.needed[user] = space.sinrs[user] * noise
        space.growth[user] = space.rates[user] * (1.0 + space.sinrs[user]) * space.needs.values[user]
    solve_system(space.system, space.users, space.needed)
    if not least_power:
        solve_system(space.system, space.users, space.growth)


@inlined
def rise(space: Workspace) -> Number:
    """Newton's step in the ratio: what the uplink's spare power would buy."""
    return (all_prices(space) - total(space.needed, 0, space.users)) / total(space.growth, 0, space.users)


@kernel
def _take_needed(space: Workspace, least_power: bool, live: Mask) -> None:
    shrinking, step = number(1.0), number(0.0)
    if not least_power:
        shrinking = smaller(all_prices(space) / total(space.needed, 0, space.users), 1.0)
        step = larger(rise(space), 0.0)
    for user in range(space.users):
        space.x[user] = where(live, shrinking * space.needed[user] + step * space.growth[user], space.x[user])


@inlined
def _scale_into_limits(space: Workspace) -> None:
    """Scale the signals until the tightest limit is just met, which gives the lower bound."""
    space.scale, space.lower = reciprocal(largest_load(space)), inf
    for user in range(space.users):
        ratio = achieved_rate(space, user) / space.rates[user]
        space.lower = where(space.rates[user] > 0.0, smaller(space.lower, ratio), space.lower)


@inlined
def achieved_rate(space: Workspace, user: int) -> Number:
    return log1p(space.scale * space.signals[user] / (1.0 + space.scale * (space.disturbances[user] - 1.0)))


@inlined
def _lags_behind_prices(space: Workspace) -> Mask:
    """Whether the powers' error is still worth a step, beside that of the prices, which shows in unequal loads."""
    lag = number(0.0)
    for user in range(space.users):
        lag = larger(lag, (space.x[user] - space.needed[user]) * reciprocal(space.x[user]))
    unevenness = 1.0 - space.scale * total(space.needed, 0, space.users) / all_prices(space)
    return lag > FORCING * unevenness
