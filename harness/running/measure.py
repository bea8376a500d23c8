"""Timing a solver alone, and then certifying what it returned."""

import math
import statistics
from time import perf_counter
from typing import Any

import numpy as np

from mccbench.batch import stack_bounds, statuses
from mccbench.running.task import Task, row_of
from mccbench.scenarios.channel import Channel
from mccbench.solvers.interface import Options, SolverFunction, Status, Unsupported
from mccbench.solvers.judging.old_normal_form import NormalForm
from mccbench.solvers.judging.solution import Solution, describe_gap, failed, judge
from mccbench.solvers.optimal.compiled import CompiledSolver

REPEAT_BELOW = 1e-3  # seconds
REPEATS = 9


def call(solver: SolverFunction, channel: Channel, options: Options) -> tuple[object, float]:
    """What the solver returned or raised, and how long that took."""
    started = perf_counter()
    try:
        answer: object = solver(channel, options)
    except BaseException as error:  # also sys.exit() in a solver, and a panic in its library
        answer = error
    return answer, perf_counter() - started


def timed_out(timeout: float) -> dict[str, Any]:
    return row_of(Solution(Status.TIMEOUT, message=f"stopped at the limit of {timeout:g} s"), timeout, "limit")


def measure_one(solver: SolverFunction, channel: Channel, options: Options, timeout: float) -> dict[str, Any]:
    answer, seconds = call(solver, channel, options)
    if seconds > timeout:
        return timed_out(timeout)
    solution = failed(answer) if isinstance(answer, BaseException) else judge(channel, answer, options)
    if solution.status is Status.UNSUPPORTED:
        return row_of(solution, math.nan, "")
    if seconds >= REPEAT_BELOW or solution.status is Status.ERROR:
        return row_of(solution, seconds, "once")
    repeats = [call(solver, channel, options)[1] for _ in range(REPEATS - 1)]
    return row_of(solution, statistics.median([seconds, *repeats]), "median")


def measure_batch(solver: CompiledSolver, task: Task) -> dict[str, Any]:
    """One compiled call for all of the task's channels, whose time is shared out evenly."""
    form, options, count = NormalForm.of(task.channels), task.options, len(task.draws)
    recertify = task.certificate == "numpy"
    started = perf_counter()
    try:
        answers = solver.solve_stack(form, options, covariances=recertify)
    except Unsupported as error:
        return {name: [value] * count for name, value in row_of(failed(error), math.nan, "").items()}
    seconds = (perf_counter() - started) / count

    usable = np.isfinite(answers.upper)
    lower, upper, _ = stack_bounds(form, answers, options, recertify)
    status = statuses(lower, upper, options.tol)
    messages = [""] * count
    for k in np.flatnonzero(status != Status.OPTIMAL):
        messages[k] = describe_gap(lower[k], upper[k], options.tol) if usable[k] else "the bounds overflow"
    return {
        "status": status.tolist(),
        "feasible": usable,
        "sum_rate": lower,
        "upper_bound": upper,
        "alpha": np.ascontiguousarray(answers.alpha),
        "iterations": answers.iterations.astype(np.int64),
        "seconds": np.full(count, seconds),
        "timing": ["amortised"] * count,
        "certificate": [task.certificate] * count,
        "message": messages,
    }
