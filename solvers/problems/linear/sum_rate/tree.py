"""One network's boxes as a search keeps them: a row for each, and a heap of those that are still to be split."""

from dataclasses import fields
from typing import Annotated, Any

import numpy as np

from mccbench.solvers.lanes.language import Counts, Floats, FloatTable, Kind, inlined, kernel, record
from mccbench.solvers.problems.linear.shared.layout import Layout
from mccbench.solvers.problems.linear.sum_rate.proof import Proof

ComplexTable = Annotated[Any, Kind("complex", 2, packed=False)]

BOXES, WAITING = range(2)  # the tree's sizes


@record
class Tree:
    sizes: Counts
    waiting: Counts  # a binary heap of boxes, with the highest bound first
    bounds: Floats  # in nats, at each box's point

    # As in `Proof`. Until a box is bounded, its row holds its whole ranges, and its parent's point and bound.
    parents: Counts
    points: FloatTable
    low: FloatTable
    high: FloatTable
    users: Counts
    cuts: FloatTable

    # Where a box's relaxation ended, and its halves' start.
    signals: FloatTable
    interference: FloatTable

    best_rate: Floats  # one entry, in nats
    best_beams: ComplexTable  # users, dimension


def new_tree(layout: Layout, room: int) -> Tree:
    """With room for so many boxes. The system gives it memory only as they come."""
    return Tree(
        sizes=np.zeros(2, np.int64),
        waiting=np.zeros(room, np.int64),
        bounds=np.zeros(room),
        parents=np.zeros(room // 2 + 1, np.int64),
        points=np.zeros((room, layout.variables)),
        low=np.zeros((room, layout.users)),
        high=np.zeros((room, layout.users)),
        users=np.zeros(room, np.int64),
        cuts=np.zeros((room, 2)),
        signals=np.zeros((room, layout.users)),
        interference=np.zeros((room, layout.users)),
        best_rate=np.zeros(1),
        best_beams=np.zeros((layout.users, layout.dimension), np.complex128),
    )


def box_bytes(layout: Layout) -> int:
    return 8 * (layout.variables + 4 * layout.users + 6)


def transplant(tree: Tree, larger: Tree) -> None:
    for field in fields(Tree):
        rows = getattr(tree, field.name)
        getattr(larger, field.name)[: len(rows)] = rows


def proof_in(tree: Tree) -> Proof:
    """In the tree's own memory."""
    boxes = tree.sizes[BOXES]
    rows = (part[:boxes] for part in (tree.points, tree.low, tree.high, tree.users, tree.cuts))
    return Proof(tree.parents[: boxes // 2], *rows)


@inlined
def highest_bound(tree: Tree) -> float:
    """Of the boxes that wait, and 0 if none does."""
    highest: float = tree.bounds[tree.waiting[0]] if tree.sizes[WAITING] else 0.0
    return highest


@kernel
def add_waiting(tree: Tree, box: int) -> None:
    place = tree.sizes[WAITING]
    tree.sizes[WAITING] = place + 1
    while place > 0 and tree.bounds[tree.waiting[(place - 1) // 2]] < tree.bounds[box]:
        tree.waiting[place] = tree.waiting[(place - 1) // 2]
        place = (place - 1) // 2
    tree.waiting[place] = box


@inlined
def _take_highest(tree: Tree) -> int:
    heap, size = tree.waiting, tree.sizes[WAITING] - 1
    tree.sizes[WAITING] = size
    highest: int = heap[0]
    last, place, below = heap[size], 0, 1
    while below < size:
        if below + 1 < size and tree.bounds[heap[below + 1]] > tree.bounds[heap[below]]:
            below += 1
        if tree.bounds[heap[below]] <= tree.bounds[last]:
            break
        heap[place] = heap[below]
        place, below = below, 2 * below + 1
    heap[place] = last
    return highest


@kernel
def split_highest(tree: Tree) -> None:
    """Add the two halves of the waiting box with the highest bound."""
    parent, lower = _take_highest(tree), tree.sizes[BOXES]
    tree.parents[lower // 2] = parent
    tree.sizes[BOXES] = lower + 2
    for half in range(lower, lower + 2):
        tree.bounds[half] = tree.bounds[parent]
        _inherit(tree.points, parent, half)
        _inherit(tree.low, parent, half)
        _inherit(tree.high, parent, half)
        _inherit(tree.signals, parent, half)
        _inherit(tree.interference, parent, half)
    tree.high[lower, tree.users[parent]] = tree.cuts[parent, 0]
    tree.low[lower + 1, tree.users[parent]] = tree.cuts[parent, 1]


@inlined
def _inherit(table: FloatTable, parent: int, half: int) -> None:
    for column in range(len(table[parent])):
        table[half, column] = table[parent, column]
