"""`mccbench replay` and `export`."""

import sys
from pathlib import Path

from mccbench.cli.files.solving import solve_and_print
from mccbench.running.entrants import Solver
from mccbench.running.exchange.writing import write_groups
from mccbench.running.manifest import PLAN_FILE, save_stack
from mccbench.running.plan import groups_of_suite
from mccbench.running.replay import find_scenario, find_solver, groups_of_results
from mccbench.running.task import Problem
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.scenarios.suites.suite import built_in_suites, find_suite


def replay(folder: Path, scenario: str, label: str, model: str | None, trace: bool, as_json: bool) -> int:
    """In this process and with no time limit, so that a debugger or Ctrl-C reaches the solver."""
    plan, cell, problem = find_scenario(folder, scenario)
    if cell.is_network and model not in (None, NETWORK):
        raise InputError(f"{scenario} is a network, which has no model to choose")
    stored = next((each for each in plan.solvers if label in (each.label, f"'{each.label}")), None)
    solver = stored or Solver(label, label, {}, home=str(Path.cwd()))
    found = find_solver(folder, solver, cell, int(scenario.rpartition("/")[2]))
    settings = solver.settings_for(cell) | {"trace": trace}
    return solve_and_print(_stack_of(problem), found, None if cell.is_network else model, settings, as_json, None)


def export(folder: Path, scenario: str, file: Path) -> None:
    save_stack(file, _stack_of(find_scenario(folder, scenario)[2]))
    print(f"Wrote {file}", file=sys.stderr)


def export_all(source: str, file: Path) -> None:
    folder = Path(source)
    is_results = (folder / PLAN_FILE).is_file() or (folder.is_dir() and source not in built_in_suites())
    groups = groups_of_results(folder) if is_results else groups_of_suite(find_suite(source))
    for sweep, notes in {group.cell.sweep: group.cell.notes for group in groups}.items():
        for note in notes:
            print(f"sweep {sweep}: {note}", file=sys.stderr)
    write_groups(file, groups)
    draws = sum(group.cell.draws for group in groups)
    print(f"Wrote {file}: {draws:,} draws in {len(groups):,} groups, one for each cell and model.", file=sys.stderr)


def _stack_of(problem: Problem) -> ChannelStack | NetworkStack:
    return ChannelStack.of(problem) if isinstance(problem, Channel) else NetworkStack.of(problem)
