"""What a solver of the paper's min-max problem gives back, and the checks on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.certificate import certify
from mccbench.solvers.core.solution import Iterate, NoAnswer
from mccbench.solvers.paper.scaling import prices_of


class Step(NamedTuple):
    """One iteration: covariances found at `alpha` and scaled to its budget, and the α chosen next."""

    alpha: float
    s1: ArrayLike
    s2: ArrayLike
    next_alpha: float


@dataclass
class Answer:
    """A solver's answer in the paper's scaling: tr s1 + tr s2 ≤ p_p + alpha·p_c.

    s1 is (n_pr, n_pr) and s2 is (n_cr, n_cr). There is no field for the rate: the certificate computes it.
    `converged=False` turns a miss of `tol` from `inaccurate` into `not_converged`.
    """

    alpha: float
    s1: ArrayLike
    s2: ArrayLike
    iterations: int = 0
    converged: bool = True
    inner_iterations: int | None = None
    setup_seconds: float | None = None
    trace: Sequence[Step] = ()


def as_dual_answer(answer: Answer, prices: Real, layout: Layout) -> DualAnswer:
    """Checks all that a user's solver may have got wrong."""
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


def certified_trace(form: NormalForm, answer: Answer) -> tuple[Iterate, ...]:
    if not answer.trace:
        return ()
    alphas, s1, s2, next_alphas = (np.array(column) for column in zip(*answer.trace, strict=True))
    repeated, covariances = form.take(np.zeros(len(alphas), np.intp)), [s1[:, None] + 0j, s2[:, None] + 0j]
    before, after = (
        certify(repeated, np.stack(prices_of(at, *form.limits[0].tolist()), axis=1), covariances)
        for at in (alphas, next_alphas)
    )
    columns = (alphas, before.objective, after.lower, after.upper)
    return tuple(Iterate(k + 1, *(float(column[k]) for column in columns)) for k in range(len(alphas)))
