"""Variables that a logarithmic barrier keeps above 0, with their duals. One that starts at 0 stays there."""

import math

from mccbench.solvers.lanes.language import Mask, Number, Vector, kernel, larger, number, record, where
from mccbench.solvers.lanes.linalg import dot, reciprocal
from mccbench.solvers.lanes.memory import Memory

TO_BOUNDARY = 0.95  # the most of itself that a variable or a dual loses in one step


@record
class Positive:
    values: Vector
    duals: Vector
    steps: Vector  # Newton's, relative to the values


def new_positive(memory: Memory, size: int) -> Positive:
    return Positive(memory.real(size), memory.real(size), memory.real(size))


@kernel
def centre(variables: Positive, barrier: Number) -> None:
    for i in range(len(variables.values)):
        variables.duals[i] = barrier * reciprocal(variables.values[i])


@kernel
def products(variables: Positive) -> Number:
    """Their part of the complementarity."""
    return dot(variables.values, variables.duals, len(variables.values))


@kernel
def has_step(variables: Positive) -> Mask:
    """Where the step holds no NaN and no infinity."""
    return dot(variables.steps, variables.steps, len(variables.steps)) < math.inf


@kernel
def longest_step(variables: Positive) -> Number:
    """At most 1."""
    fall = number(TO_BOUNDARY)
    for i in range(len(variables.steps)):
        fall = larger(-variables.steps[i], fall)
    return TO_BOUNDARY / fall


@kernel
def move(variables: Positive, length: Number, barrier: Number, moving: Mask) -> None:
    """Each dual takes as much of its full step as it can: they only scale the next system, and need no one length."""
    for i in range(len(variables.values)):
        value, dual, step = variables.values[i], variables.duals[i], variables.steps[i]
        variables.values[i] = where(moving, value * (1.0 + length * step), value)
        moved = larger(barrier * reciprocal(value) - dual * step, (1.0 - TO_BOUNDARY) * dual)
        variables.duals[i] = where(moving, moved, dual)
