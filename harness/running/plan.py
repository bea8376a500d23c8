"""From a suite to its plan: the cells of its sweeps, its solvers, and a job for each solver on each cell and model."""

from __future__ import annotations

import contextlib
import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any

from mccbench import scenarios, solvers
from mccbench.running.exchange import DrawGroup, PrecoderFile, distinct, names_a_file, read_precoders
from mccbench.running.models import BOTH_WAYS, REAL_RADIOS, UPLINK, Model, keys_of, problem_keys
from mccbench.running.task import ImportedPrecoders
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import NETWORK, Cell, NetworkCell, digest
from mccbench.scenarios.suites.suite import SolverEntry, Suite, Sweep, load_suite, setting
from mccbench.scenarios.suites.sweeps import expand, rules_of
from mccbench.solvers.core.interface import Options, Role, mark_of
from mccbench.solvers.core.plugins.loading import SolverSources, find_sources
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import (
    DEFAULT_PROBLEM,
    PROBLEMS,
    built_in_solvers,
    find_solver,
    make_options,
    problem_named,
)
from mccbench.solvers.core.solver import COMPILED, CVXPY, NUMPY, Solver

FILE = "file"  # the language of a file of precoders

BATCH_FROM = 2000  # scenarios in a sweep

MOST_ENTRIES = 18_750_000  # complex numbers in one draw: 0.3 GB, and a solver needs ten times that


@dataclass(frozen=True)
class Job:
    """One solver on one model for a cell's first `draws` draws. Stored rows are reused only under the same key."""

    key: str
    cell: int  # its place in the plan's cells
    model: str
    solver: int  # its place in the plan's solvers
    draws: int
    batch: bool
    optimum: str = ""  # the key of the stored optima that it finds, or that its precodings are scored against
    finds_optimum: bool = False


@dataclass(frozen=True)
class PlannedSolver:
    """A solver with its options, under the label that its rows carry. One name of ours serves many problems."""

    label: str
    spec: str
    options: dict[str, Any]
    sources: SolverSources | None = field(default=None, repr=False)
    home: str = "."  # in a stored plan: where its file is, seen from the results
    declared_role: Role | None = None  # of a user's function or file
    file: PrecoderFile | None = field(default=None, repr=False)
    declared_problems: tuple[str, ...] = field(default=(), repr=False)  # of a user's function
    takes_stacks: bool = field(default=False, repr=False)  # the same
    trusts_estimate: bool = False  # it gets the estimates without their errors, which makes any solver a heuristic

    @property
    def is_built_in(self) -> bool:
        return self.spec in built_in_solvers()

    @property
    def is_file(self) -> bool:
        return names_a_file(self.spec)

    def declaration(self, model: str, cell: Cell | None = None) -> Solver:
        """What the solver says of itself for this model's problem, which a cell may pose on the uplink.

        No code of a user's is loaded for it.
        """
        if self.is_built_in:
            named = Model.named(model)
            return find_solver(self.spec, named.problem_in(cell) if cell else named.problem)
        return Solver(self.spec, self.spec, self.declared_role)

    def role_in(self, model: str) -> Role:
        return Role.HEURISTIC if self.trusts_estimate else self.declaration(model).role or Role.EXACT

    def language_in(self, model: str, cell: Cell | None = None) -> str:
        """One of "compiled", "NumPy", "cvxpy" and "file", or nothing for a user's function."""
        return FILE if self.is_file else self.declaration(model, cell).language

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

    def imported_for(self, cell: Cell, model: str) -> ImportedPrecoders | None:
        return self.file.of(cell, model) if self.file else None

    def settings_for(self, cell: Cell) -> dict[str, Any]:
        # A loose `tol` in a sweep is for the solvers under test, not for the ground truth.
        return {"tol": None if self.is_reference else cell.get("tol"), **self.options}

    def options_for(self, cell: Cell, model: str) -> Options:
        settings = self.settings_for(cell) | Model.named(model).options(cell)
        return make_options(self.declaration(model, cell), Model.named(model).problem, settings)


