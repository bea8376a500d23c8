"""A cell is one point of a sweep. Its draws are scenarios, whose channels or networks `drawing` makes."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mccbench.scenarios.channel import Antennas, ChannelStack
from mccbench.scenarios.network import NetworkStack

NETWORK = "network"  # the model of the rows for a network's capacity

# What a sweep can cross, with the value that it has when left out. A cell holds only the others, so that
# writing a default out, or a key added in a later release, changes no name and no channel.
DEFAULTS: dict[str, Any] = {
    "fading": "rayleigh",
    "antennas": None,
    "pairs": None,
    "users": None,
    "tx_antennas": None,
    "rx_antennas": None,
    "snr_db": None,
    "power_ratio_db": 0.0,
    "gain_pp_db": 0.0,
    "gain_cp_db": 0.0,
    "gain_cc_db": 0.0,
    "gain_pc_db": None,
    "per_antenna": False,
    "transmitters": None,
    "chain": False,
    "cells": 1,
    "cross_gain_db": 0.0,
    "cluster": None,
    "senders": None,
    "weights": None,
    "weight_ratio": 1.0,
    "user_loss_db": None,
    "loss_spread_db": 0.0,
    "silent": 0,
    "protected": 0,
    "protected_antennas": 1,
    "interference_db": None,
    "tones": 1,
    "taps": 4,
    "tap_decay_db": 0.0,
    "path_loss_db": 0.0,
    "same_links": False,
    "k_factor": None,
    "spacing": 0.5,
    "arrival_deg": None,
    "departure_deg": None,
    "correlation": None,
    "mu": 1.0,
    "tol": None,
}
SOLVER_KEYS = ("mu", "tol")  # these change no channel
CHANNEL_KEYS = ("antennas", "power_ratio_db", "gain_pp_db", "gain_cp_db", "gain_cc_db", "gain_pc_db")
LIST_KEYS = ("transmitters", "weights", "user_loss_db")  # one value is a list, which a cell holds as "2:1"
NETWORK_KEYS = (
    *("users", "tx_antennas", "rx_antennas", "per_antenna", "chain", "weight_ratio", "loss_spread_db"),
    *("protected", "protected_antennas", "interference_db", "tones", "taps", "tap_decay_db", *LIST_KEYS),
    *("pairs", "cells", "cross_gain_db", "cluster", "senders", "silent"),
)
_FADING_SHAPE = ("taps", "tap_decay_db", "protected_antennas")
_SHAPE_KEYS = (
    *("antennas", "pairs", "users", "tx_antennas", "rx_antennas", "tones", "transmitters", "per_antenna"),
    *("chain", "cells", "cluster", "senders", "protected", "protected_antennas", "mu", "weights", "weight_ratio"),
)
_SET_BY_PAIRS = ("users", "tx_antennas", "rx_antennas", "cells")
_NO_SENDER = "none"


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
    """[[0, 1], [1]] as "0+1:1"."""
    return ":".join("+".join(map(str, sorted(set(own)))) or _NO_SENDER for own in senders)


@dataclass(frozen=True)
class Cell:
    """`parameters` holds keys of `DEFAULTS`, and after them the problems' own."""

    sweep: str
    seed: int
    draws: int
    parameters: dict[str, Any]
    correlations: dict[str, Any] = field(default_factory=dict)  # per node, as the suite wrote them
    given_digest: str = ""  # with h_pc, that link's own digest follows a dash
    given: ChannelStack | NetworkStack | None = field(default=None, repr=False, compare=False)
    notes: Sequence[str] = field(default=(), compare=False)  # how its file was read
    nested: bool = field(default=False, compare=False)  # whether its given networks' users differ in senders
    cognition: bool = field(default=False, compare=False)  # whether the report shows what cognition gains on it

    @property
    def is_network(self) -> bool:
        return "users" in self.parameters or "pairs" in self.parameters

    def get(self, key: str) -> Any:
        """None for a key that does not apply to this cell."""
        return None if key in self._idle else self.parameters.get(key, DEFAULTS.get(key))

    @cached_property
    def _idle(self) -> set[str]:
        if not self.is_network:
            return set(NETWORK_KEYS)
        idle = {*CHANNEL_KEYS, *idle_keys(self.parameters)}
        if self.given_digest:
            idle.update(_FADING_SHAPE)
        if "pairs" in self.parameters:
            idle.update(_SET_BY_PAIRS)
        return idle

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

    @cached_property
    def channels_digest(self) -> str:
        """Equal for two cells exactly when they have the same channels, or networks."""
        return self.digest_without(*SOLVER_KEYS, *self.problem_settings)

    def digest_without(self, *keys: str) -> str:
        kept = {key: value for key, value in self.parameters.items() if key not in keys}
        return digest([self.given_digest or self.seed, kept, self.correlations])

    @cached_property
    def shape(self) -> tuple[object, ...]:
        """Equal for two cells whose draws differ only in the sizes of their gains and limits."""
        return (self.given_digest, *map(self.parameters.get, _SHAPE_KEYS))

    def without_h_pc(self) -> Cell:
        """The cell that has the same three other links."""
        parameters = {key: value for key, value in self.parameters.items() if key != "gain_pc_db"}
        return replace(self, parameters=parameters, given_digest=self.given_digest.partition("-")[0])

    @property
    def antennas(self) -> Antennas:
        """Of a cell of channels."""
        return Antennas(*map(int, self.parameters["antennas"].split("x")))

    @property
    def users(self) -> int:
        return int(self.get("pairs") or self.get("users")) if self.is_network else 2

    @property
    def tx_antennas(self) -> int:
        """Of a cell of networks."""
        return int(self.get("pairs") or self.get("tx_antennas"))

    @property
    def base_stations(self) -> int:
        """How many transmitters each have users of their own: `cells`, or `pairs`."""
        return int(self.get("pairs") or self.get("cells"))

    @property
    def transmitters(self) -> list[int]:
        """Each transmitter's antennas. Unless they are listed, the first take any that are left over."""
        if isinstance(self.given, NetworkStack):
            return list(self.given.transmitters)
        if listed := self.listed("transmitters"):
            return [int(size) for size in listed]
        return evenly(self.tx_antennas, self.users if self.get("chain") else self.base_stations)

    @property
    def senders(self) -> list[list[int]] | None:
        """As the key `senders` lists them for random networks."""
        if (text := self.get("senders")) is None:
            return None
        return [[] if own == _NO_SENDER else list(map(int, own.split("+"))) for own in text.split(":")]

    @property
    def entries(self) -> int:
        """The complex numbers in one draw."""
        if not self.is_network:
            n_pt, n_ct, n_pr, n_cr = self.antennas
            return n_pr * (n_pt + n_ct) + n_cr * n_ct
        if isinstance(self.given, NetworkStack):
            return sum(part[0].size for part in (*self.given.h, *(g for g, _ in self.given.protect)))
        rows = self.users * (self.get("rx_antennas") or 1)
        rows += self.get("protected") * (self.get("protected_antennas") or 1)
        return int(rows * self.tx_antennas * self.get("tones"))

    def dirty_paper_is_capacity(self, model: str) -> bool:
        """It is known to be where all antennas know all messages, and for the sum rate of a cognitive radio channel."""
        if not self.is_network:
            return model == "cooperative" or self.get("mu") == 1
        return not (self.get("chain") or self.get("senders") or self.get("cluster") or self.nested)

    def scenario(self, draw: int | str) -> str:
        return f"{self.sweep}/{self.label}/{draw}"


def evenly(count: int, parts: int) -> list[int]:
    each, left_over = divmod(count, parts)
    return [each + 1 if part < left_over else each for part in range(parts)]
