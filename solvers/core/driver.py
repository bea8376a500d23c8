"""The one path from a problem and a solver to a certified result: refuse, call, judge."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.gathering import Gathering
from mccbench.solvers.core.interface import Options, Role, Status, Unsupported, mark_of, takes_networks
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import PROBLEMS, problem_named
from mccbench.solvers.core.score import coding_refusal, score
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import NOT_FINITE
from mccbench.solvers.core.solution import BatchSolution, NoAnswer, Solution, failure_of
from mccbench.solvers.core.solver import CVXPY, Solver
from mccbench.solvers.core.threads import in_pieces
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import CompilerFault, Program
from mccbench.solvers.lanes.workspaces import forbid_uncompiled

Progress = Callable[[int], object]  # told how many draws are done

_ENTRIES_PER_PIECE = 2**16  # of the links, for a function that takes whole stacks


def refusal(problem: Problem, solver: Solver) -> str:
    """Why the solver does not do this problem, as far as is known without calling it. Otherwise nothing."""
    if solver in problem.solvers:
        if solver.role is not Role.HEURISTIC:
            problem.check_optimum_is_defined()
    elif not solver.is_built_in:
        declared = mark_of(solver.method, "solved_problems")
        if declared and problem.name not in declared:
            return f"this solver is only for {', '.join(declared)}"
    elif solver is not problem.bounding_solver():
        if all(solver.name != each.name for name in PROBLEMS for each in problem_named(name).solvers):
            return f"{solver.name} solves only a Channel; use auto for networks"
        own = ", ".join(each.name for each in problem.solvers)
        return f"{solver.name} does not solve this problem ({problem.title}), whose solvers are {own}"
    if reason := problem.refusal():
        return reason
    return solver.stack_method.refusal(problem) if solver.stack_method else ""


def call_of(problem: Problem, solver: Solver, options: Options, evidence: bool = True) -> Callable[[], object]:
    """The solver with its inputs, ready to be run and timed. Raises `Unsupported`."""
    if reason := refusal(problem, solver):
        raise Unsupported(reason)
    method = solver.method
    if solver.stack_method:
        return partial(solver.stack_method.answer, problem, options, evidence)
    if solver.is_built_in and not takes_networks(method):
        return partial(method, problem, options)
    given, own_problem = problem.for_plug_in(takes_networks(method))
    return partial(method, given, options.copy(own_problem))


def judge(
    problem: Problem,
    solver: Solver,
    answer: object,
    options: Options,
    *,
    fast: bool = False,
    policies: bool = True,
    best: Callable[[], BatchSolution] | None = None,
) -> BatchSolution:
    """Certify what the solver returned. What is no answer at all raises, and `failed` makes rows of that.

    `best` gives the yardstick's result, if that is needed. By default it is `best_known`.
    """
    best = best or partial(best_known, problem, options)
    if isinstance(answer, BatchSolution) and solver.stack_method:
        return answer  # its own bounds, as no evidence was asked for
    if isinstance(answer, Precoding):
        if solver is problem.bounding_solver():
            raise NoAnswer("the solver that precodings are scored against must give the judge a bound, not a precoding")
        if reason := coding_refusal(problem, answer):
            raise Unsupported(reason)
        try:
            achieved = problem.achieved(answer)
            answer.counts(len(problem))
        except InputError as error:
            raise NoAnswer(str(error)) from None
        return score(problem, answer, achieved, best(), options.tol)
    if answer is None and problem.has_targets:
        return _checked_claim_of_infeasibility(problem, best())
    return problem.judge(answer, options, fast=fast, policies=policies)


def _checked_claim_of_infeasibility(problem: Problem, best: BatchSolution) -> BatchSolution:
    claim = "the solver returned None, which says that the targets cannot be met, but no certificate says so"
    found = BatchSolution.unanswered(len(problem), Status.ERROR, claim)
    found.mark(Status.INFEASIBLE, {k: best.message[k] for k in np.flatnonzero(best.status == Status.INFEASIBLE)})
    return found


def best_known(
    problem: Problem, options: Options, threads: int = 1, max_iterations: int | None = None
) -> BatchSolution:
    """The bound that a precoding is held against."""
    tight = replace(bounding_options(problem, options), max_iterations=max_iterations)
    return solve_stack(problem, problem.bounding_solver(), tight, threads)


def bounding_options(problem: Problem, options: Options) -> Options:
    """Tight enough that an optimal precoding is seen to be."""
    return Options(options.model, options.mu, min(options.tol / 2, problem.default_tol))


def failed(problem: Problem, error: BaseException) -> BatchSolution:
    """The rows of a solver that raised. What is the user's wish or the machine's fault is raised again."""
    if isinstance(error, KeyboardInterrupt | CompilerFault):
        raise error
    return BatchSolution.unanswered(len(problem), *failure_of(error))


def solve_one(problem: Problem, solver: Solver, options: Options) -> Solution:
    """A solver's failure does not raise."""
    if solver.stack_method and solver in problem.solvers:
        try:
            if quick := solver.stack_method.solve_one(problem, options):
                return quick
        except InputError:
            raise
        except Exception as error:
            return failed(problem, error).solution(0, problem.users)
    if reason := refusal(problem, solver):
        return failed(problem, Unsupported(reason)).solution(0, problem.users)
    return _solved_or_failed(problem, solver, options, True).solution(0, problem.users)


