"""Max-min fairness: the best worst rate."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import KnownOptimum, Parameter, per_user
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.linear.targets.bounds import RatioBound, ratio_bound, with_price_floor
from mccbench.solvers.linear.targets.problem import TargetProblem


class MaxMin(TargetProblem):
    """The largest t for which linear precoding gives every user k the rate t·proportions[k], in bits.

    network:      a `Network` or `NetworkStack` of one-antenna users on one tone, with any senders and limits
    proportions:  a number, one for each user, or (draws, users); by default 1. A user with 0 is not served.

    The network's weights play no part, but in `sum_rate`. If no beam reaches a user who is to be served, t is 0.
    """

    name, title, quantity = "max_min", "max-min fairness", "worst rate"
    parameters = (
        Parameter("proportions", "proportions", "each user's rate is at least the value times this", is_relative=True),
    )
    counts_total_power = False

    def __init__(self, network: Network | NetworkStack, proportions: ArrayLike | None = None) -> None:
        super().__init__(network)
        given = per_user("proportions", 1.0 if proportions is None else proportions, self.stack)
        if proportions is not None and not (is_served := given.any(axis=1)).all():
            where = f" in draw {is_served.argmin()}" if is_served.any() else ""
            raise InputError(f"every user's proportion is 0{where}, so there is no worst rate: make one positive")
        self.per_draw["proportions"] = given

    @property
    def proportions(self) -> Real:
        """(users,), or for a stack (draws, users)."""
        return self.as_given("proportions")

    @property
    def asked(self) -> Real:
        return self.per_draw["proportions"]

    def objective(self, policy: Policy) -> Real:
        return self.worst_ratio(policy.rates)

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        given, sent = self.sent_by(answer)
        value = self.objective(sent.policy)
        bound = self._bound(given.points, value, options.tol)
        found = self.results(
            value,
            np.where(np.isclose(value, bound.ratio, options.tol, 0), np.maximum(value, bound.ratio), bound.ratio),
            options.tol,
            iterations=given.iterations,
            load=sent.load,
            if_open=given.if_open,
            policy=sent.policy,
            prices=self._prices(bound, sent.policy),
        )
        found.withdraw(Status.ERROR, sent.errors)
        given.explain(found)
        return found

    def _bound(self, points: Real, value: Real, tol: float) -> RatioBound:
        """Any point gives a bound, so where the answer's own leaves a gap, one that suffers less rounding is tried."""
        form, rates = self.form(), self.asked_nats
        bound = ratio_bound(form, rates, points)
        if len(draws := np.flatnonzero(bound.ratio > value * (1 + tol))):
            form = form.take(draws)
            other = ratio_bound(form, rates[draws], with_price_floor(form, points[draws], tol / 2))
            is_tighter = other.ratio < bound.ratio[draws]
            for whole, part in zip(bound, other, strict=True):
                whole[draws[is_tighter]] = part[is_tighter]
        return bound

    def _prices(self, bound: RatioBound, policy: Policy) -> Real:
        """λ is in units of uplink power, of which a bit more of t takes Σ (1 + I_k)·n_k·dγ_k/dt."""
        users, links = self.users, np.concatenate(self.stack.whitened().h, axis=-2)
        heard = squared(links @ np.concatenate(policy.precoders, axis=-1)).reshape(len(self), users, users)
        disturbances = 1 + (heard * (1 - np.eye(users))).sum(axis=2)
        with np.errstate(all="ignore"):
            growth = disturbances * self.asked_nats * (bound.needs + bound.point[:, :users])
            prices = bound.point[:, users:] / growth.sum(axis=1, keepdims=True)
        return self.prices_per_unit(np.where(bound.ratio[:, None] > 0, prices, 0))

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        # Orthogonal users share one budget so that each has the SINR P / Σ 1/gain.
        yield KnownOptimum("orthogonal users", cls(Network(np.diag([1, 2j]), 10)), math.log2(1 + 10 / 1.25))
        # The rates 1 and 2 take the powers 1 and 3.
        yield KnownOptimum("proportions", cls(Network(np.eye(2), 4), [1, 2]), 1.0)
        # Each of three users on one antenna has a third of the power, and hears the rest.
        yield KnownOptimum("identical users", cls(Network(np.ones((3, 1)), 30)), math.log2(1 + 10 / 21))
        # Every antenna sends at its limit, in phase.
        one_user = Network([[1, 2j, -0.5]], antenna_power=[1, 4, 16])
        yield KnownOptimum("antenna limits", cls(one_user), math.log2(1 + 7**2))
        yield KnownOptimum("two pairs", cls(Network.from_gains([[1, 0.25], [0.25, 1]], 4)), math.log2(1 + 4 / 2))
        protected = Network([[1, 1]], 10, protect=[([[1, 0]], 1)])
        yield KnownOptimum("a protected receiver", cls(protected), math.log1p((1 + 3) ** 2) / NAT)
