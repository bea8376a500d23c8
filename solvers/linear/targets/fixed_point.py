"""The classic iteration under one budget: each user of the dual uplink takes the power that it needs, q ← γ·n(q).

For the best worst rate, the powers are scaled back to the budget after each round. For the least power they rise from
0, once those rounds have shown that the targets can be met.

The duality that turns the uplink's beams into the downlink's follows, in NumPy, and serves `cones.py` too. Beams are
(draws·states, users, dimension), each scaled to bring its user a unit of signal. With them held, both links are linear
in the powers, and one's matrix is the other's transpose.
"""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import admissible, needs_at
from mccbench.solvers.linear.targets.problem import TargetAnswer, TargetProblem

MAX_ROUNDS = 20_000
AIM = 0.1  # of tol
NEWTON_STEPS, SETTLED = 100, 1e-13  # of `uplink_point`: its most steps, and the relative change that ends them


def fixed_point(problem: TargetProblem, options: Options) -> TargetAnswer:
    if problem.limits.shape[1] > 1:
        raise Unsupported(f"fixed_point takes one budget and no other limit, not {problem.limits.shape[1]} limits")
    form, rates, most = problem.form(), problem.asked_nats[0], options.max_iterations or MAX_ROUNDS
    served, x, ratio, rounds = rates > 0, np.zeros(form.layout.variables), 0.0, 0
    q, prices = x[: len(rates)], x[len(rates) :]
    prices[0] = 1

    def answer() -> TargetAnswer:
        beams = powered(form, needs_at(form, x[None]).beams, np.expm1(ratio * rates)[None])
        return TargetAnswer(x[None].copy(), form.precoders(beams), np.array([rounds]), np.array([rounds < most]))

    if served.any() and form.audible[0, served].all():
        q[served] = 1 / served.sum()
        for rounds in range(1, most + 1):
            needs = _needs(form, x)[served]
            ratios = np.log1p(q[served] / needs) / rates[served]
            ratio = ratios.min()
            options.record(answer)
            if ratios.max() <= ratio * (1 + AIM * options.tol) or rounds == most:
                break
            needed = np.expm1(np.average(ratios, weights=q[served] * rates[served]) * rates[served]) * needs
            q[served] = (q[served] + needed / needed.sum()) / 2  # two users on one antenna would swap powers for ever

    if problem.has_targets and ratio > 1 + options.tol:
        q[:], prices[:], ratio, change = 0, (0, 1), 1, np.inf  # the total power has the price, and the budget has none
        while rounds < most and change > 0:
            needed = np.expm1(rates) * _needs(form, x)
            q[:], change, rounds = needed, (needed - q).sum(), rounds + 1
            options.record(answer)
    return answer()


def _needs(form: LinearForm, x: Real) -> Real:
    return np.asarray(needs_at(form, x[None]).values[0])


def leaks_of(form: LinearForm, beams: Complex) -> Real:
    """(draws, users, variables): how much each user's beam disturbs every user, and then loads every limit.

    A user disturbs itself through its error, and by the spread of its gain over the states.
    """
    layout, users = form.layout, form.layout.users
    leaks = np.zeros((len(form), users, layout.variables))
    for index, group in enumerate(layout.groups):
        amplitudes = form.by_draw(form.rows_of(index) @ beams[:, group.users, : len(group.antennas)].mT)
        own = np.s_[:, :, group.users, np.arange(len(group.users))]
        amplitudes[own] -= amplitudes[own].mean(axis=1, keepdims=True)
        heard = squared(amplitudes).mean(axis=1).mT
        terms = heard[..., group.term_rows] * form.shares[:, None, group.terms]
        leaks[:, group.users] = terms @ np.eye(layout.variables)[group.term_variables]
        leaks[:, group.users, :users] += heard[..., :users]
    return leaks


def powered(form: LinearForm, beams: Complex, sinrs: Real) -> Complex:
    """The beams with the powers that give the downlink these SINRs: S_k = γ_k (1 + I_k)."""
    coupling = sinrs[..., None] * leaks_of(form, beams)[..., : form.layout.users].mT
    signals = solve_coupled(coupling, sinrs)
    return np.asarray(beams * np.sqrt(signals.clip(0)).repeat(form.layout.states, axis=0)[..., None])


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
        needed = solve_coupled(coupling, sinrs * (leaks[..., users:] @ x[:, users:, None])[..., 0])
        if keeps_sum:
            growth = solve_coupled(coupling, rates * (1 + sinrs) * needs)
            spare = budget - needed.sum(axis=1, keepdims=True)
            needed += growth * spare.clip(0) / growth.sum(axis=1, keepdims=True)
            needed *= budget / needed.sum(axis=1, keepdims=True)
        x[:, :users] = needed.clip(0)
        if np.allclose(needed, q, SETTLED, 0):
            break
        beams = needs_at(form, x).beams
    return x


def solve_coupled(coupling: Real, offset: Real) -> Real:
    """Solve y = coupling·y + offset. Eliminating without pivots keeps each entry's digits, however small it is."""
    system, size = np.concatenate([np.eye(offset.shape[1]) - coupling, offset[..., None]], axis=2), offset.shape[1]
    for j in range(size):
        pivot_row = system[:, j] / system[:, j, j, None]
        system -= system[:, :, j, None] * pivot_row[:, None]
        system[:, j] = pivot_row
    return system[..., -1]
