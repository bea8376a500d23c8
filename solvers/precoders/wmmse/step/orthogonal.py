"""Orthogonal steps, which keep their digits where I + X·X† would lose the identity."""

from mccbench.solvers.lanes.language import (
    Matrix,
    Row,
    Vector,
    abs2,
    conj,
    fused,
    inlined,
    kernel,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import add_multiple, energy, inner, reciprocal, scale

PASSES = 2  # of Gram-Schmidt: a small remainder still holds the first pass's rounding


@inlined
def append_identity(rows: Matrix, width: int) -> None:
    for i in range(len(rows)):
        for j in range(len(rows)):
            rows[i, width + j] = 1.0 if i == j else 0.0


@kernel
def orthonormalise(rows: Matrix, width: int, growths: Vector) -> None:
    """Replace [X I] by L⁻¹·[X I], where L·L† = I + X·X†. The growths are L's squared diagonal less 1."""
    for i in range(len(rows)):
        row = rows[i]
        for _ in range(PASSES):
            for j in range(i):
                add_multiple(row, -inner(row, rows[j], 0, width + j + 1), rows[j], 0, width + j + 1)
        growths[i] = energy(row, 0, width + i)
        scale(row, 1.0 / sqrt(growths[i] + abs2(row[width + i])), row, width + i + 1)


@kernel
def rotate_into(triangle: Matrix, row: Row, stop: int) -> None:
    """Add a row to a least-squares system that is kept upper triangular. The row is used up."""
    for i in range(len(triangle)):
        own = triangle[i]
        over_length = reciprocal(sqrt(abs2(own[i]) + abs2(row[i])))
        cosine, sine = where(over_length > 0.0, own[i].real * over_length, 1.0), row[i] * over_length
        for j in range(i, stop):
            own[j], row[j] = fused(cosine * own[j], conj(sine), row[j]), fused(cosine * row[j], -sine, own[j])
