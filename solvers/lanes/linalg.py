"""Dense linear algebra as plain loops. A vector is a row, and ⟨x, y⟩ = Σ x·y*.

Nothing here forms I + X X† and then factors it: at 60 dB that would lose the identity in the rounding.
"""

from mccbench.solvers.lanes.language import (
    ComplexNumber,
    Mask,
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
    number,
    smaller,
    sqrt,
    where,
)

LAPACK_CHOLESKY_FROM = 32
UPPER = ord("U")
SPARE_ROWS = 3  # `factor_bordered` works on four rows at a time


@inlined
def clip(value: Number, limit: float) -> Number:
    return smaller(larger(value, -limit), limit)


@inlined
def reciprocal(value: Number) -> Number:
    """0 for 0."""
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
    own, old = rows[j], factor[j].real
    added = energy(own, start, stop)
    new = sqrt(old * old + added)
    shared = 1.0 / (new * (old + new) * old)
    over_new, over_sum, over_old = shared * (old + new) * old, shared * new * old, shared * new * (old + new)
    factor[j] = new
    for i in range(j + 1, count):
        before = factor[i]
        after = over_new * (old * before + inner(rows[i], own, start, stop))
        factor[i] = after
        add_multiple(rows[i], -over_sum * (before + after), own, start, stop)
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
        own = rows[j]
        squared_pivot = 1.0 + energy(own, 0, stop)
        gain = -1.0 / (squared_pivot + sqrt(squared_pivot))
        for i in range(j + 1, count):
            add_multiple(rows[i], gain * inner(rows[i], own, 0, stop), own, 0, stop)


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
        own, i = matrix[j], done
        if not done:
            own[j] = 1.0 / sqrt(own[j] - dot(own, own, j))
            i = j + 1
        over_pivot = own[j]
        while i < rows:
            w, x, y, z = matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3]
            a, b, c, d = w[j], x[j], y[j], z[j]
            for k in range(j):
                entry = -own[k]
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
