"""`mccbench network`."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.batch import gathered_policy, solve_networks
from mccbench.cli.files.network_tables import print_results
from mccbench.cli.files.outcome import Solved, from_batch, from_singles, hand_over, shares, solve_each, solving_for
from mccbench.cli.files.waiting import showing_progress
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.save.results import NETWORK_KEYS
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import SolverFunction, Status
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.registry import BUILT_IN, load_solver, make_options
from mccbench.solvers.core.solution import Solution
from mccbench.solvers.lanes.program import CompilerFault
from mccbench.solvers.problems.capacity.limits import check_problem

Solver = str | SolverFunction


def solve_and_print(
    stack: NetworkStack,
    solvers: Sequence[Solver],
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
    brief: bool = False,
) -> int:
    """Returns the exit code."""
    check_problem(stack)
    with solving_for(out):
        for solver in solvers:  # a misspelt last one wastes no solving
            load_solver(solver), make_options(solver, settings)
        in_detail = as_json or bool(out) or len(stack) == 1
        solved = {_name(solver): _solve(stack, solver, settings, in_detail) for solver in dict.fromkeys(solvers)}
    for each in solved.values() if brief else ():
        each.arrays.pop("precoders", None)
    return hand_over(solved, NETWORK_KEYS, as_json, out, partial(print_results, stack, solved))


def _name(solver: Solver) -> str:
    return solver if isinstance(solver, str) else "precoders"  # from a file, in a replay


def _solve(stack: NetworkStack, solver: Solver, settings: Mapping[str, Any], in_detail: bool) -> Solved:
    if len(stack) > 1 and isinstance(solver, str) and solver in BUILT_IN and not BUILT_IN[solver].cvxpy:
        solved = _at_once(stack, solver, settings, in_detail)
    else:
        solved = solve_each(stack, solver, settings, _name(solver))
    solved.arrays["share"] = shares(solved.arrays["sum_rate"], solved.arrays["upper_bound"])
    if solved.singles and in_detail:
        solved.arrays.update(_details(stack, *gathered_policy(stack, solved.singles)))
    return solved


def _details(stack: NetworkStack, policy: Policy, prices: Real | None) -> dict[str, Any]:
    prices = np.full(stack.limits.shape, np.nan) if prices is None else prices
    return policy_arrays(policy) | {"prices": prices, "precoders": policy.precoders}


def policy_arrays(policy: Policy) -> dict[str, Any]:
    """The order is NaN where the coding is linear, or there is no answer."""
    order = np.broadcast_to(np.asarray(np.nan if policy.order is None else policy.order, float), policy.rates.shape)
    order = np.where(np.isnan(policy.rates), np.nan, order)
    coding = np.where(np.isnan(policy.rates[:, 0]), "", np.where(np.isnan(order[:, 0]), "linear", "dpc"))
    return {"rates": policy.rates, "coding": coding, "order": order}


def _at_once(stack: NetworkStack, solver: str, settings: Mapping[str, Any], policies: bool) -> Solved:
    given = {name: value for name, value in settings.items() if value is not None}
    try:
        with showing_progress(solver, len(stack)) as progress:
            many = solve_networks(stack, solver, policies=policies, progress=progress, **given)
    except CompilerFault:
        raise
    except InputError as refusal:
        return from_singles([Solution(Status.UNSUPPORTED, message=str(refusal))] * len(stack))
    solved = from_batch(stack, many, make_options(solver, settings).tol)
    solved.arrays.update(_details(stack, many.policy, many.prices) if many.policy else {})
    return solved
