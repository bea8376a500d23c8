"""Products, factors and triangular solves for stacks of many matrices, (..., rows, columns).

BLAS and LAPACK spend longer on taking up a small matrix than on its arithmetic. Many small ones are better worked
through entry by entry, each step for the whole stack. That is fastest in Fortran's order, with the stack contiguous.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex
from mccbench.solvers.core.matrices import squared, triangular_factor

SMALL = 8  # columns


class Algebra(NamedTuple):
    """One way to work on a stack. In neither does a matrix's result depend on the others."""

    product: Callable[[Complex, Complex], Complex]
    upper_factor: Callable[[Complex], Complex]  # R of the QR factorisation, with a real diagonal
    solve_upper: Callable[[Complex, Complex], NDArray[Any]]  # R⁻¹·columns


def gathered(stack: NDArray[Any], places: NDArray[np.intp]) -> NDArray[Any]:
    """`stack[places]`, in Fortran's order."""
    return stack.T.take(places, axis=-1).T


def _blas_product(left: Complex, right: Complex) -> Complex:
    return np.ascontiguousarray(left) @ np.ascontiguousarray(right)


def _product(left: Complex, right: Complex) -> Complex:
    return np.asarray(np.einsum("...ij,...jk->...ik", left, right, order="F"))


def _gram_schmidt(matrices: Complex) -> Complex:
    """In its modified form, whose R is as exact as that of Householder's reflections."""
    size = matrices.shape[-1]
    rest, factor = matrices.copy("F"), np.zeros((*matrices.shape[:-2], size, size), np.complex128, "F")
    for i in range(size):
        column, later = rest[..., i : i + 1], rest[..., i + 1 :]
        length = np.sqrt(squared(column).sum(axis=-2, keepdims=True))
        column *= (1 / length).astype(np.complex128)
        overlaps = _product(column.conj().mT, later)
        later -= column * overlaps
        factor[..., i, i], factor[..., i : i + 1, i + 1 :] = length[..., 0, 0], overlaps
    return factor


def _back_substitution(factor: Complex, columns: Complex) -> Complex:
    solved = columns.copy("F")
    for i in reversed(range(factor.shape[-1])):
        solved[..., i, :] *= (1 / factor[..., i, i, None].real).astype(np.complex128)
        solved[..., :i, :] -= factor[..., :i, i, None] * solved[..., i, None, :]
    return solved


MATRIX_BY_MATRIX = Algebra(_blas_product, triangular_factor, np.linalg.solve)
ENTRY_BY_ENTRY = Algebra(_product, _gram_schmidt, _back_substitution)
BY_SUBSTITUTION = MATRIX_BY_MATRIX._replace(solve_upper=_back_substitution)  # LAPACK would factor each triangle again
