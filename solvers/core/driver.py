"""The one path from a problem and a solver to a certified result.

`solve_one` and `solve_stack` take three steps: `refusal` asks whether the solver does this problem, `call_of` hands it
its inputs, and `judge` certifies what it returns. A solver that raises gets the rows of `failed`. A suite takes the
same steps itself, so that its clock runs around the call alone. `traced` takes them with the iterates.
"""

import contextlib
import math
import statistics
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Options, Recording, Role, Status, Unsupported, mark_of, takes_networks
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import PROBLEMS, problem_named
from mccbench.solvers.core.score import coding_refusal, score
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import NOT_FINITE
from mccbench.solvers.core.solution import BatchSolution, Gathering, NoAnswer, Policy, Solution, failure_of
from mccbench.solvers.core.solver import COMPILED, CVXPY, Solver, this_worker
from mccbench.solvers.core.tracing import with_trace
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import CompilerFault, Program
from mccbench.solvers.lanes.workspaces import borrowed_workspaces, forbid_uncompiled

Progress = Callable[[int], object]  # told how many draws are done

_ENTRIES_PER_PIECE = 2**16  # of the links, for a function that takes whole stacks
_BOUNDING_PIECES = 64  # to one piece of precodings, whose bounds then take about two seconds
_TIMINGS, _TIMING_SECONDS = 9, 0.01  # a compiled solve is timed so many times, or until so much time is spent
_NO_TRACE_OF_A_STACK = "there is no trace of a stack of several draws: solve each of them with trace=True"


def solve_one(problem: Problem, solver: Solver, options: Options) -> Solution:
    """Solve a problem around one network. A solver's failure does not raise, but is the result's status."""
    if solver.stack_method and options.extra:
        solver.stack_method.check_options(problem, options)
    if options.trace:
        return traced(problem, solver, options).solution(0, problem.users)
    if solver.stack_method and solver in problem.solvers:
        try:
            if by_shortcut := solver.stack_method.solve_one(problem, options):
                return by_shortcut
        except InputError:
            raise
        except Exception as error:
            return failed(problem, error).solution(0, problem.users)
    if reason := refusal(problem, solver):
        return failed(problem, Unsupported(reason)).solution(0, problem.users)
    return _solved_or_failed(problem, solver, options, policies=True).solution(0, problem.users)


def solve_stack(
    problem: Problem,
    solver: Solver,
    options: Options,
    threads: int = 1,
    policies: bool = False,
    progress: Progress | None = None,
) -> BatchSolution:
    """Solve every draw of a problem, piece by piece.

    Without `policies`, a compiled solver's bounds are its own. A solver of single networks fails draw by draw, and so
    does one marked `stacks=True`. What any other solver of stacks raises is passed on, as is its refusal.
    """
    if reason := refusal(problem, solver):
        if _passes_on_errors(solver) and not problem.refusal():
            raise Unsupported(reason)
        return _solved_where_finite(problem, lambda finite: failed(finite, Unsupported(reason)))

    count, schedule = len(problem), _schedule(problem, solver, threads, policies)
    is_traced = options.trace and count == 1 and problem.finite()[0]
    options_for = solver.stack_method.options_by_draw(problem, options) if solver.stack_method else None

    def solve(draws: slice) -> BatchSolution:
        piece = problem if draws.stop - draws.start == count else problem[draws]
        own = options_for(draws.start + np.flatnonzero(piece.finite())) if options_for else options
        if is_traced:
            result = traced(piece, solver, options)
        else:
            result = _solved_where_finite(
                piece, partial(_solved_piece, solver, own, policies, schedule.bounding_threads)
            )
        return result if policies else result.without_policies()

    if not count:
        return solve(slice(0, 0))
    gathering = Gathering(count, problem.users, problem.is_sum_rate)
    pieces = in_pieces(solve, count, schedule.draws_per_piece, schedule.solving_threads, schedule.limits_blas)
    with contextlib.closing(pieces):
        for draws, result in pieces:
            if progress:
                progress(draws.stop)
            gathering.put(draws, result)
    whole = gathering.whole()
    if options.trace and count > 1:
        warnings.warn(_NO_TRACE_OF_A_STACK, stacklevel=4)
        whole.add_note(_NO_TRACE_OF_A_STACK)
    if _passes_on_errors(solver) and (whole.policy or not policies):
        return whole
    return _with_prices_and_policy(problem, whole, policies)


