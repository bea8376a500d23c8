"""Networks as the arrays that the baselines work on, and the way back to a `Precoding`.

Axes are draws, tones and users, in that order. Precoders are (draws, tones, tx, users·rx): user k has the k-th run
of rx columns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.estimates import noise_whitener
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.matrices import adjoint, squared, triangular_factor
from mccbench.solvers.core.scoring.admission import Budgets, outside, span
from mccbench.solvers.core.scoring.precoding import Precoding

PIECE = 2**20  # entries of the largest working array, where draws or tones can be taken in turns
LARGEST = 2**24  # the same for one network, which keeps a solve within about 3 GB


@dataclass(frozen=True)
class Downlink:
    """A stack of networks with unit noise and an axis of tones. Users with the same senders form a group.

    User k hears y = h[k]·x + n. A group's beams use only the `width` antennas of its `Reach`.
    """

    h: Complex  # (draws, tones, users, rx, tx), with zeros for missing antennas and for users that cannot be served
    allowed: NDArray[np.bool_]  # (draws, groups, width): antennas that know the message and have power
    forbidden: Complex  # (draws, tones, groups, width, any): directions that would reach a null
    budgets: Budgets
    group: NDArray[np.intp]  # (users,)
    members: NDArray[np.intp]  # (groups, most): each group's users, and then -1
    group_reach: Reach
    user_reach: Reach
    weights: Real
    order: tuple[int, ...]
    rx_antennas: tuple[int, ...]
    error: NDArray[Any] | None  # each user's C_k, (draws, users, tx, tx), or its diagonal, (draws, users, tx)
    hardening: bool

    @classmethod
    def of(cls, stack: NetworkStack) -> Downlink:
        h = np.zeros((len(stack), stack.tones, stack.users, _streams(stack), stack.tx_antennas), complex)
        white = stack.whitened()
        for user, link in enumerate(white.as_if_known().whitened().with_tone_axis().h):
            # A user with more antennas than the transmitters have hears no more than its QR factor does.
            rows = triangular_factor(link) if link.shape[-2] > stack.tx_antennas else link
            h[:, :, user, : rows.shape[-2]] = rows * (stack.weights[user] > 0)
        sets = list(dict.fromkeys(stack.senders))
        budgets, group = Budgets.of(stack), np.array([sets.index(senders) for senders in stack.senders])
        members = np.full((len(sets), np.bincount(group).max()), -1)
        for user, index in enumerate(group):
            members[index, members[index].argmin()] = user
        reaches = Reach.of(stack, members[:, 0]), Reach.of(stack, np.arange(stack.users))
        allowed = np.take_along_axis(budgets.allowed(stack.knows[members[:, 0]]), reaches[0].antennas[None], axis=2)
        forbidden = span(adjoint(reaches[0].local(adjoint(budgets.nulls())[:, :, None])) * allowed[:, None, :, None])
        weights, order, rx_antennas = stack.weights / stack.weights.max(), stack.order, stack.rx_antennas
        unknown = _error(white), stack.hardening
        downlink = cls(h, allowed, forbidden, budgets, group, members, *reaches, weights, order, rx_antennas, *unknown)
        return replace(downlink, h=h * downlink.permitted(adjoint(h)).any(axis=(3, 4), keepdims=True))

    def __len__(self) -> int:
        return len(self.h)

    def take(self, draws: NDArray[Any]) -> Downlink:
        parts = {name: getattr(self, name)[draws] for name in ("h", "allowed", "forbidden")}
        error = None if self.error is None else self.error[draws]
        return replace(self, **parts, budgets=self.budgets.take(draws), error=error)

    def error_cost(self, weights: Real) -> NDArray[Any] | None:
        """Σ weights_k·C_k for each draw and tone, or its diagonal. The weights are (draws or 1, tones or 1, users)."""
        if self.error is None:
            return None
        draws, users, *shape = self.error.shape
        return np.asarray(weights @ self.error.reshape(draws, users, -1)).reshape(draws, -1, *shape)

    @property
    def rows(self) -> Complex:
        """(draws, tones, users·rx, tx): all channels as one matrix."""
        return self.h.reshape(*self.h.shape[:2], -1, self.h.shape[4])

    @cached_property
    def inverse_limits(self) -> Real:
        """1 / limit, or 0 where no price is needed: for an infinite limit, or one of 0, which is met by design."""
        return np.asarray(1 / np.where(self.budgets.limits > 0, self.budgets.limits, np.inf))

    def even_prices(self) -> Real:
        """(draws, limits): equal prices that add up to 1, on the limits that need one."""
        priced = self.inverse_limits > 0
        return np.asarray(priced / np.maximum(priced.sum(axis=1, keepdims=True), 1))

    def loads(self, precoders: Complex) -> Real:
        """(draws, limits): the share of each limit that is used."""
        return self.budgets.used(precoders) * self.inverse_limits

    def scaled(self, precoders: Complex) -> Complex:
        """Scale each draw's precoders as a whole, so that the tightest limit is just met."""
        load = self.loads(precoders).max(axis=1)
        return np.asarray(precoders / np.sqrt(np.where(load > 0, load, 1))[:, None, None, None])

    def permitted(self, by_user: Complex) -> Complex:
        """The part of each user's (tx, any) columns that is on its own antennas and reaches no null."""
        local = self.user_reach.local(by_user) * self.allowed[:, None, self.group, :, None]
        return self.user_reach.whole(outside(self.forbidden[:, :, self.group], local))

    def by_user(self, precoders: Complex) -> Complex:
        """Split columns (draws, tones, any, users·rx) into (draws, tones, users, any, rx)."""
        return precoders.reshape(*precoders.shape[:3], *self.h.shape[2:4]).swapaxes(2, 3)

    def by_group(self, by_user: Complex) -> Complex:
        """(draws, tones, groups, any, most·rx): the columns of each group's users side by side, and then zeros."""
        by_member = by_user[:, :, self.members] * (self.members >= 0)[:, :, None, None]
        return by_member.swapaxes(3, 4).reshape(*by_member.shape[:3], by_member.shape[4], -1)

    def precoders_of(self, beams: Complex) -> Complex:
        """Turn beams that are laid out as in `by_group`, on each group's own antennas, into precoders."""
        place = (self.members[self.group] == np.arange(len(self.group))[:, None]).argmax(axis=1)
        by_member = beams.reshape(*beams.shape[:4], self.members.shape[1], -1).swapaxes(3, 4)
        return side_by_side(self.user_reach.whole(by_member[:, :, self.group, place]))


