"""Moving the covariances and their duals along a Newton step without leaving the positive cone."""

import math

from mccbench.scenarios.channel import Complex
from mccbench.solvers.kernels.compiler import inlined, kernel
from mccbench.solvers.kernels.linalg import cholesky, copy, multiply, set_diagonal, times
from mccbench.solvers.kernels.newton_system import System
from mccbench.solvers.kernels.workspace import Workspace

TO_BOUNDARY = 0.98
SHORTER = 0.85
SHORTEST = 1e-10


@kernel
def centre_duals(system: System, barrier: float) -> None:
    for index in range(2):
        set_diagonal(system.cones[index].dual, barrier)


@kernel
def complementarity(system: System) -> float:
    """tr S·Z: the duality gap, were the other optimality conditions met."""
    total = 0.0
    for index in range(2):
        dual = system.cones[index].dual
        for k in range(len(dual)):
            total += dual[k, k].real
    return total


@inlined
def _factor_of_sum(base: Complex, length: float, direction: Complex, out: Complex) -> bool:
    for i in range(base.size):
        out.flat[i] = base.flat[i] + times(length, direction.flat[i])
    return cholesky(out)


@kernel
def longest_step(system: System, space: Workspace) -> float:
    """The length, up to 1, that keeps the covariances and the duals inside. Notes where the step starts."""
    length = 1.0
    for index in range(2):
        cone = system.cones[index]
        copy(space.users[index].root, cone.start)
        set_diagonal(cone.work, 1.0)
        for base, direction in ((cone.work, cone.step), (cone.dual, cone.dual_step)):
            while length > SHORTEST and not _factor_of_sum(base, length / TO_BOUNDARY, direction, cone.factor):
                length *= SHORTER
    return length


@kernel
def move_covariances(system: System, space: Workspace, length: float) -> float:
    """Put S at this length along the step, from its start. Returns the change in log|S|."""
    change = 0.0
    for index in range(2):
        cone = system.cones[index]
        set_diagonal(cone.work, 1.0)
        if not _factor_of_sum(cone.work, length, cone.step, cone.factor):
            return math.nan
        multiply(cone.start, cone.factor, space.users[index].root, len(cone.start))
        determinant = 1.0
        for k in range(len(cone.factor)):
            determinant *= cone.factor[k, k].real
        change += 2.0 * math.log(determinant)
    return change


@kernel
def move_duals(system: System, length: float) -> None:
    """Step the duals, and rescale them by the roots that `move_covariances` last left."""
    for index in range(2):
        cone = system.cones[index]
        dual, factor, product = cone.dual, cone.factor, cone.work
        for i in range(dual.size):
            dual.flat[i] += times(length, cone.dual_step.flat[i])
        multiply(dual, factor, product, len(dual))
        for a in range(len(dual)):
            for b in range(a + 1):
                total = 0j
                for k in range(len(dual)):
                    total += factor[k, a].conjugate() * product[k, b]
                dual[a, b] = total if b < a else complex(total.real, 0.0)
                dual[b, a] = dual[a, b].conjugate()
