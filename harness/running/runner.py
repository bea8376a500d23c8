"""Computing the rows that a plan asks for and a folder does not hold yet."""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mccbench.running.cutting import prepare_jobs, tasks_for
from mccbench.running.machine import describe_machine
from mccbench.running.manifest import CURVES_FILE, PROVENANCE_FILE, read_document, write_document, write_plan
from mccbench.running.plan import Job, Plan
from mccbench.running.store import Store
from mccbench.running.task import MachineFault, Rows, Task, unanswered
from mccbench.running.vetting import vet
from mccbench.running.workers.backends import Backend, local_backend
from mccbench.running.workers.cluster import dask_backend
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Status

Progress = Callable[[int], None]  # told how many rows there are so far


def run_plan(
    plan: Plan, folder: Path, jobs: int, scheduler: str | None, progress: Progress, fresh: bool = False
) -> int:
    """Returns how many rows it computed; with `fresh`, stored rows are dropped. The caller holds the folder's lock."""
    vet(plan)
    store = Store(folder)
    store.remove_leftovers()
    missing = {job: np.arange(job.draws) for job in plan.jobs} if fresh else _missing_draws(plan, store)
    wanted = sum(len(draws) for draws in missing.values())
    with contextlib.ExitStack() as stack:
        if not scheduler:
            prepare_jobs(plan, (job for job, draws in missing.items() if len(draws)))
        # Reach the cluster before anything in the folder changes.
        backend = stack.enter_context(dask_backend(scheduler) if scheduler else local_backend(jobs))
        if fresh:
            store.clear()
        (folder / CURVES_FILE).unlink(missing_ok=True)
        write_plan(folder, plan)
        _write_provenance(plan, folder, "dask" if scheduler else jobs, wanted)
        progress(plan.rows - wanted)
        try:
            _compute(tasks_for(plan, missing), backend, store, lambda done: progress(plan.rows - wanted + done))
        finally:
            store.flush()
    store.finish()
    return wanted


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


def _compute(tasks: Iterator[tuple[Job, Task]], backend: Backend, store: Store, progress: Progress) -> None:
    running: dict[Future[Rows], tuple[Job, Task]] = {}
    unfinished: deque[tuple[Job, Task]] = deque()
    done, told = 0, set[str]()
    while True:
        while len(running) < 2 * max(backend.slots(), 1) and (
            work := unfinished.popleft() if unfinished else next(tasks, None)
        ):
            job, task = work
            if (finite := task.problem.finite()).all():
                running[backend.submit(task)] = work
                continue
            done += _store_bad_input(store, job, task.draws[~finite])
            if finite.any():
                unfinished.append((job, task.part(np.flatnonzero(finite))))
        if not running:
            progress(done)
            return
        for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
            job, task = running.pop(future)
            rows = _result(future, backend)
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


def _result(future: Future[Rows], backend: Backend) -> Rows:
    try:
        return future.result()
    except InputError:
        raise
    except (Exception, CancelledError) as error:
        backend.check()
        raise MachineFault(f"a worker failed outside any solver ({type(error).__name__}: {error})") from error
