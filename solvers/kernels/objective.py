"""The objective f(t, S) of any model: its value, its derivatives in u, and the bounds that follow. In nats."""

import math
from typing import NamedTuple

from mccbench.solvers.kernels.compiler import inlined, kernel
from mccbench.solvers.kernels.eigen import decompose
from mccbench.solvers.kernels.linalg import (
    abs2,
    add_gram,
    clip,
    copy,
    invert_lower,
    set_diagonal,
    solve_lower,
)
from mccbench.solvers.kernels.workspace import Stage, Workspace, add_signal, reset, set_split

U_LIMIT = 60.0  # stands for t = 0 and t = 1, where the best split lies when a transmitter is silent
ROUNDING = 1e-15
MAX_SPLIT_STEPS = 60


class Point(NamedTuple):
    """f at one split, for the workspace's current covariances."""

    u: float
    t: float
    rest: float  # 1−t
    value: float
    cognitive_load: float  # −∂f/∂log t with 1−t held; the two loads sum to tr ∇f·S
    primary_load: float
    curvature: float  # ∂²f/∂u²


class Outcome(NamedTuple):
    """What a compiled solver returns beside the covariances that it leaves in the workspace."""

    u: float
    lower: float
    upper: float
    iterations: int


@inlined
def slope(point: Point) -> float:
    """∂f/∂u."""
    return point.t * point.primary_load - point.rest * point.cognitive_load


@inlined
def meets(lower: float, upper: float, tol: float) -> bool:
    return upper - lower <= tol * lower


@kernel
def evaluate(space: Workspace, u: float) -> Point:
    """f and its derivatives at u. Leaves each stage's factor and inverse for the gradient in S."""
    t, rest = set_split(space, u)
    first, second = space.stages
    reset(first, 1.0)
    add_signal(first, space.users[0], first.rows)
    copy(first.factor, second.factor)
    for i in range(second.rows):
        second.growth[i] = first.growth[i]
    add_signal(second, space.users[1], second.rows)

    value = cognitive_load = primary_load = curvature = 0.0
    for index in range(2):
        stage = space.stages[index]
        if not is_used(stage):
            continue
        invert_lower(stage.factor, stage.inverse, stage.rows)
        value += _log_det(stage, stage.cognitive_weight, 0, space.split)
        value += _log_det(stage, stage.primary_weight, space.split, stage.rows)
        for block in range(2):
            weight, rows = leading_block(stage, space.split, block)
            if weight != 0.0:
                cognitive, primary, bend = _block_derivatives(stage, space.split, rows, t, rest)
                cognitive_load += weight * cognitive
                primary_load += weight * primary
                curvature += weight * bend
    curvature += t * rest * (cognitive_load + primary_load)
    return Point(u, t, rest, value, cognitive_load, primary_load, curvature)


@inlined
def is_used(stage: Stage) -> bool:
    return stage.cognitive_weight != 0.0 or stage.primary_weight != 0.0


@inlined
def leading_block(stage: Stage, split: int, block: int) -> tuple[float, int]:
    """The stage as a sum of two plain log-dets: the weight and size of its cognitive block (0) or whole (1)."""
    if block == 0:
        return stage.cognitive_weight - stage.primary_weight, split
    return stage.primary_weight, stage.rows


@inlined
def _log_det(stage: Stage, weight: float, start: int, stop: int) -> float:
    """weight·Σ log(1 + growth) with few logarithms, and no digits lost at low SNR."""
    if weight == 0.0:
        return 0.0
    total = product_less_one = 0.0
    for i in range(start, stop):
        product_less_one += stage.growth[i] * (1.0 + product_less_one)
        if product_less_one > 1e100:
            total += math.log1p(product_less_one)
            product_less_one = 0.0
    return weight * (total + math.log1p(product_less_one))


@inlined
def _block_derivatives(stage: Stage, split: int, rows: int, t: float, rest: float) -> tuple[float, float, float]:
    """The loads and the curvature of one log-det, from the entries of I − M⁻¹."""
    inverse = stage.inverse
    cognitive = primary = bend = 0.0
    for j in range(rows):
        load = stage.growth[j] * abs2(inverse[j, j])
        for i in range(rows - 1, j, -1):
            load -= abs2(inverse[i, j])
        rate = rest if j < split else -t  # ∂ log D[j, j] / ∂u
        bend += rate * rate * load * (1.0 - load)
        for k in range(j):
            entry = 0j
            for i in range(rows - 1, j - 1, -1):
                entry += inverse[i, j].conjugate() * inverse[i, k]
            bend -= 2.0 * rate * (rest if k < split else -t) * abs2(entry)
        if j < split:
            cognitive += load
        else:
            primary += load
    return cognitive, primary, bend


@inlined
def split_step(point: Point) -> float:
    """Newton's step on log(t·primary_load / ((1−t)·cognitive_load)), which unlike f is nearly linear in u."""
    down, up = point.t * point.primary_load, point.rest * point.cognitive_load
    if down <= 0.0 or up <= 0.0:
        return 0.0 if down == up else math.copysign(2.0 * U_LIMIT, up - down)
    residual = math.log(up / down)
    rate = min(max(2.0 * point.curvature / (up + down), 1e-6), 4.0)
    return math.copysign(min(abs(residual) / rate, abs(residual) + 2.0), residual)


@kernel
def minimise_split(space: Workspace, point: Point, precision: float, limit: float) -> Point:
    """Minimise f over u in ±limit for the current covariances, until the next step would be below `precision`."""
    low, high = -math.inf, math.inf
    for _ in range(MAX_SPLIT_STEPS):
        step = split_step(point)
        if step > 0.0:
            low = point.u
        else:
            high = point.u
        u = clip(point.u + step, limit)
        if not abs(u - point.u) > precision:
            break
        if abs(u - point.u) > 0.6 * (high - low):  # Newton's steps can bounce between the bracket's ends
            u = 0.5 * (low + high)
        point = evaluate(space, u)
    return point


@kernel
def rounding(space: Workspace) -> float:
    """How far rounding may have moved a bound. It matters only far above 100 dB."""
    energy = weight = 0.0
    for index in range(2):
        scaled = space.users[index].scaled
        for i in range(scaled.size):
            energy += abs2(scaled.flat[i])
        weight += space.stages[index].primary_weight
    return ROUNDING * weight * energy / (1.0 + math.sqrt(energy))


@kernel
def lower_bound(space: Workspace, point: Point) -> float:
    """f is convex in t, so its tangent at the worse end of (0, 1) lies below its minimum."""
    return max(point.value + min(-slope(point) / point.rest, slope(point) / point.t) - rounding(space), 0.0)


@kernel
def upper_bound(space: Workspace, point: Point) -> float:
    """f is concave in S, so its tangent plane at the best corner lies above its maximum."""
    steepest = 0.0
    for index in range(2):
        user = space.users[index]
        gradient = user.gradient.matrix
        set_diagonal(gradient, 0.0)
        for later in range(index, 2):
            stage = space.stages[later]
            if is_used(stage):
                solve_lower(stage.factor, user.scaled, user.work, stage.rows)
                add_gram(gradient, stage.cognitive_weight, user.work, 0, space.split)
                add_gram(gradient, stage.primary_weight, user.work, space.split, stage.rows)
        decompose(user.gradient, False)
        for k in range(len(gradient)):
            if not math.isfinite(user.gradient.values[k]):
                return math.nan
            steepest = max(steepest, user.gradient.values[k])
    return point.value + steepest - point.cognitive_load - point.primary_load + rounding(space)