def traced(
    problem: Problem, solver: Solver, options: Options, best: Callable[[], BatchSolution] | None = None
) -> BatchSolution:
    """Solve one draw, and judge the answers that the solver recorded. If there are none, the message says why.

    A solver's failure is the status, and keeps the iterates before it. `best` is as for `judge`.
    """
    problem = problem[0] if problem.is_stack else problem
    if reason := refusal(problem, solver):
        return failed(problem, Unsupported(reason))
    best, recording = cache(best or partial(best_known, problem, options)), Recording()
    can_trace = solver.traces or not solver.is_built_in
    if solver.traces:  # a small problem would otherwise be interpreted, and timed so
        for program, width in _programs(problem, solver)[:1]:
            program.prepare(width)
    try:
        run = call_of(problem, solver, replace(options, trace=can_trace, _recording=recording))
        recording.start()
        result = judge(problem, solver, run(), options, fast=solver.stack_method is not None, best=best)
    except BaseException as error:
        result = failed(problem, error)
    if count := len(recording.answers):
        seconds = recording.seconds
        if solver.language == COMPILED:  # recording would cost it many times its own work
            seconds = np.linspace(0, _untraced_seconds(problem, solver, options), count + 1)[1:].tolist()
        return with_trace(result, problem, recording.answers, seconds, options, best)
    if not result.trace and result.status[0] not in (Status.UNSUPPORTED, Status.ERROR):
        result.add_note(f"there is no trace: {_why_untraced(problem, solver)}")
    return result


def _untraced_seconds(problem: Problem, solver: Solver, options: Options) -> float:
    run, timings = call_of(problem, solver, replace(options, trace=False)), []  # type: ignore[var-annotated]
    while len(timings) < _TIMINGS and sum(timings) < _TIMING_SECONDS:
        started = perf_counter()
        try:
            run()
        except Exception:  # the traced call has reported it
            return math.nan
        timings.append(perf_counter() - started)
    return float(statistics.median_low(timings))


def _why_untraced(problem: Problem, solver: Solver) -> str:
    if not solver.is_built_in:
        return "the solver never called options.record(answer), and only answers can be judged"
    if solver.traces:
        return f"{solver.name} took no iteration"
    able = ", ".join(other.name for other in problem.solvers if other.traces)
    return f"{solver.name} does not record its iterates" + (f" (those that do: {able})" if able else "")


def _passes_on_errors(solver: Solver) -> bool:
    return solver.takes_stacks and (solver.is_built_in or not mark_of(solver.method, "fails_by_draw"))


class _Schedule(NamedTuple):
    draws_per_piece: int
    solving_threads: int  # each of which takes whole pieces
    bounding_threads: int  # within a piece, for the bound that its precodings are scored against
    limits_blas: bool = False


def _schedule(problem: Problem, solver: Solver, threads: int, policies: bool) -> _Schedule:
    """Decide how a stack is shared among the threads, and let a compiled method get ready for all of it."""
    method = solver.stack_method
    if not method:  # a function may not be safe on threads, which then only find the bounds
        size = _quick_to_bound(problem, problem.draws_holding(_ENTRIES_PER_PIECE)) if solver.takes_stacks else 1
        return _Schedule(size, solving_threads=1, bounding_threads=threads)
    size, reaches_blas = method.draws_per_piece(problem), False
    if solver.role is Role.HEURISTIC:
        size = _quick_to_bound(problem, size)
    if len(problem) > 1:
        method.prepare(problem, policies)
        widths = [width for _, width in method.programs(problem)]
        reaches_blas = bool(widths) and widths[0] < LANES
    return _Schedule(size, solving_threads=threads, bounding_threads=1, limits_blas=reaches_blas)


def _quick_to_bound(problem: Problem, size: int) -> int:
    """Progress is told between pieces, and the bounds for a piece of precodings may take far longer than they do."""
    bounding = problem.bounding_solver()
    if len(problem) <= _BOUNDING_PIECES or not bounding.stack_method or refusal(problem, bounding):
        return size
    return min(size, _BOUNDING_PIECES * bounding.stack_method.draws_per_piece(problem))


def _solved_where_finite(problem: Problem, solve: Callable[[Problem], BatchSolution]) -> BatchSolution:
    """No solver or judge ever sees a draw that holds NaN or infinity: each such draw gets an error of its own."""
    is_finite = problem.finite()
    if is_finite.all():
        return solve(problem)
    return solve(problem[np.flatnonzero(is_finite)]).among(is_finite, Status.ERROR, NOT_FINITE)


