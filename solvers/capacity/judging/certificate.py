"""Bounds on the optimum from any answer, in plain NumPy. It shares no code with the compiled kernels.

f is convex in λ and concave in S, so at any feasible pair its two tangents bracket the optimum:

    lower = f + min over l of ∂f/∂λ_l − λ·∇_λ f
    upper = f + max over users and tones of λmax(∇_k) − Σ tr ∇_k S_k

With two separate budgets the lower bound is taken at the best λ for the given S. Every array has the draws on its
first axis. Matrices are factored by QR and never formed, which keeps the bounds good to 1e-8 at gains of 1e11.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.form.normal_form import U_LIMIT, NormalForm
from mccbench.solvers.capacity.judging.whitening import Whitening
from mccbench.solvers.core.matrices import NAT, adjoint, squared, triangular_factor

ROUNDING = 1e-15  # of each link
NULL_ROUNDING = 1e-11  # of f, for each row of a null: the square of a rounding times NULL_GAIN
LOWER_PRECISION = 1e-11
LONGEST_STEP = 6.0
MAX_STEPS = 60


@dataclass(frozen=True)
class Certificate:
    """Rates are in bits, and means over the tones."""

    lower: Real
    upper: Real
    objective: Real  # f(λ, S), which is no bound
    slopes: Real  # (draws, limits): ∂f/∂λ at the given prices
    trace: Real  # Σ tr S before it was scaled to 1
    roots: list[Complex]  # S_k = root·root†, made feasible, in the order of encoding
    prices: Real  # where the lower bound was found
    level: Real  # Σ tr ∇_k S_k there: a limit P is worth price·level/P per unit


class Point(NamedTuple):
    """f at some prices, in nats and summed over the tones."""

    value: Real
    loads: Real  # (draws, limits): −∂f/∂log λ; they add up to Σ tr ∇_k S_k
    tangent_bound: Real
    rounding: Real
    links: Complex  # the users', whitened by D
    signals: Complex  # links·root, a column a stream
    filters: Complex  # each stream's MMSE filter against those before it, on its own antennas
    beams: Complex  # the filters with the whitening undone
    gains: Real  # each stream's SINR behind its filter


def certify(form: NormalForm, prices: Real, covariances: Sequence[Complex]) -> Certificate:
    """`prices` is (draws, limits), and covariances[k] is (draws, tones, rx, rx) for the user numbered k.

    They must be finite, and may have any scale.
    """
    with np.errstate(all="ignore"):
        roots, trace = feasible_roots([covariances[user] for user in form.layout.order])
        prices = form.feasible_prices(prices)
        point = evaluate(form, roots, prices)
        upper = point.value + _steepest(form, point) - point.loads.sum(axis=1) + point.rounding
        best = _Best(np.maximum(point.tangent_bound - point.rounding, 0), prices.copy(), point.loads.sum(axis=1))
        if form.layout.has_split:
            _minimise_split(form, roots, point, best)
    unit = NAT * form.layout.tones
    bounds = (best.lower / unit, upper / unit, point.value / unit)
    return Certificate(*bounds, -point.loads / prices / unit, trace, roots, best.prices, best.level / unit)


def feasible_roots(covariances: list[Complex]) -> tuple[list[Complex], Real]:
    """Hermitian, negative eigenvalues clipped, trace 1. Also returns the trace before scaling."""
    decomposed = [np.linalg.eigh((each + adjoint(each)) / 2) for each in covariances]
    roots = [modes * np.sqrt(np.maximum(powers, 0))[..., None, :] for powers, modes in decomposed]
    trace = np.sum([squared(root).sum(axis=(1, 2, 3)) for root in roots], axis=0)
    return [root / np.sqrt(np.where(trace > 0, trace, 1))[:, None, None, None] for root in roots], trace


def evaluate(form: NormalForm, roots: Sequence[Complex], prices: Real) -> Point:
    """f is the weighted sum of log(1 + SINR) over the streams of the dual uplink."""
    layout, row_prices = form.layout, form.row_prices(prices)
    n, protected = layout.antennas, layout.first_modes[0]
    scales = np.sqrt(row_prices)[:, None, :, None]
    priced = form.links / scales[:, :, :n]
    whitening = Whitening(priced[..., :protected] * scales[:, :, None, n:, 0])
    links = whitening.apply(priced[..., protected:])
    signals = np.concatenate([links[..., own] @ root for own, root in zip(layout.streams, roots, strict=True)], axis=3)

    filters, gains = np.zeros_like(signals), np.zeros(signals[:, :, 0].shape)
    for antennas, first, stop in layout.groups:
        own = slice(layout.streams[first].start, size := layout.streams[stop - 1].stop)
        # [I; X] = QR gives I + X†X = R†R, whose pivots are the streams' 1 + SINR.
        q, r = np.linalg.qr(_under_identity(signals[:, :, :antennas, :size], size))
        parts = squared(q[..., own]) * (1 - np.eye(size + antennas, size)[:, own])
        gains[..., own] = parts.sum(axis=2) * squared(r.diagonal(0, 2, 3)[..., own])  # with no subtraction of 1
        filters[:, :, :antennas, own] = q[:, :, size:, own]

    weights, beams = np.repeat(layout.weights, layout.receive), whitening.to_rows(filters) / scales
    powers = squared(beams).sum(axis=1) @ weights
    value = np.log1p(gains).sum(axis=1) @ weights
    demands = form.by_limit(powers)
    loads = demands * prices
    rounding = ROUNDING * np.sqrt(weights.max() * form.row_energies) * np.sqrt(powers[:, :n])
    rounding = rounding.sum(axis=1) + NULL_ROUNDING * value * (1 - form.shares[:, 0, n:]).sum(axis=1)
    tangent_bound = value + loads.sum(axis=1) - demands.max(axis=1)
    return Point(value, loads, tangent_bound, rounding, links, signals, filters, beams[:, :, :n], gains)


def _under_identity(matrices: Complex, size: int) -> Complex:
    top = np.eye(size, matrices.shape[-1])
    return np.concatenate([np.broadcast_to(top, (*matrices.shape[:-2], *top.shape)), matrices], axis=-2)


def _steepest(form: NormalForm, point: Point) -> Real:
    """The largest eigenvalue of any user's gradient.

    A term's gradient is the Gram matrix of what is left of the links on its band of antennas, once the signals
    have been regressed out. No term is negative, so nothing cancels.
    """
    layout = form.layout
    gradients = [np.zeros((len(form), layout.tones, size, size), np.complex128) for size in layout.receive]
    for last in np.flatnonzero(layout.band_weights.any(axis=0)):
        size, start = layout.streams[last].stop, 0
        columns = np.concatenate([point.signals[..., :size], point.links[..., :size]], axis=3)
        known = _under_identity(columns[:, :, :0], size)
        for group, weight in zip(layout.groups, layout.band_weights[:, last], strict=True):
            if group.antennas > layout.reach[last]:
                break
            factor = triangular_factor(np.concatenate([known, columns[:, :, start : group.antennas]], axis=2))
            known, left, start = factor[:, :, :size], factor[:, :, size:, size:], group.antennas
            for gradient, modes in zip(gradients[: last + 1], layout.streams, strict=False):
                gradient += weight * adjoint(left[..., modes]) @ left[..., modes]
    finite = np.all([np.isfinite(gradient).all(axis=(1, 2, 3)) for gradient in gradients], axis=0)
    largest = [
        np.linalg.eigvalsh(np.nan_to_num(gradient, posinf=0, neginf=0)).max(axis=(1, 2)) for gradient in gradients
    ]
    return np.where(finite, np.max(largest, axis=0), np.nan)


class _Best(NamedTuple):
    lower: Real
    prices: Real
    level: Real


def _minimise_split(form: NormalForm, roots: list[Complex], point: Point, best: _Best) -> None:
    """Improve `best` along a secant search in u = log(λ_1/λ_0). Every point gives a true bound."""
    active, u = np.arange(len(form)), np.log(best.prices[:, 1] / best.prices[:, 0])
    low, high = np.full(len(u), -np.inf), np.full(len(u), np.inf)
    last_u, last_residual = u, u
    for step in range(MAX_STEPS):
        unsettled = point.value - point.tangent_bound > np.maximum(LOWER_PRECISION * point.value, point.rounding)
        # Zero at the minimum, and nearly linear in u.
        loads = np.maximum(point.loads, 1e-300)
        residual = u + np.log(loads[:, 0] / loads[:, 1])
        rate = np.fmin(np.fmax((residual - last_residual) / (u - last_u), 1e-6), 4) if step else 1.5
        low, high = np.where(residual < 0, u, low), np.where(residual < 0, high, u)
        next_u = u - np.clip(residual / rate, -LONGEST_STEP, LONGEST_STEP)
        next_u = np.where(np.abs(next_u - u) < 0.8 * (high - low), next_u, (low + high) / 2)
        keep = np.flatnonzero(unsettled & (np.abs(next_u) <= U_LIMIT) & (np.abs(next_u - u) > 1e-14))
        if len(keep) == 0:
            return
        if len(keep) < len(u):
            form, roots, active = form.take(keep), [root[keep] for root in roots], active[keep]
        last_u, last_residual, u, low, high = u[keep], residual[keep], next_u[keep], low[keep], high[keep]
        prices = 1 / (1 + np.exp(np.stack([u, -u], axis=1)))
        point = evaluate(form, roots, prices)
        better = point.tangent_bound - point.rounding > best.lower[active]
        for kept, found in zip(
            best, (point.tangent_bound - point.rounding, prices, point.loads.sum(axis=1)), strict=True
        ):
            kept[active[better]] = found[better]
