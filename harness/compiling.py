"""Compiling every problem's programs ahead of their first use."""

import contextlib
import subprocess
import sys
from collections.abc import Iterable

from mccbench.cores import available_cores
from mccbench.scenarios.locking import Busy
from mccbench.solvers.core.registry import all_problems
from mccbench.solvers.core.solver import COMPILED
from mccbench.solvers.lanes.cache import writable_folder
from mccbench.solvers.lanes.program import CompilerFault, Program


def every_program() -> list[tuple[Program, int]]:
    """Each program with its width. Those of one width stand together, as they share their kernels' translation."""
    solvers = [solver for kind in all_problems() for solver in kind.solvers if solver.language == COMPILED]
    programs = dict.fromkeys(entry for solver in solvers for entry in solver.method.every_program)
    return sorted(programs, key=lambda entry: -entry[1])


def compile_all() -> None:
    """Compile what is missing. On a second core another process starts from the list's other end, until they meet."""
    missing = [(program, width) for program, width in every_program() if not program.is_ready(width)]
    with contextlib.ExitStack() as held:
        if len(missing) > 1 and available_cores() > 1 and writable_folder():
            with contextlib.suppress(OSError):
                second = held.enter_context(subprocess.Popen([sys.executable, "-P", "-m", __name__]))
                held.callback(second.kill)
                _compile_unless_taken(missing)
        for program, width in missing:
            program.machine_code(width)


def _compile_unless_taken(programs: Iterable[tuple[Program, int]]) -> None:
    for program, width in programs:
        with contextlib.suppress(Busy):
            program.object_code(width, wait=False)


if __name__ == "__main__":
    with contextlib.suppress(CompilerFault, KeyboardInterrupt):  # the first process meets these too, and reports them
        _compile_unless_taken(reversed(every_program()))
