"""`auto`: the global optimum by one of two searches, and where neither suits, the local optimum of `wmmse`."""

import math
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders.wmmse.method import wmmse
from mccbench.solvers.problems.capacity.relaxed import relaxed
from mccbench.solvers.problems.linear.power_control import search as over_powers
from mccbench.solvers.problems.linear.power_control.form import suits as is_power_control
from mccbench.solvers.problems.linear.shared.form import LinearForm, outside_the_form
from mccbench.solvers.problems.linear.shared.layout import Layout
from mccbench.solvers.problems.linear.stopping import LEAST_TOL
from mccbench.solvers.problems.linear.sum_rate import search as over_interference
from mccbench.solvers.problems.linear.sum_rate.problem import LinearSumRate, Searched

FEWEST_BOXES = 16  # where the default would allow fewer, no search is begun
STRONGEST_LINK = 1e12  # an amplitude over the noise's. Beyond 240 dB, rounding hides the noise behind a null.
_TOO_STRONG = "the gains and powers are too large to search in double precision"


class Auto(StackMethod[LinearSumRate]):
    every_program = (
        (over_interference.SEARCH, LANES),
        (over_interference.SEARCH, 1),
        (over_powers.POWER_CONTROL, LANES),
    )

    def refusal(self, problem: LinearSumRate) -> str:
        return "" if is_power_control(problem.stack) else wmmse.refusal(problem)

    def programs(self, problem: LinearSumRate) -> list[tuple[Program, int]]:
        """Without those that only an open gap needs, after a search of some seconds."""
        if is_power_control(problem.stack):
            return [(over_powers.POWER_CONTROL, LANES)]
        if _why_no_search(problem.stack, None):
            return wmmse.programs(problem) + relaxed.programs(problem)
        width = over_interference.cost(Layout.of(problem.stack)).width
        return [*wmmse.programs(problem), (over_interference.SEARCH, width)]

    def draws_per_piece(self, problem: LinearSumRate) -> int:
        stack = problem.stack
        if is_power_control(stack):
            return over_powers.draws_per_piece(stack.users)
        if _why_no_search(stack, None):
            return wmmse.draws_per_piece(problem)
        return over_interference.draws_per_piece(Layout.of(stack))

    def answer(self, problem: LinearSumRate, options: Options, evidence: bool) -> object:
        with np.errstate(all="ignore"):
            if not len(problem):
                answer = _without_search(problem, "")
            elif is_power_control(problem.stack):
                found = over_powers.search(problem.stack, options.tol, options.max_iterations, evidence)
                if not evidence and not len(_doubtful(found, options)):  # scoring would take longer than the search
                    is_sending = found.value > 0
                    return problem.results(
                        found.value, found.bound, options.tol, iterations=found.boxes, load=is_sending
                    )
                answer = _best_with_wmmse(problem, found, options, evidence)
            elif reason := _why_no_search(problem.stack, options.max_iterations):
                answer = _without_search(problem, reason)
            else:
                answer = _search_interference(problem, options, evidence)
        return answer if evidence else problem.bounded(answer, answer.own_bounds, options.tol)


def _why_no_search(stack: NetworkStack, asked_boxes: int | None) -> str:
    if reason := outside_the_form(stack):
        return f"the search takes one-antenna users on one tone, but {reason}"
    if not any(stack.senders):
        return "no transmitter knows any message"
    layout = Layout.of(stack)
    if over_interference.cost(layout).working_bytes > over_interference.MOST_WORKING_BYTES:
        return "the network is too large to search"
    if asked_boxes is None and over_interference.box_limit(layout, None) < FEWEST_BOXES:
        return "a network of this size is searched only if max_iterations is given"
    return ""


def _without_search(problem: LinearSumRate, reason: str) -> Searched:
    count, start = len(problem), wmmse(problem.stack, Options())
    return Searched(start, np.zeros(count, np.int64), {}, np.full(count, math.inf), np.full(count, reason, object))


def _search_interference(problem: LinearSumRate, options: Options, evidence: bool) -> Searched:
    """It starts from `wmmse`, and leaves out a draw that holds NaN."""
    answer = _without_search(problem, _TOO_STRONG)
    precoders, rates = _scored(problem, answer.precoding)
    form = LinearForm.of(problem.stack)
    draws = np.flatnonzero(np.isfinite(rates) & (np.abs(form.links).max(axis=(1, 2, 3)) < STRONGEST_LINK))
    if not len(draws):
        return answer
    form, most_boxes = form.take(draws), over_interference.box_limit(form.layout, options.max_iterations)
    found = over_interference.search(form, problem.stack.weights, rates[draws], options.tol, most_boxes, evidence)

    better = form.precoders(found.beams)[found.is_better]
    precoders[draws[found.is_better]] = better[:, None] if problem.stack.has_tones else better
    answer.boxes[draws], answer.own_bounds[draws] = found.boxes, found.bounds
    answer.why_open[draws] = _why_open(options, partial(over_interference.box_limit, form.layout))
    return answer._replace(
        precoding=_precoding(precoders), proofs=dict(zip(draws.tolist(), found.proofs, strict=False))
    )


def _doubtful(found: over_powers.Found, options: Options) -> NDArray[np.intp]:
    """The draws on which `wmmse` might do noticeably better than the search over powers."""
    return np.flatnonzero(~(found.bound <= found.value * (1 + min(options.tol, LinearSumRate.default_tol))))


def _best_with_wmmse(problem: LinearSumRate, found: over_powers.Found, options: Options, evidence: bool) -> Searched:
    precoders, rates = _scored(problem, found.precoding)
    if len(draws := _doubtful(found, options)) and not wmmse.refusal(problem):
        local, local_rates = _scored(problem[draws], wmmse(problem.stack[draws], Options()))
        is_better = ~(local_rates <= rates[draws])
        precoders[draws[is_better]] = local[is_better]
    is_searched = np.isfinite(found.bound)
    proofs = {draw: proof for draw, proof in enumerate(found.proofs) if is_searched[draw]}
    why_open = np.full(len(problem), _TOO_STRONG, object)
    why_open[is_searched] = _why_open(options, lambda asked: over_powers.box_limit(problem.users, asked, evidence))
    bounds = np.where(is_searched, found.bound, math.inf)
    return Searched(_precoding(precoders), np.where(is_searched, found.boxes, 0), proofs, bounds, why_open)


def _why_open(options: Options, box_limit: Callable[[int | None], int]) -> str:
    """`box_limit` gives the boxes that a search may have for some `max_iterations`."""
    if options.tol < LEAST_TOL:
        return f"double precision lets the search prove no less than {LEAST_TOL:g}"
    if box_limit(options.max_iterations) == box_limit(sys.maxsize):
        return "a longer search would take too much memory"
    return "a larger max_iterations lets the search go on"


def _scored(problem: LinearSumRate, precoding: Precoding) -> tuple[Complex, Real]:
    """The precoders within the limits, as (draws, [tones,] antennas, users), and their weighted sum rates."""
    policy = problem.on(problem.stack).achieved(precoding).policy
    return np.concatenate(policy.precoders, axis=-1), problem.sum_rate(policy)


def _precoding(precoders: Complex) -> Precoding:
    return Precoding(np.moveaxis(precoders, -1, 0))


auto = Auto()
