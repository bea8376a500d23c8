"""The inequality behind every bound on linear precoding, in NumPy, for the judges.

Take a point x = (q, λ) ≥ 0: an uplink power for each user, and a price for each limit. On user k's own antennas, let

    M_k = Σ_l λ_l Φ_l + Σ_j≠k q_j h_j† h_j + Σ_j q_j C_j,    n_k = the least u† M_k u with h_k u = 1, which u_k has

n_k is user k's need: the uplink power for an SINR of 1. A beam v that brings user k the signal power S_k costs
v† M_k v ≥ n_k S_k. Add that up over the users. With I_k the interference at user k, all beams within the limits have

    Σ n_k S_k − Σ q_k I_k ≤ Σ λ_l                                                                                   (∗)

C_j is the covariance of user j's error, which counts as interference. Under hardening a beam has a part for each fading
state, and its signal is its mean gain. Its cost is the mean of the states' costs, plus q_k times its gain's variance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.linear.form import LinearForm, SenderGroup
from mccbench.solvers.linear.many_matrices import (
    BY_SUBSTITUTION,
    ENTRY_BY_ENTRY,
    MATRIX_BY_MATRIX,
    SMALL,
    Algebra,
    gathered,
)

# A free antenna would make M_k singular. Raising a price only changes the point, so (∗) holds at the raised one.
LEAST_PRICE = 1e-24  # of the point's largest entry
ROUNDING = 4e-15  # of a column's length, in its factorisation
BYTES_AT_ONCE = 2**23  # of links, of which the factorisation holds several copies


class Needs(NamedTuple):
    """Each user's need and beam. A user whom no beam reaches has 0 and no beam, with which (∗) still holds."""

    values: Real  # n_k: (draws, [points,] users)
    beams: Complex  # u_k: (draws·states, [points,] users, dimension)


def admissible(form: LinearForm, points: Real, draws: NDArray[np.intp] | None = None) -> Real:
    """The nearest points at which `needs_at` works: no entry below 0, and every limit in use with some price."""
    points, users = np.maximum(points, 0), form.layout.users
    in_use = form.in_use if draws is None else form.in_use[draws]
    in_use = in_use if points.ndim == 2 else in_use[:, None]
    largest = points.max(axis=-1, keepdims=True)
    points[..., users:] = in_use * np.maximum(points[..., users:], LEAST_PRICE * np.where(largest > 0, largest, 1))
    return points


