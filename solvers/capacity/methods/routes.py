"""Running the compiled methods on a stack, and handing the draws that one leaves unsolved to the next."""

from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity import limits
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.kernels.calling import cost, give, newton_cost
from mccbench.solvers.capacity.kernels.water import Water, new_water
from mccbench.solvers.capacity.kernels.workspace import CONVERGED, ITERATIONS, LOWER, UPPER
from mccbench.solvers.capacity.methods.iwf import iterative_water_filling
from mccbench.solvers.capacity.methods.newton import new_newton, newtons_method
from mccbench.solvers.capacity.methods.waterfilling import water_filling
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram, bind

WATER_FILLING, NEWTON = Program(water_filling, "water-filling"), Program(newtons_method, "Newton's method")
IWF = Program(iterative_water_filling, "iwf")

FEW_MODES = 3  # up to this many antennas a user, Newton's method is about as fast on two users as water-filling
LEAST_ROUNDS = 24  # of water-filling, which take about as long as Newton's method does on the smallest problems


class Attempt(NamedTuple):
    """One run of Newton's method. More centring keeps it nearer the central path: slower, but surer."""

    most_steps: int
    least_centring: float


NEWTON_ATTEMPTS = (Attempt(40, 0.0), Attempt(60, 0.2), Attempt(100, 0.5))


class Answers(NamedTuple):
    """`results` has the columns named in `kernels/workspace.py`. The covariances are packed, if they were asked for."""

    results: Real
    covariances: Complex | None


def run(bound: BoundProgram[Any], form: NormalForm, with_covariances: bool, *settings: float) -> Answers:
    space, count = bound.workspace.space, len(form.limits)
    give(bound, form)
    bound.run(count, with_covariances, *settings)
    return Answers(space.results[:count].copy(), space.covariances[:count].copy() if with_covariances else None)


def bind_water(program: Program, form: NormalForm, remembered: int = 0) -> BoundProgram[Water]:
    return bind(program, new_water, cost, form.layout, len(form.limits), remembered)


def newton(form: NormalForm, with_covariances: bool, tol: float, max_iterations: int, attempt: int = 0) -> Answers:
    layout, (steps, least_centring) = form.layout, NEWTON_ATTEMPTS[attempt]
    # With one limit a policy achieves f by construction, and a one-sided channel's rate is defined without one.
    policy_tol = 0.0 if layout.is_one_sided or layout.limits == 1 else 2 * tol
    bound = bind(NEWTON, new_newton, newton_cost, layout, len(form.limits))
    answers = run(bound, form, with_covariances, tol, min(steps, max_iterations), policy_tol, least_centring)
    if steps < max_iterations and attempt + 1 < len(NEWTON_ATTEMPTS):
        _hand_over(answers, form, tol, max_iterations - steps, attempt + 1)
    return answers


def water_fills(layout: Layout) -> bool:
    """Whether `auto` starts with water-filling, which it does where that is at least twice as fast."""
    if not layout.is_plain_sum:
        return False
    users = len(layout.order)
    if layout.limits == 1:
        return users == 1 or (users == 2 and max(layout.receive) > FEW_MODES)
    return layout.is_one_sided


def auto(form: NormalForm, with_covariances: bool, tol: float, max_iterations: int) -> Answers:
    """The fastest route that certifies."""
    if water_fills(form.layout):
        return water_fill_first(WATER_FILLING, form, with_covariances, tol, max_iterations)
    return newton(form, with_covariances, tol, max_iterations)


def water_fill_first(
    program: Program, form: NormalForm, with_covariances: bool, tol: float, max_iterations: int
) -> Answers:
    """Water-filling gets about the time that Newton's method would take, which grows much faster with size."""
    patience = min(LEAST_ROUNDS + max(form.layout.receive) ** 2, max_iterations)
    answers = run(bind_water(program, form), form, with_covariances, tol, patience)
    if patience < max_iterations:
        _hand_over(answers, form, tol, max_iterations - patience, 0)
    return answers


def _hand_over(answers: Answers, form: NormalForm, tol: float, max_iterations: int, attempt: int) -> None:
    """Give the draws that have not converged to Newton's method, and keep the better answer. The iterations add up."""
    if np.count_nonzero(answers.results[:, CONVERGED]) == len(answers.results):
        return
    if limits.beyond_newton(form.layout):
        return
    draws = np.flatnonzero(answers.results[:, CONVERGED] == 0)
    old = answers.results[draws]
    new = newton(form.take(draws), answers.covariances is not None, tol, max_iterations, attempt)
    is_tighter = new.results[:, UPPER] - new.results[:, LOWER] <= old[:, UPPER] - old[:, LOWER]
    better = (new.results[:, CONVERGED] == 1) | is_tighter | np.isnan(old[:, UPPER])
    answers.results[draws[better]] = new.results[better]
    answers.results[draws, ITERATIONS] = old[:, ITERATIONS] + new.results[:, ITERATIONS]
    if answers.covariances is not None and new.covariances is not None:
        answers.covariances[draws[better]] = new.covariances[better]
