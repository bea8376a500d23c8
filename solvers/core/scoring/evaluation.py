"""The rates that a precoding achieves, beside the certified optimum."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import DEFAULT_TOL, Status
from mccbench.solvers.core.matrices import adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.scoring.admission import Faults, admit
from mccbench.solvers.core.scoring.budgets import with_tones
from mccbench.solvers.core.scoring.precoding import Precoding, order_fault
from mccbench.solvers.core.solution import Solution

_BOUND_ROUNDING = 1e-10  # relative: the rate and the bound come from different sums


@dataclass(frozen=True)
class Score:
    """How far a precoding is from the optimum. For a stack, each field is an array with the draws first.

    sum_rate:     the weighted sum of `policy.rates` in bits, after scaling into the limits; NaN with the status "error"
    upper_bound:  certified: no precoding achieves more
    share:        sum_rate / upper_bound, and 1 where both are 0
    feasible:     whether the precoding as given meets every limit, but for single-precision rounding
    status:       "optimal", "feasible", "inaccurate" (it is not feasible) or "error"
    message:      what was wrong, or nothing
    policy:       each user's rate, and the precoders as they were scored
    """

    sum_rate: Any
    upper_bound: Any
    share: Any
    feasible: Any
    status: Any
    message: Any
    policy: Policy = field(repr=False)
    iterations: Any = field(repr=False)


def score_solution(network: Network, precoding: Precoding, upper_bound: float, tol: float) -> Solution:
    """The solution of a solver that returned a precoding."""
    try:
        found = score(network, precoding, upper_bound, tol)
    except InputError as error:
        return Solution(Status.ERROR, message=str(error))
    if found.status == Status.ERROR:
        return Solution(Status.ERROR, message=found.message)
    return Solution(
        found.status,
        found.sum_rate,
        found.upper_bound,
        found.iterations,
        message=found.message,
        feasible=found.feasible,
        _policy=partial(getattr, found, "policy"),
    )


def score(
    problem: Network | NetworkStack, precoding: Precoding, upper_bound: ArrayLike, tol: float = DEFAULT_TOL
) -> Score:
    """Raises InputError where the precoding does not fit at all. A fault of one draw costs only its own row."""
    stack = NetworkStack.of(problem) if isinstance(problem, Network) else problem
    matrices, orders = precoding.matrices(problem), precoding.orders(problem)
    iterations = precoding.counts(len(stack))
    errors = _errors(stack, matrices, orders, precoding.kind)
    with np.errstate(all="ignore"):
        rates, precoders, faults = _achieved(stack, matrices, orders, precoding.kind, errors)
        sum_rate, upper = (rates * stack.weights).sum(axis=1), np.zeros(len(stack)) + np.asarray(upper_bound, float)
        for draw in np.flatnonzero(~np.isfinite(sum_rate)):
            errors.setdefault(draw, "the rates overflow double precision")
        for draw in np.flatnonzero(sum_rate > upper * (1 + _BOUND_ROUNDING) + _BOUND_ROUNDING**2):
            errors.setdefault(
                draw, f"double precision cannot settle this: a rate of {sum_rate[draw]} is over the bound"
            )
        sum_rate[list(errors)] = rates[list(errors)] = np.nan
        upper = np.where(sum_rate > upper, sum_rate, upper)
        share = np.where(sum_rate == upper, 1.0, sum_rate / upper)

    status = np.where(share >= 1 - tol, Status.OPTIMAL, Status.FEASIBLE).astype(f"U{max(map(len, Status))}")
    message = np.full(len(stack), "", object)
    for draw, found in faults.items():
        status[draw], message[draw] = Status.INACCURATE, _joined(found)
    for draw, error in errors.items():
        status[draw], message[draw] = Status.ERROR, error
    order: Any = orders if orders is None or len(orders) != 1 else tuple(orders[0].tolist())
    policy = Policy(rates, tuple(part if stack.has_tones else part[:, 0] for part in precoders), order)
    whole = Score(sum_rate, upper, share, message == "", status, message, policy, iterations)
    return whole if problem is stack else _first(whole)


def _achieved(
    stack: NetworkStack, matrices: list[Complex], orders: NDArray[np.intp] | None, kind: str, errors: dict[Any, str]
) -> tuple[Real, list[Complex], Faults]:
    """The rates and the precoders within the limits, with NaN for the draws in `errors`."""
    draws = np.setdiff1d(np.arange(len(stack)), list(errors))

    def among_all(part: NDArray[Any]) -> Any:
        whole = np.full((len(stack), *part.shape[1:]), np.nan, part.dtype)
        whole[draws] = part
        return whole

    if not len(draws):
        return among_all(np.empty((0, stack.users))), [among_all(matrix[:0]) for matrix in matrices], {}
    good = stack[draws] if errors else stack
    precoders, _, faults = admit(good, [matrix[draws] for matrix in matrices], kind == "covariances")
    rates = user_rates(good, precoders, orders if orders is None or len(orders) == 1 else orders[draws])
    return among_all(rates), list(map(among_all, precoders)), {draws[place]: faults[place] for place in faults}


def _first(whole: Score) -> Score:
    values = {name: value.item() for name, value in vars(whole).items() if name != "policy"}
    policy = Policy(whole.policy.rates[0], tuple(part[0] for part in whole.policy.precoders), whole.policy.order)
    return Score(**values | {"status": Status(values["status"])}, policy=policy)


def user_rates(stack: NetworkStack, precoders: list[Complex], orders: NDArray[np.intp] | None) -> Real:
    """(draws, users) in bits, of precoders (draws, tones, tx, streams). Without orders the coding is linear."""
    streams = np.concatenate(precoders, axis=3)
    owner = np.repeat(np.arange(stack.users), [precoder.shape[3] for precoder in precoders])
    places = None if orders is None else np.argsort(orders, axis=1)
    rates = []
    for user, link in enumerate(stack.whitened().h):
        heard = with_tones(link, stack) @ streams
        disturbs = owner[None] != user if places is None else places[:, owner] > places[:, [user]]
        whitener = whitening(heard * disturbs[:, None, None])
        rates.append(log2_det(whitener @ heard[..., owner == user]).mean(axis=1))
    return np.stack(rates, axis=1)


def whitening(interference: Complex) -> Complex:
    """W with W·(I + interference·interference†)·W† = I. The sum is never formed: at high SNR it would lose the I."""
    if (size := interference.shape[-2]) == 1:
        return np.asarray(1 / np.sqrt(1 + squared(interference).sum(axis=-1, keepdims=True)), complex)
    noise = np.broadcast_to(np.eye(size), (*interference.shape[:-2], size, size))
    return adjoint(np.linalg.inv(triangular_factor(np.concatenate([adjoint(interference), noise], axis=-2))))


def _errors(stack: NetworkStack, matrices: list[Complex], orders: NDArray[np.intp] | None, kind: str) -> dict[Any, str]:
    """Why each draw that cannot be scored cannot."""
    errors: dict[Any, str] = {}
    if orders is not None and len(orders) > 1:
        errors = {draw: f for draw, order in enumerate(orders.tolist()) if (f := order_fault(order, stack.senders))}
    for user, matrix in reversed(list(enumerate(matrices))):
        for draw in np.flatnonzero(~np.isfinite(matrix).all(axis=(1, 2, 3))):
            errors[draw] = f"{kind} of user {user} hold {'NaN' if np.isnan(matrix[draw]).any() else 'infinity'}"
    return errors | dict.fromkeys(np.flatnonzero(~stack.finite()), "the network holds NaN or infinity")


def _joined(faults: list[str]) -> str:
    shown = faults if len(faults) <= 3 else [faults[0], f"{len(faults) - 2} more faults", faults[-1]]
    return "; ".join(shown)