@dataclass(frozen=True)
class Plan:
    """All that a suite asks for. It is stored with the rows, which mean nothing without it."""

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

    def declaration(self, job: Job) -> Solver:
        return self.solvers[job.solver].declaration(job.model, self.cells[job.cell])

    def first_problem(self, job: Job) -> Problem:
        """The job's problem on its cell's first draw, which has the shape of all the others."""
        cell = self.cells[job.cell]
        return Model.named(job.model).build(cell, drawing.first(cell))


def plan_suite(path: Path, added_solvers: Sequence[str] = ()) -> Plan:
    """Read a suite, and check everything that can be checked before anything is drawn."""
    suite = read_suite(path)
    sweeps = _expand_sweeps(suite, path)
    lister = _JobLister(suite, path.parent, _groups_of(sweeps), added_solvers)
    for sweep in sweeps:
        with _naming_sweep(path, sweep.name):
            lister.add(sweep)
    if not lister.jobs:
        raise InputError(
            f"{path}: nothing to run: each solver is for other problems, or a cvxpy solver with reference_draws = 0"
        )
    chosen, jobs = list(lister.solvers.values()), _with_distinct_keys(lister.jobs)
    return Plan(suite.name, suite.seed, suite.timeout, suite.certificate, lister.cells, chosen, jobs)


def read_suite(path: Path) -> Suite:
    return load_suite(path, problem_keys())


def groups_of_suite(path: Path) -> list[DrawGroup]:
    """A suite's draws. Its solvers are not looked at, as one may be the file of precoders that is yet to be made."""
    return _groups_of(_expand_sweeps(read_suite(path), path))


def given_name(sweep: str) -> str:
    """The name that the user gave a sweep, which is empty if it is named only after its place in the file."""
    return "" if re.fullmatch(r"sweep\d+", sweep) else sweep


@cache
def own_code() -> str:
    """A digest of all that makes channels, solves them and certifies the answers."""
    folder = Path(scenarios.__file__).parent
    files = [*Path(solvers.__file__).parent.rglob("*.py"), *folder.glob("*.py"), *folder.glob("suites/**/*.py")]
    content = hashlib.sha256(b"".join(sorted(path.read_bytes() for path in files)))
    return digest([content.hexdigest(), *map(version, ("cvxpy", "clarabel", "scs"))])


# What the sweeps ask, before any solver is chosen


@dataclass(frozen=True)
class _ExpandedSweep:
    name: str
    written: Sweep
    cells: list[tuple[Cell, list[Model]]]  # each with its models


def _expand_sweeps(suite: Suite, path: Path) -> list[_ExpandedSweep]:
    names = [sweep.name or f"sweep{number}" for number, sweep in enumerate(suite.sweep, 1)]
    expanded = []
    for name, sweep in zip(names, suite.sweep, strict=True):
        with _naming_sweep(path, name):
            if names.count(name) > 1:
                raise InputError("another sweep has the same name")
            problems = list(dict.fromkeys(setting(suite, sweep, "problems") or [DEFAULT_PROBLEM]))
            directions = sweep.uplink or [False]
            if any(directions) and (other := next((p for p in problems if p not in (*BOTH_WAYS, UPLINK)), None)):
                raise InputError(
                    f"uplink = true is for the problems {' and '.join(BOTH_WAYS)}, not {other}. For the sum capacity "
                    f'of an uplink, use problems = "{UPLINK}"'
                )
            is_uplink = all(directions) or all(problem_named(problem).is_uplink for problem in problems)
            keys = _keys_in_use(suite, sweep, [*problems, UPLINK] if any(directions) else problems)
            cells = expand(suite, sweep, name, path.parent, keys, is_uplink)
            expanded.append(_ExpandedSweep(name, sweep, _with_models(cells, _models(suite, sweep, problems))))
    taken = {key for sweep in expanded for cell, _ in sweep.cells for key in cell.problem_settings}
    for key in problem_keys():
        if getattr(suite, key.name) and key.name not in taken:
            raise InputError(f"{path}: {_no_effect(key.name)}")
    return expanded


