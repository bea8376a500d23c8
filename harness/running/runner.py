"""Computing the rows that a plan asks for and a folder does not hold yet."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from itertools import groupby, zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccbench.running.folder import (
    CURVES_FILE,
    EARLIER_CURVES_FILE,
    PROVENANCE_FILE,
    read_versioned,
    write_plan,
    write_versioned,
)
from mccbench.running.machine import describe_machine
from mccbench.running.measure import INDEPENDENT, refusal
from mccbench.running.models import Model
from mccbench.running.optima import Optima
from mccbench.running.plan import Job, Plan, validate_plan
from mccbench.running.store import Store
from mccbench.running.task import Purpose, Task, TaskRows, unanswered
from mccbench.running.workers import WorkerPool, open_pool, rows_of
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solver import Solver

Progress = Callable[[int], None]  # told how many rows there are so far
Missing = dict[Job, NDArray[np.intp]]  # the draws of each job that have no row, in rising order

SINGLE_DRAWS = 16
METHOD_DRAWS, FUNCTION_DRAWS = 8192, 512  # in a batch. All of a batch has the time limit of one draw.
ENTRIES_PER_TASK = 2**20


def run_plan(
    plan: Plan, folder: Path, jobs: int, scheduler: str | None, progress: Progress, fresh: bool = False
) -> int:
    """Compute the missing rows, or with `fresh` all, and say how many. The caller holds the folder's lock."""
    validate_plan(plan)
    store = Store(folder)
    store.remove_leftovers()
    missing = {job: np.arange(job.draws) for job in plan.jobs} if fresh else _missing_draws(plan, store)
    wanted = sum(len(draws) for draws in missing.values())
    with contextlib.ExitStack() as stack:
        if not scheduler:
            _compile(plan, (job for job, draws in missing.items() if len(draws)))
        # Reach the cluster before anything in the folder changes.
        pool = stack.enter_context(open_pool(jobs, scheduler))
        with contextlib.suppress(FileNotFoundError):
            (folder / CURVES_FILE).replace(folder / EARLIER_CURVES_FILE)
        if fresh:
            store.clear()
            (folder / EARLIER_CURVES_FILE).unlink(missing_ok=True)
        write_plan(folder, plan)
        _write_provenance(plan, folder, "dask" if scheduler else jobs, wanted)
        progress(plan.rows - wanted)
        try:
            optima = Optima(plan, (job for job, draws in missing.items() if len(draws) and _is_scored(job)), store)
            tasks = _TaskQueue(_tasks_in_turn(plan, missing), optima)
            _compute(tasks, pool, store, lambda done: progress(plan.rows - wanted + done))
        finally:
            store.flush()
    store.finish()
    return wanted


def _write_provenance(plan: Plan, folder: Path, jobs: int | str, new_rows: int) -> None:
    """Record the latest run that computed rows, and under `earlier_runs` those whose rows it took over."""
    path, earlier = folder / PROVENANCE_FILE, []
    if path.exists() and new_rows < plan.rows:
        if new_rows == 0:
            return
        last = read_versioned(path)
        earlier = [*last.pop("earlier_runs", []), last]
    run = {"suite": plan.name, "seed": plan.seed, "jobs": jobs, **describe_machine()}
    write_versioned(path, run | {"earlier_runs": earlier})


def _missing_draws(plan: Plan, store: Store) -> Missing:
    stored = store.read(["job", "draw", "status", "seconds"]).to_pandas()
    # A row that ran out of time deserves another try under a longer limit.
    stored = stored[(stored["status"] != "timeout") | (stored["seconds"] >= plan.timeout)]
    draws, positions = stored["draw"].to_numpy(), stored.groupby("job", observed=True).indices
    missing = {}
    for job in plan.jobs:
        wanted = np.ones(job.draws, bool)
        have = draws[positions.get(job.key, [])]
        wanted[have[have < job.draws]] = False
        missing[job] = np.flatnonzero(wanted)
    return missing


def _is_scored(job: Job) -> bool:
    return bool(job.optimum) and not job.finds_optimum


