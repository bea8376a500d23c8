"""The maximum of f over the covariances at fixed prices, as a cvxpy program. Every reference solver is built on it.

A `Game` is one draw of the normal form, and a `LogDetProgram` its maximisation. The conic solvers' settings are those
under which they reach the ground truth's accuracy.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm

# Clarabel's own scaling undoes ours, and with its longest steps it stalls early at low SNR.
_CLARABEL = {
    "equilibrate_enable": False,
    "max_step_fraction": 0.9,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "max_threads": 1,
}
# At 1e-9, weakly coupled links at −30 dB came out 5e-5 off.
_SCS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 20_000}
# These releases never reach 1e-11, and often not 1e-10, so they would spend all their iterations on every solve.
if version("scs").startswith("3.2."):
    _SCS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 3000}
# A network's program is conditioned afresh for every solve, and SCS's own scaling then only holds it back.
_UNSCALED = {"normalize": False, "adaptive_scale": False, "scale": 0.1, "max_iters": 5000}

CLARABEL = ConeSolver("CLARABEL", _CLARABEL, keep_stalled=True)
SCS = ConeSolver("SCS", _SCS)
SCS_FOR_NETWORKS = ConeSolver("SCS", _SCS | _UNSCALED)


# The game: one draw of the normal form, made as small as it can be.


class Term(NamedTuple):
    """weight·log-det of the Schur complement of M_user[:first_row] in M_user[:stop_row]. It is concave in S."""

    weight: float
    user: int
    first_row: int
    stop_row: int


@dataclass(frozen=True)
class BandedLinks:
    """The links, (tones, rows, rx), and where the rows that know each user's message stop."""

    layout: FormLayout
    links: Complex
    reach: tuple[int, ...]

    def gradients(self, covariances: Sequence[Complex]) -> list[Complex]:
        """∂f/∂S_k with D = I. The formula is the plain one, which is for faint links only."""
        users = [self.links[..., rx] for rx in self.layout.rx_slices]
        heard = np.cumsum([link @ s @ adjoint(link) for link, s in zip(users, covariances, strict=True)], axis=0)
        gradients = [np.zeros_like(s) for s in covariances]
        for weight, last, first, stop in terms(self.layout, self.reach):
            for sign, n in ((weight, stop), (-weight, first)):
                inverse = np.linalg.inv(np.eye(n) + heard[last, :, :n, :n])
                for gradient, link in zip(gradients[: last + 1], users, strict=False):
                    gradient += sign * adjoint(link[:, :n]) @ inverse @ link[:, :n]
        return gradients


def terms(layout: FormLayout, reach: tuple[int, ...]) -> list[Term]:
    """f, but for a part that depends only on the prices. A user's band weights rise, and each rise is one term."""
    starts = [0, *(reach[group.first_user] for group in layout.groups)]
    rises = np.diff(layout.band_weights, axis=0, prepend=0.0)
    return [
        Term(float(rises[band, user]), int(user), starts[band], reach[user]) for user, band in np.argwhere(rises.T > 0)
    ]


@dataclass(frozen=True)
class Game(BandedLinks):
    """The links with `loading`, (limits, rows): how much a unit of power on each row loads each limit in use."""

    loading: Real

    @staticmethod
    def of(form: NormalForm) -> Game:
        """A transmitter with only a total budget is reduced by QR to as many rows as it has listening antennas."""
        layout, protected = form.layout, form.layout.protected_rx
        parts = np.split(form.links[0], layout.first_antennas[1:-1], axis=1)
        if not layout.has_antenna_power:
            parts = [_reduced(part) for part in parts]
        kept = [first + np.arange(part.shape[1]) for first, part in zip(layout.first_antennas, parts, strict=False)]
        rows = np.concatenate([*kept, layout.antennas + np.arange(protected)])
        counts_towards = layout.row_limits[:, rows] == np.flatnonzero(form.in_use[0])[:, None, None]
        stops = list(accumulate(map(len, kept), initial=0))
        return Game(
            layout,
            np.concatenate(parts, axis=1),
            tuple(stops[count] for count in layout.senders),
            (counts_towards * form.shares[0][:, rows]).sum(axis=1),
        )

    def row_prices(self, prices: Real) -> Real:
        """Each row's price. It is 1 for a null, whose gain is its price, and for a row that nobody hears."""
        return np.where(self.loading.any(axis=0), prices @ self.loading, 1.0)

    def priced(self, prices: Real) -> tuple[Complex, Complex]:
        """The links with each row scaled by its price, and the noise that the protected receivers' prices add."""
        roots, rows = np.sqrt(self.row_prices(prices)), self.links.shape[1]
        links = self.links / roots[:rows, None]
        return links, links[..., : self.layout.protected_rx] * roots[rows:]

    def whitened(self, prices: Real) -> BandedLinks:
        """The links as they are heard against D at these prices, with no more rows in a band than columns."""
        (links, noise), layout = self.priced(prices), self.layout
        size = noise.shape[2]
        columns = np.concatenate([noise, links[..., size:]], axis=2)
        known, bands = identity_rows(columns, size), [columns[:, :0]]
        for start, stop in pairwise(edges := sorted({0, *self.reach})):
            factor = triangular_factor(np.concatenate([known, columns[:, start:stop]], axis=1))
            known = factor[:, :size]
            bands.append(factor[:, size:])
        stops = dict(zip(edges, accumulate(band.shape[1] for band in bands), strict=True))
        return BandedLinks(layout, np.concatenate(bands, axis=1), tuple(stops[reach] for reach in self.reach))


