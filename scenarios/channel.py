"""One channel, and a stack of channels of one shape."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real, as_numbers, check_finite, finite_draws, set_fields, unchecked
from mccbench.scenarios.decibels import as_powers, check_noise_of_dbm
from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.scenarios.network_fields import ByUser

LINKS = ("h_pp", "h_cp", "h_cc")
LEVELS = ("p_p", "p_c", "noise_p", "noise_c")
# For each model, the transmitters that may send the primary's and the cognitive's message. 0 is the primary.
SENDERS = {"cooperative": ((0, 1), (0, 1)), "cognitive": ((0, 1), (1,))}


def check_model(model: object) -> None:
    if not isinstance(model, str) or model not in SENDERS:
        raise unknown("model", model, SENDERS)


class Antennas(NamedTuple):
    """Antenna counts: primary and cognitive transmitter, then primary and cognitive receiver."""

    n_pt: int
    n_ct: int
    n_pr: int
    n_cr: int

    def __str__(self) -> str:
        return "x".join(map(str, self))


class _Links:
    """The fields that a channel and a stack share."""

    h_pp: Complex
    h_cp: Complex
    h_cc: Complex
    h_pc: Complex | None

    @property
    def antennas(self) -> Antennas:
        return Antennas(self.h_pp.shape[-1], self.h_cc.shape[-1], self.h_pp.shape[-2], self.h_cc.shape[-2])

    def _as_network(self, model: str, mu: float) -> dict[str, Any]:
        check_model(model)
        n_pt, n_ct, _, n_cr = self.antennas
        h_pc = self.h_pc
        if h_pc is None or model == "cooperative":
            h_pc = np.zeros((*self.h_cc.shape[:-2], n_cr, n_pt), np.complex128)
        levels = np.stack([getattr(self, name) for name in LEVELS], axis=-1)
        levels[np.isinf(levels)] = np.nan  # a fault of its own draw, whereas to a network it would lift a limit
        return {
            "h": ByUser(np.concatenate(pair, axis=-1) for pair in ((self.h_pp, self.h_cp), (h_pc, self.h_cc))),
            "power": levels[..., :2],
            "transmitters": (n_pt, n_ct),
            "senders": SENDERS[model],
            "weights": (mu, 1.0),
            "noise": levels[..., 2:],
        }


@dataclass(frozen=True, init=False, eq=False)
class Channel(_Links):
    """A Gaussian MIMO cognitive radio channel.

        y_p = h_pp x_p + h_cp x_c + z_p,    E|x_p|² ≤ p_p,    z_p white with power noise_p
        y_c = h_pc x_p + h_cc x_c + z_c,    E|x_c|² ≤ p_c,    z_c white with power noise_c

    `h_xy` goes from transmitter x to receiver y and has shape (receive, transmit); a number is a 1×1 matrix.
    Dirty-paper coding removes `h_pc`, so it changes no capacity; a linear precoder suffers it. Powers are linear,
    or texts such as "10dB". The matrices are kept as read-only complex copies.
    """

    h_pp: Complex
    h_cp: Complex
    h_cc: Complex
    p_p: float
    p_c: float
    h_pc: Complex | None
    noise_p: float
    noise_c: float

    def __init__(
        self,
        h_pp: ArrayLike,
        h_cp: ArrayLike,
        h_cc: ArrayLike,
        p_p: float | str,
        p_c: float | str,
        h_pc: ArrayLike | None = None,
        noise_p: float | str = 1.0,
        noise_c: float | str = 1.0,
    ) -> None:
        links = {
            "h_pp": _matrix("h_pp", h_pp),
            "h_cp": _matrix("h_cp", h_cp),
            "h_cc": _matrix("h_cc", h_cc),
            "h_pc": None if h_pc is None else _matrix("h_pc", h_pc),
        }
        set_fields(self, links)
        _check_shapes(self)
        for noise in (noise_p, noise_c):
            check_noise_of_dbm([p_p, p_c], noise)
        for name, value in zip(LEVELS, (p_p, p_c, noise_p, noise_c), strict=True):
            level = _level(name, value)
            if level.size != 1:
                raise InputError(f"{name} must be one number, but has shape {level.shape}")
            check_finite(name, level)
            set_fields(self, {name: level.item()})

    def network(self, model: str = "cooperative", mu: float = 1.0) -> Network:
        """The same problem as a network: user and transmitter 0 are the primary's, with the weight mu.

        The `cooperative` formula has no link from the primary's antennas to the cognitive receiver, so there `h_pc`
        is left out.
        """
        return Network(**self._as_network(model, mu))

    def copy(self) -> Channel:
        """The same channel in memory of its own."""
        fields = dict(vars(self))
        for name in LINKS if self.h_pc is None else (*LINKS, "h_pc"):
            fields[name] = fields[name].copy()
            fields[name].setflags(write=False)
        return unchecked(Channel, fields)

    def whitened(self) -> Channel:
        """The equivalent channel with unit noise, which is what solvers get."""
        if self.noise_p == self.noise_c == 1:
            return self
        root_p, root_c = self.noise_p**0.5, self.noise_c**0.5
        h_pc = None if self.h_pc is None else self.h_pc / root_c
        return Channel(self.h_pp / root_p, self.h_cp / root_p, self.h_cc / root_c, self.p_p, self.p_c, h_pc)


@dataclass(frozen=True, init=False, eq=False)
class ChannelStack(_Links, Sequence[Channel]):
    """N channels of one shape: links are (N, receive, transmit), powers and noises (N,).

    A single matrix or number is shared by all N. Complex input is not copied. NaN is let through, so that it
    can cost only its own channel; `check_finite` refuses it. `notes` say how a file was read.
    """

    h_pp: Complex
    h_cp: Complex
    h_cc: Complex
    p_p: Real
    p_c: Real
    h_pc: Complex | None
    noise_p: Real
    noise_c: Real
    notes: tuple[str, ...]

    def __init__(
        self,
        h_pp: ArrayLike,
        h_cp: ArrayLike,
        h_cc: ArrayLike,
        p_p: ArrayLike,
        p_c: ArrayLike,
        h_pc: ArrayLike | None = None,
        noise_p: ArrayLike = 1.0,
        noise_c: ArrayLike = 1.0,
        notes: Sequence[str] = (),
    ) -> None:
        links = {"h_pp": h_pp, "h_cp": h_cp, "h_cc": h_cc} | ({} if h_pc is None else {"h_pc": h_pc})
        parts: dict[str, NDArray[Any]] = {name: _matrices(name, value) for name, value in links.items()}
        for noise in (noise_p, noise_c):
            check_noise_of_dbm([p_p, p_c], noise)
        for name, value in zip(LEVELS, (p_p, p_c, noise_p, noise_c), strict=True):
            level = np.atleast_1d(_level(name, value).squeeze())
            if level.ndim > 1:
                raise InputError(f"{name} must be a number or one per channel, but has shape {level.shape}")
            parts[name] = level
        counts = {name: len(part) for name, part in parts.items() if len(part) != 1}
        if len(set(counts.values())) > 1:
            listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(f"the numbers of channels differ: {listed}")
        count = next(iter(counts.values()), 1)
        set_fields(self, {"h_pc": None, "notes": tuple(notes)})
        set_fields(self, {name: np.broadcast_to(part, (count, *part.shape[1:])) for name, part in parts.items()})
        _check_shapes(self)

    @classmethod
    def of(cls, channel: Channel) -> ChannelStack:
        """The stack of one channel."""
        return cls(**vars(channel))

    def with_notes(self, notes: Sequence[str]) -> ChannelStack:
        return ChannelStack(**self._arrays(), notes=notes)

    def __len__(self) -> int:
        return len(self.h_pp)

    def __iter__(self) -> Iterator[Channel]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Channel: ...
    @overload
    def __getitem__(self, index: slice | NDArray[np.intp]) -> ChannelStack: ...
    def __getitem__(self, index: int | slice | NDArray[np.intp]) -> Channel | ChannelStack:
        parts = {name: part[index] for name, part in self._arrays().items()}
        if isinstance(index, int | np.integer):
            return Channel(**parts)
        return unchecked(ChannelStack, {"h_pc": None, "notes": ()} | parts)

    def check_finite(self) -> None:
        """Refuse NaN and infinity, naming the first such entry."""
        for name, part in self._arrays().items():
            check_finite(name, part[0] if len(self) == 1 else part)

    def finite(self) -> NDArray[np.bool_]:
        """Which channels hold neither NaN nor infinity."""
        return finite_draws(self._arrays().values(), len(self))

    def network(self, model: str = "cooperative", mu: float = 1.0) -> NetworkStack:
        """The same problems as a stack of networks, as in `Channel.network`."""
        return NetworkStack(**self._as_network(model, mu))

    def whitened(self) -> ChannelStack:
        """The equivalent channels with unit noise."""
        if (self.noise_p == 1).all() and (self.noise_c == 1).all():
            return self
        root_p, root_c = np.sqrt(self.noise_p)[:, None, None], np.sqrt(self.noise_c)[:, None, None]
        h_pc = None if self.h_pc is None else self.h_pc / root_c
        return ChannelStack(self.h_pp / root_p, self.h_cp / root_p, self.h_cc / root_c, self.p_p, self.p_c, h_pc)

    def _arrays(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}


def paper_example() -> Channel:
    """The channel of the paper's numerical section."""
    return Channel([[-0.4326], [0.1253]], [[-1.6656], [0.2877]], [[-1.1465], [1.1909]], p_p=5, p_c=5)


