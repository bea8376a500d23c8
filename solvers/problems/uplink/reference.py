"""`clarabel` and `scs` on a small uplink: the ground truth, from the capacity's conditioned `log_det` program."""

import numpy as np

from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.problems.capacity.convex.backends import CLARABEL, SCS_FOR_NETWORKS
from mccbench.solvers.problems.capacity.convex.game import Game
from mccbench.solvers.problems.capacity.convex.program import Effort, at_fixed_prices
from mccbench.solvers.problems.capacity.convex.trials import AIM
from mccbench.solvers.problems.capacity.limits import CLARABEL_RECEIVE, SCS_RECEIVE
from mccbench.solvers.problems.uplink.certificate import certify
from mccbench.solvers.problems.uplink.form import sent_covariances, uplink_form
from mccbench.solvers.problems.uplink.problem import Covariances, Uplink
from mccbench.solvers.problems.uplink.sizes import beyond_reference

MAX_SOLVES = 4


def clarabel(problem: Uplink, options: Options) -> Covariances:
    return _solve(problem, options, CLARABEL, CLARABEL_RECEIVE)


def scs(problem: Uplink, options: Options) -> Covariances:
    return _solve(problem, options, SCS_FOR_NETWORKS, SCS_RECEIVE)


def _solve(problem: Uplink, options: Options, backend: Backend, most_antennas: int) -> Covariances:
    """One program is the whole problem. Only faint links need more: their program is right near the last answer."""
    stack, budgets, layout = problem.stack, problem.limits, problem.layout
    if refusal := beyond_reference(backend.name.lower(), layout, most_antennas):
        raise Unsupported(refusal)
    form, effort = uplink_form(stack, budgets), Effort()
    present = [
        np.tile(np.eye(size, dtype=complex) / (size * layout.tones), (layout.tones, 1, 1)) for size in layout.receive
    ]
    best = sent_covariances(stack, budgets, [each[None] for each in present])
    if not form.row_energies.any():
        return Covariances(best)

    rows, scale, best_rate = Game.of(form), certify(stack, budgets, best).lower[0], None
    while effort.solves < (options.max_iterations or MAX_SOLVES):
        program = at_fixed_prices(rows, present, effort)
        program.objective /= scale
        if (inner := program.solve(backend)) is None:
            break
        present = [each / np.trace(each, axis1=1, axis2=2).real.sum() for each in inner.covariances]
        sent = sent_covariances(stack, budgets, [each[None] for each in present])
        proof = certify(stack, budgets, sent)
        if best_rate is not None and proof.lower[0] <= best_rate:
            break
        best, best_rate = sent, proof.lower[0]
        if proof.upper[0] - best_rate <= AIM * options.tol * best_rate:
            break
    if best_rate is None:
        raise effort.failure()
    return Covariances(
        best, effort.solves, True, np.array([effort.inner_iterations], float), np.array([effort.setup_seconds])
    )
