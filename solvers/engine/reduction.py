"""A smaller problem with the same optimum, for the solvers. The judge works on the problem as it was given.

Only H·H† matters of a transmitter that has a single budget, so its links can give way to a triangular factor. Likewise
a receiver with more antennas than can reach it keeps only the directions that do.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.solvers.core.matrices import adjoint, triangular_factor
from mccbench.solvers.engine.normal_form import Block, FormLayout, NormalForm, shared
from mccbench.solvers.lanes.linalg import StackedRows, gram_factors
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import run_once

# Smaller savings do not repay a call of LAPACK for each draw.
SPARE_TRANSMIT = 12  # the fewest antennas to take from a transmitter
RECEIVE_FROM = 5  # the smallest receiver to take any from
GRAM_FROM = 16  # transmit antennas for each receive antenna, from which random rows are nearly orthogonal
GRAM = Program(gram_factors, "the Gram factor")


class Reduced(NamedTuple):
    form: NormalForm
    bases: dict[int, Complex]  # by place in the order: the directions that a receiver kept

    def expand(self, covariances: Complex, layout: FormLayout) -> Complex:
        """Turn the reduced problem's packed covariances into those of the original layout's receivers."""
        if not self.bases:
            return covariances
        parts = self.form.layout.unpack(covariances)
        for place, basis in self.bases.items():
            parts[place] = basis @ parts[place] @ adjoint(basis)
        return layout.pack(parts)


@lru_cache(256)
def reduced_layout(layout: FormLayout, receivers: bool = True) -> FormLayout:
    """The layout that `reduce` gives. It is the same object if there is nothing to take away."""
    original = layout
    if not layout.has_antenna_power:
        pairs = zip(layout.transmit, layout.listeners, strict=True)
        sizes = (listeners if n >= listeners + SPARE_TRANSMIT else n for n, listeners in pairs)
        layout = replace(layout, transmit=tuple(sizes))
    if receivers:
        sizes = (
            max(n, 1) if size > n and size >= RECEIVE_FROM else size
            for size, n in zip(layout.receive, layout.extents, strict=True)
        )
        layout = replace(layout, receive=tuple(sizes))
    return original if layout == original else shared(layout)


def reducing_programs(layout: FormLayout) -> list[tuple[Program, int]]:
    """What `reduce` runs on this layout, with the width of each."""
    sizes = zip(layout.transmit, reduced_layout(layout).transmit, strict=True)
    return [(GRAM, 1)] if any(old >= GRAM_FROM * new > 0 for old, new in sizes) else []


def reduce(form: NormalForm) -> Reduced:
    """Shrink the transmitters, and then the receivers."""
    layout = reduced_layout(form.layout)
    if layout is form.layout:
        return Reduced(form, {})
    if layout.transmit != form.layout.transmit:
        blocks: list[Block] = []
        for place, (old, new) in enumerate(zip(form.layout.transmit, layout.transmit, strict=True)):
            its_blocks = [block for block in form.blocks if block.transmitter == place]
            blocks += its_blocks if new == old else [Block(_factor([block.links for block in its_blocks]), 0, place)]
        form = NormalForm(reduced_layout(form.layout, False), tuple(blocks), form.limits)
    if layout.receive == form.layout.receive:
        return Reduced(form, {})
    links, bases = form.assemble(), {}
    parts = [links[:, :, : layout.protected_rx]]
    for place, (rx, size) in enumerate(zip(form.layout.rx_slices, layout.receive, strict=True)):
        parts.append(links[:, :, rx])
        if size < form.layout.receive[place]:
            bases[place] = np.linalg.qr(parts[-1][..., :size]).Q
            parts[-1] = adjoint(bases[place]) @ parts[-1]
    pieces = np.split(np.concatenate(parts, axis=2), layout.first_antennas[1:-1], axis=3)
    return Reduced(NormalForm(layout, tuple(Block(piece, 0, k) for k, piece in enumerate(pieces)), form.limits), bases)


def _factor(parts: list[Complex]) -> Complex:
    """L with L·L† = H·H†, where H is the one or two parts, one above the other."""
    rx_total, antennas = sum(part.shape[2] for part in parts), parts[0].shape[3]
    factor = np.full((*parts[0].shape[:2], rx_total, rx_total), np.nan, np.complex128)
    if antennas >= GRAM_FROM * rx_total:
        # A quarter of the work of QR, and as accurate when the rows are nearly orthogonal, as long ones mostly are.
        rows = [np.ascontiguousarray(part).reshape(-1, *part.shape[2:]) for part in parts]
        run_once(GRAM, StackedRows(rows[0], rows[-1], factor.reshape(-1, rx_total, rx_total)), factor.size * antennas)
    if (left := np.isnan(factor[..., 0, 0])).any():
        with np.errstate(all="ignore"):
            factor[left] = adjoint(triangular_factor(adjoint(np.concatenate([part[left] for part in parts], axis=1))))
    return factor
