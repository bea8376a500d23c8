"""The sum capacity of a `Channel`: its two models, its solvers, and how an answer in terms of α is judged.

The primary and the cognitive radio are a network of two users, and `Capacity` solves and judges it as one. This adds
the paper's α, S1 and S2 to the result.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import SENDERS, Channel, ChannelStack, paper_example
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.capacity.certificate import DualAnswer, certify
from mccbench.solvers.capacity.judge import Verdict, find_verdict
from mccbench.solvers.capacity.problem import AUTO, IWF, NEWTON, Capacity, reference
from mccbench.solvers.core.interface import Options, Status
from mccbench.solvers.core.problem import OVERFLOW, JudgedIterates, KnownOptimum
from mccbench.solvers.core.solution import BatchSolution, Iterate, NoAnswer
from mccbench.solvers.core.solver import COMPILED, CVXPY, CVXPY_TOL, NUMPY, Role, Solver
from mccbench.solvers.engine.normal_form import Block, FormLayout, NormalForm
from mccbench.solvers.paper.answer import (
    Answer,
    Step,
    alpha_of,
    as_dual_answer,
    as_step,
    budget_of,
    checked_alpha,
    prices_of,
)
from mccbench.solvers.precoders import BASELINES

OVERSPEND_ALLOWED = 1e-6
_CT_PLACE, _PT_PLACE = 0, 1  # of the cognitive and the primary transmitter in the layout


class ChannelModel(NamedTuple):
    """`SENDERS` in `scenarios/channel.py` says who knows which message in each model."""

    meaning: str
    reference_accuracy: float  # the relative error that the cvxpy references must stay within


MODELS = {
    "cooperative": ChannelModel(
        "the paper's equation (2): an upper bound, as if both transmitters knew both messages", 1e-7
    ),
    "cognitive": ChannelModel(
        "the paper's equation (1): what the radios can reach, as the primary knows only its own message", 5e-7
    ),
}


def _algorithm(number: int, iteration: str) -> Solver:
    name, summary = f"alg{number}", f"the paper's Algorithm {number}"
    home = f"paper.published:{name}"
    return Solver(name, home, Role.EXACT, COMPILED, summary, iteration, ("alpha0",), traces=True)


def _in_numpy(compiled: Solver) -> Solver:
    name, summary = f"{compiled.name}_numpy", f"{compiled.summary}, in plain NumPy"
    return replace(compiled, name=name, home=f"paper.in_numpy:{name}", language=NUMPY, summary=summary, as_plug_in=True)


_ALGORITHMS = (
    _algorithm(1, "one water-fill and an exact minimisation over α"),
    _algorithm(2, "one water-fill and one Newton step in log α"),
)
_CLARABEL = reference("clarabel", "paper.search", "the interior-point ground truth")
_TEXTBOOK = Solver(
    "textbook",
    "paper.search:textbook",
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
        *_ALGORITHMS,
        *map(_in_numpy, _ALGORITHMS),
        NEWTON,
        IWF,
        _CLARABEL,
        reference("scs", "paper.search", "a first-order reference"),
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
    def layout(self) -> FormLayout:
        return channel_layout(self.channel.antennas, self.model, self.mu)

    def normal_form(self) -> NormalForm:
        return channel_form(self.channel, self.model, self.mu)

    @property
    def is_stack(self) -> bool:
        return isinstance(self.channel, ChannelStack)

    def __len__(self) -> int:
        return len(self._channels) if self.is_stack else 1

    def __getitem__(self, draws: int | slice | NDArray[np.intp]) -> Self:
        return type(self)(self._channels[draws], self.model, self.mu)

    @cached_property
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
        white = self.channel.whitened().copy()
        return white, ChannelCapacity(white, self.model, self.mu)

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        for model in MODELS:
            for case in known_channels():
                yield KnownOptimum(f"{case.name} ({model})", cls(case.channel, model), getattr(case, model))

    def extra_fields(self, form: NormalForm, prices: Real, verdict: Verdict | None) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            fields = {"alpha": alpha_of(*prices.T, *form.limits.T)}
            if verdict:
                budgets = budget_of(fields["alpha"], *form.limits.T)[:, None, None]
                fields["s1"], fields["s2"] = form.layout.unpack(budgets * verdict.covariances[:, 0])
        return fields

    def extra_fields_of_one(self, prices: list[float], verdict: Verdict) -> dict[str, Any]:
        p_p, p_c = self.channel.p_p, self.channel.p_c
        alpha = alpha_of(prices[0], prices[1], p_p, p_c)
        s1, s2 = verdict.layout.unpack(budget_of(alpha, p_p, p_c) * verdict.covariances[0, 0])
        return {"alpha": alpha, "s1": s1, "s2": s2}

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if isinstance(answer, DualAnswer):
            return super().judge(answer, options, fast=fast, policies=policies)
        if not isinstance(answer, Answer):
            raise NoAnswer.of_type(answer, "Answer or Precoding")
        return self._judge_in_alpha(answer, options, policies)

    def stated_steps(self, answer: object) -> list[object]:
        """An `Iterate` holds only numbers, which nobody could check, and so is left out."""
        steps = answer.trace if isinstance(answer, Answer) and isinstance(answer.trace, Iterable) else ()
        return [step for step in steps if not isinstance(step, Iterate)]

    @cached_property
    def _has_silent_transmitter(self) -> bool:
        return not self.normal_form().in_use.all()

    def as_iterate(self, answer: object) -> Step:
        return as_step(answer, self.layout, self._has_silent_transmitter)

    def judge_iterates(self, answers: Step, options: Options) -> JudgedIterates:
        """Each step's objective at its own α, and its bounds at the α that it chose next."""
        form = self.normal_form()
        before, after = (
            certify(form, np.stack(prices_of(alpha, *form.limits.T), axis=1), [answers.s1, answers.s2])
            for alpha in (answers.alpha, answers.next_alpha)
        )
        budget, overflows = budget_of(answers.alpha, *form.limits.T), ~np.isfinite(after.lower + after.upper)
        overspends = (budget > 0) & (before.trace > budget * (1 + OVERSPEND_ALLOWED))
        faults = dict.fromkeys(np.flatnonzero(overspends).tolist(), "it overspends power, and was scaled to the budget")
        faults |= dict.fromkeys(np.flatnonzero(overflows).tolist(), OVERFLOW)
        value, bound, objective = np.where(overflows, math.nan, [after.lower, after.upper, before.objective])
        return self.iterates_of(value, bound, faults, alpha=answers.alpha, objective=objective)

    def _judge_in_alpha(self, answer: Answer, options: Options, policies: bool) -> BatchSolution:
        """Certify one channel's answer in the paper's scaling, and hold it to the joint budget."""
        form = self.normal_form()
        powers, in_use = form.limits[0].tolist(), form.in_use[0].tolist()
        alpha = checked_alpha(answer.alpha, not all(in_use))
        dual = as_dual_answer(answer, np.array([prices_of(alpha, *powers)]), form.layout)
        verdict = find_verdict(form, dual.prices, dual.covariances, compiled=False)
        budget = budget_of(alpha, *powers)
        spent = float(verdict.trace[0]) / budget if budget > 0 else 0.0

        result = self.certified(form, dual, verdict, options, policies)
        if not all(in_use):  # whatever α was given, only its limit is right
            alpha = alpha_of(float(in_use[0]), float(in_use[1]), *powers)
        if result.feasible[0]:
            s1, s2 = form.layout.unpack(budget_of(alpha, *powers) * verdict.covariances[:, 0])
            result = replace(result, alpha=np.array([alpha]), s1=s1, s2=s2)
            result.load[0] = spent
            if spent > 1 + OVERSPEND_ALLOWED:
                result.mark(
                    Status.INACCURATE, {0: f"overspends power: tr s1 + tr s2 is {spent:.7g} times p_p + alpha*p_c"}
                )
                result.feasible[0] = False
        return result


