"""A downlink with many users, limits and tones, and a stack of such networks of one shape."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios import network_fields as arguments
from mccbench.scenarios.arrays import Complex, Frozen, Real, check_finite, finite_draws, set_fields, unchecked
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.estimates import noise_whitener
from mccbench.scenarios.network_fields import ByUser, by_senders_and_weight, nesting_fault

Protect = Iterable[tuple[ArrayLike, ArrayLike] | tuple[ArrayLike, ArrayLike, ArrayLike]]
Senders = Sequence[Iterable[int]] | NDArray[Any]

# A field with one of these marks holds an array, tuples of arrays, or None. In a stack each array has the draws first.
# Indexing, copying and the test for NaN follow the marks.
_FINITE = {"per_draw": True, "must_be_finite": True}
_LIMITS = {"per_draw": True, "must_be_finite": False}  # infinity lifts a limit


@dataclass(frozen=True, init=False, eq=False, repr=False)
class _Downlink:
    """What a network and a stack share."""

    h: tuple[Complex, ...] = field(metadata=_FINITE)
    power: Real | None = field(metadata=_LIMITS)
    transmitters: tuple[int, ...]
    senders: tuple[tuple[int, ...], ...]
    weights: Real
    antenna_power: Real | None = field(metadata=_LIMITS)
    protect: tuple[tuple[Complex, Any], ...] = field(metadata=_LIMITS)
    noise: Real = field(metadata=_FINITE)
    total_power: Any = field(metadata=_LIMITS)  # a number, or (draws,); None where there is no such limit
    error: Real | None = field(metadata=_FINITE)  # (users, tx)
    error_covariance: Complex | None = field(metadata=_FINITE)  # (users, tx, tx)
    noise_covariance: tuple[Complex, ...] | None = field(metadata=_FINITE)  # (rx, rx) for each user
    hardening: bool

    @property
    def users(self) -> int:
        return len(self.h)

    @property
    def tx_antennas(self) -> int:
        return int(self.h[0].shape[-1])

    @cached_property
    def rx_antennas(self) -> tuple[int, ...]:
        return tuple(int(link.shape[-2]) for link in self.h)

    @property
    def has_tones(self) -> bool:
        """Whether the matrices have an axis of tones, of whatever length."""
        return self.h[0].ndim - self.noise.ndim == 2

    @property
    def tones(self) -> int:
        return int(self.h[0].shape[-3]) if self.has_tones else 1

    @property
    def leading_axes(self) -> dict[str, int]:
        """Those of "draws" and "tones" that stand before each matrix, with their lengths."""
        return {"tones": self.tones} if self.has_tones else {}

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The users as they are encoded, each free of those before it: larger sets first, then larger weights."""
        return by_senders_and_weight(self.senders, self.weights)

    @cached_property
    def nesting_fault(self) -> str:
        """Why the capacity is not known, or nothing if the senders are nested and no larger set weighs less."""
        return nesting_fault(self.senders, self.weights)

    @cached_property
    def owner(self) -> NDArray[np.intp]:
        """Each antenna's transmitter."""
        return np.repeat(np.arange(len(self.transmitters)), self.transmitters)

    @cached_property
    def knows(self) -> NDArray[np.bool_]:
        """(users, antennas): whether the antenna knows the user's message."""
        return np.array([np.isin(self.owner, senders) for senders in self.senders])

    @property
    def limits(self) -> Real:
        """Every limit, in the order of the prices: transmitters, antennas, protected receivers, and the total."""
        single = [*(limit for _, limit in self.protect), self.total_power]
        parts = [
            self.power,
            self.antenna_power,
            *(np.asarray(limit)[..., None] for limit in single if limit is not None),
        ]
        return np.concatenate([part for part in parts if part is not None], -1)

    @property
    def limit_names(self) -> list[str]:
        counts = {
            "transmitter": 0 if self.power is None else len(self.transmitters),
            "antenna": 0 if self.antenna_power is None else self.tx_antennas,
            "protected receiver": len(self.protect),
        }
        names = [f"{kind} {index}" for kind, count in counts.items() for index in range(count)]
        return names if self.total_power is None else [*names, "all antennas together"]

    def whitened(self) -> Self:
        """The equivalent with unit noise, which is what solvers get.

        Only users with several antennas, coloured noise and an error have none: whitening would colour the error.
        """
        if self.noise_covariance is not None:
            return self._with_white_noise().whitened() if self._can_be_whitened else self
        if (self.noise == 1).all():
            return self
        scale = np.expand_dims(np.sqrt(self.noise).T, (-3, -2, -1) if self.has_tones else (-2, -1))
        changes: dict[str, Any] = {"h": ByUser(link / root for link, root in zip(self.h, scale, strict=True))}
        if self.error is not None:
            changes["error"] = self.error / self.noise[..., None]
        if self.error_covariance is not None:
            changes["error_covariance"] = self.error_covariance / self.noise[..., None, None]
        return self.changed(**changes, noise=np.ones_like(self.noise))

    @property
    def _can_be_whitened(self) -> bool:
        return not self.has_error or max(self.rx_antennas) == 1

    def _with_white_noise(self) -> Self:
        assert self.noise_covariance is not None
        if max(self.rx_antennas) == 1:
            noise = np.stack([covariance[..., 0, 0].real for covariance in self.noise_covariance], axis=-1)
            return self.changed(noise=noise, noise_covariance=None)
        whiteners = [noise_whitener(covariance) for covariance in self.noise_covariance]
        whiteners = [whitener[..., None, :, :] if self.has_tones else whitener for whitener in whiteners]
        return self.changed(h=ByUser(map(np.matmul, whiteners, self.h)), noise_covariance=None)

    @property
    def has_error(self) -> bool:
        """Whether the users' links are only estimates."""
        return self.error is not None or self.error_covariance is not None

    @property
    def is_uncertain(self) -> bool:
        """Whether somebody does not know the users' links, so that rates are achievable ones and no capacity."""
        return self.has_error or self.hardening

    def as_if_known(self) -> Self:
        """The same network if everybody knew h to be the true links. No precoding has a lower rate on it."""
        return self.changed(error=None, error_covariance=None, hardening=False)

    def changed(self, **fields: Any) -> Self:
        """The same with these fields changed. They are given as they are kept, and are not checked."""
        return self._like(type(self), **fields)

    def _like(self, kind: type[Frozen], **changes: object) -> Frozen:
        """A network or stack with these fields changed, which are trusted to be in order."""
        return unchecked(kind, {name: getattr(self, name) for name in _Downlink.__dataclass_fields__} | changes)

    def _with_each_array(self, kind: type[Frozen], change: Callable[[Any], Any]) -> Frozen:
        """A network or stack in which every array that has a value for each draw is changed."""
        return self._like(kind, **{name: _mapped(change, getattr(self, name)) for name in _PER_DRAW_FIELDS})

    def _check_finite(self) -> None:
        for name in ("h", "error", "error_covariance", "noise_covariance"):
            by_user = getattr(self, name)
            for user, part in enumerate(() if by_user is None else by_user):
                check_finite(f"{name} of user {user}", part)
        for index, (g, _) in enumerate(self.protect):
            check_finite(f"g of protected receiver {index}", g)

    def _describe(self) -> str:
        return f"users={self.users}, tx_antennas={self.tx_antennas}, rx_antennas={self.rx_antennas}, tones={self.tones}"


