"""Solving one channel."""

from typing import Any

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError
from mccbench.solvers.interface import SolverFunction
from mccbench.solvers.judging.solution import Solution, failed, judge
from mccbench.solvers.registry import load_solver, make_options


def solve(
    channel: Channel,
    solver: str | SolverFunction = "auto",
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    **options: Any,
) -> Solution:
    """Maximise mu·R_p + R_c, and certify the result.

    solver:  a built-in name, "file.py:name", "module:name", an entry point's name, or a function
    model:   "cooperative" is the paper's equation (2); "cognitive" is what the radios can really reach
    tol:     the relative gap between the bounds; by default 1e-8, and 1e-5 for the cvxpy solvers
    options: max_iterations, alpha0, trace, search (see `Options`), or anything for a user's solver

    Bad input raises `InputError`. A solver's failure does not raise: see the result's `status` and `message`.
    """
    if not isinstance(channel, Channel):
        raise InputError(f"channel must be an mccbench.Channel, but is {type(channel).__name__}")
    function = load_solver(solver)
    settings = make_options(solver, {"model": model, "mu": mu, "tol": tol, **options})
    channel = channel.whitened()
    try:
        answer = function(channel, settings)
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # sys.exit() in a solver, or a panic in its library
        return failed(error)
    return judge(channel, answer, settings)
