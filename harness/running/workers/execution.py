"""From a task to its rows, blaming a solver only for what it did."""

import atexit
import threading
from dataclasses import replace

from mccbench.running.machine import cpu_name, machine_id
from mccbench.running.task import Columns, MachineFault, Rows, Task, timed_out, unanswered
from mccbench.running.workers.protocol import Phase
from mccbench.running.workers.sandbox import Outcome, Sandbox
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.plugins.sources import Sources

_sandboxes: list[Sandbox] = []
_sandboxes_lock = threading.Lock()


def execute(task: Task) -> Rows:
    """Rows for at least the task's first draw, from a worker process that this thread keeps."""
    notices: list[str] = []
    tried_again = False
    while True:
        outcome = _sandbox_for(task.sources).run(task)
        pieces = outcome.pieces
        notices += outcome.notices
        if outcome.suspended:
            notices.append("The run was suspended, so the solves that were under way are measured again.")
        elif outcome.phase is Phase.DONE:
            pass
        elif (outcome.from_outside or outcome.phase is Phase.STARTING) and (pieces or not tried_again):
            # What a solver does to its process, it does again.
            notices.append(f"A worker process {outcome.ending}, so its solve is tried again.")
            tried_again = True
        elif outcome.phase is Phase.STARTING:
            raise MachineFault(f"a worker process cannot start: it {outcome.ending}")
        elif task.batch:  # find the draw that hung or crashed by going one at a time
            task = replace(task, batch=False)
        else:
            pieces.append(_failed_row(outcome, task.timeout))
        if pieces:
            return Rows(_joined(pieces), cpu_name(), machine_id(), tuple(notices))


def _failed_row(outcome: Outcome, timeout: float) -> Columns:
    if outcome.phase is Phase.JUDGING:
        message = f"the process {outcome.ending} while the answer was being certified"
    elif outcome.late:
        return timed_out(timeout)
    else:
        message = f"the solver's process {outcome.ending}"
    return unanswered(Status.ERROR, message)


def _joined(pieces: list[Columns]) -> Columns:
    return pieces[0] if len(pieces) == 1 else {name: [piece[name][0] for piece in pieces] for name in pieces[0]}


def _sandbox_for(sources: Sources | None) -> Sandbox:
    with _sandboxes_lock:
        _sandboxes[:] = [sandbox for sandbox in _sandboxes if sandbox.is_open]
        for sandbox in _sandboxes:
            if sandbox.owner == threading.get_ident() and sandbox.sources == sources:
                return sandbox
        _sandboxes.append(Sandbox(sources))
        return _sandboxes[-1]


@atexit.register
def close_sandboxes() -> None:
    with _sandboxes_lock:
        while _sandboxes:
            _sandboxes.pop().close()
