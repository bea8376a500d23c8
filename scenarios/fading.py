"""Fading models. Every entry has unit mean power.

A model turns uniform numbers into matrices, a fixed count of them per matrix, so that any draw of a cell can be
made without the draws before it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real


@dataclass(frozen=True)
class FadingLink:
    """What a model may know about one link. Angles left at None are uniform, anew for each link and draw."""

    receive: int
    transmit: int
    k_factor: float = 1.0
    spacing: float = 0.5  # wavelengths
    arrival_deg: float | None = None
    departure_deg: float | None = None
    receive_correlation: Complex | None = None
    transmit_correlation: Complex | None = None

    @property
    def uniforms(self) -> int:
        return 2 * (self.receive * self.transmit + 1)


def rayleigh(uniform: Real, link: FadingLink) -> Complex:
    """Independent CN(0, 1) entries."""
    return _gaussians(uniform)[:, 1:].reshape(-1, link.receive, link.transmit)


def rayleigh_real(uniform: Real, link: FadingLink) -> Complex:
    """Independent real N(0, 1) entries."""
    return np.asarray(np.sqrt(2) * rayleigh(uniform, link).real, np.complex128)


def line_of_sight(uniform: Real, link: FadingLink) -> Complex:
    """One plane wave between uniform linear arrays: a_r(arrival)·a_t(departure)†, with angles from broadside."""
    arrival = _steering(link.receive, link.spacing, link.arrival_deg, uniform[:, 0])
    departure = _steering(link.transmit, link.spacing, link.departure_deg, uniform[:, 1])
    return arrival[:, :, None] * departure[:, None, :].conj()


def rician(uniform: Real, link: FadingLink) -> Complex:
    """√(K/(K+1))·line of sight + √(1/(K+1))·Rayleigh."""
    mixed = np.sqrt(link.k_factor) * line_of_sight(uniform, link) + rayleigh(uniform, link)
    return np.asarray(mixed / np.sqrt(link.k_factor + 1))


def kronecker(uniform: Real, link: FadingLink) -> Complex:
    """R_r^(1/2)·Rayleigh·R_t^(1/2), so that E[H H†] = tr(R_t)·R_r and E[H† H] = tr(R_r)·R_t."""
    matrices = rayleigh(uniform, link)
    if link.receive_correlation is not None:
        matrices = _root(link.receive_correlation) @ matrices
    if link.transmit_correlation is not None:
        matrices = matrices @ _root(link.transmit_correlation)
    return matrices


def keyhole(uniform: Real, link: FadingLink) -> Complex:
    """The rank-one product of a Rayleigh column and a Rayleigh row."""
    entries = _gaussians(uniform)
    return entries[:, : link.receive, None] * entries[:, None, link.receive : link.receive + link.transmit]


def tapped_delay_line(taps: Complex, tones: int, decay_db: float) -> Complex:
    """H_f = Σ_l √p_l·taps[l]·exp(−2πi·f·l/tones), where Σ p_l = 1 and each p_l is decay_db below the one before.

    From (draws, taps, rx, tx) to (draws, tones, rx, tx).
    """
    delays = np.arange(taps.shape[1])
    profile = 10 ** (-decay_db * delays / 10)
    response = np.sqrt(profile / profile.sum()) * np.exp(-2j * np.pi * np.outer(np.arange(tones), delays) / tones)
    # Not BLAS, whose rounding may depend on how many draws are made at once.
    return np.asarray(np.einsum("fl,dlrt->dfrt", response, taps))


def exponential_correlation(size: int, rho: float) -> Complex:
    """R[i, j] = rho^|i − j|."""
    return np.asarray(rho ** np.abs(np.subtract.outer(np.arange(size), np.arange(size))), np.complex128)


def _gaussians(uniform: Real) -> Complex:
    """CN(0, 1) numbers by Box–Muller, which unlike NumPy's own method takes a fixed count of uniform numbers."""
    return np.asarray(np.sqrt(-np.log1p(-uniform[:, 0::2])) * np.exp(2j * np.pi * uniform[:, 1::2]))


def _steering(size: int, spacing: float, degrees: float | None, uniform: Real) -> Complex:
    angle = np.pi * (uniform - 0.5) if degrees is None else np.full(len(uniform), np.radians(degrees))
    return np.asarray(np.exp(2j * np.pi * spacing * np.outer(np.sin(angle), np.arange(size))))


def _root(correlation: Complex) -> Complex:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T)


class Fading(NamedTuple):
    draw: Callable[[Real, FadingLink], Complex]
    summary: str
    keys: tuple[str, ...] = ()


NODES = ("pt", "ct", "pr", "cr", "tx", "rx")  # a channel's four, and a network's transmitters and users
_GEOMETRY = ("spacing", "arrival_deg", "departure_deg")
FADINGS = {
    "rayleigh": Fading(rayleigh, "independent complex Gaussian entries"),
    "rayleigh_real": Fading(rayleigh_real, "independent real Gaussian entries"),
    "rician": Fading(rician, "a line of sight plus Rayleigh scattering", ("k_factor", *_GEOMETRY)),
    "kronecker": Fading(
        kronecker,
        "Rayleigh with correlated antennas",
        ("correlation", *(f"correlation_{node}" for node in NODES)),
    ),
    "keyhole": Fading(keyhole, "rank one: a Gaussian column times a Gaussian row"),
    "los": Fading(line_of_sight, "a line of sight between uniform linear arrays", _GEOMETRY),
}
