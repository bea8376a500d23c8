"""Setting anybody's precoding beside a problem's proved bound, and warning where another convention fits it better."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.errors import DoubtfulScore, InputError
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.matrices import squared
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import NOT_FINITE, Achieved
from mccbench.solvers.core.solution import BatchSolution, Policy

BOUND_ROUNDING = 1e-10  # relative: the value and the bound come from different sums


@dataclass(frozen=True)
class Score:
    """How far a precoding is from the optimum. For a stack, each field is an array with the draws first.

    value:        the objective that it achieves, after scaling into the limits; NaN with the status "error"
    bound:        certified: no precoding does better
    share:        the smaller of the two over the larger; 1 where both are 0, and 0 where a target is missed
    load:         the largest part of any limit that the precoding, as given, uses
    sum_rate:     the weighted sum of `policy.rates`, in bits
    upper_bound:  `bound` where the objective is a sum rate, and otherwise NaN
    feasible:     whether the precoding as given meets every limit and target, but for single-precision rounding
    status:       "optimal", "feasible", "inaccurate" (it is not feasible) or "error"; "infeasible" for NaN where no
                  precoding meets the targets
    message:      what was wrong, or that the bound is not known to be reached; otherwise nothing
    policy:       each user's rate, and the precoders as they were scored
    best:         the best value known to be achieved, this precoding's included unless it misses a target
    share_of_best: as `share`, but of `best`
    """

    sum_rate: Any = field(repr=False)
    upper_bound: Any = field(repr=False)
    share: Any
    feasible: Any
    status: Any
    message: Any
    policy: Policy = field(repr=False)
    iterations: Any = field(repr=False)
    value: Any = math.nan
    bound: Any = math.nan
    load: Any = math.nan
    best: Any = math.nan
    share_of_best: Any = math.nan

    @staticmethod
    def of(problem: Problem, result: BatchSolution, best: BatchSolution) -> Score:
        """The `result` of `score` against `best`: as arrays for a stack, and otherwise as the one draw's."""
        arrays: dict[str, Any] = best_achieved(problem, result, best)._asdict()
        arrays |= {each.name: getattr(result, each.name) for each in fields(Score) if each.name not in arrays}
        if problem.is_stack:
            return Score(**arrays)
        policy = arrays.pop("policy").of_draw(0)
        scalars = {name: values.item() for name, values in arrays.items()}
        return Score(**scalars | {"status": Status(scalars["status"])}, policy=policy)


class BestAchieved(NamedTuple):
    best: Real
    share_of_best: Real


def best_achieved(problem: Problem, result: BatchSolution, best: BatchSolution) -> BestAchieved:
    """The better of a scored precoding's value and the bounding solver's, and the precoding's share of that.

    An answer that misses a target does not count. Where neither counts, the best is NaN.
    """
    missed = list(problem.misses(result.policy)) if result.policy else []
    own, other = result.value.copy(), np.where(best.feasible | (not problem.has_targets), best.value, math.nan)
    own[missed] = math.nan
    known = np.fmax(own, other) if problem.more_is_better else np.fmin(own, other)
    with np.errstate(all="ignore"):
        share = np.where(own == known, 1.0, np.minimum(own, known) / np.maximum(own, known))
    share[missed] = 0
    return BestAchieved(known, share)


def coding_refusal(problem: Problem, precoding: Precoding) -> str:
    """Why a precoding with this coding is no answer to the problem, or nothing."""
    if precoding.coding != "linear" and problem.stack.is_uncertain:
        return f"with an error or under hardening only linear coding is scored, not {precoding.coding!r}"
    if precoding.coding in problem.codings:
        return ""
    taken = " or ".join(map(repr, problem.codings))
    return f"a precoding for this problem ({problem.title}) must have the coding {taken}, not {precoding.coding!r}"


