"""What a search proves, and the check of it, which searches nothing.

A box gives each user's interference I_k a range. Take any point x = (q, λ) ≥ 0, and add (∗) of `inequality.py`
to the weighted sum rate. Every precoding within the limits then has

    Σ w_k R_k ≤ Σ λ_l + Σ φ_k(I_k),    φ_k(I) = the most of w_k log(1 + S/(1 + I)) − n_k S + q_k I over 0 ≤ S ≤ S_max,k

φ_k is convex, so on any stretch of I_k it is largest at an end. One point thus bounds a box, and any part of it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.solution import NoAnswer
from mccbench.solvers.linear.form import LinearForm
from mccbench.solvers.linear.inequality import admissible, needs_at

CHECKED_BYTES = 2**22  # of links, at a time. The check needs about ten times that, however long the proof is.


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
    """The box that holds every precoding. At a price of 1 for each limit in use, beams cost at most their count."""
    layout, budget = form.layout, form.in_use.sum(axis=1)
    heard = np.zeros((len(form), layout.users, layout.users))  # by whom, of whose beam, for each unit of its cost
    for index, group in enumerate(layout.groups):
        rows = form.rows_of(index)
        priced = np.sqrt(form.shares[:, group.terms, None]) * rows[:, group.term_rows]
        unused = np.eye(rows.shape[2]) * ~rows[:, layout.listeners :].any(axis=1, keepdims=True)
        factor = np.linalg.qr(np.concatenate([priced, unused], axis=1), mode="r")
        heard[..., group.users] = squared(rows[:, : layout.users] @ np.linalg.inv(factor)).sum(2)[..., None]
    heard *= budget[:, None, None]
    return FirstBox(heard.diagonal(0, 1, 2), np.where(np.eye(layout.users), 0, heard).max(axis=2))


def proved_bound(form: LinearForm, weights: Real, proof: InterferenceProof) -> float:
    """The bound in bits that a proof gives for a form of one draw. Any damage raises it, or raises `NoAnswer`."""
    _check_tree(proof, form)
    most_signal, most_interference = (most[0] for most in first_box(form))
    users, is_split = form.layout.users, np.isin(np.arange(len(proof.points)), proof.parents)
    bound, at_a_time = 0.0, max(CHECKED_BYTES // form.layout.link_bytes, 1)
    for first_checked in range(0, len(is_split), at_a_time):
        boxes = np.arange(first_checked, min(first_checked + at_a_time, len(is_split)))
        low, high = _ranges(proof, boxes, most_interference)
        points = admissible(form, proof.points[None, boxes])
        needs, powers, prices = needs_at(form, points).values[0], points[0, :, :users], points[0, :, users:].sum(1)

        # Each user's whole range, and the three stretches of it that the halves may leave out.
        cuts = proof.cuts[boxes].T[..., None] * (proof.users[boxes, None] == np.arange(users))
        starts = np.stack([low, low, cuts[0], proof.high[boxes]])
        stops = np.stack([high, proof.low[boxes], cuts[1], high])
        largest = np.maximum(*(_phi(ends, weights, needs, powers, most_signal) for ends in (starts, stops)))

        whole = prices + largest[0].sum(axis=1)
        others = prices[:, None] + largest[0] @ (1 - np.eye(users))
        left_out = np.where(starts < stops, others + largest, 0)[1:].max(axis=(0, 2))
        bound = np.maximum(bound, np.where(is_split[boxes], left_out, whole).max())
    without_interference = weights @ np.log1p(most_signal)
    return float(np.fmin(bound, without_interference)) / NAT


def _phi(interference: Real, weights: Real, needs: Real, powers: Real, most_signal: Real) -> Real:
    with np.errstate(all="ignore"):
        signal = np.clip(np.where(needs > 0, weights / needs - 1 - interference, np.inf), 0, most_signal)
        return np.asarray(weights * np.log1p(signal / (1 + interference)) - needs * signal + powers * interference)


def _ranges(proof: InterferenceProof, boxes: NDArray[np.intp], most_interference: Real) -> tuple[Real, Real]:
    """Each box's ranges, which follow from its parent's. So the boxes cover the first one, whatever a proof says."""
    parents, is_lower_half = np.append(0, proof.parents)[(boxes + 1) // 2], boxes % 2 == 1
    is_cut = proof.users[parents, None] == np.arange(len(most_interference))
    low = np.where(is_cut & ~is_lower_half[:, None], proof.cuts[parents, 1:], proof.low[parents])
    high = np.where(is_cut & is_lower_half[:, None], proof.cuts[parents, :1], proof.high[parents])
    low[boxes == 0], high[boxes == 0] = 0, most_interference
    return low, high


def _check_tree(proof: InterferenceProof, form: LinearForm) -> None:
    splits, users = len(proof.parents), form.layout.users
    boxes = 2 * splits + 1
    shapes = [(splits,), (boxes, form.layout.variables), (boxes, users), (boxes, users), (boxes,), (boxes, 2)]
    if [part.shape for part in proof] != shapes:
        raise NoAnswer(f"the proof's arrays do not fit {splits:,} splits of this network's boxes")
    if not ((proof.parents >= 0) & (proof.parents <= 2 * np.arange(splits))).all():
        raise NoAnswer("the proof is no tree: a box's parent must come before it")
    if not all(part.min() >= 0 and part.max() < math.inf for part in proof[1:]) or proof.users.max() >= users:
        raise NoAnswer("the proof holds a number that is negative or not finite, or a user who is not there")
