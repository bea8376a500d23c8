"""What a problem says of itself. The API, files, commands, suites, gate and report know a problem by this alone."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccbench.scenarios.arrays import Complex, Real, as_numbers, check_finite, finite_draws
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import DEFAULT_TOL, Options, Status, Unsupported
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, achieved_by
from mccbench.solvers.core.solution import STATUS_TYPE, BatchSolution, NoAnswer, Policy, describe_gap
from mccbench.solvers.core.solver import Solver

OVERFLOW = "the gains and powers are too small or too large for double precision"
_OPTIMAL = np.array([Status.OPTIMAL], STATUS_TYPE)


class Parameter(NamedTuple):
    """A keyword of a problem's constructor, which takes a number, one for each user, or (draws, users)."""

    keyword: str
    key: str  # in suites, and with hyphens as the commands' flag
    meaning: str
    is_power: bool = False  # a power or a ratio of powers, which may be given in dB
    is_relative: bool = False  # only the ratios between users count, so a list in a suite is one value and no sweep
    is_ratio: bool = False  # of two powers, so it has no unit such as dBm


class KnownOptimum(NamedTuple):
    """A problem around one network, with an optimum that comes from elsewhere: NaN if it is infeasible."""

    name: str
    problem: Problem
    value: float


class JudgedIterates(NamedTuple):
    """The numbers of some `Iterate`s by their names, and what was wrong with any of them."""

    columns: dict[str, Real]
    faults: dict[int, str]


