"""The least total power that meets every user's target."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.decibels import as_ratios
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.driver import solve_stack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import KnownOptimum, Parameter, per_user
from mccbench.solvers.core.scoring.admission import ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved
from mccbench.solvers.core.solution import BatchSolution
from mccbench.solvers.linear.shared.form import LinearForm
from mccbench.solvers.linear.targets.bounds import limit_growth, power_bound, ratio_bound, unreachable
from mccbench.solvers.linear.targets.max_min import MaxMin
from mccbench.solvers.linear.targets.problem import TargetProblem
from mccbench.solvers.linear.targets.shortfall import describe_refutation, topped_up

FORGIVEN = 0.1  # of tol: the share of its rate by which rounding may leave one of our own solvers short of a target
EDGE_TOL = 1e-10  # to which `edge` finds the best worst rate


class MinPower(TargetProblem):
    """The least total power with which linear precoding meets every user's target, within every limit.

    network:  a `Network` or `NetworkStack` of one-antenna users on one tone, with any senders and limits
    rates:    the targets in bits: a number, one for each user, or (draws, users). A user with 0 is not served.
    sinr:     instead, the targets as linear ratios, or as text such as "10dB"
    edge:     scale each draw's rates to this share of the most that it can carry in their proportions, which by
              default are equal: 0.99 can just be met, and 1.01 cannot

    Targets that provably cannot be met have the status `infeasible`.
    """

    name, title, quantity, unit = "min_power", "least power", "total power", ""
    more_is_better, has_targets = False, True
    parameters = (
        Parameter("rates", "rates", "each user's least rate, in bits"),
        Parameter("sinr", "sinr", "each user's least SINR", is_power=True, is_ratio=True),
        Parameter("edge", "edge", "scales the target rates to this share of the most that each draw can carry"),
    )
    counts_total_power = True

    def __init__(
        self,
        network: Network | NetworkStack,
        rates: ArrayLike | None = None,
        sinr: ArrayLike | None = None,
        edge: ArrayLike | None = None,
    ) -> None:
        super().__init__(network)
        if rates is not None and sinr is not None:
            raise InputError("the least power takes its targets as rates or as sinr, not as both")
        if rates is None and sinr is None and edge is None:
            raise InputError("the least power needs targets: give rates, in bits, or sinr")
        if sinr is None:
            targets = per_user("the target rate", 1.0 if rates is None else rates, self.stack)
        else:
            targets = np.log1p(per_user("the target SINR", as_ratios("sinr", sinr), self.stack)) / NAT
        if edge is not None:
            targets = targets * per_user("edge", edge, self.stack) * self._most_carried(targets)[:, None]
        targets.flags.writeable = False
        self.per_draw["rates"] = targets

    def _most_carried(self, rates: Real) -> Real:
        """(draws,): the best worst rate in these proportions, and 0 where there is none."""
        fair = MaxMin(self.stack, np.where(rates.any(axis=1, keepdims=True), rates, 1))
        return np.nan_to_num(solve_stack(fair, fair.bounding_solver(), Options(tol=EDGE_TOL)).value)

    @property
    def rates(self) -> Real:
        """The targets in bits: (users,), or for a stack (draws, users)."""
        return self.as_given("rates")

    @property
    def sinr(self) -> Real:
        """The same targets as linear ratios."""
        return np.expm1(NAT * self.rates)

    @property
    def asked(self) -> Real:
        return self.per_draw["rates"]

    def objective(self, policy: Policy) -> Real:
        precoders = np.concatenate(policy.precoders, axis=-1)
        return np.asarray(squared(precoders).sum(axis=tuple(range(1, precoders.ndim))) / self.stack.tones)

    def achieved(self, precoding: Precoding) -> Achieved:
        """A target that is missed only by single-precision rounding is met first, and that power is counted."""
        sent = super().achieved(precoding)
        return sent if self.refusal() else topped_up(self.stack, sent, self.asked)

    def misses(self, policy: Policy, forgiven: float = ROUNDING) -> dict[int, str]:
        is_short = policy.rates < self.asked * (1 - forgiven)
        misses = {}
        for draw in np.flatnonzero(is_short.any(axis=1)).tolist():
            users = np.flatnonzero(is_short[draw])
            user = users[np.argmin(policy.rates[draw, users] / self.asked[draw, users])]
            rate, target = policy.rates[draw, user], self.asked[draw, user]
            others = f" (and {len(users) - 1} more miss theirs)" if len(users) > 1 else ""
            missed = f"{100 * (1 - rate / target):.3g}%, with {rate:.7g} bit against {target:.7g}"
            misses[draw] = f"user {user} misses its target by {missed}{others}"
        return misses

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        given, sent = self.sent_by(answer)
        form, value, total_price = self.form(), self.objective(sent.policy), given.points[:, -1:]
        with np.errstate(all="ignore"):
            bound = power_bound(form, np.expm1(self.asked_nats), given.points)
            prices = np.where(total_price > 0, given.points[:, self.users :] / total_price * form.limits[:, -1:], 0)
        found = self.results(
            value,
            np.where(np.isclose(value, bound, options.tol, 0), np.minimum(value, bound), bound),
            options.tol,
            iterations=given.iterations,
            load=sent.load,
            if_open=given.if_open,
            policy=sent.policy,
            prices=self.prices_per_unit(prices),
        )
        for draw, miss in self.misses(sent.policy, FORGIVEN * options.tol).items():
            found.mark(Status(given.if_open[draw]), {draw: miss})
            found.share[draw], found.feasible[draw], found.proved[draw] = 0, False, False
        found.withdraw(Status.ERROR, sent.errors)
        given.explain(found)
        doubted = np.flatnonzero((total_price[:, 0] == 0) & self.asked.any(axis=1))
        if len(doubted):
            reached = self.worst_ratio(sent.policy.rates)[doubted]
            self._judge_refutations(found, doubted, form.take(doubted), given.points[doubted], reached, options.tol)
        return found

    def _judge_refutations(
        self, found: BatchSolution, draws: NDArray[np.intp], form: LinearForm, points: Real, reached: Real, tol: float
    ) -> None:
        """The edge lies between the share of the targets that was `reached`, and the bound on that."""
        rates = self.asked_nats[draws]
        bound, is_cut_off = ratio_bound(form, rates, points), unreachable(form, rates)
        growth = limit_growth(bound, rates)
        refuted: dict[Any, str] = {
            draws[k]: describe_refutation(bound.ratio[k], growth[k], is_cut_off[k])
            for k in np.flatnonzero(bound.ratio < 1 - tol)
        }
        found.withdraw(Status.INFEASIBLE, refuted)
        found.proved[list(refuted)] = True
        on_edge = (bound.ratio >= 1 - tol) & (bound.ratio <= 1 + 2 * tol) & (reached >= 1 - 2 * tol)
        undecided = f"undecided: the targets are within tol = {tol:g} of the edge of what can be met"
        found.withdraw(Status.INACCURATE, dict.fromkeys(draws[on_edge], undecided))

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        orthogonal = Network(np.diag([1, 2j]), 10)
        yield KnownOptimum("orthogonal users", cls(orthogonal, sinr=[2, 8]), 2 / 1 + 8 / 4)
        yield KnownOptimum("a budget that is too small", cls(orthogonal, sinr=9), math.nan)
        # Each pair needs p = 2·(1 + p/4). At an SINR of 4 or more, no power would do.
        pairs = Network.from_gains([[1, 0.25], [0.25, 1]], 1e6)
        yield KnownOptimum("two pairs", cls(pairs, sinr=2), 4 + 4)
        yield KnownOptimum("too much interference", cls(pairs, sinr=5), math.nan)
        # The amplitudes must add up to 4, and the first may be at most 1.
        yield KnownOptimum("antenna limits", cls(Network([[1, 1j]], antenna_power=[1, 20]), sinr=16), 1 + 3**2)
        protected = Network([[1, 1]], 20, protect=[([[1, 0]], 1)])
        yield KnownOptimum("a protected receiver", cls(protected, sinr=16), 1 + 3**2)
