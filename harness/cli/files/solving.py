"""`mccbench solve`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.cli.files.handing_over import DRAWS_LISTED, Outcomes, hand_over
from mccbench.cli.files.inputs import models
from mccbench.cli.files.network_tables import print_rows
from mccbench.cli.files.outcome import Outcome, outcome_of, solve_all, solving_for
from mccbench.cli.files.wording import number_text, summary
from mccbench.cli.overwriting import refuse_replacing
from mccbench.cli.terminal import print_columns
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.save.results import CHANNEL_KEYS
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import SolverFunction
from mccbench.solvers.core.registry import as_problem, channel_problem, find_solver, make_options
from mccbench.solvers.core.solution import BatchSolution


def solve_and_print(
    stack: ChannelStack,
    solver: str | SolverFunction,
    model: str | None,
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
    origin: Origin | None = None,
) -> int:
    """Returns the exit code."""
    with solving_for(out):
        find_solver(solver, channel_problem())
        refuse_replacing([out])  # with the files that importing a user's solver has read
        outcomes = {
            name: _solve(stack, solver, {**settings, "model": name}, as_json or bool(out)) for name in models(model)
        }
    return hand_over(
        outcomes, origin, CHANNEL_KEYS, as_json, out, partial(_print, outcomes, len(stack), settings["mu"])
    )


def _solve(stack: ChannelStack, given: str | SolverFunction, settings: dict[str, Any], with_matrices: bool) -> Outcome:
    problem = as_problem(stack[0] if len(stack) == 1 else stack, settings["model"], settings["mu"])
    solver = find_solver(given, type(problem))
    options = make_options(solver, type(problem), settings)
    found = solve_all(problem, solver, options, options.model, policies=True)
    outcome = outcome_of(problem, solver, found, stack)
    rates = found.policy.rates if found.policy else np.full((len(stack), 2), np.nan)
    outcome.arrays.update(alpha=found.alpha, rate_p=rates[:, 0], rate_c=rates[:, 1])
    if with_matrices:
        outcome.arrays.update(_matrices(found))
    if options.trace and len(stack) == 1:
        outcome.traces.append(found.trace)
    elif options.trace:  # only a single channel has a trace
        for draw, is_finite in enumerate(stack.finite()):
            outcome.traces.append(driver.solve_one(problem[draw], solver, options).trace if is_finite else ())
    return outcome


def _matrices(found: BatchSolution) -> dict[str, Any]:
    """Those that a solver does not give are empty."""
    matrices = {"s1": found.s1, "s2": found.s2, "q_p": None, "q_c": None}
    if found.policy and np.isfinite(found.value).any():
        matrices.update(q_p=found.policy.q_p, q_c=found.policy.q_c)
    return {name: np.empty((len(found), 0, 0), complex) if one is None else one for name, one in matrices.items()}


def _print(outcomes: Outcomes, count: int, mu: float) -> None:
    rate = "sum rate" if mu == 1 else f"{mu:g}*R_p + R_c"
    titles = {rate: "sum_rate", "upper bound": "upper_bound", "R_p": "rate_p", "R_c": "rate_c"}
    rows = []
    for draw in range(min(count, DRAWS_LISTED)):
        for name, outcome in outcomes.items():
            own = {key: array[draw] for key, array in outcome.arrays.items()}
            rows.append(
                {"channel": str(draw) if count > 1 else "", "model": name}
                | {title: number_text(own[key], own["sum_rate"]) for title, key in titles.items()}
                | {"alpha": "-" if np.isnan(own["alpha"]) else f"{own['alpha']:.5g}"}
                | {"iterations": str(own["iterations"]), "status": str(own["status"])}
            )
    print_rows(rows, ("channel", "model", "status"))
    if count > DRAWS_LISTED:
        print(f"... and {count - DRAWS_LISTED:,} more channels; --out or --json gives all")
    print()
    for name, outcome in outcomes.items():
        if count > 1 and not outcome.refused:
            print(f"{name}: {summary(outcome, rate, 'channel')}")
        for trace in filter(None, outcome.traces):
            steps = [[str(step.iteration), *(f"{value:.7g}" for value in step[1:])] for step in trace]
            print_columns([["iteration", "alpha", "objective", rate, "upper bound"], *steps], range(5))
            print()
    print("Rates are in bit per channel use.")
    for name in outcomes:
        print(f"{name}: {channel_problem().models[name].meaning}")
