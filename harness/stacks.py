"""Running a solver over a stack of channels or networks, in pieces, on all cores."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from numbers import Integral
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from mccbench.cores import available_cores
from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.workspaces import borrowed_workspaces, compile_unless_small
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.judging.verdict import JUDGE, find_verdict, marginal_rates, policy_of
from mccbench.solvers.problems.capacity.kernels.calling import cost, width_for
from mccbench.solvers.problems.capacity.kernels.workspace import ITERATIONS, LOWER, PRICES, UPPER
from mccbench.solvers.problems.capacity.methods.compiled import CompiledSolver
from mccbench.solvers.problems.capacity.methods.reduction import reduced_layout, reducing_programs
from mccbench.solvers.problems.capacity.methods.routes import Answers
from mccbench.solvers.problems.capacity.paper.scaling import alpha_of, budget_of

Stack = ChannelStack | NetworkStack
Progress = Callable[[int], object]  # told how many draws are done

STATUS_TYPE = f"U{max(map(len, Status))}"
_STATUSES = np.array([Status.NOT_CONVERGED, Status.OPTIMAL, Status.ERROR], STATUS_TYPE)
_WORK_PER_PIECE = 2**21  # about 30 ms: small enough to balance the threads and to answer Ctrl-C


@dataclass(frozen=True)
class BatchSolution:
    """The fields of `Solution` as arrays with a draw per row; `status` holds `Status` values as strings.

    s1, s2 and policy are None unless they were asked for. A failed draw's numbers are NaN.
    """

    sum_rate: Real
    upper_bound: Real
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    alpha: Real
    s1: Complex | None = field(default=None, repr=False)
    s2: Complex | None = field(default=None, repr=False)
    policy: Policy | None = field(default=None, repr=False)
    prices: Real | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.sum_rate)


def check_threads(threads: int | None) -> None:
    if threads is not None and not (isinstance(threads, Integral) and threads >= 1):
        raise InputError(f"threads must be a whole number of at least 1, but is {threads!r}")


class SolverRun(NamedTuple):
    form: NormalForm
    answers: Answers
    seconds: float


def run_solver(stack: Stack, solver: CompiledSolver, options: Options, covariances: bool) -> SolverRun:
    """All that a batch's clock covers."""
    started = perf_counter()
    with np.errstate(all="ignore"):
        form = NormalForm.of(stack, options.model, options.mu)
        return SolverRun(form, solver.solve_stack(form, options, covariances), perf_counter() - started)


class _Batch:
    """The arrays that the pieces fill in."""

    def __init__(self, stack: Stack, solver: CompiledSolver, options: Options, with_policies: bool) -> None:
        self.stack, self.solver, self.options, self.with_policies = stack, solver, options, with_policies
        self.layout = layout = Layout.of(stack, options.model, options.mu)
        solver.check_supported(layout)
        count, streams, kept = len(stack), sum(layout.receive), len(stack) * with_policies
        self.lower, self.upper, self.alpha = np.empty(count), np.empty(count), np.full(count, np.nan)
        self.status, self.iterations = np.empty(count, STATUS_TYPE), np.empty(count, np.int64)
        self.prices, self.rates = np.empty((count, layout.limits)), np.empty((kept, len(layout.order)))
        self.streams = np.empty((kept, layout.tones, layout.antennas, streams), np.complex128)
        self.covariances = np.empty((kept * layout.is_one_sided, streams, max(layout.receive)), np.complex128)

    def fill(self, piece: slice, judge: str | None) -> float:
        """`judge` is "compiled", "numpy", or None for the solver's own bounds. Returns the solver's seconds."""
        run = run_solver(self.stack[piece], self.solver, self.options, judge is not None)
        form, (results, covariances) = run.form, run.answers
        with np.errstate(all="ignore"):
            self.iterations[piece], usable = results[:, ITERATIONS], np.isfinite(results[:, UPPER])
            if self.layout.is_one_sided:
                self.alpha[piece] = alpha_of(*results[:, PRICES:].T, *form.limits.T)
            if covariances is not None:
                verdict = find_verdict(form, results[:, PRICES:], covariances, judge == "compiled")
                results, usable = verdict.results, usable & np.isfinite(verdict.results[:, UPPER])
                if self.with_policies:
                    self.rates[piece], self.streams[piece] = verdict.transmit()
                if len(self.covariances):
                    budgets = budget_of(self.alpha[piece], *form.limits.T)
                    np.multiply(verdict.covariances[:, 0], budgets[:, None, None], out=self.covariances[piece])
            lower, upper = results[:, LOWER], results[:, UPPER]
            self.lower[piece], self.upper[piece], self.prices[piece] = (
                lower,
                upper,
                marginal_rates(results, form.limits),
            )
            _STATUSES.take(
                np.where(usable, np.abs(upper - lower) <= self.options.tol * lower, 2), 0, self.status[piece], "clip"
            )
        if not usable.all():
            for array in (self.lower, self.upper, self.alpha, self.prices, self.rates, self.streams, self.covariances):
                if len(array):
                    array[piece][~usable] = np.nan
        return run.seconds

    def solution(self) -> BatchSolution:
        more: dict[str, Any] = {"prices": self.prices}
        if self.with_policies:
            has_tones = isinstance(self.stack, NetworkStack) and self.stack.has_tones
            more["policy"] = policy_of(self.layout, has_tones, self.rates, self.streams)
            if self.layout.is_one_sided:
                more["s1"], more["s2"] = self.layout.unpack(self.covariances)
        return BatchSolution(self.lower, self.upper, self.status, self.iterations, self.alpha, **more)


