"""`auto`: a local optimum from `wmmse`, and then, where the network allows it, the search for the global one."""

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.precoders.table import WMMSE
from mccbench.solvers.problems.linear.shared.form import LinearForm, outside_the_form
from mccbench.solvers.problems.linear.shared.layout import Layout
from mccbench.solvers.problems.linear.sum_rate import search
from mccbench.solvers.problems.linear.sum_rate.problem import LinearSumRate, Searched

FEWEST_BOXES = 16  # where the default would allow fewer, no search is begun
_ENTRIES_PER_PIECE = 2**12  # of the links, without a search


class Auto(StackMethod[LinearSumRate]):
    every_program = ((search.SEARCH, LANES), (search.SEARCH, 1))

    def programs(self, problem: LinearSumRate) -> list[tuple[Program, int]]:
        if _why_no_search(problem.stack, None):
            return []
        return [(search.SEARCH, search.cost(Layout.of(problem.stack)).width)]

    def draws_per_piece(self, problem: LinearSumRate) -> int:
        stack = problem.stack
        if _why_no_search(stack, None):
            return max(_ENTRIES_PER_PIECE // (stack.tones * stack.tx_antennas * sum(stack.rx_antennas)), 1)
        return search.draws_per_piece(Layout.of(stack))

    def answer(self, problem: LinearSumRate, options: Options, evidence: bool) -> object:
        with np.errstate(all="ignore"):
            start = WMMSE.method(problem.stack, Options())
            if reason := _why_no_search(problem.stack, options.max_iterations):
                answer, bounds = (
                    Searched(start, np.zeros(len(problem), np.int64), {}, reason),
                    np.full(len(problem), np.inf),
                )
            else:
                answer, bounds = _search_from(start, problem, options, evidence)
        return answer if evidence else problem.bounded(answer, bounds, options.tol)


def _why_no_search(stack: NetworkStack, asked_boxes: int | None) -> str:
    if reason := outside_the_form(stack):
        return f"the search takes one-antenna users on one tone, but {reason}"
    layout = Layout.of(stack)
    if search.cost(layout).working_bytes > search.MOST_BYTES // LANES:
        return "the network is too large to search"
    if asked_boxes is None and search.box_limit(layout, None) < FEWEST_BOXES:
        return "a network of this size is searched only if max_iterations is given"
    return ""


def _search_from(start: Precoding, problem: LinearSumRate, options: Options, evidence: bool) -> tuple[Searched, Real]:
    """With the search's own bounds. A draw that holds NaN is left out."""
    policy = problem.on(problem.stack).achieved(start).policy
    rates, precoders = problem.sum_rate(policy), np.concatenate(policy.precoders, axis=-1)
    draws = np.flatnonzero(np.isfinite(rates))
    form = LinearForm.of(problem.stack[draws])
    most_boxes = search.box_limit(form.layout, options.max_iterations)
    found = search.search(form, problem.stack.weights, rates[draws], options.tol, most_boxes, evidence)

    improved = form.precoders(found.beams)[found.is_better]
    precoders[draws[found.is_better]] = improved.reshape(-1, *precoders.shape[1:])
    bounds, boxes = np.full(len(problem), np.inf), np.zeros(len(problem), np.int64)
    bounds[draws], boxes[draws] = found.bounds, found.boxes
    proofs = dict(zip(draws.tolist(), found.proofs, strict=False))
    why_open = search.why_open(form.layout, options.tol, most_boxes)
    return Searched(Precoding(np.moveaxis(precoders, -1, 0)), boxes, proofs, why_open), bounds


auto = Auto()
