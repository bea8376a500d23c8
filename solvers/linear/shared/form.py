"""The linear form of a stack of networks with one-antenna users on one tone.

The noise is 1, every limit is 1, and each antenna is scaled so that its tightest budget is 1. A beam is a vector of
coordinates in which every null, and every budget of 0, holds by itself. What row r of a group hears of the beam v is
Σ_i links[group, i, r]·v[i]. `layout.py` explains groups, rows and terms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.linear.shared.layout import Layout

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
    layout: Layout
    links: Complex  # (draws, groups, dimension, rows)
    shares: Real  # (draws, terms): how much a unit of power on a term's row loads the term's limit
    limits: Real  # (draws, limits), as given. The total, if there is one, is the sum of the antennas' tightest budgets.
    amplitudes: Real  # (draws, antennas): what a unit of the form is at each antenna
    spans: dict[int, Complex]  # for each reduced transmitter, (draws, antennas as given, antennas in the form)

    @staticmethod
    def of(stack: NetworkStack, with_total: bool = False) -> LinearForm:
        """`with_total` adds the total power as a last limit, for a problem to price. NaN spoils only its draw."""
        layout, limits = Layout.of(stack, with_total), stack.limits
        heard, spans = _reduce(layout, _listeners(stack))
        given_kinds = len(layout.antenna_limits) - int(with_total)
        tightest = limits[:, layout.antenna_limits[:given_kinds]].min(axis=1)
        if with_total:
            limits = np.concatenate([limits, tightest.sum(axis=1, keepdims=True)], axis=1)
        amplitudes, over_limits = np.sqrt(tightest), _reciprocal(limits)
        heard *= amplitudes[:, None]
        nulls = heard[:, layout.users :] * (limits[:, layout.protected_limits, None] == 0)
        heard[:, layout.users :] *= np.sqrt(over_limits[:, layout.protected_limits, None])

        antennas, listeners, own = layout.antennas, layout.listeners, np.arange(layout.dimension)
        links = np.zeros((len(stack), len(layout.groups), layout.dimension, layout.rows), np.complex128)
        links[..., :listeners] = (
            heard.mT[:, None] if antennas.shape == (1, len(layout.owner)) else heard.mT[:, antennas]
        )
        links[:, :, own, listeners + own] = tightest[:, antennas] > 0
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
        """(draws, users): the same for each user, in its own group."""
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
            own = beams[:, group.users, : len(group.antennas)].mT
            if layout.protected:
                own = self.rows_of(index)[:, layout.listeners :] @ own
            sent[:, group.antennas[:, None], group.users] = own
        sent *= self.amplitudes[..., None]
        if not self.spans:
            return sent
        parts = enumerate(np.split(sent, np.cumsum(layout.reduced)[:-1], axis=1))
        return np.concatenate([self.spans[index] @ part if index in self.spans else part for index, part in parts], 1)


def _listeners(stack: NetworkStack) -> Complex:
    """(draws, listeners, antennas): the users' links at unit noise, and then the protected antennas'."""
    parts = [*stack.whitened().h, *(g for g, _ in stack.protect)]
    return np.concatenate([part[:, 0] if stack.has_tones else part for part in parts], axis=1, dtype=np.complex128)


def _reduce(layout: Layout, heard: Complex) -> tuple[Complex, dict[int, Complex]]:
    if layout.reduced == layout.transmitters:
        return heard, {}
    parts, spans = np.split(heard, np.cumsum(layout.transmitters)[:-1], axis=2), {}
    for transmitter, part in enumerate(parts):
        if layout.reduced[transmitter] < layout.transmitters[transmitter]:
            spans[transmitter], factor = np.linalg.qr(adjoint(part))
            parts[transmitter] = adjoint(factor)
    return np.concatenate(parts, axis=2), spans


def _reciprocal(limits: Real) -> Real:
    """0 for a limit of 0, which the coordinates keep without a price."""
    return np.asarray(np.divide(1, limits, out=np.zeros_like(limits), where=limits > 0))


def _remove_nulls(rows: Complex, nulls: Complex) -> None:
    """Turn a group's rows to coordinates that no null hears, with zeros for the coordinates that are lost."""
    draws, size = np.flatnonzero(nulls.any(axis=(1, 2)) & np.isfinite(nulls).all(axis=(1, 2))), rows.shape[2]
    peaks = np.abs(nulls[draws]).max(axis=2, keepdims=True)
    without_power = np.eye(size) - rows[draws, -size:]
    forbidden = np.concatenate([nulls[draws] / np.where(peaks > 0, peaks, 1), without_power], axis=1)
    _, sizes, directions = np.linalg.svd(forbidden, full_matrices=False)
    turned = rows[draws] @ (adjoint(directions) * (sizes <= NEGLIGIBLE)[:, None])
    # A link that the nulls leave only rounding of is made exactly 0, so that a rate of 0 can be certified.
    is_left = np.abs(turned).max(axis=2) > NEGLIGIBLE * np.abs(rows[draws]).max(axis=2)
    rows[draws] = turned * is_left[..., None]
