"""The cost of a beam when each limit has a price: x†·D·x, with D = Σ λ_l Φ_l and tr(Φ_l Q) ≤ 1 the limits.

Every baseline needs X, the inverse of D + rows†·rows on the directions that a beam may take. The antennas' limits
make D diagonal, S^-2, and all else has few rows, so X = S·(I − B·B†)·S with a thin B from one QR factorisation.
No tx×tx matrix is formed, and nothing is squared.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.precoders.downlink import PIECE, Downlink


class Priced:
    """X for each draw, tone and group, where a group is any set of beams with the same freedom.

    allowed:    (draws, groups, tx)
    forbidden:  (draws, tones, groups, tx, any), orthonormal or zero columns
    rows:       (draws, tones, any, tx)
    """

    def __init__(
        self, link: Downlink, prices: Real, allowed: NDArray[np.bool_], forbidden: Complex, rows: Complex | None = None
    ) -> None:
        self.link, tx = link, allowed.shape[2]
        antennas, protected = link.budgets.spread(prices * link.inverse_limits)
        self.scale = np.where(allowed, 1 / np.sqrt(antennas[:, None]), 0)[:, None, :, :, None]
        guarded = link.budgets.g * np.sqrt(protected)[:, None, :, None]
        soft = adjoint(guarded if rows is None else np.concatenate([guarded, rows], axis=2))[:, :, None]
        hard, size = forbidden.shape[4], forbidden.shape[4] + soft.shape[4]
        stacked = np.zeros((*forbidden.shape[:3], tx + size, size), complex)
        stacked[..., :tx, :hard], stacked[..., :tx, hard:] = self.scale * forbidden, self.scale * soft
        stacked[..., tx:, :] = np.eye(size)
        stacked[..., tx:, :hard] *= ~forbidden.any(axis=3, keepdims=True)  # no 1 below a column: an infinite price
        self.basis = np.linalg.qr(stacked).Q if size else stacked
        self.thin = self.scale * self.basis[..., :tx, :]  # S·B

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
        budgets, inverse = self.link.budgets, self.link.inverse_limits
        g, (rows, tx) = budgets.g[:, :, None], budgets.g.shape[2:]
        members = budgets.members
        energy = np.pad((self.scale**2 * squared(beams)).sum(axis=(2, 4)).mean(axis=1), ((0, 0), (0, rows)))
        half = inverse[:, :, None] * budgets.totals(members * energy[:, :, None]) * inverse[:, None]
        half -= self.overlaps(self.thin, beams)
        if count := len(budgets.protected):  # S² is not diagonal for these, and under a tight limit it would cancel
            sides = (self.beams(self.root(adjoint(g))), beams @ adjoint(g @ beams))
            left, right = (np.concatenate([side, g @ side], axis=3) for side in sides)
            crossed = budgets.totals((left * right.conj()).real.sum(axis=2).mean(axis=1)) @ members[tx:, -count:]
            crossed *= inverse[:, :, None] * inverse[:, None, -count:]
            half[:, :, -count:], half[:, -count:] = crossed, crossed.swapaxes(1, 2)
        return np.asarray(2 * half)

    def overlaps(self, left: Complex, right: Complex, weights: Real | None = None) -> Real:
        """(draws, limits, limits): Re Σ weights·T_l·conj(T_m) over the entries of T_l = left†·Φ_l·right."""
        budgets, (draws, tones, groups, _, size) = self.link.budgets, left.shape
        inverse = self.link.inverse_limits[:, :, None]
        step, total = max(1, PIECE // max(1, inverse.shape[1] * groups * size * right.shape[4])), 0.0
        for some in (slice(start, start + step) for start in range(0, tones, step)):
            a, b, g = left[:, some], right[:, some], budgets.g[:, some, None]
            parts = _by_runs(a, b, budgets.transmitters)
            if budgets.per_antenna:
                parts.append(np.moveaxis(a, 3, 1).conj()[..., None] * np.moveaxis(b, 3, 1)[..., None, :])
            parts += _by_runs(g @ a, g @ b, budgets.protected)
            products = np.ascontiguousarray(np.concatenate(parts, axis=1)).reshape(*inverse.shape[:2], -1)
            flat = products.view(float) * inverse
            weighted = flat if weights is None else flat * weights[:, some].reshape(draws, 1, -1).repeat(2, axis=2)
            total = total + weighted @ flat.swapaxes(1, 2)
        return np.asarray(total / tones)


def _by_runs(left: Complex, right: Complex, sizes: tuple[int, ...]) -> list[Complex]:
    runs = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
    return [(adjoint(left[..., run, :]) @ right[..., run, :])[:, None] for run in runs]
