"""One problem of the normal form, made as small as it can be for cvxpy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.core.matrices import adjoint, triangular_factor


class Term(NamedTuple):
    """weight·log-det of the Schur complement of M_user[:first_row] in M_user[:stop_row]. It is concave in S."""

    weight: float
    user: int
    first_row: int
    stop_row: int


@dataclass(frozen=True)
class Rows:
    """The links, (tones, rows, modes), and where the rows that know each user's message stop."""

    layout: Layout
    links: Complex
    reach: tuple[int, ...]

    def gradients(self, covariances: Sequence[Complex]) -> list[Complex]:
        """∂f/∂S_k with D = I. The formula is the plain one, which is for faint links only."""
        users = [self.links[..., own] for own in self.layout.modes]
        heard = np.cumsum([link @ s @ adjoint(link) for link, s in zip(users, covariances, strict=True)], axis=0)
        gradients = [np.zeros_like(s) for s in covariances]
        for weight, last, first, stop in terms(self.layout, self.reach):
            for sign, n in ((weight, stop), (-weight, first)):
                inverse = np.linalg.inv(np.eye(n) + heard[last, :, :n, :n])
                for gradient, link in zip(gradients[: last + 1], users, strict=False):
                    gradient += sign * adjoint(link[:, :n]) @ inverse @ link[:, :n]
        return gradients


def terms(layout: Layout, reach: tuple[int, ...]) -> list[Term]:
    """f, but for a part that depends only on the prices. A user's band weights rise, and each rise is one term."""
    starts = [0, *(reach[group.first_user] for group in layout.groups)]
    rises = np.diff(layout.band_weights, axis=0, prepend=0.0)
    return [
        Term(float(rises[band, user]), int(user), starts[band], reach[user]) for user, band in np.argwhere(rises.T > 0)
    ]


@dataclass(frozen=True)
class Game(Rows):
    """`loading` is (limits, rows + protected modes): how much a unit of power on each loads each limit in use."""

    loading: Real

    @staticmethod
    def of(form: NormalForm) -> Game:
        """A transmitter with only a total budget is reduced by QR to as many rows as there are modes that hear it."""
        layout, protected = form.layout, form.layout.first_modes[0]
        parts = np.split(form.links[0], layout.first_antennas[1:-1], axis=1)
        if not layout.has_antenna_power:
            parts = [_reduced(part) for part in parts]
        kept = [first + np.arange(part.shape[1]) for first, part in zip(layout.first_antennas, parts, strict=False)]
        rows = np.concatenate([*kept, layout.antennas + np.arange(protected)])
        counts_towards = layout.row_limits[:, rows] == np.flatnonzero(form.in_use[0])[:, None, None]
        stops = list(accumulate(map(len, kept), initial=0))
        return Game(
            layout,
            np.concatenate(parts, axis=1),
            tuple(stops[count] for count in layout.senders),
            (counts_towards * form.shares[0][:, rows]).sum(axis=1),
        )

    def row_prices(self, prices: Real) -> Real:
        """1 for a null, whose gain is its price, and for a row that nobody hears."""
        return np.where(self.loading.any(axis=0), prices @ self.loading, 1.0)

    def priced(self, prices: Real) -> tuple[Complex, Complex]:
        """The links with each row scaled by its price, and the noise that the protected receivers' prices add."""
        roots, rows = np.sqrt(self.row_prices(prices)), self.links.shape[1]
        links = self.links / roots[:rows, None]
        return links, links[..., : self.layout.first_modes[0]] * roots[rows:]

    def whitened(self, prices: Real) -> Rows:
        """The links as they are heard against D at these prices, with no more rows in a band than there are modes."""
        (links, noise), layout = self.priced(prices), self.layout
        size = noise.shape[2]
        columns = np.concatenate([noise, links[..., size:]], axis=2)
        known, bands = identity_rows(columns, size), [columns[:, :0]]
        for start, stop in pairwise(edges := sorted({0, *self.reach})):
            factor = triangular_factor(np.concatenate([known, columns[:, start:stop]], axis=1))
            known = factor[:, :size]
            bands.append(factor[:, size:])
        stops = dict(zip(edges, accumulate(band.shape[1] for band in bands), strict=True))
        return Rows(layout, np.concatenate(bands, axis=1), tuple(stops[reach] for reach in self.reach))


def identity_rows(columns: Complex, size: int) -> Complex:
    """[I 0] for each tone. On top of [Y V], it gives a QR factor whose last block R has R†R = V†(I + YY†)⁻¹V."""
    return np.broadcast_to(np.eye(size, columns.shape[2], dtype=complex), (len(columns), size, columns.shape[2]))


def _reduced(links: Complex) -> Complex:
    heard = links.any(axis=(0, 1))
    if not heard.any():
        return links[:, :1]
    if links.shape[1] <= heard.sum():
        return links
    reduced = np.zeros((len(links), heard.sum(), links.shape[2]), np.complex128)
    reduced[..., heard] = triangular_factor(links[..., heard])
    return reduced
