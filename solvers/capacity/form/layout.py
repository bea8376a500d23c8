"""The shape of a problem in the normal form: all that the draws of a stack have in common.

Users come in the order of encoding. Transmitters come with the one that knows most messages first, so that the
antennas that know a user's message are a leading run. A *mode* is a receive antenna: the protected receivers' come
first, then the users'. A *row* is a transmit antenna, or after those a protected receiver's antenna. A *group* is the
users whose messages the same antennas know; the group with the fewest antennas comes first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack


class Group(NamedTuple):
    """Users first_user to stop_user − 1, whose messages the same leading `antennas` know."""

    antennas: int
    first_user: int
    stop_user: int


@dataclass(frozen=True)
class Layout:
    order: tuple[int, ...]  # the number that each user was given
    receive: tuple[int, ...]
    weights: tuple[float, ...]
    senders: tuple[int, ...]  # how many of the transmitters know each user's message
    hears: tuple[int, ...]  # how many of the transmitters each user hears: its links to the rest are not stored
    transmitters: tuple[int, ...]  # the number that each was given
    transmit: tuple[int, ...]
    protected: tuple[int, ...] = ()  # each one's antennas
    tones: int = 1
    has_power: bool = True
    has_antenna_power: bool = False
    has_total_power: bool = False
    has_user_traces: bool = False  # then each user's covariances have trace 1, as on an uplink, and not all together

    @staticmethod
    def of(network: Network | NetworkStack) -> Layout:
        if network.nesting_fault:  # a layout only counts each user's senders, which would then give a false bound
            raise InputError(
                f"{network.nesting_fault} for the capacity to be known. Use LinearSumRate, or --problem linear, for "
                "the best that linear precoding can do"
            )
        return _layout_of(
            network.order,
            network.rx_antennas,
            tuple(network.weights.tolist()),
            network.senders,
            network.transmitters,
            tuple(g.shape[-2] for g, _ in network.protect),
            network.tones,
            network.power is not None,
            network.antenna_power is not None,
            network.total_power is not None,
        )

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.receive, self.weights, self.senders, self.transmit, self.tones))

    @cached_property
    def antennas(self) -> int:
        return sum(self.transmit)

    @cached_property
    def first_antennas(self) -> tuple[int, ...]:
        """Where each transmitter starts, and where the last one ends."""
        return tuple(accumulate(self.transmit, initial=0))

    @cached_property
    def first_modes(self) -> tuple[int, ...]:
        """Where each user starts, and where the last one ends."""
        return tuple(accumulate(self.receive, initial=sum(self.protected)))

    @cached_property
    def modes(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.first_modes, self.first_modes[1:]))

    @cached_property
    def streams(self) -> tuple[slice, ...]:
        """Each user's modes, counted without the protected ones."""
        return tuple(slice(own.start - self.first_modes[0], own.stop - self.first_modes[0]) for own in self.modes)

    def pack(self, covariances: Sequence[Complex]) -> Complex:
        """The users' square matrices one below the other, padded with zeros to the largest."""
        packed = np.zeros((*covariances[0].shape[:-2], sum(self.receive), max(self.receive)), np.complex128)
        for part, own in zip(self.unpack(packed), covariances, strict=True):
            part[...] = own
        return packed

    def unpack(self, packed: Complex) -> list[Complex]:
        return [packed[..., own, : own.stop - own.start] for own in self.streams]

    @cached_property
    def places(self) -> list[int]:
        """Where each user, by its given number, stands in the order."""
        return sorted(range(len(self.order)), key=self.order.__getitem__)

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """How many antennas know each user's message."""
        return tuple(self.first_antennas[count] for count in self.senders)

    @cached_property
    def extents(self) -> tuple[int, ...]:
        """How many of the antennas that know its message each user can hear."""
        return tuple(self.first_antennas[min(counts)] for counts in zip(self.senders, self.hears, strict=True))

    @cached_property
    def listeners(self) -> tuple[int, ...]:
        """How many modes hear each transmitter. They are a leading run."""
        places = range(len(self.transmit))
        return tuple(self.first_modes[sum(count > place for count in self.hears)] for place in places)

    @cached_property
    def unknowns(self) -> int:
        """The real numbers in one tone's covariances."""
        return sum(size * size for size in self.receive)

    @cached_property
    def traces(self) -> int:
        """How many constraints there are on the covariances' traces."""
        return len(self.order) if self.has_user_traces else 1

    @cached_property
    def trace_of(self) -> tuple[int, ...]:
        """The one that each user is under."""
        return tuple(place if self.has_user_traces else 0 for place in range(len(self.order)))

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        reach = self.reach
        return tuple(Group(n, reach.index(n), reach.index(n) + reach.count(n)) for n in sorted(set(reach)) if n)

    @cached_property
    def band_weights(self) -> Real:
        """(groups, users): f as a sum of concave terms, none with a negative weight.

        Entry (b, k) weighs the pivots of M_k on the band of antennas that group b adds to group b − 1.
        """
        antennas = np.array([group.antennas for group in self.groups])
        held = np.where(antennas[:, None] <= self.reach, self.weights, 0.0)
        return np.asarray(held - np.pad(held[:, 1:], ((0, 0), (0, 1))))

    @cached_property
    def _transmitter_limits(self) -> int:
        return len(self.transmit) if self.has_power else 0

    @cached_property
    def _first_protected_limit(self) -> int:
        return self._transmitter_limits + (self.antennas if self.has_antenna_power else 0)

    @cached_property
    def limits(self) -> int:
        return self._first_protected_limit + len(self.protected) + self.has_total_power

    @cached_property
    def antenna_numbers(self) -> NDArray[np.intp]:
        """The number that each antenna was given."""
        return np.argsort(np.argsort(np.repeat(self.transmitters, self.transmit), kind="stable"))

    @cached_property
    def row_limits(self) -> NDArray[np.intp]:
        """(kinds, rows): the limit of each kind, transmitter's, antenna's or total, that a row counts towards.

        A protected receiver's rows name its own limit under every kind, and count only under the first.
        """
        kinds = []
        if self.has_power:
            kinds.append(np.repeat(self.transmitters, self.transmit))
        if self.has_antenna_power:
            kinds.append(self._transmitter_limits + self.antenna_numbers)
        if self.has_total_power:
            kinds.append(np.full(self.antennas, self.limits - 1))
        protected = np.repeat(np.arange(len(self.protected)), np.array(self.protected, int))
        protected += self._first_protected_limit
        return np.array([np.concatenate([kind, protected]) for kind in kinds], np.intp)

    @cached_property
    def has_separate_budgets(self) -> bool:
        """Each antenna is under one limit and nothing is protected, so every limit that is of any use binds."""
        return not self.protected and self.has_power + self.has_antenna_power + self.has_total_power == 1

    @cached_property
    def has_split(self) -> bool:
        """Two separate budgets, as in a `Channel`: the prices are one number, which can be searched for."""
        return self.has_separate_budgets and self.limits == 2

    @cached_property
    def is_one_sided(self) -> bool:
        """Two users and a split, where the second user hears only the first transmitter, as in a `Channel`."""
        return self.has_split and self.hears == (2, 1)

    @cached_property
    def is_plain_sum(self) -> bool:
        """Equal weights, and every user served by the same antennas: then water-filling applies."""
        return len(set(self.weights)) == len(set(self.senders)) == 1 and self.senders[0] > 0


