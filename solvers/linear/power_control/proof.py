"""Power control, what a search over its powers proves, and the check of that, which searches nothing.

`PowerControlForm` states the problem, with every noise and every budget scaled to 1. Rates are in nats until the end.
A box gives each power x_k a range, and so each interference I_k = Σ_j cross_kj·x_j a range too. Two facts deal with it.

Narrowing. With q_k = −w_k·∂R_k/∂I_k, a unit of x_j costs the others c_j = Σ_k q_k·cross_kj. At an optimum x_j is
w_j/c_j − (1 + I_j)/direct_j, clipped to [0, 1], so the ranges of c_j and I_j confine it. And some power is 1, or else
raising all alike would gain. Only optima need to be covered.

Bounding. For any prices q, adding Σ q_k·I_k − Σ c_j·x_j = 0 to the rate parts it into a term for each user,

    w_k log(1 + direct_k·x_k/(1 + I_k)) − c_k·x_k + q_k·I_k

which is convex in I_k and concave in x_k. So its most is at an end of I_k's range, with x_k by the formula above.

A total, Σ drain_j·x_j ≤ 1, has a price ν ≥ 0, which adds ν·drain_j to c_j, and ν to the bound. An optimum may then meet
the total in place of a power of 1. Raising all powers alike gains Σ q_k, which there equals the sum of all limits'
prices. So ν ≤ Σ q_k; and where no user's own budget can bind, ν = Σ q_k and the whole total is spent.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear.forest import Forest, joined
from mccbench.solvers.linear.many_matrices import gathered

ROUNDING = 1e-12  # relative: narrowing leaves this much room
CHECKED_ENTRIES = 2**15  # boxes times users, at a time
FEW_USERS = 9  # with more, a proof is long enough to be checked alone, which spares copying the gains for each box


def is_power_control(stack: NetworkStack) -> bool:
    """Whether each user has one antenna and a known link from one antenna of its own, and no receiver is protected."""
    if stack.tones > 1 or max(stack.rx_antennas) > 1 or stack.protect or stack.has_error:
        return False
    return bool(stack.knows.sum(axis=1).max() == stack.knows.sum(axis=0).max() == 1)


class PowerControlForm(NamedTuple):
    """User k sends with the share x_k of its budget, and has the SINR direct_k·x_k / (1 + Σ_j cross_kj·x_j).

    The total budget reads Σ_k drain_k·x_k ≤ 1. No user's own budget is above the total, so drain_k ≤ 1.
    """

    direct: Real  # (draws, users); 0 for a user who can gain nothing, and is best left off
    cross: Real  # (draws, users, users), receiver first, with zeros on the diagonal
    weights: Real  # (users,)
    budgets: Real  # (draws, users), as powers
    drain: Real  # (draws, users); all 0 where there is no total that could bind

    @classmethod
    def of(cls, stack: NetworkStack) -> PowerControlForm:
        antennas = stack.knows.argmax(axis=1)
        budgets = np.full((len(stack), stack.users), np.inf)
        if stack.power is not None:
            budgets = stack.power[:, stack.owner[antennas]]
        if stack.antenna_power is not None:
            budgets = np.minimum(budgets, stack.antenna_power[:, antennas])
        total = np.inf if stack.total_power is None else stack.total_power[:, None]
        budgets = np.where(stack.knows.any(axis=1), np.minimum(budgets, total), 0)
        links = np.stack([link.reshape(len(stack), -1) for link in stack.h], axis=1)[:, :, antennas]
        with np.errstate(all="ignore"):
            gains = squared(links) * (budgets[:, None] / stack.noise[:, :, None])
            direct = gains.diagonal(0, 1, 2) * (stack.weights > 0)
            drain = np.where(budgets.sum(axis=1, keepdims=True) > total, budgets / total, 0)
        return cls(direct, np.where(np.eye(stack.users, dtype=bool), 0, gains), stack.weights, budgets, drain)

    def most_heard(self, draws: NDArray[np.intp] | slice) -> Real:
        """Each user's interference if the whole total went to its worst interferer."""
        with np.errstate(all="ignore"):
            return np.asarray(np.fmax.reduce(self.cross[draws] / self.drain[draws, None], axis=-1))

    def without_interference(self) -> Real:
        """(draws,): the weighted rate in nats if each user had its whole budget and heard no other."""
        return np.asarray(np.log1p(self.direct) @ self.weights)


