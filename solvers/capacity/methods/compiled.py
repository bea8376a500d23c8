"""What the compiled solvers of the capacity share, and `auto`, `newton` and `iwf`."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.capacity import limits
from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.judges import JUDGE, Bounds, Verdict, find_verdict, has_compiled_judge
from mccbench.solvers.capacity.kernels.calling import cost
from mccbench.solvers.capacity.kernels.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.capacity.methods import routes
from mccbench.solvers.capacity.methods.kernel_method import (
    NEWTON_AIM,
    PUBLISHED_AIM,
    KernelMethod,
    NewtonMethod,
    at_both_widths,
)
from mccbench.solvers.capacity.methods.reduction import GRAM, reduced_layout
from mccbench.solvers.capacity.methods.routes import Answers
from mccbench.solvers.capacity.problem import Capacity
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import OVERFLOW
from mccbench.solvers.core.solution import NoAnswer, Solution, describe_gap
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program


class CompiledMethod(KernelMethod[Capacity]):
    def judge_programs(self, layout: Layout) -> list[tuple[Program, int]]:
        return [(JUDGE, LANES)] if has_compiled_judge(layout) else []

    def answer(self, problem: Capacity, options: Options, evidence: bool) -> object:
        with np.errstate(all="ignore"):
            form = problem.normal_form()
            results, covariances = self.solve_form(form, options, evidence)
            bounds, iterations = Bounds.of(results), results[:, ITERATIONS]
            if covariances is None:
                own = problem.own_fields(form, bounds.prices, None)
                return problem.bounded(form, bounds, options.tol, iterations=iterations, **own)
            prices = np.where(np.isfinite(bounds.upper)[:, None], bounds.prices, np.nan)
            return DualAnswer(
                prices, covariances, iterations, bounds.upper - bounds.lower <= options.tol * bounds.lower
            )

    def solve_one(self, problem: Capacity, options: Options) -> Solution | None:
        """The same solver and judge, with plain numbers for a stack's arrays."""
        form = problem.normal_form()
        if self.refusal_of(form.layout):
            return None
        results, covariances = self.solve_form(form, options, True)
        assert covariances is not None
        verdict = find_verdict(form, results[:, PRICES:], covariances, True)
        own, judged = results[0].tolist(), verdict.results[0].tolist()
        lower, upper = judged[LOWER], judged[UPPER]
        if not math.isfinite(own[UPPER] + lower + upper):
            raise NoAnswer(OVERFLOW)
        fields = {
            "status": Status.OPTIMAL,
            "value": lower,
            "bound": upper,
            "sum_rate": lower,
            "upper_bound": upper,
            "share": 1.0 if lower == upper else min(lower, upper) / max(lower, upper),
            "load": float(lower > 0),
            "iterations": int(own[ITERATIONS]),
            "feasible": True,
            "_policy": partial(verdict.policy, problem.has_tones, 0),
            "_prices": partial(_first_prices, verdict, form.limits),
        }
        if not abs(upper - lower) <= options.tol * lower:
            converged = own[UPPER] - own[LOWER] <= options.tol * own[LOWER]
            fields["status"] = Status.INACCURATE if converged else Status.NOT_CONVERGED
            fields["message"] = describe_gap(lower, upper, options.tol)
        fields.update(problem.own_fields_of_one(own[PRICES:], verdict))
        return Solution.of(fields)


def _first_prices(verdict: Verdict, limits: Real) -> Real:
    prices: Real = verdict.bounds.marginal_rates(limits)[0]
    return prices


class Newton(CompiledMethod, NewtonMethod[Capacity]):
    every_program = (*at_both_widths(routes.NEWTON), (JUDGE, LANES), (GRAM, 1))

    def own_refusal(self, layout: Layout) -> str:
        return limits.beyond_newton(reduced_layout(layout))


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
