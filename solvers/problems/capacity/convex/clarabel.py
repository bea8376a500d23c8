"""The ground truth: Clarabel's interior-point method on the conditioned problem."""

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Answer, NetworkAnswer, Options
from mccbench.solvers.problems.capacity.convex.reference import solve_reference, takes_both
from mccbench.solvers.problems.capacity.limits import CLARABEL_RECEIVE

# Clarabel's own scaling undoes ours, and with its longest steps it stalls early at low SNR.
SETTINGS = {
    "equilibrate_enable": False,
    "max_step_fraction": 0.9,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
    "tol_feas": 1e-12,
    "max_threads": 1,
}


@takes_both
def clarabel(problem: Channel | Network, options: Options) -> Answer | NetworkAnswer:
    return solve_reference(problem, options, Backend("CLARABEL", SETTINGS, keep_stalled=True), CLARABEL_RECEIVE)
