"""A suite's solvers: ours, a user's function, or a file of precoders."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mccbench.running.exchange.entered import Entered, PrecoderFile, names_a_file
from mccbench.running.exchange.groups import Group
from mccbench.running.exchange.reading import read_precoders
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.scenarios.suites.suite import SolverEntry
from mccbench.solvers.core.interface import Options, takes_networks
from mccbench.solvers.core.plugins.sources import Sources, find_sources
from mccbench.solvers.core.registry import BUILT_IN, load_solver, make_options


@dataclass(frozen=True)
class Solver:
    """A solver with its options, under the label that its rows carry."""

    label: str
    spec: str
    options: dict[str, Any]
    sources: Sources | None = field(default=None, repr=False)
    home: str = "."  # in a stored plan: where its file is, seen from the results
    precodes: bool = False  # whether a user's solver answers with precoders
    entered: PrecoderFile | None = field(default=None, repr=False)

    @property
    def language(self) -> str:
        """One of "compiled", "NumPy", "cvxpy" and "file", or nothing for a user's function."""
        return BUILT_IN[self.spec].language if self.spec in BUILT_IN else "file" if names_a_file(self.spec) else ""

    @property
    def is_reference(self) -> bool:
        return self.spec in BUILT_IN and BUILT_IN[self.spec].reference

    @property
    def is_compiled(self) -> bool:
        return self.language == "compiled"

    @property
    def uses_cvxpy(self) -> bool:
        return self.language == "cvxpy"

    @property
    def is_file(self) -> bool:
        return self.language == "file"

    @property
    def is_heuristic(self) -> bool:
        """Then it is judged by its share of the optimum, and falling short is no failure."""
        return BUILT_IN[self.spec].heuristic if self.spec in BUILT_IN else self.precodes or self.is_file

    @property
    def takes_batches(self) -> bool:
        return self.language in ("compiled", "NumPy")

    def entered_for(self, cell: Cell, model: str) -> Entered | None:
        return self.entered.of(cell, model) if self.entered else None

    def settings_for(self, cell: Cell) -> dict[str, Any]:
        # A loose `tol` in a sweep is for the solvers under test, not for the ground truth.
        return {"tol": None if self.is_reference else cell.get("tol"), **self.options, "mu": cell.get("mu")}

    def options_for(self, cell: Cell, model: str) -> Options:
        return make_options(self.spec, self.settings_for(cell) | {"model": None if model == NETWORK else model})


def resolve(entry: SolverEntry, folder: Path, groups: list[Group]) -> Solver:
    """Import or read it now, so that a mistake shows before anything is solved. `groups` are the whole suite's."""
    for key in entry.options.keys() & {"model", "mu"}:
        raise InputError(f"{key} changes the problem, so it belongs to the sweep and not to {entry.name}'s options")
    if entry.solver in BUILT_IN:
        return Solver(entry.name, entry.solver, entry.options)
    if names_a_file(entry.solver):
        entered = read_precoders(folder / Path(entry.solver).expanduser(), groups, entry.options)
        return Solver(entry.label or entered.label or entry.solver, entry.solver, entry.options, entered=entered)
    function = load_solver(entry.solver, folder)
    precodes = takes_networks(function) and not getattr(function, "takes_channels", False)
    return Solver(entry.name, entry.solver, entry.options, find_sources(entry.solver, folder.resolve()), ".", precodes)
