"""The linear form of a stack of networks with one-antenna users on one tone, and the layout that its draws share.

The noise is 1, every limit is 1, and each antenna is scaled so that its tightest budget is 1. A beam is a vector of
coordinates in which every null, and every budget of 0, holds by itself.

Users with the same senders are a group, and work on those senders' antennas alone. A group has a row for everything
that its beams are charged for: first each user, then each protected antenna, then each of its own antennas. Row r
hears Σ_i links[group, i, r]·v[i] of the beam v. A term says that the power on one row counts towards one limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.matrices import adjoint

NEGLIGIBLE = 1e-13  # of a vector's length: what double precision leaves where there should be nothing


def outside_the_form(network: Network | NetworkStack) -> str:
    """Why a network has no linear form, or nothing if it has one."""
    if network.tones > 1:
        return f"the network has {network.tones} tones"
    for user, antennas in enumerate(network.rx_antennas):
        if antennas > 1:
            return f"user {user} has {antennas} antennas"
    return ""


@dataclass(frozen=True)
class LinearForm:
    """The links and limits of each draw, in the units that the solvers and the judges work in."""

    layout: LinearLayout
    links: Complex  # (draws, groups, dimension, rows)
    shares: Real  # (draws, terms): how much a unit of power on a term's row loads the term's limit
    limits: Real  # (draws, limits), as given. A power to be minimised has the sum of the antennas' tightest budgets.
    amplitudes: Real  # (draws, antennas): what a unit of the form is at each antenna
    spans: dict[int, Complex]  # for each reduced transmitter, (draws, antennas as given, antennas in the form)

    @staticmethod
    def of(stack: NetworkStack, minimises_power: bool = False) -> LinearForm:
        """Bring a stack into the form. `minimises_power` adds the total power as a last limit, to be priced."""
        layout, limits = LinearLayout.of(stack, minimises_power), stack.limits
        heard, spans = _reduce(layout, _listeners(stack))
        budget_kinds = len(layout.antenna_limits) - int(minimises_power)
        tightest = limits[:, layout.antenna_limits[:budget_kinds]].min(axis=1)
        if minimises_power:
            limits = np.concatenate([limits, tightest.sum(axis=1, keepdims=True)], axis=1)
        amplitudes, over_limits = np.sqrt(tightest), _reciprocal(limits)
        heard *= amplitudes[:, None]
        nulls = heard[:, layout.users :] * (limits[:, layout.protected_limits, None] == 0)
        heard[:, layout.users :] *= np.sqrt(over_limits[:, layout.protected_limits, None])

        antennas, listeners, diagonal = layout.antennas, layout.listeners, np.arange(layout.dimension)
        links = np.zeros((len(stack), len(layout.groups), layout.dimension, layout.rows), np.complex128)
        links[..., :listeners] = (
            heard.mT[:, None] if antennas.shape == (1, len(layout.owner)) else heard.mT[:, antennas]
        )
        links[:, :, diagonal, listeners + diagonal] = tightest[:, antennas] > 0
        links[:, antennas < 0] = 0

        terms = layout.all_terms
        on_antennas, shares = terms.rows >= listeners, np.ones((len(stack), layout.terms))
        charged = antennas[terms.groups[on_antennas], terms.rows[on_antennas] - listeners]
        shares[:, on_antennas] = tightest[:, charged] * over_limits[:, terms.limits[on_antennas]]

        form = LinearForm(layout, links, shares, limits, amplitudes, spans)
        if nulls.any():
            for index, group in enumerate(layout.groups):
                if len(group.antennas):
                    _remove_nulls(form.rows_of(index), nulls[..., group.antennas])
        return form

    def __len__(self) -> int:
        return len(self.links)

    def take(self, draws: NDArray[Any] | slice) -> LinearForm:
        spans = {transmitter: span[draws] for transmitter, span in self.spans.items()}
        arrays = self.links[draws], self.shares[draws], self.limits[draws], self.amplitudes[draws]
        return LinearForm(self.layout, *arrays, spans)

    def rows_of(self, index: int) -> Complex:
        """(draws, rows, antennas) of one group, without the padding."""
        size = len(self.layout.groups[index].antennas)
        return self.links[:, index, :size, : self.layout.listeners + size].mT

    @cached_property
    def reached(self) -> NDArray[np.bool_]:
        """(draws, groups, rows): whether any beam that is allowed reaches the row."""
        return np.asarray(self.links.any(axis=2))

    @cached_property
    def audible(self) -> NDArray[np.bool_]:
        """(draws, users): whether any beam that its own senders may send reaches each user."""
        return self.reached[:, self.layout.group_of, np.arange(self.layout.users)]

    @cached_property
    def in_use(self) -> NDArray[np.bool_]:
        """(draws, limits): False for a limit that no beam can load, such as one of 0 or infinity. Its price is 0."""
        terms, in_use = self.layout.all_terms, np.zeros((len(self), self.layout.limits), bool)
        draws, loading = np.nonzero(self.reached[:, terms.groups, terms.rows] & (self.shares > 0))
        in_use[draws, terms.limits[loading]] = True
        return in_use

    def precoders(self, beams: Complex) -> Complex:
        """From beams (draws, users, dimension) to the network's own precoders, (draws, antennas, users)."""
        layout = self.layout
        sent = np.zeros((len(self), len(layout.owner), layout.users), np.complex128)
        for index, group in enumerate(layout.groups):
            columns = beams[:, group.users, : len(group.antennas)].mT
            if layout.protected:
                columns = self.rows_of(index)[:, layout.listeners :] @ columns
            sent[:, group.antennas[:, None], group.users] = columns
        sent *= self.amplitudes[..., None]
        if not self.spans:
            return sent
        parts = enumerate(np.split(sent, np.cumsum(layout.reduced)[:-1], axis=1))
        return np.concatenate([self.spans[index] @ part if index in self.spans else part for index, part in parts], 1)


