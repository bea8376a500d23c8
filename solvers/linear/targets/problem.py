"""The two problems with rate targets, `MaxMin` and `MinPower`, with their solvers and their judges."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.decibels import as_ratios
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.driver import solve_stack
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.problem import KnownOptimum, Parameter, Problem, per_user
from mccbench.solvers.core.scoring.admission import ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, achieved_by, hardened_powers
from mccbench.solvers.core.solution import BatchSolution, NoAnswer, Policy
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, NUMPY, Role, Solver, imported
from mccbench.solvers.linear.form import LinearForm, LinearLayout, outside_the_form
from mccbench.solvers.linear.targets.proof import (
    RatioBound,
    limit_growth,
    power_bound,
    ratio_bound,
    unreachable,
    with_price_floor,
)
from mccbench.solvers.precoders import LINEAR_BASELINES

MOST_MULTIPLICATIONS = 2e9  # for one evaluation of the needs, which then takes about a second
MOST_BYTES = 2**27  # of one draw's links in the form; the solver and the judge hold several copies
MOST_BYTES_OF_STATES = 2**28  # with fading states, which they work through in parts: under 2 GB in all

FORGIVEN = 0.1  # of tol: the share of its rate by which rounding may leave one of our own solvers short of a target
EDGE_TOL = 1e-10  # to which `edge` finds the best worst rate
DOUBLE_ROUNDING = 1e-13  # of a rate
DIGITS = 3  # of the figures in a refutation


def _reference(name: str, summary: str) -> Solver:
    home = f"linear.targets.cones:{name}"
    return Solver(name, home, Role.REFERENCE, CVXPY, summary, "one cone program", tol=CVXPY_TOL)


_SOLVERS = (
    Solver(
        "auto",
        "linear.targets.newton:newton",
        Role.EXACT,
        COMPILED,
        "Newton's method on the dual uplink",
        "one Newton step in the prices",
    ),
    Solver(
        "fixed_point",
        "linear.targets.fixed_point:fixed_point",
        Role.EXACT,
        NUMPY,
        "the classic iteration on the uplink powers, for one budget",
        "one update of every uplink power",
        traces=True,
    ),
    _reference("clarabel", "the cone program"),
    _reference("scs", "a first-order reference"),
)


class TargetAnswer(NamedTuple):
    """Beams, and the point x = (q, λ) that bounds what any could do. Each array has the draws first.

    For the least power, x ends with the price of the total power. Where that is 0, x is meant to refute the targets.
    """

    points: Real
    precoders: Complex  # (draws, [states,] antennas, users)
    iterations: NDArray[Any]
    converged: NDArray[np.bool_]
    failure: str = ""  # what stopped the solver early

    @property
    def if_open(self) -> NDArray[np.str_]:
        """The status of a draw whose bounds do not meet."""
        return np.where(self.converged, Status.INACCURATE, Status.NOT_CONVERGED)

    def explain(self, result: BatchSolution) -> None:
        """Name the failure wherever it left a draw open."""
        if self.failure:
            for draw in np.flatnonzero(~result.proved):
                result.message[draw] = f"{self.failure}; {result.message[draw]}"


class TargetProblem(Problem):
    """What the two problems share: the networks that they take, their form, and their solvers."""

    codings = ("linear",)
    solvers = (*_SOLVERS, *LINEAR_BASELINES)

    def __new__(cls, network: object = None, *_: Any, **__: Any) -> Any:
        """Around an `Uplink`, the same question is asked of its users' powers, by a subclass."""
        is_turned = isinstance(network, Problem) and network.is_uplink
        return object.__new__(cls.around_an_uplink() if is_turned else cls)

    @classmethod
    def around_an_uplink(cls) -> type[Problem]:
        turned: type[Problem] = cls if cls.is_uplink else imported(f"linear.targets.uplink:Uplink{cls.__name__}")
        return turned

    @property
    @abstractmethod
    def asked(self) -> Real:
        """(draws, users) in bits: the targets, or the rates that a worst rate of 1 stands for."""

    @property
    def asked_nats(self) -> Real:
        return NAT * self.asked

    @property
    def layout(self) -> LinearLayout:
        return LinearLayout.of(self.network, minimises_power=self.has_targets)

    def form(self) -> LinearForm:
        with np.errstate(all="ignore"):
            return LinearForm.of(self.stack, minimises_power=self.has_targets)

    def refusal(self) -> str:
        if reason := outside_the_form(self.network):
            has_one_antenna = max(self.network.rx_antennas) == 1
            hint = ". If they are fading states, give hardening=True" if has_one_antenna else ""
            return f"{self.title} is solved for one-antenna users on one tone, but {reason}{hint}"
        layout, advice = self.layout, "use fewer users or limits, or fewer senders for each user"
        advice += ", or fewer states" * (layout.states > 1)
        advice += ", or error in place of error_covariance" * layout.has_full_error
        if layout.multiplications > MOST_MULTIPLICATIONS:
            needed = f"{layout.multiplications:.1e}"
            return (
                f"{self.title} takes at most {MOST_MULTIPLICATIONS:.0e} multiplications a step, not {needed}: {advice}"
            )
        size, most, held = layout.link_bytes, MOST_BYTES, "links"
        if layout.states > 1:  # each state has beams, precoders, and what every user hears of them
            size += 16 * layout.states * self.users * (3 * layout.dimension + self.network.tx_antennas + self.users)
            most, held = MOST_BYTES_OF_STATES, "links and beams"
        if size > most:
            return f"{self.title} takes at most {most >> 20} MB of {held} for a draw, not {size >> 20:,}: {advice}"
        return ""

    def worst_ratio(self, rates: Real) -> Real:
        """(draws,): the least of the users' rates over what is asked for them. Infinite where nothing is asked."""
        asked = self.asked
        with np.errstate(all="ignore"):
            return np.asarray(np.where(asked > 0, rates / asked, np.inf).min(axis=1))

    def sent_by(self, answer: object) -> tuple[TargetAnswer, Achieved]:
        """Check the answer's type, and score its beams on the network as it was given, like anybody's precoding."""
        if not isinstance(answer, TargetAnswer):
            raise NoAnswer.of_type(answer)
        precoders = answer.precoders[:, None] if self.stack.has_tones and self.stack.tones == 1 else answer.precoders
        return answer, achieved_by(Precoding([precoders[..., [user]] for user in range(self.users)]), self.stack)

    def prices_per_unit(self, prices: Real) -> Real:
        """From the objective's gain for doubling each limit, to first order, to its gain for a unit more."""
        limits = self.limits
        with np.errstate(all="ignore"):
            return np.where(limits > 0, prices[:, : limits.shape[1]] / limits, np.inf)


