"""`mccbench solve`."""

import contextlib
import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.api import solve
from mccbench.cli.inputs import models
from mccbench.cli.terminal import print_columns
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files import check_result_path, result_records, save_results
from mccbench.solvers.interface import Options, Status, Unsupported
from mccbench.solvers.judging.solution import Solution, describe_gap
from mccbench.solvers.models import MODELS
from mccbench.solvers.optimal.compiled import CompiledSolver
from mccbench.solvers.registry import load_solver, make_options

CHANNELS_LISTED = 10
_SCALARS = ("sum_rate", "upper_bound", "status", "iterations", "alpha")


@dataclass(frozen=True)
class Solved:
    """One model's results, as arrays with a channel per row."""

    arrays: dict[str, NDArray[Any]]
    messages: dict[int, str]
    singles: list[Solution]


def solve_and_print(
    stack: ChannelStack,
    solver: str,
    model: str | None,
    settings: Mapping[str, Any],
    as_json: bool,
    out: Path | None,
) -> int:
    """Returns the exit code."""
    if out:
        check_result_path(out)
    load_solver(solver)
    with contextlib.redirect_stdout(sys.stderr):  # a user's solver may print
        solved = {
            name: _solve(stack, solver, {**settings, "model": name}, as_json or bool(out)) for name in models(model)
        }
    tables = {name: each.arrays for name, each in solved.items()}
    if out:
        save_results(out, tables)
        print(f"Wrote {out}", file=sys.stderr)
    if as_json:
        records = result_records(tables)
        for record in records:
            record["message"] = solved[record["model"]].messages.get(record["channel"], "")
            if settings["trace"] and solved[record["model"]].singles:
                record["trace"] = [step._asdict() for step in solved[record["model"]].singles[record["channel"]].trace]
        print("[\n" + ",\n".join(map(json.dumps, records)) + "\n]")
    else:
        _print(solved, len(stack), settings["mu"])
    for name, each in solved.items():
        for index, message in list(each.messages.items())[: 1 if _refused(each) else CHANNELS_LISTED]:
            where = f"channel {index}, " if len(stack) > 1 and not _refused(each) else ""
            print(f"{where}{name}: {each.arrays['status'][index]}: {message}", file=sys.stderr)
    attempted = [each for each in solved.values() if not _refused(each)]
    return 0 if attempted and not any(each.messages for each in attempted) else 1


def _refused(solved: Solved) -> bool:
    return bool((solved.arrays["status"] == Status.UNSUPPORTED).all())


def _solve(stack: ChannelStack, solver: str, settings: dict[str, Any], with_matrices: bool) -> Solved:
    function, options = load_solver(solver), make_options(solver, settings)
    if isinstance(function, CompiledSolver) and len(stack) > 1 and not options.trace:
        with contextlib.suppress(Unsupported):  # then each channel says so, below
            return _solve_batch(stack, function, options, with_matrices)
    singles = [solve(channel, solver, **settings) for channel in stack]
    arrays = {name: np.array([getattr(one, name) for one in singles]) for name in _SCALARS}
    arrays |= {name: np.array([getattr(one.policy, name) for one in singles]) for name in ("rate_p", "rate_c")}
    if with_matrices:
        n_pt, n_ct, n_pr, n_cr = stack.antennas
        for name, size in (("s1", n_pr), ("s2", n_cr), ("q_p", n_pt + n_ct), ("q_c", n_pt + n_ct)):
            found = [getattr(one if name[0] == "s" else one.policy, name) for one in singles]
            size = size if any(matrix.size for matrix in found) else 0
            arrays[name] = np.array([m if m.size else np.full((size, size), np.nan + 0j) for m in found])
    messages = {index: one.message for index, one in enumerate(singles) if one.status is not Status.OPTIMAL}
    return Solved(arrays, messages, singles)


def _solve_batch(stack: ChannelStack, solver: CompiledSolver, options: Options, with_matrices: bool) -> Solved:
    from mccbench.batch import solve_stack

    many = solve_stack(stack, solver, options, None, covariances=True)
    arrays = {name: getattr(many, name) for name in _SCALARS}
    arrays |= {name: getattr(many.policy, name) for name in ("rate_p", "rate_c")}
    if with_matrices:
        arrays |= {name: getattr(many if name[0] == "s" else many.policy, name) for name in ("s1", "s2", "q_p", "q_c")}
    missed = np.flatnonzero(many.status != Status.OPTIMAL).tolist()
    return Solved(arrays, {k: describe_gap(many.sum_rate[k], many.upper_bound[k], options.tol) for k in missed}, [])


def _print(solved: dict[str, Solved], count: int, mu: float) -> None:
    rate = "sum rate" if mu == 1 else f"{mu:g}*R_p + R_c"
    lines = [["channel", "model", rate, "upper bound", "R_p", "R_c", "alpha", "iterations", "status"]]
    for index in range(min(count, CHANNELS_LISTED)):
        for name, each in solved.items():
            row = {key: array[index] for key, array in each.arrays.items()}
            rates = [_rate(row[key], row["sum_rate"]) for key in ("sum_rate", "upper_bound", "rate_p", "rate_c")]
            alpha = "-" if np.isnan(row["alpha"]) else f"{row['alpha']:.5g}"
            lines.append([str(index), name, *rates, alpha, str(row["iterations"]), row["status"]])
    skip = int(count == 1)
    print_columns([line[skip:] for line in lines], range(2 - skip, 8 - skip))
    if count > CHANNELS_LISTED:
        print(f"... and {count - CHANNELS_LISTED:,} more channels; --out or --json gives all")
    print()
    for name, each in solved.items():
        if count > 1 and not _refused(each):
            mean = f"{each.arrays['sum_rate'].mean():.9g}"
            print(f"{name}: mean {rate} {mean} bit; {count - len(each.messages):,} of {count:,} channels certified")
        for one in each.singles:
            if one.trace:
                steps = [[str(step.iteration), *(f"{value:.7g}" for value in step[1:])] for step in one.trace]
                print_columns([["iteration", "alpha", "objective", rate, "upper bound"], *steps], range(5))
                print()
    print("Rates are in bit per channel use.")
    for name in solved:
        print(f"{name}: {MODELS[name].meaning}")


def _rate(value: float, scale: float) -> str:
    """Six decimals, or more where the sum rate is so small that they would hide certified digits."""
    if np.isnan(value):
        return "-"
    return f"{value:.{6 - int(np.log10(scale)) if 0 < scale < 0.1 else 6}f}"
