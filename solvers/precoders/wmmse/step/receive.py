"""The receive step: each user's MMSE filter and weight, and its rate.

With L·L† the covariance of a user's noise and interference, and s its own streams behind L⁻¹, the weight is
W = I + s†·s = C·C† and the rate is log|W|. The transmit step needs only C†·U† = C⁻¹·s†·L⁻¹ and C†.
"""

from mccbench.solvers.lanes.language import Number, abs2, conj, fused, inlined, join, kernel, number, sqrt, where
from mccbench.solvers.lanes.linalg import log_product
from mccbench.solvers.precoders.wmmse.step.orthogonal import append_identity, orthonormalise
from mccbench.solvers.precoders.wmmse.step.workspace import Workspace

SWITCHED_OFF = 1e-100  # a rate that counts as none, before its stream underflows and slows the arithmetic


@kernel
def set_receivers(space: Workspace) -> Number:
    """Sets the filters and the targets for the present beams. Returns their weighted rate, summed over the tones."""
    total = number(0.0)
    for tone in range(space.tones):
        for user in range(len(space.given.weights)):
            first, weight = user * space.receive, space.given.weights[user]
            _listen(space, tone, first)
            _whiten(space)
            rate = log_product(space.growths, 0, space.receive)
            _weigh(space, tone, first, sqrt(where(rate > SWITCHED_OFF, weight, 0.0)))
            total += weight * rate
    return total


@kernel
def noise_let_through(space: Workspace) -> Number:
    """By all filters together, as a mean over the tones."""
    total = number(0.0)
    for tone in range(space.tones):
        for stream in range(space.first_streams[space.groups]):
            for antenna in range(space.receive):
                total += abs2(space.filters[tone, stream, antenna])
    return total / space.tones


@inlined
def _listen(space: Workspace, tone: int, first: int) -> None:
    """What the user whose rows and streams begin at `first` hears of its own streams, and of the others."""
    for antenna in range(space.receive):
        heard = space.disturbance[antenna]
        for group in range(space.groups):
            link = space.rows[tone * space.groups + group, first + antenna]
            for stream in range(space.first_streams[group], space.first_streams[group + 1]):
                beam, total = space.beams[tone, stream], join(0.0, 0.0)
                for i in range(space.width):
                    total = fused(total, link[i], beam[i])
                heard[stream] = total
        for stream in range(space.receive):
            space.own[antenna, stream], heard[first + stream] = heard[first + stream], 0j


@inlined
def _whiten(space: Workspace) -> None:
    """Leaves L⁻¹ at the end of `disturbance`, s in `own`, and [C⁻¹·s†  C⁻¹] in `signal`."""
    size, streams = space.receive, space.first_streams[space.groups]
    append_identity(space.disturbance, streams)
    orthonormalise(space.disturbance, streams, space.growths)
    for stream in range(size):
        for i in range(size):
            total = join(0.0, 0.0)
            for j in range(i + 1):
                total = fused(total, space.disturbance[i, streams + j], space.own[j, stream])
            space.signal[stream, i] = conj(total)
        for i in range(size):
            space.own[i, stream] = conj(space.signal[stream, i])
    append_identity(space.signal, size)
    orthonormalise(space.signal, size, space.growths)


@inlined
def _weigh(space: Workspace, tone: int, first: int, root_weight: Number) -> None:
    size, streams = space.receive, space.first_streams[space.groups]
    for i in range(size):
        for j in range(size):
            passed, target = join(0.0, 0.0), space.signal[i, size + j]  # C† = C⁻¹·(I + s†·s)
            for k in range(size):
                passed = fused(passed, space.signal[i, k], space.disturbance[k, streams + j])
                target = fused(target, space.signal[i, k], space.own[k, j])
            space.filters[tone, first + i, j] = root_weight * passed
            space.targets[tone, first + i, j] = root_weight * target