class PowerProof(NamedTuple):
    """A tree of boxes. Box 0 holds all powers, and boxes 2j + 1 and 2j + 2 are the halves of box `parents[j]`.

    That box is first narrowed to the ranges from `low[j]` to `high[j]`, and then the power of `users[j]` is cut.
    """

    prices: Real  # (boxes, users + 1): q, and then ν
    parents: NDArray[np.int64]  # (splits,)
    users: NDArray[np.int64]
    cuts: Real
    low: Real  # (splits, users)
    high: Real


class _Gains(NamedTuple):
    """The draw of a `PowerControlForm` that each box belongs to, or one draw for all boxes."""

    direct: Real  # (boxes or 1, users)
    cross: Real
    weights: Real
    drain: Real
    most_heard: Real | None  # under a total

    def of(self, draws: NDArray[np.intp]) -> _Gains:
        if len(self.direct) == 1:
            return self
        direct, cross, drain = (gathered(part, draws) for part in (self.direct, self.cross, self.drain))
        most_heard = None if self.most_heard is None else gathered(self.most_heard, draws)
        return _Gains(direct, cross, self.weights, drain, most_heard)


def proved_bounds(form: PowerControlForm, draws: NDArray[np.intp], proofs: Sequence[PowerProof]) -> Real:
    """The bound in bits that each of these draws' proofs gives. Any damage raises that bound, or raises `NoAnswer`."""
    users, has_total = len(form.weights), form.drain[draws].any(axis=1)
    if len(draws) > 1 and (users > FEW_USERS or has_total.any() != has_total.all()):
        kinds, proved = np.arange(len(draws)) if users > FEW_USERS else has_total, np.empty(len(draws))
        for alike in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
            proved[alike] = proved_bounds(form, draws[alike], [proofs[place] for place in alike.tolist()])
        return proved

    forest, proof = _well_formed(proofs, users)
    most_heard = form.most_heard(draws) if has_total.all() else None
    all_gains = _Gains(form.direct[draws], form.cross[draws], form.weights, form.drain[draws], most_heard)
    split_of, bounds = np.full(len(proof.prices), -1), np.zeros(len(proof.prices))
    split_of[forest.parents] = np.arange(len(forest.parents))
    with np.errstate(all="ignore"):
        for boxes in forest.in_parts(CHECKED_ENTRIES // users):
            gains = all_gains.of(forest.trees[boxes])
            low, high = _narrowed(gains, *_ranges(forest, proof, boxes, gains.direct > 0))
            is_settled = _holds_no_optimum(gains, low, high)
            at = np.flatnonzero(split_of[boxes] >= 0)
            kept_low, kept_high = (_rows(ends, split_of[boxes[at]]) for ends in (proof.low, proof.high))
            is_settled[at] |= ((kept_low <= gathered(low, at)) & (kept_high >= gathered(high, at))).all(axis=1)
            left = np.flatnonzero(~is_settled)
            prices = _rows(proof.prices, boxes[left])
            bounds[boxes[left]] = _bounds(gains.of(left), gathered(low, left), gathered(high, left), prices)
    without_interference = (form.weights * np.log1p(all_gains.direct)).sum(axis=1)
    return np.asarray(np.fmin(forest.highest(bounds), without_interference) / NAT)


def _rows(table: Real, places: NDArray[np.intp]) -> Real:
    """Rows of a proof, in the order of `gathered`, which would first copy the whole table."""
    return np.asfortranarray(table.take(places, axis=0))


def _ranges(
    forest: Forest, proof: PowerProof, boxes: NDArray[np.intp], can_gain: NDArray[np.bool_]
) -> tuple[Real, Real]:
    """Each box's ranges, which follow from its parent's. So two halves leave nothing out, whatever a proof says."""
    low = np.zeros((len(boxes), can_gain.shape[1]), order="F")
    high = np.asfortranarray(low + can_gain)
    halves = np.flatnonzero(~forest.is_first[boxes])
    splits, is_upper = forest.origins(boxes[halves])
    low[halves], high[halves] = proof.low.take(splits, axis=0), proof.high.take(splits, axis=0)
    for ends, is_cut in ((high, ~is_upper), (low, is_upper)):
        ends[halves[is_cut], proof.users[splits[is_cut]]] = proof.cuts[splits[is_cut]]
    return low, high


def _through(gains: Real, values: Real) -> Real:
    """Σ_j gains_kj·values_j of each box."""
    if values.shape[1] > FEW_USERS:
        return np.asarray((gains[0] @ values.T).T)
    return np.asarray(np.einsum("...kj,...j->...k", gains, values, order="F"))


def _slack(gains: _Gains, low: Real) -> Real:
    """(boxes, 1): what the lowest powers leave of the total."""
    return 1 + ROUNDING - _through(gains.drain[:, None], low)


def _surplus(gains: _Gains, high: Real) -> Real:
    """(boxes, 1): how far the highest powers are over the total."""
    return _through(gains.drain[:, None], high) - (1 - ROUNDING)


def _interference(gains: _Gains, low: Real, high: Real) -> tuple[Real, Real]:
    least, most = _through(gains.cross, low), _through(gains.cross, high)
    if gains.most_heard is not None:
        most = np.fmin(most, least + _slack(gains, low).clip(0) * gains.most_heard)
    return least, most


def _narrowed(gains: _Gains, low: Real, high: Real) -> tuple[Real, Real]:
    """The ranges to which an optimum in each box is confined."""
    direct, cross, weights, drain, most_heard = gains

    def prices(powers: Real, disturbance: Real) -> Real:
        return np.asarray(weights * direct * powers / disturbance / (disturbance + direct * powers))

    least, most = (1 + end for end in _interference(gains, low, high))
    least_prices, most_prices = prices(low, most), prices(high, least)
    least_costs, most_costs = _through(cross.mT, least_prices), _through(cross.mT, most_prices)
    if most_heard is not None:
        slack, surplus = _slack(gains, low), _surplus(gains, high)
        binds_alone = ((high < 1) | (drain == 1)).all(axis=1, keepdims=True)
        least_costs += binds_alone * least_prices.sum(axis=1, keepdims=True) * drain
        most_costs += (surplus >= 0) * most_prices.sum(axis=1, keepdims=True) * drain
        low, high = np.where(binds_alone, np.fmax(low, high - surplus / drain), low), np.fmin(high, low + slack / drain)
    floor = _best_power(direct, weights * (1 - ROUNDING), most_costs, most, 0.0, 1.0)
    ceiling = _best_power(direct, weights * (1 + ROUNDING), least_costs, least, 0.0, 1.0)
    return np.maximum(low, floor), np.minimum(high, ceiling)


def _holds_no_optimum(gains: _Gains, low: Real, high: Real) -> NDArray[np.bool_]:
    meets_no_limit = (high.max(axis=1) < 1) & (_surplus(gains, high)[:, 0] < 0)
    return np.asarray((low > high).any(axis=1) | (_slack(gains, low)[:, 0] < 0) | meets_no_limit)


def _bounds(gains: _Gains, low: Real, high: Real, all_prices: Real) -> Real:
    """Each box's bound at its prices."""
    direct, cross, weights, drain, _ = gains
    prices, total_price = all_prices[:, :-1], all_prices[:, -1]
    costs = _through(cross.mT, prices) + total_price[:, None] * drain

    def terms(interference: Real) -> Real:
        powers = _best_power(direct, weights, costs, 1 + interference, low, high)
        rates = weights * np.log1p(direct * powers / (1 + interference))
        return np.asarray(rates - costs * powers + prices * interference)

    return np.asarray(total_price + np.maximum(*map(terms, _interference(gains, low, high))).sum(axis=1))


def _best_power(
    direct: Real, weights: Real, costs: Real, disturbance: Real, low: Real | float, high: Real | float
) -> Real:
    """The power in a range that is best against its cost, and `low` where there is nothing to gain or to lose."""
    return np.asarray(np.fmin(np.fmax(weights / costs - disturbance / direct, low), high))


def _well_formed(proofs: Sequence[PowerProof], users: int) -> tuple[Forest, PowerProof]:
    """The proofs' trees, and their arrays as one."""
    for proof in proofs:
        splits = len(proof.parents)
        shapes = [(2 * splits + 1, users + 1), (splits,), (splits,), (splits,), (splits, users), (splits, users)]
        if [part.shape for part in proof] != shapes:
            raise NoAnswer(f"the proof's arrays do not fit {splits:,} splits of this network's boxes")
    proof = joined(proofs)
    if not all(part.min(initial=0) >= 0 and part.max(initial=0) < np.inf for part in proof):
        raise NoAnswer("the proof holds a number that is negative or not finite")
    if max(part.max(initial=0) for part in (proof.cuts, proof.low, proof.high)) > 1:
        raise NoAnswer("the proof holds a power beyond its budget")
    if proof.users.max(initial=0) >= users:
        raise NoAnswer("the proof cuts the power of a user who is not there")
    return Forest.of([proof.parents for proof in proofs]), proof
