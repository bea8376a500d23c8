"""The best weighted sum rate without dirty-paper coding, and the judge of a search for it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.capacity.relaxed import relaxed_bound
from mccbench.solvers.core.interface import Options, Status, Unsupported
from mccbench.solvers.core.problem import OVERFLOW, KnownOptimum, Problem
from mccbench.solvers.core.score import BOUND_ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution, NoAnswer
from mccbench.solvers.core.solver import COMPILED, Role, Solver
from mccbench.solvers.linear.forest import check_together
from mccbench.solvers.linear.form import LinearForm, outside_the_form
from mccbench.solvers.linear.power_control.proof import PowerControlForm, PowerProof, is_power_control
from mccbench.solvers.linear.power_control.proof import proved_bounds as proved_over_powers
from mccbench.solvers.linear.sum_rate.proof import InterferenceProof, proved_bounds
from mccbench.solvers.precoders import LINEAR_BASELINES

_BEST_KNOWN = "the value is the best known, and no proved optimum"
_RELAXED = "the bound is a relaxed one for any coding, from the capacities of groups of users on their own"
_AS_IF_KNOWN = "the bound is a relaxed one, from the capacity with known links"
_REFUTED = "double precision cannot settle this: the rate is over its bound"

# `wmmse` and the capacity cost the cube of the pairs, and a box of powers only their square.
MANY_PAIRS = 256

AUTO = Solver("auto", "linear.sum_rate.method:auto", Role.EXACT, COMPILED, "branch and bound", "one box")


class SumRateAnswer(NamedTuple):
    """What `auto` found for each draw."""

    precoding: Precoding
    boxes: NDArray[np.int64]  # or what else was counted, where there was no search
    proofs: Mapping[int, object]  # by draw, where there was a search and evidence was asked for
    why_open: NDArray[np.object_]  # for the message, should the gap be open


class LinearSumRate(Problem):
    """The largest Σ weights[k]·R_k that linear precoding reaches, on a network with any senders.

    Each user hears the other messages as noise: with one antenna, R_k = log2(1 + |h_k v_k|² / (noise + Σ |h_k v_j|²)).
    An error counts as noise too. For such users on one tone or under hardening, `auto` searches until it has proved the
    optimum, or has bounded `max_iterations` boxes. If the gap is then open, and for all other networks, it gives the
    best precoding found and the status "feasible".
    """

    name, title, quantity = "linear", "best linear", "sum rate"
    is_sum_rate = may_stay_open = True
    codings = ("linear",)
    default_tol = 1e-6
    solvers = (AUTO, *LINEAR_BASELINES)

    def judge(self, answer: object, options: Options, *, fast: bool, policies: bool) -> BatchSolution:
        if not isinstance(answer, SumRateAnswer):
            raise NoAnswer.of_type(answer)
        with np.errstate(all="ignore"):
            bounds, damaged = _check_proofs(self.stack, answer.proofs)
        result = self.bounded(answer, bounds, options.tol)
        result.withdraw(Status.ERROR, damaged)
        return result

    def bounded(self, answer: SumRateAnswer, bounds: Real, tol: float) -> BatchSolution:
        """Score the precoding against the search's bounds, or against one for any coding where that is lower."""
        achieved = self.on(self.stack).achieved(answer.precoding)
        value = self.sum_rate(achieved.policy)
        any_coding = np.full(len(self), math.inf)
        is_open = np.isfinite(value) & ~(bounds <= value * (1 + tol))
        if is_open.any() and not has_many_pairs(self.stack):
            with contextlib.suppress(Unsupported):
                any_coding[is_open] = relaxed_bound(self.stack[np.flatnonzero(is_open)])
        bound = np.fmin(bounds, any_coding)
        is_refuted, has_bound = value > bound * (1 + BOUND_ROUNDING), np.isfinite(bound)

        more: dict[str, Any] = {"iterations": answer.boxes, "load": achieved.load, "policy": achieved.policy}
        bound = np.where(has_bound, np.maximum(bound, value), value)
        result = self.results(value, bound, tol, if_open=Status.FEASIBLE, **more)
        for draw in np.flatnonzero(result.status == Status.FEASIBLE):
            if any_coding[draw] < bounds[draw] and self.network.is_uncertain:
                source = _AS_IF_KNOWN
            elif any_coding[draw] < bounds[draw]:
                source = _RELAXED if self.network.nesting_fault else "the bound is the capacity"
            else:
                source = "the bound is the search's"
            stop = f", at box {answer.boxes[draw]:,}" if np.isfinite(bounds[draw]) else ""
            result.message[draw] = f"{_BEST_KNOWN}: {result.message[draw]}{stop}; {source}; {answer.why_open[draw]}"
        for draw in np.flatnonzero(np.isfinite(value) & ~has_bound):
            result.mark(Status.FEASIBLE, {draw: f"{_BEST_KNOWN}: no bound could be computed; {answer.why_open[draw]}"})
            result.bound[draw], result.share[draw], result.proved[draw] = math.nan, math.nan, False
        result.withdraw(Status.ERROR, dict.fromkeys(np.flatnonzero(is_refuted), _REFUTED))
        result.withdraw(Status.ERROR, dict.fromkeys(achieved.errors, OVERFLOW))
        return result

    @classmethod
    def known_optima(cls) -> Iterator[KnownOptimum]:
        return (KnownOptimum(name, cls(network), value) for name, network, value in _known_networks())