def _pieces(count: int, size: int, width: int, workers: int) -> Iterator[slice]:
    """With several workers the last pieces shrink, so that all finish together."""
    start = 0
    while start < count:
        share = size if workers == 1 else min(size, max((count - start) // (workers + 1), size // 8, 1))
        stop = min(start + -(-share // width) * width, count)
        yield slice(start, stop)
        start = stop


def solve_stack(
    stack: Stack,
    solver: CompiledSolver,
    options: Options,
    threads: int | None,
    covariances: bool,
    progress: Progress | None = None,
) -> BatchSolution:
    """With `covariances` the judge finds the bounds anew, and the policies. Raises `Unsupported`."""
    check_threads(threads)
    batch = _Batch(stack, solver, options, covariances)
    layout, small = batch.layout, reduced_layout(batch.layout)
    needed = solver.programs(layout)[:1] + [(JUDGE, LANES)] * (covariances and width_for(layout, False) > 1)
    compile_unless_small(needed + reducing_programs(layout), len(stack) * cost(small).operations)

    modes = small.first_modes[-1]
    # The judge works on all antennas. Without it they are only read, but may be copied.
    reading = modes * layout.antennas * (modes if covariances else 1) // 4
    work = small.tones * (modes**3 + reading + layout.limits * small.antennas)
    width = needed[0][1]
    size = max(width, 1 << max(_WORK_PER_PIECE // work, 1).bit_length() - 1)
    workers = min(threads or available_cores(), -(-4 * len(stack) // max(size, 4 * width)))
    pieces = _pieces(len(stack), size, width, workers)

    def work_on(piece: slice) -> int:
        with borrowed_workspaces() if workers > 1 else contextlib.nullcontext():
            batch.fill(piece, "compiled" if covariances else None)
        return piece.stop  # type: ignore[no-any-return]

    with contextlib.ExitStack() as held:
        if width == 1:  # only large problems reach LAPACK, and setting its thread count takes milliseconds
            held.enter_context(threadpool_limits(1))
        finished: Iterable[int] = map(work_on, pieces)
        if workers > 1:
            pool = ThreadPoolExecutor(workers)
            held.callback(pool.shutdown, cancel_futures=True)
            finished = pool.map(work_on, pieces)
        for done in finished:
            if progress:
                progress(done)
    return batch.solution()


def timed_stack(
    stack: Stack, solver: CompiledSolver, options: Options, certificate: str
) -> tuple[BatchSolution, float]:
    """In one piece, with the seconds of the solver alone. The bounds are NumPy's, or with "compiled" the solver's."""
    batch = _Batch(stack, solver, options, False)
    seconds = batch.fill(slice(0, len(stack)), "numpy" if certificate == "numpy" else None)
    return batch.solution(), seconds
