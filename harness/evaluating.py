"""Scoring a precoding against the certified optimum."""

import warnings

from mccbench.api import warn_of_caveat
from mccbench.cores import available_cores
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.doubts import doubts_about
from mccbench.solvers.core.driver import best_known
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem
from mccbench.solvers.core.score import Score, coding_refusal, score
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.threads import check_threads


def evaluate(
    network: Network | NetworkStack | Channel | ChannelStack | Problem,
    precoding: Precoding,
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    threads: int | None = None,
    *,
    max_iterations: int | None = None,
) -> Score:
    """Compute each user's rate from the precoding, and set what it achieves beside the certified optimum.

    network:         a network, a stack or a channel for its capacity, or a problem such as `LinearSumRate`
    model, mu:       for a `Channel`, as in `solve`; the primary is user 0, and its antennas come first
    tol:             the relative gap that counts as optimal; by default the problem's
    threads:         for the optima of a stack; by default all cores
    max_iterations:  for the solver that finds the optimum, such as the boxes of the linear search

    A precoding over a limit is scored after scaling into it, and is not `feasible`. NaN gives the status "error",
    to its own draw only. Wrong shapes, and an order that cannot be encoded, raise `InputError`. A `DoubtfulReading`
    warns where another common convention fits the precoding far better.
    """
    problem = as_problem(network, model, mu, "network")
    options = Options(model, mu, problem.default_tol if tol is None else tol)
    if not isinstance(precoding, Precoding):
        raise InputError(f"precoding must be an mccbench.Precoding(precoders=...), but is {type(precoding).__name__}")
    check_threads(threads)
    if reason := problem.refusal() or coding_refusal(problem, precoding):
        raise InputError(reason)
    achieved = problem.achieved(precoding)  # a wrong shape is refused before the long part
    try:
        best = best_known(problem, options, threads or available_cores(), max_iterations)
    except Unsupported as error:
        raise InputError(str(error)) from None
    found = score(problem, precoding, achieved, best, options.tol)
    warn_of_caveat(problem, problem.caveat())
    for doubt in doubts_about(problem, precoding, found, best):
        warnings.warn(doubt, stacklevel=2)
    return Score.of(found, problem.is_stack)
