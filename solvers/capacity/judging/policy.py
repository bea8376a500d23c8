"""What to transmit: precoders from the dual answer, by the duality of uplink and downlink."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.certificate import evaluate
from mccbench.solvers.core.matrices import adjoint, log2_det, squared

NEGLIGIBLE = 1e-7  # of the dual power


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
