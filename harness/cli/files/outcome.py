"""What `solve`, `network` and `evaluate` share: running a solver on every draw, and what came of it."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.cli.files.waiting import showing_progress
from mccbench.cli.overwriting import refuse_replacing
from mccbench.cores import available_cores
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files import check_result_path, fault_of
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Options, Role, Status, Unsupported
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.solution import BatchSolution, Iterate
from mccbench.solvers.core.solver import Solver

NUMBERS = ("sum_rate", "upper_bound", "status", "iterations", "share", "value", "bound", "load")
_ANSWERS = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE)


@dataclass(frozen=True)
class Outcome:
    """One model's or solver's results: arrays with the draws first, under the names that they are written with.

    `is_scored` says that they are a precoding's, held against the optimum, and not a search for it.
    `caveat` is added to every message that is written, but is left to the command to print.
    """

    problem: Problem
    arrays: dict[str, Any]
    is_scored: bool = False
    caveat: str = ""
    traces: list[tuple[Iterate, ...]] = field(default_factory=list)

    @property
    def status(self) -> NDArray[np.str_]:
        return np.asarray(self.arrays["status"], str)

    @property
    def refused(self) -> bool:
        only_refusals = np.isin(self.status, [Status.UNSUPPORTED, Status.ERROR]).all()
        return Status.UNSUPPORTED in self.status and bool(only_refusals)

    @property
    def failed(self) -> NDArray[np.bool_]:
        """A proof that the targets cannot be met is an answer."""
        return ~np.isin(self.status, _ANSWERS)

    @property
    def counted(self) -> NDArray[np.bool_]:
        """The draws that a mean is over. A power that misses the targets would flatter it."""
        has_value = np.isfinite(self.arrays["value"])
        return np.asarray(has_value & ~self.failed if self.problem.has_targets else has_value)

    def mean(self, name: str) -> float:
        values = self.arrays[name][self.counted]
        values = values[np.isfinite(values)]
        return float(values.mean()) if len(values) else np.nan

    def count(self, status: Status) -> int:
        return int((self.status == status).sum())


@contextlib.contextmanager
def solving_for(out: Path | None) -> Iterator[None]:
    """Refuses a bad `out` before any work, and keeps what a solver prints away from the results."""
    if out:
        check_result_path(out)
        refuse_replacing([out])
    with contextlib.redirect_stdout(sys.stderr):
        yield


def solve_all(problem: Problem, solver: Solver, options: Options, label: str, policies: bool) -> BatchSolution:
    """A solver that refuses gives rows that say so."""
    try:
        with showing_progress(label, len(problem)) as progress:
            return driver.solve_stack(problem, solver, options, available_cores(), policies, progress)
    except Unsupported as refusal:
        return driver.failed(problem, refusal)


def outcome_of(problem: Problem, solver: Solver, found: BatchSolution, stack: ChannelStack | NetworkStack) -> Outcome:
    is_scored = solver.role is Role.HEURISTIC or (solver.role is None and Status.FEASIBLE in found.status)
    arrays = {name: getattr(found, name) for name in NUMBERS}
    arrays["status"] = np.where(stack.finite(), found.status, Status.ERROR)  # also where the solver refuses
    return Outcome(problem, arrays | {"message": naming_faults(found.message, stack)}, is_scored)


def naming_faults(messages: NDArray[np.object_], stack: ChannelStack | NetworkStack) -> NDArray[np.object_]:
    """The messages, where that of a draw with NaN names the entry."""
    named = np.array(messages, object)
    for draw in np.flatnonzero(~stack.finite()).tolist():
        named[draw] = fault_of(stack, draw)
    return named


def policy_arrays(problem: Problem, policy: Policy) -> dict[str, Any]:
    """The order is NaN where the coding is linear, or there is no answer."""
    is_missing = np.isnan(policy.rates)
    order = np.where(is_missing, np.nan, np.asarray(np.nan if policy.order is None else policy.order, float))
    coding = np.where(is_missing[:, 0], "", np.where(np.isnan(order[:, 0]), "linear", ordered_coding(problem)))
    tones = problem.stack.tones
    powers = np.stack([squared(own).sum(axis=tuple(range(1, own.ndim))) / tones for own in policy.precoders], axis=1)
    return {"rates": policy.rates, "coding": coding, "order": order, "powers": np.where(is_missing, np.nan, powers)}


def ordered_coding(problem: Problem) -> str:
    """The problem's coding that has an order, if it has one."""
    return next((coding for coding in problem.codings if coding != "linear"), "linear")
