"""What a worker process does with a task: it times the solver alone, and then certifies what it returned."""

import contextlib
import math
import signal
import statistics
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from mccbench.running.estimates import on_the_truth, scored_with_errors
from mccbench.running.task import ITERATE_FIELDS, Columns, Measurement, Optimum, Purpose, Task, timed_out
from mccbench.running.worker_process import Notice, Phase
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Role, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import find_solver
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import STATUS_TYPE, BatchSolution
from mccbench.solvers.core.solver import CVXPY, Solver
from mccbench.solvers.lanes.program import CompilerFault

SLICE_SECONDS = 1.0  # then rows go back to be stored
THREADS_SHOW_FROM = 0.05  # seconds; a shorter solve is lost in the CPU clock's steps
THREADED_FROM = 1.5  # CPU seconds in a second
ALARM_AFTER = 10  # seconds past a phase's limit

REPEAT_BELOW = 1e-3  # seconds
REPEATS = 9
REPEAT_BATCH_BELOW = 0.025  # one turn of another process on the core would swamp it, unless more batches follow
BATCH_REPEATS = 3
INDEPENDENT = "numpy"  # the certificate that shares no arithmetic with the compiled solvers

WHOLE_TRACE = 60  # iterates; after these a trace is thinned
THINNING = 1.06  # the ratio between the numbers of two iterates that are kept


class Timed(NamedTuple):
    """A solver's answer before it is judged, and how long it took."""

    answer: object  # what the solver returned or raised
    seconds: float
    timing: str = ""  # how the seconds were found

    @property
    def raised(self) -> bool:
        return isinstance(self.answer, BaseException)


