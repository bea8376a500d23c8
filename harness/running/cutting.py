"""From a plan's missing draws to tasks that are ready to run."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange.groups import Group
from mccbench.running.measure import refusal
from mccbench.running.models import pose
from mccbench.running.plan import Job, Plan
from mccbench.running.task import Task
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core import driver

SINGLE_DRAWS = 16
COMPILED_DRAWS, NUMPY_DRAWS = 8192, 128  # in a batch
ENTRIES_PER_TASK = 2**20


def prepare_jobs(plan: Plan, jobs: Iterable[Job]) -> None:
    """Compile once here, and not in every worker."""
    for job in {_kind(plan, job): job for job in jobs}.values():
        cell = plan.cells[job.cell]
        driver.prepare(pose(cell, job.model, drawing.first(cell)), plan.solvers[job.solver].declaration(job.model))


def tasks_for(plan: Plan, missing: dict[Job, NDArray[np.intp]]) -> Iterator[tuple[Job, Task]]:
    """Jobs take turns, so that a machine whose speed drifts favours no solver and no cell."""
    jobs = [job for job, draws in missing.items() if len(draws)]
    sizes = {kind: _draws_per_task(plan, job) for kind, job in {_kind(plan, job): job for job in jobs}.items()}
    turns = deque((job, _tasks(plan, job, missing[job], sizes[_kind(plan, job)])) for job in jobs)
    while turns:
        job, tasks = turns.popleft()
        if task := next(tasks, None):
            turns.append((job, tasks))
            yield job, task


def _kind(plan: Plan, job: Job) -> tuple[object, ...]:
    """Equal for jobs that run the same kernels on draws of the same size."""
    return plan.cells[job.cell].shape, job.model, job.solver, job.batch


def _tasks(plan: Plan, job: Job, missing: NDArray[np.intp], size: int) -> Iterator[Task]:
    for piece in np.split(missing, np.flatnonzero(np.diff(missing // size)) + 1):
        # Channels are made only now, and not kept, so a sweep's memory does not grow with its size.
        waiting = _tasks_of_piece(plan, job, piece)
        while waiting:
            yield waiting.pop(0)


def _tasks_of_piece(plan: Plan, job: Job, piece: NDArray[np.intp]) -> list[Task]:
    cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
    options, entered = solver.options_for(cell, job.model), solver.entered_for(cell, job.model)
    tasks = []
    for drawn, stack in drawing.by_senders(cell, int(piece[0]), int(piece[-1]) + 1):
        if len(wanted := np.flatnonzero(np.isin(drawn, piece))):
            draws, problem = drawn[wanted], pose(cell, job.model, stack[wanted])
            how = (job.batch, plan.certificate, plan.timeout, entered and entered.part(draws))
            tasks.append(Task(solver.spec, solver.sources, options, Group(cell, job.model).id, draws, problem, *how))
    return tasks


def _draws_per_task(plan: Plan, job: Job) -> int:
    """A batch holds one piece of work, for its solver and for the search of the bound that a precoding needs."""
    cell, solver = plan.cells[job.cell], plan.solvers[job.solver].declaration(job.model)
    sizes = [max(ENTRIES_PER_TASK // cell.entries, 1)]
    if not job.batch:
        return min(SINGLE_DRAWS, *sizes)
    problem = pose(cell, job.model, drawing.first(cell))
    sizes.append(COMPILED_DRAWS if solver.stack_method else NUMPY_DRAWS)
    for each in (solver, problem.bounding_solver()):
        if each.stack_method and not refusal(problem, each):
            sizes.append(each.stack_method.draws_per_piece(problem))
    return min(sizes)
