"""Finding stored rows' channels and solvers again."""

from pathlib import Path
from typing import NamedTuple

from mccbench.running.exchange import DrawGroup, distinct, read_precoders
from mccbench.running.folder import read_plan, with_channels
from mccbench.running.models import in_order
from mccbench.running.plan import Plan, PlannedSolver
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.interface import Options, SolverFunction, Unsupported, network_solver
from mccbench.solvers.core.plugins.loading import use_folders
from mccbench.solvers.core.registry import built_in_solvers
from mccbench.solvers.core.scoring.precoding import Precoding


class Scenario(NamedTuple):
    """One draw of a stored run."""

    plan: Plan
    cell: Cell
    draw: int
    stack: drawing.Stack  # of one
    models: list[str]  # under which it ran


def find_scenario(folder: Path, scenario: str) -> Scenario:
    plan = read_plan(folder)
    prefix, _, draw = scenario.rpartition("/")
    for index, cell in enumerate(plan.cells):
        # CSV files put an apostrophe before a name that a spreadsheet would take for a formula.
        if cell.scenario("") in (prefix + "/", prefix.removeprefix("'") + "/"):
            if not draw.isdecimal() or int(draw) >= cell.draws:
                raise InputError(f"{prefix} has draws 0 to {cell.draws - 1}, not {draw!r}")
            stack = drawing.draws(with_channels(folder, cell), int(draw), int(draw) + 1)
            if not stack.finite().all():
                raise InputError(f"{scenario} holds NaN or infinity")
            return Scenario(plan, cell, int(draw), stack, in_order(job.model for job in plan.jobs if job.cell == index))
    example = plan.cells[-1].scenario(0)
    raise InputError(f"{folder} has no scenario {scenario!r}. Names are in runs.csv, and look like {example}")


def groups_of_results(folder: Path) -> list[DrawGroup]:
    plan = read_plan(folder)
    cells = [with_channels(folder, cell) for cell in plan.cells]
    return distinct(DrawGroup(cells[job.cell], job.model) for job in plan.jobs)


def stored_solver(folder: Path, solver: PlannedSolver, scenario: Scenario, model: str | None) -> str | SolverFunction:
    """What to give to `solve`. A file of precoders becomes a solver that answers with this draw's.

    Without a `model`, each of a channel's two is taken from the options.
    """
    if solver.trusts_estimate:
        raise InputError(
            f"{solver.label} trusts the estimates, and replay solves only with their errors: export the scenario, and "
            "solve load_networks(file).as_if_known()"
        )
    home = folder / solver.home
    if solver.is_file:
        file = read_precoders(home / solver.spec, groups_of_results(folder), solver.options)

        @network_solver
        def stored_precoders(network: Network, options: Options) -> Precoding:
            if (imported := file.of(scenario.cell, model or options.model)) is None:
                raise Unsupported(f"{solver.spec} has no precoders for this")
            return imported.precoding(scenario.draw)

        return stored_precoders
    if ".py:" in solver.spec:
        return str(home / Path(solver.spec).expanduser())
    if solver.spec not in built_in_solvers():
        use_folders([home.resolve()])
    return solver.spec
