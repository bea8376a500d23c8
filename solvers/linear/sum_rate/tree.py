"""One network's boxes as a search keeps them: a row for each, and a heap of those that are still to be split."""

from typing import Annotated, Any

import numpy as np

from mccbench.solvers.lanes.language import Counts, Floats, FloatTable, Kind, inlined, kernel, record
from mccbench.solvers.linear.heap import Heap, new_heap, pop
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.sum_rate.proof import Proof

ComplexTable = Annotated[Any, Kind("complex", 2, packed=False)]


@record
class Tree:
    size: Counts  # one entry: the boxes so far
    waiting: Heap  # by their bounds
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
        size=np.zeros(1, np.int64),
        waiting=new_heap(room // 2 + 1),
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


def transplant(tree: Tree | Heap, larger: Tree | Heap) -> None:
    for name, rows in vars(tree).items():
        if isinstance(rows, Heap):
            transplant(rows, getattr(larger, name))
        else:
            getattr(larger, name)[: len(rows)] = rows


def proof_in(tree: Tree) -> Proof:
    """In the tree's own memory."""
    boxes = tree.size[0]
    rows = (part[:boxes] for part in (tree.points, tree.low, tree.high, tree.users, tree.cuts))
    return Proof(tree.parents[: boxes // 2], *rows)


@inlined
def highest_bound(tree: Tree) -> float:
    """Of the boxes that wait, and 0 if none does."""
    highest: float = tree.waiting.keys[0] if tree.waiting.size[0] else 0.0
    return highest


@kernel
def split_highest(tree: Tree) -> None:
    """Add the two halves of the waiting box with the highest bound."""
    parent, lower = pop(tree.waiting), tree.size[0]
    tree.parents[lower // 2] = parent
    tree.size[0] = lower + 2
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
