"""What the search keeps: the draws, the boxes that wait, and the newest part of the proofs."""

from dataclasses import fields

import numpy as np

from mccbench.solvers.lanes.language import LANES, Counts, Floats, FloatTable, record
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.heap import Heap, new_heap
from mccbench.solvers.linear.power_control.box import Box, Gains, new_box, new_gains
from mccbench.solvers.linear.power_control.local import Point, new_point

COUNTERS = 5
DRAW, ROWS_USED, SPARE_ROWS, NOTED_BOXES, NOTED_SPLITS = range(COUNTERS)
CROWDED = 0.75  # of the waiting rows. From there the newest box goes first, which finishes boxes and frees their rows.


@record
class Results:
    """With the draws first. Rates are in nats."""

    powers: FloatTable
    rates: Floats
    bounds: Floats
    boxes: Counts


@record
class Waiting:
    """A row for each box that is still to be split. Rows are used again, so a long search needs no more memory."""

    heap: Heap  # of rows
    spare_rows: Counts
    taken_rows: Counts  # the parent of each box that is being bounded
    boxes: Counts  # each row's number in the proof
    bounds: Floats
    users: Counts
    cuts: Floats
    low: FloatTable
    high: FloatTable
    prices: FloatTable


@record
class Notes:
    """What one slice adds to the draws' `Proof`s, one after the other."""

    prices: FloatTable
    parents: Counts
    users: Counts
    cuts: Floats
    low: FloatTable
    high: FloatTable


@record
class Search:
    direct: FloatTable  # (draws, users)
    cross: FloatTable  # (draws, users²)
    drain: FloatTable
    most_heard: FloatTable
    counters: Counts
    results: Results
    waiting: Waiting
    notes: Notes
    gains: Gains
    box: Box
    point: Point


def row_bytes(users: int) -> int:
    return 8 * (3 * users + 7)


def new_search(memory: Memory, users: int, draws: int, slice_boxes: int) -> Search:
    """With a few slices' worth of waiting rows, which is all that most searches need."""
    splits = slice_boxes // 2
    notes = Notes(
        prices=np.zeros((2 * splits, users + 1)),
        parents=np.zeros(splits, np.int64),
        users=np.zeros(splits, np.int64),
        cuts=np.zeros(splits),
        low=np.zeros((splits, users)),
        high=np.zeros((splits, users)),
    )
    return Search(
        direct=np.zeros((draws, users)),
        cross=np.zeros((draws, users**2)),
        drain=np.zeros((draws, users)),
        most_heard=np.zeros((draws, users)),
        counters=np.zeros(COUNTERS, np.int64),
        results=Results(np.zeros((draws, users)), np.zeros(draws), np.zeros(draws), np.zeros(draws, np.int64)),
        waiting=_new_waiting(users, 4 * slice_boxes),
        notes=notes,
        gains=new_gains(users),
        box=new_box(memory, users),
        point=new_point(memory, users),
    )


def enlarged(waiting: Waiting, rows: int) -> Waiting:
    larger = _new_waiting(waiting.low.shape[1], rows)
    for old, new in ((waiting, larger), (waiting.heap, larger.heap)):
        for field in fields(old):
            if isinstance(kept := getattr(old, field.name), np.ndarray):
                getattr(new, field.name)[: len(kept)] = kept
    return larger


def _new_waiting(users: int, rows: int) -> Waiting:
    return Waiting(
        heap=new_heap(rows),
        spare_rows=np.zeros(rows, np.int64),
        taken_rows=np.zeros(LANES, np.int64),
        boxes=np.zeros(rows, np.int64),
        bounds=np.zeros(rows),
        users=np.zeros(rows, np.int64),
        cuts=np.zeros(rows),
        low=np.zeros((rows, users)),
        high=np.zeros((rows, users)),
        prices=np.zeros((rows, users)),
    )
