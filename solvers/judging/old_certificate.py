"""Bounds on the optimum from any answer, in plain NumPy. It shares no code with the compiled kernels.

For feasible S and any t, f being convex in t and concave in S:

    lower = min over t' of f(t', S)
    upper = f(t, S) + max(λmax ∇1, λmax ∇2) − tr ∇1 S1 − tr ∇2 S2

Every array has the channels on its first axis. Matrices are factored by QR and never formed, which keeps
the bounds good to 1e-8 where the gains reach 1e11.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.judging.old_normal_form import U_END, NormalForm, adjoint, shares
from mccbench.solvers.models import MODELS, Users

NAT = float(np.log(2))
OVERSPEND_ALLOWED = 1e-6
LOWER_PRECISION = 1e-11
LONGEST_STEP = 6.0
MAX_STEPS = 60
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Certificate:
    lower: Real  # bits
    upper: Real  # bits
    objective: Real  # f(t, S) in bits, which is no bound
    slope: Real  # ∂f/∂u
    spent: Real  # the answer's power as a share of its budget
    root: Complex  # diag(S1, S2) = root·root†, made feasible
    best_u: Real  # where the lower bound was found

    @property
    def overspends(self) -> NDArray[np.bool_]:
        return self.spent > 1 + OVERSPEND_ALLOWED

    def meets(self, tol: float) -> NDArray[np.bool_]:
        return (np.abs(self.upper - self.lower) <= tol * self.lower) & ~self.overspends


def certify(form: NormalForm, alpha: Real, s1: Complex, s2: Complex, model: str, mu: float) -> Certificate:
    """Bounds from answers in the paper's scaling. The answers must be finite."""
    with np.errstate(all="ignore"):
        root, trace = _feasible_root(s1, s2)
        pivots = _pivots(model, mu, form.split, form.links.shape[1], form.n_pr, form.n_cr)
        u = form.u_of(alpha)
        point = _evaluate(form, root, u, pivots)
        upper = point.value + _steepest(point, pivots) - point.cognitive_load - point.primary_load
        lower, best_u = _minimise(form, root, u, point, pivots)
        budget = form.budget(alpha)
        spent = np.where(budget > 0, trace / budget, 0.0)
    return Certificate(lower / NAT, (upper + point.rounding) / NAT, point.value / NAT, point.slope, spent, root, best_u)


def _feasible_root(s1: Complex, s2: Complex) -> tuple[Complex, Real]:
    """Hermitian, negative eigenvalues clipped, trace 1. Also returns the trace before scaling."""
    n1, n = s1.shape[1], s1.shape[1] + s2.shape[1]
    root = np.zeros((len(s1), n, n), np.complex128)
    trace = np.zeros(len(s1))
    for block, covariance in ((slice(0, n1), s1), (slice(n1, n), s2)):
        powers, modes = np.linalg.eigh((covariance + adjoint(covariance)) / 2)
        powers = np.maximum(powers, 0)
        root[:, block, block] = modes * np.sqrt(powers)[:, None, :]
        trace += powers.sum(axis=1)
    root /= np.sqrt(np.where(trace > 0, trace, 1))[:, None, None]
    return root, trace


class _Pivots(NamedTuple):
    """The constants of one model and shape. A stage is one matrix M whose pivots have weights."""

    weights: Real  # (stages, rows)
    heard: Real  # (stages, 1, modes): whose signal is in the stage
    same_user: Real  # (modes, modes)
    identity: Real
    off_diagonal: Real  # (rows + modes, rows)


@cache
def _pivots(model: str, mu: float, split: int, rows: int, n_pr: int, n_cr: int) -> _Pivots:
    table = MODELS[model].pivot_weights(mu)
    stages = [users for users in Users if table[users].any()]
    is_primary_mode = np.arange(n_pr + n_cr) < n_pr
    return _Pivots(
        np.repeat(table[stages], [split, rows - split], axis=1),
        np.array([[is_primary_mode | (users == Users.BOTH_USERS)] for users in stages], float),
        (is_primary_mode[:, None] == is_primary_mode).astype(float),
        np.eye(rows),
        1 - np.eye(rows + n_pr + n_cr, rows),
    )


class _Point(NamedTuple):
    value: Real
    cognitive_load: Real  # −∂f/∂log t with 1−t held; the two loads sum to tr ∇f·S
    primary_load: Real
    slope: Real
    tangent_bound: Real
    rounding: Real
    scaled: Complex
    factor: Complex