def identity_rows(columns: Complex, size: int) -> Complex:
    """[I 0] for each tone. On top of [Y V], it gives a QR factor whose last block R has R†R = V†(I + YY†)⁻¹V."""
    return np.broadcast_to(np.eye(size, columns.shape[2], dtype=complex), (len(columns), size, columns.shape[2]))


def _reduced(links: Complex) -> Complex:
    heard = links.any(axis=(0, 1))
    if not heard.any():
        return links[:, :1]
    if links.shape[1] <= heard.sum():
        return links
    reduced = np.zeros((len(links), heard.sum(), links.shape[2]), np.complex128)
    reduced[..., heard] = triangular_factor(links[..., heard])
    return reduced


# The program: the game's maximum over the covariances, in cvxpy.


# A search goes on until its best bounds are within this share of `tol`, which makes the rate a ground truth.
REFERENCE_AIM = 1e-3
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


class LogDetProgram:
    """The maximum of a sum of log-dets over the covariances, within their traces. With no `noise`, D = I.

    With `conditioned`, each log-det's matrix is first scaled to the identity at typical prices and even power. Without
    that, solvers report "optimal" for answers that are whole bits off at high SNR.
    """

    def __init__(self, rows: BandedLinks, effort: Effort, noise: Noise | None = None, conditioned: bool = True) -> None:
        started = time.perf_counter()
        self._layout, self._effort, self._noise, self._conditioned = rows.layout, effort, noise, conditioned
        self._is_real = not rows.links.imag.any()
        self._variables = [[self._hermitian(size) for _ in rows.links] for size in rows.layout.receive]
        self.constraints = [variable >> 0 for by_tone in self._variables for variable in by_tone]
        for trace in range(rows.layout.traces):
            under = [
                by_tone
                for by_tone, its_trace in zip(self._variables, rows.layout.trace_of, strict=True)
                if its_trace == trace
            ]
            self.constraints.append(_real(sum(cp.trace(variable) for by_tone in under for variable in by_tone)) <= 1)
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
            _real((x.real if self._is_real or s.size == 1 else x).reshape(len(x), -1) @ cp.vec(s, order="F"))
            for by_tone, variables in zip(matrices, self._variables, strict=True)
            for x, s in zip(by_tone.swapaxes(0, 1), variables, strict=True)
        )

    def solve(self, backend: ConeSolver) -> Inner | None:
        """Solve it, or give None if the solver fails. The first call fixes `objective` and `constraints`."""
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
        values = [[variable.value for variable in by_tone] for by_tone in self._variables]
        if not all(value is not None and np.isfinite(value).all() for by_tone in values for value in by_tone):
            effort.last_failure = str(self._problem.status)
            return None
        return Inner([np.array(by_tone, np.complex128) for by_tone in values], self._problem.solution.opt_val)

    def _hermitian(self, size: int) -> Any:
        if self._is_real or size == 1:
            return cp.Variable((size, size), symmetric=True)
        return cp.Variable((size, size), hermitian=True)

    def _log_det(self, term: Term, links: NDArray[Any], tone: int) -> Any:
        layout, size, noise = self._layout, term.stop_row, self._noise
        users = [(links[:size, layout.rx_slices[k]], self._variables[k][tone]) for k in range(term.user + 1)]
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


def at_fixed_prices(
    rows: BandedLinks, present: Sequence[Complex], effort: Effort, faintest: float = FAINTEST
) -> LogDetProgram:
    """Faint links would drown in the solver's tolerance, so they are amplified, and the gradient is then put right."""
    gain = faintest / squared(rows.links).sum(axis=1).max()
    if gain <= 1:
        return LogDetProgram(rows, effort)
    louder = replace(rows, links=rows.links * np.sqrt(gain))
    program = LogDetProgram(louder, effort)
    pairs = zip(rows.gradients(present), louder.gradients(present), strict=True)
    program.objective = program.objective / gain + program.inner_products([(a - b / gain)[None] for a, b in pairs])[0]
    return program


def _real(expression: Any) -> Any:
    return cp.real(expression) if expression.is_complex() else expression


def _weighted_gram(rows: NDArray[Any], weights: NDArray[Any]) -> NDArray[Any]:
    gram = (rows * weights) @ rows.conj().T
    return np.asarray(gram.real if len(gram) == 1 else (gram + gram.conj().T) / 2)
