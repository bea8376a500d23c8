"""Newton steps towards the point that bounds a box best, with one box in each lane.

The least bound of `proof.py` is the value of a relaxation, in which user k spends the share θ_k of its time at the high
end of its range of interference, and the rest at the low end. With f_k its best mean rate for the mean signal S_k, and
I_k its mean interference, that is the saddle value

    min over (q, λ) ≥ 0,  max over S ≥ 0 and 0 ≤ θ ≤ 1,  of  Σ λ_l + Σ (f_k(S_k, θ_k) − n_k S_k + q_k I_k)

The steps are those of a primal-dual interior-point method. They need no safeguard, as every point gives a true bound.
"""

from mccbench.solvers.lanes.language import (
    Floats,
    Mask,
    Number,
    RealMatrix,
    Vector,
    fused,
    inlined,
    kernel,
    larger,
    log1p,
    number,
    record,
    smaller,
    where,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS, factor_bordered, fill, reciprocal, solve_transposed
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.shared.kernel import add_curvature, evaluate
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.shared.workspace import Needs, new_needs
from mccbench.solvers.linear.sum_rate.barrier import (
    Positive,
    centre,
    has_step,
    longest_step,
    move,
    new_positive,
    products,
)

RIDGE = 1e-14  # of the system's diagonal, so that rounding cannot make it indefinite


@record
class Relaxation:
    needs: Needs
    weights: Floats  # 0 for a user whom no beam reaches
    most_signal: Floats
    low: Vector
    high: Vector

    point: Positive
    signals: Positive
    high_shares: Positive  # θ
    low_shares: Positive  # 1 − θ, with digits of its own

    # Set by `assess`.
    caused: Vector  # by the beams √S_k·u_k: each user's interference, then each limit's load
    slack: Vector  # what the relaxation leaves of each, which is the gradient by the point
    excess: Vector  # how far f_k overstates the rate at the mean signal and the mean interference
    rate: Number  # Σ f_k

    responses: RealMatrix  # users, the entries below
    system: RealMatrix  # for the point's step, with its right side as one more row


# How a user's S and θ answer a step of the point. With Δn the change of its need and Δc that of q·(high − low),
# ΔS = SIGNAL − SIGNAL_BY_NEED·Δn − CROSS·Δc and Δθ = SHARE + CROSS·Δn + SHARE_BY_POWER·Δc.
SIGNAL, SHARE, SIGNAL_BY_NEED, SHARE_BY_POWER, CROSS = range(5)


def new_relaxation(memory: Memory, layout: Layout) -> Relaxation:
    users, variables = layout.users, layout.variables
    return Relaxation(
        needs=new_needs(memory, layout, 1),
        weights=Memory(1).real(users),
        most_signal=Memory(1).real(users),
        low=memory.real(users),
        high=memory.real(users),
        point=new_positive(memory, variables),
        signals=new_positive(memory, users),
        high_shares=new_positive(memory, users),
        low_shares=new_positive(memory, users),
        caused=memory.real(variables),
        slack=memory.real(variables),
        excess=memory.real(users),
        rate=memory.real(),
        responses=memory.real(users, CROSS + 1),
        system=memory.real(variables + 1 + SPARE_ROWS, variables),
    )


@inlined
def mean_interference(box: Relaxation, user: int) -> Number:
    return box.low[user] + box.high_shares.values[user] * (box.high[user] - box.low[user])


@inlined
def _signal_at_low_end(box: Relaxation, user: int) -> Number:
    """The signal is water-filled over the two ends, so the high end gets less by the range's width, or nothing."""
    mean, width = box.signals.values[user], box.high[user] - box.low[user]
    return smaller(mean + box.high_shares.values[user] * width, mean / box.low_shares.values[user])


@kernel
def assess(box: Relaxation) -> None:
    """Find the needs at the point, and what the relaxation's signals and shares then amount to."""
    needs, signals = box.needs, box.signals.values
    evaluate(needs, box.point.values)
    for variable in range(needs.variables):
        caused = number(0.0)
        for user in range(needs.users):
            caused = fused(caused, signals[user], needs.slopes[user, variable])
        box.caused[variable] = caused
        box.slack[variable] = 1.0 - caused
    box.rate = 0.0
    for user in range(needs.users):
        low, high, interference = box.low[user], box.high[user], mean_interference(box, user)
        signal = _signal_at_low_end(box, user)
        at_low, at_high = log1p(signal / (1.0 + low)), log1p(larger(signal - (high - low), 0.0) / (1.0 + high))
        rate = box.weights[user] * (box.low_shares.values[user] * at_low + box.high_shares.values[user] * at_high)
        box.rate += rate
        box.excess[user] = rate - box.weights[user] * log1p(signals[user] / (1.0 + interference))
        box.slack[user] = interference - box.caused[user]


@inlined
def estimate(box: Relaxation) -> Number:
    """The relaxation's value as seen from below: its rate, less the price of all that its beams overstep."""
    value = box.rate
    for variable in range(box.needs.variables):
        value += box.point.values[variable] * smaller(box.slack[variable], 0.0)
    return value


@inlined
def barrier_terms(box: Relaxation) -> int:
    return len(box.point.values) + len(box.signals.values) + len(box.high_shares.values) + len(box.low_shares.values)


@inlined
def centre_duals(box: Relaxation, gap: Number) -> None:
    """Put them on the central path, where the complementarity is `gap`."""
    barrier = gap / barrier_terms(box)
    centre(box.point, barrier)
    centre(box.signals, barrier)
    centre(box.high_shares, barrier)
    centre(box.low_shares, barrier)


@inlined
def complementarity(box: Relaxation) -> Number:
    return products(box.point) + products(box.signals) + products(box.high_shares) + products(box.low_shares)


@kernel
def take_step(box: Relaxation, gap: Number) -> Mask:
    """From where `assess` last was, towards the complementarity `gap`. Returns where a step could be found."""
    barrier, size = gap / barrier_terms(box), box.needs.variables
    for row in range(size + 1):
        fill(box.system[row], 0.0)
    add_curvature(box.needs, box.signals.values, box.system)
    for user in range(box.needs.users):
        if box.weights[user] > 0.0:
            _find_response(box, user, barrier)
            _add_response(box, user)
    _solve_for_point(box, barrier)
    for user in range(box.needs.users):
        _respond(box, user)

    is_found = has_step(box.point) & has_step(box.signals) & has_step(box.high_shares)
    length = smaller(longest_step(box.point), longest_step(box.signals))
    length = smaller(length, smaller(longest_step(box.high_shares), longest_step(box.low_shares)))
    move(box.point, length, barrier, is_found)
    move(box.signals, length, barrier, is_found)
    move(box.high_shares, length, barrier, is_found)
    move(box.low_shares, length, barrier, is_found)
    return is_found


@inlined
def _find_response(box: Relaxation, user: int, barrier: Number) -> None:
    """Invert the 2×2 Newton system of the user's S and θ. The Hessian of f is −curvature·(1, drop)ᵀ(1, drop)."""
    weight, noise, width = box.weights[user], 1.0 + box.low[user], box.high[user] - box.low[user]
    over_signal = 1.0 / box.signals.values[user]
    over_high, over_low = 1.0 / box.high_shares.values[user], 1.0 / box.low_shares.values[user]
    signal = _signal_at_low_end(box, user)
    drop, over_heard = smaller(signal, width), 1.0 / (noise + signal)  # the signal drops so much at the high end
    curvature = weight * over_heard * over_heard * where(signal < width, over_low, 1.0)

    signal_slope = weight * over_heard - box.needs.values[user] + barrier * over_signal
    share_slope = weight * (drop * over_heard - log1p(drop / noise)) + box.point.values[user] * width
    share_slope += barrier * (over_high - over_low)
    signal_wall = box.signals.duals[user] * over_signal
    share_wall = box.high_shares.duals[user] * over_high + box.low_shares.duals[user] * over_low

    over_determinant = 1.0 / (curvature * (share_wall + drop * drop * signal_wall) + signal_wall * share_wall)
    response = box.responses[user]
    response[SIGNAL_BY_NEED] = (curvature * drop * drop + share_wall) * over_determinant
    response[SHARE_BY_POWER] = (curvature + signal_wall) * over_determinant
    response[CROSS] = curvature * drop * over_determinant
    response[SIGNAL] = response[SIGNAL_BY_NEED] * signal_slope - response[CROSS] * share_slope
    response[SHARE] = response[SHARE_BY_POWER] * share_slope - response[CROSS] * signal_slope


@inlined
def _add_response(box: Relaxation, user: int) -> None:
    """Eliminate the user's S and θ from the system."""
    system, slopes, response = box.system, box.needs.slopes[user], box.responses[user]
    size, width = box.needs.variables, box.high[user] - box.low[user]
    for i in range(size):
        row, weighted = system[i], response[SIGNAL_BY_NEED] * slopes[i]
        for j in range(i + 1):
            row[j] = fused(row[j], weighted, slopes[j])
        system[max(i, user), min(i, user)] += response[CROSS] * width * slopes[i]
        system[size, i] += response[SIGNAL] * slopes[i]
    system[user, user] += response[SHARE_BY_POWER] * width * width
    system[size, user] -= response[SHARE] * width


@inlined
def _solve_for_point(box: Relaxation, barrier: Number) -> None:
    """In relative steps, so that an entry of 0 drops out."""
    system, point, size = box.system, box.point, box.needs.variables
    for i in range(size):
        own = point.values[i]
        for j in range(i + 1):
            system[i, j] *= own * point.values[j]
        system[i, i] = where(own > 0.0, (1.0 + RIDGE) * system[i, i] + own * point.duals[i], 1.0)
        system[size, i] = where(own > 0.0, own * (system[size, i] - box.slack[i]) + barrier, 0.0)
    factor_bordered(system, size, size + 1)
    for i in range(size):
        point.steps[i] = system[size, i]
    solve_transposed(system, size, point.steps)


@inlined
def _respond(box: Relaxation, user: int) -> None:
    point, response = box.point, box.responses[user]
    signal = share = need = number(0.0)
    if box.weights[user] > 0.0:
        for i in range(box.needs.variables):
            need = fused(need, box.needs.slopes[user, i], point.values[i] * point.steps[i])
        power = point.values[user] * point.steps[user] * (box.high[user] - box.low[user])
        signal = response[SIGNAL] - response[SIGNAL_BY_NEED] * need - response[CROSS] * power
        share = response[SHARE] + response[CROSS] * need + response[SHARE_BY_POWER] * power
    box.signals.steps[user] = signal * reciprocal(box.signals.values[user])
    box.high_shares.steps[user] = share / box.high_shares.values[user]
    box.low_shares.steps[user] = -share / box.low_shares.values[user]
