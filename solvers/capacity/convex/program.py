"""The inner maximisation over S, at fixed prices, as a cvxpy problem."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.convex.game import Rows, Term, terms
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.matrices import squared

FAINTEST = 0.03  # links of less energy are amplified to this


class Inner(NamedTuple):
    """The solver's S_k, (tones, rx, rx) in the order of encoding, and its own word for the objective."""

    covariances: list[Complex]
    value: float


class Noise(NamedTuple):
    """The diagonal of D is fixed + t·moving. t is a cvxpy parameter, so that the problem compiles once."""

    fixed: Real
    moving: Real
    t: Any
    typical_t: float


@dataclass
class Effort:
    """What the solves for one answer have cost."""

    solves: int = 0
    inner_iterations: int = 0
    setup_seconds: float = 0.0
    last_failure: str = "no answer"

    def failure(self) -> RuntimeError:
        return RuntimeError(f"every cvxpy solve failed: {self.last_failure}")


class Program:
    """With `conditioned`, each log-det's matrix is first scaled to the identity at typical prices and even power.

    Without that, solvers report "optimal" for answers that are whole bits off at high SNR. With no `noise`, D = I.
    """

    def __init__(self, rows: Rows, effort: Effort, noise: Noise | None = None, conditioned: bool = True) -> None:
        started = time.perf_counter()
        self._layout, self._effort, self._noise, self._conditioned = rows.layout, effort, noise, conditioned
        self._is_real = not rows.links.imag.any()
        self._variables = [[self._hermitian(size) for _ in rows.links] for size in rows.layout.receive]
        self.constraints = [variable >> 0 for own in self._variables for variable in own]
        for trace in range(rows.layout.traces):
            under = [own for own, its in zip(self._variables, rows.layout.trace_of, strict=True) if its == trace]
            self.constraints.append(_real(sum(cp.trace(variable) for own in under for variable in own)) <= 1)
        self.objective = sum(
            term.weight * self._log_det(term, links, tone)
            for tone, links in enumerate(rows.links.real if self._is_real else rows.links)
            for term in terms(rows.layout, rows.reach)
        )
        self._problem: Any = None
        effort.setup_seconds += time.perf_counter() - started

    def inner_products(self, matrices: Sequence[Complex]) -> Any:
        """The vector of Σ tr(X·S) over users and tones, where matrices[k] is (length, tones, rx, rx) and Hermitian."""
        return sum(
            _real((each.real if self._is_real or s.size == 1 else each).reshape(len(each), -1) @ cp.vec(s, order="F"))
            for own, variables in zip(matrices, self._variables, strict=True)
            for each, s in zip(own.swapaxes(0, 1), variables, strict=True)
        )

    def solve(self, backend: Backend) -> Inner | None:
        """None if the solver gave nothing. The first call fixes `objective` and `constraints`."""
        effort = self._effort
        effort.solves += 1
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # the certificate says how accurate it is
                if self._problem is None:
                    self._problem = cp.Problem(cp.Maximize(self.objective), self.constraints)
                backend.solve(self._problem)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a Clarabel panic is not an Exception
            effort.last_failure = str(error)
            return None
        effort.setup_seconds += self._problem.compilation_time or 0.0
        effort.inner_iterations += self._problem.solver_stats.num_iters or 0
        values = [[variable.value for variable in own] for own in self._variables]
        if not all(value is not None and np.isfinite(value).all() for own in values for value in own):
            effort.last_failure = str(self._problem.status)
            return None
        return Inner([np.array(own, np.complex128) for own in values], self._problem.solution.opt_val)

    def _hermitian(self, size: int) -> Any:
        if self._is_real or size == 1:
            return cp.Variable((size, size), symmetric=True)
        return cp.Variable((size, size), hermitian=True)

    def _log_det(self, term: Term, links: NDArray[Any], tone: int) -> Any:
        layout, size, noise = self._layout, term.stop_row, self._noise
        users = [(links[:size, layout.modes[k]], self._variables[k][tone]) for k in range(term.user + 1)]
        scale = np.eye(size)
        if self._conditioned:
            typical = (noise.fixed + noise.typical_t * noise.moving)[:size] if noise else np.ones(size)
            signal = np.hstack([link for link, _ in users]) / np.sqrt(layout.tones * sum(layout.receive))
            factor = np.linalg.qr(np.vstack([np.diag(np.sqrt(typical)), signal.conj().T]), mode="r")
            scale = np.linalg.inv(factor).conj().T  # triangular, so the Schur complement keeps its place
        matrix = _weighted_gram(scale, noise.fixed[:size] if noise else np.ones(size))
        if noise:
            matrix = matrix + noise.t * _weighted_gram(scale, noise.moving[:size])
        for link, covariance in users:
            matrix = matrix + (scale @ link) @ covariance @ (scale @ link).conj().T
        if not term.first_row:
            return cp.log_det(matrix)
        corner = np.eye(size)[:, term.first_row :]
        below_complement = self._hermitian(corner.shape[1])
        self.constraints.append(matrix - corner @ below_complement @ corner.T >> 0)
        return cp.log_det(below_complement)


def at_fixed_prices(rows: Rows, present: Sequence[Complex], effort: Effort, faintest: float = FAINTEST) -> Program:
    """Faint links would drown in the solver's tolerance, so they are amplified, and the gradient is then put right."""
    gain = faintest / squared(rows.links).sum(axis=1).max()
    if gain <= 1:
        return Program(rows, effort)
    louder = replace(rows, links=rows.links * np.sqrt(gain))
    program = Program(louder, effort)
    pairs = zip(rows.gradients(present), louder.gradients(present), strict=True)
    program.objective = program.objective / gain + program.inner_products([(a - b / gain)[None] for a, b in pairs])[0]
    return program


def _real(expression: Any) -> Any:
    return cp.real(expression) if expression.is_complex() else expression


def _weighted_gram(rows: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    gram = (rows * weights) @ rows.conj().T
    return np.asarray(gram.real if len(gram) == 1 else (gram + gram.conj().T) / 2)
