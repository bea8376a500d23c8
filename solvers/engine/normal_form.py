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

A `FormLayout` is the shape that the draws of a stack have in common. Users come in the order of encoding. Transmitters
come with the one that knows most messages first, so that the antennas that know a user's message are a leading run.

    antennas   the transmit antennas
    rx         an index over all receive antennas: the protected receivers' come first, then the users'
    row        what has a price: a transmit antenna, or after those a protected receiver's antenna
    group      the users whose messages the same antennas know; the group with the fewest antennas comes first
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.matrices import adjoint, squared

U_LIMIT = 60.0  # a price of exp(−U_LIMIT) stands for 0
# A null is a fixed price of NULL_GAIN²: what leaks is below rounding, and a repeated row of g does no harm.
NULL_GAIN = 1e10
NULLED = 1e-13  # a link this close to the nulled directions carries nothing


class EncodingGroup(NamedTuple):
    """Users first_user to stop_user − 1, whose messages the same leading `antennas` know."""

    antennas: int
    first_user: int
    stop_user: int


@dataclass(frozen=True)
class FormLayout:
    """The sizes of a problem and who knows what. It is hashable, so what follows from it is worked out once."""

    order: tuple[int, ...]  # the number that each user was given
    receive: tuple[int, ...]
    weights: tuple[float, ...]
    senders: tuple[int, ...]  # how many of the transmitters know each user's message
    hears: tuple[int, ...]  # how many of the transmitters each user hears: its links to the rest are not stored
    transmitters: tuple[int, ...]  # the number that each was given
    transmit: tuple[int, ...]
    protected: tuple[int, ...] = ()  # each one's antennas
    tones: int = 1
    has_power: bool = True
    has_antenna_power: bool = False
    has_total_power: bool = False
    has_user_traces: bool = False  # then each user's covariances have trace 1, as on an uplink, and not all together

    @staticmethod
    def of(network: Network | NetworkStack) -> FormLayout:
        if network.nesting_fault:  # a layout only counts each user's senders, which would then give a false bound
            raise InputError(
                f"{network.nesting_fault} for the capacity to be known. Use LinearSumRate, or --problem linear, for "
                "the best that linear precoding can do"
            )
        return _layout_of(
            network.order,
            network.rx_antennas,
            tuple(network.weights.tolist()),
            network.senders,
            network.transmitters,
            tuple(g.shape[-2] for g, _ in network.protect),
            network.tones,
            network.power is not None,
            network.antenna_power is not None,
            network.total_power is not None,
        )

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.receive, self.weights, self.senders, self.transmit, self.tones))

    @cached_property
    def antennas(self) -> int:
        return sum(self.transmit)

    @cached_property
    def first_antennas(self) -> tuple[int, ...]:
        """Where each transmitter starts, and where the last one ends."""
        return tuple(accumulate(self.transmit, initial=0))

    @cached_property
    def first_rx(self) -> tuple[int, ...]:
        """Where each user starts, and where the last one ends."""
        return tuple(accumulate(self.receive, initial=sum(self.protected)))

    @cached_property
    def protected_rx(self) -> int:
        """How many antennas the protected receivers have."""
        return self.first_rx[0]

    @cached_property
    def rx_total(self) -> int:
        """How many receive antennas there are, the protected ones included."""
        return self.first_rx[-1]

    @cached_property
    def rx_slices(self) -> tuple[slice, ...]:
        """Where each user's receive antennas lie."""
        return tuple(map(slice, self.first_rx, self.first_rx[1:]))

    @cached_property
    def streams(self) -> tuple[slice, ...]:
        """Where each user's streams lie: it has one for each antenna, and a protected receiver has none."""
        return tuple(slice(rx.start - self.protected_rx, rx.stop - self.protected_rx) for rx in self.rx_slices)

    def pack(self, covariances: Sequence[Complex]) -> Complex:
        """Put the users' square matrices one below the other, padded with zeros to the largest."""
        packed = np.zeros((*covariances[0].shape[:-2], sum(self.receive), max(self.receive)), np.complex128)
        for part, covariance in zip(self.unpack(packed), covariances, strict=True):
            part[...] = covariance
        return packed

    def unpack(self, packed: Complex) -> list[Complex]:
        return [packed[..., rx, : rx.stop - rx.start] for rx in self.streams]

    @cached_property
    def places(self) -> list[int]:
        """Where each user, by its given number, stands in the order."""
        return sorted(range(len(self.order)), key=self.order.__getitem__)

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """How many antennas know each user's message."""
        return tuple(self.first_antennas[count] for count in self.senders)

    @cached_property
    def extents(self) -> tuple[int, ...]:
        """How many of the antennas that know its message each user can hear."""
        return tuple(self.first_antennas[min(counts)] for counts in zip(self.senders, self.hears, strict=True))

    @cached_property
    def listeners(self) -> tuple[int, ...]:
        """How many receive antennas hear each transmitter. They are a leading run."""
        places = range(len(self.transmit))
        return tuple(self.first_rx[sum(count > place for count in self.hears)] for place in places)

    @cached_property
    def unknowns(self) -> int:
        """The real numbers in one tone's covariances."""
        return sum(size * size for size in self.receive)

    @cached_property
    def traces(self) -> int:
        """How many constraints there are on the covariances' traces."""
        return len(self.order) if self.has_user_traces else 1

    @cached_property
    def trace_of(self) -> tuple[int, ...]:
        """Which of those constraints each user is under."""
        return tuple(place if self.has_user_traces else 0 for place in range(len(self.order)))

    @cached_property
    def groups(self) -> tuple[EncodingGroup, ...]:
        reach = self.reach
        return tuple(EncodingGroup(n, reach.index(n), reach.index(n) + reach.count(n)) for n in sorted(set(reach)) if n)

    @cached_property
    def band_weights(self) -> Real:
        """(groups, users): f as a sum of concave terms, none with a negative weight.

        Entry (b, k) weighs the pivots of M_k on the band of antennas that group b adds to group b − 1.
        """
        antennas = np.array([group.antennas for group in self.groups])
        held = np.where(antennas[:, None] <= self.reach, self.weights, 0.0)
        return np.asarray(held - np.pad(held[:, 1:], ((0, 0), (0, 1))))

    @cached_property
    def _transmitter_limits(self) -> int:
        return len(self.transmit) if self.has_power else 0

    @cached_property
    def _first_protected_limit(self) -> int:
        return self._transmitter_limits + (self.antennas if self.has_antenna_power else 0)

    @cached_property
    def limits(self) -> int:
        return self._first_protected_limit + len(self.protected) + self.has_total_power

    @cached_property
    def antenna_numbers(self) -> NDArray[np.intp]:
        """The number that each antenna was given."""
        return np.argsort(np.argsort(np.repeat(self.transmitters, self.transmit), kind="stable"))

    @cached_property
    def row_limits(self) -> NDArray[np.intp]:
        """(kinds, rows): the limit of each kind, transmitter's, antenna's or total, that a row counts towards.

        A protected receiver's rows name its own limit under every kind, and count only under the first.
        """
        kinds = []
        if self.has_power:
            kinds.append(np.repeat(self.transmitters, self.transmit))
        if self.has_antenna_power:
            kinds.append(self._transmitter_limits + self.antenna_numbers)
        if self.has_total_power:
            kinds.append(np.full(self.antennas, self.limits - 1))
        protected = np.repeat(np.arange(len(self.protected)), np.array(self.protected, int))
        protected += self._first_protected_limit
        return np.array([np.concatenate([kind, protected]) for kind in kinds], np.intp)

    @cached_property
    def has_separate_budgets(self) -> bool:
        """Each antenna is under one limit and nothing is protected, so every limit that is of any use binds."""
        return not self.protected and self.has_power + self.has_antenna_power + self.has_total_power == 1

    @cached_property
    def has_split(self) -> bool:
        """Two separate budgets, as in a `Channel`: the prices are one number, which can be searched for."""
        return self.has_separate_budgets and self.limits == 2

    @cached_property
    def is_one_sided(self) -> bool:
        """Two users and a split, where the second user hears only the first transmitter, as in a `Channel`."""
        return self.has_split and self.hears == (2, 1)

    @cached_property
    def is_plain_sum(self) -> bool:
        """Equal weights, and every user served by the same antennas: then water-filling applies."""
        return len(set(self.weights)) == len(set(self.senders)) == 1 and self.senders[0] > 0


