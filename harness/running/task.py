"""The unit of work, and the columns of the rows that it gives back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.running.exchange.entered import Entered
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.plugins.sources import Sources
from mccbench.solvers.core.solution import Solution

Problem = Channel | Network


class MachineFault(InputError):
    """A run cannot go on, through no fault of a solver. It leaves no row, so resuming makes it good."""


@dataclass(frozen=True)
class Task:
    """Some draws of one job, with all that a worker on another machine needs."""

    solver: str
    sources: Sources | None
    options: Options
    draws: NDArray[np.intp]
    channels: ChannelStack | NetworkStack
    batch: bool
    certificate: str
    timeout: float
    entered: Entered | None = None  # precoders from a file, in place of a solver

    def part(self, some: slice | NDArray[np.intp]) -> "Task":
        entered = self.entered and self.entered.part(some)
        return replace(self, draws=self.draws[some], channels=self.channels[some], entered=entered)


class Rows(NamedTuple):
    """The first rows of a task, as columns."""

    columns: dict[str, Any]
    cpu: str
    machine: str
    notices: tuple[str, ...] = ()  # lines for the user

    @property
    def length(self) -> int:
        return len(self.columns["status"])


def row_of(solution: Solution, seconds: float, timing: str) -> dict[str, Any]:
    answered = not np.isnan(solution.sum_rate)
    return {
        "status": str(solution.status),
        "feasible": solution.feasible,
        "sum_rate": solution.sum_rate,
        "upper_bound": solution.upper_bound,
        "alpha": solution.alpha,
        "iterations": solution.iterations if answered else None,
        "inner_iterations": solution.inner_iterations,
        "seconds": seconds,
        "setup_seconds": solution.setup_seconds,
        "timing": timing,
        "certificate": "numpy" if answered else "",
        "message": " ".join(solution.message.split())[:500].encode(errors="replace").decode(),
    }
