"""Moving along a Newton step without leaving the cones of the covariances, the prices and their duals."""

from mccbench.solvers.capacity.kernels.newton_system import System
from mccbench.solvers.capacity.kernels.workspace import Workspace, modes_of
from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    any_of,
    by_size,
    conj,
    fused,
    inlined,
    join,
    kernel,
    number,
    where,
)
from mccbench.solvers.lanes.linalg import cholesky

SHORTEST = 1e-6  # a shorter step counts as none
# Backtracking cuts a step by this, then by its square, and so on, as the first length is mostly almost right.
FIRST_CUT, DEEPEST_CUT = 0.96, 0.7


@kernel
def centre_duals(space: Workspace, system: System, barrier: Number, live: Mask) -> None:
    """Put the duals on the central path, where each cone's complementarity is the barrier."""
    for tone in range(space.tones):
        for user in range(space.users):
            first, duals = space.first_modes[user], system.duals[tone]
            for a in range(modes_of(space, user)):
                for b in range(modes_of(space, user)):
                    duals[first + a, b] = where(live, barrier if a == b else number(0.0), duals[first + a, b])
    for limit in range(system.priced):
        system.price_duals[limit] = where(live, space.in_use[limit] * barrier, system.price_duals[limit])


@kernel
def complementarity(space: Workspace, system: System) -> Number:
    """The duality gap, were the other conditions of optimality met."""
    total = number(0.0)
    for tone in range(space.tones):
        for user in range(space.users):
            for a in range(modes_of(space, user)):
                total += system.duals[tone, space.first_modes[user] + a, a].real
    for limit in range(system.priced):
        total += system.price_duals[limit]
    return total


@inlined
def _within(length: Number, fraction: Number, value: Number, change: Number) -> Number:
    """The length, shortened so that a positive value goes at most this fraction of the way to 0."""
    return where(length * change < -fraction * value, -fraction * value / change, length)


@kernel
def longest_step(space: Workspace, system: System, fraction: Number, price_fraction: float, live: Mask) -> Number:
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
            for a in range(modes_of(space, user)):
                mode = space.first_modes[user] + a
                change = steps[mode, a].real
                length = where(change == change, _within(length, fraction, 1.0, change), 0.0)
                length = _within(length, fraction, duals[mode, a].real, dual_steps[mode, a].real)
    for tone in range(space.tones):
        for user in range(space.users):
            if modes_of(space, user) > 1:
                length = _backtrack(space, system, tone, user, False, length, fraction, live)
                length = _backtrack(space, system, tone, user, True, length, fraction, live)
    return where(length > SHORTEST, length, 0.0)


@inlined
def _backtrack(
    space: Workspace, system: System, tone: int, user: int, is_dual: bool, length: Number, fraction: Number, live: Mask
) -> Number:
    """Shorten the step until the user's covariance, or its dual, stays positive definite."""
    first, n = space.first_modes[user], modes_of(space, user)
    outside, cut = live & (length > SHORTEST), FIRST_CUT
    while any_of(outside):
        inside = _factor_moved(space, system, tone, first, n, is_dual, length * (1.0 / fraction))
        outside &= ~inside & (length > SHORTEST)
        length = where(outside, cut * length, length)
        cut = max(cut * cut, DEEPEST_CUT)
    return length


@inlined
def _factor_moved(
    space: Workspace, system: System, tone: int, first: int, n: int, is_dual: bool, length: Number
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
def move(space: Workspace, system: System, length: Number, live: Mask) -> None:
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
            _move_user(space, system, length, live, tone, space.first_modes[user], modes_of(space, user))


@by_size
def _move_user(space: Workspace, system: System, length: Number, live: Mask, tone: int, first: int, n: int) -> None:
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
