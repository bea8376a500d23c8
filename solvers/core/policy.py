"""What to transmit, and the rates that it achieves."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Complex, Real


@dataclass(frozen=True)
class Policy:
    """What to transmit, and the rates in bits that it achieves. For a stack, the first axis is the draw.

    rates:        (users,)
    precoders:    for each user, ([tones,] tx, streams), over all transmit antennas
    covariances:  precoder·precoder† for each user, formed only when asked for
    order:        the users as they are encoded: each is free of those before it, and hears those after it as noise;
                  on an uplink, as they are decoded; None for linear coding

    For a `Channel` the primary is user 0 and its antennas come first; the names ending in _p and _c are for it.
    """

    rates: Real
    precoders: tuple[Complex, ...] = field(repr=False)
    order: tuple[int, ...] | None

    @cached_property
    def covariances(self) -> tuple[Complex, ...]:
        if self.precoders[0].ndim == 2:  # on one small matrix, `@` takes twice as long
            return tuple([precoder.dot(precoder.T.conj()) for precoder in self.precoders])
        return tuple([precoder @ precoder.conj().mT for precoder in self.precoders])

    def of_draw(self, draw: int) -> Policy:
        order: Any = self.order
        if isinstance(order, np.ndarray):  # the draws' orders differ, and NaN stands for linear coding
            order = None if np.isnan(order[draw]).any() else tuple(order[draw].astype(int).tolist())
        return Policy(self.rates[draw], tuple(precoder[draw] for precoder in self.precoders), order)

    @property
    def rate_p(self) -> Any:
        return self.rates[:, 0] if self.rates.ndim > 1 else float(self.rates[0])

    @property
    def rate_c(self) -> Any:
        return self.rates[:, 1] if self.rates.ndim > 1 else float(self.rates[1])

    @property
    def precoder_p(self) -> Complex:
        return self.precoders[0]

    @property
    def precoder_c(self) -> Complex:
        return self.precoders[1]

    @property
    def q_p(self) -> Complex:
        return self.covariances[0]

    @property
    def q_c(self) -> Complex:
        return self.covariances[1]


def no_policy(users: int) -> Policy:
    return Policy(np.full(users, math.nan), (np.empty((0, 0), np.complex128),) * users, None)
