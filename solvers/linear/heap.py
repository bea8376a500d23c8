"""The boxes that wait to be split, as a binary heap with the highest key first."""

import numpy as np

from mccbench.solvers.lanes.language import Counts, Floats, kernel, record


@record
class Heap:
    size: Counts  # one entry
    keys: Floats
    boxes: Counts


def new_heap(room: int) -> Heap:
    return Heap(np.zeros(1, np.int64), np.zeros(room), np.zeros(room, np.int64))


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
