"""From a suite to the list of jobs that it asks for."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path

from mccbench import scenarios, solvers
from mccbench.running.exchange.groups import Group
from mccbench.running.models import problem_of
from mccbench.running.posing import PosedSweep, groups_of, naming_sweep, pose_sweeps, read_suite
from mccbench.running.solvers import PlannedSolver, resolve
from mccbench.scenarios.channel import SENDERS
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import NETWORK, Cell, digest
from mccbench.scenarios.suites.suite import SolverEntry, Suite, Sweep, setting
from mccbench.solvers.core.registry import problem_named
from mccbench.solvers.core.solver import COMPILED, NUMPY

# Where a suite names none. Every other model gets auto.
USUAL_SOLVERS = {model: ["clarabel", "alg1", "alg2", "auto"] for model in SENDERS} | {NETWORK: ["newton", "auto"]}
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
    solvers: list[PlannedSolver]
    jobs: list[Job]

    @property
    def rows(self) -> int:
        return sum(job.draws for job in self.jobs)


def plan_suite(path: Path, added_solvers: Sequence[str] = ()) -> Plan:
    """Check everything that can be checked before anything is drawn."""
    suite = read_suite(path)
    sweeps = pose_sweeps(suite, path)
    builder = _Builder(suite, path.parent, groups_of(sweeps), added_solvers)
    for sweep in sweeps:
        with naming_sweep(path, sweep.name):
            builder.add(sweep)
    if not builder.jobs:
        raise InputError(
            f"{path}: nothing to run: each solver is for other problems, or a cvxpy solver with reference_draws = 0"
        )
    chosen, jobs = list(builder.solvers.values()), _with_distinct_keys(builder.jobs)
    return Plan(suite.name, suite.seed, suite.timeout, suite.certificate, builder.cells, chosen, jobs)


def groups_of_suite(path: Path) -> list[Group]:
    """Its channels alone. Its solvers are not looked at, as one may be the file of precoders that is yet to be made."""
    return groups_of(pose_sweeps(read_suite(path), path))


def given_name(sweep: str) -> str:
    """Nothing for a sweep that is named only after its place in the file."""
    return "" if re.fullmatch(r"sweep\d+", sweep) else sweep


def _usual_solvers(model: str) -> list[SolverEntry]:
    return [SolverEntry(solver=spec) for spec in USUAL_SOLVERS.get(model, ["auto"])]


def _checked(problems: list[str]) -> list[str]:
    return [problem_named(name).name for name in problems]


class _Builder:
    def __init__(self, suite: Suite, folder: Path, groups: list[Group], added: Sequence[str]) -> None:
        self.suite, self.folder, self.groups = suite, folder, groups
        # A suite's rules for names are not for these: a path may be long, and the registry refuses what is no solver.
        self.added = [resolve(SolverEntry.model_construct(solver=spec), Path.cwd(), groups) for spec in added]
        self.cells: list[Cell] = []
        self.solvers: dict[str, PlannedSolver] = {}
        self.jobs: list[Job] = []
        self._resolved: dict[str, PlannedSolver] = {}

    def add(self, sweep: PosedSweep) -> None:
        batch, reference_draws = (setting(self.suite, sweep.written, key) for key in ("batch", "reference_draws"))
        if batch is None:
            batch = sum(cell.draws for cell, _ in sweep.cells) >= BATCH_FROM
        every_model = dict.fromkeys(model for _, models in sweep.cells for model in models)
        chosen = {model: self._solvers_for(sweep.written, model) for model in every_model}
        for cell, models in sweep.cells:
            place = [given_name(cell.sweep), cell.label, cell.channels_digest, self.suite.certificate]
            for model in models:
                for label, (index, code) in chosen[model].items():
                    solver, draws = self.solvers[label], cell.draws
                    if reference_draws is not None and solver.uses_cvxpy:
                        draws = min(draws, reference_draws)
                    entered = solver.entered_for(cell, model)
                    options = vars(solver.options_for(cell, model))
                    key = digest([place, model, label, code, options, entered and entered.digest()])
                    takes_batches = solver.language_in(model) in (COMPILED, NUMPY)
                    if draws and (entered or not solver.is_file):
                        self.jobs.append(Job(key, len(self.cells), model, index, draws, batch and takes_batches))
            self.cells.append(cell)

    def _solvers_for(self, sweep: Sweep, model: str) -> dict[str, tuple[int, str]]:
        own = []
        for entry in setting(self.suite, sweep, "solvers") or _usual_solvers(model):
            if entry.problems is None or problem_of(model).name in _checked(entry.problems):
                own.append(self._resolve(entry))
        added = [solver for solver in self.added if self._joins(solver, problem_of(model).name)]
        return {solver.label: self._register(solver) for solver in [*own, *added]}

    def _joins(self, added: PlannedSolver, problem: str) -> bool:
        """A user's function gets the problems that it names, and those that the suite assumes it to solve."""
        if self.suite.assumed_problems is None or not added.sources:
            return True
        return problem in (*_checked(self.suite.assumed_problems), *added.declared_problems)

    def _resolve(self, entry: SolverEntry) -> PlannedSolver:
        if repr(entry) not in self._resolved:
            self._resolved[repr(entry)] = resolve(entry, self.folder, self.groups)
        return self._resolved[repr(entry)]

    def _register(self, solver: PlannedSolver) -> tuple[int, str]:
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