class MaxMin(TargetProblem):
    """The largest t for which linear precoding gives every user k the rate t·proportions[k], in bits.

    network:      a `Network` or `NetworkStack` of one-antenna users, with any senders, limits and error, on one
                  tone or under hardening
    proportions:  a number, one for each user, or (draws, users); by default 1. A user with 0 is not served.

    The network's weights play no part, but in `sum_rate`. If no beam reaches a user who is to be served, t is 0.
    """

    name, title, quantity = "max_min", "max-min fairness", "worst rate"
    parameters = (
        Parameter("proportions", "proportions", "each user's rate is at least the value times this", is_relative=True),
    )

    def __init__(self, network: Network | NetworkStack, proportions: ArrayLike | None = None) -> None:
        super().__init__(network)
        shares = per_user("proportions", 1.0 if proportions is None else proportions, self.stack)
        if proportions is not None and not (is_served := shares.any(axis=1)).all():
            where = f" in draw {is_served.argmin()}" if is_served.any() else ""
            raise InputError(f"every user's proportion is 0{where}, so there is no worst rate: make one positive")
        self.per_draw["proportions"] = shares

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
        answer, sent = self.sent_by(answer)
        value = self.objective(sent.policy)
        bound = self._bound(answer.points, value, options.tol)
        result = self.results(
            value,
            np.where(np.isclose(value, bound.ratio, options.tol, 0), np.maximum(value, bound.ratio), bound.ratio),
            options.tol,
            iterations=answer.iterations,
            load=sent.load,
            if_open=answer.if_open,
            policy=sent.policy,
            prices=self._prices(bound, sent.policy),
        )
        result.withdraw(Status.ERROR, sent.errors)
        answer.explain(result)
        return result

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
        """Each limit's price. λ is in units of uplink power, of which a bit more of t takes Σ (1 + I_k)·n_k·dγ_k/dt."""
        users, owner = self.users, np.repeat(range(self.users), [part.shape[-1] for part in policy.precoders])
        disturbances = 1 + _heard(self.stack.whitened(), np.concatenate(policy.precoders, axis=-1), owner)[1]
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