def needs_at(form: LinearForm, points: Real, draws: NDArray[np.intp] | None = None) -> Needs:
    """The needs at admissible points, (draws, [points,] users + limits). A point that overflows gives NaN.

    For the many points of a search, give them as rows of one table, and in `draws` the draw of each.
    """
    layout, states, are_many = form.layout, form.layout.states, draws is not None
    places = np.arange(len(form)) if draws is None else draws
    if states > 1:
        places, points = (states * places[:, None] + np.arange(states)).ravel(), points.repeat(states, axis=0)
    shape, places = (*points.shape[:-1], layout.users), places.repeat(math.prod(points.shape[1:-1]))
    table, step = points.reshape(len(places), layout.variables), max(1, BYTES_AT_ONCE * states // layout.link_bytes)
    values = np.zeros((len(places), layout.users), order="F")
    beams = np.zeros((*values.shape, layout.dimension), np.complex128, "F")
    with np.errstate(all="ignore"):
        for first in range(0, len(places), step):
            part = slice(first, first + step)
            _find_needs(form, table[part], places[part], are_many, Needs(values[part], beams[part]))
        if not form.audible_by_state.all():
            is_cut_off = ~form.audible_by_state[places]
            beams[is_cut_off] = 0
            values[is_cut_off] = np.where(form.audible[places // states], np.inf, 0)[is_cut_off]
        needs = Needs(values.reshape(shape), beams.reshape(*shape, layout.dimension))
        return needs if states == 1 else _over_states(needs, points[..., : layout.users], states)


def _find_needs(form: LinearForm, points: Real, places: NDArray[np.intp], are_many: bool, out: Needs) -> None:
    """Each state's own needs and beams, for a table of points and their places among the form's links."""
    layout, first = form.layout, places.min()
    links = form.links[first : places.max() + 1]
    by_matrix = MATRIX_BY_MATRIX if layout.states == 1 else BY_SUBSTITUTION
    for alike in layout.alike:
        groups = [layout.groups[index] for index in alike]
        users, size = np.array([group.users for group in groups]), len(groups[0].antennas)
        rows = gathered(links[:, alike, :size, : layout.listeners + size].mT, places - first)
        algebra = ENTRY_BY_ENTRY if are_many and size <= SMALL else by_matrix
        prices = _row_prices(form, groups, points, places // layout.states)
        out.values[:, users], out.beams[:, users, :size] = _needs(algebra, rows, prices, users)


def _over_states(own: Needs, powers: Real, states: int) -> Needs:
    """The hardening rate's needs from each state's own, which is infinite where no beam reaches the user.

    With m = n + q in each state, the need is 1/E[1/m] − q. It rises with every n, so their allowances for rounding
    carry over, and as E[n/m] / E[1/m] it keeps its digits.
    """
    values = own.values.reshape(-1, states, *own.values.shape[1:])
    totals = values + powers.reshape(values.shape)
    least = totals.min(axis=1, keepdims=True)
    weights = np.where(totals == least, 1, least / totals)  # 1/m, in units in which none overflows
    mean_weight = weights.mean(axis=1, keepdims=True)
    needs = np.where(np.isinf(values), least, weights * values).mean(axis=1) / mean_weight[:, 0]
    return Needs(needs, own.beams * (weights / mean_weight).reshape(*own.values.shape, 1))


def _row_prices(form: LinearForm, groups: list[SenderGroup], points: Real, draws: NDArray[np.intp]) -> Real:
    """(points, groups, rows): what a unit of power on each row costs."""
    users, size = form.layout.users, len(groups[0].antennas)
    others = form.layout.listeners - users
    shares = gathered(np.stack([form.shares[:, group.terms] for group in groups], axis=1), draws)
    terms = shares * points[:, np.array([group.term_variables for group in groups])]
    by_kind = terms[..., others:].reshape(*terms.shape[:2], (terms.shape[2] - others) // max(size, 1), size)
    powers = np.broadcast_to(points[:, None, :users], (*terms.shape[:2], users))
    return np.asfortranarray(np.concatenate([powers, terms[..., :others], by_kind.sum(axis=2)], axis=2))


def _needs(algebra: Algebra, rows: Complex, prices: Real, users: NDArray[np.intp]) -> Needs:
    """The needs of (groups, users). One M, with every user's term, serves a group: M⁻¹h_k† points as u_k does."""
    group, place = np.arange(len(users))[:, None], np.arange(users.shape[1])
    factor, links = _factor(algebra, rows, prices), np.asfortranarray(adjoint(rows[:, group, users]))
    beams = algebra.solve_upper(factor, _whitened(algebra, factor, links))
    beams *= 1 / (links.conj() * beams).sum(axis=-2, keepdims=True)
    heard = algebra.product(rows, beams)
    heard[:, group, users, place] = 0
    # As a sum of positive terms, a beam's cost keeps its digits at any SINR.
    costs = (prices[..., None] * squared(heard)).sum(axis=-2)
    # (∗) holds for any number below the need, so rounding is taken off. A beam that it has turned costs more than the
    # need, by what its residual shows. And columns that are nearly dependent leave M itself uncertain.
    residuals = algebra.product(adjoint(rows), prices[..., None] * heard) - costs[..., None, :] * links
    excess = squared(_whitened(algebra, factor, residuals)).sum(axis=-2)
    cancelled = squared(factor).sum(axis=-2) / squared(factor.diagonal(0, -2, -1))
    dependence = cancelled.max(axis=-1, keepdims=True, initial=1)
    return Needs(np.maximum(costs - 2 * excess, 0) * np.maximum(1 - ROUNDING**2 * dependence, 0), beams.mT)


def _factor(algebra: Algebra, rows: Complex, prices: Real) -> Complex:
    """R, with M = R†R. M is never formed: at 50 dB it would lose its small prices in the rounding."""
    weighted = np.sqrt(prices)[..., None] * rows
    is_lost = ~rows.any(axis=-2, keepdims=True)  # coordinates that a null or a budget of 0 took
    if is_lost.any():
        weighted = np.concatenate([weighted, np.eye(rows.shape[-1]) * is_lost], axis=-2)
    factor = algebra.upper_factor(weighted)
    # LAPACK would raise for all draws where one has no inverse.
    factor[~(np.isfinite(factor).all(axis=(-2, -1)) & factor.diagonal(0, -2, -1).all(axis=-1))] = np.nan
    return factor


def _whitened(algebra: Algebra, factor: Complex, columns: Complex) -> Complex:
    """R⁻†·columns. LAPACK exchanges no rows of an upper triangle, so R† is made one by reversing both its axes."""
    return algebra.solve_upper(adjoint(factor)[..., ::-1, ::-1], columns[..., ::-1, :])[..., ::-1, :]
