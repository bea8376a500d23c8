"""Transmit covariances from the dual answer, by the MAC-to-BC transformation."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import Complex, Real
from mccbench.solvers.judging.old_normal_form import NormalForm, adjoint, shares, triangular_factor

Rate = TypeVar("Rate", float, Real)


@dataclass(frozen=True)
class Policy(Generic[Rate]):
    """What to transmit, and the rates in bits that it achieves. For a batch, the first axis is the channel.

    q_p and q_c are each message's covariance over all n_pt + n_ct antennas, the primary's first. They are
    precoder·precoder†, with one column a stream, and are formed only when asked for.
    The primary receiver hears q_c as noise; dirty-paper coding hides q_p from the cognitive receiver.
    """

    rate_p: Rate
    rate_c: Rate
    precoder_p: Complex = field(repr=False)
    precoder_c: Complex = field(repr=False)

    @cached_property
    def q_p(self) -> Complex:
        return self.precoder_p @ adjoint(self.precoder_p)

    @cached_property
    def q_c(self) -> Complex:
        return self.precoder_c @ adjoint(self.precoder_c)


def transmit_policies(form: NormalForm, root: Complex, u: Real, model: str) -> Policy[Real]:
    """`root` factors diag(S1, S2), and u should minimise f for it: then the budgets already almost hold."""
    n_pr, scaled = form.n_pr, form.scaled(*shares(u))
    to_primary, to_cognitive = scaled[:, :, :n_pr], scaled[:, :, n_pr:]
    root1, root2 = root[:, :n_pr, :n_pr], root[:, n_pr:, n_pr:]
    streams = np.zeros_like(scaled)

    # Only the cooperative model lets the primary's antennas carry the cognitive message.
    rows = slice(0, form.split if model == "cognitive" else None)
    noise = _noise_factor(adjoint(to_primary[:, rows] @ root1))
    whitened = np.linalg.solve(adjoint(noise), to_cognitive[:, rows])
    streams[:, rows, n_pr:] = np.linalg.solve(noise, _polar(whitened) @ root2)
    interference = _noise_factor(adjoint(streams[:, :, n_pr:]) @ to_primary)
    whitened = adjoint(np.linalg.solve(adjoint(interference), adjoint(to_primary)))
    streams[:, :, :n_pr] = _polar(whitened) @ interference @ root1

    cognitive = _at_antennas(streams[:, : form.split], form.transmitters[0], form.p_c)
    primary = _at_antennas(streams[:, form.split :], form.transmitters[1], form.p_p)
    at_primary = form.h_pp @ primary + form.h_cp @ cognitive
    rate_p = _rate(at_primary) - _rate(at_primary[:, :, n_pr:])
    rate_c = _rate(form.h_cc @ cognitive[:, :, n_pr:])
    precoders = np.concatenate([primary, cognitive], axis=1)
    return Policy(np.maximum(rate_p, 0), rate_c, precoders[:, :, :n_pr], precoders[:, :, n_pr:])


def _noise_factor(signal: Complex) -> Complex:
    """R with R†R = I + signal†·signal."""
    count, rows, size = signal.shape
    stacked = np.empty((count, rows + size, size), np.complex128)
    stacked[:, :rows], stacked[:, rows:] = signal, np.eye(size)
    return triangular_factor(stacked)


def _polar(matrices: NDArray[Any]) -> Complex:
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return np.asarray(left @ right)


def _at_antennas(streams: Complex, transmitter: Complex, power: Real) -> Complex:
    """Undo the QR reduction, and scale to spend exactly the transmitter's own budget."""
    if transmitter.shape[1] > transmitter.shape[2]:
        streams = np.linalg.qr(transmitter).Q @ streams
    spent = (streams.real**2 + streams.imag**2).sum(axis=(1, 2))
    return np.asarray(streams * (np.sqrt(power) / np.sqrt(np.where(spent > 0, spent, 1)))[:, None, None])


def _rate(signal: Complex) -> Real:
    """log2 |I + signal·signal†|."""
    return np.asarray(np.log1p(np.linalg.svd(signal, compute_uv=False) ** 2).sum(axis=1) / np.log(2))