class _TaskQueue:
    """Hands out tasks, and holds back those whose optimum is still being searched."""

    def __init__(self, tasks: Iterator[tuple[Job, Task]], optima: Optima) -> None:
        self._new, self._optima = tasks, optima
        self.ready: deque[tuple[Job, Task]] = deque()
        self._held: dict[str, list[tuple[Job, Task]]] = {}

    def next(self) -> tuple[Job, Task] | None:
        while not self.ready and (work := next(self._new, None)):
            self._add(*work)
        return self.ready.popleft() if self.ready else None

    def learn(self, job: Job, task: Task, rows: TaskRows) -> None:
        """Take note of a task's rows, which may be the optima that others wait for."""
        is_search = task.purpose is Purpose.BOUND
        if is_search or job.finds_optimum:
            self._optima.learn(job.optimum, task.draws[: rows.length], rows.columns, is_final=is_search)
            for work in self._held.pop(job.optimum, []):
                self._add(*work)

    def _add(self, job: Job, task: Task) -> None:
        if not job.optimum or not task.problem.finite().all():
            self.ready.append((job, task))
            return
        missing = self._optima.claim(job.optimum, task.draws)
        if job.finds_optimum:
            self.ready.append((job, task))
            return
        self.ready.extend((job, search) for search in _searches(task, missing))
        if (optimum := self._optima.known(job.optimum, task.draws)) is None:
            self._held.setdefault(job.optimum, []).append((job, task))
        else:
            self.ready.append((job, replace(task, optimum=optimum)))


def _searches(task: Task, places: NDArray[np.intp]) -> Iterator[Task]:
    """The tasks that find the optimum on some of a task's draws."""
    if not len(places):
        return
    problem, size = task.problem, _batch_size(task.problem, task.problem.bounding_solver())
    options = replace(task.options, tol=min(task.options.tol, problem.default_tol))
    certificate = task.certificate if task.batch else INDEPENDENT
    bare = replace(task, sources=None, imported=None, trusted=None, truth=None)
    search = replace(bare, options=options, certificate=certificate, batch=True)
    for start in range(0, len(places), size):
        yield replace(search.part(places[start : start + size]), purpose=Purpose.BOUND)


def _compute(tasks: _TaskQueue, pool: WorkerPool, store: Store, progress: Progress) -> None:
    """Keep the workers busy until every draw of every task has its row."""
    running: dict[Future[TaskRows], tuple[Job, Task]] = {}
    done, told = 0, set[str]()
    while True:
        while len(running) < 2 * max(pool.slots(), 1) and (work := tasks.next()):
            job, task = work
            if task.problem.finite().all():
                running[pool.submit(task)] = work
            else:
                done += _store_bad_input(store, job, task.draws)
        if not running:
            progress(done)
            return
        for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
            job, task = running.pop(future)
            rows = rows_of(future, pool)
            if task.purpose is Purpose.MEASURE:
                about = {"job": job.key, "draw": task.draws[: rows.length], "cpu": rows.cpu, "machine": rows.machine}
                store.add(rows.columns | about | {"bad_input": False}, rows.length)
                done += rows.length
            tasks.learn(job, task, rows)
            for notice in rows.notices:
                if notice not in told:
                    told.add(notice)
                    print(notice, file=sys.stderr)
            # A worker hands back after about a second. The rest is halved, so that slow jobs spread out.
            middle = (rows.length + len(task.draws)) // 2
            for start, stop in ((rows.length, middle), (middle, len(task.draws))):
                if start < stop:
                    tasks.ready.append((job, task.part(slice(start, stop))))
        store.flush_if_due()
        progress(done)


def _store_bad_input(store: Store, job: Job, draws: NDArray[np.intp]) -> int:
    """No solver is troubled with these draws, or blamed for them."""
    columns = unanswered(Status.ERROR, "the draw holds NaN or infinity", len(draws))
    store.add(columns | {"job": job.key, "draw": draws, "bad_input": True}, len(draws))
    return len(draws)


# Cutting the missing draws into tasks


def _compile(plan: Plan, jobs: Iterable[Job]) -> None:
    """Compile once here, and not in every worker."""
    for job in {_kernels_of(plan, job): job for job in jobs}.values():
        driver.prepare(plan.first_problem(job), plan.declaration(job))