def _fields_marked(mark: str) -> list[str]:
    return [name for name, declared in _Downlink.__dataclass_fields__.items() if declared.metadata.get(mark)]


_PER_DRAW_FIELDS, _FINITE_FIELDS = _fields_marked("per_draw"), _fields_marked("must_be_finite")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network(_Downlink):
    """A Gaussian downlink in which user k hears y_k = h[k]·x + z_k, and the aim is the largest Σ weights[k]·R_k.

    h:              a matrix for each user, (rx, tx) or (tones, rx, tx), where tx runs over all transmit antennas;
                    a K×n matrix is K users with one antenna each
    power:          each transmitter's budget, a number or one each; antenna_power or total_power may stand for it
    transmitters:   the antennas of each transmitter, or "100x4" for 100 with 4 each; by default one has them all
    senders:        for each user, the transmitters (from 0) that know its message; by default all. Or a Boolean or
                    0/1 table, (users, transmitters), of who serves whom
    weights:        one for each user; by default 1
    antenna_power:  a number, or one for each antenna
    protect:        pairs (g, limit): at most this power behind the channel g, (rx, tx) or (tones, rx, tx); 0 is a null
    noise:          a number, or one for each user
    total_power:    one more limit, on all antennas together

    error:             h is an estimate, whose entries' errors have these variances: a number, or (users, tx)
    error_covariance:  instead, each user's E[e†e] for a row e of its error: (users, tx, tx)
    noise_covariance:  in place of noise, an (rx, rx) matrix for each user
    hardening:         the tones are equally likely fading states, of which a user knows only its mean gain

    An error counts as noise. A protected receiver (g, limit, variance) is estimated too, and its limit is on the mean
    interference: it is kept as a pair, whose g has tx more rows for the error.

    The capacity is known only if the sets of senders are nested, and no larger set has a smaller weight. The problems
    of linear precoding take any. Powers are linear, or texts such as "10dB", and infinity lifts one limit. Rates,
    powers and interference are means over the tones. The arrays are kept as read-only copies.
    """

    def __init__(
        self,
        h: ArrayLike | Sequence[Any],
        power: ArrayLike | None = None,
        transmitters: str | Sequence[int] | None = None,
        senders: Senders | None = None,
        weights: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        protect: Protect = (),
        noise: ArrayLike = 1.0,
        *,
        total_power: ArrayLike | None = None,
        error: ArrayLike | None = None,
        error_covariance: ArrayLike | None = None,
        noise_covariance: ArrayLike | Sequence[Any] | None = None,
        hardening: bool = False,
    ) -> None:
        links = arguments.links_of_one(h)
        rest = (power, transmitters, senders, weights, antenna_power, protect, noise, total_power)
        set_fields(self, arguments.checked(links, None, *rest))
        unknown = (error, error_covariance, noise_covariance, hardening)
        set_fields(self, arguments.checked_uncertainty(vars(self), None, *unknown))
        set_fields(self, vars(self.copy()))  # so that nothing is shared with the caller's arrays
        self._check_finite()

    @classmethod
    def from_gains(
        cls,
        gains: ArrayLike,
        power: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        weights: ArrayLike | None = None,
        *,
        total_power: ArrayLike | None = None,
    ) -> Network:
        """Power control's network: pair k has one antenna at each end, and its own budget.

        gains[k, j] is the power gain from transmitter j to receiver k. With neither budget, `power` is 1.
        """
        budgets = _budgets_of_pairs(power, total_power)
        return cls(**arguments.of_gains(gains, is_stack=False), **budgets, noise=noise, weights=weights)

    def copy(self) -> Network:
        """The same network in memory of its own."""
        return self._with_each_array(Network, _read_only_copy).changed(weights=_read_only_copy(self.weights))

    def as_stack(self) -> NetworkStack:
        return NetworkStack.of(self)

    def __repr__(self) -> str:
        return f"Network({self._describe()})"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class NetworkStack(_Downlink, Sequence[Network]):
    """N networks of one shape, with the keywords of `Network`.

    h is given as (draws, users, [tones,] rx, tx), or as (draws, users, tx) for users with one antenna, and is kept
    user by user: `h[k]` is (draws, [tones,] rx, tx). Users that differ in antennas are given to `of_users`.
    Each g has the draws first, unless it is one matrix for all. Powers, limits and noises may have the draws first.

    Complex input is not copied. NaN is let through, so that it can cost only its own network.
    `notes` say how a file was read.
    """

    _notes = ()  # not a field, so a stack that is made from another starts with none

    def __init__(
        self,
        h: ArrayLike | Sequence[Any],
        power: ArrayLike | None = None,
        transmitters: str | Sequence[int] | None = None,
        senders: Senders | None = None,
        weights: ArrayLike | None = None,
        antenna_power: ArrayLike | None = None,
        protect: Protect = (),
        noise: ArrayLike = 1.0,
        notes: Sequence[str] = (),
        *,
        total_power: ArrayLike | None = None,
        error: ArrayLike | None = None,
        error_covariance: ArrayLike | None = None,
        noise_covariance: ArrayLike | Sequence[Any] | None = None,
        hardening: bool = False,
    ) -> None:
        links = arguments.links_of_many(h)
        rest = (power, transmitters, senders, weights, antenna_power, protect, noise, total_power)
        set_fields(self, arguments.checked(links, len(links[0]), *rest) | {"_notes": tuple(notes)})
        unknown = (error, error_covariance, noise_covariance, hardening)
        set_fields(self, arguments.checked_uncertainty(vars(self), len(links[0]), *unknown))

    @property
    def notes(self) -> tuple[str, ...]:
        return self._notes

    @property
    def leading_axes(self) -> dict[str, int]:
        return {"draws": len(self)} | super().leading_axes

    def as_stack(self) -> NetworkStack:
        return self

    def with_tone_axis(self) -> NetworkStack:
        """A view in which every h and g is (draws, tones, rx, tx), with one tone if the stack has none."""
        if self.has_tones:
            return self
        view = self.changed(
            h=ByUser([link[:, None] for link in self.h]),
            protect=tuple((g[:, None], limit) for g, limit in self.protect),
        )
        set_fields(view, vars(self) | vars(view))  # with what was cached, none of which depends on the tones
        return view

    def copy(self) -> NetworkStack:
        """The same draws in memory of their own."""
        return self[np.arange(len(self))]

    def with_powers_times(self, factor: float | Real) -> NetworkStack:
        """The limits on transmitted power times a number, or one for each draw. Protection stays as it is."""
        limits = {name: getattr(self, name) for name in arguments.BUDGETS}
        return self.changed(**{name: (limit.T * factor).T for name, limit in limits.items() if limit is not None})

    def with_notes(self, notes: Iterable[str]) -> NetworkStack:
        return self._like(NetworkStack, _notes=tuple(notes))

    @classmethod
    def of_users(cls, h: Iterable[ArrayLike], **keywords: Any) -> NetworkStack:
        """Build a stack from an array (draws, [tones,] rx, tx) for each user."""
        return cls(ByUser(h), **keywords)

    @classmethod
    def from_gains(
        cls,
        gains: ArrayLike,
        power: ArrayLike | None = None,
        noise: ArrayLike = 1.0,
        weights: ArrayLike | None = None,
        *,
        total_power: ArrayLike | None = None,
    ) -> NetworkStack:
        """Power control's networks, as in `Network.from_gains`, from gains (draws, receivers, transmitters)."""
        budgets = _budgets_of_pairs(power, total_power)
        return cls(**arguments.of_gains(gains, is_stack=True), **budgets, noise=noise, weights=weights)

    @classmethod
    def of(cls, network: Network) -> NetworkStack:
        """The stack of one network."""
        return network._with_each_array(cls, lambda part: np.asarray(part)[None])

    def __len__(self) -> int:
        return len(self.h[0])

    def __iter__(self) -> Iterator[Network]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Network: ...
    @overload
    def __getitem__(self, index: slice | NDArray[np.intp]) -> NetworkStack: ...
    def __getitem__(self, index: int | slice | NDArray[np.intp]) -> Network | NetworkStack:
        if not isinstance(index, int | np.integer):
            return self._with_each_array(NetworkStack, lambda part: part[index])
        network = self._with_each_array(Network, lambda part: _read_only_copy(part[index]))
        network._check_finite()
        if not np.isfinite(network.limits.sum() + network.noise.sum()) and not self[np.array([index])].finite()[0]:
            raise InputError(f"network {index} has NaN or infinity among its limits or noises")
        return network

    def finite(self) -> NDArray[np.bool_]:
        """Which networks hold no NaN, and no infinity but to lift a limit where another remains."""
        arrays = [g for g, _ in self.protect]
        for name in _FINITE_FIELDS:
            _mapped(arrays.append, getattr(self, name))
        is_finite = finite_draws(arrays, len(self))
        if not np.isfinite(limits := self.limits).all():
            is_free = arguments.unbounded_antennas(self.power, self.antenna_power, self.total_power, self.transmitters)
            is_finite &= ~np.isnan(limits).any(axis=1) & ~is_free.any(axis=1)
        return is_finite

    def __repr__(self) -> str:
        return f"NetworkStack(draws={len(self)}, {self._describe()})"


def _budgets_of_pairs(power: ArrayLike | None, total_power: ArrayLike | None) -> dict[str, Any]:
    return {"power": 1.0 if power is None and total_power is None else power, "total_power": total_power}


def _mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """A field's value with each of its arrays changed, however deep they lie in tuples."""
    if isinstance(value, tuple):
        return type(value)([_mapped(change, part) for part in value])
    return None if value is None else change(value)


def _read_only_copy(part: Any) -> Any:
    if np.ndim(part) == 0:
        return float(part)
    array = np.array(part, order="C")
    array.flags.writeable = False
    return array