def score(problem: Problem, precoding: Precoding, achieved: Achieved, best: BatchSolution, tol: float) -> BatchSolution:
    """Set what a precoding achieves beside `best`, the result of the problem's bounding solver.

    A fault of one draw costs only its own row.
    """
    with np.errstate(all="ignore"):
        value = np.array(problem.objective(achieved.policy))
        misses = problem.misses(achieved.policy)
        errors = _unscorable_draws(problem, achieved, value, best)
    bound = np.where(value > best.bound, value, best.bound) if problem.more_is_better else best.bound

    # Without a bound there is no share, but the precoding's own numbers stand.
    has_bound = np.isfinite(bound)
    result = problem.results(
        value,
        np.where(has_bound, bound, value),
        math.inf,
        iterations=precoding.counts(len(value)),
        load=achieved.load,
        if_open=Status.FEASIBLE,
        policy=achieved.policy,
    )
    result.bound[~has_bound] = result.share[~has_bound] = math.nan
    is_optimal = result.share >= 1 - tol
    result.status[~is_optimal] = Status.FEASIBLE
    result.proved[:] = best.proved | is_optimal
    result.message.fill(problem.caveat())
    if not result.proved.all():
        known, shares = best_achieved(problem, result, best)
        for draw in np.flatnonzero(~result.proved).tolist():
            lead = f"{shares[draw]:.2%} of the best known, {known[draw]:.6g} {problem.unit}".rstrip()
            lead = lead if best.value[draw] > 0 else ""
            result.message[draw] = _joined(lead, result.message[draw], _why_unproved(best, draw))

    for draw in achieved.faults.keys() | misses.keys():
        faults = [*achieved.faults.get(draw, ()), *([misses[draw]] if draw in misses else ())]
        shown = faults if len(faults) <= 3 else [faults[0], f"{len(faults) - 2} more faults", faults[-1]]
        result.mark(Status.INACCURATE, {draw: _joined(*shown, str(result.message[draw]))})
        result.feasible[draw] = False
    result.share[list(misses)] = 0

    result.withdraw(Status.ERROR, errors)
    failed = list(errors)
    result.bound[failed], result.proved[failed] = best.bound[failed], best.proved[failed]
    # NaN is how a file or a solver of stacks says that a draw's targets cannot be met.
    infeasible = {draw: best.message[draw] for draw in failed if best.status[draw] == Status.INFEASIBLE}
    result.withdraw(Status.INFEASIBLE, infeasible)
    return result


def _unscorable_draws(problem: Problem, achieved: Achieved, value: Real, best: BatchSolution) -> dict[Any, str]:
    """The draws that get no score, each with the reason."""
    errors = achieved.errors | dict.fromkeys(np.flatnonzero(~problem.finite()), NOT_FINITE)
    for draw in np.flatnonzero(~np.isfinite(value)):
        errors.setdefault(draw, "the rates overflow double precision")
    for draw in np.flatnonzero(best.status == Status.ERROR):
        errors.setdefault(draw, f"there is no bound to compare with: {best.message[draw]}")
    if problem.more_is_better:
        for draw in np.flatnonzero(value > best.bound * (1 + BOUND_ROUNDING) + BOUND_ROUNDING**2):
            errors[draw] = f"double precision cannot settle this: a rate of {value[draw]} is over the bound"
    return errors


def _why_unproved(best: BatchSolution, draw: Any) -> str:
    if best.status[draw] == Status.INFEASIBLE:
        return f"no precoding meets the targets: {best.message[draw]}"
    if math.isnan(best.bound[draw]):
        return f"there is no bound to compare with: {best.message[draw]}"
    return f"the share is of a bound that may lie beyond the optimum: {best.message[draw]}"


def _joined(*messages: str) -> str:
    return "; ".join(filter(None, messages))


# Noticing that a precoding was probably made under another convention than the one that it is scored under.


LOW_LOAD = 0.6  # above half, so that a mistake of 3 dB shows
GOOD_SHARE = 0.85  # no other reading can then score far higher
FAR_HIGHER = 1.15  # times the rate, on many draws
SWAP_FAR_HIGHER = 1.25  # the same for swapped axes, however few the draws
MANY_RATES = 100  # with so many, chance cannot favour one poor reading over another
POOR_SHARE = 0.4  # what precoders that ignore the channel can reach by chance
NULLED = 1e-8  # of the signals' power: above what single precision leaves of nulled interference


class _Convention(NamedTuple):
    """Another way to read the arrays of a precoding."""

    kind: str
    precoding: Precoding
    subject: str  # what would score higher
    advice: str
    is_conjugated: bool = False


def convention_warnings(
    problem: Problem, precoding: Precoding, result: BatchSolution, best: BatchSolution
) -> Iterator[DoubtfulScore]:
    """The warnings that a precoding deserves, given its `result` against the reference bound `best`."""
    scored = np.isfinite(result.value)
    if not scored.any():
        return
    share, load = _mean(result.share), float(np.median(result.load[scored]))
    if problem.more_is_better and 0 < load < LOW_LOAD and share < 0.99:
        scaling = f"{precoding.kind} by the {'square root of the ' if precoding.kind == 'precoders' else ''}power"
        yield DoubtfulScore(
            "load",
            f"the precoding uses only {100 * load:.3g}% of its tightest power limit, and is scored as it is given",
            f"If it is normalised, multiply {scaling}, or give the network the power and noise that they were made for",
        )
    if share >= GOOD_SHARE and result.feasible[scored].all():
        return
    for reading in _other_conventions(problem, precoding):
        try:
            other = score(problem, reading.precoding, problem.achieved(reading.precoding), best, 0.0)
        except InputError:
            continue
        rate, other_rate = _mean(result.sum_rate), _mean(other.sum_rate)
        if reading.kind == "transposed":
            is_better, subject = other_rate > SWAP_FAR_HIGHER * rate, reading.subject
        else:
            is_better = _is_far_higher(problem, other, result)
            subject = f"{reading.subject}: a sum rate of {other_rate:.3g} bit against {rate:.3g}"
        if is_better and (forces_zeros(problem, other.policy) or not forces_zeros(problem, result.policy)):
            yield DoubtfulScore(reading.kind, subject, reading.advice, reading.is_conjugated)


