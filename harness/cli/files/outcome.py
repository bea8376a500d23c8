"""What comes of a file command, whether it solved the draws or scored a precoding for them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.files.load.several import Origin
from mccbench.scenarios.files.results import ResultColumns, Tables
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import DEFAULT_PROBLEM
from mccbench.solvers.core.score import Score
from mccbench.solvers.core.solution import BatchSolution, Iterate, Policy

_ANSWERS = (Status.OPTIMAL, Status.FEASIBLE, Status.INFEASIBLE)


@dataclass(frozen=True)
class Outcome:
    """One solver's or model's results on every draw, at one point of a sweep."""

    name: str
    problem: Problem
    result: BatchSolution
    is_scored: bool  # the results are a precoding's, held against the optimum, and not a search for it
    snr_db: float | None = None  # None where the powers are as the user gave them
    caveat: str = ""  # is added to every message that is written, but is left to the command to print
    traces: list[tuple[Iterate, ...]] = field(default_factory=list)  # of each draw, if they were asked for
    score: Score | None = None  # of a stored precoding

    @property
    def score_with_open_gaps(self) -> Score | None:
        """The score, if on some draw the best value known is not the optimum."""
        if self.score and not np.allclose(self.score.best, self.score.bound, 2 * self.problem.default_tol, 0, True):
            return self.score
        return None

    @property
    def refused(self) -> bool:
        status = self.result.status
        return Status.UNSUPPORTED in status and bool(np.isin(status, [Status.UNSUPPORTED, Status.ERROR]).all())

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        """Which draws have no answer. A proof that the targets cannot be met is one."""
        return ~np.isin(self.result.status, _ANSWERS)

    @property
    def counted(self) -> NDArray[np.bool_]:
        """Which draws a mean is over. A power that misses the targets would flatter it."""
        has_value = np.isfinite(self.result.value)
        return np.asarray(has_value & ~self.failed if self.problem.has_targets else has_value)

    @property
    def open_gaps(self) -> int:
        """On how many draws a search for the optimum has only bounded it."""
        return 0 if self.is_scored else self.count(Status.FEASIBLE)

    def count(self, status: Status) -> int:
        return int((self.result.status == status).sum())

    def mean(self, values: Real) -> float:
        """The mean of one of the result's arrays, over the draws that count."""
        values = values[self.counted & np.isfinite(values)]
        return float(values.mean()) if len(values) else np.nan

    @cached_property
    def policy(self) -> Policy:
        """The result's policy. Where it has none, the rates are NaN and the precoders have no streams."""
        if self.result.policy:
            return self.result.policy
        problem, draws_and_tones = self.problem, self.problem.stack.h[0].shape[:-2]
        no_streams = tuple(np.empty((*draws_and_tones, rows, 0), complex) for rows in problem.sending_antennas)
        return Policy(np.full((len(problem), problem.users), np.nan), no_streams, None)

    @property
    def order(self) -> Real:
        """The users as they are encoded or decoded, (draws, users). It is NaN for linear coding, or for no answer."""
        order = np.nan if self.policy.order is None else self.policy.order
        return np.where(np.isnan(self.policy.rates), np.nan, np.asarray(order, float))

    @property
    def powers(self) -> Real:
        """The power that is spent on each user, (draws, users), as a mean over the tones."""
        totals = [squared(precoder).sum(axis=tuple(range(1, precoder.ndim))) for precoder in self.policy.precoders]
        return np.where(np.isnan(self.policy.rates), np.nan, np.stack(totals, axis=1) / self.problem.stack.tones)

    def column(self, name: str) -> Any:
        """What is written under a column's name, with the draws first. Most columns are fields of the result."""
        match name:
            case "rates" | "precoders":
                return getattr(self.policy, name)
            case "best" | "share_of_best":
                return getattr(self.score, name)
            case "order" | "powers":
                return getattr(self, name)
            case "rate_p" | "rate_c":
                return self.policy.rates[:, 0 if name == "rate_p" else 1]
            case "coding":
                coding = np.where(np.isnan(self.order[:, 0]), "linear", ordered_coding(self.problem))
                return np.where(np.isnan(self.policy.rates[:, 0]), "", coding)
            case "prices" if self.result.prices is None:
                return np.full(self.problem.limits.shape, np.nan)
            case "s1" | "s2":
                return self._or_empty(getattr(self.result, name))
            case "q_p" | "q_c":
                is_answered = self.result.policy and np.isfinite(self.result.value).any()
                return self._or_empty(getattr(self.policy, name) if is_answered else None)
            case "message" if self.caveat:
                return np.array(["; ".join(filter(None, [message, self.caveat])) for message in self.result.message])
        return getattr(self.result, name)

    def _or_empty(self, matrices: Complex | None) -> Complex:
        return np.empty((len(self.result), 0, 0), complex) if matrices is None else matrices


class Run(NamedTuple):
    """All of a command's outcomes, by rising SNR. A plain run is a sweep of one point."""

    outcomes: list[Outcome]
    columns: ResultColumns
    origin: Origin | None = None

    @property
    def problem(self) -> Problem:
        """The first problem. The others differ from it only in their powers, or in a channel's model."""
        return self.outcomes[0].problem

    @property
    def attempted(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes if not outcome.refused]

    @property
    def files(self) -> NDArray[np.str_] | None:
        """Each draw's file, where there are several."""
        origin = self.origin
        return np.repeat(origin.names, origin.draws) if origin and len(origin.paths) > 1 else None

    @property
    def exit_code(self) -> int:
        return 0 if self.attempted and not any(outcome.failed.any() for outcome in self.attempted) else 1

    def tables(self) -> list[Tables]:
        """For each point of the sweep, the arrays that are written for each solver or model."""
        points: dict[float | None, dict[str, dict[str, Any]]] = {}
        for outcome in self.outcomes:
            draws = len(outcome.result)
            table = {} if outcome.snr_db is None else {"snr_db": np.full(draws, outcome.snr_db)}
            table |= {name: outcome.column(name) for name in self.columns.names}
            if outcome.problem.name != DEFAULT_PROBLEM:
                table["problem"] = np.full(draws, outcome.problem.name)
            if (files := self.files) is not None:
                table["file"] = files
            points.setdefault(outcome.snr_db, {})[outcome.name] = table | {"message": outcome.column("message")}
        return list(points.values())


def ordered_coding(problem: Problem) -> str:
    """The problem's coding that has an order, if it has one, and otherwise "linear"."""
    return next((coding for coding in problem.codings if coding != "linear"), "linear")
