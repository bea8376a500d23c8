"""The process in which solvers run, so that one that hangs or crashes costs only its own row.

It reads pickled (task, folder) pairs from stdin and answers each with pickled messages: WARMING before a
solver's first, untimed call, then READY, a row for each channel solved, and DONE.
"""

import math
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

from mccbench.running.measure import call, measure_batch, measure_one
from mccbench.running.task import Task
from mccbench.scenarios.channel import paper_example
from mccbench.scenarios.errors import InputError
from mccbench.solvers.optimal.compiled import CompiledSolver, prepare
from mccbench.solvers.registry import load_solver

WARMING, READY, DONE = "warming", "ready", "done"
SLICE_SECONDS = 1.0  # then rows go back to be stored


def serve(task: Task, folder: str, warmed: set[tuple[str, str]], send: Callable[[object], None]) -> None:
    try:
        solver = load_solver(task.sources.spec if task.sources else task.solver, Path(folder))
    except InputError as error:
        send(error)
        return
    if isinstance(solver, CompiledSolver) or task.sources:
        prepare()  # a user's solver may call ours
    elif (task.solver, task.options.model) not in warmed:
        call(solver, paper_example(), task.options)  # cvxpy finishes importing on its first call
        warmed.add((task.solver, task.options.model))
    channels = task.channels.whitened()
    if (task.solver, task.options.model) not in warmed:
        send(WARMING)
        _die_after(task.timeout)
        call(solver, channels[0], task.options)
        warmed.add((task.solver, task.options.model))
    send(READY)
    started = time.monotonic()
    if task.batch and isinstance(solver, CompiledSolver):
        _die_after(task.timeout)
        send(measure_batch(solver, task))
    else:
        for channel in channels:
            _die_after(task.timeout)
            row = measure_one(solver, channel, task.options, task.timeout)
            send({name: [value] for name, value in row.items()})
            if time.monotonic() - started > SLICE_SECONDS:
                break
    _die_after(None)
    send(DONE)


def _die_after(seconds: float | None) -> None:
    """The parent enforces the time limit. This is for when it has been killed, and a solver holds the GIL."""
    if hasattr(signal, "alarm"):
        signal.alarm(0 if seconds is None else math.ceil(seconds) + 10)


def _die_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # A solver that prints or reads must not disturb the messages.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    sys.dont_write_bytecode = True  # bytecode can hide an edit made within the same second
    threading.Thread(target=_die_with_parent, args=(os.getppid(),), daemon=True).start()

    def send(message: object) -> None:
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        except OSError:
            os._exit(1)

    warmed: set[tuple[str, str]] = set()
    while True:
        try:
            task, folder = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):
            return
        serve(task, folder, warmed, send)
