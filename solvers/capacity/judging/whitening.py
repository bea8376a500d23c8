"""Whitening by the protected receivers' part of D, an antenna at a time, so that every leading run stays whitened.

Beside a tight interference limit the antennas' own price can be 1e-10. Plane rotations keep the small remainders
accurate there, where reflections would leave them as the difference of two large numbers.
"""

import numpy as np

from mccbench.scenarios.arrays import Complex, Real


class Whitening:
    """L⁻¹ and its adjoint, for L·L† = I + protected·protected†. Matrices are (draws, tones, antennas, columns)."""

    def __init__(self, protected: Complex) -> None:
        self._rotations: list[tuple[Real, Complex]] = []
        for mode in range(protected.shape[3]):
            column = self.apply(protected[..., mode : mode + 1])
            after = np.sqrt(1 + np.cumsum(column.real**2 + column.imag**2, axis=2))
            before = np.concatenate([np.ones_like(after[:, :, :1]), after[:, :, :-1]], axis=2)
            self._rotations.append((before / after, column / after))

    def apply(self, columns: Complex) -> Complex:
        out = columns.copy() if self._rotations else columns
        for cosines, sines in self._rotations:
            held = np.zeros_like(out[:, :, 0])
            for row in range(out.shape[2]):
                c, s, y = cosines[:, :, row], sines[:, :, row], out[:, :, row]
                out[:, :, row], held = c * y - s * held, c * held + s.conj() * y
        return out

    def to_rows(self, filters: Complex) -> Complex:
        """L⁻†·filters, with what each protected mode hears of that as further rows."""
        out, heard = filters.copy(), list[Complex]()
        for cosines, sines in reversed(self._rotations):
            held = np.zeros_like(out[:, :, 0])
            for row in reversed(range(out.shape[2])):
                c, s, y = cosines[:, :, row], sines[:, :, row], out[:, :, row]
                out[:, :, row], held = c * y + s * held, c * held - s.conj() * y
            heard.insert(0, held[:, :, None])
        return np.concatenate([out, *heard], axis=2)
