"""Maximum-ratio transmission (Lo, 1999): each user's beams follow its own channel, whatever the others hear.

With one budget V = H†, scaled as a whole. With more limits V = D⁻¹·H†, at the prices that maximise Re tr(H·V) within
all of them: under antenna limits alone, one beam gets equal gains.
"""

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.prices import Response, balance


@network_solver
@on_stacks(coding="linear")
def mrt(link: Downlink, options: Options) -> Design:
    precoders, _ = matched_filter(link)
    return Design(precoders)


def matched_filter(link: Downlink) -> tuple[Complex, Real]:
    """The precoders and their prices."""
    return balance(_matched, link, [link.by_group(link.user_reach.local(link.permitted(adjoint(link.h))))])


def _matched(link: Downlink, prices: Real, channels: Complex) -> Response:
    priced = Priced.of_groups(link, prices)
    beams = priced.beams(priced.root(channels))
    return link.precoders_of(beams), lambda: priced.stiffness(beams)
