"""Weighted minimum mean square error (Christensen and others, 2008; Shi and others, 2011).

A round takes the MMSE receivers U_k and the weights W_k = E_k⁻¹ of the present precoders, then the precoders that
minimise Σ w_k tr(W_k·E_k) within all limits, which cannot lower the weighted rate. Plain rounds crawl at high SNR, so
the receivers are taken a momentum step ahead, and a round that loses by that is dropped. It finds a local optimum:
the better of those reached from `rzf` and from `zf`.
"""

from contextlib import suppress

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, Unsupported, network_solver
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.core.scoring.rates import whitening
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.least_squares import least_squares
from mccbench.solvers.precoders.nulling import null_and_fill
from mccbench.solvers.precoders.prices import TOL
from mccbench.solvers.precoders.rzf import regularised_inverse

MAX_ITERATIONS = 100
BEHIND_TOL = 1e-5  # the relative gain of a round that keeps the worse of the two runs going


@network_solver
@on_stacks(coding="linear")
def wmmse(link: Downlink, options: Options) -> Design:
    starts = [regularised_inverse(link)]
    with suppress(Unsupported):  # zero-forcing needs more memory
        starts.append(null_and_fill(link, spares=~np.eye(len(link.weights), dtype=bool)))
    precoders, prices = (np.concatenate(parts) for parts in zip(*starts, strict=True))
    draw = np.tile(np.arange(len(link)), len(starts))  # of each run
    rates, rounds, before = _rate(link.take(draw), precoders), np.zeros(len(link), int), precoders.copy()
    streak, accuracy = np.zeros(len(draw)), np.full(len(draw), 1e-3)
    runs = np.flatnonzero(rates > 0)
    for _ in range(options.max_iterations or MAX_ITERATIONS):
        if not len(runs):
            break
        part, now = link.take(draw[runs]), precoders[runs]
        momentum = (streak[runs] / (streak[runs] + 3))[:, None, None, None]
        rows, target = _weighted_receivers(part, now + momentum * (now - before[runs]))
        new, prices[runs] = least_squares(part, rows, target, prices[runs], accuracy[runs])
        rate = _rate(part, new)
        gain = rate / rates[runs] - 1
        before[runs], precoders[runs[gain > 0]], rates[runs[gain > 0]] = now, new[gain > 0], rate[gain > 0]
        rounds[draw[runs]] += 1
        # A run ends when a plain round with an accurate transmit step gains too little.
        is_behind = rates[runs] < rates.reshape(len(starts), -1).max(axis=0)[draw[runs]]
        enough = np.maximum(options.tol, BEHIND_TOL * is_behind)
        done = ~(gain > enough) & (streak[runs] == 0) & (accuracy[runs] <= np.maximum(enough, TOL))
        streak[runs] = np.where(gain > enough, streak[runs] + 1, 0)
        accuracy[runs] = np.clip(np.where(gain > 0, gain, accuracy[runs]) / 10, TOL, 1e-3)
        runs = runs[~done]
    best = np.nan_to_num(rates).reshape(len(starts), -1).argmax(axis=0)
    return Design(precoders[best * len(link) + np.arange(len(link))], rounds)


def _whitened(link: Downlink, precoders: Complex) -> tuple[Complex, Complex]:
    """For each user, the filter that whitens noise and interference, and its own streams behind that filter."""
    users, rx = link.h.shape[2:4]
    heard = (link.rows @ precoders).reshape(*link.h.shape[:4], users * rx)
    whitener = whitening(heard * ~np.eye(users, dtype=bool).repeat(rx, axis=1)[:, None])
    return whitener, whitener @ (link.h @ link.by_user(precoders))


def _rate(link: Downlink, precoders: Complex) -> Real:
    signal = _whitened(link, precoders)[1]
    sizes = abs(signal[..., 0]) if signal.shape[3] == 1 else np.linalg.svd(signal, compute_uv=False)
    return np.asarray((np.log1p(sizes**2).sum(axis=3) * link.weights).sum(axis=(1, 2)))


def _weighted_receivers(link: Downlink, precoders: Complex) -> tuple[Complex, Complex]:
    """√(w_k·W_k)·U_k†·H_k and √(w_k·W_k), scaled so that all receivers together let through a noise of 1."""
    whitener, signal = _whitened(link, precoders)
    if signal.shape[3] == 1:  # LAPACK is slow on 1×1 matrices
        left, sizes, right = np.exp(1j * np.angle(signal)), abs(signal[..., 0]), np.ones_like(signal)
    else:
        left, sizes, right = np.linalg.svd(signal)
    roots = np.sqrt(link.weights[:, None] * (1 + sizes**2))[..., None]
    filters = roots * (sizes / (1 + sizes**2))[..., None] * (adjoint(left) @ whitener)
    noise = np.sqrt(squared(filters).sum(axis=(2, 3, 4)).mean(axis=1))[:, None, None, None]
    users, rx = link.h.shape[2:4]
    blocks = (roots * right)[:, :, :, :, None] * np.eye(users)[:, None, :, None]
    rows = (filters @ link.h).reshape(link.rows.shape)
    return rows / noise, blocks.reshape(*rows.shape[:3], users * rx) / noise
