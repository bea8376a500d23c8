"""From a solver's answer to a certified solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.channel import Channel, Complex, Real
from mccbench.scenarios.network import Network
from mccbench.solvers.interface import Answer, Options, SolverFunction, Status, Unsupported, takes_networks
from mccbench.solvers.judging.old_certificate import certify
from mccbench.solvers.judging.old_normal_form import NormalForm, adjoint
from mccbench.solvers.judging.old_policy import Policy, transmit_policies


class Iterate(NamedTuple):
    """One iteration, in bits: the α that it water-filled at, the objective there, and the bounds after it."""

    iteration: int
    alpha: float
    objective: float
    sum_rate: float
    upper_bound: float


def _nothing() -> Complex:
    return np.empty((0, 0), np.complex128)


@dataclass(frozen=True)
class Solution:
    """A certified result: the optimum lies between `sum_rate` and `upper_bound`, in bits per channel use.

    With mu > 1 both are values of mu·R_p + R_c. s1 and s2 are the dual covariances, made feasible, in the
    paper's scaling. With a silent transmitter, `alpha` is the limit 0 or infinity. Where the solver gave no
    answer, the numbers are NaN and `message` says why.
    """

    status: Status
    sum_rate: float = math.nan
    upper_bound: float = math.nan
    iterations: int = 0
    alpha: float = math.nan
    s1: Complex = field(default_factory=_nothing, repr=False)
    s2: Complex = field(default_factory=_nothing, repr=False)
    message: str = ""
    feasible: bool = field(default=False, repr=False)
    inner_iterations: int | None = field(default=None, repr=False)
    setup_seconds: float | None = field(default=None, repr=False)
    trace: tuple[Iterate, ...] = field(default=(), repr=False)
    _policy: Callable[[], Policy[Real]] | None = field(default=None, repr=False)

    @cached_property
    def policy(self) -> Policy[float]:
        """The transmit covariances, within each transmitter's own budget, and the rates that they achieve."""
        if self._policy is None:
            return Policy(math.nan, math.nan, _nothing(), _nothing())
        one = self._policy()
        return Policy(float(one.rate_p[0]), float(one.rate_c[0]), one.precoder_p[0], one.precoder_c[0])


class NoAnswer(Exception):
    """What a solver returned cannot be certified."""


def solver_inputs(solver: SolverFunction, problem: Channel | Network, options: Options) -> tuple[Any, Options]:
    """What one call of a solver gets: unit noise, and nothing that it shares with its judge or another call."""
    if isinstance(problem, Network) and not takes_networks(solver):
        raise Unsupported("this solver takes only a Channel: mark it with @mccbench.network_solver to give it networks")
    if isinstance(problem, Channel) and takes_networks(solver) and not getattr(solver, "takes_channels", False):
        problem = problem.network(options.model, options.mu)
    return problem.whitened().copy(), options.copy()


def failed(error: BaseException) -> Solution:
    """The solution of a solver that raised."""
    if isinstance(error, Unsupported):
        return Solution(Status.UNSUPPORTED, message=str(error))
    reason = str(error) if isinstance(error, NoAnswer) else f"{type(error).__name__}: {error}"
    return Solution(Status.ERROR, message=reason)


def judge(channel: Channel, answer: object, options: Options, compiled: bool = False) -> Solution:
    """Certify what a solver returned."""
    try:
        if not isinstance(answer, Answer):
            raise NoAnswer(f"the solver returned {type(answer).__name__}, not an mccbench.Answer")
        return _judge(NormalForm.of(channel), answer, options)
    except (NoAnswer, TypeError, ValueError, OverflowError) as error:
        return failed(error)


def _judge(form: NormalForm, answer: Answer, options: Options) -> Solution:
    alpha = np.asarray(answer.alpha, dtype=np.float64).reshape(1)
    if not (0 < alpha[0] < math.inf or (form.silent_end[0] and alpha[0] >= 0)):
        raise NoAnswer(f"the solver returned alpha = {alpha[0]}, which is not a positive, finite number")
    s1, s2 = _covariance("s1", answer.s1, form.n_pr), _covariance("s2", answer.s2, form.n_cr)
    proof = certify(form, alpha, s1, s2, options.model, options.mu)
    lower, upper = float(proof.lower[0]), float(proof.upper[0])
    if not math.isfinite(lower + upper):
        raise NoAnswer("the bounds overflow double precision")

    status, message, feasible = Status.OPTIMAL, "", not proof.overspends[0]
    if not feasible:
        status = Status.INACCURATE
        message = f"overspends power: tr s1 + tr s2 is {proof.spent[0]:.7g} times p_p + alpha*p_c"
    elif not proof.meets(options.tol)[0]:
        status = Status.INACCURATE if answer.converged else Status.NOT_CONVERGED
        message = describe_gap(lower, upper, options.tol)
    if form.silent_end[0]:
        alpha = form.alpha_of(form.silent_end)
    covariance = form.budget(alpha)[0] * (proof.root[0] @ adjoint(proof.root[0]))
    return Solution(
        status,
        lower,
        upper,
        _count("iterations", answer.iterations),
        float(alpha[0]),
        covariance[: form.n_pr, : form.n_pr],
        covariance[form.n_pr :, form.n_pr :],
        message,
        feasible,
        None if answer.inner_iterations is None else _count("inner_iterations", answer.inner_iterations),
        None if answer.setup_seconds is None else float(answer.setup_seconds),
        _certify_trace(form, answer, options),
        partial(transmit_policies, form, proof.root, proof.best_u, options.model),
    )


def describe_gap(lower: float, upper: float, tol: float) -> str:
    gap = (upper - lower) / lower if lower > 0 else math.inf
    return f"the bounds are {gap:.1e} apart, against tol = {tol:g}"


def _count(name: str, value: float) -> int:
    if not (0 <= value < 2**31 and value == int(value)):
        raise NoAnswer(f"the solver returned {name} = {value}, which is not a count")
    return int(value)


def _covariance(name: str, value: ArrayLike, size: int) -> Complex:
    matrix = np.asarray(value, dtype=np.complex128)
    if matrix.shape != (size, size) and not matrix.size == size == 1:
        raise NoAnswer(f"the solver returned {name} of shape {matrix.shape}, not {(size, size)}")
    if not np.isfinite(matrix).all():
        raise NoAnswer(f"the solver returned NaN or infinity in {name}")
    return matrix.reshape(1, size, size)


def _certify_trace(form: NormalForm, answer: Answer, options: Options) -> tuple[Iterate, ...]:
    if not answer.trace:
        return ()
    alphas, s1, s2, next_alphas = (np.array(column) for column in zip(*answer.trace, strict=True))
    repeated = form.take(np.zeros(len(alphas), np.intp))
    before, after = (certify(repeated, at, s1, s2, options.model, options.mu) for at in (alphas, next_alphas))
    columns = (alphas, before.objective, after.lower, after.upper)
    return tuple(Iterate(k + 1, *(float(column[k]) for column in columns)) for k in range(len(alphas)))
