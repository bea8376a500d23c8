"""`mccbench replay` and `export`."""

import sys
from pathlib import Path

from mccbench.cli.files import network_solving
from mccbench.cli.files.solving import solve_and_print
from mccbench.cli.overwriting import inputs_so_far, is_same_place, refuse_replacing
from mccbench.running.exchange.entered import names_a_file
from mccbench.running.exchange.reading import holds_precoders
from mccbench.running.exchange.writing import write_groups
from mccbench.running.folder import stored_files
from mccbench.running.manifest import PLAN_FILE, read_plan, save_stack
from mccbench.running.models import pose
from mccbench.running.plan import groups_of_suite
from mccbench.running.posing import read_suite
from mccbench.running.replay import Scenario, find_scenario, find_solver, groups_of_results
from mccbench.running.solvers import PlannedSolver
from mccbench.scenarios.channel import SENDERS, ChannelStack
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.scenarios.suites.suite import built_in_suites, find_suite
from mccbench.solvers.core import driver, registry
from mccbench.solvers.core.registry import DEFAULT_PROBLEM, PROBLEMS

_ANOTHER_FILE = "Export to another file"


def replay(
    folder: Path,
    name: str,
    label: str,
    model: str | None,
    trace: bool,
    as_json: bool,
    max_iterations: int | None = None,
) -> int:
    """In this process and with no time limit, so that a debugger or Ctrl-C reaches the solver."""
    scenario = find_scenario(folder, name)
    cell = scenario.cell
    stored = next((each for each in scenario.plan.solvers if label in (each.label, f"'{each.label}")), None)
    solver = stored or PlannedSolver(label, label, {}, home=str(Path.cwd()))
    model = _chosen_model(scenario, model) if model else _first_model(folder, solver, scenario)
    found = find_solver(folder, solver, scenario, model)
    settings = solver.settings_for(cell) | {"trace": trace}
    if max_iterations is not None:
        settings["max_iterations"] = max_iterations
    if isinstance(scenario.stack, ChannelStack) and model in (None, *SENDERS):
        return solve_and_print(scenario.stack, found, model, settings | {"mu": cell.get("mu")}, as_json, None)
    problem = pose(cell, model or NETWORK, scenario.stack)
    return network_solving.solve_and_print(problem, [found], settings, as_json, None)


def _first_model(folder: Path, solver: PlannedSolver, scenario: Scenario) -> str | None:
    """The first that ran and that the solver takes. None stands for both of a channel's models."""
    taken = (model for model in scenario.models if solver.is_file or _takes(folder, solver, scenario, model))
    first = next(taken, scenario.models[0]) if scenario.models else DEFAULT_PROBLEM
    return _chosen_model(scenario, DEFAULT_PROBLEM if first in SENDERS else first)


def _takes(folder: Path, solver: PlannedSolver, scenario: Scenario, model: str) -> bool:
    problem = pose(scenario.cell, model, scenario.stack)
    found = registry.find_solver(find_solver(folder, solver, scenario, model), type(problem))
    try:
        return not driver.refusal(problem, found)
    except InputError:  # the capacity, where the senders are not nested
        return False


def _chosen_model(scenario: Scenario, asked: str) -> str | None:
    of_capacity = NETWORK if scenario.cell.is_network else None
    if asked in (DEFAULT_PROBLEM, of_capacity):
        return of_capacity
    if asked in SENDERS and scenario.cell.is_network:
        raise InputError(f"{scenario.cell.scenario(scenario.draw)} is a network, which has no model to choose")
    if asked not in (*SENDERS, *PROBLEMS):
        raise unknown("model or problem", asked, [*SENDERS, *PROBLEMS])
    return asked


def export(folder: Path, scenario: str, file: Path) -> None:
    stack = find_scenario(folder, scenario).stack
    _spare_results(folder, file)
    save_stack(file, stack)
    print(f"Wrote {file}", file=sys.stderr)


def _spare_results(folder: Path, file: Path) -> None:
    refuse_replacing([file], _ANOTHER_FILE, [*inputs_so_far(), *stored_files(folder)])
    _spare_precoders([folder / solver.home / solver.spec for solver in read_plan(folder).solvers], file)


def _spare_suite(path: Path, file: Path) -> None:
    refuse_replacing([file], _ANOTHER_FILE)
    suite = read_suite(path)
    specs = [entry.solver for table in (suite, *suite.sweep) for entry in table.solvers or []]
    _spare_precoders([path.parent / Path(spec).expanduser() for spec in specs if names_a_file(spec)], file)


def _spare_precoders(solvers: list[Path], file: Path) -> None:
    """A suite may name an export as its solver, which is the user's work once it has precoders."""
    if any(is_same_place(solver, file) for solver in solvers) and holds_precoders(file):
        raise InputError(f"cannot write {file}: it holds the suite's precoders, which would be lost. {_ANOTHER_FILE}")


def export_all(source: str, file: Path) -> None:
    folder = Path(source)
    is_results = (folder / PLAN_FILE).is_file() or (folder.is_dir() and source not in built_in_suites())
    groups = groups_of_results(folder) if is_results else groups_of_suite(find_suite(source))
    if is_results:
        _spare_results(folder, file)
    else:
        _spare_suite(find_suite(source), file)
    for sweep, notes in {group.cell.sweep: group.cell.notes for group in groups}.items():
        for note in notes:
            print(f"sweep {sweep}: {note}", file=sys.stderr)
    write_groups(file, groups)
    draws = sum(group.cell.draws for group in groups)
    print(f"Wrote {file}: {draws:,} draws in {len(groups):,} groups, one for each cell and model.", file=sys.stderr)
