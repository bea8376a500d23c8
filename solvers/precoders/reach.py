"""The antennas that each beam may use, so that a user of five stations costs five stations' work, not a hundred's."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Site(NamedTuple):
    """The groups that work on the same antennas."""

    groups: NDArray[np.intp] | slice
    antennas: NDArray[np.intp]
    transmitters: NDArray[np.intp]
    sizes: tuple[int, ...]  # how many of the antennas are each transmitter's


@dataclass(frozen=True)
class Reach:
    """Each group's antennas, in rising order. One that has fewer than the widest is filled up with others' antennas.

    A local array is (draws, tones, groups, width, any), where a whole one has all transmit antennas for the width.
    """

    antennas: NDArray[np.intp]  # (groups, width)
    owner: NDArray[np.intp]  # (tx,): each antenna's transmitter

    @classmethod
    def of(cls, knows: NDArray[np.bool_], owner: NDArray[np.intp]) -> Reach:
        width = max(1, knows.sum(axis=1).max())
        return cls(np.sort(np.argsort(~knows, axis=1, kind="stable")[:, :width]), owner)

    @property
    def width(self) -> int:
        return int(self.antennas.shape[1])

    @property
    def is_whole(self) -> bool:
        return self.width == len(self.owner)

    @cached_property
    def sites(self) -> list[Site]:
        distinct, site = np.unique(self.antennas, axis=0, return_inverse=True)
        found = []
        for index, antennas in enumerate(distinct):
            transmitters, sizes = np.unique(self.owner[antennas], return_counts=True)
            groups = np.flatnonzero(site == index) if len(distinct) > 1 else slice(None)
            found.append(Site(groups, antennas, transmitters, tuple(sizes.tolist())))
        return found

    def local(self, whole: NDArray[Any]) -> NDArray[Any]:
        """The axis of groups may have length 1, for what all groups share."""
        if self.is_whole:
            return whole
        return np.asarray(whole[:, :, np.arange(whole.shape[2])[:, None], self.antennas])

    def whole(self, local: NDArray[Any]) -> NDArray[Any]:
        """With zeros on the other antennas."""
        if self.is_whole:
            return local
        whole = np.zeros((*local.shape[:3], len(self.owner), local.shape[4]), local.dtype)
        whole[:, :, np.arange(len(self.antennas))[:, None], self.antennas] = local
        return whole
