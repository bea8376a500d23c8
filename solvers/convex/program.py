"""The inner maximisation over S as a cvxpy problem whose only parameter is t, so that it compiles once."""

import time
import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import Complex
from mccbench.solvers.convex.calling import Backend
from mccbench.solvers.interface import Options
from mccbench.solvers.judging.old_normal_form import NormalForm
from mccbench.solvers.models import MODELS, Part, Term, Users


class Inner(NamedTuple):
    """The solver's S at trace 1, and its own word for the objective, up to a constant."""

    s1: Complex
    s2: Complex
    value: float


class Program:
    """With `conditioned`, each log-det's matrix is first scaled to the identity at a typical t and even power.

    Without that, solvers report "optimal" for answers that are whole bits off at high SNR.
    """

    def __init__(
        self, form: NormalForm, options: Options, backend: Backend, conditioned: bool
    ) -> None:
        started = time.perf_counter()
        self._backend, self._conditioned = backend, conditioned
        links = form.links[0]
        self._is_real = not links.imag.any()
        self._links: NDArray[Any] = links.real if self._is_real else links
        self._n_pr, self._split = form.n_pr, form.split
        self._silent_end = float(form.silent_end[0])
        self._t = cp.Parameter()
        self._s1, self._s2 = self._hermitian(form.n_pr), self._hermitian(form.n_cr)
        power = cp.trace(self._s1) + cp.trace(self._s2)
        self._constraints = [
            self._s1 >> 0,
            self._s2 >> 0,
            (cp.real(power) if power.is_complex() else power) <= 1,
        ]
        # At low SNR the best split follows the amplitudes; at high SNR the split hardly affects the scaling.
        cognitive, primary = np.linalg.norm(links[: form.split]), np.linalg.norm(links[form.split :])
        self._typical_t = 0.5 if self._silent_end else cognitive / (cognitive + primary)
        self._terms = MODELS[options.model].terms(options.mu)
        objective = sum(term.weight * self._log_det(term) for term in self._terms)
        self._problem = cp.Problem(cp.Maximize(objective), self._constraints)
        self.setup_seconds = time.perf_counter() - started
        self.solves = self.inner_iterations = 0
        self.last_failure = "no answer"

    def solve(self, t: float) -> Inner | None:
        """None if the solver gave nothing at this t."""
        self._t.value = t
        self.solves += 1
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")  # the certificate says how accurate it is
                self._backend.solve(self._problem)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a Clarabel panic is not an Exception
            self.last_failure = str(error)
            return None
        self.setup_seconds += self._problem.compilation_time or 0.0
        self.inner_iterations += self._problem.solver_stats.num_iters or 0
        s1, s2 = self._s1.value, self._s2.value
        if s1 is None or s2 is None or not (np.isfinite(s1).all() and np.isfinite(s2).all()):
            self.last_failure = str(self._problem.status)
            return None
        value = self._problem.solution.opt_val - (0.0 if self._silent_end else self._log_det_of_d(t))
        return Inner(np.asarray(s1, np.complex128), np.asarray(s2, np.complex128), value)

    def _hermitian(self, size: int) -> Any:
        if self._is_real or size == 1:
            return cp.Variable((size, size), symmetric=True)
        return cp.Variable((size, size), hermitian=True)

    def _log_det_of_d(self, t: float) -> float:
        sizes = np.array([self._split, len(self._links) - self._split]) * np.log([t, 1 - t])
        return float(sum(term.weight * sizes @ term.part.value for term in self._terms))

    def _log_det(self, term: Term) -> Any:
        links = self._links[: self._split] if term.part is Part.COGNITIVE_BLOCK else self._links
        is_cognitive = np.arange(len(links)) < self._split
        # D = fixed + t·moving. A silent transmitter's block of D only adds a constant, so 1 will do for both.
        fixed = np.ones(len(links)) if self._silent_end else 1.0 - is_cognitive
        moving = np.zeros(len(links)) if self._silent_end else 2.0 * is_cognitive - 1.0
        users = [(links[:, : self._n_pr], self._s1), (links[:, self._n_pr :], self._s2)]
        users = users if term.users is Users.BOTH_USERS else users[:1]

        scale = np.eye(len(links))
        if self._conditioned:
            signal = np.hstack([link for link, _ in users]) / np.sqrt(links.shape[1])
            factor = np.linalg.qr(
                np.vstack([np.diag(np.sqrt(fixed + moving * self._typical_t)), signal.conj().T]), mode="r"
            )
            scale = np.linalg.inv(factor).conj().T  # triangular, so the Schur complement keeps its place
        matrix = _weighted_gram(scale, fixed) + self._t * _weighted_gram(scale, moving)
        for link, covariance in users:
            matrix = matrix + (scale @ link) @ covariance @ (scale @ link).conj().T
        if term.part is not Part.SCHUR_COMPLEMENT:
            return cp.log_det(matrix)
        corner = np.eye(len(links))[:, self._split :]
        below_complement = self._hermitian(corner.shape[1])
        self._constraints.append(matrix - corner @ below_complement @ corner.T >> 0)
        return cp.log_det(below_complement)


def _weighted_gram(rows: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    gram = (rows * weights) @ rows.conj().T
    return np.asarray(gram.real if len(gram) == 1 else (gram + gram.conj().T) / 2)
