"""The Cholesky factor of H·H† for a few long rows, which are read from memory once."""

from mccbench.solvers.lanes.language import (
    Matrices,
    Matrix,
    Row,
    abs2,
    conj,
    fused,
    inlined,
    join,
    kernel,
    number,
    record,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import cholesky, energy

WELL_CONDITIONED = 0.1  # the determinant of a Gram matrix with unit diagonal: no eigenvalue is below a third of it


@record
class Rows:
    """For each draw, H is `upper` above `lower`."""

    upper: Matrices
    lower: Matrices
    factors: Matrices


@kernel
def gram_factors(rows: Rows) -> None:
    """A factor starts with NaN where the rows are too far from orthogonal for it to be as accurate as QR's."""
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
    """Rows i and i + 1 against j and j + 1, so that each entry that is read serves twice."""
    next_i, next_j = min(i + 1, len(gram) - 1), min(j + 1, len(gram) - 1)
    w, x, y, z = _row(upper, lower, i), _row(upper, lower, next_i), _row(upper, lower, j), _row(upper, lower, next_j)
    a = b = c = d = join(0.0, 0.0)
    for k in range(len(w)):
        first, second = conj(y[k]), conj(z[k])
        a, b = fused(a, w[k], first), fused(b, w[k], second)
        c, d = fused(c, x[k], first), fused(d, x[k], second)
    gram[i, j], gram[i, next_j], gram[next_i, j], gram[next_i, next_j] = a, b, c, d
