"""Letting a result stand in for a new search: it remembers its problem, and is refused for any other."""

import math
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from xxhash import xxh3_64

from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solution import STATUS_TYPE, BatchSolution, Solution

Result = TypeVar("Result", Solution, BatchSolution)
Identity = dict[str, object]

_SOLVED = "_solved"  # an attribute but no field, so that a result's repr and equality know nothing of it
_ENTRIES_AT_ONCE = 2**13  # that are copied for a checksum


def remembering(result: Result, problem: Problem) -> Result:
    """The result, marked as this problem's. One network cannot change and is kept, whereas a stack's arrays can."""
    vars(result)[_SOLVED] = problem if isinstance(result, Solution) else _identity(problem)
    return result


def reused(result: object, problem: Problem, tol: float) -> BatchSolution:
    """An earlier result of this problem in the place of its bounding solver's. Any other is an `InputError`.

    Whoever found it, it counts as proved only where its own value meets its bound within `tol`.
    """
    if not isinstance(result, Solution | BatchSolution) or _SOLVED not in vars(result):
        what = "one that was built or changed by hand" if isinstance(result, Solution | BatchSolution) else ""
        raise InputError(
            f"optimum must be a result of solve, solve_networks or solve_batch, but is {what or type(result).__name__}"
        )
    solved = vars(result)[_SOLVED]
    if difference := _difference(_identity(solved) if isinstance(solved, Problem) else solved, _identity(problem)):
        raise InputError(f"optimum is the result of another problem: {difference}")

    names = ("value", "bound", "share", "feasible")
    arrays: dict[str, Any] = {name: np.array(getattr(result, name), ndmin=1) for name in names}
    status, message = np.array(result.status, STATUS_TYPE, ndmin=1), np.array(result.message, object, ndmin=1)
    is_proved = (arrays["share"] >= 1 - max(tol, problem.default_tol)) & arrays["feasible"]
    # A solver's failure on a draw is not that of the precoding that is scored, and its bound may still stand.
    status[(status == Status.ERROR) & np.isfinite(arrays["bound"])] = Status.FEASIBLE
    message[~is_proved & np.isfinite(arrays["bound"])] = "the result given as optimum leaves a gap"
    blank = BatchSolution.unanswered(len(status), Status.ERROR, "")
    return replace(blank, **arrays, status=status, message=message, proved=is_proved | (status == Status.INFEASIBLE))


def _identity(problem: Problem) -> Identity:
    """All that the answer depends on, by the names that users know, with checksums for the arrays."""
    identity: Identity = {"kind": problem.title, "draws": len(problem)}
    given: Any = getattr(problem, "channel", None)  # making a network of it would copy the links
    if given is None:
        given = problem.stack
    else:
        identity |= {"kind": "capacity of a channel"} | {name: getattr(problem, name) for name in ("model", "mu")}
        given = ChannelStack.of(given) if isinstance(given, Channel) else given
    parts = {each.name: getattr(given, each.name) for each in fields(given) if each.name != "notes"}
    parts |= {f"the problem's {name}": values for name, values in problem.per_draw.items()}
    return identity | {name: _checksum(part) for name, part in parts.items()}


def _checksum(part: Any) -> object:
    if isinstance(part, tuple):
        return tuple(map(_checksum, part))
    if not isinstance(part, np.ndarray):
        return part
    checksum = xxh3_64()  # zlib's and hashlib's take longer than solving a wide channel
    step = max(_ENTRIES_AT_ONCE // max(math.prod(part.shape[1:]), 1), 1)
    for start in range(0, len(part), step):
        checksum.update(np.ascontiguousarray(part[start : start + step]).data)
    return part.shape, checksum.intdigest()


def _difference(solved: Identity, asked: Identity) -> str:
    for name, wording in (("kind", "kind"), ("draws", "number of draws"), ("model", "model"), ("mu", "mu")):
        if solved.get(name) != asked.get(name):
            return f"its {wording} is {solved[name]}, not {asked[name]}"
    if names := [name for name in asked if solved.get(name) != asked[name]]:
        return f"it differs in {', '.join(names)}" + (", or in the order of the draws" if asked["draws"] != 1 else "")
    return ""
