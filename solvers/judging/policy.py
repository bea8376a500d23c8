"""What to transmit: precoders from the dual answer, by the duality of uplink and downlink."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.judging.certificate import NAT, evaluate
from mccbench.solvers.judging.form.normal_form import NormalForm, adjoint, squared

NEGLIGIBLE = 1e-7  # of the dual power


@dataclass(frozen=True)
class Policy:
    """What to transmit, and the rates in bits that it achieves. For a stack, the first axis is the draw.

    rates:        (users,)
    precoders:    for each user, ([tones,] tx, streams), over all transmit antennas
    covariances:  precoder·precoder† for each user, formed only when asked for
    order:        the users as they are encoded: each is free of those before it, and hears those after it as noise

    For a `Channel` the primary is user 0 and its antennas come first; the names ending in _p and _c are for it.
    """

    rates: Real
    precoders: tuple[Complex, ...] = field(repr=False)
    order: tuple[int, ...] | None

    @cached_property
    def covariances(self) -> tuple[Complex, ...]:
        return tuple([precoder @ precoder.conj().mT for precoder in self.precoders])

    @property
    def rate_p(self) -> Any:
        return self.rates[:, 0] if self.rates.ndim > 1 else float(self.rates[0])

    @property
    def rate_c(self) -> Any:
        return self.rates[:, 1] if self.rates.ndim > 1 else float(self.rates[1])

    @property
    def precoder_p(self) -> Complex:
        return self.precoders[0]

    @property
    def precoder_c(self) -> Complex:
        return self.precoders[1]

    @property
    def q_p(self) -> Complex:
        return self.covariances[0]

    @property
    def q_c(self) -> Complex:
        return self.covariances[1]


def transmit(form: NormalForm, roots: Sequence[Complex], prices: Real) -> tuple[Real, Complex]:
    """The users' rates, (draws, users), and their streams, (draws, tones, antennas, streams), in the layout's order.

    The streams are at the antennas' own scale and numbers. `prices` should minimise f for these roots: then the
    limits already almost hold.
    """
    layout, first = form.layout, form.layout.first_modes[0]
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
        for modes in layout.modes:
            heard = adjoint(form.links[..., modes]) @ streams[..., modes.start - first :]
            rates.append((log2_det(heard) - log2_det(heard[..., modes.stop - modes.start :])).mean(axis=1))
    at_antennas = np.empty_like(streams)
    at_antennas[:, :, layout.antenna_numbers] = streams * form.amplitudes[:, None, :, None]
    return np.maximum(np.stack(rates, axis=1), 0), at_antennas


def _into_limits(form: NormalForm, streams: Complex) -> Complex:
    """Spend separate budgets exactly, which costs only to second order; otherwise scale all alike."""
    layout = form.layout
    leaks = adjoint(form.links[..., : layout.first_modes[0]]) @ streams
    loads = form.by_limit(np.concatenate([squared(part).sum(axis=(1, 3)) for part in (streams, leaks)], axis=1))
    loads = loads[:, layout.row_limits[0]] if layout.has_separate_budgets else loads.max(axis=1, keepdims=True)
    return np.asarray(streams / np.sqrt(np.where(loads > 0, loads, 1))[:, None, :, None])


def log2_det(signal: Complex) -> Real:
    """log2 |I + signal·signal†|, to full precision at any SNR. NaN where the signal is not finite."""
    finite: Any = np.isfinite(signal).all(axis=(-2, -1))
    sizes = np.linalg.svdvals(np.where(finite[..., None, None], signal, 0))
    return np.where(finite, np.log1p(sizes**2).sum(axis=-1) / NAT, np.nan)
