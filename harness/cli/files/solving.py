"""`mccbench solve`."""

import contextlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mccbench.cli.files import network_solving
from mccbench.cli.files.inputs import models
from mccbench.cli.files.outcome import DRAWS_LISTED, Solved, from_batch, hand_over, rate_text, solve_each, solving_for
from mccbench.cli.files.waiting import showing_progress
from mccbench.cli.terminal import print_columns
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files.save.results import CHANNEL_KEYS
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, SolverFunction, Unsupported
from mccbench.solvers.core.registry import load_solver, make_options
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver
from mccbench.solvers.problems.capacity.paper.models import MODELS
from mccbench.stacks import solve_stack


def solve_and_print(
    stack: ChannelStack | NetworkStack,
    solver: str | SolverFunction,
    model: str | None,
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
) -> int:
    """Returns the exit code."""
    if isinstance(stack, NetworkStack):
        return network_solving.solve_and_print(stack, [solver], settings, as_json, out)
    with solving_for(out):
        solved = {
            name: _solve(stack, solver, {**settings, "model": name}, as_json or bool(out)) for name in models(model)
        }
    table = partial(_print, solved, len(stack), settings["mu"])
    return hand_over(solved, CHANNEL_KEYS, as_json, out, table, with_trace=settings["trace"])


def _solve(stack: ChannelStack, solver: str | SolverFunction, settings: dict[str, Any], with_matrices: bool) -> Solved:
    function, options = load_solver(solver), make_options(solver, settings)
    if isinstance(function, CompiledSolver) and len(stack) > 1 and not options.trace:
        with contextlib.suppress(Unsupported):  # then each channel says so, below
            return _solve_batch(stack, function, options, with_matrices)
    solved = solve_each(stack, solver, settings, options.model)
    arrays, singles = solved.arrays, solved.singles
    arrays["alpha"] = np.array([one.alpha for one in singles])
    arrays |= {name: np.array([getattr(one.policy, name) for one in singles]) for name in ("rate_p", "rate_c")}
    if with_matrices:
        n_pt, n_ct, n_pr, n_cr = stack.antennas
        for name, size in (("s1", n_pr), ("s2", n_cr), ("q_p", n_pt + n_ct), ("q_c", n_pt + n_ct)):
            found = [getattr(one if name[0] == "s" else one.policy, name) for one in singles]
            size = size if any(matrix.size for matrix in found) else 0
            arrays[name] = np.array([m if m.size else np.full((size, size), np.nan + 0j) for m in found])
    return solved


def _solve_batch(stack: ChannelStack, solver: CompiledSolver, options: Options, with_matrices: bool) -> Solved:
    with showing_progress(options.model, len(stack)) as progress:
        many = solve_stack(stack, solver, options, None, True, progress)
    solved = from_batch(stack, many, options.tol)
    for name in ("alpha", "rate_p", "rate_c", *(("s1", "s2", "q_p", "q_c") if with_matrices else ())):
        solved.arrays[name] = getattr(many if name in ("alpha", "s1", "s2") else many.policy, name)
    return solved


def _print(solved: dict[str, Solved], count: int, mu: float) -> None:
    rate = "sum rate" if mu == 1 else f"{mu:g}*R_p + R_c"
    lines = [["channel", "model", rate, "upper bound", "R_p", "R_c", "alpha", "iterations", "status"]]
    for index in range(min(count, DRAWS_LISTED)):
        for name, each in solved.items():
            row = {key: array[index] for key, array in each.arrays.items()}
            rates = [rate_text(row[key], row["sum_rate"]) for key in ("sum_rate", "upper_bound", "rate_p", "rate_c")]
            alpha = "-" if np.isnan(row["alpha"]) else f"{row['alpha']:.5g}"
            lines.append([str(index), name, *rates, alpha, str(row["iterations"]), row["status"]])
    skip = int(count == 1)
    print_columns([line[skip:] for line in lines], range(2 - skip, 8 - skip))
    if count > DRAWS_LISTED:
        print(f"... and {count - DRAWS_LISTED:,} more channels; --out or --json gives all")
    print()
    for name, each in solved.items():
        if count > 1 and not each.refused:
            print(f"{name}: {each.summary(rate, 'channel')}")
        for one in each.singles:
            if one.trace:
                steps = [[str(step.iteration), *(f"{value:.7g}" for value in step[1:])] for step in one.trace]
                print_columns([["iteration", "alpha", "objective", rate, "upper bound"], *steps], range(5))
                print()
    print("Rates are in bit per channel use.")
    for name in solved:
        print(f"{name}: {MODELS[name].meaning}")
