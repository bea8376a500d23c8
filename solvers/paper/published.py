"""Algorithms 1 and 2 behind the solver interface, with their iterates if a trace is asked for."""

import numpy as np

from mccbench.solvers.capacity.compiled import CapacityMethod
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.problem import OVERFLOW
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.engine.methods import PUBLISHED_AIM, at_both_widths, bind_water, run
from mccbench.solvers.engine.normal_form import NormalForm
from mccbench.solvers.engine.reduction import reduce
from mccbench.solvers.engine.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.paper.alg1 import algorithm_1
from mccbench.solvers.paper.alg2 import algorithm_2
from mccbench.solvers.paper.answer import Answer, Step, alpha_of, budget_of


def _published(name: str, algorithm: Program) -> CapacityMethod:
    only_cooperative = f"{name} solves only the cooperative model with mu = 1; use auto"
    return CapacityMethod(
        name=name,
        route=lambda _: (algorithm,),
        unsuited=lambda layout: "" if layout.is_plain_sum else only_cooperative,
        default_iterations=500,
        aim=PUBLISHED_AIM,
        every_program=at_both_widths(algorithm),
        kernel_options=("alpha0",),
        traced=_traced,
    )


def _traced(method: CapacityMethod, form: NormalForm, options: Options) -> Answer:
    """Solve one channel with its iterates. The receivers are not reduced, so these are the paper's S1 and S2."""
    reduced, (tol, iterations) = reduce(form, receivers=False).form, method.stopping_rule(options)
    (algorithm,) = method.route(reduced.layout)
    program = bind_water(algorithm, reduced, remembered=iterations)
    results, covariances = run(program, reduced, True, tol, iterations, float(options.alpha0))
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


alg1 = _published("alg1", Program(algorithm_1, "alg1"))
alg2 = _published("alg2", Program(algorithm_2, "alg2"))
