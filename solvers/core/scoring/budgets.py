"""What precoders use of each limit, and the directions that a limit of 0 forbids."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint, squared

NEGLIGIBLE = 1e-13  # of a vector's length: what double precision leaves where there should be nothing


@dataclass(frozen=True)
class Budgets:
    """The limits of a stack. Each bounds the mean power on some rows: antennas, then protected receivers' antennas."""

    limits: Real  # (draws, limits), in the order of `Network.limits`
    g: Complex  # (draws, tones, protected rows, tx)
    transmitters: tuple[int, ...]  # their antennas; empty where they have no limit
    per_antenna: bool
    protected: tuple[int, ...]  # their rows
    has_total: bool

    @classmethod
    def of(cls, stack: NetworkStack) -> Budgets:
        parts = [with_tones(g, stack) for g, _ in stack.protect]
        g = np.concatenate([np.zeros((len(stack), stack.tones, 0, stack.tx_antennas), complex), *parts], axis=2)
        transmitters = () if stack.power is None else stack.transmitters
        per_antenna, protected = stack.antenna_power is not None, tuple(part.shape[2] for part in parts)
        return cls(stack.limits, g, transmitters, per_antenna, protected, stack.total_power is not None)

    def take(self, draws: NDArray[Any]) -> Budgets:
        return replace(self, limits=self.limits[draws], g=self.g[draws])

    @property
    def antennas(self) -> int:
        return int(self.g.shape[3])

    @property
    def protected_limits(self) -> slice:
        """Where the protected receivers stand among the limits. All others bound antennas."""
        stop = self.limits.shape[1] - self.has_total
        return slice(stop - len(self.protected), stop)

    @property
    def members(self) -> NDArray[np.bool_]:
        """(rows, limits): which rows each limit bounds."""
        own, heard = self.spread(np.eye(self.limits.shape[1], dtype=bool))
        return np.concatenate([own, heard], axis=1).T > 0

    def totals(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Add up the rows of each limit: (draws, rows, ...) to (draws, limits, ...)."""
        own, heard = rows[:, : self.antennas], rows[:, self.antennas :]
        parts = [*_sums(own, self.transmitters), *([own] if self.per_antenna else []), *_sums(heard, self.protected)]
        if self.has_total:
            parts.append(own.sum(axis=1, keepdims=True))
        return np.concatenate(parts, axis=1)

    def spread(self, values: NDArray[Any]) -> tuple[Real, Real]:
        """For each antenna, and for each protected row, the sum of the (draws, limits) values of its limits."""
        first, protected = len(self.transmitters), self.protected_limits
        own = np.repeat(values[:, :first], self.transmitters, axis=1) if first else 0.0
        own = own + (values[:, first : protected.start] if self.per_antenna else 0.0)
        if self.has_total:
            own = own + np.repeat(values[:, -1:], self.antennas, axis=1)
        return np.asarray(own), np.repeat(values[:, protected], np.array(self.protected, int), axis=1)

    def used(self, streams: Complex) -> Real:
        """(draws, limits): the power behind each limit, of precoders (draws, tones, tx, streams)."""
        rows = np.concatenate([streams, self.g @ streams], axis=2) if self.protected else streams
        return self.totals(squared(rows).sum(axis=3).mean(axis=1))

    def allowed(self, knows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(draws, users, tx): the antennas that know the message and have some power."""
        return np.asarray(knows & (self.spread(self.limits == 0)[0] == 0)[:, None])

    def nulls(self) -> Complex:
        """(draws, tones, protected rows, tx): the rows that must hear nothing, and zeros for the others."""
        return np.asarray(self.g * self.spread(self.limits == 0)[1][:, None, :, None])


def with_tones(matrices: Complex, stack: NetworkStack) -> Complex:
    return matrices if stack.has_tones else matrices[:, None]


def _sums(rows: NDArray[Any], sizes: tuple[int, ...]) -> list[NDArray[Any]]:
    return [np.add.reduceat(rows, np.cumsum([0, *sizes[:-1]]), axis=1)] if sizes else []


def span(rows: Complex) -> Complex:
    """Orthonormal columns that span rows†, however weak a row is, and then columns of zeros."""
    if not rows.size:
        return adjoint(rows)
    peaks = np.abs(rows).max(axis=-1, keepdims=True)
    basis, sizes, _ = np.linalg.svd(adjoint(rows / np.where(peaks > 0, peaks, 1)), full_matrices=False)
    # The second factor keeps an antenna that no row hears exactly out of it.
    return np.asarray(basis * (sizes > NEGLIGIBLE)[..., None, :] * adjoint(rows).any(axis=-1, keepdims=True))


def outside(basis: Complex, columns: Complex) -> Complex:
    """The columns less their parts along `basis`. Where only rounding is left, that is made 0."""
    if not basis.size:
        return columns
    rest = columns - basis @ (adjoint(basis) @ columns)
    rest -= basis @ (adjoint(basis) @ rest)  # a small rest still holds the first pass's rounding
    kept = np.abs(rest).max(axis=-2, keepdims=True) > NEGLIGIBLE * np.abs(columns).max(axis=-2, keepdims=True)
    return np.asarray(rest * kept)