# A channel in the normal form: a network of two users, with the cognitive transmitter first.


@lru_cache(256)
def channel_layout(antennas: tuple[int, int, int, int], model: str = "cooperative", mu: float = 1.0) -> FormLayout:
    n_pt, n_ct, n_pr, n_cr = antennas
    return FormLayout(
        order=(0, 1),
        receive=(n_pr, n_cr),
        weights=(float(mu), 1.0),
        senders=tuple(map(len, SENDERS[model])),
        hears=(2, 1),
        transmitters=(1, 0),
        transmit=(n_ct, n_pt),
    )


def channel_form(channel: Channel | ChannelStack, model: str = "cooperative", mu: float = 1.0) -> NormalForm:
    """The normal form of a channel or a stack of them, with the limits p_p and p_c. The links are not copied."""
    white = channel.whitened()
    if isinstance(white, Channel):
        h_pp, h_cp, h_cc = white.h_pp[None, None], white.h_cp[None, None], white.h_cc[None, None]
        limits = np.array([[white.p_p, white.p_c]])
    else:
        h_pp, h_cp, h_cc = white.h_pp[:, None], white.h_cp[:, None], white.h_cc[:, None]
        limits = np.stack([white.p_p, white.p_c], axis=1)
    (_, _, n_pr, n_pt), (_, _, n_cr, n_ct) = h_pp.shape, h_cc.shape
    blocks = (Block(h_cp, 0, _CT_PLACE), Block(h_cc, n_pr, _CT_PLACE), Block(h_pp, 0, _PT_PLACE))
    return NormalForm(channel_layout((n_pt, n_ct, n_pr, n_cr), model, mu), blocks, limits)


class KnownChannel(NamedTuple):
    name: str
    channel: Channel
    cooperative: float
    cognitive: float


def known_channels() -> Iterator[KnownChannel]:
    """Channels whose optimum is known: in closed form, but for the first, which three methods certified to 1e-8."""
    yield KnownChannel("the paper's example", paper_example(), 5.286718874, 4.576828131)

    rotation = np.array([[1, 1j], [1j, 1]]) / math.sqrt(2)
    h_pp, h_cc = rotation @ np.diag([2, 1]), np.array([[3, 4j, 0]]) / 5
    # Water-filling power 3 over the gains 4 and 1 reaches the level 17/8.
    separate = math.log2(4 * 17 / 8) + math.log2(17 / 8) + math.log2(1 + 7)
    yield KnownChannel("no cross link", Channel(h_pp, np.zeros((2, 3)), h_cc, 3, 7), separate, separate)

    joint = math.log2(1 + (math.sqrt(4) * 1 + math.sqrt(9) * 2) ** 2)
    yield KnownChannel("a cross link that is best used only to help", Channel(1, 2j, 0.5, 4, 9), joint, joint)

    strong = math.log2(1 + 1e4) + math.log2(1 + 4e4)
    yield KnownChannel("40 dB", Channel(1j, 0, 2, 1e4, 1e4), strong, strong)

    noisy = math.log2(1 + 6 / 2) + math.log2(1 + 5 / 0.5)
    yield KnownChannel("unequal noise", Channel(1, 0, 1, 6, 5, noise_p=2, noise_c=0.5), noisy, noisy)
