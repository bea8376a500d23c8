"""Timing a solver alone, and then certifying what it returned."""

import math
import statistics
import warnings
from time import perf_counter
from typing import Any

import numpy as np

from mccbench.running.task import Problem, Task, row_of
from mccbench.scenarios.errors import InputError
from mccbench.solvers.interface import Options, SolverFunction, Status, Unsupported
from mccbench.solvers.judging.answers import judge, solver_inputs
from mccbench.solvers.judging.solution import Solution, describe_gap, failed
from mccbench.solvers.optimal.compiled import CompiledSolver
from mccbench.stacks import timed_stack

REPEAT_BELOW = 1e-3  # seconds
REPEATS = 9


def call(solver: SolverFunction, problem: Problem, options: Options) -> tuple[object, float]:
    """What the solver returned or raised, and how long that took. Its inputs are copied before the clock starts."""
    try:
        given, own_options = solver_inputs(solver, problem, options)
    except (Unsupported, InputError) as error:
        return error, 0.0
    started = perf_counter()
    try:
        answer: object = solver(given, own_options)
    except BaseException as error:  # also sys.exit() in a solver, and a panic in its library
        answer = error
    return answer, perf_counter() - started


def time_solver(solver: SolverFunction, problem: Problem, options: Options) -> tuple[object, float, str]:
    """The first call's answer, the seconds, and how they were found."""
    answer, seconds = call(solver, problem, options)
    if seconds >= REPEAT_BELOW or isinstance(answer, BaseException):
        return answer, seconds, "once"
    repeats = [call(solver, problem, options)[1] for _ in range(REPEATS - 1)]
    return answer, statistics.median([seconds, *repeats]), "median"


def timed_out(timeout: float) -> dict[str, Any]:
    return row_of(Solution(Status.TIMEOUT, message=f"stopped at the limit of {timeout:g} s"), timeout, "limit")


def certified_row(problem: Problem, answer: object, options: Options, seconds: float, timing: str) -> dict[str, Any]:
    try:
        # The solver may have turned NumPy's or Python's warnings into errors.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            solution = failed(answer) if isinstance(answer, BaseException) else judge(problem, answer, options)
    except (MemoryError, OSError):
        raise  # the machine's fault
    except Exception as error:  # an answer that cannot even be read as numbers
        solution = failed(error)
    if solution.status is Status.UNSUPPORTED:
        return row_of(solution, math.nan, "")
    return row_of(solution, seconds, timing)


def measure_batch(solver: CompiledSolver, task: Task) -> dict[str, Any]:
    """One compiled call for all of the task's channels, whose time is shared out evenly."""
    options, count = task.options, len(task.draws)
    try:
        many, seconds = timed_stack(task.channels, solver, options, task.certificate)
    except Unsupported as error:
        return {name: [value] * count for name, value in row_of(failed(error), math.nan, "").items()}
    lower, upper, status, usable = many.sum_rate, many.upper_bound, many.status, many.status != Status.ERROR
    messages = [""] * count
    for k in np.flatnonzero(status != Status.OPTIMAL):
        messages[k] = describe_gap(lower[k], upper[k], options.tol) if usable[k] else "the bounds overflow"
    return {
        "status": status.tolist(),
        "feasible": usable,
        "sum_rate": lower,
        "upper_bound": upper,
        "alpha": many.alpha,
        "iterations": many.iterations,
        "seconds": np.full(count, seconds / count),
        "timing": ["amortised"] * count,
        "certificate": [task.certificate] * count,
        "message": messages,
    }
