"""The one pipeline of the file commands: solve what was loaded, then write and show the outcomes.

`solve` runs a solver in each of a channel's models, and `network` runs each solver at each SNR. `evaluate` has a
precoding already, and joins at `hand_over`.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mccbench.cli.files import showing
from mccbench.cli.files.loading import Loaded, model_names
from mccbench.cli.files.outcome import Outcome, Run
from mccbench.cli.overwriting import refuse_replacing
from mccbench.cli.terminal import print_json, tell
from mccbench.cores import available_cores
from mccbench.progress import showing_progress
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import fault_of
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.results import (
    CHANNEL_COLUMNS,
    NETWORK_COLUMNS,
    check_result_path,
    result_records,
    save_results,
)
from mccbench.scenarios.files.saving import checked_target
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Role, SolverFunction, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem, channel_problem, find_solver, make_options
from mccbench.solvers.core.solution import BatchSolution, Iterate
from mccbench.solvers.core.solver import Solver

_PLOT_SUFFIXES = (".pdf", ".png", ".svg")


class Output(NamedTuple):
    """Where the options send a command's results. By default they are a table on stdout."""

    as_json: bool = False
    out: Path | None = None
    plot: Path | None = None
    brief: bool = False  # leaves the precoders out

    @property
    def has_records(self) -> bool:
        return self.as_json or bool(self.out)

    def spare_inputs(self) -> None:
        """Refuse to write over a file that has been read. A user's solver may read more on import, and as it runs."""
        refuse_replacing([self.out])
        refuse_replacing([self.plot], "Choose another --plot")

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Refuse a bad path before the work inside, and keep what a solver prints there away from the results."""
        if self.out:
            check_result_path(self.out)
        self.spare_inputs()
        with contextlib.redirect_stdout(sys.stderr):
            yield


def plot_path(plot: Path, is_sweep: bool) -> Path:
    """Check `--plot`, and give the path that the figure will have."""
    if not is_sweep:
        raise InputError("--plot draws the mean against the SNR, so it needs --snr-db, as in --snr-db 0,10,20")
    checked_target(plot, _PLOT_SUFFIXES)
    return plot.with_suffix(plot.suffix.lower())


def solve_channels(
    channels: ChannelStack,
    solver_spec: str | SolverFunction,
    model: str | None,
    settings: Mapping[str, Any],
    output: Output,
    origin: Origin | None = None,
) -> int:
    """Solve the channels in one model, or in both, and return the exit code."""
    outcomes, mu = [], settings["mu"]
    with output.guarded():
        solver = find_solver(solver_spec, channel_problem())
        output.spare_inputs()
        for name in model_names(model):
            problem = as_problem(channels[0] if len(channels) == 1 else channels, name, mu)
            options = make_options(solver, type(problem), {**settings, "model": name})
            outcomes.append(_solve(name, problem, solver, options, channels, policies=True))
    return hand_over(Run(outcomes, CHANNEL_COLUMNS, origin), output, lambda run: showing.print_channels(run, mu))


def solve_networks(
    problems: Mapping[float | None, Problem],
    solver_specs: Sequence[str | SolverFunction],
    settings: Mapping[str, Any],
    output: Output,
    loaded: Loaded | None = None,
) -> int:
    """Run each solver on the problem at each SNR, and return the exit code. A plain run has the one SNR None."""
    first, is_sweep = next(iter(problems.values())), None not in problems
    policies = output.has_records or (len(first) == 1 and not is_sweep)  # the table of one network lists its users
    with output.guarded():
        solvers = _choose_solvers(first, solver_specs, settings)
        output.spare_inputs()
        outcomes = [
            _solve(name, problem, solver, options, loaded.stack if loaded else problem.stack, policies, snr_db)
            for snr_db, problem in problems.items()
            for name, (solver, options) in solvers.items()
        ]
    columns = NETWORK_COLUMNS.without("precoders") if output.brief or is_sweep else NETWORK_COLUMNS
    return hand_over(
        Run(outcomes, columns, loaded.origin if loaded else None),
        output,
        showing.print_means if is_sweep else showing.print_networks,
    )


def hand_over(run: Run, output: Output, print_table: Callable[[Run], None]) -> int:
    """Write and print the results, say what failed, and return the exit code."""
    tables = run.tables() if output.has_records else []
    try:
        output.spare_inputs()
        if output.out:
            save_results(output.out, *tables, columns=run.columns)
            tell(f"Wrote {output.out}")
    finally:  # a full disk loses no result
        if output.as_json:
            print_json(_with_traces(result_records(*tables, columns=run.columns), run))
        else:
            print_table(run)
    showing.print_messages(run)
    if output.plot:
        from mccbench.cli.files.snr_figure import save_figure  # Matplotlib is slow to import

        tell(f"Wrote {output.plot}" if save_figure(run, output.plot) else "There is nothing to plot.")
    return run.exit_code


def _choose_solvers(
    problem: Problem, specs: Sequence[str | SolverFunction], settings: Mapping[str, Any]
) -> dict[str, tuple[Solver, Options]]:
    """Check all the solvers before any is run, so that a misspelt last one wastes no solving."""
    solvers, chosen = {}, [find_solver(spec, type(problem)) for spec in specs]
    special = {option for solver in chosen for option in solver.options}  # such as wmmse's, which auto would refuse
    for spec, solver in zip(specs, chosen, strict=True):
        foreign = special - set(solver.options) if solver.is_built_in else set()
        name = spec if isinstance(spec, str) else "precoders"  # from a file, in a replay
        driver.refusal(problem, solver)  # raises if the optimum is not defined for these networks
        solvers[name] = (
            solver,
            make_options(solver, type(problem), {key: settings[key] for key in settings if key not in foreign}),
        )
    if too_large := problem.beyond_every_solver():
        raise InputError(too_large)
    return solvers


def _solve(
    name: str,
    problem: Problem,
    solver: Solver,
    options: Options,
    draws: ChannelStack | NetworkStack,
    policies: bool,
    snr_db: float | None = None,
) -> Outcome:
    """Run one solver on every draw. If it refuses, the rows say so."""
    untraced, traces = replace(options, trace=False), []
    try:
        with showing_progress(showing.label_of(name, snr_db), len(problem)) as progress:
            result = driver.solve_stack(problem, solver, untraced, available_cores(), policies, progress)
            traces = _traces(name, problem, solver, options) if options.trace else []
    except Unsupported as refusal:
        result = driver.failed(problem, refusal)
    is_scored = solver.role is Role.HEURISTIC or (solver.role is None and Status.FEASIBLE in result.status)
    return Outcome(name, problem, with_faults_named(result, draws), is_scored, snr_db, traces=traces)


def with_faults_named(result: BatchSolution, draws: ChannelStack | NetworkStack) -> BatchSolution:
    """Make each draw that holds NaN an error that names the entry, also where the solver refused them all."""
    is_finite, messages = draws.finite(), np.array(result.message, object)
    for draw in np.flatnonzero(~is_finite).tolist():
        messages[draw] = fault_of(draws, draw)
    return replace(result, status=np.where(is_finite, result.status, Status.ERROR), message=messages)


def _traces(name: str, problem: Problem, solver: Solver, options: Options) -> list[tuple[Iterate, ...]]:
    """Each draw's iterations, for which it is solved again by itself."""
    traces = [
        driver.traced(problem[draw], solver, options).trace if is_finite else ()
        for draw, is_finite in enumerate(problem.finite())
    ]
    if not any(traces):
        tell(f"{name}: there is no trace, as it recorded no iterates")
    return traces


def _with_traces(records: list[dict[str, Any]], run: Run) -> list[dict[str, Any]]:
    traces = {outcome.name: outcome.traces for outcome in run.outcomes}
    for record in records:
        if of_draws := traces[record[run.columns.group]]:
            record["trace"] = list(map(_iterate_record, of_draws[record[run.columns.draw]]))
    return records


def _iterate_record(step: Iterate) -> dict[str, float | None]:
    numbers = step._asdict() | {"value": step.value, "bound": step.bound, "seconds": step.seconds}
    return {name: number if np.isfinite(number) else None for name, number in numbers.items()}
