"""Which draws the kernels take, and the call."""

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import Cost, bind
from mccbench.solvers.precoders.wmmse.one_budget.rounds import weighted_mmse
from mccbench.solvers.precoders.wmmse.one_budget.workspace import Shape, new_workspace

SHORTCUT = Program(weighted_mmse, "wmmse under one budget")
USUAL_ROUNDS = 50  # of both runs together
# Of all users, each with the whole budget. Outside it, 1 + SNR or the Gram matrix would keep too few digits.
LEAST_SNR, MOST_SNR = 1e-6, 1e8


def cost_of(shape: Shape) -> Cost:
    users, antennas = shape
    return Cost(32 * users * (users + antennas), 32 * users * antennas, users**2 * (USUAL_ROUNDS * users + antennas))


def suits(stack: NetworkStack) -> bool:
    """Whether the kernels take networks of this shape."""
    is_miso = stack.tones == 1 and max(stack.rx_antennas) == 1
    is_shared = stack.limits.shape[1] == 1 and stack.knows.all()
    return bool(is_miso and is_shared and cost_of(Shape(stack.users, stack.tx_antennas)).width == LANES)


def solve(stack: NetworkStack, tol: float, max_rounds: int) -> tuple[Complex, NDArray[np.int64], NDArray[np.bool_]]:
    """Beams (draws, users, tx), the rounds, and the draws for which these can be trusted."""
    count = len(stack)
    bound = bind(SHORTCUT, new_workspace, cost_of, Shape(stack.users, stack.tx_antennas), count)
    space, links = bound.workspace, bound.workspace.given_links[:count, 0]
    space.weights[:] = stack.weights / stack.weights.max()
    with np.errstate(all="ignore"):
        scales = np.sqrt(stack.limits / stack.noise) * (stack.weights > 0)
        for user, link in enumerate(stack.h):
            np.multiply(link.reshape(count, stack.tx_antennas), scales[:, user, None], out=links[:, user])
        bound.run(count, tol, int(max_rounds))
        beams = space.found_beams[:count, 0] * np.sqrt(stack.limits)[:, :, None]
    snr = space.found_snr[:count]
    return beams, space.found_rounds[:count].astype(np.int64), (snr >= LEAST_SNR) & (snr <= MOST_SNR)