def _groups_of(sweeps: list[_ExpandedSweep]) -> list[DrawGroup]:
    return distinct(DrawGroup(cell, model.name) for sweep in sweeps for cell, models in sweep.cells for model in models)


@contextlib.contextmanager
def _naming_sweep(path: Path, name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: sweep {name!r}: {error}") from None


def _keys_in_use(suite: Suite, sweep: Sweep, problems: list[str]) -> list[str]:
    """The keys of these problems that the sweep or the suite sets."""
    keys = {key: parameter for name in problems for key, parameter in keys_of(problem_named(name)).items()}
    if idle := sweep.first_written(*(key.name for key in problem_keys() if key.name not in keys)):
        raise InputError(_no_effect(idle))
    in_use = [key for key in keys if setting(suite, sweep, key)]
    for key in in_use:
        if key != keys[key].key and keys[key].key in in_use:
            raise InputError(f"{keys[key].key} and {key} set the same thing: give only one of them")
    return in_use


def _no_effect(key: str) -> str:
    takers = " or ".join(f'"{name}"' for name in PROBLEMS if key in keys_of(problem_named(name)))
    turned = ", or uplink = true" if key in keys_of(problem_named(UPLINK)) else ""
    return f"{key} has no effect, as it needs problems = {takers}{turned}"


def _models(suite: Suite, sweep: Sweep, problems: list[str]) -> list[Model]:
    capacities = list(map(Model.named, rules_of(sweep).capacity_models(suite)))
    others = [Model.named(name) for name in problems if name != DEFAULT_PROBLEM]
    if others and capacities[0].of_channel and REAL_RADIOS not in (setting(suite, sweep, "models") or [REAL_RADIOS]):
        raise InputError(f"on a channel, {others[0]} is posed only in the {REAL_RADIOS} model, which models leaves out")
    return [*capacities, *others] if DEFAULT_PROBLEM in problems else others


def _with_models(cells: list[Cell], models: list[Model]) -> list[tuple[Cell, list[Model]]]:
    """A problem runs in a cell that has only its own keys, and so once for all values of another problem's."""
    by_label: dict[str, tuple[Cell, list[Model]]] = {}
    for cell in cells:
        for model in models:
            foreign = {*cell.problem_settings, UPLINK} - model.keys_in(cell)
            kept = {key: value for key, value in cell.parameters.items() if key not in foreign}
            reduced = replace(cell, parameters=kept)
            _, its_models = by_label.setdefault(reduced.label, (reduced, []))
            if model not in its_models:
                its_models.append(model)
    return list(by_label.values())


# Who answers it


class _JobLister:
    """Collects the cells, solvers and jobs of a suite's sweeps, one sweep at a time."""

    def __init__(self, suite: Suite, folder: Path, groups: list[DrawGroup], added: Sequence[str]) -> None:
        self.suite, self.folder, self.groups = suite, folder, groups
        # A suite's rules for names are not for these: a path may be long, and the registry refuses what is no solver.
        self.added = [_resolved(SolverEntry.model_construct(solver=spec), Path.cwd(), groups) for spec in added]
        self.cells: list[Cell] = []
        self.solvers: dict[str, PlannedSolver] = {}
        self.jobs: list[Job] = []
        self._by_entry: dict[str, PlannedSolver] = {}

    def add(self, sweep: _ExpandedSweep) -> None:
        batch, reference_draws = (setting(self.suite, sweep.written, key) for key in ("batch", "reference_draws"))
        if batch is None:
            batch = sum(cell.draws for cell, _ in sweep.cells) >= BATCH_FROM
        every_model = dict.fromkeys(model for _, models in sweep.cells for model in models)
        chosen = {model: self._solvers_for(sweep.written, model) for model in every_model}
        for cell, models in sweep.cells:
            for model in models:
                for label, (index, code) in chosen[model].items():
                    solver, draws = self.solvers[label], cell.draws
                    if reference_draws is not None and solver.uses_cvxpy:
                        draws = min(draws, reference_draws)
                    if solver.trusts_estimate:
                        _check_errors_can_be_dropped(cell, label)
                    key = self._job_key(cell, model.name, solver, code)
                    takes_batches = solver.takes_stacks or solver.language_in(model.name) in (COMPILED, NUMPY)
                    if draws and (not solver.is_file or solver.imported_for(cell, model.name)):
                        job = Job(key, len(self.cells), model.name, index, draws, batch and takes_batches)
                        self.jobs.append(self._with_optimum(job, cell, solver))
            self.cells.append(cell)

    def _with_optimum(self, job: Job, cell: Cell, solver: PlannedSolver) -> Job:
        """Jobs that ask for the same optimum, as tightly, get the same key for it."""
        problem, declared = Model.named(job.model).problem, solver.declaration(job.model)
        tol = solver.options_for(cell, job.model).tol
        finds = declared is problem.solvers[0] and tol <= problem.default_tol and solver.options.keys() <= {"tol"}
        if solver.trusts_estimate:
            finds, needs = False, True
        elif solver.is_built_in:
            needs = declared.role is Role.HEURISTIC and declared in problem.solvers
        else:  # only a solver of networks declares a role
            needs = declared.role is not None and problem.name in (solver.declared_problems or [problem.name])
        key = digest([DrawGroup(cell, job.model).id, own_code(), self.suite.certificate, min(tol, problem.default_tol)])
        return replace(job, optimum=key, finds_optimum=finds) if finds or needs else job

    def _job_key(self, cell: Cell, model: str, solver: PlannedSolver, code: str) -> str:
        """A digest of everything that a job's rows depend on."""
        place = [given_name(cell.sweep), cell.label, cell.channels_digest, self.suite.certificate]
        imported, options = solver.imported_for(cell, model), vars(solver.options_for(cell, model))
        return digest([place, model, solver.label, code, options, imported and imported.digest()])

    def _solvers_for(self, sweep: Sweep, model: Model) -> dict[str, tuple[int, str]]:
        """For each label, the solver's place in the plan and the digest of its code."""
        problem = model.problem.name
        entries = setting(self.suite, sweep, "solvers") or [SolverEntry(solver=spec) for spec in model.usual_solvers]
        listed = [self._resolve(entry) for entry in entries if problem in _checked(entry.problems or [problem])]
        added = [solver for solver in self.added if self._joins(solver, problem)]
        return {solver.label: self._register(solver) for solver in [*listed, *added]}

    def _joins(self, added: PlannedSolver, problem: str) -> bool:
        """A user's function gets the problems that it names, and those that the suite assumes it to solve."""
        if self.suite.assumed_problems is None or not added.sources:
            return True
        return problem in (*_checked(self.suite.assumed_problems), *added.declared_problems)

    def _resolve(self, entry: SolverEntry) -> PlannedSolver:
        if repr(entry) not in self._by_entry:
            if entry.trusts_estimate and not entry.label:
                raise InputError(f"{entry.solver} with trusts_estimate is another design, so give it a label")
            solver = _resolved(entry, self.folder, self.groups)
            self._by_entry[repr(entry)] = replace(solver, trusts_estimate=entry.trusts_estimate)
        return self._by_entry[repr(entry)]

    def _register(self, solver: PlannedSolver) -> tuple[int, str]:
        if self.solvers.setdefault(solver.label, solver) != solver:
            raise InputError(f"two different solvers are both called {solver.label!r}: give one a label")
        files = solver.sources.files if solver.sources else {}
        return list(self.solvers).index(solver.label), digest([own_code(), solver.spec, files, solver.trusts_estimate])


def _resolved(entry: SolverEntry, folder: Path, groups: list[DrawGroup]) -> PlannedSolver:
    """Import or read a solver at once, so that a mistake shows before anything is solved."""
    spec, options = entry.solver, entry.options
    if key := min(options.keys() & {"model", "mu"}, default=None):
        raise InputError(f"{key} changes the problem, so it belongs to the sweep and not to {entry.name}'s options")
    if spec in built_in_solvers():
        return PlannedSolver(entry.name, spec, options)
    if names_a_file(spec):
        file = read_precoders(folder / Path(spec).expanduser(), groups, options)
        return PlannedSolver(entry.label or file.label or spec, spec, options, declared_role=Role.HEURISTIC, file=file)
    solver, sources = find_solver(spec, problem_named(DEFAULT_PROBLEM), folder), find_sources(spec, folder.resolve())
    problems = mark_of(solver.method, "solved_problems") or ()
    planned = PlannedSolver(entry.name, spec, options, sources, declared_role=solver.role, declared_problems=problems)
    return replace(planned, takes_stacks=solver.takes_stacks)


def _check_errors_can_be_dropped(cell: Cell, label: str) -> None:
    if not isinstance(cell, NetworkCell):
        raise InputError(f"{label} has trusts_estimate, which is for a sweep of networks")
    if cell.given is not None and any(g.shape[-2] > cell.tx_antennas for g, _ in cell.given.protect):
        raise InputError(
            f"{label} has trusts_estimate, but a given protected receiver's error is part of its g, and cannot be "
            "left out: use csi_error_db with random networks"
        )


def _checked(problems: list[str]) -> list[str]:
    """The same names, after refusing any that is no problem's."""
    return [problem_named(name).name for name in problems]


def _with_distinct_keys(jobs: list[Job]) -> list[Job]:
    """Unnamed sweeps may share a cell. Each keeps its own rows, whichever comes first in the file."""
    seen: Counter[str] = Counter()
    keyed = list(jobs)
    for index, job in sorted(enumerate(jobs), key=lambda pair: (pair[1].batch, -pair[1].draws)):
        if seen[job.key]:
            keyed[index] = replace(job, key=digest([job.key, seen[job.key]]))
        seen[job.key] += 1
    return keyed


# Whether its problems can be built


def validate_plan(plan: Plan) -> None:
    """Refuse a plan whose problems cannot be built, before anything is solved or stored."""
    for sweep, its_jobs in groupby(plan.jobs, lambda job: plan.cells[job.cell].sweep):
        jobs = list(its_jobs)
        try:
            problems = [_checked_problem(plan, job) for job in {_question(plan, job): job for job in jobs}.values()]
            if not any(plan.solvers[job.solver].role_in(job.model) is Role.HEURISTIC for job in jobs):
                _check_some_optimum_is_defined(problems)
        except InputError as error:
            raise InputError(f"sweep {sweep!r}: {error}") from None


def _question(plan: Plan, job: Job) -> tuple[object, ...]:
    """Jobs that share this are valid or invalid together, so one of them stands for all."""
    cell = plan.cells[job.cell]
    return cell.shape, job.model, *cell.problem_settings.items()


def _checked_problem(plan: Plan, job: Job) -> Problem:
    cell = plan.cells[job.cell]
    if cell.entries > MOST_ENTRIES:
        raise InputError(f"{cell.label} is past the limit: one draw has {cell.entries:,} entries")
    try:
        problem = plan.first_problem(job)
    except InputError as error:
        raise InputError(f"{job.model} on {cell.label}: {error}") from None
    if reason := problem.beyond_every_solver():
        raise InputError(f"{cell.label} is past the limit: {reason}")
    return problem


def _check_some_optimum_is_defined(problems: list[Problem]) -> None:
    """Refuse a sweep of exact solvers whose every row would be `unsupported`."""
    errors = []
    for problem in problems:
        try:
            problem.check_optimum_is_defined()
        except InputError as error:
            errors.append(error)
        else:
            return
    raise InputError(f"{str(errors[0]).rstrip('.')}. In a suite, the key problems chooses what is asked")
