"""Small operations on stacks of matrices, in NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real

NAT = float(np.log(2))  # nats in a bit


def adjoint(matrices: NDArray[Any]) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def squared(values: NDArray[Any]) -> Real:
    return np.asarray(values.real**2 + values.imag**2)


def triangular_factor(matrices: Complex) -> Complex:
    """R of the QR factorisation."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def log2_det(signal: Complex) -> Real:
    """log2 |I + signal·signal†|, to full precision at any SNR. NaN where the signal is not finite."""
    finite: Any = np.isfinite(signal).all(axis=(-2, -1))
    sizes = np.linalg.svdvals(np.where(finite[..., None, None], signal, 0))
    return np.where(finite, np.log1p(sizes**2).sum(axis=-1) / NAT, np.nan)
