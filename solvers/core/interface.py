"""What every solver, ours or a user's, is given and gives back."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass, field, fields, replace
from enum import StrEnum
from functools import partial, update_wrapper
from numbers import Integral, Real
from time import perf_counter
from typing import Any, TypeVar, overload

from mccbench.scenarios.channel import check_model
from mccbench.scenarios.errors import InputError, unknown

DEFAULT_TOL = 1e-8
SEARCHES = ("bisection", "golden")


class Status(StrEnum):
    """How a solve ended. The harness decides this, never the solver."""

    OPTIMAL = "optimal"
    """The certified bounds meet `tol`."""
    FEASIBLE = "feasible"
    """A precoding within every limit that is not proved to be within `tol` of the optimum."""
    INACCURATE = "inaccurate"
    """The solver finished, but the bounds are wider than `tol` or the answer breaks a limit or misses a target."""
    NOT_CONVERGED = "not_converged"
    """The solver gave up, and the bounds are wider than `tol`."""
    TIMEOUT = "timeout"
    """The solver was stopped at the time limit."""
    ERROR = "error"
    """The solver raised, crashed, or returned something that is no answer."""
    UNSUPPORTED = "unsupported"
    """The solver does not do this problem, weight or size. This is not counted as a failure."""
    INFEASIBLE = "infeasible"
    """A certificate proves that the targets cannot be met. This is an answer, and no failure."""


class Role(StrEnum):
    """What a solver claims, and so what counts as its failure."""

    REFERENCE = "reference"
    """The ground truth, to which the others are held."""
    EXACT = "exact"
    """It must reach the optimum."""
    HEURISTIC = "heuristic"
    """It is scored by its share of the optimum, and falling short is no failure."""


class Unsupported(Exception):
    """Raised by a solver, with the reason, for a problem that it does not do."""


class Recording:
    """The answers that a solver records in one call, each with the seconds that the solver itself has used so far."""

    def __init__(self) -> None:
        self.answers: list[object] = []
        self.seconds: list[float] = []
        self.start()

    def start(self) -> None:
        self._zero = perf_counter()

    def add(self, answer: object) -> None:
        elapsed = perf_counter() - self._zero
        try:
            snapshot = answer() if callable(answer) else copy.deepcopy(answer)
        except Exception as error:
            snapshot = error
        self.answers.append(snapshot)
        self.seconds.append(elapsed)
        self._zero = perf_counter() - elapsed


@dataclass(frozen=True)
class Options:
    """What to solve, and how.

    model:          "cooperative" or "cognitive"
    mu:             the weight in mu·R_p + R_c, at least 1
    tol:            the relative gap between the bounds that counts as optimal
    max_iterations: None leaves the limit to the solver
    alpha0:         the first α of Algorithms 1 and 2
    trace:          whether to keep every iterate that the solver gives to `record`
    search:         the cvxpy solvers' search over α, "bisection" or "golden"
    extra:          every other option, for a user's solver
    problem:        for a user's solver: the problem that is asked of its network, with its `name` and its targets
    """

    model: str = "cooperative"
    mu: float = 1.0
    tol: float = DEFAULT_TOL
    max_iterations: int | None = None
    alpha0: float = 1.0
    trace: bool = False
    search: str = "bisection"
    extra: Mapping[str, Any] = field(default_factory=dict)
    problem: Any = field(default=None, repr=False, compare=False)
    _recording: InitVar[Recording | None] = None  # no field, so plans do not digest it, and yet `replace` keeps it

    def __post_init__(self, _recording: Recording | None) -> None:
        if _recording:
            vars(self)["_recording"] = _recording
        check_model(self.model)
        if self.search not in SEARCHES:
            raise unknown("search", self.search, SEARCHES)
        for name in ("mu", "tol", "alpha0"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{name} must be a finite number, but is {value!r}")
        if self.mu < 1:
            raise InputError(
                f"mu must be at least 1, but is {self.mu:g}: below 1 the primary's message would have to be "
                "encoded last, and the min-max formula no longer gives the rate region's boundary"
            )
        if not 0 < self.tol < 1:
            raise InputError(f"tol is a relative gap and must lie between 0 and 1, but is {self.tol:g}")
        if self.alpha0 <= 0:
            raise InputError(f"alpha0 must be positive, but is {self.alpha0:g}")
        limit: object = self.max_iterations
        if limit is not None and not (isinstance(limit, Integral) and 1 <= int(limit) < 2**31):
            raise InputError(f"max_iterations must be a whole number from 1 to 2^31 - 1, but is {limit!r}")

    def record(self, answer: object) -> None:
        """Note this iteration's answer: an `Answer` or a `Precoding`. It does nothing unless `trace` is set.

        The answer is copied and later judged, both off the solver's clock. For a channel it may also be the step
        (alpha, s1, s2, next_alpha). A function that builds a new answer is called at once, and off the clock too.
        """
        if self.trace and (recording := vars(self).get("_recording")):
            recording.add(answer)

    def copy(self, problem: Any = None) -> Options:
        """The same options, sharing no nested value with these."""
        return replace(self, extra={name: _copied(value) for name, value in self.extra.items()}, problem=problem)


def _copied(value: Any) -> Any:
    """A deep copy, but for parts that cannot be copied, such as an open file or a module."""
    try:
        return copy.deepcopy(value)
    except Exception:
        if isinstance(value, dict):
            return {key: _copied(item) for key, item in value.items()}
        return type(value)(map(_copied, value)) if type(value) in (list, tuple) else value


OPTION_NAMES = tuple(option.name for option in fields(Options) if option.name not in ("extra", "problem"))


# A user's function gets a Channel or a Network, and returns an Answer or a Precoding.
SolverFunction = Callable[[Any, Options], Any]
Marked = TypeVar("Marked", bound=SolverFunction)


@overload
def network_solver(
    function: Marked, *, role: str | None = None, problems: Sequence[str] | None = None, stacks: bool = False
) -> Marked: ...
@overload
def network_solver(
    *, role: str | None = None, problems: Sequence[str] | None = None, stacks: bool = False
) -> Callable[[Marked], Marked]: ...
def network_solver(
    function: Any = None, *, role: str | None = None, problems: Sequence[str] | None = None, stacks: bool = False
) -> Any:
    """Mark a solver that takes a `Network` and returns a `Precoding`. A `Channel` reaches it as a network too.

    role:      "heuristic", the default, or "exact" if falling short of the optimum is to count as a failure
    problems:  the names of the problems that it solves, such as ["max_min"]; by default all
    stacks:    whether it also takes a `NetworkStack`, for which it returns precoders with the draws first

    `options.problem` holds the targets. To say that they cannot be met, return None: that is checked too.
    """
    if role not in (None, Role.EXACT, Role.HEURISTIC):
        raise unknown("role", role, (Role.EXACT.value, Role.HEURISTIC.value))
    if stacks not in (False, True):
        raise InputError(f"stacks must be True or False, but is {stacks!r}")
    if function is None:
        return partial(network_solver, role=role, problems=problems, stacks=stacks)
    if not callable(function):
        raise InputError(f"network_solver marks a function, but got {function!r}: give role and problems by name")
    names = (problems,) if isinstance(problems, str) else problems and tuple(problems)
    marks = {"takes_networks": True, "solver_role": Role(role or Role.HEURISTIC), "solved_problems": names}
    if stacks:
        marks |= {"takes_stacks": True, "fails_by_draw": True}
    try:
        return _marked(function, marks)
    except AttributeError:  # a bound method, or a function written in C
        return _marked(update_wrapper(partial(function), function), marks)


def _marked(function: Marked, marks: Mapping[str, Any]) -> Marked:
    for name, mark in marks.items():
        setattr(function, name, mark)
    return function


def mark_of(function: Any, name: str) -> Any:
    """What `network_solver` noted on the function, or on the one inside a `partial`. None if nothing."""
    mark = getattr(function, name, None)
    return mark_of(function.func, name) if mark is None and isinstance(function, partial) else mark


def takes_networks(function: Any) -> bool:
    return bool(mark_of(function, "takes_networks"))
