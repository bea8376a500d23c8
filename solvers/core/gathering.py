"""Putting the results of a stack's pieces together, as they come."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.solution import BatchSolution


class Gathering:
    """What a piece lacks, because it failed or is a precoding without prices, is NaN in its rows."""

    def __init__(self, count: int, users: int, is_sum_rate: bool) -> None:
        self._count, self._users = count, users
        self._aliases = {"sum_rate": "value", "upper_bound": "bound"} if is_sum_rate else {}
        self._arrays: dict[str, Any] = {}
        self._rates: Real | None = None
        self._precoders: list[Complex] = []
        self._orders: list[tuple[slice, Any]] = []

    def put(self, draws: slice, part: BatchSolution) -> None:
        """The pieces come in order."""
        given = {name: values for name, values in vars(part).items() if isinstance(values, np.ndarray)}
        for name in given.keys() - self._arrays.keys() - self._aliases.keys():
            self._arrays[name] = self._room_for(given[name], draws)
        for name, whole in self._arrays.items():
            whole[draws] = given.get(name, math.nan)
        if part.policy:
            self._put_policy(draws, part.policy)
        elif self._rates is not None:
            for whole in (self._rates, *self._precoders):
                whole[draws] = math.nan

    def whole(self) -> BatchSolution:
        found = BatchSolution(**self._arrays, **{alias: self._arrays[name] for alias, name in self._aliases.items()})
        if self._rates is None:
            return found
        return replace(found, policy=Policy(self._rates, tuple(self._precoders), self._order(self._rates)))

    def _room_for(self, values: Any, draws: slice) -> Any:
        room = np.empty((self._count, *values.shape[1:]), values.dtype)
        if draws.start:
            room[: draws.start] = math.nan
        return room

    def _put_policy(self, draws: slice, policy: Policy) -> None:
        """Fewer streams are padded with zeros."""
        if self._rates is None:
            self._rates = self._room_for(policy.rates, draws)
            self._precoders = [self._room_for(own, draws) for own in policy.precoders]
        earlier = slice(draws.start)
        for user, own in enumerate(policy.precoders):
            streams, held = own.shape[-1], self._precoders[user].shape[-1]
            if streams > held:
                wider = self._room_for(own, draws)
                wider[earlier][np.isfinite(self._rates[earlier, user])] = 0
                wider[earlier, ..., :held] = self._precoders[user][earlier]
                self._precoders[user] = wider
            self._precoders[user][draws, ..., :streams] = own
            self._precoders[user][draws, ..., streams:] = 0
        self._rates[draws] = policy.rates
        self._orders.append((draws, policy.order))

    def _order(self, rates: Real) -> Any:
        """Orders that differ become (draws, users), with NaN for linear coding."""
        first = self._orders[0][1]
        if all(not isinstance(order, np.ndarray) and order == first for _, order in self._orders):
            return first
        orders = np.full((self._count, self._users), math.nan)
        for draws, order in self._orders:
            orders[draws] = math.nan if order is None else order
        return np.where(np.isfinite(rates), orders, math.nan)
