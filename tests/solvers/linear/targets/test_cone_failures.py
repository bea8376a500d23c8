"""A cone program that fails says nothing about the targets."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import mccbench as mcc
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.linear.targets.cones import ConeProgram

# Each pair has the SINR p / (1 + p/4): at most 2, and 1 with p = 4/3.
PAIRS = mcc.Network.from_gains([[1, 0.25], [0.25, 1]], 4)


def fail(monkeypatch, fails):
    """`fails` is asked with each program's number, and whether that is for the least power."""
    solve, calls = ConeSolver.solve, itertools.count()

    def failing(backend, program):
        if fails(next(calls), isinstance(program.objective, cp.Minimize)):
            raise cp.SolverError
        solve(backend, program)

    monkeypatch.setattr(ConeSolver, "solve", failing)


@pytest.mark.parametrize("failing", [{0}, {1, 2, 3}, range(0, 100, 2)])
def test_bisection_goes_on_past_failures(monkeypatch, failing):
    fail(monkeypatch, lambda call, _: call in failing)
    found = mcc.solve(mcc.MaxMin(PAIRS), "clarabel")
    assert (found.status, found.message) == ("optimal", "")
    assert found.value == pytest.approx(np.log2(3), rel=1e-7)


def test_a_program_that_ran_out_of_iterations_moves_no_bracket(monkeypatch):
    solve, calls = ConeProgram.solve, itertools.count()

    def stopped(*arguments):
        solved = solve(*arguments)
        return solved._replace(objective=0, is_finished=False) if next(calls) < 2 else solved

    monkeypatch.setattr(ConeProgram, "solve", stopped)
    assert mcc.solve(mcc.MaxMin(mcc.Network(np.eye(2), 4), [1, 2]), "clarabel").value == pytest.approx(1, rel=1e-7)


def test_lasting_failure_is_named(monkeypatch):
    fail(monkeypatch, lambda call, _: call > 0)
    found = mcc.solve(mcc.MaxMin(mcc.Network(np.eye(2), 4), [1, 2]), "clarabel")
    assert found.status == "not_converged"
    assert found.message.startswith("CLARABEL failed on 5 cone programs in a row")
    assert found.value < 1 <= found.bound * (1 + 1e-14)


@pytest.mark.parametrize("problem", [mcc.MaxMin(PAIRS), mcc.MinPower(PAIRS, sinr=1)])
def test_a_solver_that_always_fails_is_an_error(monkeypatch, problem):
    fail(monkeypatch, lambda *_: True)
    found = mcc.solve(problem, "scs")
    assert found.status == "error"
    assert found.message.startswith("SCS failed")


def test_the_least_power_is_tried_again_once_the_targets_are_seen_to_be_feasible(monkeypatch):
    fail(monkeypatch, lambda call, _: call == 0)
    found = mcc.solve(mcc.MinPower(PAIRS, sinr=1), "clarabel")
    assert (found.status, found.value) == ("optimal", pytest.approx(8 / 3, rel=1e-7))


@pytest.mark.parametrize(("sinr", "status"), [(1, "not_converged"), (3, "infeasible")])
def test_only_a_certificate_makes_targets_infeasible(monkeypatch, sinr, status):
    fail(monkeypatch, lambda _, least_power: least_power)
    found = mcc.solve(mcc.MinPower(PAIRS, sinr=sinr), "clarabel")
    assert found.status == status
    assert found.message.startswith("the targets can be met, but CLARABEL") == (sinr == 1)