def solve_stack(
    problem: Problem,
    solver: Solver,
    options: Options,
    threads: int = 1,
    policies: bool = False,
    progress: Progress | None = None,
) -> BatchSolution:
    """Without `policies`, a compiled solver's bounds are its own. A solver of stacks may raise `Unsupported`."""
    count, reason = len(problem), refusal(problem, solver)
    if reason and solver.takes_stacks and not problem.refusal():
        raise Unsupported(reason)
    if reason:
        return _solved_where_finite(problem, lambda finite: failed(finite, Unsupported(reason)))

    method, limit_blas = solver.stack_method, False
    if method:
        size, workers, judging_threads = method.draws_per_piece(problem), threads, 1
        if count > 1:
            method.prepare(problem, policies)
            limit_blas = any(width < LANES for _, width in method.programs(problem)[:1])
    else:  # a function may not be safe on threads, which then only find the bounds
        size = problem.draws_holding(_ENTRIES_PER_PIECE) if solver.takes_stacks else 1
        workers, judging_threads = 1, threads

    def solve_finite(piece: Problem) -> BatchSolution:
        if not len(piece) and not method:
            return BatchSolution.unanswered(0, Status.ERROR, "")
        if solver.takes_stacks:
            return _solved(piece, solver, options, policies, judging_threads)
        return _solved_or_failed(piece[0], solver, options, policies)

    def work(draws: slice) -> BatchSolution:
        found = _solved_where_finite(problem if draws.stop - draws.start == count else problem[draws], solve_finite)
        return found if policies else found.without_policies()

    if not count:
        return work(slice(0, 0))
    gathering = Gathering(count, problem.users, problem.is_sum_rate)
    with contextlib.closing(in_pieces(work, count, size, workers, limit_blas)) as finished:
        for draws, found in finished:
            if progress:
                progress(draws.stop)
            if len(found) < count:
                gathering.put(draws, found)
    whole = found if len(found) == count else gathering.whole()
    lacks_fields = not solver.takes_stacks or (policies and whole.policy is None)
    return _with_every_field(problem, whole, policies) if lacks_fields else whole


def _solved_where_finite(problem: Problem, solve: Callable[[Problem], BatchSolution]) -> BatchSolution:
    """No solver or judge ever sees a draw that holds NaN or infinity: each such draw gets an error of its own."""
    is_finite = problem.finite()
    if is_finite.all():
        return solve(problem)
    return solve(problem[np.flatnonzero(is_finite)]).among(is_finite, Status.ERROR, NOT_FINITE)


def _solved(problem: Problem, solver: Solver, options: Options, policies: bool, threads: int = 1) -> BatchSolution:
    answer = call_of(problem, solver, options, policies)()
    fast = solver.stack_method is not None
    best = partial(best_known, problem, options, threads)
    return judge(problem, solver, answer, options, fast=fast, policies=policies, best=best)


def _solved_or_failed(problem: Problem, solver: Solver, options: Options, policies: bool) -> BatchSolution:
    try:
        return _solved(problem, solver, options, policies)
    except BaseException as error:  # also sys.exit() in a solver, and a panic in its library
        return failed(problem, error)


def _with_every_field(problem: Problem, found: BatchSolution, policies: bool) -> BatchSolution:
    """Where no draw gave prices or a policy, those are NaN."""
    stack = problem.stack
    if found.prices is None:
        found = replace(found, prices=np.full(problem.limits.shape, np.nan))
    if policies and found.policy is None:
        nothing = tuple(np.empty((*stack.h[0].shape[:-2], rows, 0), complex) for rows in problem.sending_antennas)
        found = replace(found, policy=Policy(np.full((len(stack), stack.users), np.nan), nothing, None))
    return found


def prepare(problem: Problem, solver: Solver) -> None:
    """Load or compile all that the solver and its judge may need, so that no clock runs meanwhile."""
    if solver.language == CVXPY:
        return
    # A precoding is scored against the yardstick, and a user's solver may call any of ours.
    used = [solver] if solver.is_built_in else list(problem.solvers)
    if solver.role is not Role.EXACT or not solver.is_built_in:
        used.append(problem.bounding_solver())
    for each in used:
        if each.stack_method:
            for program, width in _programs(problem, each):
                program.prepare(width)
    forbid_uncompiled()


def _programs(problem: Problem, solver: Solver) -> list[tuple[Program, int]]:
    try:
        return [] if refusal(problem, solver) else list(solver.method.programs(problem))
    except InputError:  # the call reports it
        return []
