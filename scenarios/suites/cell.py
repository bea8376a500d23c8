"""A cell is one point of a sweep. Its draws are scenarios, whose channels or networks `drawing` makes."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np

from mccbench.scenarios.channel import Antennas, ChannelStack
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.suite import CROSSED_KEYS, DEFAULTS

NETWORK = "network"  # the model of the rows for a network's capacity

LIST_KEYS = tuple(name for name, key in CROSSED_KEYS.items() if key.is_list)
_SOLVER_KEYS = tuple(name for name, key in CROSSED_KEYS.items() if key.for_solver)
_SHAPE_KEYS = tuple(name for name, key in CROSSED_KEYS.items() if key.shapes)
_NO_SENDER = "none"


@dataclass(frozen=True)
class Cell:
    """What cells of both kinds share. `Cell(...)` makes a `ChannelCell` or a `NetworkCell`, as its parameters say."""

    is_network: ClassVar[bool]

    sweep: str
    seed: int
    draws: int
    parameters: dict[str, Any]  # the crossed keys that differ from their defaults, and after them the problems' keys
    correlations: dict[str, Any] = field(default_factory=dict)  # per node, as the suite wrote them
    given_digest: str = ""  # with h_pc, that link's own digest follows a dash
    given: ChannelStack | NetworkStack | None = field(default=None, repr=False, compare=False)
    notes: Sequence[str] = field(default=(), compare=False)  # how its file was read
    nested: bool = field(default=False, compare=False)  # whether its given networks' users differ in senders
    cognition: bool = field(default=False, compare=False)  # whether the report shows what cognition gains on it
    trace_draws: int = field(default=0, compare=False)  # how many are traced, if it is the middle of its sweep

    def __new__(cls, *args: Any, **fields: Any) -> Self:
        if cls is not Cell:
            return super().__new__(cls)
        parameters = args[3] if len(args) > 3 else fields["parameters"]
        return cast(Self, object.__new__(NetworkCell if {"users", "pairs"} & set(parameters) else ChannelCell))

    def get(self, key: str) -> Any:
        """A key's value or its default, and None for a key that does not apply to this cell."""
        return None if key in self._idle_keys else self.parameters.get(key, DEFAULTS.get(key))

    def listed(self, key: str) -> list[float] | None:
        """The numbers in one of the `LIST_KEYS`, or in a problem's key."""
        value = self.get(key)
        return None if value is None else [float(part) for part in str(value).split(":")]

    @cached_property
    def problem_settings(self) -> dict[str, Any]:
        """The keys that belong to problems, such as a target. They change no channel."""
        return {key: value for key, value in self.parameters.items() if key not in DEFAULTS}

    @cached_property
    def label(self) -> str:
        parts = (
            show(value) if key in ("fading", "antennas") else f"{key}={show(value)}"
            for key, value in self.parameters.items()
        )
        return ",".join(parts)

    def scenario(self, draw: int | str) -> str:
        return f"{self.sweep}/{self.label}/{draw}"

    @cached_property
    def channels_digest(self) -> str:
        """Two cells share this digest exactly when they have the same channels, or networks."""
        return self.digest_without(*_SOLVER_KEYS, *self.problem_settings)

    def digest_without(self, *keys: str) -> str:
        kept = {key: value for key, value in self.parameters.items() if key not in keys}
        return digest([self.given_digest or self.seed, kept, self.correlations])

    @cached_property
    def shape(self) -> tuple[object, ...]:
        """Two cells share this when their draws differ only in the sizes of their gains and limits."""
        return (self.given_digest, *map(self.parameters.get, _SHAPE_KEYS))

    def without_h_pc(self) -> Self:
        """The cell that has the same three other links."""
        parameters = {key: value for key, value in self.parameters.items() if key != "gain_pc_db"}
        return replace(self, parameters=parameters, given_digest=self.given_digest.partition("-")[0])

    # What each kind of cell defines.

    @property
    def users(self) -> int:
        raise NotImplementedError

    @property
    def entries(self) -> int:
        """How many complex numbers one draw holds."""
        raise NotImplementedError

    def array_sizes(self, node: str) -> set[int]:
        """The numbers of antennas that the matrix correlation_NODE must fit."""
        raise NotImplementedError

    def dirty_paper_is_capacity(self, model: str) -> bool:
        """Whether the optimum of dirty-paper coding is known to be the capacity."""
        raise NotImplementedError

    @cached_property
    def _idle_keys(self) -> set[str]:
        raise NotImplementedError


