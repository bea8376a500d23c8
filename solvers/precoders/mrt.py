"""Maximum-ratio transmission (Lo, 1999): each user's beams follow its own channel, whatever the others hear.

With one budget V = H†, scaled as a whole. With more limits V = D⁻¹·H†, at the prices that maximise Re tr(H·V) within
all of them: under antenna limits alone, one beam gets equal gains.
"""

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.one_budget import under_one_budget
from mccbench.solvers.precoders.prices import PricedInverse, Response, balance


def _formula(h: Complex, network: Network | NetworkStack) -> Complex:
    return adjoint(h)


@network_solver
@under_one_budget(_formula)
@on_stacks(coding="linear")
def mrt(downlink: Downlink, options: Options) -> Design:
    precoders, _ = matched_filter(downlink)
    return Design(precoders)


def matched_filter(downlink: Downlink) -> tuple[Complex, Real]:
    """The maximum-ratio precoders within all limits, and the limits' prices."""
    channels = downlink.user_reach.local(downlink.permitted(adjoint(downlink.h)))
    return balance(_matched, downlink, [downlink.by_group(channels)])


def _matched(downlink: Downlink, prices: Real, channels: Complex) -> Response:
    inverse = PricedInverse.of_groups(downlink, prices)
    beams = inverse.beams(inverse.root(channels))
    return downlink.precoders_of(beams), lambda: inverse.curvature(beams)
