"""Showing on stderr how far long work is."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

QUIET_SECONDS = 2.0  # shorter work shows no progress
REDRAW_SECONDS = 0.5  # in a terminal
LOG_SECONDS = 15.0  # between the lines of a log file
BAR_WIDTH = 20


@contextlib.contextmanager
def showing_progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show how far long work is, and give the function to call with the count that is done.

    A thread draws the line, so that the clock runs on during one large draw. A log file gets a line now and then.
    """
    start, finished, done = time.monotonic(), threading.Event(), 0

    def set_done(count: int) -> None:
        nonlocal done
        done = count

    def show(in_place: bool, end: str) -> None:
        bar = ("#" * (BAR_WIDTH * done // max(total, 1))).ljust(BAR_WIDTH, ".")
        line = f"[{bar}] {label}: {done:,} of {total:,} after {time.monotonic() - start:.0f} s"
        print(f"\r{line}" if in_place else line, end=end, file=sys.stderr, flush=True)

    def tick() -> None:
        if not finished.wait(QUIET_SECONDS) and sys.stderr:  # a program with no console has none
            in_place = sys.stderr.isatty()
            while not finished.is_set():
                show(in_place, "" if in_place else "\n")
                finished.wait(REDRAW_SECONDS if in_place else LOG_SECONDS)
            show(in_place, "\n")

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield set_done
    finally:
        finished.set()
        clock.join()
