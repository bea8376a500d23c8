"""The linear form of a stack of networks with one-antenna users, and the layout that its draws share.

The noise is 1, every limit is 1, and each antenna is scaled so that its tightest budget is 1. A beam is a vector of
coordinates in which every null, and every budget of 0, holds by itself.

Users with the same senders are a group, and work on those senders' antennas alone. A group has a row for everything
that its beams are charged for: first each user, then each protected antenna, then each of its own antennas. Row r
hears Σ_i links[group, i, r]·v[i] of the beam v. A term says that the power on one row counts towards one variable of
x = (q, λ): towards a limit, or towards what a user hears through its error.

An error with a diagonal covariance is terms on the antennas' rows. A full one has a root of its covariance as rows of
its own, after the protected antennas. Under hardening a draw has links for each fading state, and otherwise one tone.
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
ZERO_EIGENVALUE = 2e-15  # of the largest: the same for a covariance


def outside_the_form(network: Network | NetworkStack) -> str:
    """Why a network has no linear form, or nothing if it has one."""
    if network.tones > 1 and not network.hardening:
        return f"the network has {network.tones} tones"
    for user, antennas in enumerate(network.rx_antennas):
        if antennas > 1:
            return f"user {user} has {antennas} antennas"
    return ""


@dataclass(frozen=True)
class LinearForm:
    """The links and limits of each draw, in the units that the solvers and the judges work in."""

    layout: LinearLayout
    links: Complex  # (draws·states, groups, dimension, rows), with a draw's states adjacent
    shares: Real  # (draws, terms): how much a unit of power on a term's row counts towards the term's variable
    limits: Real  # (draws, limits), as given. A power to be minimised has the sum of the antennas' tightest budgets.
    amplitudes: Real  # (draws, antennas): what a unit of the form is at each antenna
    spans: dict[int, Complex]  # for each reduced transmitter, (draws·states, antennas as given, antennas in the form)

    @staticmethod
    def of(stack: NetworkStack, minimises_power: bool = False) -> LinearForm:
        """Bring a stack into the form. `minimises_power` adds the total power as a last limit, to be priced."""
        layout, limits = LinearLayout.of(stack, minimises_power), stack.limits
        stack, states = stack.whitened(), layout.states
        heard, spans = _reduce(layout, _listeners(stack))
        budget_kinds = len(layout.antenna_limits) - int(minimises_power)
        tightest = limits[:, layout.antenna_limits[:budget_kinds]].min(axis=1)
        if minimises_power:
            limits = np.concatenate([limits, tightest.sum(axis=1, keepdims=True)], axis=1)
        amplitudes, over_limits = np.sqrt(tightest), _reciprocal(limits)
        protected = limits[:, layout.protected_limits, None].repeat(states, axis=0)
        heard *= amplitudes.repeat(states, axis=0)[:, None]
        nulls = heard[:, layout.users :] * (protected == 0)
        heard[:, layout.users :] *= np.sqrt(_reciprocal(protected))

        antennas, listeners, diagonal = layout.antennas, layout.listeners, np.arange(layout.dimension)
        links = np.zeros((len(heard), len(layout.groups), layout.dimension, layout.rows), np.complex128)
        links[..., : layout.receivers] = (
            heard.mT[:, None] if antennas.shape == (1, len(layout.owner)) else heard.mT[:, antennas]
        )
        if stack.error_covariance is not None:
            for index, own in enumerate(antennas):
                roots = _roots(stack.error_covariance[:, :, own[:, None], own], amplitudes[:, own] * (own >= 0))
                links[:, index, :, layout.receivers : listeners] = roots.mT.repeat(states, axis=0)
        links[:, :, diagonal, listeners + diagonal] = (tightest[:, antennas] > 0).repeat(states, axis=0)
        links[:, antennas < 0] = 0

        terms, shares = layout.all_terms, np.ones((len(stack), layout.terms))
        on_antennas = np.flatnonzero(terms.rows >= listeners)
        charged = antennas[terms.groups[on_antennas], terms.rows[on_antennas] - listeners]
        variables = terms.variables[on_antennas]
        is_limit = variables >= layout.users
        shares[:, on_antennas] = tightest[:, charged]
        shares[:, on_antennas[is_limit]] *= over_limits[:, variables[is_limit] - layout.users]
        if stack.error is not None:
            shares[:, on_antennas[~is_limit]] *= stack.error[:, variables[~is_limit], charged[~is_limit]]

        form = LinearForm(layout, links, shares, limits, amplitudes, spans)
        if nulls.any():
            for index, group in enumerate(layout.groups):
                if len(group.antennas):
                    _remove_nulls(form.rows_of(index), nulls[..., group.antennas])
        return form

    def __len__(self) -> int:
        return len(self.shares)

    def take(self, draws: NDArray[Any] | slice) -> LinearForm:
        def taken(by_state: Complex) -> Complex:
            return self.by_draw(by_state)[draws].reshape(-1, *by_state.shape[1:])

        spans = {transmitter: taken(span) for transmitter, span in self.spans.items()}
        arrays = taken(self.links), self.shares[draws], self.limits[draws], self.amplitudes[draws]
        return LinearForm(self.layout, *arrays, spans)

    def by_draw(self, by_state: NDArray[Any]) -> NDArray[Any]:
        """An array (draws·states, ...) as (draws, states, ...)."""
        return by_state.reshape(len(self), self.layout.states, *by_state.shape[1:])

    def rows_of(self, index: int) -> Complex:
        """(draws·states, rows, antennas) of one group, without the padding."""
        size = len(self.layout.groups[index].antennas)
        return self.links[:, index, :size, : self.layout.listeners + size].mT

    @cached_property
    def reached(self) -> NDArray[np.bool_]:
        """(draws, groups, rows): whether any beam that is allowed reaches the row, in any state."""
        return np.asarray(self.by_draw(self.links).any(axis=(1, 3)))

    @cached_property
    def audible_by_state(self) -> NDArray[np.bool_]:
        """(draws·states, users): whether any beam that its own senders may send reaches each user in each state."""
        return np.asarray(self.links[:, self.layout.group_of, :, np.arange(self.layout.users)].any(axis=2).T)

    @cached_property
    def audible(self) -> NDArray[np.bool_]:
        """(draws, users): whether any beam that its own senders may send reaches each user."""
        return self.reached[:, self.layout.group_of, np.arange(self.layout.users)]

    @cached_property
    def in_use(self) -> NDArray[np.bool_]:
        """(draws, limits): False for a limit that no beam can load, such as one of 0 or infinity. Its price is 0."""
        terms, in_use = self.layout.all_terms, np.zeros((len(self), self.layout.variables), bool)
        draws, loading = np.nonzero(self.reached[:, terms.groups, terms.rows] & (self.shares > 0))
        in_use[draws, terms.variables[loading]] = True
        return in_use[:, self.layout.users :]

    def precoders(self, beams: Complex) -> Complex:
        """From beams (draws·states, users, dimension) to the network's precoders, (draws, [states,] antennas, users).

        With one state there is no axis for it.
        """
        layout = self.layout
        sent = np.zeros((len(self.links), len(layout.owner), layout.users), np.complex128)
        for index, group in enumerate(layout.groups):
            columns = beams[:, group.users, : len(group.antennas)].mT
            if layout.protected:
                columns = self.rows_of(index)[:, layout.listeners :] @ columns
            sent[:, group.antennas[:, None], group.users] = columns
        sent *= self.amplitudes.repeat(layout.states, axis=0)[..., None]
        if self.spans:
            parts = enumerate(np.split(sent, np.cumsum(layout.reduced)[:-1], axis=1))
            sent = np.concatenate([self.spans[at] @ part if at in self.spans else part for at, part in parts], 1)
        return sent if layout.states == 1 else self.by_draw(sent)


def _listeners(stack: NetworkStack) -> Complex:
    """(draws·states, receivers, antennas): the users' links, and then the protected antennas'."""
    heard = np.concatenate([*stack.h, *(g for g, _ in stack.protect)], axis=-2, dtype=np.complex128)
    return heard.reshape(-1, *heard.shape[-2:])


def _roots(covariances: Complex, amplitudes: Real) -> Complex:
    """(draws, users·size, size): each user's rows F with F†F = C, for beams in units of `amplitudes`.

    C is factored with a unit diagonal, so that a weak antenna keeps its digits beside a strong one.
    """
    deviations = np.sqrt(covariances.diagonal(0, -2, -1).real.clip(0)) * (amplitudes[:, None] > 0)
    over = _reciprocal(deviations)
    correlations = covariances * over[..., None] * over[..., None, :]
    is_finite = np.isfinite(correlations).all(axis=(-2, -1), keepdims=True)  # LAPACK would raise for all draws
    powers, directions = np.linalg.eigh(np.where(is_finite, correlations, 0))
    powers[powers <= ZERO_EIGENVALUE * powers[..., -1:]] = 0  # at high power, rounding would pass for an error
    roots = np.sqrt(powers)[..., None] * adjoint(directions) * (deviations * amplitudes[:, None])[..., None, :]
    return np.where(is_finite, roots, np.nan).reshape(len(roots), roots.shape[1] * roots.shape[2], roots.shape[3])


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
    # Of the form's shares: one for each listener after the users, then the group's own antennas' for each kind of
    # limit, and then theirs for each user with a diagonal error.
    terms: slice
    term_rows: NDArray[np.intp]
    term_variables: NDArray[np.intp]  # places in x = (q, λ)


class Terms(NamedTuple):
    """The group, the row and the variable of every term, group after group."""

    groups: NDArray[np.intp]
    rows: NDArray[np.intp]
    variables: NDArray[np.intp]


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
    states: int = 1  # the tones, under hardening
    has_diagonal_error: bool = False
    has_full_error: bool = False

    @staticmethod
    def of(network: Network | NetworkStack, minimises_power: bool = False) -> LinearLayout:
        protected = tuple(int(g.shape[-2]) for g, _ in network.protect)
        limited = network.power is not None, network.antenna_power is not None, network.total_power is not None
        senders, transmitters = network.senders, network.transmitters
        if network.power is None and network.total_power is not None and network.knows.all():
            senders, transmitters = ((0,),) * network.users, (network.tx_antennas,)  # nothing tells them apart
        states = network.tones if network.hardening else 1
        errors = network.error is not None, network.error_covariance is not None
        return _shared(LinearLayout(senders, transmitters, protected, *limited, minimises_power, states, *errors))

    @property
    def has_error(self) -> bool:
        return self.has_diagonal_error or self.has_full_error

    @cached_property
    def users(self) -> int:
        return len(self.senders)

    @cached_property
    def receivers(self) -> int:
        """The number of rows that are antennas which listen: the users', and the protected ones."""
        return self.users + sum(self.protected)

    @cached_property
    def listeners(self) -> int:
        """The number of rows that come before a group's own antennas: the receivers, and the roots of full errors."""
        return self.receivers + self.has_full_error * self.users * self.dimension

    @cached_property
    def reduced(self) -> tuple[int, ...]:
        """Each transmitter's antennas in the form. Under a budget alone, it sends only where someone listens."""
        if self.has_antenna_limits or self.has_error:
            return self.transmitters
        return tuple(min(antennas, self.receivers) for antennas in self.transmitters)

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
    def _members_and_antennas(self) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        members: dict[frozenset[int], list[int]] = {}
        for user, senders in enumerate(self.senders):
            members.setdefault(frozenset(senders), []).append(user)
        return [(np.array(users), np.flatnonzero(np.isin(self.owner, list(own)))) for own, users in members.items()]

    @cached_property
    def groups(self) -> tuple[SenderGroup, ...]:
        groups, first_term, everyone = [], 0, np.arange(self.users)
        of_listeners = [self.users + self.protected_limits, everyone.repeat(self.has_full_error * self.dimension)]
        for users, antennas in self._members_and_antennas:
            of_antennas = [*(self.users + self.antenna_limits[:, antennas])]
            if self.has_diagonal_error:
                of_antennas += [*everyone[:, None].repeat(len(antennas), axis=1)]
            antenna_rows = np.tile(self.listeners + np.arange(len(antennas)), len(of_antennas))
            rows = np.concatenate([np.arange(self.users, self.listeners), antenna_rows])
            variables, terms = np.concatenate(of_listeners + of_antennas), slice(first_term, first_term + len(rows))
            groups.append(SenderGroup(users, antennas, terms, rows, variables))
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
        variables = np.concatenate([group.term_variables for group in self.groups])
        return Terms(np.repeat(np.arange(len(counts)), counts), rows, variables)

    @cached_property
    def antennas(self) -> NDArray[np.intp]:
        """(groups, dimension): each group's antennas, and −1 where it has no more."""
        return np.array([[*group.antennas, *[-1] * (self.dimension - len(group.antennas))] for group in self.groups])

    @cached_property
    def dimension(self) -> int:
        """The most antennas of any group. Smaller groups are padded with zeros."""
        return max(1, *(len(antennas) for _, antennas in self._members_and_antennas))

    @cached_property
    def rows(self) -> int:
        return self.listeners + self.dimension

    @cached_property
    def link_bytes(self) -> int:
        """The size of one draw's links in the form, in all its states."""
        return 16 * self.states * len(self._members_and_antennas) * self.dimension * self.rows

    @cached_property
    def multiplications(self) -> float:
        """About what a Newton step takes: the needs with their curvature, and systems in the users and the limits."""
        count = (self.users**3 + self.limits**3 / 2) / 3 + self.users * self.limits * self.variables
        for group in self.groups:
            size, variables = len(group.antennas), len(np.union1d(range(self.users), group.term_variables))
            count += self.states * size * (size + 2 * len(group.users)) * (self.listeners + size)
            count += self.states * len(group.users) * size * variables**2 / 4
        return count


@lru_cache(256)
def _shared(layout: LinearLayout) -> LinearLayout:
    """The first layout that was equal to this one, which has worked out its tables already."""
    return layout