class MinPower(TargetProblem):
    """The least total power with which linear precoding meets every user's target, within every limit.

    network:  a `Network` or `NetworkStack` of one-antenna users, with any senders, limits and error, on one
              tone or under hardening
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
        return sent if self.refusal() else _topped_up(self.stack, sent, self.asked)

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
        answer, sent = self.sent_by(answer)
        form, value, total_price = self.form(), self.objective(sent.policy), answer.points[:, -1:]
        with np.errstate(all="ignore"):
            bound = power_bound(form, np.expm1(self.asked_nats), answer.points)
            prices = np.where(total_price > 0, answer.points[:, self.users :] / total_price * form.limits[:, -1:], 0)
        result = self.results(
            value,
            np.where(np.isclose(value, bound, options.tol, 0), np.minimum(value, bound), bound),
            options.tol,
            iterations=answer.iterations,
            load=sent.load,
            if_open=answer.if_open,
            policy=sent.policy,
            prices=self.prices_per_unit(prices),
        )
        for draw, miss in self.misses(sent.policy, FORGIVEN * options.tol).items():
            result.mark(Status(answer.if_open[draw]), {draw: miss})
            result.share[draw], result.feasible[draw], result.proved[draw] = 0, False, False
        result.withdraw(Status.ERROR, sent.errors)
        answer.explain(result)
        draws = np.flatnonzero((total_price[:, 0] == 0) & self.asked.any(axis=1))  # whose points are meant to refute
        if len(draws):
            reached = self.worst_ratio(sent.policy.rates)[draws]
            self._judge_refutations(result, draws, form.take(draws), answer.points[draws], reached, options.tol)
        return result

    def _judge_refutations(
        self, result: BatchSolution, draws: NDArray[np.intp], form: LinearForm, points: Real, reached: Real, tol: float
    ) -> None:
        """Mark the draws whose points refute the targets, and those too near the edge to tell.

        The edge lies between the share of the targets that was `reached`, and the bound on that.
        """
        rates = self.asked_nats[draws]
        bound, is_cut_off = ratio_bound(form, rates, points), unreachable(form, rates)
        growth = limit_growth(form, bound, rates)
        refuted: dict[Any, str] = {
            draws[k]: _describe_refutation(bound.ratio[k], growth[k], is_cut_off[k])
            for k in np.flatnonzero(bound.ratio < 1 - tol)
        }
        result.withdraw(Status.INFEASIBLE, refuted)
        result.proved[list(refuted)] = True
        on_edge = (bound.ratio >= 1 - tol) & (bound.ratio <= 1 + 2 * tol) & (reached >= 1 - 2 * tol)
        undecided = f"undecided: the targets are within tol = {tol:g} of the edge of what can be met"
        result.withdraw(Status.INACCURATE, dict.fromkeys(draws[on_edge], undecided))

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


def _heard(white: NetworkStack, streams: Complex, owner: NDArray[np.intp]) -> tuple[Real, Real]:
    """Each user's signal and interference from these streams, (draws, users). One tone is one fading state."""
    return hardened_powers(white.with_tone_axis(), streams if white.has_tones else streams[:, None], owner)


def _topped_up(stack: NetworkStack, sent: Achieved, targets: Real) -> Achieved:
    """Raise the powers of precodings that fall short only by rounding, so that none is scored below the least power.

    What that takes beyond a limit is scaled away again. The users have one antenna, on one tone or under hardening.
    """
    rates = sent.policy.rates
    is_near = (rates >= targets * (1 - ROUNDING)).all(axis=1)
    draws = np.flatnonzero(is_near & (rates < targets * (1 - DOUBLE_ROUNDING)).any(axis=1))
    if not len(draws):
        return sent
    near, users = stack[draws], stack.users
    white, precoders = near.whitened(), [part[draws] for part in sent.policy.precoders]
    heard = np.stack([_heard(white, part, np.full(part.shape[-1], user)) for user, part in enumerate(precoders)], 3)
    signals, interference = heard[0].sum(axis=2), heard[1]
    # Each user keeps its SINR or rises to its target: factor·signal = SINR·(1 + Σ factor·interference).
    sinrs = np.expm1(NAT * np.maximum(rates, targets)[draws])
    shares = np.divide(sinrs, signals, out=np.zeros_like(sinrs), where=signals > 0)
    rises = np.eye(users) - shares[..., None] * interference
    lacks = np.where(signals > 0, shares * (1 + interference.sum(axis=2)) - 1, 0)
    factors = 1 + (np.linalg.pinv(rises) @ lacks[..., None])[..., 0]
    amplitudes = np.sqrt(factors.clip(1)).reshape(len(draws), users, *[1] * (precoders[0].ndim - 1))
    raised = achieved_by(Precoding([part * amplitudes[:, user] for user, part in enumerate(precoders)]), near).policy

    policy = replace(sent.policy, rates=rates.copy(), precoders=tuple(part.copy() for part in sent.policy.precoders))
    for whole, part in zip((policy.rates, *policy.precoders), (raised.rates, *raised.precoders), strict=True):
        whole[draws] = part
    return sent._replace(policy=policy)


def _describe_refutation(ratio: float, growth: float, is_cut_off: NDArray[np.bool_]) -> str:
    """Say that no beams reach more than `ratio` of every target rate, unless the limits grow `growth` times."""
    if is_cut_off.any():
        return f"user {is_cut_off.argmax()} has a target, but no beam that its senders may send reaches it"
    fall = f"the target rates would have to fall by at least {rounded_down(100 * (1 - ratio))}%"
    if growth == np.inf:
        return f"{fall}, and no power is enough for them"
    rise = f"{rounded_down(100 * (growth - 1))}%" if growth < 2 else f"{rounded_down(growth)} times"
    return f"{fall}, or the limits to grow at least {rise}, which may not be enough"


def rounded_down(value: float) -> str:
    """A figure with its last digits cut off and not rounded, so that "at least" stays true."""
    mantissa, _, exponent = f"{min(value, 1e300):.15e}".partition("e")
    return f"{float(f'{mantissa[: DIGITS + 1]}e{exponent}'):g}"
