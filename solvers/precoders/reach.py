"""The antennas that each beam may use, so that a user of five stations costs five stations' work, not a hundred's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.network import NetworkStack


class Site(NamedTuple):
    """The groups that work on the same antennas."""

    groups: NDArray[np.intp] | slice
    limits: NDArray[np.intp]  # that their beams bear on
    sizes: tuple[int, ...]  # how many of the antennas are each transmitter's


@dataclass(frozen=True)
class Reach:
    """Each group's antennas, in rising order. One that has fewer than the widest is filled up with others' antennas.

    A local array is (draws, tones, groups, width, any), where a whole one has all transmit antennas for the width.
    """

    antennas: NDArray[np.intp]  # (groups, width)
    tx: int
    sites: list[Site]

    @classmethod
    def of(cls, stack: NetworkStack, users: NDArray[np.intp]) -> Reach:
        """With a group for each of these users."""
        knows = stack.knows[users]
        antennas = np.sort(np.argsort(~knows, axis=1, kind="stable")[:, : max(1, knows.sum(axis=1).max())])
        groups: dict[bytes, list[int]] = {}
        for group, own in enumerate(antennas):
            groups.setdefault(own.tobytes(), []).append(group)
        sites = [
            _site(stack, antennas[some[0]], np.array(some) if len(groups) > 1 else slice(None))
            for some in groups.values()
        ]
        return cls(antennas, stack.tx_antennas, sites)

    @property
    def width(self) -> int:
        return int(self.antennas.shape[1])

    def local(self, whole: NDArray[Any]) -> NDArray[Any]:
        """The axis of groups may have length 1, for what all groups share."""
        if self.width == self.tx:
            return whole
        return np.asarray(whole[:, :, np.arange(whole.shape[2])[:, None], self.antennas])

    def whole(self, local: NDArray[Any]) -> NDArray[Any]:
        """With zeros on the other antennas."""
        if self.width == self.tx:
            return local
        whole = np.zeros((*local.shape[:3], self.tx, local.shape[4]), local.dtype)
        whole[:, :, np.arange(len(self.antennas))[:, None], self.antennas] = local
        return whole


def _site(stack: NetworkStack, antennas: NDArray[np.intp], groups: NDArray[np.intp] | slice) -> Site:
    transmitters, sizes = np.unique(stack.owner[antennas], return_counts=True)
    limits, first = [], 0
    if stack.power is not None:
        limits, first = [transmitters], len(stack.transmitters)
    if stack.antenna_power is not None:
        limits, first = [*limits, first + antennas], first + stack.tx_antennas
    everywhere = first + np.arange(len(stack.protect) + (stack.total_power is not None))
    return Site(groups, np.concatenate([*limits, everywhere]), tuple(sizes.tolist()))
