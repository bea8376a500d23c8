"""The weighted sum capacity of a downlink, which is what a bare network means."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import paper_example
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.solvers.capacity.certificate import DualAnswer
from mccbench.solvers.capacity.judge import Bounds, Verdict, find_verdict
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import OVERFLOW, KnownOptimum, Problem
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, Role, Solver
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm
from mccbench.solvers.engine.sizes import beyond_all
from mccbench.solvers.precoders import BASELINES

NOT_KNOWN = "the capacity is not known with an error or under hardening"


def _compiled(name: str, summary: str, iteration: str, traces: bool = False) -> Solver:
    return Solver(name, f"capacity.compiled:{name}", Role.EXACT, COMPILED, summary, iteration, traces=traces)


def reference(name: str, module: str, summary: str) -> Solver:
    """The table's row for a cvxpy search over the prices, which is the function `name` in that module."""
    home, iteration = f"{module}:{name}", "one cvxpy solve at fixed prices"
    return Solver(name, home, Role.REFERENCE, CVXPY, summary, iteration, ("search",), CVXPY_TOL)


AUTO = _compiled("auto", "the fastest route that certifies", "one water-filling round, or one Newton step")
NEWTON = _compiled("newton", "a saddle-point interior-point method", "one Newton step")
IWF = _compiled("iwf", "sum-power iterative water-filling", "one joint water-fill, averaged", traces=True)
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
        reference("clarabel", "capacity.reference", "the interior-point ground truth"),
        reference("scs", "capacity.reference", "a first-order reference"),
        *BASELINES,
    )

    @cached_property
    def layout(self) -> FormLayout:
        if self.network.is_uncertain:
            raise InputError(
                f"{NOT_KNOWN}. Use LinearSumRate, MaxMin or MinPower, or --problem linear, for the rates that linear "
                "precoding achieves"
            )
        return FormLayout.of(self.network)

    def normal_form(self) -> NormalForm:
        """The form is made anew for each caller, so that a judge shares nothing with a solver."""
        self.check_optimum_is_defined()
        with np.errstate(all="ignore"):
            return NormalForm.of(self.stack)

    def beyond_every_solver(self) -> str:
        return "" if self.bounding_solver() is _RELAXED else beyond_all("mccbench", self.layout)

    def check_optimum_is_defined(self) -> None:
        _ = self.layout  # only known links with nested senders have one

    def bounding_solver(self) -> Solver:
        return _RELAXED if self.network.nesting_fault or self.network.is_uncertain else AUTO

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
        """The result of an answer that has been judged. A price of NaN marks a draw that overflowed."""
        more: dict[str, Any] = answer.effort() | self.extra_fields(form, answer.prices, verdict if policies else None)
        if policies:
            more["policy"] = verdict.policy(self.has_tones)
        if_open = np.where(answer.converged, Status.INACCURATE, Status.NOT_CONVERGED)
        result = self.bounded(form, verdict.bounds, options.tol, iterations=answer.iterations, if_open=if_open, **more)
        result.withdraw(Status.ERROR, dict.fromkeys(np.flatnonzero(np.isnan(answer.prices[:, 0])), OVERFLOW))
        return result

    def bounded(self, form: NormalForm, bounds: Bounds, tol: float, **more: Any) -> BatchSolution:
        """The result of these bounds. A policy just meets its tightest limit, unless there is nobody to send to."""
        prices = bounds.marginal_rates(form.limits)
        return self.results(bounds.lower, bounds.upper, tol, load=bounds.lower > 0, prices=prices, **more)

    @property
    def has_tones(self) -> bool:
        return self.network.has_tones

    def extra_fields(self, form: NormalForm, prices: Real, verdict: Verdict | None) -> dict[str, Any]:
        """What a kind of network adds to a stack's result, from a solver's prices and its feasible covariances."""
        return {}

    def extra_fields_of_one(self, prices: list[float], verdict: Verdict) -> dict[str, Any]:
        """What a kind of network adds to the result of one draw, without NumPy's overhead."""
        return {}

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        return (KnownOptimum(name, cls(network), value) for name, network, value in known_networks())


def known_networks() -> Iterator[tuple[str, Network, float]]:
    """A network for each keyword, with its optimum. Each is a closed form, but for two that were certified to 1e-8."""
    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    filled = math.log2(4 * 17 / 8) + math.log2(17 / 8)
    yield "one MIMO link", Network([np.diag([2, 1]) @ rotation], 3), filled
    yield "two tones", Network(np.reshape([2, 1j], (1, 2, 1, 1)), 1.5), filled / 2
    yield "three users that interfere", Network([[1, -0.3, 0.2], [-0.4, 2, 0.5], [-0.1, 0.2, 3]], 5), 8.35371866
    yield "more users than antennas, one of them silent", Network(np.c_[[1, 0, 2j]], 10), math.log2(1 + 4 * 10)

    # The powers are 2·level − 1/4 and level − 1, with the level 17/12.
    weighted = 2 * math.log2(4 * 2 * 17 / 12) + math.log2(17 / 12)
    yield "weights", Network(np.diag([1, 2]) @ rotation, 3, weights=[1, 2]), weighted

    # The gains are 4, 1 and 1, and the level is 11/4.
    unequal = Network(np.split(np.diag([2, 1j, 2]), [2]), 6, noise=[1, 4])
    yield "users that differ in antennas and noise", unequal, math.log2(11) + 2 * math.log2(11 / 4)

    yield "a limit on each antenna", Network([[1, 2j]], antenna_power=[9, 4]), math.log2(1 + (3 + 2 * 2) ** 2)
    yield "a protected receiver", Network([[1, 1j]], 10, protect=[([[1, 0]], 1)]), math.log2(1 + (1 + 3) ** 2)
    yield "a null", Network([[1, 1j, 1]], 10, protect=[([[1, 1, 0]], 0)]), math.log2(1 + 2 * 10)
    yield "a message that one transmitter does not know", paper_example().network("cognitive"), 4.576828131
