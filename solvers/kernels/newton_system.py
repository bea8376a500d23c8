"""The linear system of one primal-dual Newton step.

Everything is scaled by the current roots: S moves to root·(I + Δ)·root†, and the dual is kept as root†·Z·root.
A Hermitian Δ is stored as the real matrix Re Δ + Im Δ, which has the same inner products. In those
coordinates the map Δ → PΔP† has the entry Re(P[a,i] P[b,j]*) + Im(P[a,j] P[b,i]*) in row (a,b), column (i,j).
"""

import numpy as np

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels.compiler import allocating, inlined, kernel, record
from mccbench.solvers.kernels.linalg import (
    add_gram,
    multiply,
    real_cholesky,
    set_diagonal,
    solve_factored,
    solve_lower,
    times,
)
from mccbench.solvers.kernels.objective import Point, is_used, leading_block, slope
from mccbench.solvers.kernels.workspace import Stage, Workspace


@record
class Cone:
    """One user's part of the step."""

    first_mode: int
    first_unknown: int
    dual: Complex
    step: Complex  # Δ
    dual_step: Complex
    start: Complex  # the root before the step
    factor: Complex
    work: Complex


@record
class System:
    cones: tuple[Cone, Cone]
    signal: Complex  # both users' scaled·root, side by side
    whitened: Complex
    filtered: Complex
    projector: Complex  # signal†·M⁻¹·signal
    matrix: Real  # its lower triangle
    gradient: Real
    coupling: Real  # ∂ gradient / ∂u
    trace: Real  # the gradient of tr S
    solution: Real
    trace_solution: Real


@allocating
def new_system(space: Workspace) -> System:
    size, n1 = space.users[0].channel.shape
    n2 = len(space.users[1].root)
    modes, unknowns = n1 + n2, n1 * n1 + n2 * n2
    tall, vectors = np.empty((3, size, modes), np.complex128), np.empty((5, unknowns))
    return System(
        (_new_cone(0, 0, n1), _new_cone(n1, n1 * n1, n2)),
        *(tall[0], tall[1], tall[2]),
        np.empty((modes, modes), np.complex128),
        np.empty((unknowns, unknowns)),
        *(vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]),
    )


@allocating
def _new_cone(first_mode: int, first_unknown: int, n: int) -> Cone:
    room = np.empty((6, n, n), np.complex128)
    return Cone(first_mode, first_unknown, room[0], room[1], room[2], room[3], room[4], room[5])


@kernel
def differentiate(system: System, space: Workspace, point: Point) -> None:
    """The gradient of f in Δ, its derivative in u, and minus its Hessian, at the point last evaluated."""
    for i in range(system.matrix.size):
        system.matrix.flat[i] = 0.0
    for i in range(len(system.gradient)):
        system.gradient[i] = system.coupling[i] = system.trace[i] = 0.0
    for index in range(2):
        user, cone = space.users[index], system.cones[index]
        multiply(user.scaled, user.root, user.work, len(user.work))
        for i in range(len(user.work)):
            for k in range(len(user.root)):
                system.signal[i, cone.first_mode + k] = user.work[i, k]
        set_diagonal(cone.work, 0.0)
        add_gram(cone.work, 1.0, user.root, 0, len(user.root))
        _add_coordinates(system.trace, 1.0, cone.work, cone, 0)
    for index in range(2):
        stage = space.stages[index]
        if is_used(stage):
            solve_lower(stage.factor, system.signal, system.whitened, stage.rows)
            for block in range(2):
                weight, rows = leading_block(stage, space.split, block)
                if weight != 0.0:
                    _add_log_det(system, stage, weight, rows, index + 1, space.split, point)


@kernel
def _add_log_det(system: System, stage: Stage, weight: float, rows: int, users: int, split: int, point: Point) -> None:
    projector, whitened, filtered, inverse = system.projector, system.whitened, system.filtered, stage.inverse
    set_diagonal(projector, 0.0)
    add_gram(projector, 1.0, whitened, 0, rows)
    for index in range(users):
        cone = system.cones[index]
        _add_coordinates(system.gradient, weight, projector, cone, cone.first_mode)
        for other in range(index + 1):
            _add_congruence(system.matrix, weight, projector, cone, system.cones[other])

    for i in range(rows):
        for k in range(len(projector)):
            total = 0j
            for j in range(rows - 1, i - 1, -1):
                total += inverse[j, i].conjugate() * whitened[j, k]
            filtered[i, k] = total
    set_diagonal(projector, 0.0)
    add_gram(projector, -point.rest, filtered, 0, split)
    add_gram(projector, point.t, filtered, split, rows)
    for index in range(users):
        cone = system.cones[index]
        _add_coordinates(system.coupling, weight, projector, cone, cone.first_mode)


