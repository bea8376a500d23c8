"""The unit of work that a worker gets, and the columns of the rows that it gives back."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.plugins.loading import SolverSources
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution

MESSAGE_LENGTH = 500

Columns = dict[str, Any]  # some of `STORED_COLUMNS`, each a list or an array

# The stored columns of the bounding solver's row that a precoding is scored against.
OPTIMUM: Any = np.dtype(
    {
        "names": ["status", "value", "bound", "bound_is_tight", "message", "certificate"],
        "formats": [object, float, float, bool, object, object],
    }
)
Optimum = NDArray[np.void]  # of that type, for each draw

ITERATE_FIELDS = ("iteration", "seconds", "value", "bound", "objective", "alpha")


class Purpose(Enum):
    """What a worker does with a task."""

    MEASURE = auto()  # time the solver, and certify its answers
    BOUND = auto()  # find the optimum that precodings are scored against, off the clock
    TRACE = auto()  # judge the iterates on one draw; the columns are status, message and iterates


class MachineFault(InputError):
    """A run cannot go on, through no fault of a solver. It leaves no row, so resuming makes it good."""


@dataclass(frozen=True)
class Task:
    """Some draws of one job, with all that a worker on another machine needs."""

    solver: str
    sources: SolverSources | None
    options: Options
    draws: NDArray[np.intp]
    problem: Problem
    batch: bool
    certificate: str
    timeout: float
    imported: ImportedPrecoders | None = None  # in place of a solver
    optimum: Optimum | None = None  # without it, the worker searches if the answer turns out to be a precoding
    purpose: Purpose = Purpose.MEASURE
    trusted: Problem | None = None  # what a solver that trusts the estimates gets in place of `problem`
    truth: Problem | None = None  # on the links that were estimated, which no solver sees

    @property
    def handed(self) -> Problem:
        return self.problem if self.trusted is None else self.trusted

    def part(self, some: slice | NDArray[np.intp]) -> Task:
        imported = self.imported and self.imported.part(some)
        optimum = None if self.optimum is None else self.optimum[some]
        problems: dict[str, Any] = {name: part[some] for name, part in vars(self).items() if isinstance(part, Problem)}
        return replace(self, draws=self.draws[some], imported=imported, optimum=optimum, **problems)


@dataclass(frozen=True, eq=False)
class ImportedPrecoders:
    """A file's precoders for some draws, which stand in for a solver's answers."""

    precoders: list[Complex]  # for each user, (draws, [tones,] tx, streams)
    coding: str
    orders: NDArray[np.intp]  # (draws, users)

    def part(self, some: slice | NDArray[np.intp]) -> ImportedPrecoders:
        return ImportedPrecoders([of_user[some] for of_user in self.precoders], self.coding, self.orders[some])

    def precoding(self, draw: int) -> Precoding:
        return Precoding([of_user[draw] for of_user in self.precoders], coding=self.coding, order=self.orders[draw])

    def digest(self) -> str:
        content = hashlib.sha256(f"{self.coding} {[of_user.shape for of_user in self.precoders]}".encode())
        for part in (*self.precoders, self.orders):
            content.update(part.tobytes())
        return content.hexdigest()


class TaskRows(NamedTuple):
    """The rows for a task's first draws, and where they were measured."""

    columns: Columns
    cpu: str
    machine: str
    notices: tuple[str, ...] = ()  # lines for the user

    @property
    def length(self) -> int:
        return len(self.columns["status"])


@dataclass(frozen=True)
class Measurement:
    """The certified result for some draws, with how it was obtained."""

    result: BatchSolution
    seconds: float = math.nan  # for each draw
    timing: str = ""
    certificate: str = ""
    precoded: bool = False
    true_value: Real | float = math.nan
    true_load: Real | float = math.nan

    def columns(self) -> Columns:
        return {name: column.values(self) for name, column in STORED_COLUMNS.items() if column.values}

    @property
    def answered(self) -> NDArray[np.bool_]:
        return np.asarray(~np.isnan(self.result.value) | (self.result.status == Status.INFEASIBLE))

    def for_all(self, value: object) -> list[Any]:
        return [value] * len(self.result)

    def optional(self, values: NDArray[Any] | None) -> list[Any]:
        """A column that only some solvers give, and that is null for the others."""
        return self.for_all(None) if values is None else list(values.tolist())


class StoredColumn(NamedTuple):
    type: str  # Arrow's name for it, or "text"
    values: Callable[[Measurement], Any] | None = None  # None for a column that the runner adds


# Every column of a stored row. A change here is a new format: see `store`.
STORED_COLUMNS = {
    "job": StoredColumn("text"),
    "draw": StoredColumn("int32"),
    "status": StoredColumn("text", lambda run: run.result.status.tolist()),
    # Whether the answer keeps every limit and meets every target.
    "feasible": StoredColumn("bool", lambda run: run.result.feasible),
    "value": StoredColumn("float64", lambda run: run.result.value),
    "bound": StoredColumn("float64", lambda run: run.result.bound),
    # Whether the bound is known to be within tol of the optimum.
    "bound_is_tight": StoredColumn("bool", lambda run: run.result.proved),
    # Whether the answer was a precoding, which brings no bound of its own.
    "precoded": StoredColumn("bool", lambda run: np.full(len(run.result), run.precoded)),
    "load": StoredColumn("float32", lambda run: run.result.load),
    "sum_rate": StoredColumn("float64", lambda run: run.result.sum_rate),
    "alpha": StoredColumn("float64", lambda run: run.result.alpha),
    "iterations": StoredColumn("int32", lambda run: np.ma.masked_array(run.result.iterations, ~run.answered).tolist()),
    "inner_iterations": StoredColumn("int32", lambda run: run.optional(run.result.inner_iterations)),
    "seconds": StoredColumn("float64", lambda run: np.full(len(run.result), run.seconds)),
    "setup_seconds": StoredColumn("float64", lambda run: run.optional(run.result.setup_seconds)),
    "timing": StoredColumn("text", lambda run: run.for_all(run.timing)),
    "certificate": StoredColumn("text", lambda run: np.where(run.answered, run.certificate, "").tolist()),
    "message": StoredColumn("text", lambda run: [text and _one_line(text) for text in run.result.message]),
    "cpu": StoredColumn("text"),
    "machine": StoredColumn("text"),
    "bad_input": StoredColumn("bool"),
    # What the precoders deliver on the true links, where solvers get only estimates of them.
    "true_value": StoredColumn("float64", lambda run: np.full(len(run.result), run.true_value)),
    "true_load": StoredColumn("float64", lambda run: np.full(len(run.result), run.true_load)),
}


def unanswered(status: Status, message: str, count: int = 1) -> Columns:
    return Measurement(BatchSolution.unanswered(count, status, message)).columns()


def timed_out(timeout: float) -> Columns:
    result = BatchSolution.unanswered(1, Status.TIMEOUT, f"stopped at the limit of {timeout:g} s")
    return Measurement(result, timeout, "limit").columns()


def _one_line(text: str) -> str:
    return " ".join(text.split())[:MESSAGE_LENGTH].encode(errors="replace").decode()
