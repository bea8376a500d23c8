"""The rates at which an uplink's receiver decodes anybody's precoders, in NumPy. Arrays have the draws first."""

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import log2_det, squared, triangular_factor
from mccbench.solvers.core.scoring.admission import COVARIANCE_ROUNDING, ROUNDING, Faults, excess, in_units
from mccbench.solvers.core.scoring.budgets import with_tones
from mccbench.solvers.core.scoring.rates import Orders, Sent, whitening


def uplink_links(stack: NetworkStack) -> list[Complex]:
    """Each user's h[k]ᵀ at unit noise: (draws, tones, receiver's antennas, user's antennas).

    A receiver with more antennas than all users together is turned onto as many as they have, which changes no rate.
    """
    links = np.concatenate([with_tones(link, stack).mT for link in stack.whitened().h], axis=3)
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
    """Score these draws' precoders or covariances. A user over its budget is scaled down to it, and no other is."""
    faults: Faults = {}
    budgets = budgets[draws]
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
    return Sent(precoders, decoded_rates(uplink_links(stack[draws]), precoders, orders), loads.max(axis=1), faults)
