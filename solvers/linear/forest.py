"""The trees of boxes of many draws as one, so that NumPy checks many short proofs at the pace of a long one.

In each tree, box 0 is the first box, and boxes 2j + 1 and 2j + 2 are the halves of box `parents[j]`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.solution import NoAnswer

Proof = TypeVar("Proof", bound=tuple[NDArray[Any], ...])

JOINED_NUMBERS = 2**19  # of the proofs that are copied into one. A longer proof is checked where it is.


class Forest(NamedTuple):
    """The boxes and the splits of some trees, each counted through all of them."""

    parents: NDArray[np.intp]  # (splits,)
    trees: NDArray[np.intp]  # (boxes,)
    is_first: NDArray[np.bool_]  # (boxes,)

    @classmethod
    def of(cls, parents: Sequence[NDArray[np.int64]]) -> Forest:
        splits, trees = np.array([len(of_tree) for of_tree in parents]), np.arange(len(parents))
        first_boxes, tree_of_split = 2 * (splits.cumsum() - splits) + trees, trees.repeat(splits)
        within_trees = np.concatenate(parents)
        joined = within_trees + first_boxes[tree_of_split]
        if not ((within_trees >= 0) & (joined >= 0) & (joined <= 2 * np.arange(len(joined)) + tree_of_split)).all():
            raise NoAnswer("the proof is no tree: a box's parent must come before it")
        is_first = np.zeros(2 * len(joined) + len(trees), bool)
        is_first[first_boxes] = True
        return cls(joined, trees.repeat(2 * splits + 1), is_first)

    def in_parts(self, size: int) -> Iterator[NDArray[np.intp]]:
        """All boxes, in parts of about equal length and at most `size`."""
        count = len(self.trees)
        return iter(np.array_split(np.arange(count), -(-count // max(size, 1))))

    def origins(self, halves: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """The split that made each of these boxes, and whether it is the upper half. None may be a first box."""
        places = halves - self.trees[halves] - 1
        return places // 2, places % 2 == 1

    def highest(self, bounds: Real) -> Real:
        """Each tree's highest of the boxes' bounds, and at least 0. NaN stays."""
        return np.maximum(np.maximum.reduceat(bounds, np.flatnonzero(self.is_first)), 0)


def joined(proofs: Sequence[Proof]) -> Proof:
    """One proof's arrays after the other's."""
    kind: Any = type(proofs[0])
    return proofs[0] if len(proofs) == 1 else kind(*map(np.concatenate, zip(*proofs, strict=True)))


def check_together(
    proved_bounds: Callable[[NDArray[np.intp], list[Proof]], Real], proofs: Mapping[int, Proof], bounds: Real
) -> dict[int, str]:
    """Write the bounds that the draws' proofs give into `bounds`. Returns what is wrong with the malformed ones."""

    def check(draws: list[int]) -> dict[int, str]:
        try:
            bounds[draws] = proved_bounds(np.array(draws), [proofs[draw] for draw in draws])
        except NoAnswer as fault:
            middle = len(draws) // 2
            return check(draws[:middle]) | check(draws[middle:]) if middle else {draws[0]: str(fault)}
        return {}

    damaged: dict[int, str] = {}
    waiting: list[int] = []
    numbers = 0
    for draw, proof in proofs.items():
        size = sum([part.size for part in proof])
        if waiting and numbers + size > JOINED_NUMBERS:
            damaged |= check(waiting)
            waiting, numbers = [], 0
        waiting.append(draw)
        numbers += size
    return damaged | check(waiting) if waiting else damaged
