"""What an exact solver of the capacity gives its judge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real


class DualAnswer(NamedTuple):
    """The prices λ and the covariances S of `form/normal_form.py`. The judge scales each of the two to add up to 1."""

    prices: Real  # (draws, limits)
    covariances: Complex  # packed, with the draws first
    iterations: ArrayLike = 0
    converged: ArrayLike = True
    inner_iterations: int | None = None
    setup_seconds: float | None = None

    def effort(self) -> dict[str, Real]:
        """The fields that only a solver of one draw reports."""
        given = {"inner_iterations": self.inner_iterations, "setup_seconds": self.setup_seconds}
        return {name: np.array([value], float) for name, value in given.items() if value is not None}
