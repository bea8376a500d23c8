"""The cost of a beam when each limit has a price: x†·D·x, with D = Σ λ_l Φ_l and tr(Φ_l Q) ≤ 1 the limits.

Every baseline needs X, the inverse of D + rows†·rows on the directions that a beam may take. The antennas' limits
make D diagonal, S^-2, and all else has few rows, so X = S·(I − B·B†)·S with a thin B from one QR factorisation.
No tx×tx matrix is formed, and nothing is squared.
"""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.precoders.downlink import PIECE, Downlink
from mccbench.solvers.precoders.reach import Reach, Site


class Priced:
    """X for each draw, tone and group, where a group is any set of beams with the same freedom.

    Beams, and all else with an entry for each antenna, are local to the group's `reach`.

    allowed:    (draws, groups, width)
    forbidden:  (draws, tones, groups, width, any), orthonormal or zero columns
    rows:       (draws, tones, groups or 1, any, width)
    """

    def __init__(
        self,
        link: Downlink,
        prices: Real,
        reach: Reach,
        allowed: NDArray[np.bool_],
        forbidden: Complex,
        rows: Complex | None = None,
    ) -> None:
        self.link, self.reach, width = link, reach, reach.width
        antennas, protected = link.budgets.spread(prices * link.inverse_limits)
        self.scale = np.where(allowed, 1 / np.sqrt(antennas[:, reach.antennas]), 0)[:, None, :, :, None]
        self.g = adjoint(reach.local(adjoint(link.budgets.g)[:, :, None]))
        guarded = self.g * np.sqrt(protected)[:, None, None, :, None]
        soft = adjoint(guarded if rows is None else np.concatenate([guarded, rows], axis=3))
        hard, size = forbidden.shape[4], forbidden.shape[4] + soft.shape[4]
        stacked = np.zeros((*forbidden.shape[:3], width + size, size), complex)
        stacked[..., :width, :hard], stacked[..., :width, hard:] = self.scale * forbidden, self.scale * soft
        stacked[..., width:, :] = np.eye(size)
        stacked[..., width:, :hard] *= ~forbidden.any(axis=3, keepdims=True)  # no 1 below a column: an infinite price
        self.basis = orthonormal(stacked)
        self.thin = self.scale * self.basis[..., :width, :]  # S·B

    @classmethod
    def of_groups(cls, link: Downlink, prices: Real, rows: Complex | None = None) -> Priced:
        """For the users that have the same senders."""
        return cls(link, prices, link.group_reach, link.allowed, link.forbidden, rows)

    @classmethod
    def of_users(cls, link: Downlink, prices: Real, forbidden: Complex) -> Priced:
        """For users that each have directions of their own to avoid."""
        return cls(link, prices, link.user_reach, link.allowed[:, link.group], forbidden)

    def fit(self, target: Complex) -> Complex:
        """X·rows†·target: the V that minimises ‖rows·V − target‖² + tr(V†·D·V)."""
        return np.asarray(self.thin @ (adjoint(self.basis[..., -target.shape[-2] :, :]) @ target))

    def root(self, columns: Complex) -> Complex:
        """E with E†·E = columns†·X·columns, and `beams`(E) = X·columns."""
        root = -self.basis @ (adjoint(self.thin) @ columns)
        root[..., : columns.shape[-2], :] += self.scale * columns
        return np.asarray(root - self.basis @ (adjoint(self.basis) @ root))  # a price near 0 magnifies the rounding

    def beams(self, root: Complex) -> Complex:
        return np.asarray(self.scale * root[..., : self.scale.shape[-2], :])

    def stiffness(self, beams: Complex) -> Real:
        """(draws, limits, limits): −∂load_l/∂λ_m of beams X·(anything fixed), which is 2 Re tr(V†·Φ_l·X·Φ_m·V)."""
        budgets, inverse, g = self.link.budgets, self.link.inverse_limits, self.g
        members, tx = budgets.members, budgets.antennas
        energy = self._by_antenna((self.scale**2 * squared(beams)).sum(axis=4, keepdims=True))
        energy = np.concatenate([energy, np.zeros((len(energy), g.shape[3], 1))], axis=1)
        half = inverse[:, :, None] * budgets.totals(members * energy) * inverse[:, None]
        half -= self.overlaps(self.thin, beams)
        if budgets.protected:  # S² is not diagonal for these, and under a tight limit it would cancel
            protected = budgets.protected_limits
            left, right = self.beams(self.root(adjoint(g))), beams @ adjoint(g @ beams)
            sent = self._by_antenna((left * right.conj()).real)
            heard = ((g @ left) * (g @ right).conj()).real.sum(axis=2).mean(axis=1)
            crossed = budgets.totals(np.concatenate([sent, heard], axis=1)) @ members[tx:, protected]
            crossed *= inverse[:, :, None] * inverse[:, None, protected]
            half[:, :, protected], half[:, protected] = crossed, crossed.swapaxes(1, 2)
        return np.asarray(2 * half)

    def overlaps(self, left: Complex, right: Complex, weights: Real | None = None) -> Real:
        """(draws, limits, limits): Re Σ weights·T_l·conj(T_m) over the entries of T_l = left†·Φ_l·right."""
        (draws, tones, groups, _, size), inverse = left.shape, self.link.inverse_limits
        step = max(1, PIECE // max(1, inverse.shape[1] * groups * size * right.shape[4]))
        total = np.zeros((*inverse.shape, inverse.shape[1]))
        for site in self.reach.sites if size else ():
            limits = site.limits
            for start in range(0, tones, step):
                at = np.s_[:, start : start + step, site.groups]
                products = self._products(site, left[at], right[at], self.g[at])
                flat = products.reshape(draws, len(limits), -1).view(float) * inverse[:, limits, None]
                weighted = flat if weights is None else flat * weights[at].reshape(draws, 1, -1).repeat(2, axis=2)
                total[:, limits[:, None], limits] += weighted @ flat.swapaxes(1, 2)
        return np.asarray(total / tones)

    def _by_antenna(self, local: Real) -> Real:
        """(draws, tx, any): the sum over the groups and the mean over the tones."""
        return np.asarray(self.reach.whole(local.mean(axis=1, keepdims=True)).sum(axis=(1, 2)))

    def _products(self, site: Site, left: Complex, right: Complex, g: Complex) -> Complex:
        """(draws, limits, tones, groups, any, any): left†·Φ_l·right times the limit, for each of the site's."""
        budgets = self.link.budgets
        parts = _by_runs(left, right, site.sizes) if budgets.transmitters else []
        if budgets.per_antenna:
            parts.append(np.moveaxis(left, 3, 1).conj()[..., None] * np.moveaxis(right, 3, 1)[..., None, :])
        if budgets.protected:
            parts += _by_runs(g @ left, g @ right, budgets.protected)
        if budgets.has_total:
            parts += _by_runs(left, right, (self.reach.width,))
        return np.ascontiguousarray(np.concatenate(parts, axis=1))


def orthonormal(columns: Complex) -> Complex:
    """Q of the QR factorisation, of independent columns. LAPACK is slow on a single one."""
    if columns.shape[-1] > 1:
        return np.asarray(np.linalg.qr(columns).Q)
    return np.asarray(columns / np.sqrt(squared(columns).sum(axis=-2, keepdims=True)))


def _by_runs(left: Complex, right: Complex, sizes: tuple[int, ...]) -> list[Complex]:
    runs = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
    return [(adjoint(left[..., run, :]) @ right[..., run, :])[:, None] for run in runs]
