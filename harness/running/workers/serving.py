"""What a worker process does with a task."""

import math
import signal
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from mccbench.running.measure import (
    INDEPENDENT,
    Timed,
    best_known,
    call,
    certified,
    lay_out_workspace,
    time_batch,
    time_one,
)
from mccbench.running.task import Columns, Task, timed_out
from mccbench.running.workers.protocol import Notice, Phase
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Role, Status, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import find_solver
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.core.solver import CVXPY, Solver

SLICE_SECONDS = 1.0  # then rows go back to be stored
THREADS_SHOW_FROM = 0.05  # seconds; a shorter solve is lost in the CPU clock's steps
THREADED_FROM = 1.5  # CPU seconds in a second
BOUNDS_KEPT = 64  # the precoders of a cell come one after another, and are scored against the same optimum
ALARM_AFTER = 10  # seconds past a phase's limit


class Server:
    def __init__(self, send: Callable[[object], None]) -> None:
        self._send = send
        self._warmed: set[tuple[str, str, type]] = set()
        self._imported: set[Solver] = set()
        self._best: dict[tuple[object, ...], BatchSolution] = {}

    def serve(self, task: Task, folder: str) -> None:
        solver = self._load(task, Path(folder))
        if not task.entered:
            self._warm(solver, task)
        if not (task.batch and solver.takes_stacks and self._serve_batch(solver, task)):
            self._serve_one_by_one(solver, task)
        self._send(Phase.DONE)

    def _load(self, task: Task, folder: Path) -> Solver:
        """All that is no solver's doing: importing and compiling."""
        if task.sources and any(b"set_num_threads" in code for code in task.sources.files.values()):
            # Numba has one thread here, and would raise for a solver that asks for more.
            import_module("numba").set_num_threads = lambda n: None  # type: ignore[attr-defined]
        if task.entered:  # it is never called: the file has its answers
            solver = Solver(task.solver, lambda network, options: None, Role.HEURISTIC)
        else:
            solver = find_solver(task.sources.spec if task.sources else task.solver, type(task.problem), folder)
        driver.prepare(task.problem, solver)
        if solver.language == CVXPY and solver not in self._imported:  # cvxpy finishes importing on its first call
            call(next(task.problem.known_optima()).problem, solver, task.options)
            self._imported.add(solver)
        return solver

    def _warm(self, solver: Solver, task: Task) -> None:
        use = (task.solver, task.options.model, type(task.problem))
        if use not in self._warmed:
            self._enter(Phase.WARMING, task)
            if not isinstance(call(task.problem[0], solver, task.options).answer, Unsupported):  # that warms nothing
                self._warmed.add(use)
        if solver.stack_method:
            self._enter(Phase.WARMING, task)
            lay_out_workspace(task.problem if task.batch else task.problem[0], solver, task.options)

    def _serve_batch(self, solver: Solver, task: Task) -> bool:
        """False if some draw is to blame for a failure, which should then cost only its own row."""
        self._enter(Phase.SOLVING, task)
        timed = time_batch(task.problem, solver, task.options, task.certificate)
        if timed.raised and not isinstance(timed.answer, Unsupported):
            return False
        columns = self._certify(solver, timed, task, slice(None))
        if len(task.draws) > 1 and set(columns["status"]) == {Status.ERROR}:
            return False
        self._deliver(columns)
        return True

    def _serve_one_by_one(self, solver: Solver, task: Task) -> None:
        started = time.monotonic()
        for index in range(len(task.draws)):
            problem = task.problem[index]
            timed = (
                Timed(task.entered.precoding(index), math.nan) if task.entered else self._time(problem, solver, task)
            )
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
        key = (task.group, task.draws[some].tobytes(), driver.bounding_options(problem, task.options).tol, certificate)

        def best() -> BatchSolution:
            if key not in self._best:
                if len(self._best) >= BOUNDS_KEPT:
                    del self._best[next(iter(self._best))]
                self._best[key] = best_known(problem, task.options, certificate)
            return self._best[key]

        return certified(problem, solver, timed, task.options, certificate, best)

    def _enter(self, phase: Phase, task: Task) -> None:
        _die_after(None)  # sending blocks for as long as the parent is suspended
        self._send(phase)
        _die_after(phase.seconds(task.timeout))

    def _deliver(self, columns: Columns) -> None:
        _die_after(None)
        self._send(columns)


def _die_after(seconds: float | None) -> None:
    """The parent enforces the time limit. This is for when it was killed on POSIX, and a solver holds the GIL."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if seconds is None else math.ceil(seconds) + ALARM_AFTER)
