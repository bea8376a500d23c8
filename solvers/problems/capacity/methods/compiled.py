"""What the compiled solvers of the capacity share, and `auto`, `newton` and `iwf`."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.solution import Solution
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import compile_unless_small
from mccbench.solvers.problems.capacity import limits
from mccbench.solvers.problems.capacity.answers import DualAnswer
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.judging.judges import JUDGE, Bounds, Verdict, find_verdict, has_compiled_judge
from mccbench.solvers.problems.capacity.kernels.calling import cost, newton_cost
from mccbench.solvers.problems.capacity.kernels.workspace import ITERATIONS, PRICES, UPPER
from mccbench.solvers.problems.capacity.methods import routes
from mccbench.solvers.problems.capacity.methods.reduction import GRAM, reduce, reduced_layout, reducing_programs
from mccbench.solvers.problems.capacity.methods.routes import Answers
from mccbench.solvers.problems.capacity.problem import Capacity

_WORK_PER_PIECE = 2**21  # about 30 ms
# A solver stops at this share of `tol`, so that the certificate's rounding cannot tip it over. The last step of
# Newton's method costs little, and the published algorithms should not be charged for iterations that they do not need.
NEWTON_AIM, PUBLISHED_AIM = 0.5, 0.98


@dataclass(frozen=True, eq=False)
class CompiledMethod(StackMethod[Capacity]):
    """Reduces the problem, runs the kernels on it without the GIL, and expands the answer again."""

    name: str
    default_iterations: int
    aim: float

    @abstractmethod
    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        """The one that always runs comes first."""

    @abstractmethod
    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        """`tol` and `iterations` are where it is to stop."""

    def own_refusal(self, layout: Layout) -> str:
        return ""

    def refusal(self, problem: Capacity) -> str:
        return _refusal(self, problem.layout)

    def programs(self, problem: Capacity) -> list[tuple[Program, int]]:
        layout = problem.layout
        return self.own_programs(reduced_layout(layout)) + reducing_programs(layout) + _judge_programs(layout)

    def prepare(self, problem: Capacity, evidence: bool) -> None:
        layout, reduced = problem.layout, reduced_layout(problem.layout)
        certain = self.own_programs(reduced)[:1] + reducing_programs(layout)
        if evidence:
            certain += _judge_programs(layout)
        compile_unless_small(certain, len(problem) * cost(reduced).operations)

    def draws_per_piece(self, problem: Capacity) -> int:
        layout, reduced = problem.layout, reduced_layout(problem.layout)
        modes = reduced.first_modes[-1]
        reading = modes * layout.antennas  # of the antennas that the reduction removes
        work = reduced.tones * (modes**3 + reading + layout.limits * reduced.antennas)
        power_of_two = 1 << (max(_WORK_PER_PIECE // work, 1).bit_length() - 1)
        return max(power_of_two, self.own_programs(reduced)[0][1])

    def answer(self, problem: Capacity, options: Options, evidence: bool) -> object:
        with np.errstate(all="ignore"):
            form = problem.normal_form()
            results, covariances = self._solve(form, options, evidence)
            bounds, iterations = Bounds.of(results), results[:, ITERATIONS]
            if covariances is None:
                own = problem.own_fields(form, bounds.prices, None)
                return problem.bounded(form, bounds, options.tol, iterations=iterations, **own)
            prices = np.where(np.isfinite(bounds.upper)[:, None], bounds.prices, np.nan)
            return DualAnswer(
                prices, covariances, iterations, bounds.upper - bounds.lower <= options.tol * bounds.lower
            )

    def solve_one(self, problem: Capacity, options: Options) -> Solution | None:
        """The same solver and judge, with plain numbers for a stack's arrays. Any failure is left to that path."""
        form = problem.normal_form()
        results, covariances = self._solve(form, options, True)
        assert covariances is not None
        verdict = find_verdict(form, results[:, PRICES:], covariances, True)
        numbers, lower, upper = results[0].tolist(), verdict.bounds.lower.item(), verdict.bounds.upper.item()
        if not (abs(upper - lower) <= options.tol * lower and math.isfinite(numbers[UPPER] + lower)):
            return None
        return Solution.of(
            status=Status.OPTIMAL,
            value=lower,
            bound=upper,
            sum_rate=lower,
            upper_bound=upper,
            share=1.0 if lower == upper else min(lower / upper, upper / lower),
            load=float(lower > 0),
            iterations=int(numbers[ITERATIONS]),
            feasible=True,
            _policy=partial(verdict.policy, problem.has_tones, 0),
            _prices=partial(_first_prices, verdict, form.limits),
            **problem.own_fields_of_one(numbers[PRICES:], verdict),
        )

    def stopping_rule(self, options: Options) -> tuple[float, int]:
        return self.aim * options.tol, int(options.max_iterations or self.default_iterations)

    def _solve(self, form: NormalForm, options: Options, with_covariances: bool) -> Answers:
        reduced = reduce(form)
        answers = self.run(reduced.form, with_covariances, *self.stopping_rule(options), options)
        if answers.covariances is None or not reduced.bases:
            return answers
        return Answers(answers.results, reduced.expand(answers.covariances, form.layout))


@lru_cache(256)
def _refusal(method: CompiledMethod, layout: Layout) -> str:
    return limits.beyond_all(method.name, layout) or method.own_refusal(layout)


def _judge_programs(layout: Layout) -> list[tuple[Program, int]]:
    return [(JUDGE, LANES)] if has_compiled_judge(layout) else []


def _first_prices(verdict: Verdict, limits: Real) -> Real:
    prices: Real = verdict.bounds.marginal_rates(limits)[0]
    return prices


def at_both_widths(*programs: Program) -> list[tuple[Program, int]]:
    return [(program, width) for width in (LANES, 1) for program in programs]


class Newton(CompiledMethod):
    every_program = (*at_both_widths(routes.NEWTON), (JUDGE, LANES), (GRAM, 1))

    def own_refusal(self, layout: Layout) -> str:
        return limits.beyond_newton(reduced_layout(layout))

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [(routes.NEWTON, newton_cost(reduced).width)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        return routes.newton(reduced, with_covariances, tol, iterations)


class Auto(Newton):
    """Water-filling where that is faster, and Newton's method for the rest and for what water-filling leaves."""

    every_program = (*Newton.every_program, *at_both_widths(routes.WATER_FILLING))

    def own_refusal(self, layout: Layout) -> str:
        return "" if routes.water_fills(reduced_layout(layout)) else super().own_refusal(layout)

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        first = [(routes.WATER_FILLING, cost(reduced).width)] if routes.water_fills(reduced) else []
        return first if limits.beyond_newton(reduced) else first + super().own_programs(reduced)

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        return routes.auto(reduced, with_covariances, tol, iterations)


class IterativeWaterFilling(CompiledMethod):
    every_program = tuple(at_both_widths(routes.IWF))

    def own_refusal(self, layout: Layout) -> str:
        if layout.is_plain_sum and layout.limits == 1:
            return ""
        return "iwf solves only a broadcast channel with one limit and equal weights; use auto"

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [(routes.IWF, cost(reduced).width)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        return routes.run(routes.bind_water(routes.IWF, reduced), reduced, with_covariances, tol, iterations)


auto = Auto("auto", 1000, NEWTON_AIM)
newton = Newton("newton", 200, NEWTON_AIM)
iwf = IterativeWaterFilling("iwf", 5000, PUBLISHED_AIM)
