"""Convergence: the judged iterates of any solver on a few draws. A worker finds them, so a hang costs only a trace."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mccbench.running.models import Model
from mccbench.running.plan import Job, Plan, PlannedSolver
from mccbench.running.results import Results
from mccbench.running.task import ITERATE_FIELDS, OPTIMUM, Optimum, Purpose, Task
from mccbench.running.workers import WorkerPool, rows_of
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import Problem

TRUTH_TOL = 1e-11  # the figure of errors goes down to about this
SEARCH_TOL = 1e-9  # each further digit costs a search more boxes
COLUMNS = ("cell", "model", "solver", "draw", *ITERATE_FIELDS, "reference", "proved")
DIGITS = {"seconds": 4, "value": 13, "bound": 13, "objective": 7, "alpha": 7, "reference": 13}  # that are stored


def traced_jobs(plan: Plan) -> Iterator[list[Job]]:
    """The jobs that are traced together: those of the middle cell of each model, in each sweep with `trace_draws`."""
    by_sweep: dict[tuple[str, str], dict[int, list[Job]]] = {}
    for job in plan.jobs:
        if (cell := plan.cells[job.cell]).trace_draws:
            by_sweep.setdefault((cell.sweep, job.model), {}).setdefault(job.cell, []).append(job)
    for by_cell in by_sweep.values():
        yield list(by_cell.values())[_middle([plan.cells[index] for index in by_cell])]


def _middle(cells: list[Cell]) -> int:
    """The place of the cell that is nearest to the middle of every list that the sweep crosses."""
    distance = np.zeros(len(cells))
    for key in dict.fromkeys(key for cell in cells for key in cell.parameters):
        places, values = pd.factorize(np.array([str(cell.get(key)) for cell in cells]))
        distance += np.abs(places - (len(values) - 1) // 2)
    return int(distance.argmin())


def traced_problems(cell: Cell, model: str) -> dict[int, Problem]:
    """The problems of a cell's traced draws, without those that hold NaN."""
    stacks = {draw: drawing.draws(cell, draw, draw + 1) for draw in range(min(cell.trace_draws, cell.draws))}
    return {draw: Model.named(model).build(cell, stack) for draw, stack in stacks.items() if stack.finite().all()}


def known_optima(results: Results, job: Job, draws: list[int]) -> pd.DataFrame:
    """What the rows say of the optimum on these draws of a job, by draw, in the columns of `OPTIMUM`."""
    instances = results.instances
    known = instances[(instances["cell"] == job.cell) & (instances["model"] == job.model)].set_index("draw")
    known = known.reindex(draws)
    numbers = {"value": known["best_value"], "bound": known["truth"], "bound_is_tight": known["proved"].eq(True)}
    return pd.DataFrame({"status": Status.FEASIBLE.value, **numbers, "message": "", "certificate": ""})


def tight_optima(cell: Cell, model: str, problems: dict[int, Problem], proved: "pd.Series[bool]") -> pd.DataFrame:
    """The optima that the rows prove, to more digits, in the column draw and those of `OPTIMUM`."""
    optima = []
    for draw, problem in problems.items():
        if proved[draw]:
            options = Options(
                tol=SEARCH_TOL if problem.may_stay_open else TRUTH_TOL, **Model.named(model).options(cell)
            )
            best = driver.solve_one(problem[0], problem.bounding_solver(), options)
            if best.status == Status.INFEASIBLE or best.share >= 1 - problem.default_tol:
                optima.append((draw, best.status.value, best.value, best.bound, True, best.message, ""))
    return pd.DataFrame(optima, columns=["draw", *OPTIMUM.fields])


def trace_job(
    plan: Plan, job: Job, problems: dict[int, Problem], optima: pd.DataFrame, pool: WorkerPool
) -> tuple[pd.DataFrame, str]:
    """A job's iterates on these draws, with the column draw, and why some or all draws have none."""
    solver = plan.solvers[job.solver]
    if solver.is_file:
        return pd.DataFrame(), "a file of precoders has no iterates"
    if solver.trusts_estimate:
        return pd.DataFrame(), "it trusts the estimates, so its iterates answer another problem"
    if solver.is_built_in and not plan.declaration(job).traces:
        return pd.DataFrame(), f"{solver.spec} does not record its iterates"
    options = solver.options_for(plan.cells[job.cell], job.model)
    tables, reasons = [], {}
    for draw, problem in problems.items():
        optimum = np.array([tuple(optima.loc[draw, list(OPTIMUM.fields)])], OPTIMUM)
        iterates, reason = trace_draw(plan, solver, options, problem, pool, optimum)
        if len(iterates):
            rounded = {name: _rounded(iterates[name], name) for name in DIGITS if name in iterates}
            tables.append(iterates.assign(draw=draw, **rounded))
        else:
            reasons[draw] = reason
    if not tables:
        return pd.DataFrame(), next(iter(reasons.values()), "")
    first = min(reasons, default=None)
    lacking = f"{len(reasons)} of {len(problems)} draws have no trace, such as draw {first}"
    return pd.concat(tables), "" if first is None else f"{lacking}: {reasons[first]}"


def trace_draw(
    plan: Plan,
    solver: PlannedSolver,
    options: Options,
    problem: Problem,
    pool: WorkerPool,
    optimum: Optimum | None = None,
) -> tuple[pd.DataFrame, str]:
    """The iterates on a stack of one, in the columns `ITERATE_FIELDS`, and the reason if there are none."""
    task = Task(
        solver=solver.spec,
        sources=solver.sources,
        options=replace(options, trace=True),
        draws=np.zeros(1, np.intp),
        problem=problem,
        batch=False,
        certificate=plan.certificate,
        timeout=plan.timeout,
        optimum=optimum,
        purpose=Purpose.TRACE,
    )
    columns = rows_of(pool.submit(task), pool).columns
    iterates = [] if columns["status"][0] == Status.ERROR else columns.get("iterates", [])
    return pd.DataFrame(iterates, columns=list(ITERATE_FIELDS)), columns["message"][0]


def references(iterates: list[pd.DataFrame], optima: pd.DataFrame, model: str) -> "pd.Series[float]":
    """The best value that is known on each draw. An iterate's cost does not count, as it may miss its targets."""
    values = [optima["value"]]
    if Model.named(model).problem.more_is_better:
        values += [table.set_index("draw")["value"] for table in iterates]
    return _rounded(pd.concat([column.astype(float) for column in values]).groupby(level=0).max(), "reference")


def _rounded(numbers: "pd.Series[float]", column: str) -> "pd.Series[float]":
    return numbers.astype(float).map(lambda number: float(f"{number:.{DIGITS[column]}g}"))
