"""What a point x = (q, λ) proves about rate targets, by (∗) of `inequality.py`.

Beams that give each user the SINR γ_k have S_k ≥ γ_k (1 + I_k). Where q_k ≤ γ_k n_k for every user, the left side of
(∗) is then at least Σq, so such beams need Σq ≤ Σλ. Every bound here is that one fact:

- With Σq = Σλ, no beams give every user more than the SINR q_k/n_k. That bounds the worst rate, or refutes targets.
- With the total power priced as one more limit, the power must make up for what Σq exceeds the other prices by.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import ROUNDING, admissible, needs_at

# Uplink powers are judged at these shares of themselves too. Between two, the concave need lies above its chord.
ANCHORS = (0.0, 0.99)


class RatioBound(NamedTuple):
    ratio: Real  # (draws,): no beams give every user more than this times its rate
    point: Real  # as it was used
    needs: Real


def ratio_bound(form: LinearForm, rates: Real, points: Real) -> RatioBound:
    """Bound the worst ratio to `rates`, (draws, users) in nats. A power to be minimised is no limit here."""
    users = form.layout.users
    x = admissible(form, points)
    if form.layout.minimises_power:
        x[:, -1] = 0
    q, prices = x[:, :users] * (rates > 0), x[:, users:].sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        x[:, :users] = np.where(q > 0, q * prices / q.sum(axis=1, keepdims=True), 0)
        needs = needs_at(form, x).values
        ratios = np.where(q > 0, np.log1p(x[:, :users] / needs) / rates, 0).max(axis=1)
    ratios[~(q.sum(axis=1) > 0)] = np.inf
    ratios[unreachable(form, rates).any(axis=1)] = 0
    return RatioBound(ratios, x, needs)


def with_price_floor(form: LinearForm, points: Real, share: float) -> Real:
    """Another point, in which the lowest prices have risen by at most this share of all prices together.

    That loosens the bound on the ratio by at most as much. But prices far apart cost the needs more for rounding.
    """
    raised, users = admissible(form, points), form.layout.users
    prices, room = raised[:, users:], share * raised[:, users:].sum(axis=1, keepdims=True)
    is_low = form.in_use & (prices < room)
    np.maximum(prices, is_low * room / is_low.sum(axis=1, keepdims=True).clip(1), out=prices)
    return raised


def sensitive_to_rounding(
    stack: NetworkStack, form: LinearForm, points: Real, rates: Real, room: Real
) -> NDArray[np.intp]:
    """The draws whose relative gap the judge's rounding might widen by more than `room`, by a generous estimate.

    `rates` are what the beams achieve, in nats. Rounding grows with how loud the strongest beam could be at a listener,
    beside what that listener must be able to tell: its noise, a signal below that, or its limit.
    """
    count, prices = len(form), points[:, stack.users :]

    def rounding(axis: int | None) -> Any:
        def least(levels: Real) -> Any:
            return np.where(levels > 0, levels, np.inf).min(axis)

        def peak(links: Complex) -> Any:
            parts = np.ascontiguousarray(links).reshape(count, -1).view(np.float64)
            return 2 * np.maximum(parts.max(axis), -parts.min(axis)) ** 2

        heard = form.layout.dimension * peak(form.links)
        if stack.protect:  # what a null takes from a link is not in the form, but its rounding is
            raw_peak = np.max([peak(h) for h in stack.h], axis=0) / least(stack.noise)
            heard += stack.tx_antennas * raw_peak * form.amplitudes.max(axis) ** 2
        heard *= form.layout.states  # one state may have all the power
        loudest = form.layout.dimension * heard / np.minimum(least(rates), 1)
        spread = prices.shape[1] * prices.max(axis) / least(prices)
        # What is heard is off by a rounding of its amplitude, and a need by that squared times the condition of M.
        # Through an error's full covariance, it is off by a rounding of its power.
        off = loudest if form.layout.has_full_error else np.sqrt(loudest)
        return stack.users * ROUNDING * off + 4 * ROUNDING**2 * loudest * spread

    # The worst of all draws together is many times as quick to find, and clears ordinary ones.
    if not count or rounding(axis=None) <= room.min():
        return np.empty(0, np.intp)
    return np.flatnonzero(~(rounding(axis=1) <= room))


def unreachable(form: LinearForm, rates: Real) -> NDArray[np.bool_]:
    """(draws, users): who has a target, though no beam that is allowed reaches them."""
    return np.asarray((rates > 0) & ~form.audible)


def limit_growth(form: LinearForm, bound: RatioBound, rates: Real) -> Real:
    """(draws,): a factor by which all limits together must grow at least. Needs only rise as the powers do.

    An error or hardening puts a ceiling on the SINR. The factor is infinite where q refutes with no prices at all.
    """
    q = bound.point[:, : form.layout.users]

    def growth(needs: Real) -> Real:
        with np.errstate(all="ignore"):
            return np.asarray(np.where(q > 0, np.expm1(rates) * needs / q, np.inf).min(axis=1).clip(max=1e300))

    if not form.layout.has_error and form.layout.states == 1:
        return growth(bound.needs)
    unpriced = needs_at(form, np.pad(q, ((0, 0), (0, form.layout.limits)))).values
    return np.where(growth(unpriced) > 1, np.inf, growth(bound.needs))


def power_bound(form: LinearForm, sinrs: Real, points: Real) -> Real:
    """(draws,): the least power of any beams that meet the targets. The form has the total as its last limit."""
    users, x = form.layout.users, admissible(form, points)
    x[:, :users] *= sinrs > 0
    x[:, users:-1] *= points[:, users:-1] > 0  # the total's price alone keeps every antenna from being free
    shares = np.array([*ANCHORS, 1.0])
    scaled = np.repeat(x[:, None], len(shares), axis=1)
    scaled[..., :users] *= shares[:, None]
    with np.errstate(all="ignore"):
        margins = sinrs[:, None] * needs_at(form, scaled).values - scaled[..., :users]
        anchored, last = margins[:, :-1], margins[:, -1:]
        # Scale q down until no user's margin is negative, as far as the chord from an anchor shows.
        along = np.where(last >= 0, 1, anchored / (anchored - last)).min(axis=2)
        share = np.where((anchored >= 0).all(axis=2), shares[:-1] + along * (1 - shares[:-1]), 0).max(axis=1)
        surplus = share * x[:, :users].sum(axis=1) - x[:, users:-1].sum(axis=1)
        return np.where((surplus > 0) & (points[:, -1] > 0), surplus / x[:, -1] * form.limits[:, -1], 0)
