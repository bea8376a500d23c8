"""`alg1`, `alg2`, `newton` and `auto` behind the solver interface, for one channel or a stack."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.channel import Antennas, Channel, Complex, Real
from mccbench.solvers import limits
from mccbench.solvers.interface import Answer, Options, Step, Unsupported
from mccbench.solvers.judging.old_normal_form import NormalForm, adjoint
from mccbench.solvers.models import MODELS

_NO_MATRICES = np.empty((0, 0, 0), np.complex128)
_NO_HISTORY = (np.empty(0), _NO_MATRICES, _NO_MATRICES)
_WORTH_REDUCING_FROM = 5  # receive antennas


class Answers(NamedTuple):
    """A stack's answers, with the kernels' own bounds in bits. s1 and s2 are empty unless asked for."""

    lower: Real
    upper: Real
    alpha: Real
    iterations: Real
    s1: Complex
    s2: Complex


@cache
def _kernel() -> tuple[Callable[..., None], tuple[str, ...]]:
    from mccbench.solvers.optimal.driver import METHODS, solve_stack  # Numba takes a while to import

    return solve_stack(), METHODS


def prepare() -> None:
    """Load the kernels, compiling them if this is the first time."""
    _kernel()


@cache
def _weights(model: str, mu: float) -> Real:
    return MODELS[model].pivot_weights(mu)


@dataclass(frozen=True)
class CompiledSolver:
    name: str
    default_iterations: int
    aim: float  # the share of `tol` that it stops at, so that the certificate's rounding cannot tip it over
    published: bool = False

    def __call__(self, channel: Channel, options: Options) -> Answer:
        # This is what the benchmark times, so the common case does as little in Python as it can.
        channel = channel.whitened()
        n_pr, n_cr = len(channel.h_pp), len(channel.h_cc)
        history = _NO_HISTORY
        if options.trace and self.published:
            length = options.max_iterations or self.default_iterations
            history = (np.empty(length), _matrices(length, n_pr), _matrices(length, n_cr))
        links = (channel.h_pp[None], channel.h_cp[None], channel.h_cc[None])
        results, s1, s2 = self._run(*links, np.array([[channel.p_p, channel.p_c]]), options, True, history)
        ((lower, upper, alpha, iterations),) = results.tolist()
        if math.isnan(upper):
            raise OverflowError("the channel's gains and powers are too large for double precision")
        answer = Answer(alpha, s1[0], s2[0], int(iterations), upper - lower <= options.tol * lower)
        if history is not _NO_HISTORY:
            answer.trace = _steps(NormalForm.of(channel), options.alpha0, answer.iterations, *history)
        return answer

    def solve_stack(self, form: NormalForm, options: Options, covariances: bool) -> Answers:
        """Runs on the calling thread, without the GIL."""
        h_pp, h_cp, h_cc = map(np.ascontiguousarray, (form.h_pp, form.h_cp, form.h_cc))
        powers = np.stack([form.p_p, form.p_c], axis=1)
        results, s1, s2 = self._run(h_pp, h_cp, h_cc, powers, options, covariances, _NO_HISTORY)
        return Answers(results[:, 0], results[:, 1], results[:, 2], results[:, 3], s1, s2)

    def check_supported(self, antennas: tuple[int, int, int, int], options: Options) -> None:
        plain = options.model == "cooperative" and options.mu == 1
        if self.published and not plain:
            raise Unsupported(f"{self.name} solves only the cooperative model with mu = 1; use auto")
        if max(antennas) <= limits.NEWTON_RECEIVE:
            return
        limits.check_size(self.name, Antennas(*antennas), limits.WATER_FILLING_RECEIVE)
        if self.name == "newton" or not plain:
            n_pt, n_ct, n_pr, n_cr = antennas
            ranks = Antennas(n_pt, n_ct, min(n_pr, n_pt + n_ct), min(n_cr, n_ct))
            limits.check_size("Newton's method, which this problem needs,", ranks, limits.NEWTON_RECEIVE)

    def _run(
        self,
        h_pp: Complex,
        h_cp: Complex,
        h_cc: Complex,
        powers: Real,
        options: Options,
        covariances: bool,
        history: tuple[Real, Complex, Complex],
    ) -> tuple[Real, Complex, Complex]:
        (count, n_pr, n_pt), (_, n_cr, n_ct) = h_pp.shape, h_cc.shape
        self.check_supported((n_pt, n_ct, n_pr, n_cr), options)
        # A receiver with more antennas than can reach it is reduced to those directions.
        primary_basis = cognitive_basis = None
        if n_pr >= _WORTH_REDUCING_FROM and n_pr > n_pt + n_ct and history is _NO_HISTORY:
            primary_basis, links = np.linalg.qr(np.concatenate([h_pp, h_cp], axis=2))
            h_pp, h_cp, n_pr = links[:, :, :n_pt].copy(), links[:, :, n_pt:].copy(), n_pt + n_ct
        if n_cr >= _WORTH_REDUCING_FROM and n_cr > n_ct and history is _NO_HISTORY:
            cognitive_basis, links = np.linalg.qr(h_cc)
            h_cc, n_cr = links.copy(), n_ct

        results = np.empty((count, 4))
        s1, s2 = (_matrices(count, n_pr), _matrices(count, n_cr)) if covariances else (_NO_MATRICES, _NO_MATRICES)
        kernel, methods = _kernel()
        kernel(
            methods.index(self.name),
            h_pp,
            h_cp,
            h_cc,
            powers,
            _weights(options.model, options.mu),
            self.aim * options.tol,
            int(options.max_iterations or self.default_iterations),
            float(options.alpha0),
            results,
            s1,
            s2,
            *history,
        )
        if covariances and primary_basis is not None:
            s1 = primary_basis @ s1 @ adjoint(primary_basis)
        if covariances and cognitive_basis is not None:
            s2 = cognitive_basis @ s2 @ adjoint(cognitive_basis)
        return results, s1, s2


def _matrices(count: int, size: int) -> Complex:
    return np.empty((count, size, size), np.complex128)


def _steps(form: NormalForm, alpha0: float, count: int, u: Real, s1: Complex, s2: Complex) -> list[Step]:
    alphas = np.concatenate([[alpha0], form.alpha_of(u[:count])])
    budgets = form.budget(alphas)
    return [Step(alphas[k], budgets[k] * s1[k], budgets[k] * s2[k], alphas[k + 1]) for k in range(count)]


alg1 = CompiledSolver("alg1", 500, aim=0.98, published=True)
alg2 = CompiledSolver("alg2", 500, aim=0.98, published=True)
newton = CompiledSolver("newton", 100, aim=0.5)
auto = CompiledSolver("auto", 1000, aim=0.5)
