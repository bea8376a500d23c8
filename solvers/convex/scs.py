"""A second reference: SCS's first-order method on the conditioned problem."""

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.convex.calling import Backend
from mccbench.solvers.convex.reference import solve_reference, takes_both
from mccbench.solvers.interface import Answer, NetworkAnswer, Options
from mccbench.solvers.limits import SCS_RECEIVE

# At 1e-9, weakly coupled links at −30 dB came out 5e-5 off.
SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 20_000}


@takes_both
def scs(problem: Channel | Network, options: Options) -> Answer | NetworkAnswer:
    return solve_reference(problem, options, Backend("SCS", SETTINGS), SCS_RECEIVE)