class TaskServer:
    """Serves a worker process's tasks, and tells the parent of each phase and each row through `send`."""

    def __init__(self, send: Callable[[object], None]) -> None:
        self._send = send
        self._warmed: set[tuple[object, ...]] = set()
        self._imported: set[Solver] = set()

    def serve(self, task: Task, folder: str) -> None:
        if task.purpose is Purpose.BOUND:
            self._serve_optimum(task)
        else:
            solver = self._load(task, Path(folder))
            if not task.imported:
                self._warm(solver, task)
            if task.purpose is Purpose.TRACE:
                self._serve_trace(solver, task)
            elif not (task.batch and solver.takes_stacks and self._serve_batch(solver, task)):
                self._serve_one_by_one(solver, task)
        self._send(Phase.DONE)

    def _load(self, task: Task, folder: Path) -> Solver:
        """Import and compile the solver, which is not counted against it."""
        if task.sources and any(b"set_num_threads" in code for code in task.sources.files.values()):
            # Numba has one thread here, and would raise for a solver that asks for more.
            import_module("numba").set_num_threads = lambda n: None  # type: ignore[attr-defined]
        if task.imported:  # it is never called: the file has its answers
            solver = Solver(task.solver, lambda network, options: None, Role.HEURISTIC)
        else:
            solver = find_solver(task.sources.spec if task.sources else task.solver, type(task.problem), folder)
        driver.prepare(task.handed, solver)
        if solver.language == CVXPY and solver not in self._imported:  # cvxpy finishes importing on its first call
            call(next(task.problem.known_optima()).problem, solver, task.options)
            self._imported.add(solver)
        return solver

    def _warm(self, solver: Solver, task: Task) -> None:
        use = (task.solver, task.options.model, type(task.problem), task.batch, task.options.trace)
        if use not in self._warmed:
            self._enter(Phase.WARMING, task)
            first = task.handed[:1] if task.batch and solver.takes_stacks else task.handed[0]
            if not isinstance(call(first, solver, task.options).answer, Unsupported):  # that warms nothing
                self._warmed.add(use)
        if solver.stack_method:
            self._enter(Phase.WARMING, task)
            _lay_out_workspace(task.handed if task.batch else task.handed[0], solver, task.options)

    def _serve_optimum(self, task: Task) -> None:
        problem = task.problem if task.batch else task.problem[:1]
        driver.prepare(problem, problem.bounding_solver())
        self._enter(Phase.JUDGING, task)
        best = _best_known(problem, task.options, task.certificate)
        self._deliver(Measurement(best, certificate=task.certificate).columns())

    def _serve_trace(self, solver: Solver, task: Task) -> None:
        problem = task.problem[0]

        def best() -> BatchSolution:
            self._enter(Phase.JUDGING, task)
            if task.optimum is None:
                return _best_known(problem, task.options, INDEPENDENT)
            return _as_result(task.optimum)

        self._enter(Phase.SOLVING, task)
        result = _or_failed(problem, lambda: driver.traced(problem, solver, task.options, best))
        iterates = [[getattr(result.trace[k], name) for name in ITERATE_FIELDS] for k in _thinned(len(result.trace))]
        self._deliver(Measurement(result).columns() | {"iterates": iterates})

    def _serve_batch(self, solver: Solver, task: Task) -> bool:
        """Solve all draws in one call. This gives up, with False, where a failure should cost only some draw's row."""
        self._enter(Phase.SOLVING, task)
        timed = time_batch(task.handed, solver, task.options, task.certificate, is_first=task.draws[0] == 0)
        if timed.raised and not (isinstance(timed.answer, Unsupported) and solver.is_built_in):
            return False
        columns = self._certify(solver, timed, task, slice(None))
        if len(task.draws) > 1 and set(columns["status"]) == {Status.ERROR}:
            return False
        self._deliver(columns)
        return True

    def _serve_one_by_one(self, solver: Solver, task: Task) -> None:
        started = time.monotonic()
        for index in range(len(task.draws)):
            problem = task.handed[index]
            if task.imported:
                timed = Timed(task.imported.precoding(index), math.nan)
            else:
                timed = self._time(problem, solver, task)
            if timed.seconds > task.timeout:
                self._deliver(timed_out(task.timeout))
            else:
                self._deliver(self._certify(solver, timed, task, index))
            if time.monotonic() - started > SLICE_SECONDS:
                return

    def _time(self, problem: Problem, solver: Solver, task: Task) -> Timed:
        self._enter(Phase.SOLVING, task)
        wall, cpu = time.perf_counter(), time.process_time()
        timed = time_one(problem, solver, task.options)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        if timed.seconds > THREADS_SHOW_FROM and cpu > THREADED_FROM * wall:
            self._send(Notice(f"{task.solver} starts threads of its own, so its times are not those of one core."))
        if isinstance(timed.answer, KeyboardInterrupt):  # a library that listens for Ctrl-C itself, as SCS does
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return timed

    def _certify(self, solver: Solver, timed: Timed, task: Task, some: int | slice) -> Columns:
        self._enter(Phase.JUDGING, task)
        problem, certificate = task.problem[some], task.certificate if isinstance(some, slice) else INDEPENDENT
        optimum = None if task.optimum is None else np.atleast_1d(task.optimum[some])
        draws, policies = some if isinstance(some, slice) else slice(some, some + 1), task.truth is not None

        def best() -> BatchSolution:
            return _best_known(problem, task.options, certificate) if optimum is None else _as_result(optimum)

        def judged() -> BatchSolution:
            if isinstance(timed.answer, BaseException):
                return driver.failed(problem, timed.answer)
            if task.trusted is not None:
                unbounded = partial(BatchSolution.unanswered, len(problem), Status.FEASIBLE, "")
                return driver.judge(task.trusted[some], solver, timed.answer, task.options, best=unbounded)
            result = driver.judge(problem, solver, timed.answer, task.options, policies=policies, best=best)
            if optimum is None or solver.role is not Role.EXACT:
                return result
            tighter = _tightened(optimum, result, problem, task.options, certificate)
            return driver.judge(problem, solver, timed.answer, task.options, policies=policies, best=lambda: tighter)

        result, precoded = _or_failed(problem, judged), isinstance(timed.answer, Precoding)
        sent = result
        if task.trusted is not None:
            precoded = True
            result = _or_failed(problem, lambda: scored_with_errors(task.problem[draws], sent, best(), task.options))
        if (result.status == Status.UNSUPPORTED).all():
            return Measurement(result).columns()
        if precoded and optimum is not None:  # the row's bound is the optimum's
            certificate = next(filter(None, optimum["certificate"]), certificate)
        delivered = () if task.truth is None else on_the_truth(task.truth[draws], task.handed[draws], sent)
        return Measurement(result, timed.seconds, timed.timing, certificate, precoded, *delivered).columns()

    def _enter(self, phase: Phase, task: Task) -> None:
        _die_after(None)  # sending blocks for as long as the parent is suspended
        self._send(phase)
        _die_after(phase.seconds(task.timeout))

    def _deliver(self, columns: Columns) -> None:
        _die_after(None)
        self._send(columns)


