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
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.scoring.admission import COVARIANCE_ROUNDING, ROUNDING, Faults, excess, in_units
from mccbench.solvers.core.scoring.rates import Orders, Sent, whitening

LINK_ROUNDING = 1e-15  # of each link


class UplinkCertificate(NamedTuple):
    """What some covariances prove. Arrays have the draws first, rates are in bits, and an overflow gives NaN."""

    lower: Real
    upper: Real
    rates: Real  # (draws, users)
    prices: Real  # (draws, users)
    load: Real  # the largest part of its budget that any user's covariance, as given, uses
    precoders: list[Complex]  # (draws, tones, antennas, streams) within the budget, with the strongest stream first


def decoding_order(stack: NetworkStack) -> tuple[int, ...]:
    """The lightest user comes first, so that the heaviest is decoded free of all others."""
    return tuple(reversed(stack.order))


def certify(stack: NetworkStack, budgets: Real, covariances: Sequence[Complex]) -> UplinkCertificate:
    """Bound the optimum. `budgets` is (draws, users), and covariances[k] is (draws, tones, antennas, antennas)."""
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
        rounding = LINK_ROUNDING * np.sqrt(stack.weights * received) * np.sqrt(abs(gained))
        lower = rates @ stack.weights
        upper = lower + (np.maximum(budgets * prices - gained, 0) + rounding).sum(axis=1) / NAT
    return UplinkCertificate(lower, upper, rates, prices / NAT, np.max(loads, axis=0), list(precoders))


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
    """Eigenvalues and vectors, with NaN for a matrix that overflowed, for which NumPy would fail the whole stack."""
    finite = np.asarray(np.isfinite(matrices).all(axis=(2, 3)))
    values, vectors = np.linalg.eigh(np.where(finite[..., None, None], matrices, 0))
    return np.where(finite[..., None], values, np.nan), vectors


def _trace(matrices: Complex) -> Real:
    return np.asarray(np.trace(matrices, axis1=2, axis2=3).real.mean(axis=1))


# Reception: the rates at which the receiver decodes anybody's precoders.


def uplink_links(stack: NetworkStack) -> list[Complex]:
    """Each user's h[k]ᵀ at unit noise: (draws, tones, receiver's antennas, user's antennas).

    A receiver with more antennas than all users together is turned onto as many as they have, which changes no rate.
    """
    links = np.concatenate([link.mT for link in stack.whitened().with_tone_axis().h], axis=3)
    if links.shape[2] > links.shape[3]:
        links = triangular_factor(links)
    return np.split(links, np.cumsum(stack.rx_antennas)[:-1], axis=3)


def whitener_of(signals: Complex) -> Complex:
    """W with W·(I + signals·signals†)·W† = I. NaN where they overflow, for which LAPACK would fail all draws."""
    is_finite = np.isfinite(squared(signals).sum(axis=(2, 3), keepdims=True))
    return np.where(is_finite, whitening(np.where(is_finite, signals, 0)), np.nan)


def decoded_rates(links: list[Complex], precoders: list[Complex], orders: Orders) -> Real:
    """(draws, users) in bits, of precoders (draws, tones, user's antennas, streams), with MMSE filters.

    `orders` is (1 or draws, users): each user is decoded, and then subtracted. Without it every other user is noise.
    """
    signals = np.concatenate([link @ precoder for link, precoder in zip(links, precoders, strict=True)], axis=3)
    owner = np.repeat(np.arange(len(links)), [precoder.shape[3] for precoder in precoders])
    places = None if orders is None else np.argsort(orders, axis=1)
    rates = []
    for user in range(len(links)):
        disturbs = owner[None] != user if places is None else places[:, owner] > places[:, [user]]
        heard = np.where(disturbs[:, None, None], signals, 0)[..., disturbs.any(axis=0)]
        rates.append(log2_det(whitener_of(heard) @ signals[..., owner == user]).mean(axis=1))
    return np.stack(rates, axis=1)


def send_up(
    stack: NetworkStack,
    budgets: Real,
    names: list[str],
    are_covariances: bool,
    draws: NDArray[np.intp],
    matrices: list[Complex],
    orders: Orders,
) -> Sent:
    """Score these draws' precoders or covariances."""
    precoders, load, faults = admit_users(budgets[draws], names, matrices, are_covariances)
    return Sent(precoders, decoded_rates(uplink_links(stack[draws]), precoders, orders), load, faults)


def admit_users(
    budgets: Real, names: list[str], matrices: list[Complex], are_covariances: bool
) -> tuple[list[Complex], Real, Faults]:
    """Precoders, the load as given, and the faults. A user over its budget is scaled down to it, and no other is."""
    faults: Faults = {}
    precoders, unit = in_units(matrices, are_covariances, faults)
    unit = unit[:, None]

    used = np.stack([squared(precoder).sum(axis=(2, 3)).mean(axis=1) for precoder in precoders], axis=1)
    # What rounding leaves on a user that should have no power is no load.
    dust = used.sum(axis=1, keepdims=True) * (COVARIANCE_ROUNDING if are_covariances else ROUNDING**2)
    loads = np.where(used > np.where(budgets > 0, 0, dust), used * unit / budgets * unit, 0)
    over = loads > 1 + ROUNDING
    for draw in np.flatnonzero(over.any(axis=1)):
        faults.setdefault(draw, []).append(excess(names, used[draw] * unit[draw] ** 2, budgets[draw], over[draw]))

    scales = np.where(budgets > 0, np.minimum(unit, np.sqrt(budgets) / np.sqrt(used)), 0)
    precoders = [precoder * scale[:, None, None, None] for precoder, scale in zip(precoders, scales.T, strict=True)]
    return precoders, loads.max(axis=1), faults
