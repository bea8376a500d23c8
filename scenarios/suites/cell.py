"""A cell is one point of a sweep. Its draws are scenarios, and it can make any of their channels."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mccbench.scenarios.channel import Antennas, ChannelStack, Complex
from mccbench.scenarios.fading import FADINGS, Link, exponential_correlation
from mccbench.scenarios.files import parse_matrix

# What a sweep can cross, with the value that it has when left out. A cell holds only the others, so that
# writing a default out, or a key added in a later release, changes no name and no channel.
DEFAULTS: dict[str, Any] = {
    "fading": "rayleigh",
    "antennas": None,
    "snr_db": None,
    "power_ratio_db": 0.0,
    "gain_pp_db": 0.0,
    "gain_cp_db": 0.0,
    "gain_cc_db": 0.0,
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


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:20]


def show(value: object) -> str:
    """A parameter's value as it stands in names and tables."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Cell:
    sweep: str
    seed: int
    draws: int
    parameters: dict[str, Any]
    correlations: dict[str, Any] = field(default_factory=dict)  # per node, as the suite wrote them
    given_digest: str = ""
    given: ChannelStack | None = field(default=None, repr=False, compare=False)

    def get(self, key: str) -> Any:
        return self.parameters.get(key, DEFAULTS[key])

    @cached_property
    def label(self) -> str:
        parts = (
            show(value) if key in ("fading", "antennas") else f"{key}={show(value)}"
            for key, value in self.parameters.items()
        )
        return ",".join(parts)

    @cached_property
    def channels_digest(self) -> str:
        """Equal for two cells exactly when they have the same channels. It seeds them."""
        physical = {key: value for key, value in self.parameters.items() if key not in SOLVER_KEYS}
        return digest([self.given_digest or self.seed, physical, self.correlations])

    @property
    def antennas(self) -> Antennas:
        return Antennas(*map(int, self.parameters["antennas"].split("x")))

    def scenario(self, draw: int | str) -> str:
        return f"{self.sweep}/{self.label}/{draw}"

    def channels(self, start: int, stop: int) -> ChannelStack:
        """Draws start to stop − 1."""
        base = self._draw(start, stop) if self.given is None else self.given[start:stop]
        snr_db, loss_db = self.get("snr_db"), self.get("path_loss_db")
        p_p, p_c = base.p_p, base.p_c
        if snr_db is not None:
            p_p, p_c = base.noise_p * _linear(snr_db), base.noise_p * _linear(snr_db)

        def scaled(matrices: Complex, gain: str) -> Complex:
            return matrices * _linear((self.get(gain) - loss_db) / 2)

        h_cp = scaled(base.h_cp, "gain_cp_db")
        return ChannelStack(
            scaled(base.h_pp, "gain_pp_db"),
            h_cp,
            h_cp * _linear(self.get("gain_cc_db") / 2) if self.get("same_links") else scaled(base.h_cc, "gain_cc_db"),
            p_p * _linear(loss_db),
            p_c * _linear(loss_db + self.get("power_ratio_db")),
            noise_p=base.noise_p,
            noise_c=base.noise_c,
        )

    def _draw(self, start: int, stop: int) -> ChannelStack:
        links = [self._link("pr", "pt"), self._link("pr", "ct"), self._link("cr", "ct")]
        ends = np.cumsum([link.uniforms for link in links])
        # NumPy keeps a bit generator's raw stream the same across versions, which it does not promise for more.
        stream = np.random.PCG64(int(self.channels_digest, 16)).advance(start * int(ends[-1]))
        uniform = (stream.random_raw((stop - start, int(ends[-1]))) >> np.uint64(11)) * 2.0**-53
        draw = FADINGS[self.get("fading")].draw
        h_pp, h_cp, h_cc = map(draw, np.split(uniform, ends[:-1], axis=1), links)
        return ChannelStack(h_pp, h_cp, h_cc, 1.0, 1.0)

    def _link(self, receiver: str, transmitter: str) -> Link:
        keys = ("k_factor", "spacing", "arrival_deg", "departure_deg")
        return Link(
            getattr(self.antennas, f"n_{receiver}"),
            getattr(self.antennas, f"n_{transmitter}"),
            receive_correlation=self.correlation(receiver),
            transmit_correlation=self.correlation(transmitter),
            **{key: self.parameters[key] for key in keys if key in self.parameters},
        )

    def correlation(self, node: str) -> Complex | None:
        value = self.correlations.get(node, self.get("correlation"))
        if value is None:
            return None
        if isinstance(value, int | float):
            return exponential_correlation(getattr(self.antennas, f"n_{node}"), value)
        return parse_matrix(f"correlation_{node}", value)


def _linear(decibels: float) -> float:
    return float(10 ** (decibels / 10))