def _evaluate(form: NormalForm, root: Complex, u: Real, pivots: _Pivots) -> _Point:
    t, rest = shares(u)
    scaled = form.scaled(t, rest)
    count, rows, modes = scaled.shape
    # [I; X] = QR gives I + X†X = R†R, with R⁻¹ as the top of Q.
    stacked = np.empty((count, len(pivots.weights), rows + modes, rows), np.complex128)
    stacked[:, :, :rows] = pivots.identity
    stacked[:, :, rows:] = adjoint((scaled @ root)[:, None] * pivots.heard)
    q, r = np.linalg.qr(stacked)
    off_diagonal = (q.real**2 + q.imag**2) * pivots.off_diagonal
    filled = off_diagonal.sum(axis=2)  # 1 − 1/R[j,j]², without the subtraction
    log_pivots = np.log1p(filled * r.diagonal(0, 2, 3).real ** 2)
    value = (log_pivots * pivots.weights).sum(axis=(1, 2))
    loads = (filled * pivots.weights - (off_diagonal[:, :, :rows] @ pivots.weights[..., None])[..., 0]).sum(axis=1)
    cognitive, primary = loads[:, : form.split].sum(axis=1), loads[:, form.split :].sum(axis=1)
    slope = t * primary - rest * cognitive
    energy = (scaled.real**2 + scaled.imag**2).sum(axis=(1, 2))
    rounding = 4 * EPSILON * pivots.weights[:, -1].sum() * energy / (1 + np.sqrt(energy))
    tangent_bound = value + np.minimum(-slope / rest, slope / t)
    return _Point(value, cognitive, primary, slope, tangent_bound, rounding, scaled, r)


def _steepest(point: _Point, pivots: _Pivots) -> Real:
    """The largest eigenvalue of either user's gradient."""
    whitened = np.linalg.solve(adjoint(point.factor), point.scaled[:, None]) * pivots.heard
    gradient = (adjoint(whitened) @ (pivots.weights[..., None] * whitened)).sum(axis=1) * pivots.same_user
    finite = np.isfinite(gradient).all(axis=(1, 2))
    gradient[~finite] = 0
    return np.where(finite, np.linalg.eigvalsh(gradient)[:, -1], np.nan)


def _minimise(form: NormalForm, root: Complex, u: Real, point: _Point, pivots: _Pivots) -> tuple[Real, Real]:
    """The best tangent bound along a secant search for ∂f/∂t = 0. Every point gives a true bound."""
    lower, best_u = np.maximum(point.tangent_bound - point.rounding, 0), u.copy()
    active = np.arange(len(u))
    low, high = np.full(len(u), -np.inf), np.full(len(u), np.inf)
    last_u, last_residual = u, u
    for step in range(MAX_STEPS):
        unsettled = point.value - point.tangent_bound > np.maximum(LOWER_PRECISION * point.value, point.rounding)
        if not unsettled.any():
            break
        # Zero at the minimum, and nearly linear in u.
        residual = u + np.log(np.maximum(point.primary_load, 1e-300) / np.maximum(point.cognitive_load, 1e-300))
        rate = np.fmin(np.fmax((residual - last_residual) / (u - last_u), 1e-6), 4) if step else 1.5
        low, high = np.where(point.slope < 0, u, low), np.where(point.slope < 0, high, u)
        next_u = u - np.minimum(np.maximum(residual / rate, -LONGEST_STEP), LONGEST_STEP)
        next_u = np.where(np.abs(next_u - u) < 0.8 * (high - low), next_u, (low + high) / 2)
        keep = np.flatnonzero(unsettled & (np.abs(next_u) <= U_END) & (np.abs(next_u - u) > 1e-14))
        if len(keep) == 0:
            break
        if len(keep) < len(u):
            form, root, active = form.take(keep), root[keep], active[keep]
        last_u, last_residual, u, low, high = u[keep], residual[keep], next_u[keep], low[keep], high[keep]
        point = _evaluate(form, root, u, pivots)
        better = point.tangent_bound - point.rounding > lower[active]
        lower[active[better]], best_u[active[better]] = (
            (point.tangent_bound - point.rounding)[better],
            u[better],
        )
    return lower, best_u
