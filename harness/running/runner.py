"""Computing the rows that a plan asks for and a folder does not hold yet."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange import DrawGroup
from mccbench.running.folder import CURVES_FILE, PROVENANCE_FILE, read_versioned, write_plan, write_versioned
from mccbench.running.machine import describe_machine
from mccbench.running.measure import refusal
from mccbench.running.models import Model
from mccbench.running.plan import Job, Plan, validate_plan
from mccbench.running.store import Store
from mccbench.running.task import MachineFault, Task, TaskRows, unanswered
from mccbench.running.workers import WorkerPool, dask_pool, local_pool
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Status

Progress = Callable[[int], None]  # told how many rows there are so far

SINGLE_DRAWS = 16
COMPILED_DRAWS, NUMPY_DRAWS = 8192, 128  # in a batch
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
        pool = stack.enter_context(dask_pool(scheduler) if scheduler else local_pool(jobs))
        if fresh:
            store.clear()
        (folder / CURVES_FILE).unlink(missing_ok=True)
        write_plan(folder, plan)
        _write_provenance(plan, folder, "dask" if scheduler else jobs, wanted)
        progress(plan.rows - wanted)
        try:
            _compute(_tasks_in_turn(plan, missing), pool, store, lambda done: progress(plan.rows - wanted + done))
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


def _missing_draws(plan: Plan, store: Store) -> dict[Job, NDArray[np.intp]]:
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


def _compute(tasks: Iterator[tuple[Job, Task]], pool: WorkerPool, store: Store, progress: Progress) -> None:
    """Keep the workers busy until every draw of every task has its row."""
    running: dict[Future[TaskRows], tuple[Job, Task]] = {}
    unfinished: deque[tuple[Job, Task]] = deque()
    done, told = 0, set[str]()
    while True:
        while len(running) < 2 * max(pool.slots(), 1) and (
            work := unfinished.popleft() if unfinished else next(tasks, None)
        ):
            job, task = work
            if (finite := task.problem.finite()).all():
                running[pool.submit(task)] = work
                continue
            done += _store_bad_input(store, job, task.draws[~finite])
            if finite.any():
                unfinished.append((job, task.part(np.flatnonzero(finite))))
        if not running:
            progress(done)
            return
        for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
            job, task = running.pop(future)
            rows = _result(future, pool)
            about = {"job": job.key, "draw": task.draws[: rows.length], "cpu": rows.cpu, "machine": rows.machine}
            store.add(rows.columns | about | {"bad_input": False}, rows.length)
            done += rows.length
            for notice in rows.notices:
                if notice not in told:
                    told.add(notice)
                    print(notice, file=sys.stderr)
            # A worker hands back after about a second. The rest is halved, so that slow jobs spread out.
            middle = (rows.length + len(task.draws)) // 2
            for start, stop in ((rows.length, middle), (middle, len(task.draws))):
                if start < stop:
                    unfinished.append((job, task.part(slice(start, stop))))
        store.flush_if_due()
        progress(done)


def _store_bad_input(store: Store, job: Job, draws: NDArray[np.intp]) -> int:
    """No solver is troubled with these draws, or blamed for them."""
    columns = unanswered(Status.ERROR, "the draw holds NaN or infinity", len(draws))
    store.add(columns | {"job": job.key, "draw": draws, "bad_input": True}, len(draws))
    return len(draws)


def _result(future: Future[TaskRows], pool: WorkerPool) -> TaskRows:
    try:
        return future.result()
    except InputError:
        raise
    except (Exception, CancelledError) as error:
        pool.check()
        raise MachineFault(f"a worker failed outside any solver ({type(error).__name__}: {error})") from error


# Cutting the missing draws into tasks


def _compile(plan: Plan, jobs: Iterable[Job]) -> None:
    """Compile once here, and not in every worker."""
    for job in {_kernels_of(plan, job): job for job in jobs}.values():
        driver.prepare(plan.first_problem(job), plan.solvers[job.solver].declaration(job.model))


def _tasks_in_turn(plan: Plan, missing: dict[Job, NDArray[np.intp]]) -> Iterator[tuple[Job, Task]]:
    """Jobs take turns, so that a machine whose speed drifts favours no solver and no cell."""
    jobs = [job for job, draws in missing.items() if len(draws)]
    sizes = {kind: _draws_per_task(plan, job) for kind, job in {_kernels_of(plan, job): job for job in jobs}.items()}
    turns = deque((job, _tasks_of_job(plan, job, missing[job], sizes[_kernels_of(plan, job)])) for job in jobs)
    while turns:
        job, tasks = turns.popleft()
        if task := next(tasks, None):
            turns.append((job, tasks))
            yield job, task


def _kernels_of(plan: Plan, job: Job) -> tuple[object, ...]:
    """Jobs share this when they run the same kernels on draws of the same size."""
    return plan.cells[job.cell].shape, job.model, job.solver, job.batch


def _tasks_of_job(plan: Plan, job: Job, missing: NDArray[np.intp], size: int) -> Iterator[Task]:
    for piece in np.split(missing, np.flatnonzero(np.diff(missing // size)) + 1):
        # Channels are made only now, and not kept, so a sweep's memory does not grow with its size.
        waiting = _tasks_of_piece(plan, job, piece)
        while waiting:
            yield waiting.pop(0)


def _tasks_of_piece(plan: Plan, job: Job, piece: NDArray[np.intp]) -> list[Task]:
    cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
    options, imported = solver.options_for(cell, job.model), solver.imported_for(cell, job.model)
    tasks = []
    for drawn, stack in drawing.by_senders(cell, int(piece[0]), int(piece[-1]) + 1):
        if len(wanted := np.flatnonzero(np.isin(drawn, piece))):
            task = Task(
                solver=solver.spec,
                sources=solver.sources,
                options=options,
                group=DrawGroup(cell, job.model).id,
                draws=drawn[wanted],
                problem=Model.named(job.model).build(cell, stack[wanted]),
                batch=job.batch,
                certificate=plan.certificate,
                timeout=plan.timeout,
                imported=imported and imported.part(drawn[wanted]),
            )
            tasks.append(task)
    return tasks


def _draws_per_task(plan: Plan, job: Job) -> int:
    """A batch holds one piece of work, for its solver and for the search of the bound that a precoding needs."""
    cell, solver = plan.cells[job.cell], plan.solvers[job.solver].declaration(job.model)
    sizes = [max(ENTRIES_PER_TASK // cell.entries, 1)]
    if not job.batch:
        return min(SINGLE_DRAWS, *sizes)
    problem = plan.first_problem(job)
    sizes.append(COMPILED_DRAWS if solver.stack_method else NUMPY_DRAWS)
    for working in (solver, problem.bounding_solver()):
        if working.stack_method and not refusal(problem, working):
            sizes.append(working.stack_method.draws_per_piece(problem))
    return min(sizes)
