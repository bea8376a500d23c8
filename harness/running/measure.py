"""Timing a solver alone, and then certifying what it returned."""

import contextlib
import math
import statistics
import warnings
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from mccbench.running.task import Problem, Task, row_of
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, SolverFunction, Status, Unsupported
from mccbench.solvers.core.registry import BUILT_IN, load_solver
from mccbench.solvers.core.scoring.evaluation import Score, score
from mccbench.solvers.core.solution import Solution, describe_gap, failed
from mccbench.solvers.lanes.program import CompilerFault
from mccbench.solvers.problems.capacity.answers import judge, optimum_options, solver_inputs
from mccbench.solvers.problems.capacity.methods.compiled import SOLVERS, CompiledSolver, auto, prepare
from mccbench.stacks import BatchSolution, Stack, run_solver, timed_stack

REPEAT_BELOW = 1e-3  # seconds
REPEATS = 9
REPEAT_BATCH_BELOW = 0.025  # one turn of another process on the core would swamp it


def prepare_for(spec: str, stack: Stack, options: Options) -> None:
    """Have the machine code ready, so that no clock runs while it is compiled or loaded."""
    if spec not in BUILT_IN or not BUILT_IN[spec].cvxpy:
        solver = load_solver(spec) if spec in BUILT_IN else None
        # A heuristic is scored against `auto`, and a user's solver may call any of ours.
        for each in [solver] if isinstance(solver, CompiledSolver) else [auto] if solver else SOLVERS:
            prepare(stack, each, options)


def lay_out_workspace(solver: CompiledSolver, task: Task) -> None:
    """The first call on a shape does that, and it would count against whichever solver came first."""
    with contextlib.suppress(Exception):  # the timed call reports it
        stack = task.channels if task.batch else task.channels[:1]
        run_solver(stack, solver, replace(task.options, max_iterations=1), True)


def call(solver: SolverFunction, problem: Problem, options: Options) -> tuple[object, float]:
    """What the solver returned or raised, and how long that took. Its inputs are copied before the clock starts."""
    try:
        given, own_options = solver_inputs(solver, problem, options)
    except (Unsupported, InputError) as error:
        return error, 0.0
    started = perf_counter()
    try:
        answer: object = solver(given, own_options)
    except CompilerFault:
        raise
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
    except (MemoryError, OSError, CompilerFault):
        raise  # the machine's fault
    except Exception as error:  # an answer that cannot even be read as numbers
        solution = failed(error)
    if solution.status is Status.UNSUPPORTED:
        return row_of(solution, math.nan, "")
    return row_of(solution, seconds, timing)


def measure_batch(solver: SolverFunction, task: Task) -> dict[str, Any] | None:
    """One call for all of the task's channels, whose time is shared out evenly. None if they must go one by one."""
    count = len(task.draws)
    try:
        columns, seconds = _solved(solver, task) if isinstance(solver, CompiledSolver) else _precoded(solver, task)
    except Unsupported as error:
        return {name: [value] * count for name, value in row_of(failed(error), math.nan, "").items()}
    except CompilerFault:
        raise
    except Exception:  # some channel is to blame, and should cost only its own row
        return None
    return columns | {"seconds": np.full(count, seconds / count), "timing": "amortised"}


def _steadied(seconds: float, again: Callable[[], float]) -> float:
    return min(seconds, again(), again()) if seconds < REPEAT_BATCH_BELOW else seconds


def _solved(solver: CompiledSolver, task: Task) -> tuple[dict[str, Any], float]:
    many, seconds = timed_stack(task.channels, solver, task.options, task.certificate)
    covariances = task.certificate == "numpy"
    seconds = _steadied(seconds, lambda: run_solver(task.channels, solver, task.options, covariances).seconds)
    lower, upper, usable = many.sum_rate, many.upper_bound, many.status != Status.ERROR
    messages = [""] * len(many)
    for k in np.flatnonzero(many.status != Status.OPTIMAL):
        messages[k] = describe_gap(lower[k], upper[k], task.options.tol) if usable[k] else "the bounds overflow"
    more = {"feasible": usable, "alpha": many.alpha, "certificate": task.certificate, "message": messages}
    return _columns(many) | more, seconds


def _precoded(precoder: SolverFunction, task: Task) -> tuple[dict[str, Any], float]:
    options, stack = task.options, task.channels
    networks = stack if isinstance(stack, NetworkStack) else stack.network(options.model, options.mu)

    def timed() -> tuple[Any, float]:
        given, own_options = networks[np.arange(len(stack))].whitened(), options.copy()  # such an index copies
        started = perf_counter()
        return precoder(given, own_options), perf_counter() - started

    precoding, seconds = timed()
    seconds = _steadied(seconds, lambda: timed()[1])
    best, _ = timed_stack(stack, auto, optimum_options(options), task.certificate)
    found = score(networks, precoding, best.upper_bound, options.tol)
    more = {"feasible": found.feasible, "certificate": task.certificate, "message": found.message.tolist()}
    return _columns(found) | more, seconds


def _columns(many: BatchSolution | Score) -> dict[str, Any]:
    numbers = {name: getattr(many, name) for name in ("sum_rate", "upper_bound", "iterations")}
    return {"status": many.status.tolist(), **numbers}
