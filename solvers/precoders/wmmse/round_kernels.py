"""One round of `wmmse` on any network, compiled, with a run in each lane.

A round is a receive step, and then a transmit step at the prices that meet every limit. Both take orthogonal steps,
which keep their digits where I + X·X† would lose the identity.

Users come group by group, and each has `receive` rows and as many streams. A site is one group on one tone. Its
coordinates are the group's antennas, then one for each forbidden direction, protected row, and row of its system.
"""

import math

from mccbench.solvers.lanes.language import (
    ComplexStack,
    Counts,
    Draws,
    Floats,
    FloatTable,
    IndexTable,
    Indices,
    Mask,
    Matrices,
    Matrix,
    Number,
    RealMatrix,
    Row,
    Vector,
    abs2,
    all_lanes,
    any_of,
    conj,
    draws_from,
    draws_in,
    fused,
    inlined,
    join,
    kernel,
    lane_count,
    larger,
    magnitude,
    number,
    record,
    shaped,
    smaller,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import (
    add_multiple,
    clear,
    combine,
    dot,
    energy,
    factor_bordered,
    fill,
    inner,
    log_product,
    reciprocal,
    scale,
    scale_each,
    solve_transposed,
)
from mccbench.solvers.precoders.prices import (
    CENTRING,
    LEAST_PRICE,
    LONGEST_RETRY,
    MANY_LIMITS,
    MAX_TRIALS,
    OVERSHOOT,
    SHORTEST_RETRY,
    SHRINKING,
    TO_BOUNDARY,
)
from mccbench.solvers.precoders.wmmse import SWITCHED_OFF

LIMIT, START, STOP = range(3)  # of a span: the coordinates of one group that one limit bounds
PASSES = 2  # of Gram-Schmidt: a small remainder still holds the first pass's rounding


@record
class RoundArrays:
    """The arrays that Python fills and reads."""

    weights: Floats = shaped("users")
    # For each draw, of which there are at most as many as runs. Its rows are the users', the forbidden, the protected.
    rows: ComplexStack = shaped("runs", "sites", "all_rows", "width")
    allowed: FloatTable = shaped("runs", "groups_by_width")
    inverse_limits: FloatTable = shaped("runs", "limits")
    # For each run. A round replaces the beams and the prices.
    draws: Counts = shaped("padded_runs")
    beams: ComplexStack = shaped("runs", "tones", "streams", "width")
    prices: FloatTable = shaped("runs", "limits")
    accuracies: Floats = shaped("runs")
    levels: Floats = shaped("runs")
    rates: Floats = shaped("runs")
    loads: Floats = shaped("runs")  # on the tightest limit, before the beams are scaled to it


@record
class PriceSearch:
    """The state of Newton's method on the prices."""

    inverse_limits: Vector = shaped("limits")
    trial: Vector = shaped("limits")
    loads: Vector = shaped("limits")  # over their mean
    mean: Number
    gap: Number
    best: Vector = shaped("limits")
    least_gap: Number
    best_load: Number  # the heaviest, at the best prices
    base: Vector = shaped("limits")
    direction: Vector = shaped("limits")
    system: RealMatrix = shaped("newton_rows", "limits")  # Newton's, with its two right sides below


@record
class RoundWorkspace:
    arrays: RoundArrays
    prices: PriceSearch
    tones: int
    groups: int
    receive: int
    width: int
    forbidden: int
    protected: int
    first_streams: Indices  # of each group, and then the number of all
    first_spans: Indices
    spans: IndexTable

    rows: Matrices = shaped("sites", "all_rows", "width")
    allowed: RealMatrix = shaped("groups", "width")
    beams: Matrices = shaped("tones", "streams", "width")
    growths: Vector = shaped("most_rows")

    # The receive step, for one user at a time and then for all.
    disturbance: Matrix = shaped("receive", "streams_and_receive")  # the others' streams, and the noise
    signal: Matrix = shaped("receive", "twice_receive")
    direct: Matrix = shaped("receive", "receive")  # what the user hears of its own streams
    filters: Matrices = shaped("tones", "streams", "receive")  # √(w·W)·U†
    targets: Matrices = shaped("tones", "streams", "receive")  # √(w·W)

    # The transmit step.
    systems: Matrices = shaped("sites", "system_rows", "system_columns")  # filtered links, then the group's targets
    new_row: Row = shaped("system_columns")
    scales: RealMatrix = shaped("groups", "priced")  # 1/√cost
    bases: Matrices = shaped("sites", "basis_rows", "coordinates")
    fit: Row = shaped("basis_rows")
    sent: Matrices = shaped("tones", "streams", "priced")  # the beams, and what protected rows hear of them
    pull: Row = shaped("priced")  # of the prices on one beam
    overlaps: Matrix = shaped("most_spans", "basis_rows")


@kernel
def wmmse_round(space: RoundWorkspace, count: int, only_rates: int) -> None:
    """Replace each run's beams and prices by those of the next round, unless `only_rates`, and write its rate."""
    for first in range(0, count, lane_count()):
        runs = draws_from(first, count)
        _load(space, draws_in(space.arrays.draws, first), runs)
        rate = _set_receivers(space)
        if not only_rates:
            # The receivers share a free gain, which the transmit step may trade against the noise that they pass.
            gain = reciprocal(sqrt(space.arrays.levels[runs] * _noise_let_through(space)))
            _set_up_systems(space, gain)
            _balance(space, space.arrays.accuracies[runs])
            rate = where(space.prices.least_gap < math.inf, _set_receivers(space), 0.0)
            space.arrays.loads[runs] = gain * gain * space.prices.best_load
            _store(space, runs)
        space.arrays.rates[runs] = rate


@inlined
def _load(space: RoundWorkspace, draws: Draws, runs: Draws) -> None:
    arrays, prices = space.arrays, space.prices
    for site in range(len(space.rows)):
        for row in range(len(space.rows[site])):
            for i in range(space.width):
                space.rows[site, row, i] = arrays.rows[draws, site, row, i]
    for group in range(space.groups):
        for i in range(space.width):
            space.allowed[group, i] = arrays.allowed[draws, group * space.width + i]
    for limit in range(len(prices.trial)):
        prices.inverse_limits[limit] = arrays.inverse_limits[draws, limit]
        prices.trial[limit] = prices.best[limit] = arrays.prices[runs, limit]
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.beams[tone, stream, i] = arrays.beams[runs, tone, stream, i]


@inlined
def _store(space: RoundWorkspace, runs: Draws) -> None:
    for limit in range(len(space.prices.best)):
        space.arrays.prices[runs, limit] = space.prices.best[limit]
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.arrays.beams[runs, tone, stream, i] = space.beams[tone, stream, i]


# The receive step.


@kernel
def _set_receivers(space: RoundWorkspace) -> Number:
    """Set each user's MMSE filter and target for the present beams. Return the weighted rate, summed over the tones.

    With L·L† the covariance of a user's noise and interference, and s its own streams behind L⁻¹, the weight is
    W = I + s†·s = C·C† and the rate is log|W|. The transmit step needs only C†·U† = C⁻¹·s†·L⁻¹ and C†.
    """
    total = number(0.0)
    for tone in range(space.tones):
        for user in range(len(space.arrays.weights)):
            first, weight = user * space.receive, space.arrays.weights[user]
            _listen(space, tone, first)
            _whiten(space)
            rate = log_product(space.growths, 0, space.receive)
            _weigh(space, tone, first, sqrt(where(rate > SWITCHED_OFF, weight, 0.0)))
            total += weight * rate
    return total


@kernel
def _noise_let_through(space: RoundWorkspace) -> Number:
    """The noise power that all filters together pass, as a mean over the tones."""
    total = number(0.0)
    for tone in range(space.tones):
        for stream in range(space.first_streams[space.groups]):
            for antenna in range(space.receive):
                total += abs2(space.filters[tone, stream, antenna])
    return total / space.tones


@inlined
def _listen(space: RoundWorkspace, tone: int, first: int) -> None:
    """Find what the user whose rows and streams begin at `first` hears of its own streams, and of the others."""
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
            space.direct[antenna, stream], heard[first + stream] = heard[first + stream], 0j


@inlined
def _whiten(space: RoundWorkspace) -> None:
    """Leave L⁻¹ at the end of `disturbance`, s in `direct`, and [C⁻¹·s†  C⁻¹] in `signal`."""
    size, streams = space.receive, space.first_streams[space.groups]
    _append_identity(space.disturbance, streams)
    _orthonormalise(space.disturbance, streams, space.growths)
    for stream in range(size):
        for i in range(size):
            total = join(0.0, 0.0)
            for j in range(i + 1):
                total = fused(total, space.disturbance[i, streams + j], space.direct[j, stream])
            space.signal[stream, i] = conj(total)
        for i in range(size):
            space.direct[i, stream] = conj(space.signal[stream, i])
    _append_identity(space.signal, size)
    _orthonormalise(space.signal, size, space.growths)


@inlined
def _weigh(space: RoundWorkspace, tone: int, first: int, root_weight: Number) -> None:
    size, streams = space.receive, space.first_streams[space.groups]
    for i in range(size):
        for j in range(size):
            passed, target = join(0.0, 0.0), space.signal[i, size + j]  # C† = C⁻¹·(I + s†·s)
            for k in range(size):
                passed = fused(passed, space.signal[i, k], space.disturbance[k, streams + j])
                target = fused(target, space.signal[i, k], space.direct[k, j])
            space.filters[tone, first + i, j] = root_weight * passed
            space.targets[tone, first + i, j] = root_weight * target


# The transmit step at given prices: the V that minimises ‖filters·H·V − targets‖² + Σ λ_l·load_l.


@kernel
def _set_up_systems(space: RoundWorkspace, gain: Number) -> None:
    """Write each site's filtered links beside its own streams' targets, with the filters times the gain."""
    streams, width, row = space.first_streams[space.groups], space.width, space.new_row
    for site in range(len(space.systems)):
        tone, group, system = site // space.groups, site % space.groups, space.systems[site]
        group_first, group_stop = space.first_streams[group], space.first_streams[group + 1]
        stop = width + group_stop - group_first
        clear(system, 0, len(system), stop)
        for stream in range(streams):
            first, out = stream - stream % space.receive, row if streams > width else system[stream]
            combine(space.filters[tone, stream], space.rows[site], first, space.receive, out, width)
            for i in range(stop):
                out[i] = gain * out[i] if i < width else join(0.0, 0.0)
            if group_first <= stream < group_stop:
                for j in range(space.receive):
                    out[width + first - group_first + j] = space.targets[tone, stream, j]
            if streams > width:
                _rotate_into(system, row, stop)


@kernel
def _respond(space: RoundWorkspace) -> None:
    """Put the best beams at the trial prices in `sent`, and set their loads.

    Each antenna is scaled by its cost, and each protected row by its price, so that the loads become a plain squared
    norm. With A all rows of a site, the beam and what the protected rows hear are then the projection of the target
    on the rows of [A I]. A forbidden direction has no entry in I, which is an infinite price.
    """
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
def _set_scales(space: RoundWorkspace, group: int) -> None:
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
def _find_basis(space: RoundWorkspace, site: int, group: int) -> None:
    basis, scales, width = space.bases[site], space.scales[group], space.width
    streams, limited = space.first_streams[space.groups], space.forbidden + space.protected
    _append_identity(basis, width)
    for j in range(len(basis)):
        row = space.rows[site, streams + j] if j < limited else space.systems[site, j - limited]
        root_price = reciprocal(scales[width + j]) if space.forbidden <= j < limited else number(1.0)
        for i in range(width):
            basis[j, i] = root_price * scales[i] * conj(row[i])
        if j < space.forbidden:
            basis[j, width + j] = where(energy(basis[j], 0, width) > 0.0, 0.0, 1.0)
    _orthonormalise(basis, width, space.growths)


@inlined
def _project(space: RoundWorkspace, site: int, column: int) -> None:
    """Set `fit` to the parts, along each row of the basis, of the target in this column of the system."""
    basis, limited = space.bases[site], space.forbidden + space.protected
    for j in range(len(basis)):
        total = join(0.0, 0.0)
        for i in range(limited, j + 1):
            total = fused(total, space.systems[site, i - limited, column], conj(basis[j, space.width + i]))
        space.fit[j] = total


@kernel
def _find_curvature(space: RoundWorkspace) -> None:
    """Put −∂loads/∂prices at the last response in the lower triangle of Newton's system."""
    prices = space.prices
    for limit in range(len(prices.loads)):
        fill(prices.system[limit], 0.0)
    for site in range(len(space.systems)):
        tone, group = site // space.groups, site % space.groups
        for stream in range(space.first_streams[group], space.first_streams[group + 1]):
            _add_curvature(space, site, tone, stream)
    for limit in range(len(prices.loads)):
        factor = 2.0 / space.tones * prices.inverse_limits[limit]
        for other in range(limit + 1):
            prices.system[limit, other] *= factor * prices.inverse_limits[other]


@inlined
def _add_curvature(space: RoundWorkspace, site: int, tone: int, stream: int) -> None:
    """Add the products of the beam's parts within two spans, less those of their projections on the basis."""
    group, basis, pull = site % space.groups, space.bases[site], space.pull
    first = space.first_spans[group]
    scale_each(space.sent[tone, stream], space.scales[group], pull, len(pull))
    for index in range(first, space.first_spans[group + 1]):
        span, overlap = space.spans[index], space.overlaps[index - first]
        for j in range(len(basis)):
            overlap[j] = inner(pull, basis[j], span[START], span[STOP])
        for earlier in range(first, index + 1):
            other, other_overlap = space.spans[earlier], space.overlaps[earlier - first]
            total = energy(pull, max(span[START], other[START]), min(span[STOP], other[STOP]))
            for j in range(len(basis)):
                total = fused(
                    fused(total, -overlap[j].real, other_overlap[j].real), -overlap[j].imag, other_overlap[j].imag
                )
            space.prices.system[span[LIMIT], other[LIMIT]] += total


# The prices at which the transmit step meets every limit, by the method of `precoders/prices.py`.


@kernel
def _balance(space: RoundWorkspace, tol: Number) -> None:
    """Search from the trial prices, and leave the best ones, with their beams scaled into the limits."""
    prices = space.prices
    prices.least_gap = math.inf
    _attempt(space, all_lanes())
    if len(prices.trial) > MANY_LIMITS:
        _shrink(space, tol)
    priced = number(0.0)
    for limit in range(len(prices.trial)):
        priced += where(prices.trial[limit] > 0.0, 1.0, 0.0)
    barrier, descent, length, accepted = reciprocal(priced), number(0.0), number(0.0), all_lanes()
    for _ in range(MAX_TRIALS):
        going = (prices.least_gap > tol) & (prices.gap < math.inf)
        if not any_of(going):
            return
        fresh = going & accepted
        if any_of(fresh):
            wanted = larger(prices.gap * smaller(CENTRING, sqrt(prices.gap)), CENTRING * tol) / priced
            barrier = where(fresh, smaller(barrier, wanted), barrier)
            _find_curvature(space)
            length = where(fresh, _newton(prices, barrier, fresh), length)
            descent = where(fresh, _descent(prices, barrier), descent)
        for limit in range(len(prices.trial)):
            prices.trial[limit] = where(
                going, prices.base[limit] + length * prices.direction[limit], prices.trial[limit]
            )
        least_gap = prices.least_gap
        _attempt(space, going)
        ascent = -_descent(prices, barrier)
        accepted = (ascent <= OVERSHOOT * magnitude(descent)) | (prices.gap < OVERSHOOT * least_gap)
        length *= smaller(larger(descent / (descent + ascent), SHORTEST_RETRY), LONGEST_RETRY)


@kernel
def _attempt(space: RoundWorkspace, going: Mask) -> None:
    """Respond to the trial prices, and keep the response if its gap is the least so far."""
    prices, heaviest = space.prices, number(0.0)
    _respond(space)
    prices.mean = dot(prices.loads, prices.trial, len(prices.trial))
    over_mean = where(prices.mean == 0.0, 0.0, 1.0 / prices.mean)
    for limit in range(len(prices.trial)):
        prices.loads[limit] *= over_mean
        heaviest = larger(heaviest, prices.loads[limit])
    prices.gap = heaviest - 1.0
    is_best = going & (prices.gap < prices.least_gap)
    prices.least_gap = where(is_best, prices.gap, prices.least_gap)
    prices.best_load = where(is_best, prices.mean * heaviest, prices.best_load)
    for limit in range(len(prices.trial)):
        prices.best[limit] = where(is_best, prices.trial[limit], prices.best[limit])
    factor = sqrt(over_mean * reciprocal(heaviest))
    for tone in range(space.tones):
        for stream in range(space.first_streams[space.groups]):
            beam, sent = space.beams[tone, stream], space.sent[tone, stream]
            for i in range(space.width):
                beam[i] = where(is_best, factor * sent[i], beam[i])


@inlined
def _shrink(space: RoundWorkspace, tol: Number) -> None:
    """Step without Newton's system while that pays: in a large array an antenna's load is close to 1/price²."""
    prices = space.prices
    going = prices.gap > tol
    while any_of(going):
        total, gap = number(0.0), prices.gap
        for limit in range(len(prices.trial)):
            price = prices.trial[limit]
            prices.base[limit] = larger(price * sqrt(prices.loads[limit]), smaller(price, LEAST_PRICE))
            total += prices.base[limit]
        for limit in range(len(prices.trial)):
            prices.trial[limit] = where(going, prices.base[limit] / total, prices.trial[limit])
        _attempt(space, going)
        going &= (prices.gap > tol) & (prices.gap < SHRINKING * gap)


@inlined
def _newton(prices: PriceSearch, barrier: Number, fresh: Mask) -> Number:
    """Set the base and a direction that keeps the prices' sum. Return how far that can be followed."""
    count, system, over_mean = len(prices.trial), prices.system, 1.0 / prices.mean
    free, level = system[count], system[count + 1]
    for limit in range(count):
        price, load = prices.trial[limit], prices.loads[limit]
        for other in range(limit + 1):
            system[limit, other] *= price * over_mean * prices.trial[other]
        system[limit, limit] += where(price > 0.0, price * (prices.gap + 1.0 - load + barrier), 1.0)
        free[limit], level[limit] = price * (load - 1.0) + barrier, price
    factor_bordered(system, count, count + 2)
    solve_transposed(system, count, free)
    solve_transposed(system, count, level)
    shift, steepest = dot(free, prices.trial, count) / dot(level, prices.trial, count), number(TO_BOUNDARY)
    for limit in range(count):
        price, change = prices.trial[limit], free[limit] - shift * level[limit]
        steepest = larger(steepest, where(price > 0.0, -change, 0.0))
        prices.base[limit] = where(fresh, price, prices.base[limit])
        prices.direction[limit] = where(fresh, price * change, prices.direction[limit])
    return TO_BOUNDARY / steepest


@inlined
def _descent(prices: PriceSearch, barrier: Number) -> Number:
    total = number(0.0)
    for limit in range(len(prices.trial)):
        total += prices.direction[limit] * (prices.loads[limit] - 1.0 + barrier * reciprocal(prices.trial[limit]))
    return total


# Orthogonal steps.


@inlined
def _append_identity(rows: Matrix, width: int) -> None:
    for i in range(len(rows)):
        for j in range(len(rows)):
            rows[i, width + j] = 1.0 if i == j else 0.0


@kernel
def _orthonormalise(rows: Matrix, width: int, growths: Vector) -> None:
    """Replace [X I] by L⁻¹·[X I], where L·L† = I + X·X†. The growths are L's squared diagonal less 1."""
    for i in range(len(rows)):
        row = rows[i]
        for _ in range(PASSES):
            for j in range(i):
                add_multiple(row, -inner(row, rows[j], 0, width + j + 1), rows[j], 0, width + j + 1)
        growths[i] = energy(row, 0, width + i)
        scale(row, 1.0 / sqrt(growths[i] + abs2(row[width + i])), row, width + i + 1)


@kernel
def _rotate_into(triangle: Matrix, row: Row, stop: int) -> None:
    """Add a row to a least-squares system that is kept upper triangular. The row is used up."""
    for i in range(len(triangle)):
        upper = triangle[i]
        over_length = reciprocal(sqrt(abs2(upper[i]) + abs2(row[i])))
        cosine, sine = where(over_length > 0.0, upper[i].real * over_length, 1.0), row[i] * over_length
        for j in range(i, stop):
            upper[j], row[j] = fused(cosine * upper[j], conj(sine), row[j]), fused(cosine * row[j], -sine, upper[j])
