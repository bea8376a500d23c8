"""Dense linear algebra as plain loops, which beat LAPACK on matrices this small.

Triangular factors are lower triangular with a real diagonal. Nothing here forms I + X X† and then factors it:
at 60 dB that would lose the identity in the rounding. Loops that count down, or start at max(start, 0), let the
compiler drop its test for negative indices.
"""

import math

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels import lanes
from mccbench.solvers.kernels.compiler import inlined, kernel
from mccbench.solvers.kernels.lapack import UPPER, lapack

LAPACK_CHOLESKY_FROM = 24


@inlined
def clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inlined
def times(factor: float, z: complex) -> complex:
    """factor·z in two multiplications, where Numba would make the factor complex and use four."""
    return complex(factor * z.real, factor * z.imag)


@inlined
def set_diagonal(matrix: Complex, value: float) -> None:
    """matrix = value·I."""
    for i in range(matrix.size):
        matrix.flat[i] = 0.0
    for i in range(len(matrix)):
        matrix[i, i] = value


@inlined
def copy(source: Complex, target: Complex) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inlined
def multiply(left: Complex, right: Complex, out: Complex, rows: int) -> None:
    """The first `rows` rows of out = left·right."""
    for i in range(rows):
        for j in range(right.shape[1]):
            total = 0j
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@kernel
def absorb(factor: Complex, growth: Real, x: Complex, rows: int) -> None:
    """Turn the factor of M into that of M + x x†, in its first `rows` rows, by Householder steps on x.

    What each squared pivot grows by is added to `growth`, where it keeps its digits however small it is.
    """
    for j in range(rows):
        added = _row_dot(x, j, j).real
        if added == 0.0:
            continue
        old = factor[j, j].real
        new = math.sqrt(old * old + added)
        factor[j, j] = new
        growth[j] += added
        over_new, over_sum = 1.0 / new, 1.0 / (old + new)
        for i in range(rows - 1, j, -1):
            before = factor[i, j]
            after = times(over_new, times(old, before) + _row_dot(x, i, j))
            factor[i, j] = after
            _subtract_row(x, i, j, times(over_sum, before + after))


@inlined
def _row_dot(x: Complex, i: int, j: int) -> complex:
    total, done = 0j, 0
    while done + lanes.LANES <= x.shape[1]:
        total += lanes.dot(x, i, j, done)
        done += lanes.LANES
    for k in range(max(done, 0), x.shape[1]):
        total += x[i, k] * x[j, k].conjugate()
    return total


@inlined
def _subtract_row(x: Complex, i: int, j: int, factor: complex) -> None:
    done = 0
    while done + lanes.LANES <= x.shape[1]:
        lanes.subtract(x, i, j, done, factor)
        done += lanes.LANES
    for k in range(max(done, 0), x.shape[1]):
        x[i, k] -= factor * x[j, k]


@inlined
def solve_lower(factor: Complex, right: Complex, out: Complex, rows: int) -> None:
    """The first `rows` rows of out = factor⁻¹·right."""
    for i in range(rows):
        over_pivot = 1.0 / factor[i, i].real
        for k in range(right.shape[1]):
            total = right[i, k]
            for j in range(i):
                total -= factor[i, j] * out[j, k]
            out[i, k] = times(over_pivot, total)


@inlined
def invert_lower(factor: Complex, out: Complex, rows: int) -> None:
    """The lower triangle of the first `rows` rows of factor⁻¹."""
    for i in range(rows):
        over_pivot = 1.0 / factor[i, i].real
        out[i, i] = over_pivot
        for k in range(i):
            total = 0j
            for j in range(i - k):
                total -= factor[i, k + j] * out[k + j, k]
            out[i, k] = times(over_pivot, total)


@inlined
def add_gram(out: Complex, weight: float, x: Complex, start: int, stop: int) -> None:
    """out += weight·x†x, over rows start to stop of x."""
    for i in range(len(out)):
        for j in range(i + 1):
            total = 0j
            for k in range(max(start, 0), stop):
                total += x[k, i].conjugate() * x[k, j]
            total = out[i, j] + times(weight, total)
            out[j, i] = total.conjugate()
            out[i, j] = total


@kernel
def cholesky(matrix: Complex) -> bool:
    """Replace a Hermitian matrix by its factor; False if it is not positive definite."""
    for i in range(len(matrix)):
        pivot = matrix[i, i].real
        for j in range(i):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k].conjugate()
            total = times(1.0 / matrix[j, j].real, total)
            matrix[i, j] = total
            matrix[j, i] = 0.0
            pivot -= abs2(total)
        if not pivot > 0.0:
            return False
        matrix[i, i] = math.sqrt(pivot)
    return True


@kernel
def real_cholesky(matrix: Real) -> bool:
    """The same for the lower triangle of a real matrix."""
    n = len(matrix)
    if n >= LAPACK_CHOLESKY_FROM:
        return bool(lapack("dpotrf", (UPPER, n, matrix, n)) == 0)  # Fortran's upper triangle is our lower
    for j in range(n):
        pivot = matrix[j, j]
        for k in range(j):
            pivot -= matrix[j, k] * matrix[j, k]
        if not pivot > 0.0:
            return False
        matrix[j, j] = math.sqrt(pivot)
        over_pivot = 1.0 / matrix[j, j]
        for i in range(n - 1, j, -1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = total * over_pivot
    return True


@kernel
def solve_factored(factor: Real, first: Real, second: Real) -> None:
    """Replace two vectors by their solutions of factor·factorᵀ x = vector."""
    n = len(factor)
    for i in range(n):
        x, y = first[i], second[i]
        for k in range(i):
            x -= factor[i, k] * first[k]
            y -= factor[i, k] * second[k]
        first[i], second[i] = x / factor[i, i], y / factor[i, i]
    for i in range(n - 1, -1, -1):
        x, y = first[i] / factor[i, i], second[i] / factor[i, i]
        first[i], second[i] = x, y
        for k in range(i):
            first[k] -= factor[i, k] * x
            second[k] -= factor[i, k] * y