def _error(white: NetworkStack) -> NDArray[Any] | None:
    """The errors of the users that count. Coloured noise scales each by the mean of its `error_gains`."""
    if (error := white.error if white.error_covariance is None else white.error_covariance) is None:
        return None
    shares = error_gains(white).sum(axis=2) / white.rx_antennas * (white.weights > 0)
    return np.asarray(error * np.expand_dims(shares, tuple(range(2, error.ndim))))


def error_gains(white: NetworkStack) -> Real:
    """(draws, users, most rx): the share of a user's error that each of its antennas hears, once its noise is white."""
    gains = np.zeros((len(white), white.users, max(white.rx_antennas)))
    for user, rx in enumerate(white.rx_antennas):
        noise = white.noise_covariance
        gains[:, user, :rx] = 1 if noise is None else squared(noise_whitener(noise[user])).sum(axis=2)
    return gains


def side_by_side(by_user: Complex) -> Complex:
    """Join the users' columns into one matrix, which undoes `Downlink.by_user`."""
    return by_user.swapaxes(2, 3).reshape(*by_user.shape[:2], by_user.shape[3], -1)


class AntennaSet(NamedTuple):
    """The groups that work on the same antennas."""

    groups: NDArray[np.intp] | slice
    limits: NDArray[np.intp]  # that their beams bear on
    sizes: tuple[int, ...]  # how many of the antennas are each transmitter's


