"""The shape that a stack's draws share in the linear form.

Users with the same senders are a group, and work on those senders' antennas alone. A group has a row for everything
that its beams are charged for: first each user, then each protected antenna, then each of its own antennas. A term
says that the power on one row counts towards one limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.network import Network, NetworkStack


class Group(NamedTuple):
    users: NDArray[np.intp]
    antennas: NDArray[np.intp]  # counted after the reduction
    terms: slice  # of the form's shares: the protected antennas', then its own antennas' for each kind of limit
    term_rows: NDArray[np.intp]
    term_limits: NDArray[np.intp]


class Terms(NamedTuple):
    """Those of all groups in turn."""

    groups: NDArray[np.intp]
    rows: NDArray[np.intp]
    limits: NDArray[np.intp]


@dataclass(frozen=True)
class Layout:
    """The limits are the network's, in its order. With `has_total`, one more counts the power of all antennas.

    That one is an objective, which bounds nothing. The network's own `total_power` is the joint budget.
    """

    senders: tuple[tuple[int, ...], ...]
    transmitters: tuple[int, ...]  # their antennas, as given
    protected: tuple[int, ...]  # each protected receiver's antennas
    has_budgets: bool
    has_antenna_limits: bool
    has_joint_budget: bool
    has_total: bool

    @staticmethod
    def of(network: Network | NetworkStack, with_total: bool = False) -> Layout:
        protected = tuple(int(g.shape[-2]) for g, _ in network.protect)
        limited = network.power is not None, network.antenna_power is not None, network.total_power is not None
        senders, transmitters = network.senders, network.transmitters
        if network.power is None and network.total_power is not None and network.knows.all():
            senders, transmitters = ((0,),) * network.users, (network.tx_antennas,)  # nothing tells them apart
        return _kept(Layout(senders, transmitters, protected, *limited, with_total))

    @cached_property
    def users(self) -> int:
        return len(self.senders)

    @cached_property
    def listeners(self) -> int:
        """The rows that come before a group's own antennas."""
        return self.users + sum(self.protected)

    @cached_property
    def reduced(self) -> tuple[int, ...]:
        """Each transmitter's antennas in the form. Under a budget alone, it sends only where someone listens."""
        if self.has_antenna_limits:
            return self.transmitters
        return tuple(min(antennas, self.listeners) for antennas in self.transmitters)

    @cached_property
    def owner(self) -> NDArray[np.intp]:
        """Each antenna's transmitter, after the reduction."""
        return np.repeat(np.arange(len(self.reduced)), self.reduced)

    @cached_property
    def first_antenna_limit(self) -> int:
        return len(self.transmitters) if self.has_budgets else 0

    @cached_property
    def first_protected_limit(self) -> int:
        return self.first_antenna_limit + (len(self.owner) if self.has_antenna_limits else 0)

    @cached_property
    def limits(self) -> int:
        return self.first_protected_limit + len(self.protected) + int(self.has_joint_budget) + int(self.has_total)

    @cached_property
    def variables(self) -> int:
        """The length of a point x = (q, λ)."""
        return self.users + self.limits

    @cached_property
    def antenna_limits(self) -> NDArray[np.intp]:
        """(kinds, antennas): the limits that each antenna's power counts towards."""
        kinds = [self.owner] if self.has_budgets else []
        if self.has_antenna_limits:
            kinds.append(self.first_antenna_limit + np.arange(len(self.owner)))
        if self.has_joint_budget:
            kinds.append(np.full(len(self.owner), self.first_protected_limit + len(self.protected)))
        if self.has_total:
            kinds.append(np.full(len(self.owner), self.limits - 1))
        return np.array(kinds)

    @cached_property
    def protected_limits(self) -> NDArray[np.intp]:
        """The limit of each protected antenna."""
        return self.first_protected_limit + np.repeat(np.arange(len(self.protected)), np.array(self.protected, int))

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        members: dict[frozenset[int], list[int]] = {}
        for user, senders in enumerate(self.senders):
            members.setdefault(frozenset(senders), []).append(user)
        groups, first_term = [], 0
        for own_senders, users in members.items():
            antennas = np.flatnonzero(np.isin(self.owner, list(own_senders)))
            own_rows = np.tile(self.listeners + np.arange(len(antennas)), len(self.antenna_limits))
            rows = np.concatenate([np.arange(self.users, self.listeners), own_rows])
            limits = np.concatenate([self.protected_limits, self.antenna_limits[:, antennas].ravel()])
            groups.append(Group(np.array(users), antennas, slice(first_term, first_term + len(rows)), rows, limits))
            first_term += len(rows)
        return tuple(groups)

    @cached_property
    def group_of(self) -> NDArray[np.intp]:
        """Each user's group."""
        group_of = np.zeros(self.users, np.intp)
        for index, group in enumerate(self.groups):
            group_of[group.users] = index
        return group_of

    @cached_property
    def alike(self) -> tuple[list[int], ...]:
        """The groups, sorted into lists with as many users and antennas, which NumPy can take at once."""
        by_size: dict[tuple[int, int], list[int]] = {}
        for index, group in enumerate(self.groups):
            by_size.setdefault((len(group.users), len(group.antennas)), []).append(index)
        return tuple(by_size.values())

    @cached_property
    def terms(self) -> int:
        return int(self.groups[-1].terms.stop)

    @cached_property
    def all_terms(self) -> Terms:
        counts = [len(group.term_rows) for group in self.groups]
        rows = np.concatenate([group.term_rows for group in self.groups])
        limits = np.concatenate([group.term_limits for group in self.groups])
        return Terms(np.repeat(np.arange(len(counts)), counts), rows, limits)

    @cached_property
    def antennas(self) -> NDArray[np.intp]:
        """(groups, dimension): each group's antennas, and −1 where it has no more."""
        return np.array([[*group.antennas, *[-1] * (self.dimension - len(group.antennas))] for group in self.groups])

    @cached_property
    def dimension(self) -> int:
        """The most antennas of any group. Smaller groups are padded with zeros."""
        return max(1, *(len(group.antennas) for group in self.groups))

    @cached_property
    def rows(self) -> int:
        return self.listeners + self.dimension

    @cached_property
    def link_bytes(self) -> int:
        """The size of one draw's links in the form."""
        return 16 * len(self.groups) * self.dimension * self.rows

    @cached_property
    def multiplications(self) -> float:
        """About what a Newton step takes: the needs with their curvature, and systems in the users and the limits."""
        count = (self.users**3 + self.limits**3 / 2) / 3 + self.users * self.limits * self.variables
        for group in self.groups:
            size, variables = len(group.antennas), self.users + len(np.unique(group.term_limits))
            count += size * (size + 2 * len(group.users)) * (self.listeners + size)
            count += len(group.users) * size * variables**2 / 4
        return count


@lru_cache(256)
def _kept(layout: Layout) -> Layout:
    """An equal layout that has worked out its tables already."""
    return layout
