"""The compiled solvers of an uplink: `auto`, `newton` and `iwf`.

Newton's method is the engine's, on a form with a trace for each user. `iwf` is the iterative water-filling of Yu, Rhee,
Boyd and Cioffi, IEEE Transactions on Information Theory 50(1), 2004, for equal weights. Each user in turn maximises the
sum rate over its own covariance, so the rate only rises. `live` marks the lanes whose uplink is not solved yet.
"""

from __future__ import annotations

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Options
from mccbench.solvers.engine import sizes
from mccbench.solvers.engine.methods import NEWTON, NEWTON_AIM, PUBLISHED_AIM, KernelMethod, Route, at_both_widths
from mccbench.solvers.engine.normal_form import FormLayout
from mccbench.solvers.engine.objective import end_iteration, evaluate
from mccbench.solvers.engine.reduction import GRAM, reduced_layout
from mccbench.solvers.engine.water_filling import (
    Water,
    allocate_own_power,
    find_effective_channel,
    remember,
    set_covariances,
    start_without_power,
    update_signals,
)
from mccbench.solvers.engine.workspace import (
    CONVERGED,
    ITERATIONS,
    LEVEL,
    LOWER,
    PRICES,
    UPPER,
    even_prices,
    load,
    write_results,
)
from mccbench.solvers.lanes.language import any_of, draws_from, kernel, lane_count, number
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.uplink.certificate import certify
from mccbench.solvers.uplink.problem import Covariances, Uplink, sent_covariances, uplink_form


@kernel
def water_filling_in_turn(water: Water, count: int, with_covariances: int, tol: float, max_iterations: int) -> None:
    space = water.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        live = load(space, draws)
        # 1. Start with no power. The one price is the receiver's noise.
        even_prices(space)
        start_without_power(water)
        for iteration in range(max_iterations):
            for user in range(space.users):
                # 2. The user's effective channel, with the others' latest signals as noise.
                find_effective_channel(water, user, live)
                # 3. It water-fills its own budget, and the next user hears that.
                allocate_own_power(water, user)
                update_signals(water, user)
            # 4. Repeat until the bounds meet.
            set_covariances(water)
            remember(water, iteration, number(0.0))
            evaluate(space, False)
            live = end_iteration(space, tol, live)
            if not any_of(live):
                break
        write_results(space, draws, with_covariances)


IN_TURN = Program(water_filling_in_turn, "the uplink's iwf")
WATER_FILLS_FROM = 5  # antennas of a user, from which a Newton step costs more than the rounds that it saves


class UplinkMethod(KernelMethod[Uplink]):
    """A compiled solver of an uplink."""

    def refusal(self, problem: Uplink) -> str:
        """The engine's limits on size come first in the words of an uplink."""
        layout = problem.layout
        return sizes.beyond(
            self.name,
            ("antennas at the receiver", layout.antennas, sizes.TRANSMIT),
            ("antennas per user", max(layout.receive), sizes.WATER_FILLING_RECEIVE),
            ("users' antennas in all", sum(layout.receive), sizes.RECEIVE_IN_ALL),
        ) or super().refusal(problem)

    def answer(self, problem: Uplink, options: Options, evidence: bool) -> object:
        stack, budgets, layout = problem.stack, problem.limits, problem.layout
        # The form scales a user's links by its budget, so only the judge can price a budget of 0.
        unpriced = np.flatnonzero((budgets == 0).any(axis=1))
        with np.errstate(all="ignore"):
            form = uplink_form(stack, budgets)
            results, packed = self.solve_form(form, options, evidence or len(unpriced) > 0)
            if options.trace and np.isfinite(results[0, UPPER]):
                for step in self.iterates(form, options, int(results[0, ITERATIONS]))[1]:
                    options.record(Covariances(sent_covariances(stack, budgets, layout.unpack(step[None]))))
            covariances = [] if packed is None else sent_covariances(stack, budgets, layout.unpack(packed))
            if evidence:
                return Covariances(covariances, results[:, ITERATIONS], results[:, CONVERGED] == 1)
            prices: Real = results[:, PRICES:][:, layout.places] * results[:, LEVEL, None] / budgets
        if len(unpriced):
            prices[unpriced] = certify(stack[unpriced], budgets[unpriced], [s[unpriced] for s in covariances]).prices
        lower, upper, iterations = results[:, LOWER], results[:, UPPER], results[:, ITERATIONS]
        return problem.results(lower, upper, options.tol, iterations=iterations, load=lower > 0, prices=prices)


def _beyond_newton(layout: FormLayout) -> str:
    reduced = reduced_layout(layout)
    return sizes.beyond(
        sizes.NEEDS_NEWTON,
        ("antennas per user", max(reduced.receive), sizes.NEWTON_RECEIVE),
        ("entries in the users' covariances", reduced.unknowns, sizes.NEWTON_UNKNOWNS),
    ) or sizes.beyond_newton(reduced)


def _fastest_route(reduced: FormLayout) -> Route:
    """Water-filling serves one user and large ones, and Newton's method the rest and what water-filling leaves."""
    if sizes.beyond_newton(reduced):
        return (IN_TURN,)
    if reduced.is_plain_sum and (len(reduced.order) == 1 or max(reduced.receive) >= WATER_FILLS_FROM):
        return IN_TURN, NEWTON
    return (NEWTON,)


newton = UplinkMethod(
    name="newton",
    route=lambda _: (NEWTON,),
    unsuited=_beyond_newton,
    default_iterations=200,
    aim=NEWTON_AIM,
    every_program=(*at_both_widths(NEWTON), (GRAM, 1)),
)
iwf = UplinkMethod(
    name="iwf",
    route=lambda _: (IN_TURN,),
    unsuited=lambda layout: "" if layout.is_plain_sum else "iwf solves only an uplink with equal weights; use auto",
    default_iterations=5000,
    aim=PUBLISHED_AIM,
    every_program=at_both_widths(IN_TURN),
)
auto = UplinkMethod(
    name="auto",
    route=_fastest_route,
    unsuited=lambda layout: "" if layout.is_plain_sum else _beyond_newton(layout),
    default_iterations=1000,
    aim=NEWTON_AIM,
    every_program=(*newton.every_program, *iwf.every_program),
)
