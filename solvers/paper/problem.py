"""The paper's problem: the sum capacity of a `Channel`. Start reading here.

The primary and the cognitive radio are a network of two users, and `Capacity` solves and judges it as one. The paper
writes the two prices as one number α, and the capacity as

    min over α > 0  of  max over tr S1 + tr S2 ≤ p_p + α·p_c  of  log |I + G†·S1·G + K†·S2·K|

with G = [h_pp, h_cp/√α] and K = [0, h_cc/√α]. `alg1.py` and `alg2.py` are its two algorithms, `search.py` is the cvxpy
search over α, `converse.py` is its outer bound, and `scaling.py` goes between α and the prices.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import Channel, ChannelStack
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.capacity.answers import DualAnswer
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.judges import Verdict, find_verdict
from mccbench.solvers.capacity.problem import AUTO, IWF, NEWTON, Capacity, reference
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import KnownOptimum
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, Role, Solver
from mccbench.solvers.paper.answer import Answer, as_dual_answer, certified_trace
from mccbench.solvers.paper.form import channel_form, channel_layout
from mccbench.solvers.paper.known import known_channels
from mccbench.solvers.paper.models import MODELS
from mccbench.solvers.paper.scaling import alpha_of, budget_of, prices_of
from mccbench.solvers.precoders.table import BASELINES

OVERSPEND_ALLOWED = 1e-6


def _algorithm(number: int, iteration: str) -> Solver:
    name, summary = f"alg{number}", f"the paper's Algorithm {number}"
    home = f"paper.published:{name}"
    return Solver(name, home, Role.EXACT, COMPILED, summary, iteration, ("alpha0",))


_CLARABEL = reference("clarabel", "paper.references", "the interior-point ground truth")
_TEXTBOOK = Solver(
    "textbook",
    "paper.references:textbook",
    Role.EXACT,
    CVXPY,
    "cvxpy as one would write it unaided",
    _CLARABEL.iteration,
    tol=CVXPY_TOL,
)


class ChannelCapacity(Capacity):
    """The largest mu·R_p + R_c of a channel or a stack of them, in one of the two models.

    It becomes a network only when something needs one, as that takes several times as long as a small solve.
    """

    solvers = (
        AUTO,
        _algorithm(1, "one water-fill and an exact minimisation over α"),
        _algorithm(2, "one water-fill and one Newton step in log α"),
        NEWTON,
        IWF,
        _CLARABEL,
        reference("scs", "paper.references", "a first-order reference"),
        _TEXTBOOK,
        *BASELINES,
    )
    models = MODELS
    users = 2
    has_tones = False

    def __init__(self, channel: Channel | ChannelStack, model: str = "cooperative", mu: float = 1.0) -> None:
        self.channel, self.model, self.mu, self.per_draw = channel, model, mu, {}

    @cached_property
    def network(self) -> Network | NetworkStack:  # type: ignore[override]
        return self.channel.network(self.model, self.mu)

    @property
    def layout(self) -> Layout:
        return channel_layout(self.channel.antennas, self.model, self.mu)

    def normal_form(self) -> NormalForm:
        return channel_form(self.channel, self.model, self.mu)

    @property
    def is_stack(self) -> bool:
        return isinstance(self.channel, ChannelStack)

    def __len__(self) -> int:
        return len(self.channel) if isinstance(self.channel, ChannelStack) else 1

    def __getitem__(self, draws: int | slice | NDArray[np.intp]) -> Self:
        return type(self)(self._channels[draws], self.model, self.mu)

    @property
    def _channels(self) -> ChannelStack:
        return self.channel if isinstance(self.channel, ChannelStack) else ChannelStack.of(self.channel)

    def finite(self) -> NDArray[np.bool_]:
        return self._channels.finite()

    def on(self, network: Network | NetworkStack) -> Any:
        return Capacity(network)

    def bounding_solver(self) -> Solver:
        return AUTO

    def caveat(self) -> str:
        if self.model == "cooperative" and self.channel.h_pc is not None and self.channel.h_pc.any():
            return (
                "h_pc is left out: the cooperative formula has no link from the primary's antennas to the cognitive "
                "receiver, whose rate may then be too high"
            )
        return ""

    def for_plug_in(self, takes_networks: bool) -> tuple[Any, Any]:
        if takes_networks or not isinstance(self.channel, Channel):
            return super().for_plug_in(takes_networks)
        own = self.channel.whitened().copy()
        return own, ChannelCapacity(own, self.model, self.mu)

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        for model in MODELS:
            for case in known_channels():
                yield KnownOptimum(f"{case.name} ({model})", cls(case.channel, model), getattr(case, model))

    def own_fields(self, form: NormalForm, prices: Real, verdict: Verdict | None) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            fields = {"alpha": alpha_of(*prices.T, *form.limits.T)}
            if verdict:
                budgets = budget_of(fields["alpha"], *form.limits.T)[:, None, None]
                fields["s1"], fields["s2"] = form.layout.unpack(budgets * verdict.covariances[:, 0])
        return fields

    def own_fields_of_one(self, prices: list[float], verdict: Verdict) -> dict[str, Any]:
        p_p, p_c = self.channel.p_p, self.channel.p_c
        alpha = alpha_of(prices[0], prices[1], p_p, p_c)
        s1, s2 = verdict.layout.unpack(budget_of(alpha, p_p, p_c) * verdict.covariances[0, 0])
        return {"alpha": alpha, "s1": s1, "s2": s2}

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if isinstance(answer, DualAnswer):
            return super().judge(answer, options, fast=fast, policies=policies)
        if not isinstance(answer, Answer):
            raise NoAnswer.of_type(answer, "Answer or Precoding")
        form = self.normal_form()
        powers, in_use = form.limits[0].tolist(), form.in_use[0].tolist()
        alpha = np.asarray(answer.alpha, dtype=np.float64).item()
        if not (0 < alpha < math.inf or (not all(in_use) and alpha >= 0)):
            raise NoAnswer(f"the solver returned alpha = {alpha}, which is not a positive, finite number")
        dual = as_dual_answer(answer, np.array([prices_of(alpha, *powers)]), form.layout)
        verdict = find_verdict(form, dual.prices, dual.covariances, compiled=False)
        budget = budget_of(alpha, *powers)
        spent = float(verdict.trace[0]) / budget if budget > 0 else 0.0

        found = self.certified(form, dual, verdict, options, policies)
        if not all(in_use):  # whatever α was given, only its limit is right
            alpha = alpha_of(float(in_use[0]), float(in_use[1]), *powers)
        if found.feasible[0]:
            s1, s2 = form.layout.unpack(budget_of(alpha, *powers) * verdict.covariances[:, 0])
            found = replace(found, alpha=np.array([alpha]), s1=s1, s2=s2, trace=certified_trace(form, answer))
            found.load[0] = spent
            if spent > 1 + OVERSPEND_ALLOWED:
                found.mark(
                    Status.INACCURATE, {0: f"overspends power: tr s1 + tr s2 is {spent:.7g} times p_p + alpha*p_c"}
                )
                found.feasible[0] = False
        return found
