"""Maximum-ratio transmission (Lo, 1999): each user's beams follow its own channel, whatever the others hear.

With one budget V = H†, scaled as a whole. With more limits V = D⁻¹·H†, at the prices that maximise Re tr(H·V) within
all of them: under antenna limits alone, one beam gets equal gains.
"""

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, network_solver
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks, side_by_side
from mccbench.solvers.precoders.priced import Priced
from mccbench.solvers.precoders.prices import Response, balance


@network_solver
@on_stacks(coding="linear")
def mrt(link: Downlink, options: Options) -> Design:
    precoders, _ = balance(_matched, link, [side_by_side(link.permitted(adjoint(link.h)))])
    return Design(precoders)


def _matched(link: Downlink, prices: Real, channels: Complex) -> Response:
    priced = Priced(link, prices, link.allowed, link.forbidden)
    beams = priced.beams(priced.root(channels[:, :, None] * link.own_columns))
    return beams.sum(axis=2), lambda: priced.stiffness(beams)
