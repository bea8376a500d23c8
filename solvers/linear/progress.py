"""A long search's gap, on stderr. A short one shows nothing."""

import math
import sys
import time

from mccbench.solvers.core.solver import stop_if_abandoned

QUIET_SECONDS = 2.0
LONGEST_SILENCE = 15.0  # seconds. Until then, each pause is as long as the search so far.


class Progress:
    """Of one network's search, which calls `show` between its slices. That is also where Ctrl-C reaches a thread."""

    def __init__(self) -> None:
        self._started, self._due = time.monotonic(), QUIET_SECONDS

    def show(self, boxes: int, value: float, bound: float) -> None:
        """The value and the bound are in bits."""
        stop_if_abandoned()
        seconds = time.monotonic() - self._started
        if seconds < self._due:
            return
        self._due = seconds + min(seconds, LONGEST_SILENCE)
        gap = (bound - value) / value if value > 0 else math.inf
        found = f"the best linear rate is between {value:.7g} and {bound:.7g} bit, a gap of {gap:.1e}"
        print(f"mccbench: after {boxes:,} boxes and {seconds:.0f} s, {found}\n", end="", file=sys.stderr, flush=True)
