"""The dual uplink and the downlink under given beams, in NumPy, for the solvers that are not compiled.

Beams are (draws, users, dimension), each scaled to bring its user a unit of signal. With them held, both links are
linear in the powers, and one's matrix is the other's transpose.
"""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.linear.shared.form import LinearForm
from mccbench.solvers.linear.shared.inequality import admissible, needs_at

NEWTON_STEPS, ROUNDING = 100, 1e-13


def leaks_of(form: LinearForm, beams: Complex) -> Real:
    """(draws, users, variables): what each user's beam brings every other user, and then loads on every limit."""
    layout, users = form.layout, form.layout.users
    leaks = np.zeros((len(form), users, layout.variables))
    for index, group in enumerate(layout.groups):
        heard = squared(form.rows_of(index) @ beams[:, group.users, : len(group.antennas)].mT).mT
        terms = heard[..., group.term_rows] * form.shares[:, None, group.terms]
        leaks[:, group.users] = np.concatenate(
            [heard[..., :users], terms @ np.eye(layout.limits)[group.term_limits]], 2
        )
    leaks[:, range(users), range(users)] = 0
    return leaks


def powered(form: LinearForm, beams: Complex, sinrs: Real) -> Complex:
    """The beams with the powers that give the downlink these SINRs: S_k = γ_k (1 + I_k)."""
    coupling = sinrs[..., None] * leaks_of(form, beams)[..., : form.layout.users].mT
    signals = _fixed_point(coupling, sinrs)
    return np.asarray(beams * np.sqrt(signals.clip(0))[..., None])


def uplink_point(form: LinearForm, rates: Real, prices: Real, beams: Complex, keeps_sum: bool) -> Real:
    """The point x = (q, λ) at which the uplink has these rates, by Newton's method from beams that can reach them.

    With `keeps_sum`, the rates are scaled together until Σq = Σλ.
    """
    users = form.layout.users
    x = admissible(form, np.concatenate([np.zeros_like(rates), prices], axis=1))
    for _ in range(NEWTON_STEPS):
        leaks, q, budget = leaks_of(form, beams), x[:, :users].copy(), x[:, users:].sum(axis=1, keepdims=True)
        needs = (leaks @ x[..., None])[..., 0]
        if keeps_sum and q.any():
            rates = rates * np.nanmin(np.where(rates > 0, np.log1p(q / needs) / rates, np.nan), axis=1, keepdims=True)
        sinrs = np.expm1(rates)
        coupling = sinrs[..., None] * leaks[..., :users]
        needed = _fixed_point(coupling, sinrs * (leaks[..., users:] @ x[:, users:, None])[..., 0])
        if keeps_sum:
            growth = _fixed_point(coupling, rates * (1 + sinrs) * needs)
            spare = budget - needed.sum(axis=1, keepdims=True)
            needed += growth * spare.clip(0) / growth.sum(axis=1, keepdims=True)
            needed *= budget / needed.sum(axis=1, keepdims=True)
        x[:, :users] = needed.clip(0)
        if np.allclose(needed, q, ROUNDING, 0):
            break
        beams = needs_at(form, x).beams
    return x


def _fixed_point(coupling: Real, offset: Real) -> Real:
    """The y = coupling·y + offset. Eliminating without pivots keeps each entry's own digits, however small it is."""
    system, size = np.concatenate([np.eye(offset.shape[1]) - coupling, offset[..., None]], axis=2), offset.shape[1]
    for j in range(size):
        pivot_row = system[:, j] / system[:, j, j, None]
        system -= system[:, :, j, None] * pivot_row[:, None]
        system[:, j] = pivot_row
    return system[..., -1]
