"""From a plan's missing draws to tasks that are ready to run."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from mccbench.running.measure import prepare_for
from mccbench.running.plan import Job, Plan
from mccbench.running.task import Task
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.problems.capacity import limits

SINGLE_DRAWS = 16
COMPILED_DRAWS, NUMPY_DRAWS = 8192, 128  # in a batch
BATCH_WORK = 2**19
ENTRIES_PER_TASK = 2**20
# The keys that decide a draw's size, and which kernels solve it.
SHAPE_KEYS = (
    *("antennas", "users", "tx_antennas", "rx_antennas", "tones", "transmitters", "per_antenna", "chain"),
    *("protected", "protected_antennas", "mu", "weights", "weight_ratio"),
)


def check_sizes(plan: Plan) -> None:
    for cell in {_shape(cell): cell for cell in plan.cells}.values():
        try:
            if 16 * cell.entries > limits.MEMORY / 10:  # not even to be drawn
                raise InputError(f"one draw has {cell.entries:,} entries")
            limits.check_problem(drawing.first(cell))
        except InputError as error:
            raise InputError(f"sweep {cell.sweep!r}: {cell.label} is past the limit: {error}") from None


def prepare_jobs(plan: Plan, jobs: Iterable[Job]) -> None:
    """Compile once here, and not in every worker."""
    for job in {(_shape(plan.cells[job.cell]), job.model, job.solver): job for job in jobs}.values():
        cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
        prepare_for(solver.spec, drawing.first(cell), solver.options_for(cell, job.model))


def _shape(cell: Cell) -> tuple[object, ...]:
    return (cell.given_digest, *map(cell.parameters.get, SHAPE_KEYS))


def tasks_for(plan: Plan, missing: dict[Job, NDArray[np.intp]]) -> Iterator[tuple[Job, Task]]:
    """Jobs take turns, so that a machine whose speed drifts favours no solver and no cell."""
    work = {shape: _work(cell) for shape, cell in {_shape(cell): cell for cell in plan.cells}.items()}
    turns = deque(
        (job, _pieces(plan, job, draws, work[_shape(plan.cells[job.cell])]))
        for job, draws in missing.items()
        if len(draws)
    )
    while turns:
        job, pieces = turns.popleft()
        if (draws := next(pieces, None)) is None:
            continue
        turns.append((job, pieces))
        cell, solver = plan.cells[job.cell], plan.solvers[job.solver]
        # Channels are made only now, so a sweep's memory does not grow with its size.
        channels = drawing.draws(cell, int(draws[0]), int(draws[-1]) + 1)[draws - draws[0]]
        options, how = solver.options_for(cell, job.model), (job.batch, plan.certificate, plan.timeout)
        entered = solver.entered_for(cell, job.model)
        yield job, Task(solver.spec, solver.sources, options, draws, channels, *how, entered and entered.part(draws))


def _pieces(plan: Plan, job: Job, draws: NDArray[np.intp], work: int) -> Iterator[NDArray[np.intp]]:
    cell, most = plan.cells[job.cell], COMPILED_DRAWS if plan.solvers[job.solver].is_compiled else NUMPY_DRAWS
    size = min(BATCH_WORK // work, most) if job.batch else SINGLE_DRAWS
    size = max(1, min(size, ENTRIES_PER_TASK // cell.entries))
    yield from np.split(draws, np.flatnonzero(np.diff(draws // size)) + 1)


def _work(cell: Cell) -> int:
    """In proportion to one solve's arithmetic, roughly."""
    if cell.is_network and isinstance(one := drawing.first(cell), NetworkStack):
        return int(one.tones * (sum(one.rx_antennas) + one.limits.shape[1] // 2) ** 3)
    return sum(cell.antennas[2:]) ** 3
