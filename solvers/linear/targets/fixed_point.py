"""The classic iteration under one budget: each user of the dual uplink takes the power that it needs, q ← γ·n(q).

For the best worst rate, the powers are scaled back to the budget after each round. For the least power they rise from
0, once those rounds have shown that the targets can be met.
"""

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.linear.shared.form import LinearForm
from mccbench.solvers.linear.shared.inequality import needs_at
from mccbench.solvers.linear.targets.duality import powered
from mccbench.solvers.linear.targets.problem import TargetAnswer, TargetProblem

MAX_ROUNDS = 20_000
AIM = 0.1  # of tol


def fixed_point(problem: TargetProblem, options: Options) -> TargetAnswer:
    if problem.limits.shape[1] > 1:
        raise Unsupported(f"fixed_point takes one budget and no other limit, not {problem.limits.shape[1]} limits")
    form, rates, most = problem.form(), problem.asked_nats[0], options.max_iterations or MAX_ROUNDS
    served, x, ratio, rounds = rates > 0, np.zeros(form.layout.variables), 0.0, 0
    q, prices = x[: len(rates)], x[len(rates) :]
    prices[0] = 1
    if served.any() and form.audible[0, served].all():
        q[served] = 1 / served.sum()
        for rounds in range(1, most + 1):
            needs = _needs(form, x)[served]
            ratios = np.log1p(q[served] / needs) / rates[served]
            ratio = ratios.min()
            if ratios.max() <= ratio * (1 + AIM * options.tol) or rounds == most:
                break
            needed = np.expm1(np.average(ratios, weights=q[served] * rates[served]) * rates[served]) * needs
            q[served] = (q[served] + needed / needed.sum()) / 2  # two users on one antenna would swap powers for ever

    if problem.has_targets and ratio > 1 + options.tol:
        q[:], prices[:], ratio, change = 0, (0, 1), 1, np.inf  # the total power has the price, and the budget has none
        while rounds < most and change > 0:
            needed = np.expm1(rates) * _needs(form, x)
            q[:], change, rounds = needed, (needed - q).sum(), rounds + 1

    beams = powered(form, needs_at(form, x[None]).beams, np.expm1(ratio * rates)[None])
    return TargetAnswer(x[None], form.precoders(beams), np.array([rounds]), np.array([rounds < most]))


def _needs(form: LinearForm, x: Real) -> Real:
    return np.asarray(needs_at(form, x[None]).values[0])
