"""The Python functions: solving one problem or a stack of them, and scoring a precoding against the optimum."""

import contextlib
import math
import warnings
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mccbench.cores import available_cores
from mccbench.progress import showing_progress
from mccbench.reuse import remembering, reused
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Role, SolverFunction, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem, find_solver, make_options
from mccbench.solvers.core.score import Score, coding_refusal, convention_warnings, score
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution, Solution
from mccbench.solvers.core.solver import COMPILED, Solver

_PLAIN_TYPES = (int, float, type(None))


def solve(
    channel: Channel | Network | Problem,
    solver: str | SolverFunction = "auto",
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    **options: Any,
) -> Solution:
    """Solve one problem, and certify the result.

    channel: a `Channel` for its largest mu·R_p + R_c, a `Network` for its capacity, or a problem such as `MaxMin`
    solver:  a built-in name, "file.py:name", "module:name", an entry point's name, or a function
    model:   for a channel: "cooperative" is the paper's equation (2); "cognitive" is what the radios can really reach
    tol:     the relative gap between the bounds; by default the problem's, and 1e-5 for the cvxpy solvers
    options: max_iterations, alpha0, trace, search (see `Options`), or anything for a user's solver

    Bad input raises `InputError`. A solver's failure does not raise: see the result's `status` and `message`.
    """
    problem = as_problem(channel, model, mu, "channel")
    if problem.is_stack:
        raise InputError(f"solve takes one network, but this has {len(problem)} draws: use solve_networks for a stack")
    kind = type(problem)
    if not options and _is_plain_call(kind, solver, model, mu, tol):
        chosen, settings = _remembered(kind, solver, model, mu, tol)
    else:
        chosen, settings = _resolve(kind, solver, model=model, mu=mu, tol=tol, **options)
    result = driver.solve_one(problem, chosen, settings)
    if result.message and problem.caveat() and not math.isnan(result.value) and not result.prices.size:
        _warn_of_caveat(problem)  # an answer without prices is a scored precoding
    return remembering(result, problem)


def solve_batch(
    h_pp: ArrayLike,
    h_cp: ArrayLike,
    h_cc: ArrayLike,
    p_p: ArrayLike,
    p_c: ArrayLike,
    model: str = "cooperative",
    threads: int | None = None,
    *,
    mu: float = 1.0,
    tol: float | None = None,
    solver: str = "auto",
    noise_p: ArrayLike = 1.0,
    noise_c: ArrayLike = 1.0,
    covariances: bool = False,
    **options: Any,
) -> BatchSolution:
    """Solve N channels: links are (N, receive, transmit), powers and noises numbers or (N,).

    With `covariances`, the judge finds the bounds anew from them, and the policies; otherwise the bounds are the
    solver's own. A channel that holds NaN gets the status "error" and spoils no other. `threads` defaults to
    all cores and changes no result. `solver` is auto, newton, alg1 or alg2.
    """
    problem = as_problem(ChannelStack(h_pp, h_cp, h_cc, p_p, p_c, noise_p=noise_p, noise_c=noise_c), model, mu)
    chosen = find_solver(solver, type(problem))
    if chosen.language != COMPILED or chosen.role is not Role.EXACT:
        raise InputError(f"solve_batch runs auto, newton, alg1 or alg2, not {solver!r}")
    settings = make_options(chosen, type(problem), {"model": model, "mu": mu, "tol": tol, **options})
    return remembering(_solve_stack(problem, chosen, settings, threads, covariances), problem)


def solve_networks(
    stack: NetworkStack | ChannelStack | Problem,
    solver: str | SolverFunction = "auto",
    tol: float | None = None,
    threads: int | None = None,
    policies: bool = False,
    progress: driver.Progress | None = None,
    **options: Any,
) -> BatchSolution:
    """Solve each draw of a `NetworkStack`, of a problem around one, or of a `ChannelStack`, with any solver.

    Channels also take `model` and `mu`, as in `solve`.
    With `policies`, the result has each network's precoders and rates. A network that holds NaN gets the status
    "error" and spoils no other. `threads` defaults to all cores and changes no result. `progress` is called with the
    number of networks that are done; without it, long work shows its progress on stderr.
    """
    if not isinstance(stack, NetworkStack | ChannelStack) and not (isinstance(stack, Problem) and stack.is_stack):
        what = f"{type(stack).__name__} of one network" if isinstance(stack, Problem) else type(stack).__name__
        raise InputError(
            f"stack must be an mccbench.NetworkStack, a problem around one, or a ChannelStack, but is {what}"
        )
    if options.keys() & {"model", "mu"} and not isinstance(stack, ChannelStack):
        raise InputError("model and mu are for channels: a network has its own senders and weights")
    chosen, settings = _resolve(type(as_problem(stack)), solver, tol=tol, **options)
    problem = as_problem(stack, settings.model, settings.mu)
    result = _solve_stack(problem, chosen, settings, threads, policies, progress)
    if problem.caveat() and _holds_a_scored_precoding(result):
        _warn_of_caveat(problem)
    return remembering(result, problem)