@dataclass(frozen=True)
class Reach:
    """The antennas that each group's beams may use, so that a user of five stations costs five stations' work.

    They are in rising order, and a group that has fewer than the widest is filled up with others' antennas.
    A local array is (draws, tones, groups, width, any), where a whole one has all transmit antennas for the width.
    """

    antennas: NDArray[np.intp]  # (groups, width)
    tx: int
    antenna_sets: list[AntennaSet]

    @classmethod
    def of(cls, stack: NetworkStack, users: NDArray[np.intp]) -> Reach:
        """The reach of as many groups as there are `users`, each with the senders of its user."""
        knows = stack.knows[users]
        antennas = np.sort(
            np.argsort(~knows, axis=1, kind="stable")[:, : max(_streams(stack), knows.sum(axis=1).max())]
        )
        groups: dict[bytes, list[int]] = {}
        for group, group_antennas in enumerate(antennas):
            groups.setdefault(group_antennas.tobytes(), []).append(group)
        antenna_sets = [
            _antenna_set(stack, antennas[alike[0]], np.array(alike) if len(groups) > 1 else slice(None))
            for alike in groups.values()
        ]
        return cls(antennas, stack.tx_antennas, antenna_sets)

    @property
    def width(self) -> int:
        return int(self.antennas.shape[1])

    def local(self, whole: NDArray[Any]) -> NDArray[Any]:
        """Keep each group's own antennas. The axis of groups may have length 1, for what all groups share."""
        if self.width == self.tx:
            return whole
        return np.asarray(whole[:, :, np.arange(whole.shape[2])[:, None], self.antennas])

    def whole(self, local: NDArray[Any]) -> NDArray[Any]:
        """Put a local array back among all antennas, with zeros on the others."""
        if self.width == self.tx:
            return local
        whole = np.zeros((*local.shape[:3], self.tx, local.shape[4]), local.dtype)
        whole[:, :, np.arange(len(self.antennas))[:, None], self.antennas] = local
        return whole


def _antenna_set(stack: NetworkStack, antennas: NDArray[np.intp], groups: NDArray[np.intp] | slice) -> AntennaSet:
    transmitters, sizes = np.unique(stack.owner[antennas], return_counts=True)
    limits, first = [], 0
    if stack.power is not None:
        limits, first = [transmitters], len(stack.transmitters)
    if stack.antenna_power is not None:
        limits, first = [*limits, first + antennas], first + stack.tx_antennas
    everywhere = first + np.arange(len(stack.protect) + (stack.total_power is not None))
    return AntennaSet(groups, np.concatenate([*limits, everywhere]), tuple(sizes.tolist()))


class Design(NamedTuple):
    """A baseline's precoders. They are scaled into the limits afterwards."""

    precoders: Complex
    iterations: Any = 0


Baseline = Callable[[Downlink, Options], Design]
StackDesign = tuple[Complex, NDArray[np.int64]]  # precoders (draws, tones, users, tx, rx), and each draw's iterations
NetworkSolver = Callable[[Network | NetworkStack, Options], Precoding]


