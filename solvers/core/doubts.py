"""Noticing that a precoding was probably made under another convention than the one that it is scored under."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.policy import Policy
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
NULLED = 1e-8  # of the signals' power: above what single precision leaves of nulled interference


class Reading(NamedTuple):
    kind: str
    precoding: Precoding
    subject: str  # what would score higher
    advice: str
    is_conjugated: bool = False


def doubts_about(
    problem: Problem, precoding: Precoding, found: BatchSolution, best: BatchSolution
) -> Iterator[DoubtfulScore]:
    """`found` is the precoding's score against `best`."""
    scored = np.isfinite(found.value)
    if not scored.any():
        return
    share, load = _mean(found.share), float(np.median(found.load[scored]))
    if problem.more_is_better and 0 < load < LOW_LOAD and share < 0.99:
        scaling = f"{precoding.kind} by the {'square root of the ' if precoding.kind == 'precoders' else ''}power"
        yield DoubtfulScore(
            "load",
            f"the precoding uses only {100 * load:.3g}% of its tightest power limit, and is scored as it is given",
            f"If it is normalised, multiply {scaling}, or give the network the power and noise that they were made for",
        )
    if share >= GOOD_SHARE and found.feasible[scored].all():
        return
    for reading in _other_readings(problem, precoding):
        try:
            other = score(problem, reading.precoding, problem.achieved(reading.precoding), best, 0.0)
        except InputError:
            continue
        rate, other_rate = _mean(found.sum_rate), _mean(other.sum_rate)
        if reading.kind == "transposed":
            is_better, subject = other_rate > SWAP_FAR_HIGHER * rate, reading.subject
        else:
            is_better = _is_far_higher(problem, other, found)
            subject = f"{reading.subject}: a sum rate of {other_rate:.3g} bit against {rate:.3g}"
        if is_better and (forces_zeros(problem, other.policy) or not forces_zeros(problem, found.policy)):
            yield DoubtfulScore(reading.kind, subject, reading.advice, reading.is_conjugated)


def forces_zeros(problem: Problem, policy: Policy | None) -> bool:
    """Whether no user of a downlink hears another's message.

    Zero-forcing can score below chance at a low SNR, but a wrong reading does not force zeros.
    """
    stack = problem.stack
    if policy is None or set(problem.sending_antennas) != {stack.tx_antennas}:
        return False
    heard = np.array([[np.nansum(squared(h @ beams)) for beams in policy.precoders] for h in stack.h])
    return bool(heard.sum() - heard.trace() < NULLED * heard.trace())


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


def _has_one_stream_an_antenna(precoder: NDArray[np.complex128]) -> bool:
    """As the identity has. Read as parts, no entry would have both."""
    return bool((np.count_nonzero(precoder, axis=-1) <= 1).all())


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
            is_conjugated=True,
        )
    elif all(part.shape[-1] == 2 for part in given) and not all(map(_has_one_stream_an_antenna, given)):
        for sign, conjugated in ((1j, ""), (-1j, ", and conjugated")):
            yield Reading(
                "parts",
                with_arrays([part[..., 0] + sign * part[..., 1] for part in given]),
                f"the {kind} are real, and their last axis was read as two streams, but they score far higher with it "
                f"as real and imaginary parts{conjugated}",
                f"Pass w[..., 0] {'-' if conjugated else '+'} 1j * w[..., 1] for that",
                is_conjugated=bool(conjugated),
            )
