"""The normal form of a stack of networks, in NumPy.

The noise is 1, and each antenna is scaled so that its tightest budget, summed over the tones, is 1. With prices
λ ≥ 0 on the limits and dual covariances S_k ⪰ 0, each adding up to 1 over all tones and users,

    D = Σ λ_l Φ_l,    M_0 = D,    M_k = M_k−1 + H_k† S_k H_k,    f(λ, S) = Σ w_k log(|M_k[A_k]| / |M_k−1[A_k]|)

where A_k are the antennas that know message k. The optimum is min over λ of max over S of f, summed over the tones
and divided by their number. A protected receiver enters D just as a user with S = λ·I enters M.

The *level* is ν = Σ tr ∇_k S_k. At the optimum every stream that has power gains ν from a unit more of it: it is the
multiplier of the trace, and 1/ν is the height of the water in water-filling.

With one limit, so that D = I, f is an uplink's weighted sum rate. There each user has a trace of 1 to itself, and a
multiplier of its own, and these add up to the level.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.core.matrices import adjoint, squared

U_LIMIT = 60.0  # a price of exp(−U_LIMIT) stands for 0
# A null is a fixed price of NULL_GAIN²: what leaks is below rounding, and a repeated row of g does no harm.
NULL_GAIN = 1e10
NULLED = 1e-13  # a link this close to the nulled directions carries nothing


class Block(NamedTuple):
    """What some modes hear of one transmitter, before its antennas are scaled. What no block covers is 0."""

    links: Complex  # (draws, tones, modes, antennas)
    first_mode: int
    transmitter: int  # its place in the layout


@dataclass(frozen=True)
class NormalForm:
    layout: Layout
    blocks: tuple[Block, ...]
    limits: Real  # (draws, limits), as they were given

    @staticmethod
    def of(network: Network | NetworkStack) -> NormalForm:
        white = network.whitened()
        return _of_networks(NetworkStack.of(white) if isinstance(white, Network) else white)

    def __len__(self) -> int:
        return len(self.limits)

    def take(self, draws: NDArray[np.intp] | slice) -> NormalForm:
        blocks = tuple(block._replace(links=block.links[draws]) for block in self.blocks)
        return NormalForm(self.layout, blocks, self.limits[draws])

    @cached_property
    def _row_budgets(self) -> Real:
        return self.limits[:, self.layout.row_limits]

    @cached_property
    def amplitudes(self) -> Real:
        """(draws, antennas): what a unit of the normal form is at each antenna."""
        return np.asarray(np.sqrt(self.layout.tones * self._row_budgets[:, :, : self.layout.antennas].min(axis=1)))

    @cached_property
    def shares(self) -> Real:
        """(draws, kinds, rows): how much a unit of power on a row loads its limit in `layout.row_limits`."""
        budgets, n = self._row_budgets, self.layout.antennas
        tightest = budgets.min(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            shares = np.where(budgets == tightest, 1.0, tightest / budgets)
        shares[:, :, n:] = 0
        shares[:, 0, n:] = budgets[:, 0, n:] > 0
        return shares

    def assemble(self) -> Complex:
        """The blocks side by side: (draws, tones, modes, antennas)."""
        layout = self.layout
        out = np.zeros((len(self), layout.tones, layout.first_modes[-1], layout.antennas), np.complex128)
        for place, block in zip(self.places_in(out), self.blocks, strict=True):
            place[...] = block.links
        return out

    def places_in(self, out: Complex) -> list[Complex]:
        """Where each block lies in such an array."""
        starts = self.layout.first_antennas
        return [
            out[: len(block), :, first : first + block.shape[2], starts[k] : starts[k + 1]]
            for block, first, k in self.blocks
        ]

    @cached_property
    def links(self) -> Complex:
        """(draws, tones, antennas, modes): column j is the adjoint of what mode j hears, scaled."""
        return adjoint(self.assemble()) * self.amplitudes[:, None, :, None]

    @cached_property
    def row_energies(self) -> Real:
        """(draws, antennas): how loud each antenna is to all users."""
        return np.asarray(squared(self.links[..., self.layout.first_modes[0] :]).sum(axis=(1, 3)))

    @cached_property
    def in_use(self) -> NDArray[np.bool_]:
        """(draws, limits): False for a limit on nothing that anyone hears, whose price is 0."""
        heard = self.links != 0
        rows = np.concatenate([heard.any(axis=(1, 3)), heard[..., : self.layout.first_modes[0]].any(axis=(1, 2))], 1)
        return self.by_limit(rows.astype(float)) > 0

    def by_limit(self, rows: Real) -> Real:
        """The load on each limit, from the power on each row: (draws, rows) to (draws, limits)."""
        totals = np.zeros((self.layout.limits, len(self)))
        for kind, limits in enumerate(self.layout.row_limits):
            np.add.at(totals, limits, (self.shares[:, kind] * rows).T)
        return totals.T

    def row_prices(self, prices: Real) -> Real:
        """(draws, rows): the price of a unit of power on each row."""
        own = (self.shares * prices[:, self.layout.row_limits]).sum(axis=1)
        return np.where(self.shares.any(axis=1), own, 1.0)

    def feasible_prices(self, prices: Real) -> Real:
        """Positive, next to nothing on limits that are not in use, and adding up to 1."""
        kept = np.where(self.in_use, np.maximum(prices, 0), 0)
        total = kept.sum(axis=1, keepdims=True)
        kept = np.maximum(kept / np.where(total > 0, total, 1), np.exp(-U_LIMIT))
        return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def _of_networks(stack: NetworkStack) -> NormalForm:
    layout, limits = Layout.of(stack), stack.limits
    heard = [g for g, _ in stack.protect] + [stack.h[user] for user in layout.order]
    links = np.concatenate([part if stack.has_tones else part[:, None] for part in heard], axis=2)
    if layout.transmitters != tuple(sorted(layout.transmitters)):
        links = links[..., layout.antenna_numbers]
    # No signal from outside a user's own antennas reaches it unencoded, and a user of no weight gets nothing.
    for modes, reach, weight in zip(layout.modes, layout.reach, layout.weights, strict=True):
        links[:, :, modes, reach if weight else 0 :] = 0
    form = NormalForm(layout, (), limits)
    if layout.protected:
        _scale_protected(links, form)
    parts = np.split(links, layout.first_antennas[1:-1], axis=3)
    return replace(form, blocks=tuple(Block(part, 0, place) for place, part in enumerate(parts)))


def _scale_protected(links: Complex, form: NormalForm) -> None:
    layout = form.layout
    protected = links[:, :, : layout.first_modes[0]]
    protected[..., layout.reach[0] :] = 0
    limits = form.limits[:, None, layout.row_limits[0, layout.antennas :], None]
    with np.errstate(all="ignore"):
        divisors = np.sqrt(layout.tones * limits)
        if (limits == 0).any():
            norms = np.linalg.norm(protected * form.amplitudes[:, None, None], axis=3, keepdims=True)
            divisors = np.where(limits == 0, np.where(norms > 0, norms / NULL_GAIN, 1), divisors)
        protected /= divisors
        if (limits == 0).any():
            _silence_nulled(links, np.where(limits == 0, protected / NULL_GAIN, 0), form)


def _silence_nulled(links: Complex, nulls: Complex, form: NormalForm) -> None:
    """Make a link that the nulls leave nothing of exactly 0, so that a rate of 0 can be certified."""
    layout = form.layout
    for antennas, first, stop in layout.groups:
        amplitudes = form.amplitudes[:, None, None, :antennas]
        own = links[:, :, layout.first_modes[first] : layout.first_modes[stop], :antennas]
        blocked, heard = np.nan_to_num(nulls[..., :antennas] * amplitudes, posinf=0, neginf=0), own * amplitudes
        _, sizes, directions = np.linalg.svd(blocked, full_matrices=False)
        directions = directions * (sizes > NULLED)[..., None]
        left = heard - heard @ adjoint(directions) @ directions
        own[np.linalg.norm(left, axis=3) < NULLED * np.linalg.norm(heard, axis=3)] = 0
