"""A suite's solvers: ours, a user's function, or a file of precoders."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mccbench.running.exchange.entered import Entered, PrecoderFile, names_a_file
from mccbench.running.exchange.groups import Group
from mccbench.running.exchange.reading import read_precoders
from mccbench.running.models import problem_of
from mccbench.scenarios.channel import SENDERS
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.scenarios.suites.suite import SolverEntry
from mccbench.solvers.core.interface import Options, Role, mark_of
from mccbench.solvers.core.plugins.sources import Sources, find_sources
from mccbench.solvers.core.registry import built_in_solvers, find_solver, make_options
from mccbench.solvers.core.solver import CVXPY, Solver

FILE = "file"  # the language of a file of precoders


@dataclass(frozen=True)
class PlannedSolver:
    """A solver with its options, under the label that its rows carry. One name of ours serves many problems."""

    label: str
    spec: str
    options: dict[str, Any]
    sources: Sources | None = field(default=None, repr=False)
    home: str = "."  # in a stored plan: where its file is, seen from the results
    declared_role: Role | None = None  # of a user's function or file
    entered: PrecoderFile | None = field(default=None, repr=False)
    declared_problems: tuple[str, ...] = field(default=(), repr=False)  # of a user's function

    @property
    def is_built_in(self) -> bool:
        return self.spec in built_in_solvers()

    @property
    def is_file(self) -> bool:
        return names_a_file(self.spec)

    def declaration(self, model: str) -> Solver:
        """What the solver says of itself for this model's problem. No code of a user's is loaded for it."""
        if self.is_built_in:
            return find_solver(self.spec, problem_of(model))
        return Solver(self.spec, self.spec, self.declared_role)

    def role_in(self, model: str) -> Role:
        return self.declaration(model).role or Role.EXACT

    def language_in(self, model: str) -> str:
        """One of "compiled", "NumPy", "cvxpy" and "file", or nothing for a user's function."""
        return FILE if self.is_file else self.declaration(model).language

    # A name of ours has the same role in every problem, so these need no model.

    @property
    def is_reference(self) -> bool:
        return self.role_in(NETWORK) is Role.REFERENCE

    @property
    def is_heuristic(self) -> bool:
        return self.role_in(NETWORK) is Role.HEURISTIC

    @property
    def uses_cvxpy(self) -> bool:
        return self.language_in(NETWORK) == CVXPY

    def entered_for(self, cell: Cell, model: str) -> Entered | None:
        return self.entered.of(cell, model) if self.entered else None

    def settings_for(self, cell: Cell) -> dict[str, Any]:
        # A loose `tol` in a sweep is for the solvers under test, not for the ground truth.
        return {"tol": None if self.is_reference else cell.get("tol"), **self.options}

    def options_for(self, cell: Cell, model: str) -> Options:
        of_channel = {"model": model, "mu": cell.get("mu")} if model in SENDERS else {}
        return make_options(self.declaration(model), problem_of(model), self.settings_for(cell) | of_channel)


def resolve(entry: SolverEntry, folder: Path, groups: list[Group]) -> PlannedSolver:
    """Import or read it now, so that a mistake shows before anything is solved. `groups` are the whole suite's."""
    spec, options = entry.solver, entry.options
    for key in options.keys() & {"model", "mu"}:
        raise InputError(f"{key} changes the problem, so it belongs to the sweep and not to {entry.name}'s options")
    if spec in built_in_solvers():
        return PlannedSolver(entry.name, spec, options)
    if names_a_file(spec):
        entered = read_precoders(folder / Path(spec).expanduser(), groups, options)
        label = entry.label or entered.label or spec
        return PlannedSolver(label, spec, options, declared_role=Role.HEURISTIC, entered=entered)
    own, sources = find_solver(spec, problem_of(NETWORK), folder), find_sources(spec, folder.resolve())
    problems = mark_of(own.method, "solved_problems") or ()
    return PlannedSolver(entry.name, spec, options, sources, declared_role=own.role, declared_problems=problems)