def _listeners(stack: NetworkStack) -> Complex:
    """(draws, listeners, antennas): the users' links at unit noise, and then the protected antennas'."""
    parts = [*stack.whitened().h, *(g for g, _ in stack.protect)]
    return np.concatenate([part[:, 0] if stack.has_tones else part for part in parts], axis=1, dtype=np.complex128)


def _reduce(layout: LinearLayout, heard: Complex) -> tuple[Complex, dict[int, Complex]]:
    """Reduce each transmitter that has antennas to spare by QR. Returns the links, and each one's basis."""
    if layout.reduced == layout.transmitters:
        return heard, {}
    parts, spans = np.split(heard, np.cumsum(layout.transmitters)[:-1], axis=2), {}
    for transmitter, part in enumerate(parts):
        if layout.reduced[transmitter] < layout.transmitters[transmitter]:
            spans[transmitter], factor = np.linalg.qr(adjoint(part))
            parts[transmitter] = adjoint(factor)
    return np.concatenate(parts, axis=2), spans


def _reciprocal(limits: Real) -> Real:
    """1/limit, but 0 for a limit of 0, which the coordinates keep without a price."""
    return np.asarray(np.divide(1, limits, out=np.zeros_like(limits), where=limits > 0))


def _remove_nulls(rows: Complex, nulls: Complex) -> None:
    """Turn a group's rows to coordinates that no null hears, with zeros for the coordinates that are lost."""
    is_finite = np.isfinite(nulls).all(axis=(1, 2))  # the SVD would raise for all draws where one has overflowed
    draws, size = np.flatnonzero(nulls.any(axis=(1, 2)) & is_finite), rows.shape[2]
    peaks = np.abs(nulls[draws]).max(axis=2, keepdims=True)
    without_power = np.eye(size) - rows[draws, -size:]
    forbidden = np.concatenate([nulls[draws] / np.where(peaks > 0, peaks, 1), without_power], axis=1)
    _, sizes, directions = np.linalg.svd(forbidden, full_matrices=False)
    turned = rows[draws] @ (adjoint(directions) * (sizes <= NEGLIGIBLE)[:, None])
    # A link that the nulls leave only rounding of is made exactly 0, so that a rate of 0 can be certified.
    is_left = np.abs(turned).max(axis=2) > NEGLIGIBLE * np.abs(rows[draws]).max(axis=2)
    rows[draws] = turned * is_left[..., None]


