"""A test for any solver, on problems whose optimum is known in closed form or was certified."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

from mccbench.scenarios.channel import check_model
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.driver import solve_one
from mccbench.solvers.core.interface import Role, SolverFunction, Status, mark_of, takes_networks
from mccbench.solvers.core.problem import KnownOptimum
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, channel_problem, find_solver, make_options, problem_named
from mccbench.solvers.core.solution import Solution
from mccbench.solvers.core.solver import Solver


def check_solver(
    solver: str | SolverFunction,
    models: Sequence[str] = ("cooperative",),
    tol: float = 1e-6,
    *,
    min_share: float = 0.0,
    **options: Any,
) -> None:
    """Raise AssertionError, listing every miss, unless the solver comes within `tol` of each known optimum.

    A `network_solver` also gets networks, of the problems that it declares or else of the capacity, and may refuse
    any but not all. Unless its role is "exact", its precoding need not be optimal: it must meet every limit and
    target, reach `min_share` of each optimum, never beat one, and not always be silent.
    Call it from a pytest test. `options` go to the solver.
    """
    if not (isinstance(min_share, Real) and 0 <= min_share <= 1):
        raise InputError(f"min_share must lie between 0 and 1, but is {min_share!r}")
    declared = find_solver(solver, channel_problem())
    may_refuse = declared.is_built_in or takes_networks(declared.method)
    misses, rates = [], []
    for case in _cases(declared, [models] if isinstance(models, str) else models, may_refuse):
        kind = type(case.problem)
        chosen = find_solver(solver, kind)
        settings = make_options(chosen, kind, {"model": getattr(case.problem, "model", None), **options})
        result = solve_one(case.problem, chosen, settings)
        if may_refuse and result.status == Status.UNSUPPORTED and not _must_solve(chosen, case):
            continue
        rates.append(result.sum_rate)
        if miss := _miss(result, case, tol, 1.0 if chosen.role is Role.EXACT else min_share):
            misses.append(f"{case.name}: {miss}")
    if may_refuse and not misses and not any(rates):
        misses.append("it sends nothing on every problem" if rates else "it refuses every problem")
    if misses:
        raise AssertionError("\n".join(["the solver missed known optima:", *misses]))


def _cases(solver: Solver, models: Sequence[str], with_networks: bool) -> list[KnownOptimum]:
    for model in models:
        check_model(model)
    names = (not solver.is_built_in and mark_of(solver.method, "solved_problems")) or [DEFAULT_PROBLEM]
    cases = []
    if DEFAULT_PROBLEM in names:
        cases += [case for case in channel_problem().known_optima() if case.problem.model in models]
    if with_networks:
        cases += [case for name in names for case in problem_named(name).known_optima()]
    return cases


def _must_solve(solver: Solver, case: KnownOptimum) -> bool:
    """Our solvers of channels alone are held to every model that was asked for, as a user's are."""
    return solver in case.problem.solvers and solver.name not in {
        other.name for other in problem_named(case.problem.name).solvers
    }


def _miss(result: Solution, case: KnownOptimum, tol: float, min_share: float) -> str:
    """How a result falls short of a known optimum, or beats it. Nothing if it does neither."""
    if math.isnan(case.value):
        return "" if result.status == Status.INFEASIBLE else f"{result.status}, but the targets cannot be met"
    if math.isnan(result.value) or not result.feasible:
        return f"{result.status}: {result.message}"
    achieved, best = (result.value, case.value) if case.problem.more_is_better else (case.value, result.value)
    least = (min_share if result.status == Status.FEASIBLE else 1) - tol
    if least * best <= achieved <= (1 + tol) * best:
        return ""
    return f"{result.value:.9f} {case.problem.unit}".rstrip() + f", but the optimum is {case.value:.9f}"
