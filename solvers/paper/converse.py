"""A bound on R_p + R_c for every code, not only dirty-paper coding. docs/mathematics.md has the proof.

With both budgets scaled to 1, G = [A B], and any V ⪰ B†B, C†C, the sum rate is at most the maximum of the concave

    log|I + G(Q_p + diag(0, Σ))G†| + log|I + ΣV| − log|I + BΣB†|

over Q_p, Σ ⪰ 0 within the budgets, and so at most the maximum of any tangent plane. A policy only suggests V and
where to take the tangent: a poor one gives a loose bound, never a false one.
"""

from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.channel import Channel
from mccbench.solvers.core.matrices import NAT, adjoint, squared, triangular_factor
from mccbench.solvers.core.solution import Policy

ROUNDING = 1e-14
NO_PRICE = 1e-100  # a silent transmitter's


class LogDet(NamedTuple):
    """log|I + HQH†| in nats, and its gradient in Q as root†·root."""

    value: float
    root: Complex

    @staticmethod
    def of(link: Complex, precoder: Complex) -> "LogDet":
        directions, sizes, _ = np.linalg.svd(link @ precoder)
        gains = np.pad(sizes**2, (0, len(link) - len(sizes)))
        return LogDet(float(np.log1p(gains).sum()), adjoint(directions) @ link / np.sqrt(1 + gains)[:, None])

    @property
    def gradient(self) -> Complex:
        return adjoint(self.root) @ self.root

    def along(self, precoder: Complex) -> float:
        """tr(gradient·precoder·precoder†)."""
        return float(squared(self.root @ precoder).sum())

    def intercept(self, precoder: Complex) -> float:
        """Where the tangent at this precoder meets Q = 0."""
        return self.value - self.along(precoder)


def converse_bound(channel: Channel, policy: Policy) -> float:
    """A bound in bits on the sum rate of any code. It meets the `cognitive` model's if `policy` is its optimum.

    The excess is first order in the policy's error, so solve for it with tol = 1e-13.
    """
    a, b, c, primary, cognitive = _scaled(channel, policy)
    loudest = max(np.linalg.norm(link) for link in (a, b, c))
    if loudest == 0:
        return 0.0
    n_pt, n_ct = a.shape[1], b.shape[1]
    both = np.hstack([primary, np.pad(cognitive, ((n_pt, 0), (0, 0)))])
    total, leak, direct = LogDet.of(np.hstack([a, b]), both), LogDet.of(b, cognitive), LogDet.of(c, cognitive)

    # At the optimum, a budget's price is what its transmitter's power earns.
    earned = (both.conj() * (total.gradient @ both)).real.sum(axis=1)
    earned_c = earned[n_pt:].sum() + direct.along(cognitive) - leak.along(cognitive)
    prices = np.maximum([earned[:n_pt].sum(), earned_c], NO_PRICE)
    steepest_p = np.linalg.norm(total.root / np.sqrt(np.repeat(prices, [n_pt, n_ct])), 2) ** 2
    price_c = prices[1] * max(steepest_p, 1)

    # V is C†C plus the multiplier of Σ ⪰ 0. That is at least B†B too, but for the policy's error.
    shared_gradient = total.gradient[n_pt:, n_pt:] - leak.gradient
    multiplier = price_c * np.eye(n_ct) - shared_gradient - direct.gradient
    enhanced = LogDet.of(_raised(np.vstack([c, _positive_root(multiplier)]), b, price_c), cognitive)

    steepest_c = np.linalg.eigvalsh(shared_gradient + enhanced.gradient)[-1]
    at_no_power = total.intercept(both) + enhanced.intercept(cognitive) - leak.intercept(cognitive)
    full_power = steepest_p * prices[0] + max(steepest_p * prices[1], steepest_c)
    rounding = ROUNDING * (total.value + enhanced.value + full_power * (1 + loudest))
    return float(at_no_power + full_power + rounding) / NAT


def _positive_root(hermitian: Complex) -> Complex:
    """R, where R†R is the matrix with its negative eigenvalues clipped."""
    values, vectors = np.linalg.eigh(hermitian)
    return adjoint(vectors * np.sqrt(np.maximum(values, 0)))


def _raised(link: Complex, other: Complex, floor: float) -> Complex:
    """`link` with rows added, so that link†·link ⪰ other†·other.

    The shortfall is measured against link†·link + floor·I. Otherwise a small relative error in a strong direction
    would be made good in the weak ones too.
    """
    metric = triangular_factor(np.vstack([link, np.sqrt(floor) * np.eye(link.shape[1])]))
    have, need = (np.linalg.solve(adjoint(metric), adjoint(matrix)) for matrix in (link, other))
    return np.vstack([link, _positive_root(need @ adjoint(need) - have @ adjoint(have)) @ metric])


def _scaled(channel: Channel, policy: Policy) -> tuple[Complex, Complex, Complex, Complex, Complex]:
    """A, B, C and the two precoders, on only those directions of each transmitter that a receiver hears."""
    white, n_pt = channel.whitened(), channel.h_pp.shape[1]
    primary, a = np.linalg.qr(adjoint(white.h_pp))
    cognitive, heard = np.linalg.qr(adjoint(np.vstack([white.h_cp, white.h_cc])))
    b, c = np.split(adjoint(heard) * np.sqrt(white.p_c), [len(white.h_cp)])
    onto_p, onto_c = adjoint(primary) / np.sqrt(white.p_p or 1), adjoint(cognitive) / np.sqrt(white.p_c or 1)
    precoder_p = np.vstack([onto_p @ policy.precoder_p[:n_pt], onto_c @ policy.precoder_p[n_pt:]])
    return adjoint(a) * np.sqrt(white.p_p), b, c, precoder_p, onto_c @ policy.precoder_c[n_pt:]
