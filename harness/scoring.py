"""Scoring a precoding against the certified optimum."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from mccbench.batch import solve_networks
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import DEFAULT_TOL, Options
from mccbench.solvers.core.scoring.evaluation import Score, score
from mccbench.solvers.core.scoring.precoding import Precoding

_DOUBTFUL = 1.25  # times the rate, for the other reading of a square array


def evaluate(
    network: Network | NetworkStack | Channel | ChannelStack,
    precoding: Precoding,
    model: str = "cooperative",
    mu: float = 1.0,
    tol: float | None = None,
    threads: int | None = None,
) -> Score:
    """Compute each user's rate from the precoding, and set their weighted sum beside the certified optimum.

    model, mu:  for a `Channel`, as in `solve`; the primary is user 0, and its antennas come first
    tol:        the relative gap that counts as optimal; by default 1e-8
    threads:    for the optima of a stack; by default all cores

    A precoding over a limit is scored after scaling into it, and is not `feasible`. NaN gives the status "error",
    to its own draw only. Wrong shapes, and an order that cannot be encoded, raise `InputError`.
    """
    options = Options(model, mu, DEFAULT_TOL if tol is None else tol)
    problem = network.network(model, mu) if isinstance(network, Channel | ChannelStack) else network
    if not isinstance(problem, Network | NetworkStack):
        raise InputError(
            f"network must be an mccbench.Network, NetworkStack or Channel, but is {type(network).__name__}"
        )
    if problem is network and (model, mu) != ("cooperative", 1):
        raise InputError("model and mu are for a Channel: a Network has its own senders and weights")
    if not isinstance(precoding, Precoding):
        raise InputError(f"precoding must be an mccbench.Precoding(precoders=...), but is {type(precoding).__name__}")
    precoding.matrices(problem)  # a wrong shape is refused before the long part
    stack = NetworkStack.of(problem) if isinstance(problem, Network) else problem
    upper_bound = solve_networks(stack, tol=min(options.tol / 2, DEFAULT_TOL), threads=threads).upper_bound
    found = score(problem, precoding, upper_bound, options.tol)
    _warn_if_transposed(problem, precoding, found)
    return found


def _warn_if_transposed(problem: Network | NetworkStack, precoding: Precoding, found: Score) -> None:
    """One array with as many antennas or draws as users fits either way round, and the wrong way only scores low."""
    given = getattr(precoding, precoding.kind)
    is_stack = isinstance(problem, NetworkStack)
    if not (isinstance(given, np.ndarray) and (is_stack or given.ndim == 2) and given.shape[:2] == (len(given),) * 2):
        return
    swapped: dict[str, Any] = {precoding.kind: given.swapaxes(0, 1)}
    other = score(problem, replace(precoding, **swapped), found.upper_bound)
    if np.nansum(other.sum_rate) > _DOUBTFUL * np.nansum(found.sum_rate):
        warnings.warn(
            f"{precoding.kind} of shape {given.shape} were read with the users first, but score much higher with the "
            f"{'draws' if is_stack else 'antennas'} first. Pass array.swapaxes(0, 1) for that, or list(array) to "
            "keep this reading",
            stacklevel=3,
        )
