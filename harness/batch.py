"""Solving stacks of channels in compiled code, on all cores."""

import contextlib
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from mccbench.scenarios.channel import ChannelStack, Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.solvers.interface import Options, Status, Unsupported
from mccbench.solvers.judging.old_certificate import Certificate, certify
from mccbench.solvers.judging.old_normal_form import NormalForm
from mccbench.solvers.judging.old_policy import Policy, transmit_policies
from mccbench.solvers.optimal.compiled import Answers, CompiledSolver, prepare
from mccbench.solvers.registry import load_solver, make_options

_STATUS_TYPE = f"U{max(map(len, Status))}"
_WORK_PER_PIECE = 2**17  # in about 0.1 µs: small enough to balance the threads and to answer Ctrl-C


@dataclass(frozen=True)
class BatchSolution:
    """The fields of `Solution` as arrays with a channel per row; `status` holds `Status` values as strings.

    s1, s2 and policy are None unless covariances were asked for. A failed channel's numbers are NaN.
    """

    sum_rate: Real
    upper_bound: Real
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    alpha: Real
    s1: Complex | None = field(default=None, repr=False)
    s2: Complex | None = field(default=None, repr=False)
    policy: Policy[Real] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.sum_rate)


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

    The bounds are the certificate's, computed in compiled code. With `covariances`, the NumPy certificate
    recomputes them. A channel that holds NaN gets the status "error" and spoils no other. `threads` defaults to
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


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_stack(
    stack: ChannelStack, solver: CompiledSolver, options: Options, threads: int | None, covariances: bool
) -> BatchSolution:
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, but is {threads!r}")
    solver.check_supported(stack.antennas, options)
    prepare()
    n_pt, n_ct, n_pr, n_cr = stack.antennas
    result = _allocate(stack, covariances)
    # Pieces do not depend on the thread count, so neither can any result.
    modes = n_pr + n_cr
    size = max(1, _WORK_PER_PIECE // (modes**3 + modes**2 * (n_pt + n_ct) // 64))
    pieces = [slice(start, start + size) for start in range(0, len(stack), size)]
    whole = NormalForm(stack.h_pp, stack.h_cp, stack.h_cc, stack.p_p, stack.p_c)
    unit_noise = (stack.noise_p == 1).all() and (stack.noise_c == 1).all()

    def work(piece: slice) -> None:
        form = whole.take(piece) if unit_noise else NormalForm.of(stack[piece])
        _solve_piece(form, solver, options, result, piece)

    # Only larger channels reach LAPACK, and setting its thread count takes milliseconds.
    with threadpool_limits(1) if modes > 8 else contextlib.nullcontext():
        workers = min(threads or available_cores(), len(pieces))
        if workers <= 1:
            for piece in pieces:
                work(piece)
        else:
            pool = ThreadPoolExecutor(workers)
            try:
                list(pool.map(work, pieces))
            finally:
                pool.shutdown(cancel_futures=True)
    return result


class Checked(NamedTuple):
    """The channels that had an answer, and the NumPy certificate of those answers."""

    rows: NDArray[np.intp]
    form: NormalForm
    proof: Certificate


def stack_bounds(
    form: NormalForm, answers: Answers, options: Options, recertify: bool
) -> tuple[Real, Real, Checked | None]:
    """Lower and upper bounds, NaN where there is no answer: the kernels' own, or recomputed in NumPy."""
    usable = np.isfinite(answers.upper)
    lower, upper = np.where(usable, answers.lower, np.nan), np.where(usable, answers.upper, np.nan)
    if not recertify:
        return lower, upper, None
    rows = np.flatnonzero(usable)
    form = form.take(rows)
    proof = certify(form, answers.alpha[rows], answers.s1[rows], answers.s2[rows], options.model, options.mu)
    lower[rows], upper[rows] = proof.lower, proof.upper
    return lower, upper, Checked(rows, form, proof)


def statuses(lower: Real, upper: Real, tol: float) -> NDArray[np.str_]:
    names = np.array([Status.NOT_CONVERGED, Status.OPTIMAL, Status.ERROR], _STATUS_TYPE)
    return names[np.where(np.isfinite(lower + upper), np.abs(upper - lower) <= tol * lower, 2)]


def _allocate(stack: ChannelStack, covariances: bool) -> BatchSolution:
    count, (n_pt, n_ct, n_pr, n_cr) = len(stack), stack.antennas
    summary = (np.empty(count), np.empty(count), np.empty(count, _STATUS_TYPE), np.empty(count, np.int64))
    if not covariances:
        return BatchSolution(*summary, np.empty(count))

    def matrices(rows: int, columns: int) -> Complex:
        return np.full((count, rows, columns), np.nan, np.complex128)

    rates = np.full((2, count), np.nan)
    policy = Policy(rates[0], rates[1], matrices(n_pt + n_ct, n_pr), matrices(n_pt + n_ct, n_cr))
    return BatchSolution(*summary, np.empty(count), matrices(n_pr, n_pr), matrices(n_cr, n_cr), policy)


def _solve_piece(form: NormalForm, solver: CompiledSolver, options: Options, out: BatchSolution, piece: slice) -> None:
    answers = solver.solve_stack(form, options, covariances=out.policy is not None)
    lower, upper, checked = stack_bounds(form, answers, options, recertify=out.policy is not None)
    if checked and out.s1 is not None and out.s2 is not None:
        rows = piece.start + checked.rows
        out.s1[rows], out.s2[rows] = answers.s1[checked.rows], answers.s2[checked.rows]
        policy = transmit_policies(checked.form, checked.proof.root, checked.proof.best_u, options.model)
        for name in ("rate_p", "rate_c", "precoder_p", "precoder_c"):
            getattr(out.policy, name)[rows] = getattr(policy, name)
    out.sum_rate[piece], out.upper_bound[piece] = lower, upper
    out.status[piece] = statuses(lower, upper, options.tol)
    out.alpha[piece], out.iterations[piece] = answers.alpha, answers.iterations
