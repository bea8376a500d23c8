"""The unit of work, and the columns of the rows that it gives back."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange.entered import Entered
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.plugins.sources import Sources
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solution import BatchSolution

MESSAGE_LENGTH = 500

Columns = dict[str, Any]  # of `store.SCHEMA`, each a list or an array


class MachineFault(InputError):
    """A run cannot go on, through no fault of a solver. It leaves no row, so resuming makes it good."""


@dataclass(frozen=True)
class Task:
    """Some draws of one job, with all that a worker on another machine needs."""

    solver: str
    sources: Sources | None
    options: Options
    group: str  # the same for all tasks whose draws of one number pose the same problem
    draws: NDArray[np.intp]
    problem: Problem
    batch: bool
    certificate: str
    timeout: float
    entered: Entered | None = None  # precoders from a file, in place of a solver

    def part(self, some: slice | NDArray[np.intp]) -> "Task":
        entered = self.entered and self.entered.part(some)
        return replace(self, draws=self.draws[some], problem=self.problem[some], entered=entered)


class Rows(NamedTuple):
    """The first rows of a task, as columns."""

    columns: Columns
    cpu: str
    machine: str
    notices: tuple[str, ...] = ()  # lines for the user

    @property
    def length(self) -> int:
        return len(self.columns["status"])


def columns_of(
    found: BatchSolution, seconds: float = math.nan, timing: str = "", certificate: str = "", precoded: bool = False
) -> Columns:
    """`seconds` are each draw's."""
    count = len(found)
    answered = ~np.isnan(found.value) | (found.status == Status.INFEASIBLE)
    own = {name: getattr(found, name) for name in ("feasible", "value", "bound", "load", "sum_rate", "alpha")}
    return own | {
        "status": found.status.tolist(),
        "bound_is_tight": found.proved,
        "precoded": np.full(count, precoded),
        "iterations": np.ma.masked_array(found.iterations, ~answered).tolist(),
        "inner_iterations": [None] * count if found.inner_iterations is None else found.inner_iterations.tolist(),
        "seconds": np.full(count, seconds),
        "setup_seconds": [None] * count if found.setup_seconds is None else found.setup_seconds,
        "timing": [timing] * count,
        "certificate": np.where(answered, certificate, "").tolist(),
        "message": [text and _one_line(text) for text in found.message],
    }


def unanswered(status: Status, message: str, count: int = 1) -> Columns:
    return columns_of(BatchSolution.unanswered(count, status, message))


def timed_out(timeout: float) -> Columns:
    return columns_of(
        BatchSolution.unanswered(1, Status.TIMEOUT, f"stopped at the limit of {timeout:g} s"), timeout, "limit"
    )


def _one_line(text: str) -> str:
    return " ".join(text.split())[:MESSAGE_LENGTH].encode(errors="replace").decode()
