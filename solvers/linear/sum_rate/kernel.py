"""Branch and bound on the users' interference, highest bound first.

The lanes hold boxes of one network. So a single solve is as fast as one in a batch, and no draw depends on another.
"""

import math

from mccbench.solvers.lanes.language import (
    LANES,
    Draws,
    all_lanes,
    any_of,
    draws_from,
    inlined,
    kernel,
    lane,
    lane_count,
    larger,
    log1p,
    number,
    record,
    smaller,
    sqrt,
)
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.linear.heap import push
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.shared.workspace import load
from mccbench.solvers.linear.sum_rate.branching import Branching, branch, keep_lowest_bound, new_branching
from mccbench.solvers.linear.sum_rate.relaxation import (
    Relaxation,
    assess,
    centre_duals,
    complementarity,
    estimate,
    mean_interference,
    new_relaxation,
    take_step,
)
from mccbench.solvers.linear.sum_rate.tree import Tree, highest_bound, new_tree, split_highest

LEAST_STEPS, MOST_STEPS = 2, 12  # for a box. After the most, its halves go on from where it stopped.
LEAST_SHARE = 0.02  # of each end of a range, at the start: nearer to an end, the first steps are short
CENTRING = 0.2  # the complementarity to aim for, as a share of how far the bound is above the best rate
LEAST_CENTRING = 0.05  # and as a share of the present complementarity
# A box is split when these two hold, each as a share of how far its bound is too high:
SETTLED = 0.5  # more steps could lower the bound by no more than this
OVERSTATED = 0.25  # the relaxation overstates the rates by this. Otherwise more steps will find a better precoding.


@record
class Search:
    tree: Tree
    box: Relaxation
    best: Branching


def new_search(memory: Memory, layout: Layout, room: int) -> Search:
    return Search(new_tree(layout, room), new_relaxation(memory, layout), new_branching(memory, layout))


@kernel
def branch_and_bound(search: Search, tol: float, pause_at: int, most_boxes: int) -> None:
    """Go on until the gap is within `tol`, or the tree has `pause_at` boxes. An empty tree starts from its row 0."""
    tree = search.tree
    load(search.box.needs, draws_from(0, 1))
    bounded = tree.size[0]
    tree.size[0] = max(bounded, 1)
    while True:
        for first in range(bounded, tree.size[0], lane_count()):
            _work_on(search, first, min(first + lane_count(), tree.size[0]), tol)
        bounded = tree.size[0]
        if bounded >= pause_at:
            return
        stop = min(bounded + LANES, most_boxes)
        while tree.size[0] + 2 <= stop and highest_bound(tree) > _enough(tree, tol):
            split_highest(tree)
        if tree.size[0] == bounded:
            return


@inlined
def _enough(tree: Tree, tol: float) -> float:
    """A box with no higher bound is done with."""
    rate: float = tree.best_rate[0]
    return rate * (1.0 + tol)


@inlined
def _work_on(search: Search, first: int, stop: int, tol: float) -> None:
    tree, boxes = search.tree, draws_from(first, stop)
    _read(search, boxes)
    centre_duals(search.box, CENTRING * (tree.bounds[boxes] - tree.best_rate[0]))
    _lower_bounds(search, tol)
    for user in range(search.box.needs.users):
        tree.signals[boxes, user] = search.box.signals.values[user]
        tree.interference[boxes, user] = mean_interference(search.box, user)
    enough = _enough(tree, tol)
    branch(search.box, search.best, enough)
    _write(search, boxes)
    for box in range(first, stop):
        tree.users[box] = int(lane(search.best.user, box - first))
        if tree.bounds[box] > enough:
            push(tree.waiting, tree.bounds[box], box)


@inlined
def _lower_bounds(search: Search, tol: float) -> None:
    """Step until each box can be dropped or clearly must be split. Lanes that know step on, which costs nothing."""
    tree, box, best = search.tree, search.box, search.best
    undecided = all_lanes()
    for steps in range(MOST_STEPS + 1):
        assess(box)
        keep_lowest_bound(box, best)
        _try_beams(box, tree)
        surplus = best.bound - _enough(tree, tol)
        undecided &= surplus > 0.0
        if steps >= LEAST_STEPS:
            excess = number(0.0)
            for user in range(box.needs.users):
                excess += box.excess[user]
            undecided &= ~((best.bound - estimate(box) <= SETTLED * surplus) & (excess > OVERSTATED * surplus))
        if steps == MOST_STEPS or not any_of(undecided):
            return
        gap = complementarity(box)
        aim = smaller(CENTRING * (best.bound - tree.best_rate[0]), gap)
        undecided &= take_step(box, larger(aim, LEAST_CENTRING * gap))


@kernel
def _try_beams(box: Relaxation, tree: Tree) -> None:
    """The relaxation's beams, scaled to the tightest limit, are a precoding. Keep the best."""
    needs, signals = box.needs, box.signals.values
    heaviest = rate = number(0.0)
    for limit in range(needs.users, needs.variables):
        heaviest = larger(heaviest, box.caused[limit])
    for user in range(needs.users):
        if box.weights[user] > 0.0:
            rate += box.weights[user] * log1p(signals[user] / (heaviest + box.caused[user]))
    if not any_of(rate > tree.best_rate[0]):
        return
    for index in range(lane_count()):
        if tree.best_rate[0] < lane(rate, index) < math.inf:
            tree.best_rate[0] = lane(rate, index)
            for user in range(needs.users):
                amplitude = sqrt(signals[user] / heaviest)
                for i in range(len(needs.beams[user])):
                    entry = amplitude * needs.beams[user, i]
                    tree.best_beams[user, i] = complex(lane(entry.real, index), lane(entry.imag, index))


@inlined
def _read(search: Search, boxes: Draws) -> None:
    tree, box = search.tree, search.box
    search.best.bound = math.inf
    for variable in range(box.needs.variables):
        box.point.values[variable] = search.best.point[variable] = tree.points[boxes, variable]
    for user in range(box.needs.users):
        low, high = tree.low[boxes, user], tree.high[boxes, user]
        share = smaller(larger((tree.interference[boxes, user] - low) / (high - low), LEAST_SHARE), 1.0 - LEAST_SHARE)
        box.low[user], box.high[user] = low, high
        box.high_shares.values[user], box.low_shares.values[user] = share, 1.0 - share
        box.signals.values[user] = tree.signals[boxes, user]


@inlined
def _write(search: Search, boxes: Draws) -> None:
    tree, box, best = search.tree, search.box, search.best
    tree.bounds[boxes] = best.bound
    tree.cuts[boxes, 0], tree.cuts[boxes, 1] = best.lower_cut, best.upper_cut
    for variable in range(box.needs.variables):
        tree.points[boxes, variable] = best.point[variable]
    for user in range(box.needs.users):
        tree.low[boxes, user], tree.high[boxes, user] = box.low[user], box.high[user]