def _matrix(name: str, value: ArrayLike) -> Complex:
    matrix = np.array(as_numbers(name, value), order="C")
    if matrix.size == 1 and matrix.ndim < 2:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a (receive, transmit) matrix, but has shape {matrix.shape}")
    check_finite(name, matrix)
    matrix.flags.writeable = False
    return matrix


def _matrices(name: str, value: ArrayLike) -> Complex:
    stack = as_numbers(name, value)
    if stack.ndim not in (0, 2, 3):
        raise InputError(f"{name} must have shape (channels, receive, transmit), but has {stack.shape}")
    return stack.reshape((1,) * (3 - stack.ndim) + stack.shape)


def _level(name: str, value: ArrayLike) -> Real:
    numbers = as_powers(name, value)
    if numbers.imag.any():
        raise InputError(f"{name} is a power and must be real, but is complex")
    level = numbers.real.copy()
    is_noise = name.startswith("noise")
    wrong = level <= 0 if is_noise else level < 0
    if wrong.any():
        rule = "must be positive" if is_noise else "must not be negative"
        raise InputError(f"{name} is a linear power and {rule}, but is {level[wrong].flat[0]:g}")
    if level.ndim == 0:
        check_finite(name, level)
    return level


def _check_shapes(links: _Links) -> None:
    n_pt, n_ct, n_pr, n_cr = links.antennas
    for name in LINKS:
        if 0 in (shape := getattr(links, name).shape[-2:]):
            raise InputError(f"{name} is empty (shape {shape}): every node needs an antenna")
    for name, link, expected, source in (
        ("h_cp", links.h_cp, (n_pr, n_ct), "the rows of h_pp and the columns of h_cc"),
        ("h_pc", links.h_pc, (n_cr, n_pt), "the rows of h_cc and the columns of h_pp"),
    ):
        if link is not None and link.shape[-2:] != expected:
            raise InputError(f"{name} has shape {link.shape[-2:]}, but needs {expected}: {source}")
