"""Timing a solver alone, and then certifying what it returned."""

import contextlib
import statistics
import warnings
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mccbench.running.task import Columns, columns_of
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import Solver
from mccbench.solvers.lanes.program import CompilerFault

REPEAT_BELOW = 1e-3  # seconds
REPEATS = 9
REPEAT_BATCH_BELOW = 0.025  # one turn of another process on the core would swamp it
BATCH_REPEATS = 3
INDEPENDENT = "numpy"  # the certificate that shares no arithmetic with the compiled solvers


class Timed(NamedTuple):
    answer: object  # what the solver returned or raised
    seconds: float
    timing: str = ""  # how the seconds were found

    @property
    def raised(self) -> bool:
        return isinstance(self.answer, BaseException)


def refusal(problem: Problem, solver: Solver) -> str:
    """In a sweep, a network without a known optimum is no mistake: it costs only the rows that ask for it."""
    try:
        return driver.refusal(problem, solver)
    except InputError as error:
        return str(error)


def call(problem: Problem, solver: Solver, options: Options, evidence: bool = True) -> Timed:
    """The solver's inputs are copied before the clock starts."""
    try:
        run = driver.call_of(problem, solver, options, evidence)
    except (Unsupported, InputError) as error:
        return Timed(Unsupported(str(error)), 0.0)
    started = perf_counter()
    try:
        answer = run()
    except CompilerFault:
        raise
    except BaseException as error:  # also sys.exit() in a solver, and a panic in its library
        answer = error
    return Timed(answer, perf_counter() - started, "once")


def lay_out_workspace(problem: Problem, solver: Solver, options: Options) -> None:
    """The first call on a shape does that, and it would count against whichever solver came first."""
    with contextlib.suppress(Exception):  # the timed call reports it
        driver.call_of(problem, solver, replace(options, max_iterations=1))()


def time_one(problem: Problem, solver: Solver, options: Options) -> Timed:
    first = call(problem, solver, options)
    if first.seconds >= REPEAT_BELOW or first.raised:
        return first
    repeats = [call(problem, solver, options).seconds for _ in range(REPEATS - 1)]
    return Timed(first.answer, statistics.median([first.seconds, *repeats]), "median")


def time_batch(problem: Problem, solver: Solver, options: Options, certificate: str) -> Timed:
    """One call for all draws, whose time is shared out evenly."""
    evidence = certificate == INDEPENDENT
    first = call(problem, solver, options, evidence)
    seconds = [first.seconds]
    if first.seconds < REPEAT_BATCH_BELOW and not first.raised:
        seconds += [call(problem, solver, options, evidence).seconds for _ in range(BATCH_REPEATS - 1)]
    return Timed(first.answer, min(seconds) / len(problem), "amortised")


def best_known(problem: Problem, options: Options, certificate: str) -> BatchSolution:
    """The bound that a precoding is held against, from the same judge as the suite's other bounds."""
    yardstick, tight = problem.bounding_solver(), driver.bounding_options(problem, options)
    answer = call(problem, yardstick, tight, certificate == INDEPENDENT).answer
    if isinstance(answer, BaseException):
        return driver.failed(problem, answer)
    return driver.judge(problem, yardstick, answer, tight, policies=False)


def certified(
    problem: Problem,
    solver: Solver,
    timed: Timed,
    options: Options,
    certificate: str,
    best: Callable[[], BatchSolution],
) -> Columns:
    """A row for each of the problem's draws. `best` gives `best_known`, which only a precoding needs."""
    answer = timed.answer
    try:
        # The solver may have turned NumPy's or Python's warnings into errors.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            if isinstance(answer, BaseException):
                found = driver.failed(problem, answer)
            else:
                found = driver.judge(problem, solver, answer, options, policies=False, best=best)
    except (MemoryError, OSError, CompilerFault):
        raise  # the machine's fault
    except Exception as error:  # an answer that cannot even be read as numbers
        found = driver.failed(problem, error)
    if (found.status == Status.UNSUPPORTED).all():
        return columns_of(found)
    return columns_of(found, timed.seconds, timed.timing, certificate, isinstance(answer, Precoding))
