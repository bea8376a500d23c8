"""`mccbench network`."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.cli.files.handing_over import hand_over
from mccbench.cli.files.network_tables import print_results
from mccbench.cli.files.outcome import Outcome, outcome_of, policy_arrays, solve_all, solving_for
from mccbench.cli.overwriting import refuse_replacing
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.save.results import NETWORK_KEYS
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, SolverFunction
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import find_solver, make_options
from mccbench.solvers.core.solver import Solver

Chosen = dict[str, tuple[Solver, Options]]


def solve_and_print(
    problem: Problem,
    solvers: Sequence[str | SolverFunction],
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
    brief: bool = False,
    origin: Origin | None = None,
) -> int:
    """Returns the exit code."""
    with solving_for(out):
        in_detail = as_json or bool(out) or len(problem) == 1
        chosen = choose_solvers(problem, solvers, settings)
        refuse_replacing([out])  # with the files that importing a user's solver has read
        outcomes = {
            name: solve_networks(problem, solver, options, name, in_detail)
            for name, (solver, options) in chosen.items()
        }
    for outcome in outcomes.values() if brief else ():
        outcome.arrays.pop("precoders", None)
    return hand_over(outcomes, origin, NETWORK_KEYS, as_json, out, partial(print_results, problem, outcomes))


def choose_solvers(problem: Problem, given: Sequence[str | SolverFunction], settings: Mapping[str, Any]) -> Chosen:
    """All are checked before any is run, so that a misspelt last one wastes no solving."""
    chosen: Chosen = {}
    for one in given:
        solver = find_solver(one, type(problem))
        name = one if isinstance(one, str) else "precoders"  # from a file, in a replay
        driver.refusal(problem, solver)  # raises if the optimum is not defined for these networks
        chosen[name] = solver, make_options(solver, type(problem), settings)
    if too_large := problem.beyond_every_solver():
        raise InputError(too_large)
    return chosen


def solve_networks(problem: Problem, solver: Solver, options: Options, label: str, in_detail: bool) -> Outcome:
    found = solve_all(problem, solver, options, label, in_detail)
    outcome = outcome_of(problem, solver, found, problem.stack)
    if in_detail:
        policy = found.policy or _no_policy(problem)
        prices = np.full(problem.limits.shape, np.nan) if found.prices is None else found.prices
        outcome.arrays.update(policy_arrays(problem, policy), prices=prices, precoders=policy.precoders)
    return outcome


def _no_policy(problem: Problem) -> Policy:
    draws_and_tones = problem.stack.h[0].shape[:-2]
    nothing = tuple(np.empty((*draws_and_tones, rows, 0), complex) for rows in problem.sending_antennas)
    return Policy(np.full((len(problem), problem.users), np.nan), nothing, None)
