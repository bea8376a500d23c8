"""Hermitian eigenproblems: Jacobi rotations on lanes, of which 2×2 needs exactly one, and LAPACK when large."""

from mccbench.solvers.lanes.language import (
    Mask,
    Matrix,
    Row,
    Vector,
    abs2,
    any_of,
    conj,
    fused,
    has_lapack,
    inlined,
    kernel,
    lapack,
    larger,
    magnitude,
    number,
    record,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import UPPER, combine, scale, set_identity
from mccbench.solvers.lanes.memory import Memory

LAPACK_FROM = 8
ALL_SWEEPS = 30
NEGLIGIBLE = 1e-30  # a squared off-diagonal entry, against the product of its two diagonal entries
VECTORS, NO_VECTORS = ord("V"), ord("N")


@record
class Eigen:
    matrix: Matrix  # its lower triangle, which is used up
    values: Vector  # in no particular order
    basis: Matrix
    complex_work: Matrix
    real_work: Vector
    integer_work: Vector  # LAPACK's integers fit in any eight bytes


def new_eigen(memory: Memory, size: int) -> Eigen:
    work = 2 * size + 70 if memory.width == 1 and size >= LAPACK_FROM else 0
    matrices = (memory.complex(size, size), memory.real(size), memory.complex(size, size), memory.complex(work, size))
    return Eigen(*matrices, memory.real(work * size), memory.real(work * size))


@kernel
def decompose(eigen: Eigen, size: int, basis: Matrix, first: int, columns: int, sweeps: int, live: Mask) -> None:
    """Fill in the values. The matrix stands for basis·A·basis†, and the basis turns until that is diagonal.

    The basis is the rows from `first` on; with no columns it is left out. It stays as it is outside `live`.
    """
    matrix, values = eigen.matrix, eigen.values
    if has_lapack() and size >= LAPACK_FROM:
        # LAPACK sees the conjugate matrix, and its eigenvector columns are the rows that we want.
        job, room = VECTORS if columns else NO_VECTORS, len(eigen.real_work)
        work = (eigen.complex_work, room, eigen.real_work, room, eigen.integer_work, room)
        if lapack("zheevd", (job, UPPER, size, matrix, len(matrix), values) + work):  # noqa: RUF005
            values[0] = sqrt(number(-1.0))
        for i in range(size):
            combine(matrix[i], basis, first, size, eigen.complex_work[i], columns)
        for i in range(size):
            scale(eigen.complex_work[i], 1.0, basis[first + i], columns)
        return
    for i in range(size):
        values[i] = matrix[i, i].real
    for _ in range(sweeps):
        rotated = False
        # Pairs at one distance share few rows, so the processor can overlap their square roots.
        for distance in range(1, size):
            for p in range(size - distance):
                q = p + distance
                turns = live & (abs2(matrix[q, p]) > NEGLIGIBLE * magnitude(values[p] * values[q]))
                if any_of(turns):
                    _rotate(eigen, size, basis[first + p], basis[first + q], columns, p, q, turns)
                    rotated = True
        if size <= 2 or not rotated:
            return


@inlined
def _rotate(eigen: Eigen, size: int, row_p: Row, row_q: Row, columns: int, p: int, q: int, turns: Mask) -> None:
    """Zero matrix[q, p] by the smaller of the two rotations that do."""
    matrix, values = eigen.matrix, eigen.values
    entry = conj(matrix[q, p])
    half_difference = 0.5 * (values[q] - values[p])
    radius = sqrt(half_difference * half_difference + abs2(entry))
    reach = magnitude(half_difference) + radius
    over_length = where(turns, 1.0 / sqrt(2.0 * radius * reach), 0.0)
    cosine = where(turns, reach * over_length, 1.0)
    over_length = where(half_difference < 0.0, -over_length, over_length)
    sine = over_length * entry
    shift = where(turns, 2.0 * where(half_difference < 0.0, -radius, radius) * abs2(sine), 0.0)
    values[p] -= shift
    values[q] += shift
    matrix[q, p] = where(turns, 0j, matrix[q, p])
    for k in range(p):
        x, y = matrix[p, k], matrix[q, k]
        matrix[p, k], matrix[q, k] = fused(cosine * x, -sine, y), fused(cosine * y, conj(sine), x)
    for k in range(p + 1, q):
        x, y = conj(matrix[k, p]), matrix[q, k]
        matrix[k, p], matrix[q, k] = conj(fused(cosine * x, -sine, y)), fused(cosine * y, conj(sine), x)
    for k in range(q + 1, size):
        x, y = matrix[k, p], matrix[k, q]
        matrix[k, p], matrix[k, q] = fused(cosine * x, -conj(sine), y), fused(cosine * y, sine, x)
    for k in range(columns):
        x, y = row_p[k], row_q[k]
        row_p[k], row_q[k] = fused(cosine * x, -sine, y), fused(cosine * y, conj(sine), x)


@kernel
def take_root(eigen: Eigen, size: int, roots: Matrix, first: int, live: Mask) -> None:
    """Set the rows from `first` on to T, with T†T the matrix less its negative eigenvalues.

    They are its eigenmodes, the weakest first as in NumPy, because a policy depends a little on their order.
    """
    set_identity(eigen.basis, 0, size, 1.0)
    decompose(eigen, size, eigen.basis, 0, size, ALL_SWEEPS, live)
    values, basis = eigen.values, eigen.basis
    for i in range(size):
        for later in range(i + 1, size):
            swap, own, other = values[later] < values[i], values[i], values[later]
            if any_of(swap):
                values[i], values[later] = where(swap, other, own), where(swap, own, other)
                for j in range(size):
                    x, y = basis[i, j], basis[later, j]
                    basis[i, j], basis[later, j] = where(swap, y, x), where(swap, x, y)
        amplitude = sqrt(larger(0.0, values[i]))
        for j in range(size):
            roots[first + i, j] = where(live, amplitude * basis[i, j], roots[first + i, j])
