"""What the two searches for the best sum rate share, whether they branch on interference or on powers.

Each keeps its open boxes in a heap, and splits the one with the highest bound. It runs in slices, between which Python
shows the gap and makes more room.
"""

import math
import sys
import time
from collections.abc import Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import stop_if_abandoned
from mccbench.solvers.lanes.language import Counts, Floats, kernel, record, shaped
from mccbench.solvers.lanes.memory import Memory

AIM = 0.9  # the share of `tol` that a search stops at, so that the judge's rounding cannot tip it over
LEAST_TOL = 1e-13  # below this, rounding would keep every box near the optimum open
QUIET_SECONDS = 2.0  # a shorter search shows nothing
LONGEST_SILENCE = 15.0  # seconds. Until then, each pause is as long as the search so far.


class SearchResult(NamedTuple):
    """What a search found for each draw. A draw whose gains are too large to search has the bound NaN."""

    precoding: Precoding
    value: Real  # in bits, as the search itself has them
    bound: Real
    boxes: NDArray[np.int64]
    proofs: Sequence[object]  # one for each draw, if they were asked for


def aim_for(tol: float) -> float:
    """The relative gap at which a search stops."""
    return AIM * max(tol, LEAST_TOL)


class SearchProgress:
    """Shows one long search's gap on stderr, between its slices. That is also where Ctrl-C reaches a thread."""

    def __init__(self) -> None:
        self._started, self._due = time.monotonic(), QUIET_SECONDS

    def show(self, boxes: int, value: float, bound: float) -> None:
        """Print the value and the bound, which are in bits, if a line is due."""
        gap = (bound - value) / value if value > 0 else math.inf
        state = f"the best linear rate is between {value:.7g} and {bound:.7g} bit, a gap of {gap:.1e}"
        self.say(f"{boxes:,} boxes", state)

    def say(self, work: str, state: str) -> None:
        """Print the work so far and where it has led, if a line is due."""
        stop_if_abandoned()
        seconds = time.monotonic() - self._started
        if seconds < self._due:
            return
        self._due = seconds + min(seconds, LONGEST_SILENCE)
        print(f"mccbench: after {work} and {seconds:.0f} s, {state}\n", end="", file=sys.stderr, flush=True)


def copy_rows(source: Any, larger: Any) -> None:
    """Copy every array of a record, and of the records in it, to the start of the same array in one with more room."""
    for name, rows in vars(source).items():
        if is_dataclass(rows):
            copy_rows(rows, getattr(larger, name))
        else:
            getattr(larger, name)[: len(rows)] = rows


@record
class Heap:
    """The boxes that wait to be split, as a binary heap with the highest key first."""

    size: Counts = shaped(1)
    keys: Floats = shaped("room")
    boxes: Counts = shaped("room")


def new_heap(room: int) -> Heap:
    return Memory(1).allocate(Heap, room=room)


@kernel
def push(heap: Heap, key: float, box: int) -> None:
    place = heap.size[0]
    heap.size[0] = place + 1
    while place > 0 and heap.keys[(place - 1) // 2] < key:
        above = (place - 1) // 2
        heap.keys[place], heap.boxes[place] = heap.keys[above], heap.boxes[above]
        place = above
    heap.keys[place], heap.boxes[place] = key, box


@kernel
def pop(heap: Heap) -> int:
    """Remove the box with the highest key, of a heap that is not empty."""
    size = heap.size[0] - 1
    heap.size[0] = size
    highest: int = heap.boxes[0]
    key, place, below = heap.keys[size], 0, 1
    while below < size:
        if below + 1 < size and heap.keys[below + 1] > heap.keys[below]:
            below += 1
        if heap.keys[below] <= key:
            break
        heap.keys[place], heap.boxes[place] = heap.keys[below], heap.boxes[below]
        place, below = below, 2 * below + 1
    heap.keys[place], heap.boxes[place] = key, heap.boxes[size]
    return highest