@lru_cache(256)
def _layout_of(
    order: tuple[int, ...],
    receive: tuple[int, ...],
    weights: tuple[float, ...],
    senders: tuple[tuple[int, ...], ...],
    transmit: tuple[int, ...],
    protected: tuple[int, ...],
    tones: int,
    has_power: bool,
    has_antenna_power: bool,
    has_total_power: bool,
) -> FormLayout:
    """Put a network's users and transmitters in the layout's order. Uncached, that is a third of a small solve."""
    if has_total_power and not has_power and all(len(of_user) == len(transmit) for of_user in senders):
        senders, transmit = ((0,),) * len(senders), (sum(transmit),)  # nothing tells the transmitters apart
    known = [sum(transmitter in of_user for of_user in senders) for transmitter in range(len(transmit))]
    transmitters = sorted(range(len(known)), key=lambda transmitter: -known[transmitter])
    return FormLayout(
        order=order,
        receive=tuple(receive[user] for user in order),
        weights=tuple(weights[user] for user in order),
        senders=tuple(len(senders[user]) for user in order),
        hears=(len(transmitters),) * len(order),
        transmitters=tuple(transmitters),
        transmit=tuple(transmit[transmitter] for transmitter in transmitters),
        protected=protected,
        tones=tones,
        has_power=has_power,
        has_antenna_power=has_antenna_power,
        has_total_power=has_total_power,
    )


