"""The best weighted sum rate without dirty-paper coding, and the judge of a search for it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Options, Status, Unsupported
from mccbench.solvers.core.problem import KnownOptimum, Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, Role, Solver
from mccbench.solvers.precoders.table import LINEAR_BASELINES
from mccbench.solvers.problems.capacity.relaxed import relaxed_bound
from mccbench.solvers.problems.linear.shared.form import LinearForm
from mccbench.solvers.problems.linear.sum_rate.known import known_networks
from mccbench.solvers.problems.linear.sum_rate.proof import Proof, proved_bound

_ROUNDING = 1e-10  # relative: a rate and its bound come from different sums

AUTO = Solver(
    "auto", "problems.linear.sum_rate.method:auto", Role.EXACT, COMPILED, "branch and bound, from wmmse", "one box"
)


class Searched(NamedTuple):
    """What `auto` found for each draw."""

    precoding: Precoding
    boxes: NDArray[np.int64]
    proofs: dict[int, Proof]  # by draw
    why_open: str  # for the message of a draw whose gap stays open


class LinearSumRate(Problem):
    """The largest Σ weights[k]·R_k that linear precoding reaches, on a network with any senders.

    Each user hears the other messages as noise: with one antenna, R_k = log2(1 + |h_k v_k|² / (noise + Σ |h_k v_j|²)).
    For such users on one tone, `auto` searches until it has proved the optimum, or has bounded `max_iterations` boxes.
    If the gap is then open, and for all other networks, it gives the best precoding found and the status "feasible".
    """

    name, title, quantity = "linear", "best linear", "sum rate"
    is_sum_rate = may_stay_open = True
    codings = ("linear",)
    default_tol = 1e-6
    solvers = (AUTO, *LINEAR_BASELINES)

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, Searched):
            raise NoAnswer(f"the solver returned {type(answer).__name__}, not an mccbench.Precoding")
        bounds, damaged = np.full(len(self), math.inf), {}
        with np.errstate(all="ignore"):
            form = LinearForm.of(self.stack[np.array(list(answer.proofs))]) if answer.proofs else None
            for place, (draw, proof) in enumerate(answer.proofs.items()):
                assert form is not None
                try:
                    bounds[draw] = proved_bound(form.take(slice(place, place + 1)), self.stack.weights, proof)
                except NoAnswer as fault:
                    damaged[draw] = str(fault)
        found = self.bounded(answer, bounds, options.tol)
        found.withdraw(Status.ERROR, damaged)
        return found

    def bounded(self, answer: Searched, bounds: Real, tol: float) -> BatchSolution:
        """Score the precoding against the search's bounds, or against one for any coding where that is lower."""
        achieved = self.on(self.stack).achieved(answer.precoding)
        value = self.sum_rate(achieved.policy)
        any_coding = np.full(len(self), math.inf)
        if (is_open := np.isfinite(value) & ~(bounds <= value * (1 + tol))).any():
            with contextlib.suppress(Unsupported):
                any_coding[is_open] = relaxed_bound(self.stack[np.flatnonzero(is_open)])
        bound = np.fmin(bounds, any_coding)
        is_refuted, has_bound = value > bound * (1 + _ROUNDING), np.isfinite(bound)

        more: dict[str, Any] = {"iterations": answer.boxes, "load": achieved.load, "policy": achieved.policy}
        bound = np.where(has_bound, np.maximum(bound, value), value)
        found = self.results(value, bound, tol, if_open=Status.FEASIBLE, **more)
        for draw in np.flatnonzero(found.status == Status.FEASIBLE):
            searched = f" after {answer.boxes[draw]:,} boxes" if answer.boxes[draw] else ""
            source = f"; the bound is {self._bound_for_any_coding()}" if any_coding[draw] < bounds[draw] else ""
            found.message[draw] = f"{found.message[draw]}{searched}: {answer.why_open}{source}"
        for draw in np.flatnonzero(np.isfinite(value) & ~has_bound):
            found.mark(Status.FEASIBLE, {draw: f"no bound could be computed: {answer.why_open}"})
            found.bound[draw], found.share[draw], found.proved[draw] = math.inf, 0.0, False
        refuted = dict.fromkeys(
            np.flatnonzero(is_refuted), "double precision cannot settle this: a rate is over its bound"
        )
        found.withdraw(Status.ERROR, refuted | achieved.errors)
        return found

    def _bound_for_any_coding(self) -> str:
        return "a relaxed one, for any coding" if self.network.nesting_fault else "the capacity"

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        return (KnownOptimum(name, cls(network), value) for name, network, value in known_networks())
