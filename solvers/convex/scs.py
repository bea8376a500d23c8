"""A second reference: SCS's first-order method on the conditioned problem."""

from mccbench.scenarios.channel import Channel
from mccbench.solvers.convex.calling import Backend
from mccbench.solvers.convex.program import Program
from mccbench.solvers.convex.search import certified_search
from mccbench.solvers.interface import Answer, Options
from mccbench.solvers.judging.old_normal_form import NormalForm
from mccbench.solvers.limits import SCS_RECEIVE, check_size

# At 1e-9, weakly coupled links at −30 dB came out 5e-5 off.
SETTINGS = {"eps_abs": 1e-11, "eps_rel": 1e-11, "max_iters": 20_000}


def scs(channel: Channel, options: Options) -> Answer:
    check_size("scs", channel.antennas, SCS_RECEIVE)
    form = NormalForm.of(channel)
    return certified_search(form, Program(form, options, Backend("SCS", SETTINGS), conditioned=True), options)