def _die_after(seconds: float | None) -> None:
    """Set an alarm that ends this process, in case the parent was killed on POSIX and a solver holds the GIL."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if seconds is None else math.ceil(seconds) + ALARM_AFTER)


def refusal(problem: Problem, solver: Solver) -> str:
    """Why the solver refuses, or nothing. A network without a known optimum costs only the rows that ask for it."""
    try:
        return driver.refusal(problem, solver)
    except InputError as error:
        return str(error)


def call(problem: Problem, solver: Solver, options: Options, evidence: bool = True) -> Timed:
    """Call a solver once. Its inputs are copied before the clock starts."""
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


def _lay_out_workspace(problem: Problem, solver: Solver, options: Options) -> None:
    """The first call on a shape lays out a workspace, which would count against whichever solver came first."""
    with contextlib.suppress(Exception):  # the timed call reports it
        driver.call_of(problem, solver, replace(options, max_iterations=1))()


def time_one(problem: Problem, solver: Solver, options: Options) -> Timed:
    first = call(problem, solver, options)
    if first.seconds >= REPEAT_BELOW or first.raised:
        return first
    repeats = [call(problem, solver, options).seconds for _ in range(REPEATS - 1)]
    return Timed(first.answer, statistics.median([first.seconds, *repeats]), "median")


def time_batch(problem: Problem, solver: Solver, options: Options, certificate: str, is_first: bool = True) -> Timed:
    """Time one call for all draws, and share its time out evenly. A job's first batch may be its only one."""
    evidence = certificate == INDEPENDENT
    first = call(problem, solver, options, evidence)
    seconds = [first.seconds]
    if first.seconds < (REPEAT_BATCH_BELOW if is_first else REPEAT_BELOW) and not first.raised:
        seconds += [call(problem, solver, options, evidence).seconds for _ in range(BATCH_REPEATS - 1)]
    return Timed(first.answer, min(seconds) / len(problem), "amortised")


def _best_known(problem: Problem, options: Options, certificate: str) -> BatchSolution:
    """The bound that a precoding is held against, from the same judge as the suite's other bounds."""
    bounding, tight = problem.bounding_solver(), driver.bounding_options(problem, options)
    answer = call(problem, bounding, tight, certificate == INDEPENDENT).answer
    if isinstance(answer, BaseException):
        return driver.failed(problem, answer)
    return _or_failed(problem, lambda: driver.judge(problem, bounding, answer, tight, policies=False))


def _as_result(optimum: Optimum) -> BatchSolution:
    return BatchSolution.of(
        len(optimum),
        status=optimum["status"].astype(STATUS_TYPE),
        iterations=np.zeros(len(optimum), np.int64),
        feasible=np.isfinite(optimum["value"]),
        proved=optimum["bound_is_tight"].copy(),
        **{name: optimum[name].copy() for name in ("value", "bound", "message")},
    )


def _tightened(
    optimum: Optimum, result: BatchSolution, problem: Problem, options: Options, certificate: str
) -> BatchSolution:
    """The optimum, found again where only the gap that `auto` left keeps an exact answer from being optimal."""
    best = _as_result(optimum)
    is_near = np.abs(result.value - best.value) <= options.tol * best.value
    if len(draws := np.flatnonzero(is_near & best.proved & (result.status == Status.FEASIBLE))):
        bound = _best_known(problem[draws], options, certificate).bound
        best.bound[draws] = (np.fmin if problem.more_is_better else np.fmax)(best.bound[draws], bound)
    return best


def _or_failed(problem: Problem, judged: Callable[[], BatchSolution]) -> BatchSolution:
    """The judge's result, or failed rows for an answer that cannot even be read as numbers."""
    try:
        # The solver may have turned NumPy's or Python's warnings into errors.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return judged()
    except (MemoryError, OSError, CompilerFault):
        raise  # the machine's fault
    except Exception as error:
        return driver.failed(problem, error)


def _thinned(count: int) -> list[int]:
    """The places that are kept of so many iterates: the first ones, then ever fewer, and the last."""
    kept = list(range(min(count, WHOLE_TRACE)))
    while kept and kept[-1] < count - 1:
        kept.append(min(math.ceil(kept[-1] * THINNING), count - 1))
    return kept
