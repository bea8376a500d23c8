"""A certified result."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Status, Unsupported
from mccbench.solvers.core.policy import Policy


class Iterate(NamedTuple):
    """One iteration, in bits: the α that it water-filled at, the objective there, and the bounds after it."""

    iteration: int
    alpha: float
    objective: float
    sum_rate: float
    upper_bound: float


def _nothing() -> Complex:
    return np.empty((0, 0), np.complex128)


@dataclass(frozen=True)
class Solution:
    """A certified result: the optimum lies between `sum_rate` and `upper_bound`, in bits per channel use.

    Both are values of the weighted sum: mu·R_p + R_c for a channel. Where the solver gave no answer, the numbers are
    NaN and `message` says why.

    alpha, s1 and s2 are a channel's dual answer, made feasible, in the paper's scaling. With a silent transmitter,
    `alpha` is the limit 0 or infinity.
    """

    status: Status
    sum_rate: float = math.nan
    upper_bound: float = math.nan
    iterations: int = 0
    alpha: float = math.nan
    s1: Complex = field(default_factory=_nothing, repr=False)
    s2: Complex = field(default_factory=_nothing, repr=False)
    message: str = ""
    feasible: bool = field(default=False, repr=False)
    inner_iterations: int | None = field(default=None, repr=False)
    setup_seconds: float | None = field(default=None, repr=False)
    trace: tuple[Iterate, ...] = field(default=(), repr=False)
    _policy: Callable[[], Policy] | None = field(default=None, repr=False)
    _prices: Callable[[], Real] | None = field(default=None, repr=False)

    @staticmethod
    def of(**fields: Any) -> Solution:
        """As the constructor, which sets a frozen class's fields one by one and takes a twentieth of a small solve."""
        made = object.__new__(Solution)
        made.__dict__.update(_UNANSWERED, **fields)
        return made

    @cached_property
    def policy(self) -> Policy:
        """What to transmit, within every limit, and the rates that it achieves."""
        return self._policy() if self._policy else no_policy(2)

    @cached_property
    def prices(self) -> Real:
        """Bits per unit of each limit: the transmitters', the antennas', then the protected receivers'.

        A limit of 0 has an infinite price. There are none for a precoder, or without an answer.
        """
        return self._prices() if self._prices else np.empty(0)


_UNANSWERED = vars(Solution(Status.ERROR))


def no_policy(users: int) -> Policy:
    return Policy(np.full(users, math.nan), (_nothing(),) * users, None)


class NoAnswer(Exception):
    """What a solver returned cannot be certified."""


def failed(error: BaseException) -> Solution:
    """The solution of a solver that raised."""
    if isinstance(error, Unsupported):
        return Solution(Status.UNSUPPORTED, message=str(error))
    reason = str(error) if isinstance(error, NoAnswer) else f"{type(error).__name__}: {error}"
    return Solution(Status.ERROR, message=reason)


def describe_gap(lower: float, upper: float, tol: float) -> str:
    gap = (upper - lower) / lower if lower > 0 else math.inf
    return f"the bounds are {gap:.1e} apart, against tol = {tol:g}"
