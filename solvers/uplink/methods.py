"""`auto`, `newton` and `iwf` on an uplink. Newton's method is the capacity's, on a form with a trace for each user."""

from __future__ import annotations

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.kernels.calling import cost
from mccbench.solvers.capacity.kernels.workspace import CONVERGED, ITERATIONS, LEVEL, LOWER, PRICES, UPPER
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
from mccbench.solvers.core.interface import Options
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.uplink import sizes
from mccbench.solvers.uplink.certificate import certify
from mccbench.solvers.uplink.form import sent_covariances, uplink_form
from mccbench.solvers.uplink.iwf import water_filling_in_turn
from mccbench.solvers.uplink.problem import Covariances, Uplink

IN_TURN = Program(water_filling_in_turn, "the uplink's iwf")
WATER_FILLS_FROM = 5  # antennas of a user, from which a Newton step costs more than the rounds that it saves


class UplinkMethod(KernelMethod[Uplink]):
    def refusal(self, problem: Uplink) -> str:
        return sizes.beyond_all(self.name, problem.layout) or super().refusal(problem)

    def answer(self, problem: Uplink, options: Options, evidence: bool) -> object:
        stack, budgets, layout = problem.stack, problem.limits, problem.layout
        # The form scales a user's links by its budget, so only the judge can price a budget of 0.
        unpriced = np.flatnonzero((budgets == 0).any(axis=1))
        with np.errstate(all="ignore"):
            results, packed = self.solve_form(uplink_form(stack, budgets), options, evidence or len(unpriced) > 0)
            covariances = [] if packed is None else sent_covariances(stack, budgets, layout.unpack(packed))
            if evidence:
                return Covariances(covariances, results[:, ITERATIONS], results[:, CONVERGED] == 1)
            prices: Real = results[:, PRICES:][:, layout.places] * results[:, LEVEL, None] / budgets
        if len(unpriced):
            prices[unpriced] = certify(stack[unpriced], budgets[unpriced], [s[unpriced] for s in covariances]).prices
        lower, upper, iterations = results[:, LOWER], results[:, UPPER], results[:, ITERATIONS]
        return problem.results(lower, upper, options.tol, iterations=iterations, load=lower > 0, prices=prices)


class Newton(UplinkMethod, NewtonMethod[Uplink]):
    every_program = (*at_both_widths(routes.NEWTON), (GRAM, 1))

    def own_refusal(self, layout: Layout) -> str:
        return sizes.beyond_newton(reduced_layout(layout))


class InTurn(UplinkMethod):
    every_program = tuple(at_both_widths(IN_TURN))

    def own_refusal(self, layout: Layout) -> str:
        return "" if layout.is_plain_sum else "iwf solves only an uplink with equal weights; use auto"

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [(IN_TURN, cost(reduced).width)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        return routes.run(routes.bind_water(IN_TURN, reduced), reduced, with_covariances, tol, iterations)


class Auto(UplinkMethod):
    """Water-filling for one user and for large ones, and Newton's method for the rest and for what that leaves."""

    every_program = (*Newton.every_program, *InTurn.every_program)

    def own_refusal(self, layout: Layout) -> str:
        return "" if layout.is_plain_sum else newton.own_refusal(layout)

    def own_programs(self, reduced: Layout) -> list[tuple[Program, int]]:
        return [program for method in _route(reduced) for program in method.own_programs(reduced)]

    def run(
        self, reduced: NormalForm, with_covariances: bool, tol: float, iterations: int, options: Options
    ) -> Answers:
        route = _route(reduced.layout)
        if route == [iwf, newton]:
            return routes.water_fill_first(IN_TURN, reduced, with_covariances, tol, iterations)
        return route[0].run(reduced, with_covariances, tol, iterations, options)


def _route(reduced: Layout) -> list[UplinkMethod]:
    if sizes.beyond_newton(reduced):
        return [iwf]
    if reduced.is_plain_sum and (len(reduced.order) == 1 or max(reduced.receive) >= WATER_FILLS_FROM):
        return [iwf, newton]
    return [newton]


auto = Auto("auto", 1000, NEWTON_AIM)
newton = Newton("newton", 200, NEWTON_AIM)
iwf = InTurn("iwf", 5000, PUBLISHED_AIM)
