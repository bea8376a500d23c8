"""From a suite to the list of jobs that it asks for."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mccbench import scenarios, solvers
from mccbench.running.entrants import Solver, resolve
from mccbench.running.exchange.groups import Group, distinct
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import Cell, digest
from mccbench.scenarios.suites.suite import SolverEntry, Suite, Sweep, load_suite
from mccbench.scenarios.suites.sweeps import expand, models_of, setting

DEFAULT_SOLVERS = ("clarabel", "alg1", "alg2", "auto")
DEFAULT_NETWORK_SOLVERS = ("newton", "auto")
BATCH_FROM = 2000  # scenarios in a sweep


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
    sweeps = _expand_all(suite, path)
    builder = _Builder(suite, path.parent, _groups(suite, sweeps), added_solvers)
    for sweep, cells in sweeps:
        with _naming_sweep(path, cells[0].sweep):
            builder.add(sweep, cells)
    if not builder.jobs:
        raise InputError(f"{path}: nothing to run: all solvers are cvxpy solvers, and reference_draws is 0")
    chosen, jobs = list(builder.solvers.values()), _with_distinct_keys(builder.jobs)
    return Plan(suite.name, suite.seed, suite.timeout, suite.certificate, builder.cells, chosen, jobs)


def groups_of_suite(path: Path) -> list[Group]:
    """Its channels alone. Its solvers are not looked at, as one may be the file of precoders that is yet to be made."""
    suite = load_suite(path)
    return _groups(suite, _expand_all(suite, path))


def given_name(sweep: str) -> str:
    """Nothing for a sweep that is named only after its place in the file."""
    return "" if re.fullmatch(r"sweep\d+", sweep) else sweep


def _expand_all(suite: Suite, path: Path) -> list[tuple[Sweep, list[Cell]]]:
    names = [sweep.name or f"sweep{number}" for number, sweep in enumerate(suite.sweep, 1)]
    sweeps = []
    for name, sweep in zip(names, suite.sweep, strict=True):
        with _naming_sweep(path, name):
            if names.count(name) > 1:
                raise InputError("another sweep has the same name")
            sweeps.append((sweep, expand(suite, sweep, name, path.parent)))
    return sweeps


def _groups(suite: Suite, sweeps: list[tuple[Sweep, list[Cell]]]) -> list[Group]:
    return distinct(
        Group(cell, model) for sweep, cells in sweeps for cell in cells for model in models_of(suite, sweep, cell)
    )


@contextlib.contextmanager
def _naming_sweep(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: sweep {name!r}: {error}") from None


class _Builder:
    def __init__(self, suite: Suite, folder: Path, groups: list[Group], added: Sequence[str]) -> None:
        self.suite, self.folder, self.groups = suite, folder, groups
        # A suite's rules for names are not for these: a path may be long, and the registry refuses what is no solver.
        self.added = [resolve(SolverEntry.model_construct(solver=spec), Path.cwd(), groups) for spec in added]
        self.cells: list[Cell] = []
        self.solvers: dict[str, Solver] = {}
        self.jobs: list[Job] = []
        self._resolved: dict[str, Solver] = {}

    def add(self, sweep: Sweep, cells: list[Cell]) -> None:
        suite = self.suite
        usual = DEFAULT_NETWORK_SOLVERS if cells[0].is_network else DEFAULT_SOLVERS
        entries = setting(suite, sweep, "solvers") or [SolverEntry(solver=spec) for spec in usual]
        chosen = {solver.label: self._register(solver) for solver in [*map(self._resolve, entries), *self.added]}
        batch, reference_draws = setting(suite, sweep, "batch"), setting(suite, sweep, "reference_draws")
        if batch is None:
            batch = sum(cell.draws for cell in cells) >= BATCH_FROM
        for cell in cells:
            place = [given_name(cell.sweep), cell.label, cell.channels_digest, suite.certificate]
            for model in models_of(suite, sweep, cell):
                for label, (index, code) in chosen.items():
                    solver, draws = self.solvers[label], cell.draws
                    if reference_draws is not None and solver.uses_cvxpy:
                        draws = min(draws, reference_draws)
                    entered = solver.entered_for(cell, model)
                    options = vars(solver.options_for(cell, model)).copy()
                    del options["problem"]
                    key = digest([place, label, code, options, entered and entered.digest()])
                    if draws and (entered or not solver.is_file):
                        self.jobs.append(Job(key, len(self.cells), model, index, draws, batch and solver.takes_batches))
            self.cells.append(cell)

    def _resolve(self, entry: SolverEntry) -> Solver:
        if repr(entry) not in self._resolved:
            self._resolved[repr(entry)] = resolve(entry, self.folder, self.groups)
        return self._resolved[repr(entry)]

    def _register(self, solver: Solver) -> tuple[int, str]:
        """The solver's index, and the digest of its code."""
        if self.solvers.setdefault(solver.label, solver) != solver:
            raise InputError(f"two different solvers are both called {solver.label!r}: give one a label")
        files = solver.sources.files if solver.sources else {}
        return list(self.solvers).index(solver.label), digest([own_code(), solver.spec, files])


def _with_distinct_keys(jobs: list[Job]) -> list[Job]:
    """Unnamed sweeps may share a cell. Each keeps its own rows, whichever comes first in the file."""
    seen: Counter[str] = Counter()
    keyed = list(jobs)
    for index, job in sorted(enumerate(jobs), key=lambda pair: (pair[1].batch, -pair[1].draws)):
        if seen[job.key]:
            keyed[index] = replace(job, key=digest([job.key, seen[job.key]]))
        seen[job.key] += 1
    return keyed


@cache
def own_code() -> str:
    """A digest of all that makes channels, solves them and certifies the answers."""
    drawing = Path(scenarios.__file__).parent
    files = [*Path(solvers.__file__).parent.rglob("*.py"), *drawing.glob("*.py"), *drawing.glob("suites/**/*.py")]
    content = hashlib.sha256(b"".join(sorted(path.read_bytes() for path in files)))
    return digest([content.hexdigest(), *map(version, ("cvxpy", "clarabel", "scs"))])