def forces_zeros(problem: Problem, policy: Policy | None) -> bool:
    """Whether no user of a downlink hears another's message.

    Zero-forcing can score below chance at a low SNR, but a wrong reading does not force zeros.
    """
    stack = problem.stack
    if policy is None or problem.is_uplink:
        return False
    heard = np.array([[np.nansum(squared(h @ beams)) for beams in policy.precoders] for h in stack.h])
    return bool(heard.sum() - heard.trace() < NULLED * heard.trace())


def _mean(values: Any) -> float:
    return float(np.nansum(values)) / max(int(np.isfinite(values).sum()), 1)


def _is_far_higher(problem: Problem, other: BatchSolution, result: BatchSolution) -> bool:
    """Whether the other reading wins by more than chance would give, or by most of the way to the optimum."""
    rate, other_rate = _mean(result.sum_rate), _mean(other.sum_rate)
    share, other_share = _mean(result.share), _mean(other.share)
    if not other_rate > FAR_HIGHER * rate:
        return False
    tones = 1 if problem.stack.hardening else problem.stack.tones  # all fading states give a user one rate
    rates = int((result.status != Status.ERROR).sum()) * problem.users * tones
    chance = 1 / math.sqrt(rates)  # about the spread of the ratio, for precoders that ignore the channel
    if other_share > POOR_SHARE:
        return other_rate > (FAR_HIGHER + chance) * rate or 3 * (1 - other_share) < 1 - share
    return rates >= MANY_RATES and other_rate > (FAR_HIGHER + 3 * chance) * rate


def _has_one_stream_an_antenna(precoder: NDArray[np.complex128]) -> bool:
    """The identity is such a precoder. Read as real and imaginary parts, none of its entries would have both."""
    return bool((np.count_nonzero(precoder, axis=-1) <= 1).all())


def _other_conventions(problem: Problem, precoding: Precoding) -> Iterator[_Convention]:
    kind = precoding.kind
    arrays = getattr(precoding, kind)

    def with_arrays(changed: Any) -> Precoding:
        return replace(precoding, **{kind: changed})

    # An array with as many antennas or draws as users fits either way round, and the wrong way only scores low.
    if (
        isinstance(arrays, np.ndarray)
        and (problem.is_stack or arrays.ndim == 2)
        and arrays.shape[:2] == (len(arrays),) * 2
    ):
        read, other = "users", "draws" if problem.is_stack else "antennas"
        if kind == "powers":
            read, other = "draws" if problem.is_stack else "tones", "users"
        yield _Convention(
            "transposed",
            with_arrays(arrays.swapaxes(0, 1)),
            f"{kind} of shape {arrays.shape} were read with the {read} first, but score much higher with the "
            f"{other} first",
            "Pass array.swapaxes(0, 1) for that"
            + ("" if kind == "powers" else ", or list(array) to keep this reading"),
        )
    if kind == "powers":
        return
    if any(part.imag.any() for part in arrays):
        yield _Convention(
            "conjugate",
            with_arrays([part.conj() for part in arrays]),
            f"the conjugate of the {kind} scores far higher",
            "Here a user hears h @ w. For code that writes y = hᴴw, give the network h.conj()",
            is_conjugated=True,
        )
    elif all(part.shape[-1] == 2 for part in arrays) and not all(map(_has_one_stream_an_antenna, arrays)):
        for sign, conjugated in ((1j, ""), (-1j, ", and conjugated")):
            yield _Convention(
                "parts",
                with_arrays([part[..., 0] + sign * part[..., 1] for part in arrays]),
                f"the {kind} are real, and their last axis was read as two streams, but they score far higher with it "
                f"as real and imaginary parts{conjugated}",
                f"Pass w[..., 0] {'-' if conjugated else '+'} 1j * w[..., 1] for that",
                is_conjugated=bool(conjugated),
            )
