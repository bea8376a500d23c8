"""Dense linear algebra as plain loops: products, Cholesky factors and Hermitian eigenproblems.

A vector is a row, and ⟨x, y⟩ = Σ x·y*. Nothing here forms I + X X† and then factors it: at 60 dB that would lose the
identity in the rounding.
"""

from mccbench.solvers.lanes.language import (
    ComplexNumber,
    Mask,
    Matrices,
    Matrix,
    Number,
    RealMatrix,
    Row,
    Vector,
    abs2,
    any_of,
    conj,
    fused,
    has_lapack,
    inlined,
    join,
    kernel,
    lapack,
    larger,
    log1p,
    magnitude,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.memory import Memory

LAPACK_CHOLESKY_FROM = 32
UPPER = ord("U")
SPARE_ROWS = 3  # `factor_bordered` works on four rows at a time


@inlined
def clip(value: Number, limit: float) -> Number:
    return smaller(larger(value, -limit), limit)


@inlined
def reciprocal(value: Number) -> Number:
    """1 / value for a positive value, and 0 for any other."""
    return where(value > 0.0, 1.0 / value, 0.0)


@inlined
def fill(vector: Vector, value: float) -> None:
    for i in range(len(vector)):
        vector[i] = value


@inlined
def inner(x: Row, y: Row, start: int, stop: int) -> ComplexNumber:
    total = join(0.0, 0.0)
    for i in range(start, stop):
        total = fused(total, x[i], conj(y[i]))
    return total


@inlined
def energy(x: Row, start: int, stop: int) -> Number:
    total = number(0.0)
    for i in range(start, stop):
        total += abs2(x[i])
    return total


@inlined
def add_multiple(target: Row, factor: ComplexNumber, x: Row, start: int, stop: int) -> None:
    for i in range(start, stop):
        target[i] = fused(target[i], factor, x[i])


@inlined
def scale(x: Row, factor: Number, out: Row, stop: int) -> None:
    for i in range(stop):
        out[i] = factor * x[i]


@inlined
def scale_each(x: Row, factors: Vector, out: Row, stop: int) -> None:
    for i in range(stop):
        out[i] = factors[i] * x[i]


@inlined
def combine(coefficients: Row, rows: Matrix, first: int, count: int, out: Row, stop: int) -> None:
    """out = Σ coefficients[j]·rows[first + j]."""
    if has_lapack():  # long rows, which fill the vector registers
        for i in range(stop):
            out[i] = 0j
        for j in range(count):
            add_multiple(out, coefficients[j], rows[first + j], 0, stop)
        return
    for i in range(stop):
        total = coefficients[0] * rows[first, i]
        for j in range(1, count):
            total = fused(total, coefficients[j], rows[first + j, i])
        out[i] = total


@inlined
def clear(matrix: Matrix, first: int, count: int, columns: int) -> None:
    for i in range(first, first + count):
        for j in range(columns):
            matrix[i, j] = 0j


@inlined
def set_identity(matrix: Matrix, first: int, size: int, value: Number) -> None:
    """value·I in the rows from `first` on."""
    clear(matrix, first, size, size)
    for i in range(size):
        matrix[first + i, i] = value


@kernel
def absorb(rows: Matrix, j: int, count: int, start: int, stop: int, factor: Row) -> Number:
    """Regress row j out of the later rows, on the columns start to stop, by one Householder step.

    `factor` is column j of the Cholesky factor of I + X X† over the columns so far, and is updated. Returns the share
    by which its squared pivot grew, which keeps its digits however small it is.
    """
    row, old = rows[j], factor[j].real
    added = energy(row, start, stop)
    new = sqrt(old * old + added)
    shared = 1.0 / (new * (old + new) * old)
    over_new, over_sum, over_old = shared * (old + new) * old, shared * new * old, shared * new * (old + new)
    factor[j] = new
    for i in range(j + 1, count):
        before = factor[i]
        after = over_new * (old * before + inner(rows[i], row, start, stop))
        factor[i] = after
        add_multiple(rows[i], -over_sum * (before + after), row, start, stop)
    return added * over_old * over_old


@inlined
def absorb_by_rotations(rows: Matrix, j: int, count: int, start: int, stop: int, factor: Row) -> None:
    """`absorb`, a column at a time. It is slower, but what is left keeps its digits when row j is enormous."""
    for column in range(start, stop):
        old = factor[j].real
        new = sqrt(old * old + abs2(rows[j, column]))
        cosine, sine = old / new, rows[j, column] / new
        factor[j] = new
        for i in range(j + 1, count):
            held, entry = factor[i], rows[i, column]
            factor[i], rows[i, column] = fused(cosine * held, conj(sine), entry), fused(cosine * entry, -sine, held)


@inlined
def whiten(rows: Matrix, noises: int, count: int, stop: int) -> None:
    """`absorb` the first rows into the identity, for what is left of the others, and keep no factor."""
    for j in range(noises):
        row = rows[j]
        squared_pivot = 1.0 + energy(row, 0, stop)
        gain = -1.0 / (squared_pivot + sqrt(squared_pivot))
        for i in range(j + 1, count):
            add_multiple(rows[i], gain * inner(rows[i], row, 0, stop), row, 0, stop)


@kernel
def log_product(growths: Vector, start: int, stop: int) -> Number:
    """Σ log(1 + growth) with few logarithms, and no digits lost at low SNR."""
    total = product_less_one = number(0.0)
    for i in range(start, stop):
        product_less_one += growths[i] * (1.0 + product_less_one)
        full = product_less_one > 1e100
        if any_of(full):
            total += log1p(where(full, product_less_one, 0.0))
            product_less_one = where(full, 0.0, product_less_one)
    return total + log1p(product_less_one)


@inlined
def cholesky(matrix: Matrix, size: int) -> Mask:
    """Replace the lower triangle by its factor. Returns where the matrix is positive definite."""
    least = number(1.0)
    for j in range(size):
        pivot = matrix[j, j].real - energy(matrix[j], 0, j)
        least = where(pivot > 0.0, least, 0.0)
        root = sqrt(pivot)
        matrix[j, j] = root
        if j + 1 < size:
            over_root = 1.0 / root
            for i in range(j + 1, size):
                matrix[i, j] = over_root * (matrix[i, j] - inner(matrix[i], matrix[j], 0, j))
    return least > 0.0


@inlined
def dot(x: Vector, y: Vector, stop: int) -> Number:
    total = number(0.0)
    for i in range(stop):
        total = fused(total, x[i], y[i])
    return total


@kernel
def factor_bordered(matrix: RealMatrix, size: int, rows: int) -> None:
    """Replace a real matrix's lower triangle by its Cholesky factor L, and each further row x by L⁻¹x.

    The diagonal holds the pivots' reciprocals. They are NaN where the matrix is not positive definite.
    """
    done = 0
    if has_lapack() and size >= LAPACK_CHOLESKY_FROM:
        failed = lapack("dpotrf", (UPPER, size, matrix, len(matrix[0])))  # Fortran's upper triangle is our lower
        for j in range(size):
            matrix[j, j] = 1.0 / sqrt(number(-1.0)) if failed else 1.0 / matrix[j, j]
        done = size
    for j in range(size):
        row, i = matrix[j], done
        if not done:
            row[j] = 1.0 / sqrt(row[j] - dot(row, row, j))
            i = j + 1
        over_pivot = row[j]
        while i < rows:
            w, x, y, z = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
            a, b, c, d = w[j], x[j], y[j], z[j]
            for k in range(j):
                entry = -row[k]
                a, b, c, d = fused(a, entry, w[k]), fused(b, entry, x[k]), fused(c, entry, y[k]), fused(d, entry, z[k])
            w[j], x[j], y[j], z[j] = a * over_pivot, b * over_pivot, c * over_pivot, d * over_pivot
            i += 4


@kernel
def solve_transposed(factor: RealMatrix, size: int, vector: Vector) -> None:
    """Replace x by L⁻ᵀx, for a factor from `factor_bordered`."""
    for back in range(size):
        i = size - 1 - back
        entry = vector[i] * factor[i, i]
        vector[i] = entry
        for k in range(i):
            vector[k] -= entry * factor[i, k]


# Hermitian eigenproblems: Jacobi rotations on lanes, of which 2×2 needs exactly one, and LAPACK when large.

LAPACK_FROM = 8
ALL_SWEEPS = 30
NEGLIGIBLE = 1e-30  # a squared off-diagonal entry, against the product of its two diagonal entries
VECTORS, NO_VECTORS = ord("V"), ord("N")


@record
class Eigen:
    matrix: Matrix = shaped("size", "size")  # its lower triangle, which is used up
    values: Vector = shaped("size")  # in no particular order
    basis: Matrix = shaped("size", "size")
    complex_work: Matrix = shaped("work_rows", "size")
    real_work: Vector = shaped("work_size")
    integer_work: Vector = shaped("work_size")  # LAPACK's integers fit in any eight bytes


def new_eigen(memory: Memory, size: int) -> Eigen:
    work_rows = 2 * size + 70 if memory.width == 1 and size >= LAPACK_FROM else 0
    return memory.allocate(Eigen, size=size, work_rows=work_rows, work_size=work_rows * size)


@kernel
def decompose(eigen: Eigen, size: int, basis: Matrix, first: int, columns: int, sweeps: int, live: Mask) -> None:
    """Fill in the values. The matrix stands for basis·A·basis†, and the basis turns until that is diagonal.

    The basis is the rows from `first` on; with no columns it is left out. It stays as it is outside `live`.
    """
    matrix, values = eigen.matrix, eigen.values
    if has_lapack() and size >= LAPACK_FROM:
        # LAPACK sees the conjugate matrix, and its eigenvector columns are the rows that we want.
        job, work_size = VECTORS if columns else NO_VECTORS, len(eigen.real_work)
        work = (eigen.complex_work, work_size, eigen.real_work, work_size, eigen.integer_work, work_size)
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
            swap, this, other = values[later] < values[i], values[i], values[later]
            if any_of(swap):
                values[i], values[later] = where(swap, other, this), where(swap, this, other)
                for j in range(size):
                    x, y = basis[i, j], basis[later, j]
                    basis[i, j], basis[later, j] = where(swap, y, x), where(swap, x, y)
        amplitude = sqrt(larger(0.0, values[i]))
        for j in range(size):
            roots[first + i, j] = where(live, amplitude * basis[i, j], roots[first + i, j])


# The Cholesky factor of H·H† for a few long rows, which are read from memory once.

WELL_CONDITIONED = 0.1  # the determinant of a Gram matrix with unit diagonal: no eigenvalue is below a third of it


@record
class StackedRows:
    """For each draw, H is `upper` above `lower`."""

    upper: Matrices
    lower: Matrices
    factors: Matrices


@kernel
def gram_factors(rows: StackedRows) -> None:
    """Factor each H·H†. The factor starts with NaN where the rows are too far from orthogonal for QR's accuracy."""
    for draw in range(len(rows.factors)):
        factor = rows.factors[draw]
        size, determinant = len(factor), number(1.0)
        for i in range(0, size, 2):
            for j in range(0, i + 1, 2):
                _four_products(rows.upper[draw], rows.lower[draw], i, j, factor)
        cholesky(factor, size)
        for i in range(size):
            determinant *= abs2(factor[i, i]) / energy(factor[i], 0, i + 1)
            for j in range(i + 1, size):
                factor[i, j] = 0j
        factor[0, 0] = where(determinant > WELL_CONDITIONED, factor[0, 0], sqrt(number(-1.0)))


@inlined
def _row(upper: Matrix, lower: Matrix, index: int) -> Row:
    return upper[index] if index < len(upper) else lower[index - len(upper)]


@inlined
def _four_products(upper: Matrix, lower: Matrix, i: int, j: int, gram: Matrix) -> None:
    """StackedRows i and i + 1 against j and j + 1, so that each entry that is read serves twice."""
    next_i, next_j = min(i + 1, len(gram) - 1), min(j + 1, len(gram) - 1)
    w, x, y, z = _row(upper, lower, i), _row(upper, lower, next_i), _row(upper, lower, j), _row(upper, lower, next_j)
    a = b = c = d = join(0.0, 0.0)
    for k in range(len(w)):
        first, second = conj(y[k]), conj(z[k])
        a, b = fused(a, w[k], first), fused(b, w[k], second)
        c, d = fused(c, x[k], first), fused(d, x[k], second)
    gram[i, j], gram[i, next_j], gram[next_i, j], gram[next_i, next_j] = a, b, c, d