def evaluate(
    network: Network | NetworkStack | Channel | ChannelStack | Problem,
    precoding: Precoding,
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    threads: int | None = None,
    *,
    max_iterations: int | None = None,
    optimum: Solution | BatchSolution | None = None,
) -> Score:
    """Compute each user's rate from the precoding, and set what it achieves beside the certified optimum.

    network:         a network, a stack or a channel for its capacity, or a problem such as `LinearSumRate`
    model, mu:       for a `Channel`, as in `solve`; the primary is user 0, and its antennas come first
    tol:             the relative gap that counts as optimal; by default the problem's
    threads:         for the optima of a stack; by default all cores
    max_iterations:  for the solver that finds the optimum, such as the boxes of the linear search
    optimum:         an earlier result of the same problem, which is used in place of any search

    A precoding over a limit is scored after scaling into it, and is not `feasible`. NaN gives the status "error",
    to its own draw only. Wrong shapes, and an order that cannot be encoded, raise `InputError`. A `DoubtfulReading`
    warns where another common convention fits the precoding far better.
    """
    return evaluate_with_progress(None, network, precoding, model, mu, tol, threads, max_iterations, optimum)


def evaluate_with_progress(
    progress: driver.Progress | None,
    network: Network | NetworkStack | Channel | ChannelStack | Problem,
    precoding: Precoding,
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    threads: int | None = None,
    max_iterations: int | None = None,
    optimum: Solution | BatchSolution | None = None,
) -> Score:
    """`evaluate` for the commands, which show the progress themselves: it is told how many optima are found."""
    problem = as_problem(network, model, mu, "network")
    options = Options(model, mu, problem.default_tol if tol is None else tol, max_iterations)
    if not isinstance(precoding, Precoding):
        raise InputError(f"precoding must be an mccbench.Precoding(precoders=...), but is {type(precoding).__name__}")
    threads = _thread_count(threads)
    if reason := problem.refusal() or coding_refusal(problem, precoding):
        raise InputError(reason)
    achieved = problem.achieved(precoding)  # a wrong shape is refused before the long part
    if optimum is None:
        tight = replace(driver.bounding_options(problem, options), max_iterations=max_iterations)
        bounding = problem.bounding_solver()
        needs_evidence = bounding not in problem.solvers  # a relaxed bound comes with a value only then
        best = _solve_stack(problem, bounding, tight, threads, needs_evidence, progress, "the optimum")
    else:
        best = reused(optimum, problem, options.tol)
    result = score(problem, precoding, achieved, best, options.tol)
    if problem.caveat():
        _warn_of_caveat(problem, stacklevel=4)
    for warning in convention_warnings(problem, precoding, result, best):
        warnings.warn(warning, stacklevel=3)
    return Score.of(problem, result, best)


def _resolve(kind: type[Problem], solver: str | SolverFunction, /, **settings: Any) -> tuple[Solver, Options]:
    chosen = find_solver(solver, kind)
    return chosen, make_options(chosen, kind, settings)


def _is_plain_call(kind: Any, solver: object, model: object, mu: object, tol: object) -> bool:
    """Whether the arguments name one of our solvers, and can be the key of a cache."""
    are_names = isinstance(solver, str) and isinstance(model, str)
    return are_names and type(mu) in _PLAIN_TYPES and type(tol) in _PLAIN_TYPES and solver in _solver_names(kind)


@lru_cache(64)
def _remembered(kind: Any, solver: str, model: str, mu: float, tol: float | None) -> tuple[Solver, Options]:
    """The solver and options of a plain call, since checking them anew would take as long as a small solve."""
    return _resolve(kind, solver, model=model, mu=mu, tol=tol)


@lru_cache
def _solver_names(kind: Any) -> frozenset[str]:
    return frozenset(solver.name for solver in kind.solvers)


def _solve_stack(
    problem: Problem,
    solver: Solver,
    options: Options,
    threads: int | None,
    policies: bool,
    progress: driver.Progress | None = None,
    label: str = "",
) -> BatchSolution:
    is_silent = progress or _is_surely_brief(problem, solver)
    showing = contextlib.nullcontext(progress) if is_silent else showing_progress(label or solver.name, len(problem))
    try:
        with showing as told:
            return driver.solve_stack(problem, solver, options, _thread_count(threads), policies, told)
    except Unsupported as error:
        raise InputError(str(error)) from None


def _is_surely_brief(problem: Problem, solver: Solver) -> bool:
    """Less than one piece, with no search, takes milliseconds, which a thread for its progress would add to."""
    method = solver.stack_method
    if not method or problem.may_stay_open or solver.role is not Role.EXACT or driver.refusal(problem, solver):
        return False
    return len(problem) < method.draws_per_piece(problem)


def _thread_count(threads: int | None) -> int:
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, but is {threads!r}")
    return threads or available_cores()


def _holds_a_scored_precoding(result: BatchSolution) -> bool:
    """Only a precoding has a value and no prices."""
    lacks_prices = True if result.prices is None else np.isnan(result.prices).all(axis=1)
    return bool((lacks_prices & ~np.isnan(result.value)).any())


def _warn_of_caveat(problem: Problem, stacklevel: int = 3) -> None:
    """Say what the score of a precoding leaves out. The warning is blamed on the caller of the public function."""
    warnings.warn(DoubtfulScore("h_pc", problem.caveat(), 'Use model="cognitive" to count it'), stacklevel=stacklevel)
