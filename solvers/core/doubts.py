"""Noticing that a precoding was probably made under another convention than the one that it is scored under."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.score import score
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution

LOW_LOAD = 0.6  # above half, so that a slip of 3 dB shows
GOOD_SHARE = 0.85  # no other reading can then score far higher
FAR_HIGHER = 1.15  # times the rate, on many draws
SWAP_FAR_HIGHER = 1.25  # the same for swapped axes, however few the draws
MANY_RATES = 100  # with so many, chance cannot favour one poor reading over another
POOR_SHARE = 0.4  # what precoders that ignore the channel can reach by chance


class Reading(NamedTuple):
    kind: str
    precoding: Precoding
    subject: str  # what would score higher
    advice: str


def doubts_about(
    problem: Problem, precoding: Precoding, found: BatchSolution, best: BatchSolution
) -> Iterator[DoubtfulScore]:
    """`found` is the precoding's score against `best`."""
    scored = np.isfinite(found.value)
    if not scored.any():
        return
    share, load = _mean(found.share), float(np.median(found.load[scored]))
    if problem.more_is_better and 0 < load < LOW_LOAD and share < 0.99:
        yield DoubtfulScore(
            "load",
            f"the precoding uses only {100 * load:.3g}% of its tightest power limit, and is scored as it is given",
            "If it is normalised, multiply precoders by the square root of the power, or give the network the power "
            "and noise that they were made for",
        )
    if share >= GOOD_SHARE and found.feasible[scored].all():
        return
    for reading in _other_readings(problem, precoding):
        try:
            other = score(problem, reading.precoding, problem.achieved(reading.precoding), best, 0.0)
        except InputError:
            continue
        if reading.kind == "transposed" and _mean(other.sum_rate) > SWAP_FAR_HIGHER * _mean(found.sum_rate):
            yield DoubtfulScore(reading.kind, reading.subject, reading.advice)
        elif reading.kind != "transposed" and _is_far_higher(problem, other, found):
            rates = f"{_mean(other.sum_rate):.3g} bit against {_mean(found.sum_rate):.3g}"
            yield DoubtfulScore(reading.kind, f"{reading.subject}: a sum rate of {rates}", reading.advice)


def _mean(values: Any) -> float:
    return float(np.nansum(values)) / max(int(np.isfinite(values).sum()), 1)


def _is_far_higher(problem: Problem, other: BatchSolution, found: BatchSolution) -> bool:
    """By more than chance would give, or by most of the way to the optimum."""
    rate, other_rate = _mean(found.sum_rate), _mean(other.sum_rate)
    share, other_share = _mean(found.share), _mean(other.share)
    if not other_rate > FAR_HIGHER * rate:
        return False
    rates = int((found.status != Status.ERROR).sum()) * problem.users * problem.stack.tones
    chance = 1 / math.sqrt(rates)  # about the spread of the ratio, for precoders that ignore the channel
    if other_share > POOR_SHARE:
        return other_rate > (FAR_HIGHER + chance) * rate or 3 * (1 - other_share) < 1 - share
    return rates >= MANY_RATES and other_rate > (FAR_HIGHER + 3 * chance) * rate


def _other_readings(problem: Problem, precoding: Precoding) -> Iterator[Reading]:
    kind = precoding.kind
    given = getattr(precoding, kind)

    def with_arrays(arrays: Any) -> Precoding:
        return replace(precoding, **{kind: arrays})

    # An array with as many antennas or draws as users fits either way round, and the wrong way only scores low.
    if isinstance(given, np.ndarray) and (problem.is_stack or given.ndim == 2) and given.shape[:2] == (len(given),) * 2:
        read, other = "users", "draws" if problem.is_stack else "antennas"
        if kind == "powers":
            read, other = "draws" if problem.is_stack else "tones", "users"
        yield Reading(
            "transposed",
            with_arrays(given.swapaxes(0, 1)),
            f"{kind} of shape {given.shape} were read with the {read} first, but score much higher with the "
            f"{other} first",
            "Pass array.swapaxes(0, 1) for that"
            + ("" if kind == "powers" else ", or list(array) to keep this reading"),
        )
    if kind == "powers":
        return
    if any(part.imag.any() for part in given):
        yield Reading(
            "conjugate",
            with_arrays([part.conj() for part in given]),
            f"the conjugate of the {kind} scores far higher",
            "Here a user hears h @ w. For code that writes y = hᴴw, give the network h.conj()",
        )
    elif all(part.shape[-1] == 2 for part in given):
        for sign, conjugated in ((1j, ""), (-1j, ", and conjugated")):
            yield Reading(
                "parts",
                with_arrays([part[..., 0] + sign * part[..., 1] for part in given]),
                f"the {kind} are real, and their last axis was read as two streams, but they score far higher with it "
                f"as real and imaginary parts{conjugated}",
                f"Pass w[..., 0] {'-' if conjugated else '+'} 1j * w[..., 1] for that",
            )
