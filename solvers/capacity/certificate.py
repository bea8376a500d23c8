"""Bounds on the capacity, and a policy, from any answer, in plain NumPy. It shares no code with the compiled kernels.

f is convex in λ and concave in S, so at any feasible pair its two tangents bracket the optimum:

    lower = f + min over l of ∂f/∂λ_l − λ·∇_λ f
    upper = f + max over users and tones of λmax(∇_k) − Σ tr ∇_k S_k

With two separate budgets the lower bound is taken at the best λ for the given S. Every array has the draws on its
first axis. Matrices are factored by QR and never formed, which keeps the bounds good to 1e-8 at gains of 1e11.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import NAT, adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.engine.normal_form import U_LIMIT, NormalForm

ROUNDING = 1e-15  # of each link
NULL_ROUNDING = 1e-11  # of f, for each row of a null: the square of a rounding times NULL_GAIN
LOWER_PRECISION = 1e-11  # the relative gap at which the search over a split stops
LONGEST_STEP = 6.0  # of that search, in u
MAX_STEPS = 60


class DualAnswer(NamedTuple):
    """The prices λ and the covariances S of `engine/normal_form.py`. The judge scales both to add up to 1."""

    prices: Real  # (draws, limits)
    covariances: Complex  # packed, with the draws first
    iterations: ArrayLike = 0
    converged: ArrayLike = True
    inner_iterations: int | None = None
    setup_seconds: float | None = None

    def effort(self) -> dict[str, Real]:
        """The fields that only a solver of one draw reports."""
        reported = {"inner_iterations": self.inner_iterations, "setup_seconds": self.setup_seconds}
        return {name: np.array([value], float) for name, value in reported.items() if value is not None}


@dataclass(frozen=True)
class CapacityCertificate:
    """What an answer proves. Rates are in bits, and means over the tones."""

    lower: Real
    upper: Real
    objective: Real  # f(λ, S), which is no bound
    slopes: Real  # (draws, limits): ∂f/∂λ at the given prices
    trace: Real  # Σ tr S before it was scaled to 1
    roots: list[Complex]  # S_k = root·root†, made feasible, in the order of encoding
    prices: Real  # where the lower bound was found
    level: Real  # Σ tr ∇_k S_k there: a limit P is worth price·level/P per unit


class Evaluation(NamedTuple):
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


def certify(form: NormalForm, prices: Real, covariances: Sequence[Complex]) -> CapacityCertificate:
    """Bound the optimum from prices and covariances, which must be finite and may have any scale.

    `prices` is (draws, limits), and covariances[k] is (draws, tones, rx, rx) for the user numbered k.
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
    return CapacityCertificate(*bounds, -point.loads / prices / unit, trace, roots, best.prices, best.level / unit)


def feasible_roots(covariances: list[Complex]) -> tuple[list[Complex], Real]:
    """Roots of the covariances, made positive semidefinite with a trace of 1, and the trace before that scaling."""
    decomposed = [np.linalg.eigh((s + adjoint(s)) / 2) for s in covariances]
    roots = [directions * np.sqrt(np.maximum(powers, 0))[..., None, :] for powers, directions in decomposed]
    trace = np.sum([squared(root).sum(axis=(1, 2, 3)) for root in roots], axis=0)
    return [root / np.sqrt(np.where(trace > 0, trace, 1))[:, None, None, None] for root in roots], trace


def evaluate(form: NormalForm, roots: Sequence[Complex], prices: Real) -> Evaluation:
    """Work out f, the weighted sum of log(1 + SINR) over the streams of the dual uplink."""
    layout, row_prices = form.layout, form.row_prices(prices)
    n, protected = layout.antennas, layout.protected_rx
    scales = np.sqrt(row_prices)[:, None, :, None]
    priced = form.links / scales[:, :, :n]
    whitening = Whitening(priced[..., :protected] * scales[:, :, None, n:, 0])
    links = whitening.apply(priced[..., protected:])
    signals = np.concatenate(
        [links[..., streams] @ root for streams, root in zip(layout.streams, roots, strict=True)], axis=3
    )

    filters, gains = np.zeros_like(signals), np.zeros(signals[:, :, 0].shape)
    for antennas, first, stop in layout.groups:
        streams = slice(layout.streams[first].start, size := layout.streams[stop - 1].stop)
        # [I; X] = QR gives I + X†X = R†R, whose pivots are the streams' 1 + SINR.
        q, r = np.linalg.qr(_under_identity(signals[:, :, :antennas, :size], size))
        parts = squared(q[..., streams]) * (1 - np.eye(size + antennas, size)[:, streams])
        gains[..., streams] = parts.sum(axis=2) * squared(r.diagonal(0, 2, 3)[..., streams])  # with no subtraction of 1
        filters[:, :, :antennas, streams] = q[:, :, size:, streams]

    weights, beams = np.repeat(layout.weights, layout.receive), whitening.to_rows(filters) / scales
    powers = squared(beams).sum(axis=1) @ weights
    value = np.log1p(gains).sum(axis=1) @ weights
    demands = form.by_limit(powers)
    loads = demands * prices
    rounding = ROUNDING * np.sqrt(weights.max() * form.row_energies) * np.sqrt(powers[:, :n])
    rounding = rounding.sum(axis=1) + NULL_ROUNDING * value * (1 - form.shares[:, 0, n:]).sum(axis=1)
    tangent_bound = value + loads.sum(axis=1) - demands.max(axis=1)
    return Evaluation(value, loads, tangent_bound, rounding, links, signals, filters, beams[:, :, :n], gains)


def _under_identity(matrices: Complex, size: int) -> Complex:
    top = np.eye(size, matrices.shape[-1])
    return np.concatenate([np.broadcast_to(top, (*matrices.shape[:-2], *top.shape)), matrices], axis=-2)


