"""Solving one channel or network."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.solvers.core.interface import Options, SolverFunction, Status
from mccbench.solvers.core.policy import no_policy
from mccbench.solvers.core.registry import BUILT_IN, load_solver, make_options
from mccbench.solvers.core.solution import Solution, failed
from mccbench.solvers.lanes.program import CompilerFault
from mccbench.solvers.problems.capacity.answers import judge, solve_and_judge, solver_inputs
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver


def solve(
    channel: Channel | Network,
    solver: str | SolverFunction = "auto",
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    **options: Any,
) -> Solution:
    """Maximise a channel's mu·R_p + R_c, or a network's weighted sum rate, and certify the result.

    solver:  a built-in name, "file.py:name", "module:name", an entry point's name, or a function
    model:   for a channel: "cooperative" is the paper's equation (2); "cognitive" is what the radios can really reach
    tol:     the relative gap between the bounds; by default 1e-8, and 1e-5 for the cvxpy solvers
    options: max_iterations, alpha0, trace, search (see `Options`), or anything for a user's solver

    Bad input raises `InputError`. A solver's failure does not raise: see the result's `status` and `message`.
    """
    if not isinstance(channel, Channel | Network):
        hint = ": use solve_networks for a stack" * (type(channel).__name__ == "NetworkStack")
        raise InputError(f"channel must be an mccbench.Channel or Network, but is {type(channel).__name__}{hint}")
    if not options and type(solver) is type(model) is str and solver in BUILT_IN and {type(mu), type(tol)} <= _PLAIN:
        function, settings = _built_in(solver, model, mu, tol)
    else:
        function, settings = _resolve(solver, model, mu, tol, **options)
    if isinstance(channel, Channel):
        return _solve(channel, function, settings)
    if settings.model != "cooperative" or settings.mu != 1:
        raise InputError("model and mu are for a Channel: a Network has its own senders and weights")
    found = _solve(channel, function, settings)
    unanswered = found.status in (Status.ERROR, Status.UNSUPPORTED)
    return replace(found, _policy=partial(no_policy, channel.users)) if unanswered else found


def _resolve(
    solver: str | SolverFunction, model: str, mu: float, tol: float | None, **options: Any
) -> tuple[SolverFunction, Options]:
    return load_solver(solver), make_options(solver, {"model": model, "mu": mu, "tol": tol, **options})


# Checking the options anew would take as long as a small solve.
_built_in = lru_cache(64)(_resolve)
_PLAIN = {int, float, type(None)}


def _solve(problem: Channel | Network, solver: SolverFunction, options: Options) -> Solution:
    try:
        if isinstance(solver, CompiledSolver) and not options.trace:
            return solve_and_judge(problem, solver, options)
        answer = solver(*solver_inputs(solver, problem, options))
    except (KeyboardInterrupt, CompilerFault):
        raise
    except BaseException as error:  # sys.exit() in a solver, or a panic in its library
        return failed(error)
    return judge(problem, answer, options)
