"""What a solve gives back: the certified result, and the policy that achieves it.

Inside, a result is always a `BatchSolution`, which declares the fields. A `Solution` is one of its rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real, unchecked
from mccbench.solvers.core.interface import Status, Unsupported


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


STATUS_TYPE = f"U{max(map(len, Status))}"


class _IterateTuple(NamedTuple):
    iteration: int
    alpha: float
    objective: float
    sum_rate: float
    upper_bound: float


class Iterate(_IterateTuple):
    """One iteration, as the harness judged it. It is a tuple of five; `value`, `bound` and `seconds` lie beside those.

    iteration:              counts from 1
    value, bound:           as in a `Solution`, after this iteration. What was no answer, or missed a target, has NaN
    sum_rate, upper_bound:  the same
    alpha, objective:       for a channel's `Answer`, the α that it water-filled at and the paper's objective there;
                            otherwise NaN and `value`
    seconds:                the solver's own time so far, without recording and judging. A compiled solver's is the time
                            of an untraced solve, shared evenly over its iterations. NaN for `Answer(trace=...)`
    """

    seconds: float = math.nan

    @cached_property
    def value(self) -> float:
        return self.sum_rate

    @cached_property
    def bound(self) -> float:
        return self.upper_bound

    @staticmethod
    def of(iteration: int, seconds: float, value: float = math.nan, bound: float = math.nan, **more: float) -> Iterate:
        iterate = Iterate(iteration, **dict.fromkeys(Iterate._fields[1:], math.nan) | more)
        vars(iterate).update(value=value, bound=bound, seconds=seconds)
        return iterate

    def _replace(self, **changes: Any) -> Iterate:
        iterate = super()._replace(**changes)
        vars(iterate).update(vars(self))
        return iterate


def _nothing() -> Complex:
    return np.empty((0, 0), np.complex128)


@dataclass(frozen=True)
class Solution:
    """A certified result: the optimum lies between `value` and `bound`.

    value:        the objective that the answer achieves: bits per channel use, or for `MinPower` the total power
    bound:        what is proved of the optimum
    share:        the smaller of the two over the larger
    load:         the largest part of any limit that the answer, as given, uses
    sum_rate:     the policy's weighted sum rate, which for a channel is mu·R_p + R_c
    upper_bound:  `bound` where the objective is a sum rate, and otherwise NaN

    Where there is no answer, the numbers are NaN and `message` says why.

    alpha, s1 and s2 are a channel's dual answer, made feasible, in the paper's scaling. With a silent transmitter,
    `alpha` is the limit 0 or infinity.
    """

    status: Status
    sum_rate: float = field(default=math.nan, repr=False)
    upper_bound: float = field(default=math.nan, repr=False)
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
    value: float = math.nan
    bound: float = math.nan
    share: float = field(default=math.nan, repr=False)
    load: float = field(default=math.nan, repr=False)

    @staticmethod
    def of(fields: dict[str, Any]) -> Solution:
        """Build one without the constructor, which sets frozen fields singly and takes a twentieth of a small solve."""
        return unchecked(Solution, _UNANSWERED | fields)

    @cached_property
    def policy(self) -> Policy:
        """What to transmit, within every limit, and the rates that it achieves."""
        return self._policy() if self._policy else no_policy(2)

    @cached_property
    def prices(self) -> Real:
        """The objective's gain per unit of each limit: the transmitters', the antennas', the protected receivers'.

        A limit of 0 has an infinite price. There are none for a precoder, or without an answer.
        """
        return self._prices() if self._prices else np.empty(0)


_UNANSWERED = vars(Solution(Status.ERROR))


def _no_draws() -> Any:
    return np.empty(0)


# A field of `BatchSolution` says which of these it is, and the code that fills, clears or copies rows follows that.
_NUMBER = {"kind": "number"}  # a float for each draw, which is NaN without an answer
_FLAG = {"kind": "flag"}  # False without an answer
_EVIDENCE = {"kind": "evidence"}  # an array for each draw, which is NaN without an answer; None if no draw has it


@dataclass(frozen=True)
class BatchSolution:
    """The fields of `Solution` as arrays with a draw per row; `status` holds `Status` values as strings.

    s1, s2 and policy are None unless they were asked for. A failed draw's numbers are NaN. `proved` says where
    `bound` is the optimum, within `tol`, and not merely beyond it.
    """

    sum_rate: Real = field(repr=False, metadata=_NUMBER)
    upper_bound: Real = field(repr=False, metadata=_NUMBER)
    status: NDArray[np.str_]
    iterations: NDArray[np.int64]
    alpha: Real = field(repr=False, metadata=_NUMBER)
    s1: Complex | None = field(default=None, repr=False, metadata=_EVIDENCE)
    s2: Complex | None = field(default=None, repr=False, metadata=_EVIDENCE)
    policy: Policy | None = field(default=None, repr=False)
    prices: Real | None = field(default=None, repr=False, metadata=_EVIDENCE)
    value: Real = field(default_factory=_no_draws, metadata=_NUMBER)
    bound: Real = field(default_factory=_no_draws, metadata=_NUMBER)
    share: Real = field(default_factory=_no_draws, repr=False, metadata=_NUMBER)
    load: Real = field(default_factory=_no_draws, repr=False, metadata=_NUMBER)
    message: NDArray[np.object_] = field(default_factory=_no_draws, repr=False)
    feasible: NDArray[np.bool_] = field(default_factory=_no_draws, repr=False, metadata=_FLAG)
    proved: NDArray[np.bool_] = field(default_factory=_no_draws, repr=False, metadata=_FLAG)
    inner_iterations: Real | None = field(default=None, repr=False)
    setup_seconds: Real | None = field(default=None, repr=False)
    trace: tuple[Iterate, ...] = field(default=(), repr=False)  # of a stack of one

    def __len__(self) -> int:
        return len(self.sum_rate)

    @staticmethod
    def of(count: int, **known: Any) -> BatchSolution:
        """So many rows from the fields that are known. Any other number is NaN, and any other flag False."""
        numbers: dict[str, Any] = {name: np.full(count, math.nan) for name in NUMBER_FIELDS if name not in known}
        flags: dict[str, Any] = {name: np.zeros(count, bool) for name in FLAG_FIELDS if name not in known}
        return BatchSolution(**known, **numbers, **flags)

    @staticmethod
    def unanswered(count: int, status: Status, message: str) -> BatchSolution:
        """So many rows without an answer, all for the same reason."""
        statuses, messages = np.full(count, status, STATUS_TYPE), np.full(count, message, object)
        return BatchSolution.of(count, status=statuses, message=messages, iterations=np.zeros(count, np.int64))

    def mark(self, status: Status, messages: Mapping[Any, str]) -> None:
        """Give the draws that are the keys of `messages` another status, each with its message."""
        for draw, message in messages.items():
            self.status[draw], self.message[draw] = status, message

    def add_note(self, note: str) -> None:
        """Add to every draw's message."""
        self.message[:] = [f"{message}; {note}" if message else note for message in self.message]

    def withdraw(self, status: Status, messages: Mapping[Any, str]) -> None:
        """Mark draws that have no answer, such as errors and infeasible ones, and make their numbers NaN."""
        if not messages:
            return
        self.mark(status, messages)
        draws = list(messages)
        for name in FLAG_FIELDS:
            getattr(self, name)[draws] = False
        arrays = [getattr(self, name) for name in NUMBER_FIELDS + _EVIDENCE_FIELDS]
        if self.policy:
            arrays += [self.policy.rates, *self.policy.precoders]
        for array in arrays:
            if array is not None:
                array[draws] = math.nan

    def among(self, is_answered: NDArray[np.bool_], status: Status, message: str) -> BatchSolution:
        """A longer result, which has these rows where `is_answered` is true, and rows without an answer elsewhere."""

        def spread(rows: Any) -> Any:
            if not isinstance(rows, np.ndarray):
                return rows
            whole = np.zeros((len(is_answered), *rows.shape[1:]), rows.dtype)
            whole[is_answered] = rows
            return whole

        arrays = {name: spread(rows) for name, rows in vars(self).items()}
        if policy := self.policy:
            order = policy.order
            if isinstance(order, np.ndarray):
                order = np.where(is_answered[:, None], spread(order), math.nan)
            arrays["policy"] = Policy(spread(policy.rates), tuple(map(spread, policy.precoders)), order)
        whole = BatchSolution(**arrays)
        whole.withdraw(status, dict.fromkeys(np.flatnonzero(~is_answered), message))
        return whole

    def without_policies(self) -> BatchSolution:
        return replace(self, policy=None, s1=None, s2=None)

    def solution(self, draw: int, users: int) -> Solution:
        """One draw's row. The number of users gives the shape of an empty policy."""
        row = {name: getattr(self, name)[draw].item() for name in _SCALARS_OF_A_SOLUTION}
        row.update(status=Status(self.status[draw]), message=self.message[draw], trace=self.trace)
        row["_policy"] = partial(no_policy, users)
        if math.isnan(row["value"]):
            return Solution.of(row)
        if self.s1 is not None and self.s2 is not None:
            row.update(s1=self.s1[draw], s2=self.s2[draw])
        if self.inner_iterations is not None:
            row["inner_iterations"] = int(self.inner_iterations[draw])
        if self.setup_seconds is not None:
            row["setup_seconds"] = float(self.setup_seconds[draw])
        if self.prices is not None:
            row["_prices"] = self.prices[draw].copy
        if self.policy:
            row["_policy"] = partial(self.policy.of_draw, draw)
        return Solution.of(row)


