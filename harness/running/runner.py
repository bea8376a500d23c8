"""Computing the rows that a plan asks for and a folder does not hold yet."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccbench.running.backends import Backend, dask_backend, local_backend
from mccbench.running.machine import describe_machine
from mccbench.running.manifest import CURVES_FILE, PROVENANCE_FILE, read_document, write_document, write_plan
from mccbench.running.plan import Job, Plan
from mccbench.running.store import Store
from mccbench.running.task import Rows, Task
from mccbench.scenarios.errors import InputError
from mccbench.solvers import limits
from mccbench.solvers.optimal.compiled import prepare

Progress = Callable[[int], None]  # told how many rows there are so far

SINGLE_DRAWS = 16
BATCH_WORK = 2**19
ENTRIES_PER_TASK = 2**20


def run_plan(
    plan: Plan, folder: Path, jobs: int, scheduler: str | None, progress: Progress, fresh: bool = False
) -> int:
    """Returns how many rows it computed; with `fresh`, stored rows are dropped. The caller holds the folder's lock."""
    _check_sizes(plan)
    store = Store(folder)
    store.remove_leftovers()
    missing = {job: np.arange(job.draws) for job in plan.jobs} if fresh else _missing_draws(plan, store)
    wanted = sum(len(draws) for draws in missing.values())
    with contextlib.ExitStack() as stack:
        if wanted and not scheduler:
            prepare()  # once here, and not in every worker
        # Reach the cluster before anything in the folder changes.
        backend = stack.enter_context(dask_backend(scheduler) if scheduler else local_backend(jobs))
        if fresh:
            store.clear()
        (folder / CURVES_FILE).unlink(missing_ok=True)
        write_plan(folder, plan)
        _write_provenance(plan, folder, "dask" if scheduler else jobs, wanted)
        progress(plan.rows - wanted)
        try:
            _compute(_tasks(plan, missing), backend, store, lambda done: progress(plan.rows - wanted + done))
        finally:
            store.flush()
    store.finish()
    return wanted


def _check_sizes(plan: Plan) -> None:
    for cell in plan.cells:
        n_pt, n_ct, n_pr, n_cr = cell.antennas
        if max(n_pt, n_ct) > limits.TRANSMIT or max(n_pr, n_cr) > limits.WATER_FILLING_RECEIVE:
            raise InputError(
                f"sweep {cell.sweep!r}: antennas {cell.antennas} are past the limit of {limits.TRANSMIT} per "
                f"transmitter and {limits.WATER_FILLING_RECEIVE} per receiver"
            )


def _write_provenance(plan: Plan, folder: Path, jobs: int | str, new_rows: int) -> None:
    """The latest run that computed rows, and under `earlier_runs` those whose rows it took over."""
    path, earlier = folder / PROVENANCE_FILE, []
    if path.exists() and new_rows < plan.rows:
        if new_rows == 0:
            return
        last = read_document(path)
        earlier = [*last.pop("earlier_runs", []), last]
    run = {"suite": plan.name, "seed": plan.seed, "jobs": jobs, **describe_machine()}
    write_document(path, run | {"earlier_runs": earlier})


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


def _tasks(plan: Plan, missing: dict[Job, NDArray[np.intp]]) -> Iterator[tuple[Job, Task]]:
    """Jobs take turns, so that a machine whose speed drifts favours no solver and no cell."""
    turns = deque((job, _pieces(plan, job, draws)) for job, draws in missing.items() if len(draws))
    while turns:
        job, pieces = turns.popleft()
        if (draws := next(pieces, None)) is None:
            continue
        turns.append((job, pieces))
        cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
        # Channels are made only now, so a sweep's memory does not grow with its size.
        channels = cell.channels(int(draws[0]), int(draws[-1]) + 1)[draws - draws[0]]
        options, how = solver.options_for(cell, job.model), (job.batch, plan.certificate, plan.timeout)
        yield job, Task(solver.spec, solver.sources, options, draws, channels, *how)


def _pieces(plan: Plan, job: Job, draws: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    n_pt, n_ct, n_pr, n_cr = plan.cells[job.cell].antennas
    size = min(BATCH_WORK // (n_pr + n_cr) ** 3, 8192) if job.batch else SINGLE_DRAWS
    size = max(1, min(size, ENTRIES_PER_TASK // ((n_pt + n_ct) * (n_pr + n_cr))))
    return iter(np.split(draws, np.flatnonzero(np.diff(draws // size)) + 1))


def _compute(tasks: Iterator[tuple[Job, Task]], backend: Backend, store: Store, progress: Progress) -> None:
    running: dict[Future[Rows], tuple[Job, Task]] = {}
    unfinished: deque[tuple[Job, Task]] = deque()
    done = 0
    while True:
        while len(running) < 2 * max(backend.slots(), 1):
            work = unfinished.popleft() if unfinished else next(tasks, None)
            if work is None:
                break
            running[backend.submit(work[1])] = work
        if not running:
            return
        for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
            job, task = running.pop(future)
            rows = _result(future)
            about = {
                "job": job.key,
                "draw": task.draws[: rows.length],
                "cpu": rows.cpu,
                "machine": rows.machine,
            }
            store.add(rows.columns | about, rows.length)
            done += rows.length
            # A worker hands back after about a second. The rest is halved, so that slow jobs spread out.
            middle = (rows.length + len(task.draws)) // 2
            for start, stop in ((rows.length, middle), (middle, len(task.draws))):
                if start < stop:
                    unfinished.append((job, task.part(start, stop)))
        store.flush_if_due()
        progress(done)


def _result(future: Future[Rows]) -> Rows:
    try:
        return future.result()
    except InputError:
        raise
    except (Exception, CancelledError) as error:
        raise InputError(
            f"a worker failed outside any solver ({type(error).__name__}: {error}). "
            "Finished rows are stored; the same command, without --fresh, resumes"
        ) from error
