"""Bounds on an uplink's optimum from any covariances, in plain NumPy. It shares no code with the compiled kernels.

Number the users by falling weight, with w_K+1 = 0. Decoding the last one first gives the weighted sum rate

    f(S) = Σ_k (w_k − w_k+1) log|I + Σ_j≤k G_j S_j G_j†|

No other order or code does better, and f is concave. So its tangent plane at any S bounds the optimum:

    upper = f + Σ_k (P_k λmax(∇_k) − tr ∇_k S_k)

λmax runs over the tones too, and the rest are means over them. It is also the user's price: what f gains from a unit
more of P_k. The lower bound is the rate that S achieves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.solvers.uplink.reception import decoded_rates, uplink_links, whitener_of

ROUNDING = 1e-15  # of each link


class Certificate(NamedTuple):
    """Arrays have the draws first, and rates are in bits. The numbers are NaN for a draw that is not finite."""

    lower: Real
    upper: Real
    rates: Real  # (draws, users)
    prices: Real  # (draws, users)
    load: Real  # the largest part of its budget that any user's covariance, as given, uses
    precoders: list[Complex]  # (draws, tones, antennas, streams) within the budget, with the strongest stream first


def decoding_order(stack: NetworkStack) -> tuple[int, ...]:
    """The lightest user comes first, so that the heaviest is decoded free of all others."""
    return tuple(reversed(stack.order))


def certify(stack: NetworkStack, budgets: Real, covariances: Sequence[Complex]) -> Certificate:
    """`budgets` is (draws, users), and covariances[k] is (draws, tones, antennas, antennas)."""
    with np.errstate(all="ignore"):
        links = uplink_links(stack)
        precoders, loads = zip(*map(_within_budget, covariances, budgets.T), strict=True)
        rates = decoded_rates(links, list(precoders), np.array([decoding_order(stack)]))
        signals = [link @ precoder for link, precoder in zip(links, precoders, strict=True)]
        gradients = _gradients(stack, links, signals)

        prices = np.stack([_eigh(gradient)[0].max(axis=(1, 2)) for gradient in gradients], axis=1)
        gained = np.stack([_trace(adjoint(v) @ g @ v) for g, v in zip(gradients, precoders, strict=True)], axis=1)
        # How far f moves if every link is off by a few roundings. It matters only far above 100 dB.
        received = np.stack([squared(signal).sum(axis=(2, 3)).mean(axis=1) for signal in signals], axis=1)
        rounding = ROUNDING * np.sqrt(stack.weights * received) * np.sqrt(abs(gained))
        lower = rates @ stack.weights
        upper = lower + (np.maximum(budgets * prices - gained, 0) + rounding).sum(axis=1) / NAT
    return Certificate(lower, upper, rates, prices / NAT, np.max(loads, axis=0), list(precoders))


def _within_budget(covariance: Complex, budget: Real) -> tuple[Complex, Real]:
    """A precoder for the positive semidefinite part, scaled down if it is over the budget, and its load before that."""
    powers, directions = _eigh((covariance + adjoint(covariance)) / 2)
    powers = np.maximum(powers, 0)
    spent = powers.sum(axis=2).mean(axis=1)
    load = np.where(spent == 0, 0, spent / budget)
    amplitudes = np.sqrt(powers / np.maximum(load, 1)[:, None, None])
    return (directions * amplitudes[..., None, :])[..., ::-1], load


def _gradients(stack: NetworkStack, links: list[Complex], signals: list[Complex]) -> list[Complex]:
    """∇_k in nats: G_k† (I + the signals in a term)⁻¹ G_k, weighted and added over the terms that hold user k."""
    gradients = [np.zeros((*link.shape[:2], link.shape[3], link.shape[3]), np.complex128) for link in links]
    falls = -np.diff(stack.weights[list(stack.order)], append=0.0)
    for last in np.flatnonzero(falls):
        users = stack.order[: last + 1]
        whitener = whitener_of(np.concatenate([signals[user] for user in users], axis=3))
        for user in users:
            white = whitener @ links[user]
            gradients[user] += falls[last] * adjoint(white) @ white
    return gradients


def _eigh(matrices: Complex) -> tuple[Real, Complex]:
    """NumPy's, but with NaN for the values of a matrix that is not finite, where that would fail the whole stack."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(2, 3)))
    values, vectors = np.linalg.eigh(np.where(finite[..., None, None], matrices, 0))
    return np.where(finite[..., None], values, np.nan), vectors


def _trace(matrices: Complex) -> Real:
    return np.asarray(np.trace(matrices, axis1=2, axis2=3).real.mean(axis=1))
