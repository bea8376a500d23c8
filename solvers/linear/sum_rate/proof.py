"""What a search proves, and the check of it, which searches nothing.

A box gives each user's interference I_k a range. Take any point x = (q, λ) ≥ 0, and add (∗) of `inequality.py`
to the weighted sum rate. Every precoding within the limits then has

    Σ w_k R_k ≤ Σ λ_l + Σ φ_k(I_k),    φ_k(I) = the most of w_k log(1 + S/(1 + I)) − n_k S + q_k I over 0 ≤ S ≤ S_max,k

φ_k is convex, so on any stretch of I_k it is largest at an end. One point thus bounds a box, and any part of it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.matrices import NAT, adjoint, squared
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear.forest import Forest, joined
from mccbench.solvers.linear.form import LinearForm, LinearLayout
from mccbench.solvers.linear.inequality import admissible, needs_at
from mccbench.solvers.linear.many_matrices import gathered

CHECKED_BYTES = 2**19  # of links, at a time. The check needs about ten times that, however long the proof is.


class InterferenceProof(NamedTuple):
    """A tree of boxes. Box 0 is the first box, and boxes 2j + 1 and 2j + 2 are the halves of box `parents[j]`.

    A box that is split keeps only the ranges from `low` to `high`. Of those, its lower half has `users`' up to
    `cuts[:, 0]`, and its upper half from `cuts[:, 1]` on. The box's own point must bound all that the halves leave out.
    """

    parents: NDArray[np.int64]  # (splits,)
    points: Real  # (boxes, users + limits)
    low: Real  # (boxes, users)
    high: Real
    users: NDArray[np.int64]  # (boxes,)
    cuts: Real  # (boxes, 2)


class FirstBox(NamedTuple):
    """The most that any precoding within the limits gives each user: (draws, users)."""

    signal: Real
    interference: Real


def first_box(form: LinearForm) -> FirstBox:
    """The box that holds every precoding. At a price of 1 for each limit in use, beams cost at most their count.

    Under hardening the most signal spreads that cost over the states, and the most interference spends it in one.
    """
    layout, budget = form.layout, form.in_use.sum(axis=1, keepdims=True)
    signal, interference = np.zeros((2, len(form.links), layout.users))  # for each unit of cost
    for index, group in enumerate(layout.groups):
        rows, shares = form.rows_of(index), form.shares[:, group.terms, None].repeat(layout.states, axis=0)
        charged = np.sqrt(shares) * rows[:, group.term_rows]
        unused = np.eye(rows.shape[2]) * ~rows[:, layout.listeners :].any(axis=1, keepdims=True)
        priced = np.concatenate([charged[:, group.term_variables >= layout.users], unused], axis=1)
        whitener = np.linalg.inv(np.linalg.qr(priced, mode="r"))
        heard = squared(rows[:, : layout.users] @ whitener).sum(axis=2)
        signal[:, group.users] = heard[:, group.users]
        if len(group.users) == layout.states == 1:  # over several states, a user's own gain varies and disturbs it
            heard[:, group.users] = 0
        for user in range(layout.users * layout.has_error):
            error = charged[:, group.term_variables == user] @ whitener
            heard[:, user] += np.abs(adjoint(error) @ error).sum(axis=2).max(axis=1, initial=0)  # no eigenvalue is more
        interference = np.maximum(interference, heard)
    return FirstBox(budget * form.by_draw(signal).mean(axis=1), budget * form.by_draw(interference).max(axis=1))


def proved_bounds(form: LinearForm, weights: Real, proofs: Sequence[InterferenceProof]) -> Real:
    """The bound in bits that each draw's proof gives. Any damage raises that bound, or raises `NoAnswer`."""
    forest, proof = _well_formed(proofs, form.layout)
    first, users = first_box(form), form.layout.users
    is_split, bounds = np.zeros(len(forest.trees), bool), np.empty(len(forest.trees))
    is_split[forest.parents] = True
    for boxes in forest.in_parts(CHECKED_BYTES // form.layout.link_bytes):
        draws = forest.trees[boxes]
        low, high = _ranges(forest, proof, boxes, first.interference[draws])
        points = admissible(form, np.asfortranarray(proof.points[boxes]), draws)
        needs, powers, prices = needs_at(form, points, draws).values, points[:, :users], points[:, users:].sum(axis=1)
        phi = _Phi(weights, needs, powers, gathered(first.signal, draws))
        largest = phi.largest(low, high)
        bounds[boxes] = prices + largest.sum(axis=1)

        # Of a box that is split, only the stretches that its halves leave out remain: at each end, and between them.
        at = np.flatnonzero(is_split[boxes])
        split, left_out = boxes[at], np.zeros(len(at))
        others = prices[at, None] + np.einsum("bj,jk->bk", gathered(largest, at), 1 - np.eye(users), order="F")
        cuts = proof.cuts[split].T[..., None] * (proof.users[split, None] == np.arange(users))
        for starts, stops in ((low[at], proof.low[split]), cuts, (proof.high[split], high[at])):
            box, user = np.nonzero(starts < stops)
            on_stretch = phi.of(at[box], user).largest(starts[box, user], stops[box, user])
            np.maximum.at(left_out, box, others[box, user] + on_stretch)
        bounds[split] = left_out
    without_interference = (weights * np.log1p(first.signal)).sum(axis=1)
    return np.asarray(np.fmin(forest.highest(bounds), without_interference) / NAT)


class _Phi(NamedTuple):
    """φ_k of each box and user."""

    weights: Real  # (users,)
    needs: Real  # (boxes, users)
    powers: Real
    most_signal: Real

    def of(self, boxes: NDArray[np.intp], users: NDArray[np.intp]) -> "_Phi":
        return _Phi(self.weights[users], *(part[boxes, users] for part in self[1:]))

    def at(self, interference: Real) -> Real:
        weights, needs, powers, most_signal = self
        with np.errstate(all="ignore"):
            signal = np.clip(np.where(needs > 0, weights / needs - 1 - interference, np.inf), 0, most_signal)
            return np.asarray(weights * np.log1p(signal / (1 + interference)) - needs * signal + powers * interference)

    def largest(self, starts: Real, stops: Real) -> Real:
        return np.maximum(self.at(starts), self.at(stops))


def _ranges(
    forest: Forest, proof: InterferenceProof, boxes: NDArray[np.intp], most_interference: Real
) -> tuple[Real, Real]:
    """Each box's ranges, which follow from its parent's. So the boxes cover the first one, whatever a proof says."""
    low, high = np.zeros(most_interference.shape, order="F"), most_interference.copy("F")
    halves = np.flatnonzero(~forest.is_first[boxes])
    splits, is_upper = forest.origins(boxes[halves])
    parents = forest.parents[splits]
    low[halves], high[halves] = proof.low.take(parents, axis=0), proof.high.take(parents, axis=0)
    for ends, is_cut, cut in ((high, ~is_upper, 0), (low, is_upper, 1)):
        ends[halves[is_cut], proof.users[parents[is_cut]]] = proof.cuts[parents[is_cut], cut]
    return low, high


def _well_formed(proofs: Sequence[InterferenceProof], layout: LinearLayout) -> tuple[Forest, InterferenceProof]:
    """The proofs' trees, and their arrays as one."""
    for proof in proofs:
        splits, users = len(proof.parents), layout.users
        boxes = 2 * splits + 1
        shapes = [(splits,), (boxes, layout.variables), (boxes, users), (boxes, users), (boxes,), (boxes, 2)]
        if [part.shape for part in proof] != shapes:
            raise NoAnswer(f"the proof's arrays do not fit {splits:,} splits of this network's boxes")
    forest, proof = Forest.of([proof.parents for proof in proofs]), joined(proofs)
    if not all(part.min() >= 0 and part.max() < math.inf for part in proof[1:]) or proof.users.max() >= layout.users:
        raise NoAnswer("the proof holds a number that is negative or not finite, or a user who is not there")
    return forest, proof
