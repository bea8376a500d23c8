"""The users' powers under linear combining: the solvers of `linear/targets/uplink.py`.

Both first balance the users' rates, with one user at its budget. That is the best worst rate. For the least power it
either refutes the targets or shows that they can be met, and the powers then go to the fixed point q = γ·n(q).
"""

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.linear.branch_and_bound import SearchProgress
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.targets.fixed_point import AIM, MAX_ROUNDS
from mccbench.solvers.linear.targets.uplink import Combiners, Powers, UplinkTargets

MAX_STEPS = 100
BALANCING_STEPS = 3  # with the same combiners, which cost more than a step does
SETTLED = 1e-14  # of a rate: rounding
BYTES_PER_PIECE = 2**21  # of the form's links


class UplinkPowersNewton(StackMethod[UplinkTargets]):
    """Hold the best combiners, and solve for the powers. Every iterate is within the budgets."""

    def draws_per_piece(self, problem: UplinkTargets) -> int:
        return min(max(BYTES_PER_PIECE // problem.layout.link_bytes, 1), problem.draws_holding(BYTES_PER_PIECE))

    @np.errstate(all="ignore")
    def answer(self, problem: UplinkTargets, options: Options, evidence: bool) -> Powers:
        form, aim = problem.form(), max(AIM * options.tol, SETTLED)
        powers, steps = _start(problem, form), np.zeros(len(problem), np.int64)
        is_open, progress = np.asarray(powers.any(axis=1)), SearchProgress()
        for _ in range(options.max_iterations or MAX_STEPS):
            if not len(draws := np.flatnonzero(is_open)):
                break
            held, rates, budgets = powers[draws], problem.asked_nats[draws], problem.limits[draws]
            combiners = Combiners.at(form if is_open.all() else form.take(draws), held)
            least, most = _ratios(held, combiners.needs(held), rates)
            better, is_done = _balanced(combiners, held, rates, budgets), most <= least * (1 + aim)
            if problem.has_targets:
                can_be_met = (least >= 1 - SETTLED) | (held < budgets).all(axis=1, keepdims=True)
                better = np.where(can_be_met, combiners.powers_for(rates), better)
                has_settled = (abs(better - held) <= aim * held).all(axis=1, keepdims=True) | (most <= 1 + SETTLED)
                is_refuted = (most < 1 - 2 * options.tol) & (most - least <= AIM * (1 - most))
                is_done = np.where(can_be_met, has_settled, is_refuted | (most <= least * (1 + SETTLED)))
            is_sound = ((better > 0) == (rates > 0)).all(axis=1, keepdims=True)  # unless double precision has ended
            powers[draws], is_open[draws] = np.where(is_sound, better, held), (is_sound & ~is_done)[:, 0]
            steps[draws] += 1
            state = f"the best worst rate is between {least[0, 0]:.9g} and {most[0, 0]:.9g} bit"
            progress.say(f"{steps.max()} Newton steps", "the least power is open" if problem.has_targets else state)
        return Powers(powers, steps, ~is_open)


newton = UplinkPowersNewton()


def _balanced(combiners: Combiners, powers: Real, rates: Real, budgets: Real) -> Real:
    """Bring all users down to the worst one's ratio, and go up the tangent from there until a budget is reached."""
    for _ in range(BALANCING_STEPS):
        level = rates * _ratios(powers, combiners.needs(powers), rates)[0]
        lowered = combiners.powers_for(level)
        growth = combiners.growth(level, lowered)
        room = np.where(rates > 0, (budgets - lowered) / growth, np.inf)
        step = room.min(axis=1, keepdims=True)
        raised = np.where(room == step, budgets, lowered + step * growth)
        powers = np.where(((raised > 0) == (rates > 0)).all(axis=1, keepdims=True), raised, powers)
    return powers


@np.errstate(all="ignore")
def fixed_point(problem: UplinkTargets, options: Options) -> Powers:
    """Each user takes the power that it needs, q ← γ·n(q)."""
    form, rates, limit = problem.form(), problem.asked_nats, options.max_iterations or MAX_ROUNDS
    powers, rounds, least = _start(problem, form), 0, np.zeros((1, 1))

    def answer() -> Powers:
        return Powers(powers.copy(), np.array([rounds]), np.array([rounds < limit]))

    while powers.any():
        needs, rounds = Combiners.at(form, powers).needs(powers), rounds + 1
        least, most = _ratios(powers, needs, rates)
        options.record(answer)
        if not most > least * (1 + AIM * options.tol) or rounds == limit or (problem.has_targets and least > 1):
            break
        level = np.log1p(powers / needs)[rates > 0].sum() / rates.sum()
        powers = np.sqrt(powers * np.expm1(level * rates) * needs)  # two on one antenna would swap for ever
        powers /= np.nanmax(powers / problem.limits)

    change = np.inf if problem.has_targets and least > 1 else 0
    while rounds < limit and change > 0:  # from above, so that every iterate meets the targets
        needed = np.minimum(np.expm1(rates) * Combiners.at(form, powers).needs(powers), powers)
        powers, change, rounds = needed, (powers - needed).sum(), rounds + 1
        options.record(answer)
    return answer()


def _start(problem: UplinkTargets, form: LinearForm) -> Real:
    """Every user who is to be served sends at its budget, unless one of them cannot be served at all."""
    return np.where((problem.asked > 0) & ~problem.cut_off(form).any(axis=1, keepdims=True), problem.limits, 0.0)


def _ratios(powers: Real, needs: Real, rates: Real) -> tuple[Real, Real]:
    """The least and the largest of the users' rates over what is asked for them, each (draws, 1)."""
    ratios, is_served = np.log1p(powers / needs) / rates, rates > 0
    return (
        ratios.min(axis=1, keepdims=True, where=is_served, initial=np.inf),
        ratios.max(axis=1, keepdims=True, where=is_served, initial=0),
    )
