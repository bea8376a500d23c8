"""A compiled solver as a record, and the route that a stack takes through its programs.

A route is one program, or water-filling and then Newton's method for the draws that it leaves unsolved.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.engine.newton import new_newton, newtons_method
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm
from mccbench.solvers.engine.reduction import reduce, reduced_layout, reducing_programs
from mccbench.solvers.engine.sizes import beyond_all, beyond_newton
from mccbench.solvers.engine.water_filling import Water, iterative_water_filling, new_water, water_filling
from mccbench.solvers.engine.workspace import CONVERGED, ITERATIONS, LOWER, UPPER, cost, give, newton_cost
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram, bind, compile_unless_small

NEWTON = Program(newtons_method, "Newton's method")
WATER_FILLING = Program(water_filling, "water-filling")
IWF = Program(iterative_water_filling, "iwf")

# A solver stops at this share of `tol`, so that the certificate's rounding cannot tip it over. The last step of
# Newton's method costs little, and the published algorithms should not be charged for iterations that they do not need.
NEWTON_AIM, PUBLISHED_AIM = 0.5, 0.98
FEW_ANTENNAS = 3  # up to this many a user, Newton's method is about as fast on two users as water-filling
LEAST_ROUNDS = 24  # of water-filling, which take about as long as Newton's method does on the smallest problems
_WORK_PER_PIECE = 2**21  # about 30 ms

Route = tuple[Program, ...]


class NewtonAttempt(NamedTuple):
    """One run of Newton's method. More centring keeps it nearer the central path: slower, but surer."""

    most_steps: int
    least_centring: float


NEWTON_ATTEMPTS = (NewtonAttempt(40, 0.0), NewtonAttempt(60, 0.2), NewtonAttempt(100, 0.5))


class KernelAnswers(NamedTuple):
    """`results` has the columns named in `workspace.py`. The covariances are packed, if they were asked for."""

    results: Real
    covariances: Complex | None


class HasLayout(Protocol):
    @property
    def layout(self) -> FormLayout: ...

    def __len__(self) -> int: ...


