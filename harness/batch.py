"""Solving stacks of channels or networks."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from mccbench.api import solve
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, SolverFunction, Status, Unsupported
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.registry import load_solver, make_options
from mccbench.solvers.core.scoring.evaluation import score
from mccbench.solvers.core.solution import Solution
from mccbench.solvers.problems.capacity.answers import optimum_options
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver, auto
from mccbench.stacks import STATUS_TYPE, BatchSolution, Progress, check_threads, solve_stack

_ENTRIES_PER_PIECE = 2**16  # for a precoder that takes whole stacks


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
    stack = ChannelStack(h_pp, h_cp, h_cc, p_p, p_c, noise_p=noise_p, noise_c=noise_c)
    function = load_solver(solver)
    if not isinstance(function, CompiledSolver):
        raise InputError(f"solve_batch runs auto, newton, alg1 or alg2, not {solver!r}")
    settings = make_options(solver, {"model": model, "mu": mu, "tol": tol, **options})
    try:
        return solve_stack(stack, function, settings, threads, covariances)
    except Unsupported as error:
        raise InputError(str(error)) from None


def solve_networks(
    stack: NetworkStack,
    solver: str | SolverFunction = "auto",
    tol: float | None = None,
    threads: int | None = None,
    policies: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> BatchSolution:
    """Solve each network of a stack, with any solver that `solve` takes.

    With `policies`, the result has each network's precoders and rates. A network that holds NaN gets the status
    "error" and spoils no other. `threads` defaults to all cores and changes no result. `progress` is called with the
    number of networks that are done.
    """
    if not isinstance(stack, NetworkStack):
        raise InputError(f"stack must be an mccbench.NetworkStack, but is {type(stack).__name__}")
    check_threads(threads)
    if options.keys() & {"model", "mu"}:
        raise InputError("model and mu are for channels: a network has its own senders and weights")
    function, settings = load_solver(solver), make_options(solver, {"tol": tol, **options})
    try:
        if isinstance(function, CompiledSolver):
            return solve_stack(stack, function, settings, threads, policies, progress)
        if getattr(function, "takes_stacks", False) and len(stack):
            return _precode(stack, function, settings, threads, policies, progress)
    except Unsupported as error:
        raise InputError(str(error)) from None
    singles = []
    for draw, is_finite in enumerate(stack.finite()):
        singles.append(solve(stack[draw], solver, tol=tol, **options) if is_finite else Solution(Status.ERROR))
        if progress:
            progress(draw + 1)
    return _gathered(stack, singles, policies)


def _precode(
    stack: NetworkStack,
    precoder: SolverFunction,
    options: Options,
    threads: int | None,
    policies: bool,
    progress: Progress | None,
) -> BatchSolution:
    upper_bound = solve_stack(stack, auto, optimum_options(options), threads, False).upper_bound
    size, scores = max(_ENTRIES_PER_PIECE // (stack.tones * stack.tx_antennas * sum(stack.rx_antennas)), 1), []
    for start in range(0, len(stack), size):
        piece = np.arange(start, min(start + size, len(stack)))  # indexing by these copies the links
        scores.append(
            score(stack[piece], precoder(stack[piece].whitened(), options.copy()), upper_bound[piece], options.tol)
        )
        if progress:
            progress(int(piece[-1]) + 1)
    names = ("sum_rate", "upper_bound", "status", "iterations")
    lower, upper, status, iterations = (np.concatenate([getattr(each, name) for each in scores]) for name in names)
    parts = [(slice(k * size, (k + 1) * size), each.policy) for k, each in enumerate(scores)]
    policy = _joined(stack, parts) if policies else None
    return BatchSolution(lower, upper, status, iterations, np.full(len(stack), math.nan), policy=policy)


def _gathered(stack: NetworkStack, singles: Sequence[Solution], policies: bool) -> BatchSolution:
    policy, prices = gathered_policy(stack, singles)
    return BatchSolution(
        np.array([one.sum_rate for one in singles]),
        np.array([one.upper_bound for one in singles]),
        np.array([one.status for one in singles], STATUS_TYPE),
        np.array([one.iterations for one in singles], np.int64),
        np.full(len(stack), math.nan),
        policy=policy if policies else None,
        prices=prices,
    )


def gathered_policy(stack: NetworkStack, singles: Sequence[Solution]) -> tuple[Policy, Real]:
    """The policies and prices of the stack's draws, with NaN where there are none."""
    prices = np.full(stack.limits.shape, math.nan)
    for draw, one in enumerate(singles):
        prices[draw, : len(one.prices)] = one.prices
    answered = [(draw, one.policy) for draw, one in enumerate(singles) if not math.isnan(one.sum_rate)]
    return _joined(stack, answered), prices


def _joined(stack: NetworkStack, parts: Sequence[tuple[int | slice, Policy]]) -> Policy:
    """Fewer streams are padded with zeros. Orders that differ become (draws, users), with NaN for linear coding."""
    rates, orders = np.full((2, len(stack), stack.users), math.nan)
    most = [max((policy.precoders[user].shape[-1] for _, policy in parts), default=0) for user in range(stack.users)]
    precoders = [
        np.full((*link.shape[:-2], stack.tx_antennas, n), math.nan + 0j) for link, n in zip(stack.h, most, strict=True)
    ]
    for draws, policy in parts:
        rates[draws], orders[draws] = policy.rates, math.nan if policy.order is None else policy.order
        for whole, own in zip(precoders, policy.precoders, strict=True):
            whole[draws] = 0
            whole[draws, ..., : own.shape[-1]] = own
    answered, order = orders[np.isfinite(rates[:, 0])], cast(Any, orders)
    if np.isnan(answered).all():
        order = None
    elif (answered == answered[0]).all():
        order = tuple(answered[0].astype(int).tolist())
    return Policy(rates, tuple(precoders), order)
