"""Refusing a plan whose problems cannot be posed, before anything is solved or stored."""

from itertools import groupby

from mccbench.running.models import pose
from mccbench.running.plan import Job, Plan
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core.interface import Role
from mccbench.solvers.core.problem import Problem

MOST_ENTRIES = 18_750_000  # complex numbers in one draw: 0.3 GB, and a solver needs ten times that


def vet(plan: Plan) -> None:
    for sweep, its_jobs in groupby(plan.jobs, lambda job: plan.cells[job.cell].sweep):
        jobs = list(its_jobs)
        try:
            problems = [_posed(plan, job) for job in {_question(plan, job): job for job in jobs}.values()]
            if not any(plan.solvers[job.solver].role_in(job.model) is Role.HEURISTIC for job in jobs):
                _check_some_optimum_is_defined(problems)
        except InputError as error:
            raise InputError(f"sweep {sweep!r}: {error}") from None


def _question(plan: Plan, job: Job) -> tuple[object, ...]:
    cell = plan.cells[job.cell]
    return cell.shape, job.model, *cell.problem_settings.items()


def _posed(plan: Plan, job: Job) -> Problem:
    cell = plan.cells[job.cell]
    if cell.entries > MOST_ENTRIES:
        raise InputError(f"{cell.label} is past the limit: one draw has {cell.entries:,} entries")
    try:
        problem = pose(cell, job.model, drawing.first(cell))
    except InputError as error:
        raise InputError(f"{job.model} on {cell.label}: {error}") from None
    if reason := problem.beyond_every_solver():
        raise InputError(f"{cell.label} is past the limit: {reason}")
    return problem


def _check_some_optimum_is_defined(problems: list[Problem]) -> None:
    """Otherwise every row of the sweep would be `unsupported`."""
    errors = []
    for problem in problems:
        try:
            problem.check_optimum_is_defined()
        except InputError as error:
            errors.append(error)
        else:
            return
    raise InputError(f"{str(errors[0]).rstrip('.')}. In a suite, the key problems chooses what is asked")
