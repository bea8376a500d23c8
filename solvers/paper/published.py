"""Algorithms 1 and 2 behind the solver interface, with their iterates if a trace is asked for."""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.compiled import CapacityMethod
from mccbench.solvers.core.interface import Options
from mccbench.solvers.engine.methods import PUBLISHED_AIM, at_both_widths
from mccbench.solvers.engine.normal_form import NormalForm
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.paper.alg1 import algorithm_1
from mccbench.solvers.paper.alg2 import algorithm_2
from mccbench.solvers.paper.answer import Step, alpha_of, budget_of


class PublishedMethod(CapacityMethod):
    def as_answers(self, form: NormalForm, options: Options, splits: Real, covariances: Complex) -> list[object]:
        """The iterates in the paper's scaling."""
        powers, in_use = form.limits[0].tolist(), form.in_use[0]
        alphas = [options.alpha0, *alpha_of(1.0 * in_use[0], np.exp(splits) * in_use[1], *powers).tolist()]
        budgets = budget_of(np.array(alphas[:-1]), *powers)[:, None, None]
        return list(map(Step, alphas, *form.layout.unpack(budgets * covariances[:, 0]), alphas[1:]))


def _published(name: str, algorithm: Program) -> CapacityMethod:
    only_cooperative = f"{name} solves only the cooperative model with mu = 1; use auto"
    return PublishedMethod(
        name=name,
        route=lambda _: (algorithm,),
        unsuited=lambda layout: "" if layout.is_plain_sum else only_cooperative,
        default_iterations=500,
        aim=PUBLISHED_AIM,
        every_program=at_both_widths(algorithm),
        kernel_options=("alpha0",),
    )


alg1 = _published("alg1", Program(algorithm_1, "alg1"))
alg2 = _published("alg2", Program(algorithm_2, "alg2"))
