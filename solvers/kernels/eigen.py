"""Hermitian eigenproblems: Jacobi rotations when small, of which 2×2 needs exactly one, and LAPACK when large."""

import math

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels.compiler import allocating, inlined, kernel, record
from mccbench.solvers.kernels.lapack import NO_VECTORS, UPPER, VECTORS, lapack
from mccbench.solvers.kernels.linalg import abs2, copy, set_diagonal, times

LAPACK_FROM = 8
MAX_SWEEPS = 30
NEGLIGIBLE = 1e-30  # a squared off-diagonal entry, against the product of its two diagonal entries


@record
class Eigen:
    """matrix = basis† diag(values) basis, in no particular order."""

    matrix: Complex
    values: Real
    basis: Complex
    complex_work: Complex
    real_work: Real
    integer_work: NDArray[np.float64]  # LAPACK's integers fit in any eight bytes


@allocating
def new_eigen(n: int) -> Eigen:
    work = 2 * n * n + 70 * n if n >= LAPACK_FROM else 1
    return Eigen(
        np.empty((n, n), np.complex128),
        np.empty(n),
        np.empty((n, n), np.complex128),
        np.empty((1, work), np.complex128),
        np.empty(work),
        np.empty(work),
    )


@kernel
def decompose(eigen: Eigen, with_basis: bool) -> None:
    """Fill in the values, and the basis if asked. The matrix is used up."""
    matrix, values, basis = eigen.matrix, eigen.values, eigen.basis
    n = len(matrix)
    if n >= LAPACK_FROM:
        # LAPACK sees the conjugate matrix, and its eigenvector columns are the rows that we want.
        copy(matrix, basis)
        job, size = VECTORS if with_basis else NO_VECTORS, len(eigen.real_work)
        work = (eigen.complex_work, size, eigen.real_work, size, eigen.integer_work, size)
        if lapack("zheevd", (job, UPPER, n, basis, n, values) + work) != 0:  # noqa: RUF005
            values[0] = math.nan
        return
    set_diagonal(basis, 1.0)
    for i in range(n):
        values[i] = matrix[i, i].real
    for _ in range(MAX_SWEEPS):
        rotated = False
        for q in range(n):
            for p in range(q):
                if abs2(matrix[p, q]) > NEGLIGIBLE * abs(values[p] * values[q]):
                    _rotate(matrix, values, basis, p, q, with_basis)
                    rotated = True
        if n <= 2 or not rotated:
            return


@inlined
def _rotate(matrix: Complex, values: Real, basis: Complex, p: int, q: int, with_basis: bool) -> None:
    """Zero matrix[p, q] by the smaller of the two rotations that do."""
    entry = matrix[p, q]
    half_difference = 0.5 * (values[q] - values[p])
    radius = math.sqrt(half_difference * half_difference + abs2(entry))
    reach = abs(half_difference) + radius
    ratio = math.copysign(1.0 / reach, half_difference)
    cosine = math.sqrt(0.5 * reach / radius)
    sine = times(cosine * ratio, entry)
    values[p] -= ratio * abs2(entry)
    values[q] += ratio * abs2(entry)
    matrix[p, q] = matrix[q, p] = 0.0
    for k in range(len(matrix)):
        if k != p and k != q:
            x, y = _turn(cosine, sine, matrix[p, k], matrix[q, k])
            matrix[p, k], matrix[q, k] = x, y
            matrix[k, p], matrix[k, q] = x.conjugate(), y.conjugate()
        if with_basis:
            basis[p, k], basis[q, k] = _turn(cosine, sine, basis[p, k], basis[q, k])


@inlined
def _turn(cosine: float, sine: complex, x: complex, y: complex) -> tuple[complex, complex]:
    return times(cosine, x) - sine * y, times(cosine, y) + sine.conjugate() * x
