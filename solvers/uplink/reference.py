"""`clarabel` and `scs` on a small uplink: the ground truth, from the engine's conditioned `log_det` program."""

from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.solvers.core.cone_solvers import ConeSolver
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.engine.convex import (
    CLARABEL,
    FAINTEST,
    REFERENCE_AIM,
    SCS_FOR_NETWORKS,
    Effort,
    Game,
    at_fixed_prices,
)
from mccbench.solvers.engine.sizes import CLARABEL_RECEIVE, COVARIANCES, SCS_RECEIVE, beyond
from mccbench.solvers.uplink.certificate import UplinkCertificate, certify
from mccbench.solvers.uplink.problem import Covariances, Uplink, sent_covariances, uplink_form


class ConicAttempt(NamedTuple):
    """One program is the whole problem, but no one scaling of it suits users that lie 60 dB apart."""

    faintest: float  # fainter links are amplified to this, which overstates the curvature
    settings: dict[str, Any]


class UplinkTrial(NamedTuple):
    in_form: list[Complex]
    sent: list[Complex]
    proof: UplinkCertificate


CLARABEL_ATTEMPTS = (ConicAttempt(FAINTEST / 100, {}), ConicAttempt(FAINTEST, {}), ConicAttempt(FAINTEST * 10, {}))
SCS_ATTEMPTS = (
    ConicAttempt(FAINTEST, {}),
    ConicAttempt(FAINTEST, {"scale": 1e-3}),
    ConicAttempt(FAINTEST / 100, {}),
    ConicAttempt(FAINTEST / 10, {"scale": 1e-2}),
)


def clarabel(problem: Uplink, options: Options) -> Covariances:
    _check_size("clarabel", problem, CLARABEL_RECEIVE)
    return _best_attempt(problem, options, CLARABEL, CLARABEL_ATTEMPTS)


def scs(problem: Uplink, options: Options) -> Covariances:
    _check_size("scs", problem, SCS_RECEIVE)
    return _best_attempt(problem, options, SCS_FOR_NETWORKS, SCS_ATTEMPTS)


def _check_size(name: str, problem: Uplink, most_antennas: int) -> None:
    """Refuse an uplink that is more work than about the largest downlink that the solver takes."""
    layout = problem.layout
    rows, terms = min(layout.antennas, sum(layout.receive)), len(set(layout.weights) - {0})
    refusal = beyond(
        name,
        ("antennas per user", max(layout.receive), most_antennas),
        ("users' antennas in all", sum(layout.receive), 2 * most_antennas),
        ("users times tones", len(layout.order) * layout.tones, COVARIANCES),
        ("entries in its log-det matrices", layout.tones * terms * rows**2, 16 * most_antennas**2),
    )
    if refusal:
        raise Unsupported(f"{refusal}: use newton or auto")


def _best_attempt(
    problem: Uplink, options: Options, backend: ConeSolver, attempts: tuple[ConicAttempt, ...]
) -> Covariances:
    """Make the attempts in turn, and stop at the first answer that is certified well within `tol`."""
    form, effort, layout = uplink_form(problem.stack, problem.limits), Effort(), problem.layout
    even = _trial(problem, [np.tile(np.eye(size, dtype=complex), (layout.tones, 1, 1)) for size in layout.receive])
    if not form.row_energies.any():
        return Covariances(even.sent)

    rows, best = Game.of(form), None
    for faintest, settings in attempts[: options.max_iterations]:
        program = at_fixed_prices(rows, (best or even).in_form, effort, faintest)
        program.objective /= even.proof.prices[0] @ problem.limits[0]  # so that its gradients are about 1
        if inner := program.solve(backend._replace(settings={**backend.settings, **settings})):
            trial = _trial(problem, inner.covariances)
            if best is None or trial.proof.lower > best.proof.lower:
                best = trial
            if best.proof.upper - best.proof.lower <= REFERENCE_AIM * options.tol * best.proof.lower:
                break
    if best is None:
        raise effort.failure()
    inner_iterations, setup_seconds = np.array([effort.inner_iterations], float), np.array([effort.setup_seconds])
    return Covariances(best.sent, effort.solves, inner_iterations=inner_iterations, setup_seconds=setup_seconds)


def _trial(problem: Uplink, covariances: list[Complex]) -> UplinkTrial:
    """These solvers meet the traces only to their tolerance, and more power never harms, so each is made 1."""
    traces = [np.maximum(np.linalg.eigvalsh(s), 0).sum() for s in covariances]
    in_form = [s / (trace or 1) for s, trace in zip(covariances, traces, strict=True)]
    sent = sent_covariances(problem.stack, problem.limits, [s[None] for s in in_form])
    return UplinkTrial(in_form, sent, certify(problem.stack, problem.limits, sent))
