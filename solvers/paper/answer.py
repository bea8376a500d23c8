"""What a solver of the paper's min-max problem gives back, the checks on it, and its meaning in the normal form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.certificate import DualAnswer
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.engine.normal_form import FormLayout


class Step(NamedTuple):
    """One iteration: covariances found at `alpha` and scaled to its budget, and the α chosen next."""

    alpha: Any
    s1: Any
    s2: Any
    next_alpha: Any


@dataclass
class Answer:
    """A solver's answer in the paper's scaling: tr s1 + tr s2 ≤ p_p + alpha·p_c.

    s1 is (n_pr, n_pr) and s2 is (n_cr, n_cr). There is no field for the rate: the certificate computes it.
    `converged=False` turns a miss of `tol` from `inaccurate` into `not_converged`.
    `trace` may list the steps (alpha, s1, s2, next_alpha); unlike those given to `options.record`, they have no time.
    """

    alpha: float
    s1: ArrayLike
    s2: ArrayLike
    iterations: int = 0
    converged: bool = True
    inner_iterations: int | None = None
    setup_seconds: float | None = None
    trace: Sequence[Any] = ()


def as_dual_answer(answer: Answer, prices: Real, layout: FormLayout) -> DualAnswer:
    """Put an answer in the judge's terms, checking all that a user's solver may have got wrong."""
    s1, s2 = _covariance("s1", answer.s1, layout.receive[0]), _covariance("s2", answer.s2, layout.receive[1])
    inner, setup = answer.inner_iterations, answer.setup_seconds
    return DualAnswer(
        prices,
        layout.pack([s1, s2]),
        _count("iterations", answer.iterations),
        bool(answer.converged),
        None if inner is None else _count("inner_iterations", inner),
        None if setup is None else float(setup),
    )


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
    return matrix.reshape(1, 1, size, size)


def checked_alpha(value: Any, may_be_a_limit: bool) -> float:
    """Only with a silent transmitter may α be 0 or infinity."""
    alpha: float = np.asarray(value, dtype=np.float64).item()
    if not (0 < alpha < math.inf or (may_be_a_limit and alpha >= 0)):
        raise NoAnswer(f"the solver returned alpha = {alpha}, which is not a positive, finite number")
    return alpha


def as_step(answer: object, layout: FormLayout, has_silent_transmitter: bool) -> Step:
    """An `Answer` or a step, checked, as arrays with one draw."""
    if isinstance(answer, Answer):
        answer = Step(answer.alpha, answer.s1, answer.s2, answer.alpha)
    if not (isinstance(answer, tuple | list) and len(answer) == len(Step._fields)):
        raise NoAnswer.of_type(answer, "Answer or Precoding")
    alpha, next_alpha = (np.array([checked_alpha(answer[end], has_silent_transmitter)]) for end in (0, -1))
    s1, s2 = _covariance("s1", answer[1], layout.receive[0]), _covariance("s2", answer[2], layout.receive[1])
    return Step(alpha, s1, s2, next_alpha)


# Between a channel's normal form and the paper's α, S1 and S2.
#
# The prices of p_p and p_c are in the ratio p_p : α·p_c, and tr S1 + tr S2 is the joint budget p_p + α·p_c. A silent
# transmitter has no price, which no finite α gives: α is then its limit, 0 or infinity.
#
# The functions take numbers for one channel, where NumPy's overhead would exceed the solve, or arrays for a stack.


SILENT = 1e-25  # a price below this stands for 0


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return (yes if condition else no) if isinstance(condition, bool) else np.where(condition, yes, no)


def prices_of(alpha: Any, p_p: Any, p_c: Any) -> tuple[Any, Any]:
    """The two prices, at any scale. Where α says nothing they are equal: the certificate drops a silent one's."""
    telling = (alpha > 0) & (alpha < math.inf) & (p_p > 0) & (p_c > 0)
    return _where(telling, p_p, 1.0), _where(telling, alpha, 1.0) * _where(telling, p_c, 1.0)


def alpha_of(price_p: Any, price_c: Any, p_p: Any, p_c: Any) -> Any:
    """The α that two prices stand for, or its limit where a transmitter is silent."""
    silent_p, silent_c = (price_p < SILENT) | (p_p == 0), (price_c < SILENT) | (p_c == 0)
    if (silent := silent_p | silent_c) is False or (silent is not True and not silent.any()):
        return price_c / price_p * p_p / p_c
    grows = _where(silent_p, p_p > 0, p_c == 0)
    alpha = price_c / _where(silent_p, 1.0, price_p) * p_p / _where(silent_c, 1.0, p_c)
    return _where(silent, _where(grows, math.inf, 0.0), alpha)


def budget_of(alpha: Any, p_p: Any, p_c: Any) -> Any:
    """p_p + α·p_c; at α = 0 or infinity, the power of the transmitter that is not silent."""
    finite = alpha < math.inf
    primary_is_silent = _where(finite, (alpha == 0) & (p_p == 0), p_c > 0)
    return _where(primary_is_silent, p_c, p_p + _where(finite, alpha, 0.0) * p_c)
