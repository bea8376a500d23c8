"""The normal form in NumPy, for a stack of channels.

With A = √p_p·h_pp, B = √p_c·h_cp and C = √p_c·h_cc, the covariances have trace 1 and the budget is split by
t = α·p_c / (p_p + α·p_c). That split is kept as u = log(t / (1−t)), which loses no digits near either end.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import Channel, ChannelStack, Complex, Real

U_END = 60.0  # t = 0 or t = 1, to within rounding


def adjoint(matrices: NDArray[Any]) -> Complex:
    return matrices.conj().swapaxes(-1, -2)


def triangular_factor(matrices: Complex) -> Complex:
    """R of the QR factorisation."""
    return np.asarray(np.linalg.qr(matrices, mode="r"))


def shares(u: Real) -> tuple[Real, Real]:
    """t and 1−t."""
    odds = np.exp(u)
    return odds / (1 + odds), 1 / (1 + odds)


@dataclass(frozen=True)
class NormalForm:
    """Channels with unit noise: links are (N, receive, transmit), powers (N,)."""

    h_pp: Complex
    h_cp: Complex
    h_cc: Complex
    p_p: Real
    p_c: Real

    @classmethod
    def of(cls, channels: Channel | ChannelStack) -> NormalForm:
        white = channels.whitened()
        if isinstance(white, ChannelStack):
            return cls(white.h_pp, white.h_cp, white.h_cc, white.p_p, white.p_c)
        return cls(white.h_pp[None], white.h_cp[None], white.h_cc[None], np.array([white.p_p]), np.array([white.p_c]))

    def take(self, rows: NDArray[np.intp] | slice) -> NormalForm:
        return NormalForm(self.h_pp[rows], self.h_cp[rows], self.h_cc[rows], self.p_p[rows], self.p_c[rows])

    @property
    def n_pr(self) -> int:
        return int(self.h_pp.shape[1])

    @property
    def n_cr(self) -> int:
        return int(self.h_cc.shape[1])

    @property
    def split(self) -> int:
        """How many rows of `links` belong to the cognitive transmitter."""
        return min(int(self.h_cc.shape[2]), self.n_pr + self.n_cr)

    @cached_property
    def transmitters(self) -> tuple[Complex, Complex]:
        """[h_cp; h_cc]† and h_pp†: a row per transmit antenna."""
        return adjoint(np.concatenate([self.h_cp, self.h_cc], axis=1)), adjoint(self.h_pp)

    @cached_property
    def links(self) -> Complex:
        """[[B†, C†], [A†, 0]]. A transmitter with more rows than columns is reduced to its QR factor R."""
        cognitive, primary = (
            triangular_factor(rows) if rows.shape[1] > rows.shape[2] else rows for rows in self.transmitters
        )
        links = np.zeros((len(primary), self.split + primary.shape[1], self.n_pr + self.n_cr), np.complex128)
        links[:, : self.split] = cognitive * np.sqrt(self.p_c)[:, None, None]
        links[:, self.split :, : self.n_pr] = primary * np.sqrt(self.p_p)[:, None, None]
        return links

    @cached_property
    def is_cognitive_row(self) -> NDArray[np.bool_]:
        return np.arange(self.links.shape[1]) < self.split

    @cached_property
    def silent_end(self) -> Real:
        """U_END where the primary transmitter is silent, −U_END where only the cognitive one is, else 0."""
        heard = self.links.real**2 + self.links.imag**2
        cognitive, primary = heard[:, : self.split].any(axis=(1, 2)), heard[:, self.split :].any(axis=(1, 2))
        return np.where(primary, np.where(cognitive, 0.0, -U_END), U_END)

    def scaled(self, t: Real, rest: Real) -> Complex:
        """D^(-1/2)·links."""
        return self.links / np.sqrt(np.where(self.is_cognitive_row, t[:, None], rest[:, None]))[..., None]

    def u_of(self, alpha: Real) -> Real:
        """With a silent transmitter α plays no part: the other one gets the whole budget."""
        with np.errstate(all="ignore"):
            u = np.minimum(np.maximum(np.log(alpha * self.p_c / self.p_p), -U_END), U_END)
        return np.where(self.silent_end == 0, u, self.silent_end)

    def alpha_of(self, u: Real) -> Real:
        """With a silent transmitter, this is the limit that the best α tends to: 0 or infinity."""
        with np.errstate(all="ignore"):
            alpha = np.exp(u) * self.p_p / self.p_c
        grows = np.where(self.silent_end > 0, self.p_p > 0, self.p_c == 0)
        return np.where(self.silent_end == 0, alpha, np.where(grows, np.inf, 0.0))

    def budget(self, alpha: Real) -> Real:
        """p_p + α·p_c; at α = 0 or infinity, the power of the transmitter that is not silent."""
        finite = (alpha > 0) & (alpha < np.inf)
        remaining = np.where(self.silent_end > 0, self.p_c, self.p_p)
        return np.where(finite, self.p_p + np.where(finite, alpha, 0.0) * self.p_c, remaining)
