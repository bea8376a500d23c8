"""Where solvers get only estimates: scoring a design that trusts them, and what any design really delivers."""

from dataclasses import replace

import numpy as np

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, Status, Unsupported
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.score import coding_refusal, score
from mccbench.solvers.core.scoring.admission import ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.solution import BatchSolution, Policy


def scored_with_errors(problem: Problem, sent: BatchSolution, best: BatchSolution, options: Options) -> BatchSolution:
    """Score what was `sent` for the estimates without their errors, as a heuristic's answer to the problem with them.

    It is `inaccurate` where the errors make it break a limit or miss a target, which is expected of it. Where it fails
    even without them, it is an `error`, unless nothing meets the targets.
    """
    if (sent.status == Status.UNSUPPORTED).all():
        return sent
    result = BatchSolution.unanswered(len(problem), Status.ERROR, "")
    if sent.policy:
        if reason := coding_refusal(problem, precoding := _precoding_of(sent)):
            raise Unsupported(reason)
        result = score(problem, precoding, problem.achieved(precoding), best, options.tol)
    is_hopeless = best.status == Status.INFEASIBLE
    failed = np.flatnonzero(~sent.feasible & ~is_hopeless)
    result.withdraw(Status.ERROR, {draw: f"on the estimate that it trusts: {sent.message[draw]}" for draw in failed})
    refuted = np.flatnonzero(is_hopeless & np.isnan(sent.value))
    result.withdraw(Status.INFEASIBLE, {draw: best.message[draw] for draw in refuted})
    return result


def on_the_truth(truth: Problem, handed: Problem, sent: BatchSolution) -> tuple[Real, Real]:
    """The value and the load on the true links, of the precoders that were `sent` within the limits of `handed`.

    Nothing is scaled again, however much a protected receiver really hears.
    """
    if sent.policy is None or np.isnan(sent.value).all():
        return np.full(len(truth), np.nan), np.full(len(truth), np.nan)
    precoding = _precoding_of(sent)
    with np.errstate(all="ignore"):
        if truth.is_uplink and not truth.is_sum_rate:
            rates = _rates_of_estimated_combiners(truth.stack, handed.stack, sent.policy)
            return truth.objective(replace(sent.policy, rates=rates)), np.minimum(sent.load, 1)
        unprotected = truth.on(truth.stack.changed(protect=())).achieved(precoding)
        load = (truth.achieved(precoding) if truth.stack.protect else unprotected).load
        value = truth.objective(sent.policy if truth.has_targets else unprotected.policy)
    load = np.where(load > 1 + ROUNDING, load, np.minimum(load, 1))  # rounding breaks no limit
    return np.where(np.isnan(sent.value), np.nan, value), np.where(np.isnan(sent.value), np.nan, load)


def _rates_of_estimated_combiners(truth: NetworkStack, estimates: NetworkStack, policy: Policy) -> Real:
    """An uplink's rates on the true links, where the stations can form their MMSE combiners only from the estimates."""
    true, estimated = (np.concatenate(stack.whitened().with_tone_axis().h, axis=2) for stack in (truth, estimates))
    powers = np.stack([squared(part).reshape(len(truth), -1).sum(axis=1) for part in policy.precoders], 1) / truth.tones
    amplitudes, identity = np.sqrt(np.nan_to_num(powers))[:, None, :, None], np.eye(truth.tx_antennas)
    true, estimated, white = true * amplitudes, estimated * amplitudes, estimates.whitened()
    received = identity + estimated.conj().mT @ estimated
    if white.error is not None:
        received += (amplitudes**2 * white.error[:, None]).sum(axis=2, keepdims=True) * identity
    if white.error_covariance is not None:
        received += (amplitudes[..., None] ** 2 * white.error_covariance[:, None]).sum(axis=2)
    rates = np.empty_like(powers)
    for user, own in enumerate(truth.knows):
        combiner = np.linalg.solve(received[..., own, :][..., own], estimated[:, :, user, own, None].conj())
        heard = (true[..., own] @ combiner)[..., 0]
        gain = heard[..., user].mean(axis=1, keepdims=True)
        heard[..., user] -= gain  # what is left of it is its spread over the states
        disturbance = (squared(heard).sum(axis=2) + squared(combiner).sum(axis=(2, 3))).mean(axis=1)
        rates[:, user] = np.log1p(squared(gain[:, 0]) / np.where(disturbance > 0, disturbance, 1)) / NAT
    return np.where(np.isnan(powers), np.nan, rates)


def _precoding_of(result: BatchSolution) -> Precoding:
    assert result.policy is not None
    order = result.policy.order
    coding = "linear" if order is None else "dpc"
    return Precoding(list(result.policy.precoders), coding=coding, order=order, iterations=result.iterations)
