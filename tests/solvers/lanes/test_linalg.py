"""The small linear algebra against NumPy's: on lanes, on one float and uncompiled."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

from mccbench.solvers.lanes import language as la
from mccbench.solvers.lanes import linalg
from mccbench.solvers.lanes import program as programs
from mccbench.solvers.lanes.linalg import (
    ALL_SWEEPS,
    LAPACK_FROM,
    Eigen,
    StackedRows,
    decompose,
    gram_factors,
    new_eigen,
    take_root,
)
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram

CHOLESKY, REFLECTIONS, ROTATIONS, WHITEN, SOLVE, EIGEN, ROOT, PRODUCTS = range(8)
NOISES = 2


@la.record
class Bench:
    """`stack` holds `first`, `second` and `values` of each draw, before and after."""

    stack: la.ComplexStack
    first: la.Matrix
    second: la.Matrix
    values: la.Vector
    real: la.RealMatrix
    eigen: Eigen


@la.kernel
def work(bench: Bench, operation: int, size: int, columns: int) -> None:
    stack, side = bench.stack, len(bench.first)
    for start in range(0, len(stack), la.lane_count()):
        draws = la.draws_from(start, len(stack))
        for i in range(side):
            for j in range(side):
                bench.first[i, j] = bench.eigen.matrix[i, j] = stack[draws, 0, i, j]
                bench.real[i, j] = stack[draws, 0, i, j].real
        linalg.set_identity(bench.second, 0, side, 1.0)
        _operate(bench, operation, size, columns)
        for i in range(side):
            stack[draws, 2, 0, i] = bench.values[i]
            for j in range(side):
                stack[draws, 0, i, j], stack[draws, 1, i, j] = bench.first[i, j], bench.second[i, j]


@la.kernel
def _operate(bench: Bench, operation: int, size: int, columns: int) -> None:
    first, second, values = bench.first, bench.second, bench.values
    if operation == CHOLESKY:
        values[0] = la.where(linalg.cholesky(first, size), 1.0, 0.0)
    elif operation == REFLECTIONS:
        for j in range(size):
            values[j] = linalg.absorb(first, j, size, 0, columns, second[j])
        values[0] = linalg.log_product(values, 0, size)
    elif operation == ROTATIONS:
        for j in range(size):
            linalg.absorb_by_rotations(first, j, size, 0, columns, second[j])
    elif operation == WHITEN:
        linalg.whiten(first, NOISES, size, columns)
    elif operation == SOLVE:
        linalg.factor_bordered(bench.real, size, size + 1)
        linalg.solve_transposed(bench.real, size, bench.real[size])
        for i in range(size):
            values[i] = bench.real[size, i]
    elif operation == EIGEN:
        decompose(bench.eigen, size, second, 0, size, ALL_SWEEPS, la.all_lanes())
        for i in range(size):
            values[i] = bench.eigen.values[i]
    elif operation == ROOT:
        take_root(bench.eigen, size, second, 0, la.all_lanes())
    else:
        linalg.combine(first[0], first, 1, size - 1, second[0], columns)
        second[1, 0] = linalg.inner(first[0], first[1], 1, columns)
        values[0], values[1] = linalg.energy(first[0], 1, columns), linalg.dot(bench.real[0], bench.real[1], columns)


WORK = Program(work, "the tests' linear algebra")


def operated(operation, matrices, width, size=None, program=WORK):
    """`first`, `second` and `values` after the operation."""
    count, rows, columns = matrices.shape
    side, size, memory = max(rows, columns, 2), size or rows, Memory(width or 1)
    stack = np.zeros((count, 3, side, side), complex)
    stack[:, 0, :rows, :columns] = matrices
    square = (side, side)
    real = memory.real(side + linalg.SPARE_ROWS, side)
    bench = Bench(
        stack, memory.complex(*square), memory.complex(*square), memory.real(side), real, new_eigen(memory, side)
    )
    BoundProgram(program, bench, width).run(operation, size, columns)
    return stack[:, 0, :rows, :columns], stack[:, 1], stack[:, 2, 0, :size].real


@pytest.fixture(params=[la.LANES, 1, None], ids=["lanes", "one float", "uncompiled"])
def width(request):
    return request.param


def gaussian(rows, columns, count=11):
    return np.random.default_rng(rows).standard_normal((count, rows, columns, 2)) @ [1, 1j]


def adjoint(x):
    return x.conj().swapaxes(-1, -2)


def gram(x):
    return x @ adjoint(x)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_cholesky_and_its_test_of_definiteness(size, width):
    matrices = gram(gaussian(size, size + 2))
    matrices[3, -1, -1] = -1
    factors, _, is_definite = operated(CHOLESKY, matrices, width)
    good = np.arange(len(matrices)) != 3
    assert list(is_definite[:, 0]) == list(good)
    assert_allclose(np.tril(factors[good]), np.linalg.cholesky(matrices[good]), atol=1e-13)


@pytest.mark.parametrize("operation", [REFLECTIONS, ROTATIONS])
@pytest.mark.parametrize("shape", [(1, 3), (4, 2), (3, 6)])
def test_absorbing_rows_factors_the_identity_plus_their_gram_matrix(operation, shape, width):
    rows, size = gaussian(*shape), shape[0]
    columns = operated(operation, rows, width)[1][:, :size, :size]
    assert_allclose(columns.swapaxes(1, 2), np.linalg.cholesky(np.eye(size) + gram(rows)), atol=1e-13)


@pytest.mark.parametrize("amplitude", [1e-9, 1, 1e6, 1e40])
def test_the_log_determinant_keeps_its_digits_at_any_gain(amplitude, width):
    rows = amplitude * gaussian(4, 5)
    expected = np.log1p(np.linalg.svd(rows, compute_uv=False) ** 2).sum(axis=1)
    assert_allclose(operated(REFLECTIONS, rows, width)[2][:, 0], expected, rtol=1e-13)


def test_whitening(width):
    rows = gaussian(5, 3)
    noise, signals = rows[:, :NOISES], rows[:, NOISES:]
    expected = signals @ np.linalg.solve(np.eye(3) + adjoint(noise) @ noise, adjoint(signals))
    assert_allclose(gram(operated(WHITEN, rows, width)[0][:, NOISES:]), expected, atol=1e-13)


@pytest.mark.parametrize("size", [1, 6, linalg.LAPACK_CHOLESKY_FROM])
def test_a_real_system_is_solved_or_gives_nan(size, width):
    check_real_system(size, width, WORK)


def check_real_system(size, width, program):
    bordered = gram(gaussian(size + 1, 2 * size, count=3)).real
    bordered[0, 0, 0] = -1
    found = operated(SOLVE, bordered, width, size, program)[2]
    assert np.isnan(found[0]).all()
    assert_allclose(found[1:], np.linalg.solve(bordered[1:, :size, :size], bordered[1:, :size, size:])[..., 0], 1e-11)


@pytest.mark.parametrize("size", [2, 3, LAPACK_FROM])
def test_eigenvalues_and_their_basis(size, width):
    check_eigenvalues(size, width, WORK)


def check_eigenvalues(size, width, program):
    matrices = gram(gaussian(size, size, count=4)) - size * np.eye(size)
    matrices[1], matrices[2] = np.eye(size), gram(gaussian(size, 1))[0]
    _, basis, values = operated(EIGEN, matrices, width, program=program)
    assert_allclose(np.sort(values), np.linalg.eigvalsh(matrices), atol=1e-12)
    assert_allclose(basis @ matrices @ adjoint(basis), values[..., None] * np.eye(size), atol=1e-12)
    assert_allclose(gram(basis), np.broadcast_to(np.eye(size), basis.shape), atol=1e-13)


@pytest.mark.parametrize("size", [2, 4])
def test_a_root_leaves_out_the_negative_eigenvalues(size, width):
    matrices = gram(gaussian(size, size)) - size * np.eye(size)
    values, vectors = np.linalg.eigh(matrices)
    roots = operated(ROOT, matrices, width)[1]
    assert_allclose(adjoint(roots) @ roots, vectors * values.clip(0)[:, None] @ adjoint(vectors), atol=1e-12)
    assert_allclose(np.linalg.norm(roots, axis=2) ** 2, values.clip(0), atol=1e-12)


def test_sums_of_products(width):
    x = gaussian(4, 5)
    _, second, values = operated(PRODUCTS, x, width)
    assert_allclose(second[:, :1], x[:, :1, :3] @ x[:, 1:], atol=1e-13)
    assert_allclose(second[:, 1, 0], gram(x[:, :, 1:])[:, 0, 1], atol=1e-13)
    assert_allclose(values[:, 0], gram(x[:, :, 1:])[:, 0, 0].real, atol=1e-13)
    assert_allclose(values[:, 1], gram(x.real)[:, 0, 1], atol=1e-13)


@pytest.mark.parametrize("width", [1, None])
def test_the_gram_factor_of_long_rows_or_nan_where_they_are_nearly_parallel(width):
    rows, factors = gaussian(3, 50, count=3), np.zeros((3, 3, 3), complex)
    rows[0, 2] = rows[0, 1] + 0.01 * rows[0, 2]
    BoundProgram(
        Program(gram_factors, "Gram"), StackedRows(rows[:, :1].copy(), rows[:, 1:].copy(), factors), width
    ).run()
    assert np.isnan(factors[0, 0, 0])
    assert_allclose(factors[1:], np.linalg.cholesky(gram(rows[1:])), atol=1e-13)


def test_a_lapack_with_64_bit_integers(monkeypatch):
    """NumPy's wheels bring one."""
    libraries = [ctypes.CDLL(each["filepath"]) for each in threadpool_info()]
    wide = [library for library in libraries if hasattr(library, "scipy_zheevd_64_")]
    if not wide:
        pytest.skip("this NumPy has no such LAPACK")
    asked = []

    def address(routine):
        asked.append(routine)
        return ctypes.cast(getattr(wide[0], f"scipy_{routine}_64_"), ctypes.c_void_p).value

    monkeypatch.setattr(programs, "lapack_address", address)
    program = Program(work, "the tests' linear algebra")
    check_real_system(linalg.LAPACK_CHOLESKY_FROM, 1, program)
    check_eigenvalues(LAPACK_FROM, 1, program)
    assert asked == list(programs.LAPACK_ROUTINES)
