"""`clarabel` and `scs` on a small uplink: the ground truth, from the capacity's conditioned `log_det` program."""

from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.solvers.capacity.convex.backends import CLARABEL, SCS_FOR_NETWORKS
from mccbench.solvers.capacity.convex.game import Game
from mccbench.solvers.capacity.convex.program import FAINTEST, Effort, at_fixed_prices
from mccbench.solvers.capacity.convex.trials import AIM
from mccbench.solvers.capacity.limits import CLARABEL_RECEIVE, SCS_RECEIVE
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.uplink.certificate import Certificate, certify
from mccbench.solvers.uplink.form import sent_covariances, uplink_form
from mccbench.solvers.uplink.problem import Covariances, Uplink
from mccbench.solvers.uplink.sizes import beyond_reference


class Attempt(NamedTuple):
    """One program is the whole problem, but no one scaling of it suits users that lie 60 dB apart."""

    faintest: float  # fainter links are amplified to this, which overstates the curvature
    settings: dict[str, Any]


class Trial(NamedTuple):
    in_form: list[Complex]
    sent: list[Complex]
    proof: Certificate


CLARABEL_ATTEMPTS = (Attempt(FAINTEST / 100, {}), Attempt(FAINTEST, {}), Attempt(FAINTEST * 10, {}))
SCS_ATTEMPTS = (
    Attempt(FAINTEST, {}),
    Attempt(FAINTEST, {"scale": 1e-3}),
    Attempt(FAINTEST / 100, {}),
    Attempt(FAINTEST / 10, {"scale": 1e-2}),
)


def clarabel(problem: Uplink, options: Options) -> Covariances:
    _check_size("clarabel", problem, CLARABEL_RECEIVE)
    return _best_attempt(problem, options, CLARABEL, CLARABEL_ATTEMPTS)


def scs(problem: Uplink, options: Options) -> Covariances:
    _check_size("scs", problem, SCS_RECEIVE)
    return _best_attempt(problem, options, SCS_FOR_NETWORKS, SCS_ATTEMPTS)


def _check_size(name: str, problem: Uplink, most_antennas: int) -> None:
    if refusal := beyond_reference(name, problem.layout, most_antennas):
        raise Unsupported(refusal)


def _best_attempt(problem: Uplink, options: Options, backend: Backend, attempts: tuple[Attempt, ...]) -> Covariances:
    """Stops at the first answer that is certified well within `tol`."""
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
            if best.proof.upper - best.proof.lower <= AIM * options.tol * best.proof.lower:
                break
    if best is None:
        raise effort.failure()
    inner_iterations, setup_seconds = np.array([effort.inner_iterations], float), np.array([effort.setup_seconds])
    return Covariances(best.sent, effort.solves, inner_iterations=inner_iterations, setup_seconds=setup_seconds)


def _trial(problem: Uplink, covariances: list[Complex]) -> Trial:
    """These solvers meet the traces only to their tolerance, and more power never harms, so each is made 1."""
    traces = [np.maximum(np.linalg.eigvalsh(each), 0).sum() for each in covariances]
    in_form = [each / (trace or 1) for each, trace in zip(covariances, traces, strict=True)]
    sent = sent_covariances(problem.stack, problem.limits, [each[None] for each in in_form])
    return Trial(in_form, sent, certify(problem.stack, problem.limits, sent))