@lru_cache(256)
def _layout_of(
    order: tuple[int, ...],
    receive: tuple[int, ...],
    weights: tuple[float, ...],
    senders: tuple[tuple[int, ...], ...],
    transmit: tuple[int, ...],
    protected: tuple[int, ...],
    tones: int,
    has_power: bool,
    has_antenna_power: bool,
    has_total_power: bool,
) -> Layout:
    """From a network's own numbering. It is cached, as it would take a third of a small solve."""
    if has_total_power and not has_power and all(len(own) == len(transmit) for own in senders):
        senders, transmit = ((0,),) * len(senders), (sum(transmit),)  # nothing tells the transmitters apart
    known = [sum(transmitter in own for own in senders) for transmitter in range(len(transmit))]
    transmitters = sorted(range(len(known)), key=lambda transmitter: -known[transmitter])
    return Layout(
        order=order,
        receive=tuple(receive[user] for user in order),
        weights=tuple(weights[user] for user in order),
        senders=tuple(len(senders[user]) for user in order),
        hears=(len(transmitters),) * len(order),
        transmitters=tuple(transmitters),
        transmit=tuple(transmit[transmitter] for transmitter in transmitters),
        protected=protected,
        tones=tones,
        has_power=has_power,
        has_antenna_power=has_antenna_power,
        has_total_power=has_total_power,
    )


@lru_cache(256)
def shared(layout: Layout) -> Layout:
    """One object for equal layouts, so that its properties are worked out once."""
    return layout