ProblemType = TypeVar("ProblemType", bound=HasLayout)


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelMethod(StackMethod[ProblemType]):
    """Reduces a problem, runs the kernels on it without the GIL, and expands the answer again.

    A problem's subclass says only how it becomes a normal form, and what the answers mean.
    """

    name: str
    route: Callable[[FormLayout], Route]  # of the reduced layout
    unsuited: Callable[[FormLayout], str]  # why this method does not solve a layout, or nothing
    default_iterations: int
    aim: float
    every_program: Sequence[tuple[Program, int]] = ()
    kernel_options: tuple[str, ...] = ()  # the fields of `Options` that a route of one water-filling program takes

    def solve_form(self, form: NormalForm, options: Options, with_covariances: bool) -> KernelAnswers:
        reduced, (tol, iterations) = reduce(form), self.stopping_rule(options)
        small = reduced.form
        route = self.route(small.layout)
        if route[0] is NEWTON:
            answers = _run_newton(small, with_covariances, tol, iterations)
        elif len(route) > 1:
            answers = _water_fill_first(route[0], small, with_covariances, tol, iterations)
        else:
            answers = run(
                bind_water(route[0], small), small, with_covariances, tol, iterations, *self._settings(options)
            )
        if answers.covariances is None or not reduced.bases:
            return answers
        return KernelAnswers(answers.results, reduced.expand(answers.covariances, form.layout))

    def iterates(self, form: NormalForm, options: Options, count: int) -> tuple[Real, Complex]:
        """Solve one draw again, for the split u and the packed covariances after each of its `count` iterations.

        The route must be one water-filling program that calls `remember`.
        """
        reduced, (tol, _) = reduce(form), self.stopping_rule(options)
        small, tones = reduced.form, form.layout.tones
        (algorithm,) = self.route(small.layout)
        program = bind_water(algorithm, small, remembered=1 << count.bit_length())  # few sizes, as each is kept
        count = int(run(program, small, False, tol, count, *self._settings(options)).results[0, ITERATIONS])
        past = program.workspace.past_covariances[0, : count * tones]
        covariances = past.reshape(count, tones, *past.shape[1:]).copy()
        return program.workspace.past_splits[0, :count].copy(), reduced.expand(covariances, form.layout)

    def _settings(self, options: Options) -> list[float]:
        return [float(getattr(options, name)) for name in self.kernel_options]

    def stopping_rule(self, options: Options) -> tuple[float, int]:
        """The relative gap and the count of iterations at which the kernels stop."""
        return self.aim * options.tol, int(options.max_iterations or self.default_iterations)

    def refusal(self, problem: ProblemType) -> str:
        return refusal_of(self, problem.layout)

    def programs(self, problem: ProblemType) -> list[tuple[Program, int]]:
        layout = problem.layout
        return self._route_programs(layout) + reducing_programs(layout) + self.judge_programs(layout)

    def judge_programs(self, layout: FormLayout) -> list[tuple[Program, int]]:
        return []

    def prepare(self, problem: ProblemType, evidence: bool) -> None:
        layout = problem.layout
        certain = self._route_programs(layout)[:1] + reducing_programs(layout)
        if evidence:
            certain += self.judge_programs(layout)
        compile_unless_small(certain, len(problem) * cost(reduced_layout(layout)).operations)

    def draws_per_piece(self, problem: ProblemType) -> int:
        layout, reduced = problem.layout, reduced_layout(problem.layout)
        reading = reduced.rx_total * layout.antennas // 4  # the antennas that the reduction removes are only read
        work = reduced.tones * (reduced.rx_total**3 + reading + layout.limits * reduced.antennas)
        power_of_two = 1 << (max(_WORK_PER_PIECE // work, 1).bit_length() - 1)
        _, width = self._route_programs(layout)[0]
        return max(power_of_two, width)

    def _route_programs(self, layout: FormLayout) -> list[tuple[Program, int]]:
        """The programs of the route that can run, each with its width. The first always does."""
        reduced = reduced_layout(layout)
        route = self.route(reduced)
        if beyond_newton(reduced):
            route = route[:1]
        return [(program, (newton_cost if program is NEWTON else cost)(reduced).width) for program in route]


@lru_cache(256)
def refusal_of(method: KernelMethod[Any], layout: FormLayout) -> str:
    """Why the layout is too large for any method or does not suit this one, or nothing."""
    return beyond_all(method.name, layout) or method.unsuited(layout)


def at_both_widths(*programs: Program) -> list[tuple[Program, int]]:
    return [(program, width) for width in (LANES, 1) for program in programs]


def water_fills(layout: FormLayout) -> bool:
    """Whether a downlink should start with WATER_FILLING, which is so where that is at least twice as fast."""
    if not layout.is_plain_sum:
        return False
    users = len(layout.order)
    if layout.limits == 1:
        return users == 1 or (users == 2 and max(layout.receive) > FEW_ANTENNAS)
    return layout.is_one_sided


def run(program: BoundProgram[Any], form: NormalForm, with_covariances: bool, *settings: float) -> KernelAnswers:
    """Give a form to a program, run it with its further arguments, and copy out what it found."""
    space, count = program.workspace.space, len(form.limits)
    give(program, form)
    program.run(count, with_covariances, *settings)
    return KernelAnswers(space.results[:count].copy(), space.covariances[:count].copy() if with_covariances else None)


def bind_water(program: Program, form: NormalForm, remembered: int = 0) -> BoundProgram[Water]:
    """A water-filling program with a workspace for this form, and room to remember so many iterates."""
    return bind(program, new_water, cost, form.layout, len(form.limits), remembered)


def _run_newton(
    form: NormalForm, with_covariances: bool, tol: float, max_iterations: int, attempt: int = 0
) -> KernelAnswers:
    """Make this attempt, and the later ones on the draws that it leaves."""
    layout, (steps, least_centring) = form.layout, NEWTON_ATTEMPTS[attempt]
    # With one limit a policy achieves f by construction, and a one-sided channel's rate is defined without one.
    policy_tol = 0.0 if layout.is_one_sided or layout.limits == 1 else 2 * tol
    program = bind(NEWTON, new_newton, newton_cost, layout, len(form.limits))
    answers = run(program, form, with_covariances, tol, min(steps, max_iterations), policy_tol, least_centring)
    if steps < max_iterations and attempt + 1 < len(NEWTON_ATTEMPTS):
        _hand_over(answers, form, tol, max_iterations - steps, attempt + 1)
    return answers


def _water_fill_first(
    program: Program, form: NormalForm, with_covariances: bool, tol: float, max_iterations: int
) -> KernelAnswers:
    """Water-filling gets about the time that Newton's method would take, which grows much faster with size."""
    patience = min(LEAST_ROUNDS + max(form.layout.receive) ** 2, max_iterations)
    answers = run(bind_water(program, form), form, with_covariances, tol, patience)
    if patience < max_iterations:
        _hand_over(answers, form, tol, max_iterations - patience, 0)
    return answers


def _hand_over(answers: KernelAnswers, form: NormalForm, tol: float, max_iterations: int, attempt: int) -> None:
    """Give the draws that have not converged to Newton's method, and keep the better answer. The iterations add up."""
    if np.count_nonzero(answers.results[:, CONVERGED]) == len(answers.results):
        return
    if beyond_newton(form.layout):
        return
    draws = np.flatnonzero(answers.results[:, CONVERGED] == 0)
    old = answers.results[draws]
    new = _run_newton(form.take(draws), answers.covariances is not None, tol, max_iterations, attempt)
    is_tighter = new.results[:, UPPER] - new.results[:, LOWER] <= old[:, UPPER] - old[:, LOWER]
    better = (new.results[:, CONVERGED] == 1) | is_tighter | np.isnan(old[:, UPPER])
    answers.results[draws[better]] = new.results[better]
    answers.results[draws, ITERATIONS] = old[:, ITERATIONS] + new.results[:, ITERATIONS]
    if answers.covariances is not None and new.covariances is not None:
        answers.covariances[draws[better]] = new.covariances[better]
