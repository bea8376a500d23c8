"""The transmit step at given prices: the V that minimises ‖filters·H·V − targets‖² + Σ λ_l·load_l.

Each antenna is scaled by its cost, and each protected row by its price, so that the loads become a plain squared
norm. With A all rows of a site, the beam and what the protected rows hear are then the projection of the target on
the rows of [A I]. A forbidden direction has no entry in I, which is an infinite price.
"""

from mccbench.solvers.lanes.language import Number, conj, fused, inlined, join, kernel, number, sqrt, where
from mccbench.solvers.lanes.linalg import clear, combine, energy, fill, inner, reciprocal, scale_each
from mccbench.solvers.precoders.wmmse.step.orthogonal import append_identity, orthonormalise, rotate_into
from mccbench.solvers.precoders.wmmse.step.workspace import LIMIT, START, STOP, Workspace


@kernel
def set_up_systems(space: Workspace, gain: Number) -> None:
    """Each site's filtered links beside its own streams' targets. The filters are multiplied by the gain."""
    streams, width, row = space.first_streams[space.groups], space.width, space.new_row
    for site in range(len(space.systems)):
        tone, group, system = site // space.groups, site % space.groups, space.systems[site]
        own_first, own_stop = space.first_streams[group], space.first_streams[group + 1]
        stop = width + own_stop - own_first
        clear(system, 0, len(system), stop)
        for stream in range(streams):
            first, out = stream - stream % space.receive, row if streams > width else system[stream]
            combine(space.filters[tone, stream], space.rows[site], first, space.receive, out, width)
            for i in range(stop):
                out[i] = gain * out[i] if i < width else join(0.0, 0.0)
            for j in range(space.receive if own_first <= stream < own_stop else 0):
                out[width + first - own_first + j] = space.targets[tone, stream, j]
            if streams > width:
                rotate_into(system, row, stop)


@kernel
def respond(space: Workspace) -> None:
    """The best beams at the trial prices, in `sent`, and their loads."""
    prices = space.prices
    fill(prices.loads, 0.0)
    for group in range(space.groups):
        _set_scales(space, group)
        for tone in range(space.tones):
            site = tone * space.groups + group
            _find_basis(space, site, group)
            for stream in range(space.first_streams[group], space.first_streams[group + 1]):
                sent = space.sent[tone, stream]
                _project(space, site, space.width + stream - space.first_streams[group])
                combine(space.fit, space.bases[site], 0, len(space.fit), sent, len(sent))
                scale_each(sent, space.scales[group], sent, len(sent))
                for index in range(space.first_spans[group], space.first_spans[group + 1]):
                    span = space.spans[index]
                    prices.loads[span[LIMIT]] += energy(sent, span[START], span[STOP])
    for limit in range(len(prices.loads)):
        prices.loads[limit] *= prices.inverse_limits[limit] / space.tones


@inlined
def _set_scales(space: Workspace, group: int) -> None:
    scales, prices = space.scales[group], space.prices
    fill(scales, 0.0)
    for index in range(space.first_spans[group], space.first_spans[group + 1]):
        limit = space.spans[index, LIMIT]
        for i in range(space.spans[index, START], space.spans[index, STOP]):
            scales[i] += prices.trial[limit] * prices.inverse_limits[limit]
    for i in range(len(scales)):
        scales[i] = reciprocal(sqrt(scales[i]))
    for i in range(space.width):
        scales[i] *= space.allowed[group, i]


@inlined
def _find_basis(space: Workspace, site: int, group: int) -> None:
    basis, scales, width = space.bases[site], space.scales[group], space.width
    streams, limited = space.first_streams[space.groups], space.forbidden + space.protected
    append_identity(basis, width)
    for j in range(len(basis)):
        row = space.rows[site, streams + j] if j < limited else space.systems[site, j - limited]
        root_price = reciprocal(scales[width + j]) if space.forbidden <= j < limited else number(1.0)
        for i in range(width):
            basis[j, i] = root_price * scales[i] * conj(row[i])
        if j < space.forbidden:
            basis[j, width + j] = where(energy(basis[j], 0, width) > 0.0, 0.0, 1.0)
    orthonormalise(basis, width, space.growths)


@inlined
def _project(space: Workspace, site: int, column: int) -> None:
    """The target in this column of the system, along each row of the basis."""
    basis, limited = space.bases[site], space.forbidden + space.protected
    for j in range(len(basis)):
        total = join(0.0, 0.0)
        for i in range(limited, j + 1):
            total = fused(total, space.systems[site, i - limited, column], conj(basis[j, space.width + i]))
        space.fit[j] = total


@kernel
def find_stiffness(space: Workspace) -> None:
    """−∂loads/∂prices at the last response, in the lower triangle of Newton's system."""
    prices = space.prices
    for limit in range(len(prices.loads)):
        fill(prices.system[limit], 0.0)
    for site in range(len(space.systems)):
        tone, group = site // space.groups, site % space.groups
        for stream in range(space.first_streams[group], space.first_streams[group + 1]):
            _add_stiffness(space, site, tone, stream)
    for limit in range(len(prices.loads)):
        factor = 2.0 / space.tones * prices.inverse_limits[limit]
        for other in range(limit + 1):
            prices.system[limit, other] *= factor * prices.inverse_limits[other]


@inlined
def _add_stiffness(space: Workspace, site: int, tone: int, stream: int) -> None:
    """The products of the beam's parts within two spans, less those of their projections on the basis."""
    group, basis, pull = site % space.groups, space.bases[site], space.pull
    first = space.first_spans[group]
    scale_each(space.sent[tone, stream], space.scales[group], pull, len(pull))
    for index in range(first, space.first_spans[group + 1]):
        span, own = space.spans[index], space.overlaps[index - first]
        for j in range(len(basis)):
            own[j] = inner(pull, basis[j], span[START], span[STOP])
        for earlier in range(first, index + 1):
            other, theirs = space.spans[earlier], space.overlaps[earlier - first]
            total = energy(pull, max(span[START], other[START]), min(span[STOP], other[STOP]))
            for j in range(len(basis)):
                total = fused(fused(total, -own[j].real, theirs[j].real), -own[j].imag, theirs[j].imag)
            space.prices.system[span[LIMIT], other[LIMIT]] += total