@inlined
def _add_coordinates(vector: Real, weight: float, matrix: Complex, cone: Cone, corner: int) -> None:
    n, first = len(cone.dual), cone.first_unknown
    for a in range(n):
        for b in range(n):
            entry = matrix[corner + a, corner + b]
            vector[first + a * n + b] += weight * (entry.real + entry.imag)


@kernel
def _add_congruence(matrix: Real, weight: float, projector: Complex, rows: Cone, columns: Cone) -> None:
    n, m = len(rows.dual), len(columns.dual)
    top, left = max(rows.first_mode, 0), max(columns.first_mode, 0)
    for a in range(n):
        for b in range(n):
            row = matrix[rows.first_unknown + a * n + b]
            p_a, p_b = projector[top + a], projector[top + b]
            for i in range(a + 1 if top == left else m):
                at, from_a, from_b = max(columns.first_unknown + i * m, 0), p_a[left + i], p_b[left + i]
                x, y = times(weight, from_a), times(weight, from_b.conjugate())
                for j in range(m):
                    row[at + j] += (x * p_b[left + j].conjugate()).real + (p_a[left + j] * y).imag


@inlined
def _add_barrier(matrix: Real, cone: Cone) -> None:
    """The map Δ → (ZΔ + ΔZ)/2 of the HKM direction."""
    dual, first = cone.dual, cone.first_unknown
    n = len(dual)
    for a in range(n):
        for b in range(n):
            row = matrix[first + a * n + b]
            for k in range(n):
                row[first + k * n + b] += 0.5 * dual[a, k].real
                row[first + a * n + k] += 0.5 * dual[b, k].real
                row[first + b * n + k] += 0.5 * dual[a, k].imag
                row[first + k * n + a] -= 0.5 * dual[b, k].imag


@kernel
def find_direction(system: System, point: Point, barrier: float, level: float) -> tuple[float, float, float]:
    """Fill in the cones' steps towards S·Z = barrier·I, with tr S held and u at its minimum.

    Returns how far the step moves the best u, the new water level, and the merit's slope (NaN if there is no step).
    """
    matrix, coupling, trace = system.matrix, system.coupling, system.trace
    solution, trace_solution, ascent = system.solution, system.trace_solution, system.gradient
    # The curvature in t, in units of u: the same at the minimum, and positive everywhere.
    stiffness = point.curvature - (point.rest - point.t) * slope(point)
    compliance = 1.0 / stiffness if stiffness > 0.0 else 0.0
    for index in range(2):
        cone = system.cones[index]
        _add_barrier(matrix, cone)
        for k in range(len(cone.dual)):
            ascent[cone.first_unknown + k * (len(cone.dual) + 1)] += barrier
    for i in range(len(matrix)):
        pull = compliance * coupling[i]
        for j in range(i + 1):
            matrix[i, j] += pull * coupling[j]
        ascent[i] -= pull * slope(point) + level * trace[i]
        solution[i], trace_solution[i] = ascent[i], trace[i]
    if not real_cholesky(matrix):
        return 0.0, level, np.nan
    solve_factored(matrix, solution, trace_solution)
    level_step = _dot(trace, solution) / _dot(trace, trace_solution)
    for i in range(len(solution)):
        solution[i] -= level_step * trace_solution[i]
    for index in range(2):
        _unpack(system.cones[index], solution, barrier)
    return -compliance * _dot(coupling, solution), level + level_step, _dot(ascent, solution)


@inlined
def _dot(x: Real, y: Real) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@inlined
def _unpack(cone: Cone, solution: Real, barrier: float) -> None:
    n, first, product = len(cone.dual), cone.first_unknown, cone.work
    for a in range(n):
        for b in range(n):
            x, y = solution[first + a * n + b], solution[first + b * n + a]
            cone.step[a, b] = complex(0.5 * (x + y), 0.5 * (x - y))
    multiply(cone.step, cone.dual, product, n)
    for a in range(n):
        for b in range(n):
            cone.dual_step[a, b] = -cone.dual[a, b] - times(0.5, product[a, b] + product[b, a].conjugate())
        cone.dual_step[a, a] += barrier
