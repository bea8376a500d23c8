"""The textbook's case, in which a baseline is one formula: one budget, and antennas that all know every message.

A formula gets H as (draws, tones, receive antennas, tx), scaled to noises and a budget of 1, and the network.
It returns V as (draws, tones, tx, receive antennas), at any scale. Inverting H·H† squares the condition number, so a
draw that would lose digits gets NaN, and is left to the baseline's general design, as is a draw of extreme SNR.
"""

from collections.abc import Callable
from functools import wraps
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real, unchecked
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.precoders.downlink import NetworkSolver

LEAST_SNR, MOST_SNR = 1e-30, 1e8  # of all links together. Above, the rounding of a null would be heard.
MOST_MAGNIFIED = 1e6  # of rounding, by an inverse. One 4×4 Rayleigh draw in 100,000 is beyond it.
FEW_ROWS = 8  # up to here, elimination on all draws together is faster than LAPACK on each

Formula = Callable[[Complex, Network | NetworkStack], Complex | None]  # None for a network that it does not cover

_LINEAR = vars(Precoding(()))  # every field but the precoders


def under_one_budget(formula: Formula) -> Callable[[NetworkSolver], NetworkSolver]:
    """Let a linear baseline take this formula wherever it holds."""

    def decorate(general: NetworkSolver) -> NetworkSolver:
        @wraps(general)
        def solver(network: Network | NetworkStack, options: Options) -> Precoding:
            if not _has_one_budget(network) or not (design := _by_formula(formula, network)):
                return general(network, options)
            v, is_trusted = design
            if not is_trusted.all():
                hard = np.flatnonzero(~is_trusted)
                precoders = general(network.as_stack()[hard], options).precoders
                v[hard] = np.concatenate(precoders, axis=-1).reshape(-1, *v.shape[1:])
            v = v.reshape(*network.h[0].shape[:-2], *v.shape[2:])
            by_user = tuple(v[..., start:stop] for start, stop in pairwise([0, *accumulate(network.rx_antennas)]))
            return unchecked(Precoding, _LINEAR | {"precoders": by_user})

        return solver

    return decorate


def _has_one_budget(network: Network | NetworkStack) -> bool:
    if network.noise_covariance is not None:
        return False
    is_shared = min(map(len, network.senders)) == len(network.transmitters)
    return is_shared and network.limits.shape[-1] == 1 and max(network.rx_antennas) <= network.tx_antennas


@np.errstate(all="ignore")
def _by_formula(formula: Formula, network: Network | NetworkStack) -> tuple[Complex, NDArray[np.bool_]] | None:
    """The formula's precoders, which just meet the budget, and which draws' are to be trusted."""
    amplitude, tones, rows = np.sqrt(network.limits.reshape(-1, 1)), network.tones, sum(network.rx_antennas)
    h = np.empty((len(amplitude), tones, rows, network.tx_antennas), complex)
    np.concatenate(network.h, axis=-2, out=h.reshape(*network.h[0].shape[:-2], *h.shape[2:]))
    scales = amplitude * np.sqrt((network.weights > 0) / network.noise)
    h *= (scales if rows == network.users else scales.repeat(network.rx_antennas, axis=1))[:, None, :, None]
    if (v := formula(h, network)) is None:
        return None
    snr, scale = _energy(h), amplitude[:, 0] * np.sqrt(tones / _energy(v))
    v *= scale[:, None, None, None]
    return v, (snr > tones * LEAST_SNR) & (snr < tones * MOST_SNR) & np.isfinite(scale)


def right_inverse(h: Complex, ridge: float = 0.0) -> Complex:
    """H†·(H·H† + ridge·I)⁻¹, or NaN where that is ill-conditioned."""
    rows, columns = h.shape[2:]
    if rows > columns:  # the same matrix, from the smaller inverse
        return adjoint(right_inverse(adjoint(h), ridge))
    matched = adjoint(h)
    gram = h @ matched
    if ridge:
        np.einsum("...kk->...k", gram)[...] += ridge
    return matched @ (_swept(gram) if rows <= FEW_ROWS else _inverse(gram))


def _swept(gram: Complex) -> Complex:
    """The inverses by Gauss–Jordan elimination on all draws together, or NaN where they are ill-conditioned."""
    swept = gram.transpose(2, 3, 0, 1).copy()
    for k, row in enumerate(swept):
        step, column = 1 / abs(row[k].real), swept[:, k].copy()
        swept[:, k], row[k], column[k] = 0, 1, 0
        row *= step
        swept -= column[:, None] * row
    # A row's two diagonal entries multiply to its power over the part of it that the other rows do not span.
    magnified = abs(swept.diagonal().real * gram.diagonal(0, 2, 3).real)
    if not magnified.max(initial=0) < MOST_MAGNIFIED:
        swept[:, :, ~(magnified.max(axis=2) < MOST_MAGNIFIED)] = np.nan
    return swept.transpose(2, 3, 0, 1).copy()


def _inverse(gram: Complex) -> Complex:
    """The same by LAPACK, with a diagonal of 1, so that a weak user costs no digits."""
    roots = np.sqrt(gram.diagonal(0, 2, 3).real)
    units = roots[..., None] * roots[..., None, :]
    try:
        inverse = np.linalg.inv(gram / units)
    except np.linalg.LinAlgError:  # for one singular draw NumPy refuses them all
        return gram * np.nan if len(gram) == 1 else np.concatenate([_inverse(half) for half in np.array_split(gram, 2)])
    units[~(abs(inverse).max(axis=(2, 3)) < MOST_MAGNIFIED)] = np.nan
    return np.asarray(inverse / units)


def _energy(matrices: Complex) -> Real:
    """The sum of the squares of each draw's entries."""
    draws, tones, rows, columns = matrices.shape
    flat = (matrices if matrices.flags.c_contiguous else matrices.mT).reshape(draws, tones * rows * columns)  # no copy
    return np.asarray(np.vecdot(flat, flat).real)
