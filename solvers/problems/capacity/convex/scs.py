"""A second reference: SCS's first-order method on the conditioned problem."""

from importlib.metadata import version

from mccbench.scenarios.channel import Channel
from mccbench.scenarios.network import Network
from mccbench.solvers.core.convex.calling import Backend
from mccbench.solvers.core.interface import Answer, NetworkAnswer, Options
from mccbench.solvers.problems.capacity.convex.reference import solve_reference, takes_both
from mccbench.solvers.problems.capacity.limits import SCS_RECEIVE

# At 1e-9, weakly coupled links at −30 dB came out 5e-5 off.
SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 20_000}
# These releases never reach 1e-11, and often not 1e-10, so they would spend all their iterations on every solve.
if version("scs").startswith("3.2."):
    SETTINGS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 3000}
# A network's program is conditioned afresh for every solve, and SCS's own scaling then only holds it back.
FOR_NETWORKS = {"normalize": False, "adaptive_scale": False, "scale": 0.1, "max_iters": 5000}


@takes_both
def scs(problem: Channel | Network, options: Options) -> Answer | NetworkAnswer:
    settings = SETTINGS if isinstance(problem, Channel) else SETTINGS | FOR_NETWORKS
    return solve_reference(problem, options, Backend("SCS", settings), SCS_RECEIVE)