def has_many_pairs(stack: NetworkStack) -> bool:
    """Whether the search over powers stands alone, even if its gap stays open."""
    return stack.users > MANY_PAIRS and is_power_control(stack)


def _check_proofs(stack: NetworkStack, proofs: Mapping[int, object]) -> tuple[Real, dict[int, str]]:
    """Each draw's bound in bits, which is infinite without a proof, and what is wrong with the malformed proofs."""
    bounds = np.full(len(stack), math.inf)
    damaged: dict[int, str] = {}
    over_interference = {draw: proof for draw, proof in proofs.items() if isinstance(proof, InterferenceProof)}
    over_powers = {draw: proof for draw, proof in proofs.items() if isinstance(proof, PowerProof)}
    unchecked = set(proofs)
    if over_interference and not outside_the_form(stack):
        form = LinearForm.of(stack)
        damaged |= check_together(
            lambda draws, some: proved_bounds(form.take(draws), stack.weights, some), over_interference, bounds
        )
        unchecked -= set(over_interference)
    if over_powers and is_power_control(stack):
        damaged |= check_together(partial(proved_over_powers, PowerControlForm.of(stack)), over_powers, bounds)
        unchecked -= set(over_powers)
    return bounds, damaged | dict.fromkeys(unchecked, "the proof is of a kind that does not hold for this network")


def _known_networks() -> Iterator[tuple[str, Network, float]]:
    """A network for each keyword, with its best linear sum rate in closed form."""
    yield "a limit on each antenna", Network([[1, 2j]], antenna_power=[9, 4]), math.log2(1 + (3 + 2 * 2) ** 2)
    yield "a protected receiver", Network([[1, 1j]], 10, protect=[([[1, 0]], 1)]), math.log2(1 + (1 + 3) ** 2)
    yield "a null", Network([[1, 1j, 1]], 10, protect=[([[1, 1, 0]], 0)]), math.log2(1 + 2 * 10)
    yield "more users than antennas, one of them silent", Network(np.c_[[1, 0, 2j]], 10), math.log2(1 + 4 * 10)
    yield "identical users", Network([[1, 1j], [1, 1j]], 10), math.log2(1 + 2 * 10)

    # Orthogonal users with the gains 1 and 4. The powers are level − 1 and 2·level − 1/4, with the level 17/12.
    orthogonal = np.array([[1, 1j], [4j, 4]]) / math.sqrt(2)
    weighted = math.log2(17 / 12) + 2 * math.log2(4 * 2 * 17 / 12)
    yield "weights and noise", Network(orthogonal, 3, weights=[1, 2], noise=[1, 4]), weighted

    isolated = Network([[1, 1j, 0, 0], [0, 0, 2, 0]], [5, 10], transmitters=[2, 2], senders=[[0], [1]])
    yield "two isolated cells", isolated, math.log2(1 + 2 * 5) + math.log2(1 + 4 * 10)

    # Each of two pairs sends with all of its power or none: the sum rate has no maximum in between.
    both = math.log2(1 + 10 / 2) + math.log2(1 + 20 / 3)
    yield "two pairs that both send", Network.from_gains([[1, 0.1], [0.2, 2]], 10), both
    yield "two pairs of which one keeps still", Network.from_gains([[1, 1], [1, 2]], 10), math.log2(1 + 20)