def on_stacks(coding: str) -> Callable[[Baseline], NetworkSolver]:
    """Turn a function of a `Downlink` into a solver of a network or a stack."""

    def decorate(baseline: Baseline) -> NetworkSolver:
        @wraps(baseline, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
        def solver(network: Network | NetworkStack, options: Options) -> Precoding:
            return precode(partial(design_in_pieces, baseline), network, options, coding)

        solver.takes_stacks = True  # type: ignore[attr-defined]
        return solver

    return decorate


def precode(
    design: Callable[[NetworkStack, Options], StackDesign],
    network: Network | NetworkStack,
    options: Options,
    coding: str = "linear",
) -> Precoding:
    """Run a design for stacks, and give its precoders axes of draws and tones only where the network has them."""
    stack, draws = (NetworkStack.of(network), 0) if isinstance(network, Network) else (network, slice(None))
    if coding == "dpc":
        _check_order(stack)
    precoders, iterations = design(stack, options)
    tones = slice(None) if stack.has_tones else 0
    by_user = [precoders[draws, tones, user, :, :rx] for user, rx in enumerate(stack.rx_antennas)]
    return Precoding(by_user, coding=coding, iterations=iterations[draws])


def design_in_pieces(baseline: Baseline, stack: NetworkStack, options: Options) -> StackDesign:
    """Run a baseline on a few draws at a time, and scale its precoders into the limits. Overflow leaves NaN."""
    if reason := size_refusal(stack):
        raise Unsupported(reason)
    rx, tx, limits, entries = _streams(stack), stack.tx_antennas, stack.limits.shape[1], _entries(stack)
    precoders = np.full((len(stack), stack.tones, stack.users, tx, rx), np.nan, complex)
    iterations = np.zeros(len(stack), np.int64)

    def work(draws: NDArray[np.intp]) -> None:
        try:
            downlink = Downlink.of(stack[draws])
            design = baseline(downlink, options)
            permitted = side_by_side(downlink.permitted(downlink.by_user(design.precoders)))
            precoders[draws], iterations[draws] = downlink.by_user(downlink.scaled(permitted)), design.iterations
        except np.linalg.LinAlgError:  # a draw that overflows must cost no other
            if len(draws) > 1:
                for half in np.array_split(draws, 2):
                    work(half)

    size = max(1, PIECE // (entries * stack.users + limits**2 + covariance_entries(stack)))
    with np.errstate(all="ignore"):
        for start in range(0, len(stack), size):
            work(np.arange(start, min(start + size, len(stack))))
    return precoders, iterations


def _check_order(stack: NetworkStack) -> None:
    """A transmitter codes only against messages that it knows, so each set of senders must contain the next."""
    if stack.is_uncertain:
        raise Unsupported(
            "dirty-paper coding has no known rate with an error or under hardening. Use zf or rzf, which are linear"
        )
    for earlier, later in pairwise(stack.order):
        if not set(stack.senders[later]) <= set(stack.senders[earlier]):
            raise Unsupported(
                f"dirty-paper coding has no order here: users {earlier} and {later} each have a transmitter that does "
                "not know the other's message. Use zf, which is linear"
            )


def check_size(entries: int) -> None:
    if reason := _too_many(entries):
        raise Unsupported(reason)


def size_refusal(stack: NetworkStack) -> str:
    """Why one network of this shape is too large for any baseline, or nothing."""
    return _too_many(max(_entries(stack), stack.limits.shape[1] ** 2 // 2))


def _too_many(entries: int) -> str:
    if entries <= LARGEST:
        return ""
    return f"this network needs working arrays of {entries:,} entries, and the limit is {LARGEST:,}"


def _entries(stack: NetworkStack) -> int:
    """The size of one draw's largest working array: what the users hear, or all groups' bases."""
    protected = sum(g.shape[-2] for g, _ in stack.protect)
    rows, width = stack.users * _streams(stack) + protected, int(stack.knows.sum(axis=1).max())
    bases = len(set(stack.senders)) * (width + min(rows, width + protected)) * rows
    return stack.tones * max((stack.tx_antennas + rows) * rows, bases)


def covariance_entries(stack: NetworkStack) -> int:
    """What full covariances of the errors add to one draw's working arrays."""
    if stack.error_covariance is None:
        return 0
    return (stack.users + stack.tones * len(set(stack.senders))) * stack.tx_antennas**2


def _streams(stack: NetworkStack) -> int:
    return min(max(stack.rx_antennas), stack.tx_antennas)
