"""From a suite to the list of jobs that it asks for."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from mccbench import scenarios, solvers
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import Cell, digest
from mccbench.scenarios.suites.suite import SolverEntry, Suite, Sweep, load_suite
from mccbench.scenarios.suites.sweeps import expand, setting
from mccbench.solvers.interface import Options
from mccbench.solvers.plugins.sources import Sources, find_sources
from mccbench.solvers.registry import BUILT_IN, load_solver, make_options

DEFAULT_SOLVERS = ("clarabel", "alg1", "alg2", "auto")
BATCH_FROM = 2000  # scenarios in a sweep


@dataclass(frozen=True)
class Solver:
    """A solver with its options, under the label that its rows carry."""

    label: str
    spec: str
    options: dict[str, Any]
    sources: Sources | None = field(default=None, repr=False, compare=False)
    home: str = "."  # in a stored plan: where its file is, seen from the results

    @property
    def is_reference(self) -> bool:
        return self.spec in BUILT_IN and BUILT_IN[self.spec].reference

    @property
    def is_compiled(self) -> bool:
        return self.spec in BUILT_IN and BUILT_IN[self.spec].compiled

    @property
    def uses_cvxpy(self) -> bool:
        return self.spec in BUILT_IN and not self.is_compiled

    def settings_for(self, cell: Cell) -> dict[str, Any]:
        # A loose `tol` in a sweep is for the solvers under test, not for the ground truth.
        return {"tol": None if self.is_reference else cell.get("tol"), **self.options, "mu": cell.get("mu")}

    def options_for(self, cell: Cell, model: str) -> Options:
        return make_options(self.spec, self.settings_for(cell) | {"model": model})


@dataclass(frozen=True)
class Job:
    """One solver on one model for a cell's first `draws` draws. Stored rows are reused only under the same key."""

    key: str
    cell: int
    model: str
    solver: int
    draws: int
    batch: bool


@dataclass(frozen=True)
class Plan:
    name: str
    seed: int
    timeout: float
    certificate: str
    cells: list[Cell]
    solvers: list[Solver]
    jobs: list[Job]

    @property
    def rows(self) -> int:
        return sum(job.draws for job in self.jobs)


def plan_suite(path: Path, added_solvers: Sequence[str] = ()) -> Plan:
    """Check everything that can be checked before anything is solved."""
    suite = load_suite(path)
    # A suite's rules for names are not for these: a path may be long, and the registry refuses what is no solver.
    added = [_resolve(SolverEntry.model_construct(solver=spec), Path.cwd()) for spec in added_solvers]
    builder = _Builder(suite, path.parent, added)
    names = [sweep.name or f"sweep{number}" for number, sweep in enumerate(suite.sweep, 1)]
    for name, sweep in zip(names, suite.sweep, strict=True):
        try:
            if names.count(name) > 1:
                raise InputError("another sweep has the same name")
            builder.add(name, sweep)
        except InputError as error:
            raise InputError(f"{path}: sweep {name!r}: {error}") from None
    if not builder.jobs:
        raise InputError(f"{path}: nothing to run: all solvers are cvxpy solvers, and reference_draws is 0")
    chosen = list(builder.solvers.values())
    return Plan(suite.name, suite.seed, suite.timeout, suite.certificate, builder.cells, chosen, builder.jobs)


class _Builder:
    def __init__(self, suite: Suite, folder: Path, added: list[Solver]) -> None:
        self.suite, self.folder, self.added = suite, folder, added
        self.cells: list[Cell] = []
        self.solvers: dict[str, Solver] = {}
        self.jobs: list[Job] = []

    def add(self, name: str, sweep: Sweep) -> None:
        suite = self.suite
        cells = expand(suite, sweep, name, self.folder)
        entries = setting(suite, sweep, "solvers") or [SolverEntry(solver=spec) for spec in DEFAULT_SOLVERS]
        chosen = {solver.label: self._register(solver) for solver in [*map(self._resolve, entries), *self.added]}
        batch, reference_draws = setting(suite, sweep, "batch"), setting(suite, sweep, "reference_draws")
        if batch is None:
            batch = sum(cell.draws for cell in cells) >= BATCH_FROM
        for cell in cells:
            for model in dict.fromkeys(setting(suite, sweep, "models") or ["cooperative"]):
                for label, (index, code) in chosen.items():
                    solver, draws = self.solvers[label], cell.draws
                    if reference_draws is not None and solver.uses_cvxpy:
                        draws = min(draws, reference_draws)
                    options = vars(solver.options_for(cell, model))
                    key = digest([name, cell.label, cell.channels_digest, label, code, options, suite.certificate])
                    if draws:
                        self.jobs.append(Job(key, len(self.cells), model, index, draws, batch and solver.is_compiled))
            self.cells.append(cell)

    def _resolve(self, entry: SolverEntry) -> Solver:
        return _resolve(entry, self.folder)

    def _register(self, solver: Solver) -> tuple[int, str]:
        """The solver's index, and the digest of its code."""
        known = self.solvers.setdefault(solver.label, solver)
        if (known.spec, known.options, known.sources) != (solver.spec, solver.options, solver.sources):
            raise InputError(f"two different solvers are both called {solver.label!r}: give one a label")
        files = solver.sources.files if solver.sources else {}
        return list(self.solvers).index(solver.label), digest([own_code(), solver.spec, files])


def _resolve(entry: SolverEntry, folder: Path) -> Solver:
    for key in entry.options.keys() & {"model", "mu"}:
        raise InputError(f"{key} changes the problem, so it belongs to the sweep and not to {entry.name}'s options")
    if entry.solver in BUILT_IN:
        return Solver(entry.name, entry.solver, entry.options)
    load_solver(entry.solver, folder)
    return Solver(entry.name, entry.solver, entry.options, find_sources(entry.solver, folder.resolve()))


@cache
def own_code() -> str:
    """A digest of all that makes channels, solves them and certifies the answers."""
    drawing = Path(scenarios.__file__).parent
    files = [*Path(solvers.__file__).parent.rglob("*.py"), *drawing.glob("*.py"), *drawing.glob("suites/*.py")]
    content = hashlib.sha256(b"".join(sorted(path.read_bytes() for path in files)))
    return digest([content.hexdigest(), *map(version, ("cvxpy", "clarabel", "scs"))])
