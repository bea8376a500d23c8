"""The compiled solvers of the capacity: `auto`, `newton` and `iwf`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.certificate import DualAnswer
from mccbench.solvers.capacity.judge import JUDGE, Bounds, Verdict, find_verdict, has_compiled_judge
from mccbench.solvers.capacity.problem import Capacity
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import OVERFLOW
from mccbench.solvers.core.solution import NoAnswer, Solution, describe_gap
from mccbench.solvers.engine.methods import (
    IWF,
    NEWTON,
    NEWTON_AIM,
    PUBLISHED_AIM,
    WATER_FILLING,
    KernelMethod,
    at_both_widths,
    refusal_of,
    water_fills,
)
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm
from mccbench.solvers.engine.reduction import GRAM, reduced_layout
from mccbench.solvers.engine.sizes import beyond_newton
from mccbench.solvers.engine.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class CapacityMethod(KernelMethod[Capacity]):
    """A compiled solver of a downlink."""

    def judge_programs(self, layout: FormLayout) -> list[tuple[Program, int]]:
        return [(JUDGE, LANES)] if has_compiled_judge(layout) else []

    def answer(self, problem: Capacity, options: Options, evidence: bool) -> object:
        with np.errstate(all="ignore"):
            form = problem.normal_form()
            results, covariances = self.solve_form(form, options, evidence)
            bounds, iterations = Bounds.of(results), results[:, ITERATIONS]
            if options.trace and np.isfinite(bounds.upper[0]):
                for answer in self.as_answers(form, options, *self.iterates(form, options, int(iterations[0]))):
                    options.record(answer)
            if covariances is None:
                extra = problem.extra_fields(form, bounds.prices, None)
                return problem.bounded(form, bounds, options.tol, iterations=iterations, **extra)
            prices = np.where(np.isfinite(bounds.upper)[:, None], bounds.prices, np.nan)
            return DualAnswer(
                prices, covariances, iterations, bounds.upper - bounds.lower <= options.tol * bounds.lower
            )

    def as_answers(self, form: NormalForm, options: Options, splits: Real, covariances: Complex) -> list[object]:
        """The iterates of a method for one limit, as answers for the judge."""
        return [DualAnswer(np.ones((1, 1)), step[None]) for step in covariances]

    def solve_one(self, problem: Capacity, options: Options) -> Solution | None:
        """Solve and judge one draw as a stack would be, but with plain numbers in place of its arrays."""
        form = problem.normal_form()
        if refusal_of(self, form.layout):
            return None
        results, covariances = self.solve_form(form, options, True)
        assert covariances is not None
        verdict = find_verdict(form, results[:, PRICES:], covariances, True)
        claimed, judged = results[0].tolist(), verdict.results[0].tolist()
        lower, upper = judged[LOWER], judged[UPPER]
        if not math.isfinite(claimed[UPPER] + lower + upper):
            raise NoAnswer(OVERFLOW)
        fields = {
            "status": Status.OPTIMAL,
            "value": lower,
            "bound": upper,
            "sum_rate": lower,
            "upper_bound": upper,
            "share": 1.0 if lower == upper else min(lower, upper) / max(lower, upper),
            "load": float(lower > 0),
            "iterations": int(claimed[ITERATIONS]),
            "feasible": True,
            "_policy": partial(verdict.policy, problem.has_tones, 0),
            "_prices": partial(_first_prices, verdict, form.limits),
        }
        if not abs(upper - lower) <= options.tol * lower:
            converged = claimed[UPPER] - claimed[LOWER] <= options.tol * claimed[LOWER]
            fields["status"] = Status.INACCURATE if converged else Status.NOT_CONVERGED
            fields["message"] = describe_gap(lower, upper, options.tol)
        fields.update(problem.extra_fields_of_one(claimed[PRICES:], verdict))
        return Solution.of(fields)


def _first_prices(verdict: Verdict, limits: Real) -> Real:
    prices: Real = verdict.bounds.marginal_rates(limits)[0]
    return prices


def _beyond_newton(layout: FormLayout) -> str:
    return beyond_newton(reduced_layout(layout))


def _unsuited_to_iwf(layout: FormLayout) -> str:
    if layout.is_plain_sum and layout.limits == 1:
        return ""
    return "iwf solves only a broadcast channel with one limit and equal weights; use auto"


newton = CapacityMethod(
    name="newton",
    route=lambda _: (NEWTON,),
    unsuited=_beyond_newton,
    default_iterations=200,
    aim=NEWTON_AIM,
    every_program=(*at_both_widths(NEWTON), (JUDGE, LANES), (GRAM, 1)),
)
auto = CapacityMethod(
    name="auto",
    route=lambda reduced: (WATER_FILLING, NEWTON) if water_fills(reduced) else (NEWTON,),
    unsuited=lambda layout: "" if water_fills(reduced_layout(layout)) else _beyond_newton(layout),
    default_iterations=1000,
    aim=NEWTON_AIM,
    every_program=(*newton.every_program, *at_both_widths(WATER_FILLING)),
)
iwf = CapacityMethod(
    name="iwf",
    route=lambda _: (IWF,),
    unsuited=_unsuited_to_iwf,
    default_iterations=5000,
    aim=PUBLISHED_AIM,
    every_program=at_both_widths(IWF),
)
