"""A sign of life from a long solve, on stderr. A short one shows nothing."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

QUIET_SECONDS = 2.0
REDRAW_SECONDS = 0.5  # in a terminal
LOG_SECONDS = 15.0  # between the lines of a log file


@contextlib.contextmanager
def showing_progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives the function to call with the draws done. The clock runs on during one large draw."""
    start, finished, done = time.monotonic(), threading.Event(), 0
    in_place = sys.stderr.isatty()

    def set_done(count: int) -> None:
        nonlocal done
        done = count

    def show(end: str) -> None:
        line = f"{label}: {done:,} of {total:,} solved after {time.monotonic() - start:.0f} s"
        print(f"\r{line}" if in_place else line, end=end, file=sys.stderr, flush=True)

    def tick() -> None:
        if not finished.wait(QUIET_SECONDS):
            while not finished.is_set():
                show("" if in_place else "\n")
                finished.wait(REDRAW_SECONDS if in_place else LOG_SECONDS)
            show("\n")

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield set_done
    finally:
        finished.set()
        clock.join()
