"""Anybody's precoders, and the check that they fit a network."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real, as_plain_arrays, set_fields
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.network import Network, NetworkStack

CODINGS = ("linear", "dpc", "sic")


@dataclass(frozen=True, init=False, eq=False)
class Precoding:
    """What to send: x = Σ precoders[k]·s_k, with streams s_k of unit power. It holds no rate: we compute that.

    precoders:    for each user, ([draws,] [tones,] tx, streams) over all transmit antennas; one stream needs no axis
    covariances:  instead of precoders, ([draws,] [tones,] tx, tx) for each user
    coding:       "linear": a user hears all others as noise; "dpc": only those after it in `order`;
                  "sic": the same on an uplink, by successive decoding
    order:        the users (from 0) as they are encoded or decoded, or (draws, users); by default the best order
    iterations:   a count to report, or one for each draw
    powers:       instead of precoders, ([draws,] [tones,] users), where each user is sent from one antenna

    Give precoders and covariances as a list, or as one array with the users first. PyTorch's tensors and anything
    that `numpy.asarray` takes will do.
    """

    precoders: Any
    covariances: Any
    coding: str
    order: Any
    iterations: Any
    powers: Any

    def __init__(
        self,
        precoders: ArrayLike | Iterable[ArrayLike] | None = None,
        covariances: ArrayLike | Iterable[ArrayLike] | None = None,
        coding: str = "linear",
        order: ArrayLike | None = None,
        iterations: ArrayLike = 0,
        powers: ArrayLike | None = None,
    ) -> None:
        if sum(argument is not None for argument in (precoders, covariances, powers)) != 1:
            raise InputError("a Precoding takes either precoders or covariances, or else powers")
        if not isinstance(coding, str) or coding not in CODINGS:
            raise unknown("coding", coding, CODINGS)
        fields = {
            "precoders": None if precoders is None else _by_user("precoders", precoders),
            "covariances": None if covariances is None else _by_user("covariances", covariances),
            "coding": coding,
            "order": None if order is None else _counts("order", order),
            "iterations": _counts("iterations", iterations),
            "powers": None if powers is None else _powers(powers),
        }
        set_fields(self, fields)

    def __repr__(self) -> str:
        if self.powers is not None:
            return f"Precoding(powers of shape {self.powers.shape}, coding={self.coding!r})"
        shapes = [part.shape for part in getattr(self, self.kind)]
        return f"Precoding({self.kind} of shapes {shapes}, coding={self.coding!r})"

    @property
    def kind(self) -> str:
        return next(name for name in ("precoders", "covariances", "powers") if getattr(self, name) is not None)

    def matrices(self, network: Network | NetworkStack, antennas: Sequence[int] | None = None) -> list[Complex]:
        """Each user's precoder or covariance as (draws, tones, tx, columns). Raises InputError for a wrong shape.

        `antennas` is each user's tx, where the users send and not the network's transmitters.
        """
        if self.powers is not None:
            knows = network.knows if antennas is None else [np.ones(size, bool) for size in antennas]
            return _beams_of_powers(self.powers, network, list(knows))
        antennas = antennas or [network.tx_antennas] * network.users
        by_user = _by_user(self.kind, getattr(self, self.kind))
        if len(by_user) != network.users:
            is_array = isinstance(by_user, np.ndarray) and network.users in by_user.shape
            hint = f". Move the users' axis to the front of the shape {np.shape(by_user)}" if is_array else ""
            raise InputError(
                f"{self.kind} has {len(by_user)} entries along its first axis, but needs one for each of the "
                f"{network.users} users{hint}"
            )
        return [_shaped(self.kind, user, part, network, antennas[user]) for user, part in enumerate(by_user)]

    def orders(self, network: Network | NetworkStack) -> NDArray[np.intp] | None:
        """The order as (1 or draws, users), or None for linear coding. One that cannot be encoded is an InputError."""
        if self.coding == "linear":
            return None
        best = network.order if self.coding == "dpc" else network.order[::-1]
        order = np.asarray(best if self.order is None else self.order, np.intp)
        draws = network.leading_axes.get("draws", 1)
        orders = np.atleast_2d(order)
        if orders.shape not in ((1, network.users), (draws, network.users)):
            raise InputError(f"order must list the {network.users} users, but has shape {order.shape}")
        if len(orders) == 1 and (fault := order_fault(orders[0].tolist(), network.senders)):
            raise InputError(fault)
        return orders

    def counts(self, draws: int) -> NDArray[np.int64]:
        """The iterations of each draw."""
        if (shape := np.shape(self.iterations)) not in ((), (draws,)):
            raise InputError(f"iterations must be a count, or one for each draw, but has shape {shape}")
        return np.full(draws, self.iterations, np.int64)


def order_fault(order: list[int], senders: tuple[tuple[int, ...], ...]) -> str:
    """Why the users cannot be encoded in this order, or nothing."""
    if sorted(order) != list(range(len(senders))):
        return f"order must list each of the users 0 to {len(senders) - 1} once, but is {order}"
    sent = [user for user in order if senders[user]]
    for earlier, later in pairwise(sent):
        if ignorant := set(senders[later]) - set(senders[earlier]):
            return (
                f"order {order} cannot be encoded: user {later} comes after user {earlier}, but its transmitter "
                f"{min(ignorant)} does not know user {earlier}'s message"
            )
    return ""


def _numbers(name: str, value: Any) -> Complex:
    try:
        array = np.asarray(as_plain_arrays(value))
        if array.dtype.kind in "USMm" or (array.dtype == object and any(entry is None for entry in array.flat)):
            raise TypeError(f"it is {'None' if value is None else 'something else'}")
        return array.astype(np.complex128, copy=False)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name} must hold numbers, in rows of equal length: {error}") from None


def _by_user(name: str, value: Any) -> Complex | tuple[Complex, ...]:
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim and value.size == max(value.shape):
        value = list(value.flat)  # a MATLAB cell is a row or a column
    if isinstance(value, list | tuple | Iterator):
        return tuple(_numbers(f"{name} of user {user}", part) for user, part in enumerate(value))
    return np.atleast_1d(_numbers(name, value))


def _counts(name: str, value: Any) -> Any:
    """Whole numbers from 0 are kept as a number, a tuple of them, or an array of more axes."""
    numbers = _numbers(name, list(value) if isinstance(value, Iterator) else value)
    if not ((numbers == numbers.real.round()) & (numbers.real >= 0) & (numbers.real < 2**31)).all():
        raise InputError(f"{name} must hold whole numbers from 0, but is {value!r}")
    whole = numbers.real.astype(np.int64)
    if whole.ndim > 1:
        return whole
    return tuple(whole.tolist()) if whole.ndim else int(whole)


def _powers(value: Any) -> Real:
    numbers = np.atleast_1d(_numbers("powers", value))
    if (numbers.imag != 0).any(where=np.isfinite(numbers)):
        raise InputError("powers must be real, but are complex: give amplitudes as precoders")
    if (is_negative := numbers.real < 0).any():
        place = np.argwhere(is_negative)[0].tolist()
        raise InputError(f"powers are linear and must not be negative, but powers{place} is {numbers.real[*place]:g}")
    return numbers.real


def _beams_of_powers(powers: Real, network: Network | NetworkStack, knows: list[NDArray[np.bool_]]) -> list[Complex]:
    for user, senders in enumerate(knows):
        if (count := senders.sum()) > 1:
            raise InputError(
                f"powers do not say how to send user {user}, which has {count} transmit antennas: give precoders"
            )
    axes = network.leading_axes | {"users": network.users}
    wanted = tuple(axes.values())
    # MATLAB keeps a vector as a row or a column.
    if powers.shape != wanted and not (powers.size == max(powers.shape) == max(wanted) == math.prod(wanted)):
        raise InputError(f"powers has shape {powers.shape}, but needs ({', '.join(axes)}) = {wanted}")
    amplitudes = np.sqrt(powers).reshape(axes.get("draws", 1), network.tones, network.users, 1, 1) + 0j
    return [amplitudes[:, :, user] * senders[:, None] for user, senders in enumerate(knows)]


def _shaped(kind: str, user: int, array: Complex, network: Network | NetworkStack, antennas: int) -> Complex:
    """One user's precoder or covariance as (draws, tones, tx, columns), from the axes that the network has."""
    axes = network.leading_axes | {"tx": antennas}
    wanted, full = tuple(axes.values()), (axes.get("draws", 1), network.tones, antennas)
    is_square = kind == "covariances"
    if array.shape in ((0,), (0, 0)) and 0 not in wanted:  # nothing for this user
        return np.zeros((*full, full[2] if is_square else 0), np.complex128)
    matrix = array[..., None] if array.shape == wanted else array
    if matrix.shape == wanted[:-1] and antennas == 1:
        matrix = matrix[..., None, None]
    if matrix.shape[:-1] != wanted or (is_square and matrix.shape[-1] != antennas):
        last, size = ("tx", antennas) if is_square else ("streams", "any")
        raise InputError(
            f"{kind} of user {user} has shape {np.shape(array)}, but needs ({', '.join([*axes, last])}) = "
            f"({', '.join(map(str, [*wanted, size]))})"
        )
    return matrix.reshape(*full, matrix.shape[-1])
