"""The options that are `wmmse`'s alone, checked against the network."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.errors import InputError, unknown
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.precoders.wmmse import MAX_ROUNDS

NAMED_STARTS = ("mrt", "rzf", "zf", "random")


class Settings(NamedTuple):
    streams: tuple[int, ...]  # of each user
    start: str | Precoding | None  # None for the built-in ones
    random_starts: int
    seed: int
    accelerate: bool
    tol: float
    max_rounds: int


def settings_of(options: Options, network: Network | NetworkStack) -> Settings:
    extra = options.extra
    start, accelerate = extra.get("start"), extra.get("accelerate", True)
    if isinstance(start, str) and start not in NAMED_STARTS:
        raise unknown("start", start, NAMED_STARTS)
    if not isinstance(start, str | Precoding | None):
        names = ", ".join(NAMED_STARTS)
        raise InputError(f"start must be one of {names}, or an mccbench.Precoding, but is {type(start).__name__}")
    if not isinstance(accelerate, bool | np.bool_):
        raise InputError(f"accelerate must be True or False, but is {accelerate!r}")
    fewest = int(start == "random")
    return Settings(
        _streams(extra.get("streams"), start, network),
        start,
        _whole("starts, the number of random starts,", extra.get("starts", fewest), fewest),
        _whole("seed", extra.get("seed", 0), 0),
        bool(accelerate),
        options.tol,
        int(options.max_iterations or MAX_ROUNDS),
    )


def most_streams(network: Network | NetworkStack) -> tuple[int, ...]:
    return tuple(min(rx, network.tx_antennas) for rx in network.rx_antennas)


def _streams(stated: Any, start: str | Precoding | None, network: Network | NetworkStack) -> tuple[int, ...]:
    """As stated, or else as many as the start has, or else as many as there can be."""
    streams = most = most_streams(network)
    if stated is not None:
        stated = stated.tolist() if isinstance(stated, np.ndarray) else stated
        each = stated if isinstance(stated, list | tuple) else [stated] * network.users
        if len(each) != network.users:
            raise InputError(f"streams must be a number, or one for each of {network.users} users, but is {stated!r}")
        streams = tuple(_whole("streams", count, 1) for count in each)
    if isinstance(start, Precoding):
        try:
            columns = tuple(matrix.shape[3] for matrix in start.matrices(network))
        except InputError as error:
            raise InputError(f"start does not fit the network: {error}") from None
        if start.covariances is None:
            if stated is not None and columns != streams:
                raise InputError(f"streams is {list(streams)}, but the start has {list(columns)}: leave streams out")
            streams = columns
    for user, count in enumerate(streams):
        if count > most[user]:
            raise InputError(
                f"user {user} can take at most {most[user]} streams, with {network.rx_antennas[user]} receive and "
                f"{network.tx_antennas} transmit antennas, but {'the start' if stated is None else 'streams'} "
                f"gives it {count}"
            )
    return streams


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, but is {value!r}")
    return int(value)