def _fields_of_kind(kind: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(name for name, declared in BatchSolution.__dataclass_fields__.items() if declared.metadata == kind)


NUMBER_FIELDS = _fields_of_kind(_NUMBER)
FLAG_FIELDS = _fields_of_kind(_FLAG)
_EVIDENCE_FIELDS = _fields_of_kind(_EVIDENCE)
_SCALARS_OF_A_SOLUTION = [name for name in (*NUMBER_FIELDS, *FLAG_FIELDS, "iterations") if name in _UNANSWERED]


class NoAnswer(Exception):
    """What a solver returned cannot be certified."""

    @staticmethod
    def of_type(answer: object, wanted: str = "Precoding") -> NoAnswer:
        return NoAnswer(f"the solver returned {type(answer).__name__}, not an mccbench.{wanted}")


def failure_of(error: BaseException) -> tuple[Status, str]:
    """The status and message of a solver that raised."""
    if isinstance(error, Unsupported):
        return Status.UNSUPPORTED, str(error)
    return Status.ERROR, str(error) if isinstance(error, NoAnswer) else f"{type(error).__name__}: {error}"


def describe_gap(value: float, bound: float, tol: float) -> str:
    lower, upper = sorted((value, bound))
    gap = (upper - lower) / lower if lower > 0 else math.inf
    return f"the bounds are {gap:.1e} apart, relative to the smaller, against tol = {tol:g}"


class Gathering:
    """The result of a whole stack, which is filled in as its pieces are finished.

    What a piece lacks, because it failed or is a precoding without prices, is NaN in its rows.
    """

    def __init__(self, count: int, users: int, is_sum_rate: bool) -> None:
        self._count, self._users = count, users
        self._only_piece: BatchSolution | None = None
        self._aliases = {"sum_rate": "value", "upper_bound": "bound"} if is_sum_rate else {}
        self._arrays: dict[str, Any] = {}
        self._rates: Real | None = None
        self._precoders: list[Complex] = []
        self._orders: list[tuple[slice, Any]] = []

    def put(self, draws: slice, part: BatchSolution) -> None:
        """Copy in the result of these draws, which follow those of the call before."""
        if len(part) == self._count:
            self._only_piece = part
            return
        arrays = {name: values for name, values in vars(part).items() if isinstance(values, np.ndarray)}
        for name in arrays.keys() - self._arrays.keys() - self._aliases.keys():
            self._arrays[name] = self._room_for(arrays[name], draws)
        for name, whole in self._arrays.items():
            whole[draws] = arrays.get(name, math.nan)
        if part.policy:
            self._put_policy(draws, part.policy)
        elif self._rates is not None:
            for whole in (self._rates, *self._precoders):
                whole[draws] = math.nan

    def whole(self) -> BatchSolution:
        if self._only_piece is not None:
            return self._only_piece
        result = BatchSolution(**self._arrays, **{alias: self._arrays[name] for alias, name in self._aliases.items()})
        if self._rates is None:
            return result
        return replace(result, policy=Policy(self._rates, tuple(self._precoders), self._order(self._rates)))

    def _room_for(self, values: Any, draws: slice) -> Any:
        """An array for all draws, in which those before this piece are NaN."""
        room = np.empty((self._count, *values.shape[1:]), values.dtype)
        if draws.start:
            room[: draws.start] = math.nan
        return room

    def _put_policy(self, draws: slice, policy: Policy) -> None:
        """Precoders with fewer streams than another piece's are padded with zeros."""
        if self._rates is None:
            self._rates = self._room_for(policy.rates, draws)
            self._precoders = [self._room_for(precoder, draws) for precoder in policy.precoders]
        earlier = slice(draws.start)
        for user, precoder in enumerate(policy.precoders):
            streams, held = precoder.shape[-1], self._precoders[user].shape[-1]
            if streams > held:
                wider = self._room_for(precoder, draws)
                wider[earlier][np.isfinite(self._rates[earlier, user])] = 0
                wider[earlier, ..., :held] = self._precoders[user][earlier]
                self._precoders[user] = wider
            self._precoders[user][draws, ..., :streams] = precoder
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
