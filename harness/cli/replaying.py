"""The commands that take draws out of a suite or its results: `mccbench replay` and `export`."""

from pathlib import Path

from mccbench.cli.files.solving import Output, solve_channels, solve_networks
from mccbench.cli.overwriting import inputs_so_far, is_same_place, refuse_replacing
from mccbench.cli.terminal import tell
from mccbench.running.exchange import holds_precoders, names_a_file, write_groups
from mccbench.running.folder import PLAN_FILE, read_plan, save_stack, stored_files
from mccbench.running.models import Model
from mccbench.running.plan import PlannedSolver, groups_of_suite, read_suite
from mccbench.running.replay import Scenario, find_scenario, groups_of_results, stored_solver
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
    """Solve a stored row again, in this process and with no time limit, so that a debugger or Ctrl-C reaches it."""
    scenario = find_scenario(folder, name)
    cell, stack = scenario.cell, scenario.stack
    stored = (solver for solver in scenario.plan.solvers if label in (solver.label, f"'{solver.label}"))
    solver = next(stored, None) or PlannedSolver(label, label, {}, home=str(Path.cwd()))
    model = _chosen_model(scenario, model or _first_model(folder, solver, scenario))
    spec = stored_solver(folder, solver, scenario, model)
    settings, output = solver.settings_for(cell) | {"trace": trace}, Output(as_json)
    if max_iterations is not None:
        settings["max_iterations"] = max_iterations
    if isinstance(stack, ChannelStack) and (model is None or Model.named(model).of_channel):
        return solve_channels(stack, spec, model, settings | {"mu": cell.get("mu")}, output)
    return solve_networks({None: Model.named(model or NETWORK).build(cell, stack)}, [spec], settings, output)


def _first_model(folder: Path, solver: PlannedSolver, scenario: Scenario) -> str:
    """Name the first model that ran and that the solver takes. Either of a channel's two stands for both."""
    if not scenario.models:
        return DEFAULT_PROBLEM
    taken = (model for model in scenario.models if solver.is_file or _takes(folder, solver, scenario, model))
    first = Model.named(next(taken, scenario.models[0]))
    return DEFAULT_PROBLEM if first.is_capacity else first.name


def _takes(folder: Path, solver: PlannedSolver, scenario: Scenario, model: str) -> bool:
    problem = Model.named(model).build(scenario.cell, scenario.stack)
    candidate = registry.find_solver(stored_solver(folder, solver, scenario, model), type(problem))
    try:
        return not driver.refusal(problem, candidate)
    except InputError:  # the capacity, where the senders are not nested
        return False


def _chosen_model(scenario: Scenario, asked: str) -> str | None:
    """Turn the name of a model or of a problem into the scenario's model. None stands for both of a channel's."""
    of_capacity = NETWORK if scenario.cell.is_network else None
    if asked in (DEFAULT_PROBLEM, of_capacity):
        return of_capacity
    if asked not in (*SENDERS, *PROBLEMS):
        raise unknown("model or problem", asked, [*SENDERS, *PROBLEMS])
    if Model.named(asked).of_channel and of_capacity:
        raise InputError(f"{scenario.cell.scenario(scenario.draw)} is a network, which has no model to choose")
    return asked


def export(folder: Path, scenario: str, file: Path) -> None:
    stack = find_scenario(folder, scenario).stack
    _spare_results(folder, file)
    save_stack(file, stack)
    tell(f"Wrote {file}")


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
            tell(f"sweep {sweep}: {note}")
    write_groups(file, groups)
    draws = sum(group.cell.draws for group in groups)
    tell(f"Wrote {file}: {draws:,} draws in {len(groups):,} groups, one for each cell and model.")


def _spare_results(folder: Path, file: Path) -> None:
    refuse_replacing([file], _ANOTHER_FILE, [*inputs_so_far(), *stored_files(folder)])
    _spare_precoders([folder / solver.home / solver.spec for solver in read_plan(folder).solvers], file)


def _spare_suite(path: Path, file: Path) -> None:
    refuse_replacing([file], _ANOTHER_FILE)
    suite = read_suite(path)
    specs = [entry.solver for table in (suite, *suite.sweep) for entry in table.solvers or []]
    _spare_precoders([path.parent / Path(spec).expanduser() for spec in specs if names_a_file(spec)], file)


def _spare_precoders(solvers: list[Path], file: Path) -> None:
    """Refuse to replace an export that a suite names as its solver, once the user has put precoders in it."""
    if any(is_same_place(solver, file) for solver in solvers) and holds_precoders(file):
        raise InputError(f"cannot write {file}: it holds the suite's precoders, which would be lost. {_ANOTHER_FILE}")