class SenderGroup(NamedTuple):
    """The users who have the same senders, with those senders' antennas and the terms that they load."""

    users: NDArray[np.intp]
    antennas: NDArray[np.intp]  # counted after the reduction
    terms: slice  # of the form's shares: the protected antennas', then its own antennas' for each kind of limit
    term_rows: NDArray[np.intp]
    term_limits: NDArray[np.intp]


class LimitTerms(NamedTuple):
    """The group, the row and the limit of every term, group after group."""

    groups: NDArray[np.intp]
    rows: NDArray[np.intp]
    limits: NDArray[np.intp]


@dataclass(frozen=True)
class LinearLayout:
    """The sizes and index tables that a stack's draws share.

    The limits are the network's, in its order. With `minimises_power` one more counts the power of all antennas. That
    one is an objective, which bounds nothing.
    """

    senders: tuple[tuple[int, ...], ...]
    transmitters: tuple[int, ...]  # their antennas, as given
    protected: tuple[int, ...]  # each protected receiver's antennas
    has_budgets: bool
    has_antenna_limits: bool
    has_total_budget: bool  # the network's `total_power`
    minimises_power: bool

    @staticmethod
    def of(network: Network | NetworkStack, minimises_power: bool = False) -> LinearLayout:
        protected = tuple(int(g.shape[-2]) for g, _ in network.protect)
        limited = network.power is not None, network.antenna_power is not None, network.total_power is not None
        senders, transmitters = network.senders, network.transmitters
        if network.power is None and network.total_power is not None and network.knows.all():
            senders, transmitters = ((0,),) * network.users, (network.tx_antennas,)  # nothing tells them apart
        return _shared(LinearLayout(senders, transmitters, protected, *limited, minimises_power))

    @cached_property
    def users(self) -> int:
        return len(self.senders)

    @cached_property
    def listeners(self) -> int:
        """The number of rows that come before a group's own antennas."""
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
        return self.first_protected_limit + len(self.protected) + int(self.has_total_budget) + int(self.minimises_power)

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
        if self.has_total_budget:
            kinds.append(np.full(len(self.owner), self.first_protected_limit + len(self.protected)))
        if self.minimises_power:
            kinds.append(np.full(len(self.owner), self.limits - 1))
        return np.array(kinds)

    @cached_property
    def protected_limits(self) -> NDArray[np.intp]:
        """The limit of each protected antenna."""
        return self.first_protected_limit + np.repeat(np.arange(len(self.protected)), np.array(self.protected, int))

    @cached_property
    def groups(self) -> tuple[SenderGroup, ...]:
        members: dict[frozenset[int], list[int]] = {}
        for user, senders in enumerate(self.senders):
            members.setdefault(frozenset(senders), []).append(user)
        groups, first_term = [], 0
        for group_senders, users in members.items():
            antennas = np.flatnonzero(np.isin(self.owner, list(group_senders)))
            antenna_rows = np.tile(self.listeners + np.arange(len(antennas)), len(self.antenna_limits))
            rows = np.concatenate([np.arange(self.users, self.listeners), antenna_rows])
            limits = np.concatenate([self.protected_limits, self.antenna_limits[:, antennas].ravel()])
            groups.append(
                SenderGroup(np.array(users), antennas, slice(first_term, first_term + len(rows)), rows, limits)
            )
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
    def all_terms(self) -> LimitTerms:
        counts = [len(group.term_rows) for group in self.groups]
        rows = np.concatenate([group.term_rows for group in self.groups])
        limits = np.concatenate([group.term_limits for group in self.groups])
        return LimitTerms(np.repeat(np.arange(len(counts)), counts), rows, limits)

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
def _shared(layout: LinearLayout) -> LinearLayout:
    """The first layout that was equal to this one, which has worked out its tables already."""
    return layout