class Problem(ABC):
    """A question about a `Network`, or about each draw of a `NetworkStack`.

    Indexing gives the same question about some draws, or with a whole number about one network.
    """

    name: ClassVar[str]  # in suites, rows and --problem
    title: ClassVar[str]  # "max-min fairness"
    quantity: ClassVar[str]  # what `value` is: "worst rate"
    unit: ClassVar[str] = "bit"
    more_is_better: ClassVar[bool] = True
    is_sum_rate: ClassVar[bool] = False  # whether `value` is the weighted sum rate
    is_uplink: ClassVar[bool] = False  # whether the users send, and the station's antennas receive
    has_targets: ClassVar[bool] = False  # whether a draw can be infeasible
    may_stay_open: ClassVar[bool] = False  # whether `auto` may rightly end with a gap, as `feasible`
    codings: ClassVar[tuple[str, ...]] = ("linear", "dpc")  # of the precodings that answer it
    default_tol: ClassVar[float] = DEFAULT_TOL
    reference_accuracy: ClassVar[float] = 5e-7  # the relative error that its references must stay within
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    solvers: ClassVar[tuple[Solver, ...]]  # `auto` comes first

    def __init__(self, network: Network | NetworkStack) -> None:
        if not isinstance(network, Network | NetworkStack):
            hint = ": use channel.network(model)" if hasattr(network, "h_pp") else ""
            raise InputError(
                f"{type(self).__name__} takes an mccbench.Network or NetworkStack, not {type(network).__name__}{hint}"
            )
        self.network = _with_white_noise(network)
        self.per_draw: dict[str, Real] = {}  # the parameters, each with the draws first, which indexing cuts too

    @cached_property
    def stack(self) -> NetworkStack:
        """The networks as a stack, in which a single network is the one draw."""
        return self.network.as_stack()

    @property
    def is_stack(self) -> bool:
        return isinstance(self.network, NetworkStack)

    @property
    def users(self) -> int:
        return self.network.users

    @classmethod
    def bound_name(cls) -> str:
        return "upper bound" if cls.more_is_better else "lower bound"

    def __len__(self) -> int:
        return len(self.stack)

    def __getitem__(self, draws: int | slice | NDArray[np.intp]) -> Self:
        if not isinstance(draws, int | np.integer):
            return self._around(self.stack[draws], draws)
        for name, values in self.per_draw.items():
            check_finite(f"{name} of draw {draws}", values[draws])
        return self._around(self.stack[draws], [draws])

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.network!r})"

    def on(self, network: Network | NetworkStack) -> Self:
        """The same question, with the same targets, about another network with as many users and draws."""
        return self._around(_with_white_noise(network), np.arange(len(self)))

    def _around(self, network: Network | NetworkStack, rows: Any) -> Self:
        """A copy without what was cached, and without the constructor's checks."""
        problem = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                del vars(problem)[name]
        problem.network, problem.per_draw = network, {name: values[rows] for name, values in self.per_draw.items()}
        return problem

    def finite(self) -> NDArray[np.bool_]:
        """Which draws hold neither NaN nor infinity, in their networks or in the parameters."""
        return self.stack.finite() & finite_draws(self.per_draw.values(), len(self))

    def as_given(self, name: str) -> Real:
        """A parameter as users see it: (users,) for one network, and (draws, users) for a stack."""
        values: Real = self.per_draw[name] if self.is_stack else self.per_draw[name][0]
        return values

    # What a problem may change.

    @property
    def sending_antennas(self) -> tuple[int, ...]:
        """For each user, the rows of its precoder."""
        return (self.network.tx_antennas,) * self.users

    @property
    def limits(self) -> Real:
        """The limits are (draws, limits), in the order of the prices."""
        return self.stack.limits

    @property
    def limit_names(self) -> list[str]:
        return self.network.limit_names

    @classmethod
    def around_an_uplink(cls) -> type[Problem]:
        """The class that asks the same question of an uplink. It may have other solvers."""
        return cls

    def refusal(self) -> str:
        """Why the network does not suit it, or nothing. Every solver is then `unsupported`."""
        return ""

    def beyond_every_solver(self) -> str:
        """Why it is too large even to be judged, or nothing. A suite or a command then stops before it starts."""
        return ""

    def check_optimum_is_defined(self) -> None:
        """Raise `InputError` where precodings can be scored, but no solver can be asked for the optimum."""
        return

    @abstractmethod
    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        """Certify what one of its own solvers gave for all the draws, from nothing but the problem and that answer.

        Build the result with `results`. Raise `NoAnswer` for what is no answer at all. `fast` allows a compiled judge
        in place of the one in NumPy, and without `policies` the policy may be left out.
        """

    def as_iterate(self, answer: object) -> Any:
        """A recorded answer that is no precoding, as a named tuple of arrays with one draw. Or raise `NoAnswer`."""
        if not hasattr(answer, "_fields"):
            raise NoAnswer.of_type(answer)
        return answer

    def judge_iterates(self, answers: Any, options: Options) -> JudgedIterates:
        """Certify what `as_iterate` gave, joined into one answer with an iterate for each of the draws."""
        result = self.judge(answers, options, fast=False, policies=False)
        value, sum_rate = np.where(result.feasible, [result.value, result.sum_rate], math.nan)
        faults = {draw: result.message[draw] for draw in np.flatnonzero(result.status == Status.ERROR).tolist()}
        return self.iterates_of(value, result.bound, faults, sum_rate=sum_rate)

    def matrices_of(self, precoding: Precoding) -> list[Complex]:
        """Each user's precoder or covariance as (draws, tones, rows, columns). A wrong shape is an `InputError`."""
        return precoding.matrices(self.network, self.sending_antennas if self.is_uplink else None)

    def achieved(self, precoding: Precoding) -> Achieved:
        """The users' rates under anybody's precoding, brought within the limits. A wrong shape is an `InputError`."""
        return achieved_by(precoding, self.network)

    def objective(self, policy: Policy) -> Real:
        """The value of a policy on each draw, which by default is its weighted sum rate."""
        return self.sum_rate(policy)

    def misses(self, policy: Policy) -> dict[int, str]:
        """The draws on which a policy misses a target, each with the reason."""
        return {}

    def stated_steps(self, answer: object) -> list[object]:
        """The iterates that a final answer carries in itself."""
        return []

    def caveat(self) -> str:
        """What the score of any precoding leaves out, or nothing."""
        return ""

    def bounding_solver(self) -> Solver:
        """The solver against whose bound a precoding is scored."""
        return self.solvers[0]

    @classmethod
    @abstractmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        """Problems around one network each, whose optimum comes from elsewhere, for `check_solver`."""

    def for_plug_in(self, takes_networks: bool) -> tuple[Any, Self]:
        """What a user's solver gets, and its `options.problem`: unit noise, and no memory in common with the judge."""
        if not takes_networks:
            raise Unsupported(
                "this solver takes only a Channel: mark it with @mccbench.network_solver to give it networks"
            )
        network = self.network.whitened().copy()
        return network, self.on(network)

    # For judges and solvers.

    def draws_holding(self, entries: int) -> int:
        """How many draws have about so many entries in their links, but at least one."""
        stack = self.stack
        rows = (
            stack.tones * sum(stack.rx_antennas) + (stack.error_covariance is not None) * self.users * stack.tx_antennas
        )
        return max(entries // (rows * stack.tx_antennas), 1)

    def sum_rate(self, policy: Policy) -> Real:
        return np.asarray((policy.rates * self.stack.weights).sum(axis=1))

    def iterates_of(self, value: Real, bound: Real, faults: dict[int, str], **more: Real) -> JudgedIterates:
        rates = {"sum_rate": value, "upper_bound": bound} if self.is_sum_rate else {}
        return JudgedIterates({"value": value, "bound": bound, "objective": value} | rates | more, faults)

    def results(
        self,
        value: Real,
        bound: Real,
        tol: float,
        *,
        iterations: ArrayLike,
        load: ArrayLike,
        if_open: Status | NDArray[np.str_] = Status.NOT_CONVERGED,
        policy: Policy | None = None,
        sum_rate: Real | None = None,
        **more: Any,
    ) -> BatchSolution:
        """A draw is `optimal` where its bounds meet `tol`, an `error` where they are not finite, and else `if_open`.

        `sum_rate` is needed only where neither the value nor a policy gives it. `more` are other fields of the result,
        whose `mark` and `withdraw` then give single draws another status.
        """
        count, value, bound = len(value), np.array(value, float), np.array(bound, float)
        message = np.empty(count, object)
        message.fill("")  # np.full would make a string for each draw
        lower, upper = np.minimum(value, bound), np.maximum(value, bound)
        with np.errstate(all="ignore"):
            share = np.where(lower == upper, 1.0, lower / upper)
            is_met = (upper - lower <= tol * lower) | (upper == 0)
        if self.is_sum_rate:
            sum_rate = value
        elif sum_rate is None:
            sum_rate = self.sum_rate(policy) if policy else np.full(count, math.nan)
        result = BatchSolution.of(
            count,
            sum_rate=sum_rate,
            upper_bound=bound if self.is_sum_rate else np.full(count, math.nan),
            status=np.full(count, _OPTIMAL),  # NumPy 2.1's repeat garbles text that threads share
            iterations=np.full(count, iterations, np.int64),
            policy=policy,
            value=value,
            bound=bound,
            share=share,
            load=np.full(count, load, float),
            message=message,
            feasible=np.ones(count, bool),
            proved=is_met,
            **more,
        )
        if not is_met.all():
            np.copyto(result.status, if_open, where=~is_met)
            is_finite = np.isfinite(value + bound)
            for draw in np.flatnonzero(~is_met & is_finite):
                result.message[draw] = describe_gap(value[draw], bound[draw], tol)
            result.withdraw(Status.ERROR, dict.fromkeys(np.flatnonzero(~is_finite), OVERFLOW))
        return result


def _with_white_noise(network: Network | NetworkStack) -> Network | NetworkStack:
    """Coloured noise is whitened at the door, so that no solver need know of it."""
    return network if network.noise_covariance is None else network.whitened()


def per_user(name: str, value: ArrayLike, stack: NetworkStack) -> Real:
    """A parameter as (draws, users), from a number, one for each user, or a table, whose NaN costs only its draw."""
    numbers, shape = as_numbers(name, value), (len(stack), stack.users)
    if numbers.imag.any():
        raise InputError(f"{name} must be real, but is complex")
    values = numbers.real
    if values.shape == (stack.users, 1) and len(stack) != stack.users:  # a column, as MATLAB keeps it
        values = values[:, 0]
    if values.shape not in ((), (1,), (1, 1), shape[1:], (1, stack.users), (len(stack), 1), shape):
        raise InputError(
            f"{name} must be a number, one for each of the {stack.users} users, or (draws, users) = {shape}, but has "
            f"shape {values.shape}"
        )
    full = np.array(np.broadcast_to(values, shape), order="C")
    is_per_draw = values.ndim == 2 and len(values) > 1
    if (is_wrong := full < 0 if is_per_draw else ~((full >= 0) & (full < math.inf))).any():
        draw, user = np.argwhere(is_wrong)[0]
        where = f" in draw {draw}" if is_per_draw else ""
        raise InputError(f"{name} of user {user}{where} must be finite and not negative, but is {full[draw, user]:g}")
    full.flags.writeable = False
    return full
