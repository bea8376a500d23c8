"""What a worker process does with a task."""

import math
import signal
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

from mccbench.running.measure import (
    call,
    certified_row,
    lay_out_workspace,
    measure_batch,
    prepare_for,
    time_solver,
    timed_out,
)
from mccbench.running.task import Problem, Task
from mccbench.running.workers.protocol import Notice, Phase
from mccbench.scenarios.channel import paper_example
from mccbench.solvers.core.interface import SolverFunction, Unsupported
from mccbench.solvers.core.registry import BUILT_IN, load_solver
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver

SLICE_SECONDS = 1.0  # then rows go back to be stored
THREADS_SHOW_FROM = 0.05  # seconds; a shorter solve is lost in the CPU clock's steps


class Server:
    def __init__(self, send: Callable[[object], None]) -> None:
        self._send = send
        self._warmed: set[tuple[str, str, type]] = set()
        self._imported: set[str] = set()

    def serve(self, task: Task, folder: str) -> None:
        prepare_for(task.solver, task.channels, task.options)
        solver = None if task.entered else self._ready_solver(task, Path(folder))
        if solver and task.batch:
            self._enter(Phase.SOLVING, task)
            if columns := measure_batch(solver, task):
                self._deliver(columns)
                self._send(Phase.DONE)
                return
        started = time.monotonic()
        for index in range(len(task.draws)):
            problem = task.channels[index]
            row = self._measure(solver, problem, task) if solver else self._score(index, problem, task)
            self._deliver({name: [value] for name, value in row.items()})
            if time.monotonic() - started > SLICE_SECONDS:
                break
        self._send(Phase.DONE)

    def _ready_solver(self, task: Task, folder: Path) -> SolverFunction:
        if task.sources and any(b"set_num_threads" in code for code in task.sources.files.values()):
            # Numba has one thread here, and would raise for a solver that asks for more.
            import_module("numba").set_num_threads = lambda n: None  # type: ignore[attr-defined]
        solver = load_solver(task.sources.spec if task.sources else task.solver, folder)
        use = (task.solver, task.options.model, type(task.channels))
        if task.solver in BUILT_IN and BUILT_IN[task.solver].cvxpy and task.solver not in self._imported:
            call(solver, paper_example(), task.options)  # cvxpy finishes importing on its first call
            self._imported.add(task.solver)
        if use not in self._warmed:
            self._enter(Phase.WARMING, task)
            answer, _ = call(solver, task.channels[0], task.options)
            if not isinstance(answer, Unsupported):  # a refusal warms nothing
                self._warmed.add(use)
        if isinstance(solver, CompiledSolver):
            self._enter(Phase.WARMING, task)
            lay_out_workspace(solver, task)
        return solver

    def _measure(self, solver: SolverFunction, problem: Problem, task: Task) -> dict[str, Any]:
        self._enter(Phase.SOLVING, task)
        wall, cpu = time.perf_counter(), time.process_time()
        answer, seconds, timing = time_solver(solver, problem, task.options)
        if seconds > THREADS_SHOW_FROM and time.process_time() - cpu > 1.5 * (time.perf_counter() - wall):
            self._send(Notice(f"{task.solver} starts threads of its own, so its times are not those of one core."))
        if isinstance(answer, KeyboardInterrupt):  # a library that listens for Ctrl-C itself, as SCS does
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        if seconds > task.timeout:
            return timed_out(task.timeout)
        self._enter(Phase.JUDGING, task)
        return certified_row(problem, answer, task.options, seconds, timing)

    def _score(self, index: int, problem: Problem, task: Task) -> dict[str, Any]:
        assert task.entered is not None
        self._enter(Phase.JUDGING, task)
        return certified_row(problem, task.entered.precoding(index), task.options, math.nan, "")

    def _enter(self, phase: Phase, task: Task) -> None:
        _die_after(None)  # sending blocks for as long as the parent is suspended
        self._send(phase)
        _die_after(phase.seconds(task.timeout))

    def _deliver(self, columns: dict[str, Any]) -> None:
        _die_after(None)
        self._send(columns)


def _die_after(seconds: float | None) -> None:
    """The parent enforces the time limit. This is for when it has been killed, and a solver holds the GIL."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if seconds is None else math.ceil(seconds) + 10)
