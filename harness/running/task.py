"""The unit of work, and the columns of the rows that it gives back."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import ChannelStack
from mccbench.solvers.interface import Options
from mccbench.solvers.judging.solution import Solution
from mccbench.solvers.plugins.sources import Sources


@dataclass(frozen=True)
class Task:
    """Some draws of one job, with all that a worker on another machine needs."""

    solver: str
    sources: Sources | None
    options: Options
    draws: NDArray[np.intp]
    channels: ChannelStack
    batch: bool
    certificate: str
    timeout: float

    def part(self, start: int, stop: int | None = None) -> "Task":
        return replace(self, draws=self.draws[start:stop], channels=self.channels[start:stop])


class Rows(NamedTuple):
    """The first rows of a task, as columns."""

    columns: dict[str, Any]
    cpu: str
    machine: str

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