@lru_cache(256)
def shared(layout: FormLayout) -> FormLayout:
    """One object for equal layouts, so that its properties are worked out once."""
    return layout


class Block(NamedTuple):
    """What a run of receive antennas hears of one transmitter, before scaling. What no block covers is 0."""

    links: Complex  # (draws, tones, rx, antennas)
    first_rx: int
    transmitter: int  # its place in the layout


@dataclass(frozen=True)
class NormalForm:
    """The links and limits of a stack of draws. They are scaled only when `links` is read, or a kernel loads them."""

    layout: FormLayout
    blocks: tuple[Block, ...]
    limits: Real  # (draws, limits), as they were given

    @staticmethod
    def of(stack: NetworkStack) -> NormalForm:
        return _of_networks(stack.whitened())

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
        """The blocks side by side: (draws, tones, rx, antennas)."""
        layout = self.layout
        out = np.zeros((len(self), layout.tones, layout.rx_total, layout.antennas), np.complex128)
        for place, block in zip(self.places_in(out), self.blocks, strict=True):
            place[...] = block.links
        return out

    def places_in(self, out: Complex) -> list[Complex]:
        """The view of each block in an array that is shaped as `assemble` gives it."""
        starts = self.layout.first_antennas
        return [
            out[: len(block), :, first : first + block.shape[2], starts[k] : starts[k + 1]]
            for block, first, k in self.blocks
        ]

    @cached_property
    def links(self) -> Complex:
        """(draws, tones, antennas, rx): column j is the adjoint of what receive antenna j hears, scaled."""
        return adjoint(self.assemble()) * self.amplitudes[:, None, :, None]

    @cached_property
    def row_energies(self) -> Real:
        """(draws, antennas): how loud each antenna is to all users."""
        return np.asarray(squared(self.links[..., self.layout.protected_rx :]).sum(axis=(1, 3)))

    @cached_property
    def in_use(self) -> NDArray[np.bool_]:
        """(draws, limits): False for a limit on nothing that anyone hears, whose price is 0."""
        heard = self.links != 0
        rows = np.concatenate([heard.any(axis=(1, 3)), heard[..., : self.layout.protected_rx].any(axis=(1, 2))], 1)
        return self.by_limit(rows.astype(float)) > 0

    def by_limit(self, rows: Real) -> Real:
        """The load on each limit, from the power on each row: (draws, rows) to (draws, limits)."""
        totals = np.zeros((self.layout.limits, len(self)))
        for kind, limits in enumerate(self.layout.row_limits):
            np.add.at(totals, limits, (self.shares[:, kind] * rows).T)
        return totals.T

    def row_prices(self, prices: Real) -> Real:
        """(draws, rows): the price of a unit of power on each row."""
        priced = (self.shares * prices[:, self.layout.row_limits]).sum(axis=1)
        return np.where(self.shares.any(axis=1), priced, 1.0)

    def feasible_prices(self, prices: Real) -> Real:
        """Make prices positive and add up to 1, with next to nothing on the limits that are not in use."""
        kept = np.where(self.in_use, np.maximum(prices, 0), 0)
        total = kept.sum(axis=1, keepdims=True)
        kept = np.maximum(kept / np.where(total > 0, total, 1), np.exp(-U_LIMIT))
        return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def _of_networks(stack: NetworkStack) -> NormalForm:
    layout, limits = FormLayout.of(stack), stack.limits
    heard = [g for g, _ in stack.protect] + [stack.h[user] for user in layout.order]
    links = np.concatenate([part if stack.has_tones else part[:, None] for part in heard], axis=2)
    if layout.transmitters != tuple(sorted(layout.transmitters)):
        links = links[..., layout.antenna_numbers]
    # No signal from outside a user's own antennas reaches it unencoded, and a user of no weight gets nothing.
    for rx, reach, weight in zip(layout.rx_slices, layout.reach, layout.weights, strict=True):
        links[:, :, rx, reach if weight else 0 :] = 0
    form = NormalForm(layout, (), limits)
    if layout.protected:
        _scale_protected(links, form)
    parts = np.split(links, layout.first_antennas[1:-1], axis=3)
    return replace(form, blocks=tuple(Block(part, 0, place) for place, part in enumerate(parts)))


def _scale_protected(links: Complex, form: NormalForm) -> None:
    """Scale the protected receivers' links in place, so that each limit is 1, and each null has NULL_GAIN."""
    layout = form.layout
    protected = links[:, :, : layout.protected_rx]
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
        group_links = links[:, :, layout.first_rx[first] : layout.first_rx[stop], :antennas]
        blocked, heard = np.nan_to_num(nulls[..., :antennas] * amplitudes, posinf=0, neginf=0), group_links * amplitudes
        _, sizes, directions = np.linalg.svd(blocked, full_matrices=False)
        directions = directions * (sizes > NULLED)[..., None]
        left = heard - heard @ adjoint(directions) @ directions
        group_links[np.linalg.norm(left, axis=3) < NULLED * np.linalg.norm(heard, axis=3)] = 0
