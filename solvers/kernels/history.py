"""Optional storage for every iterate of Algorithms 1 and 2."""

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels.compiler import kernel, record
from mccbench.solvers.kernels.workspace import Workspace, write_covariance


@record
class History:
    """One entry an iteration, with S at trace 1. With no entries, nothing is kept."""

    u: Real  # after the iteration
    s1: Complex
    s2: Complex


@kernel
def remember(history: History, iteration: int, space: Workspace, u: float) -> None:
    if iteration <= len(history.u):
        history.u[iteration - 1] = u
        write_covariance(space.users[0], 1.0, history.s1[iteration - 1])
        write_covariance(space.users[1], 1.0, history.s2[iteration - 1])
