"""The inequality behind every bound on linear precoding, in NumPy, for the judges.

Take a point x = (q, λ) ≥ 0: an uplink power for each user, and a price for each limit. On user k's own antennas, let

    M_k = Σ_l λ_l Φ_l + Σ_j≠k q_j h_j† h_j,    n_k = the least u† M_k u with h_k u = 1,    u_k = the u that has it

n_k is user k's need: the uplink power for an SINR of 1. A beam v that brings user k the signal power S_k costs
v† M_k v ≥ n_k S_k. Add that up over the users. With I_k the interference at user k, all beams within the limits have

    Σ n_k S_k − Σ q_k I_k ≤ Σ λ_l                                                                                   (∗)
"""

from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.problems.linear.shared.form import LinearForm
from mccbench.solvers.problems.linear.shared.layout import Group

# A free antenna would make M_k singular. Raising a price only changes the point, so (∗) holds at the raised one.
LEAST_PRICE = 1e-24  # of the point's largest entry


class Needs(NamedTuple):
    """A user whom no beam reaches has the need 0 and no beam, with which (∗) still holds."""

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
    """At admissible points, (draws, [points,] users + limits). A point with NaN gives NaN."""
    if points.ndim == 2:
        many = needs_at(form, points[:, None])
        return Needs(many.values[:, 0], many.beams[:, 0])
    layout = form.layout
    values = np.zeros((*points.shape[:2], layout.users))
    beams = np.zeros((*values.shape, layout.dimension), np.complex128)
    for index, group in enumerate(layout.groups):
        rows, prices = form.rows_of(index)[:, None], _row_prices(form, group, points)
        own = _cheapest_beams(rows, prices, group)
        heard = squared(rows @ own)
        signals = heard[..., group.users, np.arange(len(group.users))]
        heard[..., group.users, np.arange(len(group.users))] = 0
        signals = np.where(form.audible[:, None, group.users], signals, np.inf)
        # As a sum of positive terms, the need keeps its digits at any SINR, and the beam's rounding enters squared.
        values[..., group.users] = (prices[..., None] * heard).sum(axis=-2) / signals
        beams[..., group.users, : len(group.antennas)] = (own / np.sqrt(signals)[..., None, :]).mT
    return Needs(values, beams)


def _row_prices(form: LinearForm, group: Group, points: Real) -> Real:
    """(draws, points, rows): what a unit of power on each row costs."""
    users, protected = form.layout.users, len(form.layout.protected_limits)
    terms = points[..., users + group.term_limits] * form.shares[:, None, group.terms]
    by_kind = terms[..., protected:].reshape(*points.shape[:2], len(form.layout.antenna_limits), len(group.antennas))
    return np.concatenate([points[..., :users], terms[..., :protected], by_kind.sum(axis=2)], axis=2)


def _cheapest_beams(rows: Complex, prices: Real, group: Group) -> Complex:
    """(draws, points, antennas, users): M⁻¹h_k†, which points as u_k does whether or not M has user k's own term."""
    size = rows.shape[-1]
    unused = np.eye(size) * ~rows.any(axis=-2, keepdims=True)  # coordinates that a null or a budget of 0 took
    weighted = np.sqrt(prices)[..., None] * rows
    # M = R†R is never formed: at 50 dB it would lose its small prices in the rounding.
    factor = triangular_factor(np.concatenate([weighted, np.broadcast_to(unused, (*prices.shape[:2], size, size))], -2))
    factor[..., range(size), range(size)] += np.where(factor.diagonal(0, -2, -1) == 0, np.nan, 0)  # rather than raise
    # On an upper triangle LAPACK exchanges no rows, so R† is turned into one by reversing both its axes.
    whitened = np.linalg.solve(adjoint(factor)[..., ::-1, ::-1], adjoint(rows[..., group.users, ::-1]))
    return np.asarray(np.linalg.solve(factor, whitened[..., ::-1, :]))
