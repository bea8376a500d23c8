"""A round of `wmmse` in NumPy, for networks with an error or under hardening.

Each of user k's antennas hears tr(C_k·Q) more noise, so the transmit step, which is `rzf`'s least squares, gains the
term Σ tr(U_k·W_k·U_k†)·C_k. Under hardening a user has one receiver and one weight for all states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.scoring.rates import error_powers, whitening
from mccbench.solvers.precoders.downlink import Downlink, error_gains, side_by_side
from mccbench.solvers.precoders.prices import PRICE_TOL
from mccbench.solvers.precoders.rzf import least_squares

POWER_STEP = 0.3  # of the way to the fixed point's powers. A whole step makes the limits' prices swing.


class Receivers(NamedTuple):
    """The users' MMSE receivers U and weights W = T†·T. Each array is (runs, tones, users, ...), or has one state."""

    filters: Complex  # T·U†, (streams, rx)
    roots: Complex  # T, (streams, streams)
    rates: Real  # in nats
    disturbances: Complex  # (rx, users·streams): what the user hears of each stream, less its signal


class UncertainRound:
    """What `CompiledRound` is for known links. The runs' beams are precoders, (runs, tones, tx, users·streams)."""

    def __init__(self, stack: NetworkStack, downlink: Downlink) -> None:
        self._white, self._downlink = stack.whitened().with_tone_axis(), downlink
        self._error_gains = error_gains(self._white)[:, None]
        # All of a user's antennas are kept: beside coloured noise, the best of their mixes depend on the error's power.
        self._links = np.zeros((*downlink.h.shape[:3], max(stack.rx_antennas), stack.tx_antennas), complex)
        for user, link in enumerate(self._white.as_if_known().whitened().h):
            self._links[:, :, user, : link.shape[2]] = link

    def beams_of(self, by_user: Complex) -> Complex:
        return side_by_side(self._downlink.user_reach.whole(by_user))

    def by_user(self, beams: Complex) -> Complex:
        return np.array(self._downlink.user_reach.local(self._downlink.by_user(beams)))

    def rates(self, draws: NDArray[np.intp], beams: Complex) -> Real:
        return np.asarray((self._receivers(draws, beams).rates * self._downlink.weights).sum(axis=(1, 2)))

    def step(
        self, draws: NDArray[np.intp], beams: Complex, prices: Real, accuracies: Real, levels: float | Real = 1.0
    ) -> tuple[Complex, Real, Real, Real]:
        """The next beams, scaled to the tightest limit; their prices; their rates; and their loads before scaling."""
        downlink, (runs, tones, tx, size) = self._downlink.take(draws), beams.shape
        filters, roots, *_ = self._receivers(draws, beams)
        amplitudes, gains = np.sqrt(downlink.weights)[:, None, None], self._error_gains[draws]
        passed = squared(filters * amplitudes).sum(axis=3)  # of each antenna's noise
        level = levels * passed.sum(axis=(2, 3)).mean(axis=1)
        level = np.where(level > 0, level, 1)[:, None, None, None]
        rows = (filters * (amplitudes / np.sqrt(level)[..., None]) @ self._links[draws]).reshape(runs, tones, size, tx)
        blocks = (roots * amplitudes)[:, :, :, :, None] * np.eye(len(amplitudes))[:, None, :, None]
        is_sent = beams.any(axis=(1, 2), keepdims=True)  # rounding must not start a stream
        target = blocks.reshape(runs, -1, size, size) * is_sent
        # The downlink's errors are scaled by the mean gain already.
        shares = (passed * gains / level).sum(axis=3) * self._white.rx_antennas / gains.sum(axis=3)
        error, tol = downlink.error_cost(shares), np.maximum(accuracies, PRICE_TOL)
        precoders, prices = least_squares(downlink, rows, target, prices, tol, error, scaled=False)
        filled = downlink.scaled(precoders)
        return filled, prices, self.rates(draws, filled), downlink.loads(precoders).max(axis=1) / level.ravel()

    def with_better_powers(self, draws: NDArray[np.intp], beams: Complex, prices: Real, boldness: Real) -> Complex:
        """Move one-antenna users' powers, which rounds hardly change at a high SINR, by each one's worth over its cost.

        The rate's derivative by a power's logarithm is that worth less that cost, so an optimum stays where it is.
        """
        if self._links.shape[3] > 1:
            return beams
        downlink, receivers, sent = self._downlink.take(draws), self._receivers(draws, beams), squared(beams)
        passed = downlink.weights * squared(receivers.filters[..., 0, 0])
        cost = (passed[..., None] * squared(receivers.disturbances[..., 0, :])).sum(axis=2)
        if (error := downlink.error_cost(passed)) is not None:
            cost += (error[..., None] * sent if error.ndim == 3 else (beams.conj() * (error @ beams)).real).sum(axis=2)
        antennas, protected = downlink.budgets.spread(prices * downlink.inverse_limits)
        priced = antennas[:, None, None] @ sent + protected[:, None, None] @ squared(downlink.budgets.g @ beams)
        cost += priced[:, :, 0] * passed.sum(axis=2).mean(axis=1)[:, None, None]
        cost = cost.mean(axis=1, keepdims=True) if downlink.hardening else cost
        ratios = np.where(cost > 0, -downlink.weights * np.expm1(-receivers.rates) / cost, 1)
        return np.asarray(beams * ratios[:, :, None] ** (POWER_STEP / 2 * boldness[:, None, None, None]))

    def _receivers(self, draws: NDArray[np.intp], beams: Complex) -> Receivers:
        links, streams = self._links[draws], self._downlink.h.shape[3]
        runs, tones, users, rx, tx = links.shape
        heard = (links.reshape(runs, tones, -1, tx) @ beams).reshape(runs, tones, users, rx, users, streams)
        own = np.einsum("dtkrks->dtkrs", heard)  # a view
        signal = own.mean(axis=1, keepdims=True) if self._white.hardening else own.copy()
        own -= signal
        others = heard.reshape(runs, tones, users, rx, -1)
        noise = 1 + (error_powers(self._white[draws], beams)[..., None] * self._error_gains[draws])[..., None]
        if rx == 1:
            noise = noise + squared(others).sum(axis=4, keepdims=True)
            noise = noise.mean(axis=1, keepdims=True) if self._white.hardening else noise
            sinr = squared(signal) / noise
            roots = np.sqrt(1 + sinr) + 0j
            return Receivers(
                np.asarray(signal.conj() / noise / roots, complex), roots, np.log1p(sinr[..., 0, 0]), others
            )
        whitener = whitening(others / np.sqrt(noise)) / np.sqrt(noise).mT
        signal = whitener @ signal
        identity = np.broadcast_to(np.eye(streams), (runs, tones, users, streams, streams))
        roots = triangular_factor(np.concatenate([signal, identity], axis=3))
        filters = np.linalg.solve(adjoint(roots), adjoint(signal) @ whitener)
        return Receivers(np.asarray(filters, complex), roots, log2_det(signal) * NAT, others)
