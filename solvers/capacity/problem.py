"""The weighted sum capacity of a downlink, which is what a bare network means."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.judges import Bounds, Verdict, find_verdict
from mccbench.solvers.capacity.known import known_networks
from mccbench.solvers.capacity.limits import beyond_all
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import OVERFLOW, KnownOptimum, Problem
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, Role, Solver
from mccbench.solvers.precoders.table import BASELINES


def _compiled(name: str, summary: str, iteration: str) -> Solver:
    return Solver(name, f"capacity.methods.compiled:{name}", Role.EXACT, COMPILED, summary, iteration)


def reference(name: str, module: str, summary: str) -> Solver:
    home, iteration = f"capacity.{module}:{name}", "one cvxpy solve at fixed prices"
    return Solver(name, home, Role.REFERENCE, CVXPY, summary, iteration, ("search",), CVXPY_TOL)


AUTO = _compiled("auto", "the fastest route that certifies", "one water-filling round, or one Newton step")
NEWTON = _compiled("newton", "a saddle-point interior-point method", "one Newton step")
IWF = _compiled("iwf", "sum-power iterative water-filling", "one joint water-fill, averaged")
_RELAXED = Solver("the relaxed bound", "capacity.relaxed:relaxed", Role.EXACT, COMPILED)


class Capacity(Problem):
    """The largest Σ weights[k]·R_k over all codes, which dirty-paper coding reaches."""

    name = title = "capacity"
    quantity = "sum rate"
    is_sum_rate = True
    solvers: ClassVar[tuple[Solver, ...]] = (
        AUTO,
        NEWTON,
        IWF,
        reference("clarabel", "convex.reference", "the interior-point ground truth"),
        reference("scs", "convex.reference", "a first-order reference"),
        *BASELINES,
    )

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.network)

    def normal_form(self) -> NormalForm:
        """Made anew for each caller, so that a judge shares nothing with a solver."""
        with np.errstate(all="ignore"):
            return NormalForm.of(self.stack)

    def beyond_every_solver(self) -> str:
        return "" if self.bounding_solver() is _RELAXED else beyond_all("mccbench", self.layout)

    def check_optimum_is_defined(self) -> None:
        _ = self.layout  # only nested senders have one

    def bounding_solver(self) -> Solver:
        return _RELAXED if self.network.nesting_fault else AUTO

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, DualAnswer):
            raise NoAnswer.of_type(answer)
        form = self.normal_form()
        return self.certified(
            form, answer, find_verdict(form, answer.prices, answer.covariances, fast), options, policies
        )

    def certified(
        self, form: NormalForm, answer: DualAnswer, verdict: Verdict, options: Options, policies: bool
    ) -> BatchSolution:
        more: dict[str, Any] = answer.effort() | self.own_fields(form, answer.prices, verdict if policies else None)
        if policies:
            more["policy"] = verdict.policy(self.has_tones)
        if_open = np.where(answer.converged, Status.INACCURATE, Status.NOT_CONVERGED)
        found = self.bounded(form, verdict.bounds, options.tol, iterations=answer.iterations, if_open=if_open, **more)
        found.withdraw(Status.ERROR, dict.fromkeys(np.flatnonzero(np.isnan(answer.prices[:, 0])), OVERFLOW))
        return found

    def bounded(self, form: NormalForm, bounds: Bounds, tol: float, **more: Any) -> BatchSolution:
        """A policy just meets its tightest limit, unless there is nobody to send to."""
        prices = bounds.marginal_rates(form.limits)
        return self.results(bounds.lower, bounds.upper, tol, load=bounds.lower > 0, prices=prices, **more)

    @property
    def has_tones(self) -> bool:
        return self.network.has_tones

    def own_fields(self, form: NormalForm, prices: Real, verdict: Verdict | None) -> dict[str, Any]:
        """What a kind of network adds to a stack's result, from a solver's prices and its feasible covariances."""
        return {}

    def own_fields_of_one(self, prices: list[float], verdict: Verdict) -> dict[str, Any]:
        """The same for one draw, without NumPy's overhead."""
        return {}

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        return (KnownOptimum(name, cls(network), value) for name, network, value in known_networks())
