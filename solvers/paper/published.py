"""Algorithms 1 and 2 behind the solver interface, with their iterates if a trace is asked for."""

from dataclasses import dataclass

import numpy as np

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.kernels.calling import cost
from mccbench.solvers.capacity.kernels.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.capacity.methods import routes
from mccbench.solvers.capacity.methods.compiled import CompiledMethod
from mccbench.solvers.capacity.methods.kernel_method import PUBLISHED_AIM, at_both_widths
from mccbench.solvers.capacity.methods.reduction import reduce
from mccbench.solvers.capacity.problem import Capacity
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.problem import OVERFLOW
from mccbench.solvers.core.solution import NoAnswer, Solution
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.paper.alg1 import algorithm_1
from mccbench.solvers.paper.alg2 import algorithm_2
from mccbench.solvers.paper.answer import Answer, Step
from mccbench.solvers.paper.scaling import alpha_of, budget_of


@dataclass(frozen=True, eq=False)
class Published(CompiledMethod):
    program: Program

    @property
    def every_program(self) -> list[tuple[Program, int]]:  # type: ignore[override]
        return at_both_widths(self.program)

    def own_refusal(self, layout: Layout) -> str:
        return "" if layout.is_plain_sum else f"{self.name} solves only the cooperative model with mu = 1; use auto"

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [(self.program, cost(reduced).width)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> routes.Answers:
        program = routes.bind_water(self.program, reduced)
        return routes.run(program, reduced, with_covariances, tol, iterations, float(options.alpha0))

    def solve_one(self, problem: Capacity, options: Options) -> Solution | None:
        return None if options.trace else super().solve_one(problem, options)

    def answer(self, problem: Capacity, options: Options, evidence: bool) -> object:
        if options.trace and not problem.is_stack:
            return self._traced(problem.normal_form(), options)
        return super().answer(problem, options, evidence)

    def _traced(self, form: NormalForm, options: Options) -> Answer:
        """The receivers are not reduced, so that the iterates are the paper's S1 and S2."""
        reduced, (tol, iterations) = reduce(form, receivers=False).form, self.stopping_rule(options)
        program = routes.bind_water(self.program, reduced, remembered=iterations)
        results, covariances = routes.run(program, reduced, True, tol, iterations, float(options.alpha0))
        assert covariances is not None
        numbers, powers, in_use = results[0].tolist(), form.limits[0].tolist(), form.in_use[0]
        if np.isnan(numbers[UPPER]):
            raise NoAnswer(OVERFLOW)

        count, past = int(numbers[ITERATIONS]), program.workspace
        chosen = alpha_of(1.0 * in_use[0], np.exp(past.past_splits[0, :count]) * in_use[1], *powers)
        alphas = [options.alpha0, *chosen.tolist()]
        budgets = budget_of(np.array(alphas[:-1]), *powers)[:, None, None]
        steps = list(map(Step, alphas, *form.layout.unpack(budgets * past.past_covariances[0, :count]), alphas[1:]))

        alpha = alpha_of(*numbers[PRICES:], *powers)
        s1, s2 = form.layout.unpack(budget_of(alpha, *powers) * covariances[0, 0])
        converged = numbers[UPPER] - numbers[LOWER] <= options.tol * numbers[LOWER]
        return Answer(alpha, s1, s2, count, converged, trace=steps)


alg1 = Published("alg1", 500, PUBLISHED_AIM, Program(algorithm_1, "alg1"))
alg2 = Published("alg2", 500, PUBLISHED_AIM, Program(algorithm_2, "alg2"))