def _solved_piece(solver: Solver, options: Options, policies: bool, threads: int, piece: Problem) -> BatchSolution:
    """Only a `StackMethod` is called without any draw. A solver of single networks gets pieces of one."""
    if not len(piece) and not solver.stack_method:
        return BatchSolution.unanswered(0, Status.ERROR, "")
    if not solver.takes_stacks:
        return _solved_or_failed(piece[0], solver, options, policies)
    try:
        return _solved(piece, solver, options, policies, threads)
    except BaseException as error:
        if _passes_on_errors(solver):
            raise
        result = failed(piece, error)
    if len(piece) == 1:
        return result
    gathering = Gathering(len(piece), piece.users, piece.is_sum_rate)
    for draw in _cut(len(piece), 1, 1, 1):
        gathering.put(draw, _solved_or_failed(piece[draw], solver, options, policies))
    return gathering.whole()


def _solved_or_failed(problem: Problem, solver: Solver, options: Options, policies: bool) -> BatchSolution:
    try:
        return _solved(problem, solver, options, policies)
    except BaseException as error:  # also sys.exit() in a solver, and a panic in its library
        return failed(problem, error)


def _solved(problem: Problem, solver: Solver, options: Options, policies: bool, threads: int = 1) -> BatchSolution:
    answer = call_of(problem, solver, options, evidence=policies)()
    fast = solver.stack_method is not None
    best = partial(best_known, problem, options, threads)
    return judge(problem, solver, answer, options, fast=fast, policies=policies, best=best)


def _with_prices_and_policy(problem: Problem, result: BatchSolution, policies: bool) -> BatchSolution:
    """Where no draw gave prices or a policy, the result gets them as NaN."""
    stack = problem.stack
    if result.prices is None:
        result = replace(result, prices=np.full(problem.limits.shape, np.nan))
    if policies and result.policy is None:
        no_streams = tuple(np.empty((*stack.h[0].shape[:-2], rows, 0), complex) for rows in problem.sending_antennas)
        result = replace(result, policy=Policy(np.full((len(stack), stack.users), np.nan), no_streams, None))
    return result


# The steps: refuse, call, judge.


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
        return _belongs_to_another_problem(problem, solver)
    if reason := problem.refusal():
        return reason
    return solver.stack_method.refusal(problem) if solver.stack_method else ""


def _belongs_to_another_problem(problem: Problem, solver: Solver) -> str:
    if not any(solver.name == other.name for name in PROBLEMS for other in problem_named(name).solvers):
        return f"{solver.name} solves only a Channel; use auto for networks"
    suitable = ", ".join(other.name for other in problem.solvers)
    return f"{solver.name} does not solve this problem ({problem.title}), whose solvers are {suitable}"


def call_of(problem: Problem, solver: Solver, options: Options, evidence: bool = True) -> Callable[[], object]:
    """The solver with its inputs, ready to be run and timed. A refusal is raised as `Unsupported`."""
    if reason := refusal(problem, solver):
        raise Unsupported(reason)
    if options.trace and solver.is_built_in and "_recording" not in vars(options):
        options = replace(options, trace=False)  # nobody would get the iterates
    if solver.stack_method:
        return partial(solver.stack_method.answer, problem, options, evidence)
    wants_a_network = takes_networks(solver.method)
    if solver.is_built_in and not wants_a_network and not solver.as_plug_in:
        return partial(solver.method, problem, options)
    argument, copied_problem = problem.for_plug_in(wants_a_network)
    return partial(solver.method, argument, options.copy(copied_problem))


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

    `best` gives the reference bound, and is called only if that is needed. By default it is `best_known`.
    """
    best = best or partial(best_known, problem, options)
    if isinstance(answer, BatchSolution) and solver.stack_method:
        return answer  # its own bounds, as no evidence was asked for
    if isinstance(answer, Precoding):
        if solver is problem.bounding_solver():
            raise NoAnswer("the solver that precodings are scored against must give the judge a bound, not a precoding")
        return _judge_precoding(problem, answer, options, best)
    if answer is None and problem.has_targets:
        return _judge_claim_of_infeasibility(problem, best())
    result = problem.judge(answer, options, fast=fast, policies=policies)
    if steps := problem.stated_steps(answer):
        return with_trace(result, problem, steps, [math.nan] * len(steps), options, best)
    return result


def _judge_precoding(
    problem: Problem, precoding: Precoding, options: Options, best: Callable[[], BatchSolution]
) -> BatchSolution:
    if reason := coding_refusal(problem, precoding):
        raise Unsupported(reason)
    try:
        achieved = problem.achieved(precoding)
        precoding.counts(len(problem))
    except InputError as error:  # a wrong shape is the solver's fault, and not its caller's
        raise NoAnswer(str(error)) from None
    return score(problem, precoding, achieved, best(), options.tol)


def _judge_claim_of_infeasibility(problem: Problem, best: BatchSolution) -> BatchSolution:
    unproved = "the solver returned None, which says that the targets cannot be met, but no certificate says so"
    result = BatchSolution.unanswered(len(problem), Status.ERROR, unproved)
    infeasible = np.flatnonzero(best.status == Status.INFEASIBLE)
    result.mark(Status.INFEASIBLE, {draw: best.message[draw] for draw in infeasible})
    return result


def failed(problem: Problem, error: BaseException) -> BatchSolution:
    """The rows of a solver that raised. What is the user's wish or the machine's fault is raised again."""
    if isinstance(error, KeyboardInterrupt | CompilerFault):
        raise error
    return BatchSolution.unanswered(len(problem), *failure_of(error))


# The reference bound, against which a precoding is scored.


def best_known(
    problem: Problem, options: Options, threads: int = 1, max_iterations: int | None = None
) -> BatchSolution:
    """The result of the problem's bounding solver on every draw."""
    tight = replace(bounding_options(problem, options), max_iterations=max_iterations)
    return solve_stack(problem, problem.bounding_solver(), tight, threads)


