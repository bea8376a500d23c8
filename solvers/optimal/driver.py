"""The one compiled entry point: any of our four compiled solvers, over a stack of channels."""

import math
from collections.abc import Callable
from functools import cache

from numba import types

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.kernels.cache import load_or_compile
from mccbench.solvers.kernels.history import History
from mccbench.solvers.kernels.linalg import clip
from mccbench.solvers.kernels.newton_system import new_system
from mccbench.solvers.kernels.objective import U_LIMIT, Outcome
from mccbench.solvers.kernels.workspace import load, new_workspace, write_covariance
from mccbench.solvers.optimal.alg1 import U_BOUND, alg1
from mccbench.solvers.optimal.alg2 import alg2
from mccbench.solvers.optimal.auto import auto
from mccbench.solvers.optimal.newton import newton

METHODS = ("alg1", "alg2", "newton", "auto")
ALG1, ALG2, NEWTON, AUTO = range(4)


def _solve_stack(
    method: int,
    h_pp: Complex,
    h_cp: Complex,
    h_cc: Complex,
    powers: Real,
    weights: Real,
    tol: float,
    max_iterations: int,
    alpha0: float,
    results: Real,
    s1: Complex,
    s2: Complex,
    history_u: Real,
    history_s1: Complex,
    history_s2: Complex,
) -> None:
    """Fill a row of `results` per channel with (lower, upper, α, iterations), in bits, and s1, s2 unless empty."""
    space = new_workspace(h_pp.shape[2], h_cc.shape[2], h_pp.shape[1], h_cc.shape[1], weights)
    history = History(history_u, history_s1, history_s2)
    for i in range(len(h_pp)):
        p_p, p_c = powers[i, 0], powers[i, 1]
        primary_energy, cognitive_energy = load(space, h_pp[i], h_cp[i], h_cc[i], p_p, p_c)
        # A silent transmitter's best share of the budget is none, which no finite α gives.
        silent = primary_energy == 0.0 or cognitive_energy == 0.0
        u = (U_LIMIT if primary_energy == 0.0 else -U_LIMIT) if silent else 0.0
        if not math.isfinite(primary_energy + cognitive_energy):
            outcome = Outcome(math.nan, math.nan, math.nan, 0)
        elif method == AUTO:
            outcome = auto(space, u, tol, max_iterations)
        elif method == NEWTON:
            outcome = newton(space, new_system(space), tol, max_iterations)
        else:
            u = clip(u if silent else math.log(alpha0 * p_c / p_p), U_BOUND)
            if method == ALG1:
                outcome = alg1(space, u, tol, max_iterations, history)
            else:
                outcome = alg2(space, u, tol, max_iterations, history)

        if primary_energy == 0.0:
            alpha, budget = (math.inf if p_p > 0.0 else 0.0), p_c
        elif cognitive_energy == 0.0:
            alpha, budget = (0.0 if p_c > 0.0 else math.inf), p_p
        else:
            alpha = math.exp(outcome.u) * p_p / p_c
            budget = p_p + alpha * p_c
        results[i, 0], results[i, 1] = outcome.lower / math.log(2.0), outcome.upper / math.log(2.0)
        results[i, 2], results[i, 3] = alpha, outcome.iterations
        if len(s1):
            write_covariance(space.users[0], budget, s1[i])
            write_covariance(space.users[1], budget, s2[i])


@cache
def solve_stack() -> Callable[..., None]:
    """`_solve_stack` as machine code."""

    def given(dtype: object, ndim: int) -> object:
        return types.Array(dtype, ndim, "C", readonly=True)

    links = given(types.complex128, 3)
    matrices, table = types.complex128[:, :, ::1], types.float64[:, ::1]
    problem = (types.intp, links, links, links, table, table)
    settings = (types.float64, types.intp, types.float64)
    outputs = (table, matrices, matrices, types.float64[::1], matrices, matrices)
    return load_or_compile(_solve_stack, problem + settings + outputs)
