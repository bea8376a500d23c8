"""`auto`: the global optimum by one of two searches, and where neither suits, the best of many local optima."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.relaxed import bound_programs, round_operations
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solver import StackMethod
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.linear.branch_and_bound import LEAST_TOL, SearchResult
from mccbench.solvers.linear.form import LinearLayout, outside_the_form
from mccbench.solvers.linear.power_control import search as over_powers
from mccbench.solvers.linear.power_control.proof import is_power_control
from mccbench.solvers.linear.sum_rate import search as over_interference
from mccbench.solvers.linear.sum_rate.problem import LinearSumRate, SumRateAnswer, has_many_pairs
from mccbench.solvers.linear.sum_rate.restarts import default_rounds, restarted
from mccbench.solvers.precoders.wmmse.cells import CELLS, budgets_of
from mccbench.solvers.precoders.wmmse.method import wmmse
from mccbench.solvers.precoders.wmmse.shortcut import suits as has_one_budget

FEWEST_BOXES = 16  # where the default would allow fewer, no search is begun
JUDGED_ABOVE_SNR = 1e16  # where the judge's allowance for rounding may decide a status
ROUNDS_PER_BOX = 4  # of `wmmse`, after a search that was cut short
_OPERATIONS_PER_PIECE = 2**26  # of the restarts
_TOO_STRONG = "the gains and powers are too large to search in double precision"


class SumRateAuto(StackMethod[LinearSumRate]):
    every_program = (
        (over_interference.INTERFERENCE_SEARCH, LANES),
        (over_interference.INTERFERENCE_SEARCH, 1),
        (over_powers.POWER_SEARCH, LANES),
    )

    def refusal(self, problem: LinearSumRate) -> str:
        return wmmse.refusal(problem) if _why_no_search(problem.stack, None) else ""

    def programs(self, problem: LinearSumRate) -> list[tuple[Program, int]]:
        """The programs to prepare, without those that only an open gap needs after a search of some seconds."""
        if is_power_control(problem.stack):
            return [(over_powers.POWER_SEARCH, LANES)]
        if _why_no_search(problem.stack, None):
            for_restarts = [] if budgets_of(problem.stack) is None else [(CELLS, LANES)]
            return wmmse.programs(problem) + for_restarts + bound_programs(problem.stack)
        for_start = wmmse.programs(problem) if has_one_budget(problem.stack) else []
        return [
            (over_interference.INTERFERENCE_SEARCH, over_interference.cost(LinearLayout.of(problem.stack)).width),
            *for_start,
        ]

    def draws_per_piece(self, problem: LinearSumRate) -> int:
        stack = problem.stack
        if is_power_control(stack):
            return over_powers.draws_per_piece(stack.users)
        if _why_no_search(stack, None):
            operations = max(default_rounds(stack), 1) * round_operations(stack)
            return min(max(_OPERATIONS_PER_PIECE // operations, 1), wmmse.draws_per_piece(problem))
        return over_interference.draws_per_piece(LinearLayout.of(stack))

    def answer(self, problem: LinearSumRate, options: Options, evidence: bool) -> object:
        stack, count = problem.stack, len(problem)
        with np.errstate(all="ignore"):
            # What is heard through an error's full covariance is off by a rounding of its power, not of its amplitude.
            evidence = evidence or stack.error_covariance is not None or _highest_snr(stack) > JUDGED_ABOVE_SNR
            if (reason := _why_no_search(stack, options.max_iterations)) or not count:
                local = _best_local(problem, options.max_iterations or default_rounds(stack))
                answer = SumRateAnswer(local, local.counts(count), {}, np.full(count, reason, object))
                return answer if evidence else problem.bounded(answer, np.full(count, np.inf), options.tol)

            result, reason = _search(problem, options, evidence)
            is_close = result.bound <= result.value * (1 + min(options.tol, problem.default_tol))
            if is_close.all() and not evidence:  # a search's best precoding just meets its tightest limit
                load = result.value > 0
                return problem.results(result.value, result.bound, options.tol, iterations=result.boxes, load=load)

            is_searched = np.isfinite(result.bound)
            answer = SumRateAnswer(
                precoding=_with_local(problem, result.precoding, np.flatnonzero(~is_close), options),
                boxes=np.where(is_searched, result.boxes, 0),
                proofs={draw: proof for draw, proof in enumerate(result.proofs) if is_searched[draw]},
                why_open=np.where(is_searched, reason, _TOO_STRONG).astype(object),
            )
            bounds = np.where(is_searched, result.bound, np.inf)
            return answer if evidence else problem.bounded(answer, bounds, options.tol)


def _why_no_search(stack: NetworkStack, asked_boxes: int | None) -> str:
    """Why neither search suits these networks, or nothing if one does."""
    if is_power_control(stack):
        return ""
    if reason := outside_the_form(stack):
        return f"the search takes one-antenna users on one tone or under hardening, but {reason}"
    if not any(stack.senders):
        return "no transmitter knows any message"
    layout = LinearLayout.of(stack)
    if over_interference.is_too_large(layout):
        return "the network is too large to search"
    if asked_boxes is None and over_interference.box_limit(layout, None) < FEWEST_BOXES:
        return "a network of this size is searched only if max_iterations is given"
    return ""


def _highest_snr(stack: NetworkStack) -> float:
    limits = stack.limits
    gain = max(np.abs(link).max(initial=0) for link in stack.h) ** 2 / stack.noise.min(initial=np.inf)
    return float(gain * limits.max(initial=0, where=np.isfinite(limits)))


def _search(problem: LinearSumRate, options: Options, evidence: bool) -> tuple[SearchResult, str]:
    """Run the search that suits. Returns its result, and what would have ended it before its gap closed."""
    stack, tol, asked = problem.stack, options.tol, options.max_iterations
    if is_power_control(stack):
        box_limit = partial(over_powers.box_limit, stack.users, with_proofs=evidence)
        return over_powers.search(stack, tol, asked, evidence), _why_open(options, box_limit)
    if has_one_budget(stack):  # only then does `wmmse` take less time than it saves the search
        start = _scored(problem, wmmse(stack, Options()))
    else:
        start = np.zeros((*stack.h[0].shape[:-2], stack.tx_antennas, stack.users), np.complex128), np.zeros(len(stack))
    result = over_interference.search(stack, start, tol, asked, evidence)
    return result, _why_open(options, partial(over_interference.box_limit, LinearLayout.of(stack)))


def _best_local(problem: LinearSumRate, rounds: int) -> Precoding:
    """The better of `wmmse` and of so many more rounds from other starts, which are what its iterations count."""
    stack = problem.stack
    usual = wmmse(stack, Options())
    other = restarted(stack, rounds) if stack.users > 1 and any(stack.senders) else None  # one user has one optimum
    if other is None:
        return Precoding(usual.precoders)
    is_better = _scored(problem, other)[1] > _scored(problem, usual)[1]
    is_better = is_better.reshape(-1, *[1] * (stack.h[0].ndim - 1))
    pairs = zip(other.precoders, usual.precoders, strict=True)
    return Precoding([np.where(is_better, *pair) for pair in pairs], iterations=other.iterations)


def _with_local(problem: LinearSumRate, precoding: Precoding, draws: NDArray[np.intp], options: Options) -> Precoding:
    """The precoding, with the best local optimum on those of these draws where that is better."""
    if not len(draws) or has_many_pairs(problem.stack) or wmmse.refusal(problem):
        return precoding
    rounds = min(default_rounds(problem.stack), ROUNDS_PER_BOX * (options.max_iterations or sys.maxsize))
    precoders, rates = _scored(problem, precoding)
    local, local_rates = _scored(problem[draws], _best_local(problem[draws], rounds))
    is_better = (local_rates > rates[draws]) | np.isnan(rates[draws])
    precoders[draws[is_better]] = local[is_better]
    return Precoding(np.moveaxis(precoders, -1, 0))


def _why_open(options: Options, box_limit: Callable[[int | None], int]) -> str:
    """Why a search may end with its gap open. `box_limit` gives the boxes that some `max_iterations` allows."""
    if options.tol < LEAST_TOL:
        return f"double precision lets the search prove no less than {LEAST_TOL:g}"
    if box_limit(options.max_iterations) == box_limit(sys.maxsize):
        return "a longer search would take too much memory"
    return "a larger max_iterations lets the search go on"


def _scored(problem: LinearSumRate, precoding: Precoding) -> tuple[Complex, Real]:
    """The precoders within the limits, as (draws, [tones,] antennas, users), and their weighted sum rates."""
    policy = problem.on(problem.stack).achieved(precoding).policy
    return np.concatenate(policy.precoders, axis=-1), problem.sum_rate(policy)


auto = SumRateAuto()