class ChannelCell(Cell):
    """A cell of cognitive radio channels."""

    is_network = False
    given: ChannelStack | None

    @property
    def antennas(self) -> Antennas:
        return Antennas(*map(int, self.parameters["antennas"].split("x")))

    @property
    def users(self) -> int:
        return 2

    @property
    def entries(self) -> int:
        n_pt, n_ct, n_pr, n_cr = self.antennas
        return n_pr * (n_pt + n_ct) + n_cr * n_ct

    def array_sizes(self, node: str) -> set[int]:
        return {getattr(self.antennas, f"n_{node}")}

    def dirty_paper_is_capacity(self, model: str) -> bool:
        """It is where both radios know both messages, and otherwise for the unweighted sum rate."""
        return model == "cooperative" or self.get("mu") == 1

    @cached_property
    def _idle_keys(self) -> set[str]:
        return {name for name, key in CROSSED_KEYS.items() if key.kind == "network"}


class NetworkCell(Cell):
    """A cell of networks."""

    is_network = True
    given: NetworkStack | None

    @property
    def users(self) -> int:
        return int(self.get("pairs") or self.get("users"))

    @property
    def tx_antennas(self) -> int:
        return int(self.get("pairs") or self.get("tx_antennas"))

    @property
    def base_stations(self) -> int:
        """How many transmitters each have users of their own: `cells`, or `pairs`."""
        return int(self.get("pairs") or self.get("cells"))

    @property
    def transmitters(self) -> list[int]:
        """Each transmitter's antennas. Unless they are listed, the first take any that are left over."""
        if self.given is not None:
            return list(self.given.transmitters)
        if listed := self.listed("transmitters"):
            return [int(size) for size in listed]
        return evenly(self.tx_antennas, self.users if self.get("chain") else self.base_stations)

    @property
    def senders(self) -> list[list[int]] | None:
        """Each user's transmitters, where the key `senders` lists them for random networks."""
        if (text := self.get("senders")) is None:
            return None
        return [[] if of_user == _NO_SENDER else list(map(int, of_user.split("+"))) for of_user in text.split(":")]

    @property
    def entries(self) -> int:
        if self.given is not None:
            links = (*self.given.h, *(g for g, _ in self.given.protect), self.given.error_covariance)
            return sum(link[0].size for link in links if link is not None)
        rows = self.users * (self.get("rx_antennas") or 1)
        rows += self.get("protected") * (self.get("protected_antennas") or 1)
        if self.get("csi_error_db") is not None:  # an estimated protected receiver has a row for each antenna's error
            rows += self.get("protected") * self.tx_antennas
        covariances = self.users * self.tx_antennas**2 if self.get("error_rank") else 0
        return int(rows * self.tx_antennas * self.get("tones") + covariances)

    def array_sizes(self, node: str) -> set[int]:
        return set(self.transmitters) if node == "tx" else {self.get("rx_antennas") or 1}

    def dirty_paper_is_capacity(self, model: str) -> bool:
        """It is where all antennas know all messages."""
        return not (self.get("chain") or self.get("senders") or self.get("cluster") or self.nested)

    @cached_property
    def _idle_keys(self) -> set[str]:
        # `mu` stays at its default, which is part of the stored ids of a network's draws.
        idle = {name for name, key in CROSSED_KEYS.items() if key.kind == "channel" and not key.for_solver}
        idle |= idle_keys(self.parameters)
        if self.given_digest:  # these only shape the fading
            idle |= {"taps", "tap_decay_db", "protected_antennas"}
        if "pairs" in self.parameters:  # it sets these
            idle |= {"users", "tx_antennas", "rx_antennas", "cells"}
        return idle


def idle_keys(values: dict[str, Any]) -> set[str]:
    """The keys of a network that change nothing beside these values."""
    keys = set() if values.get("tones", 1) > 1 else {"taps", "tap_decay_db"}
    if values.get("pairs", values.get("cells", 1)) == 1:
        keys.add("cross_gain_db")
    if not values.get("protected"):
        keys |= {"protected_antennas", "interference_db"}
    return keys


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def show(value: object) -> str:
    """A parameter's value as it stands in names and tables."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, list):
        return ":".join(map(show, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


def show_senders(senders: Sequence[Sequence[int]]) -> str:
    """Each user's transmitters as they stand in names: [[0, 1], [1]] is "0+1:1"."""
    return ":".join("+".join(map(str, sorted(set(of_user)))) or _NO_SENDER for of_user in senders)


def evenly(count: int, parts: int) -> list[int]:
    """The sizes of nearly equal parts, with the larger ones first."""
    size, left_over = divmod(count, parts)
    return [size + 1 if part < left_over else size for part in range(parts)]