def _steepest(form: NormalForm, point: Evaluation) -> Real:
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
            for gradient, streams in zip(gradients[: last + 1], layout.streams, strict=False):
                gradient += weight * adjoint(left[..., streams]) @ left[..., streams]
    finite = np.all([np.isfinite(gradient).all(axis=(1, 2, 3)) for gradient in gradients], axis=0)
    largest = [
        np.linalg.eigvalsh(np.nan_to_num(gradient, posinf=0, neginf=0)).max(axis=(1, 2)) for gradient in gradients
    ]
    return np.where(finite, np.max(largest, axis=0), np.nan)


class _Best(NamedTuple):
    lower: Real
    prices: Real
    level: Real


def _minimise_split(form: NormalForm, roots: list[Complex], point: Evaluation, best: _Best) -> None:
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
        reached = (point.tangent_bound - point.rounding, prices, point.loads.sum(axis=1))
        for kept, latest in zip(best, reached, strict=True):
            kept[active[better]] = latest[better]


# The policy: precoders from the dual answer, by the duality of uplink and downlink.


NEGLIGIBLE = 1e-7  # of the dual power


def transmit(form: NormalForm, roots: Sequence[Complex], prices: Real) -> tuple[Real, Complex]:
    """The users' rates, (draws, users), and their streams, (draws, tones, antennas, streams), in the layout's order.

    The streams are at the antennas' own scale and numbers. `prices` should minimise f for these roots: then the
    limits already almost hold.
    """
    layout, first = form.layout, form.layout.protected_rx
    with np.errstate(all="ignore"):
        point = evaluate(form, roots, prices)
        # Each stream leaves along its uplink filter, with the power that gives it its uplink SINR. The last one
        # is free of all others, so the powers follow backwards.
        gains, crosstalk = point.gains, squared(adjoint(point.signals) @ point.filters)
        noises = np.concatenate([squared(root).sum(axis=2) for root in roots], axis=2)
        if not layout.has_separate_budgets:
            # A stream that is all but off would spend its trace of power in a direction that costs next to nothing,
            # and so overload a limit that is slack.
            idle = 0.5 * point.loads.sum(axis=1)[:, None, None]
            gains = np.where((noises < NEGLIGIBLE) & (layout.weights[0] * gains <= idle * noises), 0, gains)
        powers = np.zeros_like(gains)
        for j in reversed(range(gains.shape[2])):
            disturbance = noises[..., j] + (crosstalk[..., j, :] * powers).sum(axis=2)
            powers[..., j] = np.where(gains[..., j] > 0, disturbance * (1 + 1 / gains[..., j]), 0)
        streams = _into_limits(form, point.beams * np.sqrt(powers)[:, :, None])

        rates = []
        for rx in layout.rx_slices:
            heard = adjoint(form.links[..., rx]) @ streams[..., rx.start - first :]
            rates.append((log2_det(heard) - log2_det(heard[..., rx.stop - rx.start :])).mean(axis=1))
    at_antennas = np.empty_like(streams)
    at_antennas[:, :, layout.antenna_numbers] = streams * form.amplitudes[:, None, :, None]
    return np.maximum(np.stack(rates, axis=1), 0), at_antennas


def _into_limits(form: NormalForm, streams: Complex) -> Complex:
    """Spend separate budgets exactly, which costs only to second order; otherwise scale all alike."""
    layout = form.layout
    leaks = adjoint(form.links[..., : layout.protected_rx]) @ streams
    loads = form.by_limit(np.concatenate([squared(part).sum(axis=(1, 3)) for part in (streams, leaks)], axis=1))
    loads = loads[:, layout.row_limits[0]] if layout.has_separate_budgets else loads.max(axis=1, keepdims=True)
    return np.asarray(streams / np.sqrt(np.where(loads > 0, loads, 1))[:, None, :, None])


# Whitening by the protected receivers' part of D, an antenna at a time, so that every leading run stays whitened.
#
# Beside a tight interference limit the antennas' own price can be 1e-10. Plane rotations keep the small remainders
# accurate there, where reflections would leave them as the difference of two large numbers.


class Whitening:
    """L⁻¹ and its adjoint, for L·L† = I + protected·protected†. Matrices are (draws, tones, antennas, columns)."""

    def __init__(self, protected: Complex) -> None:
        self._rotations: list[tuple[Real, Complex]] = []
        for rx in range(protected.shape[3]):
            column = self.apply(protected[..., rx : rx + 1])
            after = np.sqrt(1 + np.cumsum(column.real**2 + column.imag**2, axis=2))
            before = np.concatenate([np.ones_like(after[:, :, :1]), after[:, :, :-1]], axis=2)
            self._rotations.append((before / after, column / after))

    def apply(self, columns: Complex) -> Complex:
        out = columns.copy() if self._rotations else columns
        for cosines, sines in self._rotations:
            held = np.zeros_like(out[:, :, 0])
            for row in range(out.shape[2]):
                c, s, y = cosines[:, :, row], sines[:, :, row], out[:, :, row]
                out[:, :, row], held = c * y - s * held, c * held + s.conj() * y
        return out

    def to_rows(self, filters: Complex) -> Complex:
        """L⁻†·filters, with what each protected antenna hears of that as further rows."""
        out, heard = filters.copy(), list[Complex]()
        for cosines, sines in reversed(self._rotations):
            held = np.zeros_like(out[:, :, 0])
            for row in reversed(range(out.shape[2])):
                c, s, y = cosines[:, :, row], sines[:, :, row], out[:, :, row]
                out[:, :, row], held = c * y + s * held, c * held - s.conj() * y
            heard.insert(0, held[:, :, None])
        return np.concatenate([out, *heard], axis=2)
