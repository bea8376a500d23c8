"""`auto`: the global optimum by one of two searches, and where neither suits, the local optimum of `wmmse`."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.relaxed import relaxed
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.linear.found import Found
from mccbench.solvers.linear.power_control import search as over_powers
from mccbench.solvers.linear.power_control.form import suits as is_power_control
from mccbench.solvers.linear.shared.form import outside_the_form
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.stopping import LEAST_TOL
from mccbench.solvers.linear.sum_rate import search as over_interference
from mccbench.solvers.linear.sum_rate.problem import LinearSumRate, Searched, has_many_pairs
from mccbench.solvers.precoders.wmmse.method import wmmse
from mccbench.solvers.precoders.wmmse.one_budget.calling import suits as has_one_budget

FEWEST_BOXES = 16  # where the default would allow fewer, no search is begun
JUDGED_ABOVE_SNR = 1e16  # where the judge's allowance for rounding may decide a status
_TOO_STRONG = "the gains and powers are too large to search in double precision"


class Auto(StackMethod[LinearSumRate]):
    every_program = (
        (over_interference.SEARCH, LANES),
        (over_interference.SEARCH, 1),
        (over_powers.POWER_CONTROL, LANES),
    )

    def refusal(self, problem: LinearSumRate) -> str:
        return wmmse.refusal(problem) if _why_no_search(problem.stack, None) else ""

    def programs(self, problem: LinearSumRate) -> list[tuple[Program, int]]:
        """Without those that only an open gap needs, after a search of some seconds."""
        if is_power_control(problem.stack):
            return [(over_powers.POWER_CONTROL, LANES)]
        if _why_no_search(problem.stack, None):
            return wmmse.programs(problem) + relaxed.programs(problem)
        for_start = wmmse.programs(problem) if has_one_budget(problem.stack) else []
        return [(over_interference.SEARCH, over_interference.cost(Layout.of(problem.stack)).width), *for_start]

    def draws_per_piece(self, problem: LinearSumRate) -> int:
        stack = problem.stack
        if is_power_control(stack):
            return over_powers.draws_per_piece(stack.users)
        if _why_no_search(stack, None):
            return wmmse.draws_per_piece(problem)
        return over_interference.draws_per_piece(Layout.of(stack))

    def answer(self, problem: LinearSumRate, options: Options, evidence: bool) -> object:
        stack, count = problem.stack, len(problem)
        with np.errstate(all="ignore"):
            evidence = evidence or _highest_snr(stack) > JUDGED_ABOVE_SNR
            if (reason := _why_no_search(stack, options.max_iterations)) or not count:
                answer = Searched(
                    wmmse(stack, Options()), np.zeros(count, np.int64), {}, np.full(count, reason, object)
                )
                return answer if evidence else problem.bounded(answer, np.full(count, np.inf), options.tol)

            found, why_open = _search(problem, options, evidence)
            is_close = found.bound <= found.value * (1 + min(options.tol, problem.default_tol))
            if is_close.all() and not evidence:  # a search's best precoding just meets its tightest limit
                is_sending = found.value > 0
                return problem.results(found.value, found.bound, options.tol, iterations=found.boxes, load=is_sending)

            is_searched = np.isfinite(found.bound)
            answer = Searched(
                precoding=_with_wmmse(problem, found.precoding, np.flatnonzero(~is_close)),
                boxes=np.where(is_searched, found.boxes, 0),
                proofs={draw: proof for draw, proof in enumerate(found.proofs) if is_searched[draw]},
                why_open=np.where(is_searched, why_open, _TOO_STRONG).astype(object),
            )
            return (
                answer if evidence else problem.bounded(answer, np.where(is_searched, found.bound, np.inf), options.tol)
            )


def _why_no_search(stack: NetworkStack, asked_boxes: int | None) -> str:
    if is_power_control(stack):
        return ""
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


def _highest_snr(stack: NetworkStack) -> float:
    limits = stack.limits
    gain = max(np.abs(link).max(initial=0) for link in stack.h) ** 2 / stack.noise.min(initial=np.inf)
    return float(gain * limits.max(initial=0, where=np.isfinite(limits)))


def _search(problem: LinearSumRate, options: Options, evidence: bool) -> tuple[Found, str]:
    """With what would have ended it before its gap closed."""
    stack, tol, asked = problem.stack, options.tol, options.max_iterations
    if is_power_control(stack):
        box_limit = partial(over_powers.box_limit, stack.users, with_proofs=evidence)
        return over_powers.search(stack, tol, asked, evidence), _why_open(options, box_limit)
    if has_one_budget(stack):  # only then does `wmmse` take less time than it saves the search
        start = _scored(problem, wmmse(stack, Options()))
    else:
        start = np.zeros((*stack.h[0].shape[:-2], stack.tx_antennas, stack.users), np.complex128), np.zeros(len(stack))
    found = over_interference.search(stack, start, tol, asked, evidence)
    return found, _why_open(options, partial(over_interference.box_limit, Layout.of(stack)))


def _with_wmmse(problem: LinearSumRate, precoding: Precoding, draws: NDArray[np.intp]) -> Precoding:
    """On these draws, whichever is better."""
    if not len(draws) or has_many_pairs(problem.stack) or wmmse.refusal(problem):
        return precoding
    precoders, rates = _scored(problem, precoding)
    local, local_rates = _scored(problem[draws], wmmse(problem.stack[draws], Options()))
    is_better = (local_rates > rates[draws]) | np.isnan(rates[draws])
    precoders[draws[is_better]] = local[is_better]
    return Precoding(np.moveaxis(precoders, -1, 0))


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


auto = Auto()
