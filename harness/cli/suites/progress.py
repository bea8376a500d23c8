"""What a run says on stderr: how it read its files, and how far it is."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from mccbench.running.plan import Plan

LOG_SECONDS = 15
LOG_BAR_WIDTH = 30


def print_readings(plan: Plan) -> None:
    notes = {f"sweep {cell.sweep}": cell.notes for cell in plan.cells}
    notes |= {solver.spec: solver.entered.notes for solver in plan.solvers if solver.entered}
    for subject, lines in notes.items():
        for line in lines:
            print(f"{subject}: {line}", file=sys.stderr)


@contextlib.contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """Gives the function to call with the rows done. In a log file, the bar becomes a line now and then."""
    console = Console(stderr=True)
    if console.is_terminal:
        columns = (BarColumn(), MofNCompleteColumn(), TextColumn("rows"), TimeElapsedColumn())
        with Progress(*columns, console=console, refresh_per_second=2) as bar:
            task = bar.add_task("", total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    logged_at, logged = 0.0, -1

    def log(done: int) -> None:
        nonlocal logged_at, logged
        if done != logged and (logged < 0 or done == total or time.monotonic() - logged_at > LOG_SECONDS):
            logged_at, logged = time.monotonic(), done
            drawn = ("#" * (LOG_BAR_WIDTH * done // total)).ljust(LOG_BAR_WIDTH, ".")
            print(f"[{drawn}] {done:,}/{total:,} rows", file=sys.stderr, flush=True)

    yield log
