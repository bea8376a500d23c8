"""Two separate budgets, whose prices are the one number u = log(λ_1/λ_0)."""

from mccbench.solvers.capacity.form.normal_form import U_LIMIT
from mccbench.solvers.capacity.kernels.objective import evaluate
from mccbench.solvers.capacity.kernels.workspace import Workspace, apply_prices
from mccbench.solvers.lanes.language import (
    Mask,
    Number,
    all_lanes,
    any_of,
    exp,
    inlined,
    kernel,
    larger,
    log,
    magnitude,
    number,
    smaller,
    where,
)
from mccbench.solvers.lanes.linalg import clip

MAX_STEPS = 60  # enough for bisection alone to reach the rounding of u
FLATTEST, STEEPEST = 1e-6, 4.0  # the slopes of the demands' log ratio that a step trusts
OVERREACH = 2.0  # how much longer than that log ratio a step may be, where it is nearly flat
NO_BRACKET = 4.0 * U_LIMIT  # so far out that no step looks like a bounce
BOUNCING = 0.6  # a step over this share of the bracket is replaced by bisection


@kernel
def set_split(space: Workspace, u: Number, live: Mask) -> None:
    """Both prices keep their digits, however near an end the split is."""
    odds = exp(u)
    rest = 1.0 / (1.0 + odds)
    space.prices[0], space.prices[1] = where(live, rest, space.prices[0]), where(live, odds * rest, space.prices[1])
    apply_prices(space)


@inlined
def nudge_split(space: Workspace, step: Number, live: Mask) -> None:
    """Move u by about this step, of at most 3, with the (2, 2) Padé approximant for its exponential."""
    even, odd = 12.0 + step * step, 6.0 * step
    rest, t = space.prices[0] * (even - odd), space.prices[1] * (even + odd)
    over_sum = 1.0 / (rest + t)
    space.prices[0], space.prices[1] = (
        where(live, rest * over_sum, space.prices[0]),
        where(live, t * over_sum, space.prices[1]),
    )
    apply_prices(space)


@kernel
def first_split(space: Workspace, odds: Number, limit: float) -> Number:
    """Start at λ_1/λ_0 = odds. A silent transmitter's best share of the budget is none."""
    u = where(space.in_use[0] == 0.0, limit, where(space.in_use[1] == 0.0, -limit, clip(log(odds), limit)))
    set_split(space, u, all_lanes())
    return u


@inlined
def _split_step(space: Workspace) -> Number:
    """Newton's step on the log of the two demands' ratio, which unlike f is nearly linear in u."""
    down, up = space.demands[0], space.demands[1]
    residual = log(up / down)
    rate = 2.0 * space.curvature / (space.prices[0] * space.prices[1] * (up + down))
    length = smaller(magnitude(residual) / smaller(larger(rate, FLATTEST), STEEPEST), magnitude(residual) + OVERREACH)
    length = where((down > 0.0) & (up > 0.0), length, where(down == up, 0.0, 2.0 * U_LIMIT))
    return where(up > down, length, -length)


@inlined
def tangent_gap(space: Workspace) -> Number:
    """How far f's tangent falls below f, at the worst corner of the prices."""
    highest = space.demands[0]
    for limit in range(1, len(space.demands)):
        highest = larger(space.demands[limit], highest)
    return highest - space.level


@kernel
def minimise_split(
    space: Workspace, u: Number, limit: float, step_below: float, gap_below: float, live: Mask
) -> Number:
    """Minimise f over u in ±limit, from where it was last evaluated with its curvature. Returns the best u.

    It stops at a step below `step_below`, or a relative tangent gap below `gap_below`.
    """
    low, high = number(-NO_BRACKET), number(NO_BRACKET)
    for _ in range(MAX_STEPS):
        live &= tangent_gap(space) > gap_below * space.value
        if not any_of(live):
            break
        step = _split_step(space)
        low, high = where(step > 0.0, u, low), where(step > 0.0, high, u)
        target = clip(u + step, limit)
        live &= magnitude(target - u) > step_below
        if not any_of(live):
            break
        u = where(live, where(magnitude(target - u) > BOUNCING * (high - low), 0.5 * (low + high), target), u)
        set_split(space, u, live)
        evaluate(space, True)
    return u
