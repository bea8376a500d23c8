"""Solving one problem, or a stack of them."""

import warnings
from functools import lru_cache
from typing import Any

from numpy.typing import ArrayLike

from mccbench.cores import available_cores
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Role, SolverFunction, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem, find_solver, make_options
from mccbench.solvers.core.solution import BatchSolution, Solution
from mccbench.solvers.core.solver import COMPILED, Solver
from mccbench.solvers.core.threads import check_threads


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
    if (
        not options
        and type(solver) is type(model) is str
        and {type(mu), type(tol)} <= _PLAIN
        and solver in _names(kind)
    ):
        chosen, settings = _built_in(kind, solver, model, mu, tol)
    else:
        chosen, settings = _resolve(kind, solver, model=model, mu=mu, tol=tol, **options)
    found = driver.solve_one(problem, chosen, settings)
    if found.message:
        warn_of_caveat(problem, found.message)
    return found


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
    return _solve_stack(problem, chosen, settings, threads, covariances)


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
    number of networks that are done.
    """
    if not isinstance(stack, NetworkStack | ChannelStack) and not (isinstance(stack, Problem) and stack.is_stack):
        given = f"{type(stack).__name__} of one network" if isinstance(stack, Problem) else type(stack).__name__
        raise InputError(
            f"stack must be an mccbench.NetworkStack, a problem around one, or a ChannelStack, but is {given}"
        )
    if options.keys() & {"model", "mu"} and not isinstance(stack, ChannelStack):
        raise InputError("model and mu are for channels: a network has its own senders and weights")
    chosen, settings = _resolve(type(as_problem(stack)), solver, tol=tol, **options)
    problem = as_problem(stack, settings.model, settings.mu)
    found = _solve_stack(problem, chosen, settings, threads, policies, progress)
    if problem.caveat():
        warn_of_caveat(problem, "".join(set(found.message)))
    return found


def warn_of_caveat(problem: Problem, message: str) -> None:
    """If the message of a scored precoding holds the problem's caveat. It is blamed on the API's caller."""
    if (caveat := problem.caveat()) and caveat in message:
        warnings.warn(DoubtfulScore("h_pc", caveat, 'Use model="cognitive" to count it'), stacklevel=3)


def _resolve(kind: type[Problem], solver: str | SolverFunction, /, **settings: Any) -> tuple[Solver, Options]:
    chosen = find_solver(solver, kind)
    return chosen, make_options(chosen, kind, settings)


@lru_cache(64)
def _built_in(kind: Any, solver: str, model: str, mu: float, tol: float | None) -> tuple[Solver, Options]:
    """Checking the options anew would take as long as a small solve."""
    return _resolve(kind, solver, model=model, mu=mu, tol=tol)


_PLAIN = {int, float, type(None)}


@lru_cache
def _names(kind: Any) -> frozenset[str]:
    return frozenset(solver.name for solver in kind.solvers)


def _solve_stack(
    problem: Problem,
    solver: Solver,
    options: Options,
    threads: int | None,
    policies: bool,
    progress: driver.Progress | None = None,
) -> BatchSolution:
    check_threads(threads)
    try:
        return driver.solve_stack(problem, solver, options, threads or available_cores(), policies, progress)
    except Unsupported as error:
        raise InputError(str(error)) from None