def bounding_options(problem: Problem, options: Options) -> Options:
    """The bounding solver's options, which are tight enough that an optimal precoding is seen to be optimal."""
    return Options(options.model, options.mu, min(options.tol / 2, problem.default_tol))


# Compiling before the clock starts.


def prepare(problem: Problem, solver: Solver) -> None:
    """Load or compile all that the solver and its judge may need, so that no clock runs meanwhile."""
    if solver.language == CVXPY:
        return
    # A user's solver may call any of ours, and whatever may return a precoding needs the reference bound.
    needed = [solver] if solver.is_built_in else list(problem.solvers)
    if solver.role is not Role.EXACT or not solver.is_built_in:
        needed.append(problem.bounding_solver())
    for needed_solver in needed:
        for program, width in _programs(problem, needed_solver):
            program.prepare(width)
    forbid_uncompiled()


def _programs(problem: Problem, solver: Solver) -> list[tuple[Program, int]]:
    try:
        return solver.stack_method.programs(problem) if solver.stack_method and not refusal(problem, solver) else []
    except InputError:  # the call reports it
        return []


# Working on the pieces of a stack on several threads.


Result = TypeVar("Result")


def in_pieces(
    work: Callable[[slice], Result], count: int, size: int, threads: int, limit_blas: bool
) -> Generator[tuple[slice, Result], None, None]:
    """Each piece of at most `size` draws with its result, in order. Closing this stops the threads.

    Setting BLAS to one thread takes milliseconds, so it is left to work that reaches BLAS.
    """
    pack = LANES if size % LANES == 0 else 1
    workers = min(threads, -(-count // max(size // 4, pack)))  # a thread pays from a quarter of a piece
    pieces = list(_cut(count, size, pack, workers))
    libraries, abandoned = ThreadpoolController() if limit_blas else None, threading.Event()

    def start_worker() -> None:
        this_worker.abandoned = abandoned
        if libraries:
            libraries.limit(limits=1)  # MKL and OpenMP keep a limit for each thread

    def work_in_thread(piece: slice) -> Result:
        with borrowed_workspaces():
            return work(piece)

    with libraries.limit(limits=1) if libraries else contextlib.nullcontext():
        if workers <= 1:
            yield from ((piece, work(piece)) for piece in pieces)
            return
        pool = ThreadPoolExecutor(workers, initializer=start_worker)
        try:
            yield from zip(pieces, pool.map(work_in_thread, pieces), strict=True)
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _cut(count: int, size: int, pack: int, workers: int) -> Iterator[slice]:
    """Cut the draws into whole packs. With several workers the last pieces shrink, so that all finish together."""
    start = 0
    while start < count:
        share = size if workers <= 1 else min(size, max((count - start) // (workers + 1), size // 8, 1))
        stop = min(start + -(-share // pack) * pack, count)
        yield slice(start, stop)
        start = stop