def _tasks_in_turn(plan: Plan, missing: Missing) -> Iterator[tuple[Job, Task]]:
    """Cells take turns, and within a piece its jobs, so that a machine whose speed drifts favours none of them."""
    jobs = [job for job, draws in missing.items() if len(draws)]
    sizes = {kind: _draws_per_task(plan, job) for kind, job in {_kernels_of(plan, job): job for job in jobs}.items()}
    turns = deque(
        _pieces_of_cell(plan, {job: sizes[_kernels_of(plan, job)] for job in of_cell}, missing)
        for _, of_cell in groupby(jobs, lambda job: (job.cell, job.model))
    )
    while turns:
        pieces = turns.popleft()
        if piece := next(pieces, None):
            turns.append(pieces)
            yield from piece


def _kernels_of(plan: Plan, job: Job) -> tuple[object, ...]:
    """Jobs share this when they run the same kernels on draws of the same size."""
    cell = plan.cells[job.cell]
    return cell.shape, Model.named(job.model).problem_in(cell), job.model, job.solver, job.batch


def _pieces_of_cell(plan: Plan, sizes: dict[Job, int], missing: Missing) -> Iterator[Iterator[tuple[Job, Task]]]:
    """For each piece of a cell's draws, the tasks of the jobs of one model, which have these sizes."""
    size = max(sizes.values())
    for start in np.unique(np.concatenate([missing[job] // size for job in sizes])) * size:
        wanted = {job: missing[job][slice(*np.searchsorted(missing[job], [start, start + size]))] for job in sizes}
        yield _tasks_of_piece(plan, {job: draws for job, draws in wanted.items() if len(draws)}, sizes)


def _tasks_of_piece(plan: Plan, wanted: Missing, sizes: dict[Job, int]) -> Iterator[tuple[Job, Task]]:
    """Channels are made only now, once for all solvers, and not kept, so memory does not grow with a sweep's size."""
    jobs, every = sorted(wanted, key=lambda job: not job.finds_optimum), np.concatenate(list(wanted.values()))
    cell = plan.cells[jobs[0].cell]
    for drawn, stack in drawing.by_senders(cell, int(every.min()), int(every.max()) + 1):
        problem = Model.named(jobs[0].model).build(cell, stack)
        truth = None
        if cell.get("csi_error_db") is not None:
            truth = problem.on(drawing.truth_behind(cell, drawn, problem.stack))
        by_job = [
            _tasks_of_job(plan, job, drawn, problem, truth, np.isin(drawn, wanted[job]), sizes[job]) for job in jobs
        ]
        if jobs[0].finds_optimum:  # all of these come first, or another job would have the same draws searched
            yield from by_job.pop(0)
        for turn in zip_longest(*by_job):
            yield from filter(None, turn)


def _tasks_of_job(
    plan: Plan,
    job: Job,
    drawn: NDArray[np.intp],
    problem: Problem,
    truth: Problem | None,
    is_wanted: NDArray[np.bool_],
    size: int,
) -> Iterator[tuple[Job, Task]]:
    """Draws that hold NaN come last, in a task of their own."""
    cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
    options, imported = solver.options_for(cell, job.model), solver.imported_for(cell, job.model)
    whole = Task(solver.spec, solver.sources, options, drawn, problem, job.batch, plan.certificate, plan.timeout)
    if truth is not None or solver.trusts_estimate:  # these need the precoders, which the judge gives
        trusted = problem.on(drawing.trusted(cell, problem.stack)) if solver.trusts_estimate else None
        whole = replace(whole, trusted=trusted, truth=truth, certificate=INDEPENDENT)
    is_finite = problem.finite()
    finite = np.flatnonzero(is_wanted & is_finite)
    for places in (*np.split(finite, range(size, len(finite), size)), np.flatnonzero(is_wanted & ~is_finite)):
        if len(places):
            yield job, replace(whole.part(places), imported=imported and imported.part(drawn[places]))


def _draws_per_task(plan: Plan, job: Job) -> int:
    cell, solver = plan.cells[job.cell], plan.declaration(job)
    size = _batch_size(plan.first_problem(job), solver) if job.batch else SINGLE_DRAWS
    return min(size, max(ENTRIES_PER_TASK // cell.entries, 1))


def _batch_size(problem: Problem, solver: Solver) -> int:
    """A batch holds one piece of work."""
    if solver.is_built_in and solver.stack_method and not refusal(problem, solver):
        return min(solver.stack_method.draws_per_piece(problem), METHOD_DRAWS)
    return FUNCTION_DRAWS
