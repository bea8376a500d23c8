"""The inequality behind every bound on linear precoding, in NumPy, for the judges.

Take a point x = (q, λ) ≥ 0: an uplink power for each user, and a price for each limit. On user k's own antennas, let

    M_k = Σ_l λ_l Φ_l + Σ_j≠k q_j h_j† h_j,    n_k = the least u† M_k u with h_k u = 1,    u_k = the u that has it

n_k is user k's need: the uplink power for an SINR of 1. A beam v that brings user k the signal power S_k costs
v† M_k v ≥ n_k S_k. Add that up over the users. With I_k the interference at user k, all beams within the limits have

    Σ n_k S_k − Σ q_k I_k ≤ Σ λ_l                                                                                   (∗)
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.linear.form import LinearForm, SenderGroup

# A free antenna would make M_k singular. Raising a price only changes the point, so (∗) holds at the raised one.
LEAST_PRICE = 1e-24  # of the point's largest entry
ROUNDING = 4e-15  # of a column's length, in its factorisation


class Needs(NamedTuple):
    """Each user's need and beam. A user whom no beam reaches has 0 and no beam, with which (∗) still holds."""

    values: Real  # n_k: (draws, [points,] users)
    beams: Complex  # u_k: (draws, [points,] users, dimension)


def admissible(form: LinearForm, points: Real) -> Real:
    """The nearest points at which `needs_at` works: no entry below 0, and every limit in use with some price."""
    points, users = np.maximum(points, 0), form.layout.users
    in_use = form.in_use if points.ndim == 2 else form.in_use[:, None]
    largest = points.max(axis=-1, keepdims=True)
    points[..., users:] = in_use * np.maximum(points[..., users:], LEAST_PRICE * np.where(largest > 0, largest, 1))
    return points


def needs_at(form: LinearForm, points: Real) -> Needs:
    """The needs at admissible points, (draws, [points,] users + limits). A point that overflows gives NaN."""
    if points.ndim == 2:
        many = needs_at(form, points[:, None])
        return Needs(many.values[:, 0], many.beams[:, 0])
    layout = form.layout
    values = np.zeros((*points.shape[:2], layout.users))
    beams = np.zeros((*values.shape, layout.dimension), np.complex128)
    for alike in layout.alike:
        groups = [layout.groups[index] for index in alike]
        users, size = np.array([group.users for group in groups]), len(groups[0].antennas)
        rows = form.links[:, None, alike, :size, : layout.listeners + size].mT
        with np.errstate(all="ignore"):
            values[:, :, users], beams[:, :, users, :size] = _needs(rows, _row_prices(form, groups, points), users)
    audible = form.audible[:, None]
    return Needs(np.where(audible, values, 0), np.where(audible[..., None], beams, 0))


def _row_prices(form: LinearForm, groups: list[SenderGroup], points: Real) -> Real:
    """(draws, points, groups, rows): what a unit of power on each row costs."""
    users, protected = form.layout.users, len(form.layout.protected_limits)
    shares = np.stack([form.shares[:, None, group.terms] for group in groups], axis=2)
    terms = shares * points[..., users + np.array([group.term_limits for group in groups])]
    by_kind = terms[..., protected:].reshape(*terms.shape[:3], len(form.layout.antenna_limits), len(groups[0].antennas))
    powers = np.broadcast_to(points[:, :, None, :users], (*terms.shape[:3], users))
    return np.concatenate([powers, terms[..., :protected], by_kind.sum(axis=3)], axis=3)


def _needs(rows: Complex, prices: Real, users: NDArray[np.intp]) -> Needs:
    """The needs of (groups, users). One M, with every user's term, serves a group: M⁻¹h_k† points as u_k does."""
    is_served = np.arange(rows.shape[-2])[:, None] == users[:, None]
    factor, links = _factor(rows, prices), adjoint(rows) @ is_served
    beams = np.asarray(np.linalg.solve(factor, _whitened(factor, links)), np.complex128)
    beams /= (links.conj() * beams).sum(axis=-2, keepdims=True)
    heard = np.where(is_served, 0, rows @ beams)
    # As a sum of positive terms, a beam's cost keeps its digits at any SINR.
    costs = (prices[..., None] * squared(heard)).sum(axis=-2)
    # (∗) holds for any number below the need, so rounding is taken off. A beam that it has turned costs more than the
    # need, by what its residual shows. And columns that are nearly dependent leave M itself uncertain.
    residuals = adjoint(rows) @ (prices[..., None] * heard) - costs[..., None, :] * links
    excess = squared(_whitened(factor, residuals)).sum(axis=-2)
    cancelled = squared(factor).sum(axis=-2) / squared(factor.diagonal(0, -2, -1))
    dependence = cancelled.max(axis=-1, keepdims=True, initial=1)
    return Needs(np.maximum(costs - 2 * excess, 0) * np.maximum(1 - ROUNDING**2 * dependence, 0), beams.mT)


def _factor(rows: Complex, prices: Real) -> Complex:
    """R, with M = R†R. M is never formed: at 50 dB it would lose its small prices in the rounding."""
    identity = np.eye(rows.shape[-1])
    lost = identity * ~rows.any(axis=-2, keepdims=True)  # coordinates that a null or a budget of 0 took
    weighted = [np.sqrt(prices)[..., None] * rows, np.broadcast_to(lost, prices.shape[:-1] + identity.shape)]
    factor = triangular_factor(np.concatenate(weighted, axis=-2))
    # LAPACK would raise for all draws where one has no inverse.
    factor[~(np.isfinite(factor).all(axis=(-2, -1)) & factor.diagonal(0, -2, -1).all(axis=-1))] = np.nan
    return factor


def _whitened(factor: Complex, columns: Complex) -> Complex:
    """R⁻†·columns. LAPACK exchanges no rows of an upper triangle, so R† is made one by reversing both its axes."""
    return np.asarray(np.linalg.solve(adjoint(factor)[..., ::-1, ::-1], columns[..., ::-1, :])[..., ::-1, :])
