"""What a solver of the paper's min-max problem gives back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import ArrayLike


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
