"""The precoders of an answer, and the rates that they achieve, as `capacity/certificate.py` finds them in NumPy.

The compiled judge reports them, and Newton's method goes on until their rate meets the upper bound.
"""

from mccbench.solvers.engine.normal_form import FormLayout
from mccbench.solvers.engine.objective import factor_group, form_signals
from mccbench.solvers.engine.workspace import FormWorkspace, add_by_limit, axis_lengths, rx_count
from mccbench.solvers.lanes.language import (
    Matrices,
    Matrix,
    Number,
    Vector,
    abs2,
    inlined,
    kernel,
    larger,
    number,
    record,
    shaped,
    sqrt,
    where,
)
from mccbench.solvers.lanes.linalg import (
    absorb,
    clear,
    energy,
    fill,
    inner,
    log_product,
    reciprocal,
    scale_each,
    set_identity,
)
from mccbench.solvers.lanes.memory import Memory

# A stream is off if it has this little of the dual power, and gains less than this share of the level from more. Its
# trace of power would leave in a direction that costs next to nothing, and overload a limit that is slack.
NEGLIGIBLE, IDLE = 1e-7, 0.5


@record
class Beams:
    beams: Matrices = shaped("tones", "rx_total", "antennas")  # the conjugate of each stream's precoder
    row_powers: Vector = shaped("rows")
    antenna_scales: Vector = shaped("antennas")  # what brings the beams into the limits
    loads: Vector = shaped("limits")
    rates: Vector = shaped("users")  # in nats, summed over the tones


def new_beams(memory: Memory, layout: FormLayout) -> Beams:
    return memory.allocate(Beams, **axis_lengths(layout))


@kernel
def find_beams(space: FormWorkspace, policy: Beams) -> Number:
    """Fill in the beams and the users' rates. Returns the weighted sum."""
    fill(policy.row_powers, 0.0)
    for tone in range(space.tones):
        _form_beams(space, policy, tone)
    add_by_limit(space, policy.row_powers, policy.loads)
    highest = number(0.0)
    for limit in range(len(policy.loads)):
        highest = larger(highest, policy.loads[limit])
    for row in range(space.antennas):
        load = policy.loads[space.row_limits[0, row]] if space.has_separate_budgets else highest
        policy.antenna_scales[row] = sqrt(reciprocal(load))

    fill(policy.rates, 0.0)
    for tone in range(space.tones):
        for rx in range(space.protected, space.rx_total):
            scale_each(policy.beams[tone, rx], policy.antenna_scales, policy.beams[tone, rx], space.antennas)
        for user in range(space.users):
            policy.rates[user] += _rate(space, policy.beams[tone], tone, user)
    total = number(0.0)
    for user in range(space.users):
        total += space.weights[user] * policy.rates[user]
    return total


@inlined
def _form_beams(space: FormWorkspace, policy: Beams, tone: int) -> None:
    """Each stream leaves along its uplink filter, with the power that gives it its uplink SINR."""
    beams, n = policy.beams[tone], space.antennas
    idle = space.level * (0.0 if space.has_separate_budgets else IDLE)
    form_signals(space, tone)
    clear(beams, 0, space.rx_total, n)
    for group in range(space.groups):
        factor_group(space, group)
        reach = space.group_antennas[group]
        for back in range(space.group_stops[group] - space.group_starts[group]):
            user = space.group_stops[group] - 1 - back
            for behind in range(rx_count(space, user)):
                j = space.first_rx[user + 1] - 1 - behind
                disturbance = energy(space.roots[tone, j], 0, rx_count(space, user))
                is_off = (disturbance < NEGLIGIBLE) & (space.weights[0] * space.gains[j] <= idle * disturbance)
                for later in range(j + 1, space.rx_total):
                    disturbance += abs2(inner(space.signals[j], beams[later], 0, reach))
                gain = space.gains[j]
                amplitude = where(is_off | (gain == 0.0), 0.0, sqrt(disturbance + disturbance / gain))
                for row in range(reach):
                    beams[j, row] = amplitude * space.streams[group, j, row]
    for j in range(space.protected, space.rx_total):
        scale_each(beams[j], space.scales, beams[j], n)
        for row in range(n):
            policy.row_powers[row] += abs2(beams[j, row])
        for rx in range(space.protected):
            policy.row_powers[n + rx] += abs2(inner(space.links[tone, rx], beams[j], 0, n))


@inlined
def _rate(space: FormWorkspace, beams: Matrix, tone: int, user: int) -> Number:
    """What the user's own streams add to the log-determinant of what it hears of the later ones."""
    first, size, heard = space.first_rx[user], rx_count(space, user), space.work
    for i in range(size):
        for j in range(first, space.rx_total):
            heard[i, j] = inner(space.links[tone, first + i], beams[j], 0, space.reach[user])
    set_identity(space.factor, 0, size, 1.0)
    for i in range(size if user + 1 < space.users else 0):
        absorb(heard, i, size, first + size, space.rx_total, space.factor[i])
    for i in range(size):
        space.gains[i] = absorb(heard, i, size, first, first + size, space.factor[i])
    return log_product(space.gains, 0, size)
