"""Branch and bound on the users' interference, highest bound first, for one network after another.

`search` runs the kernel `search_interference` in slices, within a count of boxes. The lanes hold boxes of one network.
So a single solve is as fast as one in a batch, and no draw depends on another. Under hardening the lanes
hold the states of one box.
"""

import math
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.lanes.language import (
    LANES,
    Counts,
    Draws,
    Floats,
    FloatTable,
    Kind,
    Number,
    all_lanes,
    any_of,
    draws_from,
    inlined,
    join,
    kernel,
    lane,
    lane_count,
    larger,
    log1p,
    number,
    record,
    shaped,
    smaller,
    sqrt,
)
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram, Cost, bind
from mccbench.solvers.linear.branch_and_bound import (
    Heap,
    SearchProgress,
    SearchResult,
    aim_for,
    copy_rows,
    new_heap,
    pop,
    push,
)
from mccbench.solvers.linear.form import LinearForm, LinearLayout
from mccbench.solvers.linear.needs import copy_form, load, needs_bytes, pack_count, recall_beams
from mccbench.solvers.linear.sum_rate.proof import FirstBox, InterferenceProof, first_box
from mccbench.solvers.linear.sum_rate.relaxation import (
    Branching,
    Relaxation,
    assess,
    branch,
    centre_duals,
    complementarity,
    estimate,
    keep_lowest_bound,
    mean_interference,
    new_relaxation,
    take_step,
)

STRONGEST_LINK = 1e12  # an amplitude over the noise's. Beyond 240 dB, rounding hides the noise behind a null.
LEAST_WIDTH = 1e-30  # of the first box, where a user can hear no interference

# In multiplications, of which a core does some billions a second.
DEFAULT_WORK, WORK_PER_SLICE, WORK_PER_PIECE = 2**35, 2**27, 2**26
# Of a tree. The first is kept for the next search, and the last leaves room for two threads and their judges in 1 GB.
FIRST_BYTES, DEFAULT_BYTES, MOST_BYTES = 2**21, 2**27, 2**28
MOST_WORKING_BYTES = 2**25  # of one box's relaxation
MOST_LINK_BYTES = 2**26  # of one draw, in all its states
MOST_DRAWS = 64  # of a piece, whose proofs all wait for the judge

LEAST_STEPS, MOST_STEPS = 2, 12  # for a box. After the most, its halves go on from where it stopped.
LEAST_SHARE = 0.02  # of each end of a range, at the start: nearer to an end, the first steps are short
CENTRING = 0.2  # the complementarity to aim for, as a share of how far the bound is above the best rate
LEAST_CENTRING = 0.05  # and as a share of the present complementarity
# A box is split when these two hold, each as a share of how far its bound is too high:
SETTLED = 0.5  # more steps could lower the bound by no more than this
OVERSTATED = 0.25  # the relaxation overstates the rates by this. Otherwise more steps will find a better precoding.

ComplexTable = Annotated[Any, Kind("complex", 2, packed=False)]


@record
class BoxTree:
    """One network's boxes: a row for each, and a heap of those that are still to be split."""

    size: Counts = shaped(1)  # the boxes so far
    waiting: Heap  # by their bounds
    bounds: Floats = shaped("boxes")  # in nats, at each box's point

    # As in the proof. Until a box is bounded, its row holds its whole ranges, and its parent's point and bound.
    parents: Counts = shaped("splits")
    points: FloatTable = shaped("boxes", "variables")
    low: FloatTable = shaped("boxes", "users")
    high: FloatTable = shaped("boxes", "users")
    users: Counts = shaped("boxes")
    cuts: FloatTable = shaped("boxes", 2)

    # Where a box's relaxation ended, and its halves' start.
    signals: FloatTable = shaped("boxes", "users")
    interference: FloatTable = shaped("boxes", "users")

    best_rate: Floats = shaped(1)  # in nats
    best_beams: ComplexTable = shaped("states", "entries")  # user after user


@record
class InterferenceSearch:
    tree: BoxTree
    box: Relaxation
    best: Branching


def search(
    stack: NetworkStack, start: tuple[Complex, Real], tol: float, max_boxes: int | None, with_proofs: bool
) -> SearchResult:
    """Search each draw until its gap is within `tol`, or it has had `max_boxes` boxes.

    `start` has the precoders to beat, (draws, [tones,] antennas, users), and their weighted sum rates in bits.
    """
    form, count = LinearForm.of(stack), len(stack)
    layout, first, weights = form.layout, first_box(form), stack.weights * form.audible
    points, signals = _first_point(form, weights, first)
    without_interference = (weights * np.log1p(first.signal)).sum(axis=1)
    widths, aim, most_boxes = np.maximum(first.interference, LEAST_WIDTH), aim_for(tol), box_limit(layout, max_boxes)

    start_precoders, start_rates = start[0], start[1] * NAT
    rates, bounds, boxes = start_rates.copy(), np.full(count, np.nan), np.zeros(count, np.int64)
    beams = np.zeros((count, layout.states, layout.users * layout.dimension), np.complex128)
    proofs: dict[int, InterferenceProof] = {}
    program = bind(INTERFERENCE_SEARCH, _new_search, cost, layout, 1)
    tree, box = program.workspace.tree, program.workspace.box
    strongest = np.maximum(
        form.by_draw(np.abs(form.links)).max(axis=(1, 2, 3, 4)), np.sqrt(form.shares.max(1, initial=0))
    )
    is_searched = np.isfinite(start_rates) & (strongest < STRONGEST_LINK)
    for draw in np.flatnonzero(is_searched).tolist():
        copy_form(box.needs, form.take(slice(draw, draw + 1)))
        box.weights[:], box.most_signal[:] = weights[draw], first.signal[draw]
        tree.size[0], tree.waiting.size[0], tree.best_rate[0] = 0, 0, start_rates[draw]
        tree.low[0], tree.high[0], tree.interference[0] = 0, widths[draw], widths[draw] / 2
        tree.points[0], tree.signals[0] = points[draw], signals[draw]
        tree.bounds[0] = 2 * without_interference[draw]  # it sets the first barrier, so it must lie above the rate
        grown = _run(program, layout, aim, most_boxes)

        rates[draw], beams[draw], boxes[draw] = grown.best_rate[0], grown.best_beams, grown.size[0]
        bounds[draw] = max(_highest_bound(grown), rates[draw] * (1 + aim))
        if with_proofs:  # the next search writes over the program's own tree
            proofs[draw] = _proof_in(grown, copy=grown is tree)

    precoders, is_better = start_precoders.copy(), rates > start_rates
    found = form.precoders(beams.reshape(-1, layout.users, layout.dimension))
    precoders[is_better] = found.reshape(precoders.shape)[is_better]
    bounds = np.minimum(bounds, np.maximum(without_interference, rates))
    proofs_by_draw = [proofs.get(draw) for draw in range(count)] if with_proofs else []
    return SearchResult(Precoding(np.moveaxis(precoders, -1, 0)), rates / NAT, bounds / NAT, boxes, proofs_by_draw)


def _first_point(form: LinearForm, weights: Real, first: FirstBox) -> tuple[Real, Real]:
    """A point and signals of the right size. What is 0 here stays 0: users who get or hear nothing, and idle limits."""
    limits = np.maximum(form.in_use.sum(axis=1, keepdims=True), 1)
    signals = (weights > 0) * first.signal / (form.layout.users * limits**2)
    worth = weights * signals / (1 + signals)  # each rate's gain from a relative gain of power
    total = worth.sum(axis=1, keepdims=True)
    powers = (signals > 0) * (first.interference > 0) * (worth + total / 100) / (1 + first.interference)
    return np.concatenate([powers, form.in_use * total / limits], axis=1), signals


def _run(program: BoundProgram[InterferenceSearch], layout: LinearLayout, aim: float, most_boxes: int) -> BoxTree:
    """Run one search to its end. Returns its tree: the program's own, or a larger one if it outgrew that."""
    progress, per_slice = SearchProgress(), max(WORK_PER_SLICE // _work_per_box(layout), 1)
    while True:
        tree = program.workspace.tree
        room = min(len(tree.bounds), most_boxes)
        program.run(aim, int(tree.size[0]) + per_slice, room)
        boxes, rate, bound = int(tree.size[0]), tree.best_rate[0], _highest_bound(tree)
        if not bound > rate * (1 + aim) or boxes + 2 > most_boxes:
            return tree
        progress.show(boxes, rate / NAT, bound / NAT)
        if boxes + 2 > room:
            grown = _new_tree(layout, most_boxes)
            copy_rows(tree, grown)
            program = BoundProgram(INTERFERENCE_SEARCH, replace(program.workspace, tree=grown), cost(layout).width)


def _proof_in(tree: BoxTree, copy: bool) -> InterferenceProof:
    """The proof that a tree holds, as a copy or else as views of the tree's own memory."""
    boxes = tree.size[0]
    rows = (part[:boxes] for part in (tree.points, tree.low, tree.high, tree.users, tree.cuts))
    return InterferenceProof(*(np.array(part, copy=copy) for part in (tree.parents[: boxes // 2], *rows)))


def box_limit(layout: LinearLayout, asked: int | None) -> int:
    """The most boxes for a search, by default some seconds' worth. A count gives every machine the same answer."""
    if asked is not None:
        return max(min(int(asked), MOST_BYTES // _box_bytes(layout)), 1)
    return min(DEFAULT_WORK // _work_per_box(layout), DEFAULT_BYTES // _box_bytes(layout))


def is_too_large(layout: LinearLayout) -> bool:
    return cost(layout).working_bytes > MOST_WORKING_BYTES or layout.link_bytes > MOST_LINK_BYTES


def draws_per_piece(layout: LinearLayout) -> int:
    usual_boxes = 8 << layout.users  # each further user doubles them
    return min(max(WORK_PER_PIECE // (usual_boxes * _work_per_box(layout)), 1), MOST_DRAWS)


def cost(layout: LinearLayout) -> Cost:
    """What a box takes, with operations enough to be compiled: uncompiled, even a short search takes seconds."""
    return Cost(needs_bytes(layout) + 8 * layout.variables * (layout.variables + 12), layout.link_bytes, DEFAULT_WORK)


def _work_per_box(layout: LinearLayout) -> int:
    """The multiplications of four Newton steps: the needs, their curvature, a factorisation and some logarithms."""
    work = layout.variables**2 * (layout.users + layout.variables // 6) + 200 * layout.users
    for group in layout.groups:
        size, users = len(group.antennas), len(group.users)
        prices = len({*range(layout.users), *group.term_variables})
        work += layout.states * size * (4 * (layout.listeners + size) * (size + 2 * users) + users * prices**2)
    return 4 * work


def _box_bytes(layout: LinearLayout) -> int:
    return 8 * (layout.variables + 4 * layout.users + 6)


def _new_search(memory: Memory, layout: LinearLayout, _max_draws: int) -> InterferenceSearch:
    tree = _new_tree(layout, max(FIRST_BYTES // _box_bytes(layout), 1))
    best = memory.allocate(Branching, users=layout.users, variables=layout.variables)
    return InterferenceSearch(tree, new_relaxation(memory, layout), best)


def _new_tree(layout: LinearLayout, boxes: int) -> BoxTree:
    """A tree with room for so many boxes. The system gives it memory only as they come."""
    splits = boxes // 2 + 1
    sizes = {"users": layout.users, "variables": layout.variables, "states": layout.states}
    sizes["entries"] = layout.users * layout.dimension
    return Memory(1).allocate(BoxTree, boxes=boxes, splits=splits, waiting=new_heap(splits), **sizes)


@kernel
def search_interference(space: InterferenceSearch, tol: float, pause_at: int, most_boxes: int) -> None:
    """Go on until the gap is within `tol`, or the tree has `pause_at` boxes. An empty tree starts from its row 0."""
    tree = space.tree
    load(space.box.needs, draws_from(0, 1))
    bounded, together = tree.size[0], 1 if space.box.needs.states > 1 else lane_count()
    tree.size[0] = max(bounded, 1)
    while True:
        for first in range(bounded, tree.size[0], together):
            _work_on(space, first, min(first + together, tree.size[0]), tol)
        bounded = tree.size[0]
        if bounded >= pause_at:
            return
        stop = min(bounded + LANES, most_boxes)
        while tree.size[0] + 2 <= stop and _highest_bound(tree) > _enough(tree, tol):
            _split_highest(tree)
        if tree.size[0] == bounded:
            return


INTERFERENCE_SEARCH = Program(search_interference, "the search for the best linear sum rate")


@inlined
def _enough(tree: BoxTree, tol: float) -> float:
    """The bound at or below which a box is done with."""
    rate: float = tree.best_rate[0]
    return rate * (1.0 + tol)


@inlined
def _highest_bound(tree: BoxTree) -> float:
    """The highest bound of the boxes that wait, and 0 if none does."""
    highest: float = tree.waiting.keys[0] if tree.waiting.size[0] else 0.0
    return highest


@kernel
def _split_highest(tree: BoxTree) -> None:
    """Add the two halves of the waiting box with the highest bound."""
    parent, lower = pop(tree.waiting), tree.size[0]
    tree.parents[lower // 2] = parent
    tree.size[0] = lower + 2
    for half in range(lower, lower + 2):
        tree.bounds[half] = tree.bounds[parent]
        _inherit(tree.points, parent, half)
        _inherit(tree.low, parent, half)
        _inherit(tree.high, parent, half)
        _inherit(tree.signals, parent, half)
        _inherit(tree.interference, parent, half)
    tree.high[lower, tree.users[parent]] = tree.cuts[parent, 0]
    tree.low[lower + 1, tree.users[parent]] = tree.cuts[parent, 1]


@inlined
def _inherit(table: FloatTable, parent: int, half: int) -> None:
    for column in range(len(table[parent])):
        table[half, column] = table[parent, column]


@inlined
def _work_on(space: InterferenceSearch, first: int, stop: int, tol: float) -> None:
    """Bound the boxes from `first` to `stop`, and put those that stay open on the heap."""
    tree, boxes = space.tree, draws_from(first, stop)
    _read(space, boxes)
    centre_duals(space.box, CENTRING * (tree.bounds[boxes] - tree.best_rate[0]))
    _lower_bounds(space, tol)
    for user in range(space.box.needs.users):
        tree.signals[boxes, user] = space.box.signals.values[user]
        tree.interference[boxes, user] = mean_interference(space.box, user)
    enough = _enough(tree, tol)
    branch(space.box, space.best, enough)
    _write(space, boxes)
    for box in range(first, stop):
        tree.users[box] = int(lane(space.best.user, box - first))
        if tree.bounds[box] > enough:
            push(tree.waiting, tree.bounds[box], box)


@inlined
def _lower_bounds(space: InterferenceSearch, tol: float) -> None:
    """Step until each box can be dropped or clearly must be split. Lanes that know step on, which costs nothing."""
    tree, box, best = space.tree, space.box, space.best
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
def _try_beams(box: Relaxation, tree: BoxTree) -> None:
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
            _keep_beams(box, tree, heaviest, index)


@inlined
def _keep_beams(box: Relaxation, tree: BoxTree, heaviest: Number, index: int) -> None:
    """Keep the beams of the box in one lane, or with states those of the box that all lanes share."""
    needs, dimension = box.needs, len(box.needs.beams[0])
    for pack in range(pack_count(needs)):
        states = recall_beams(needs, draws_from(0, 1), pack)
        for user in range(needs.users):
            amplitude = sqrt(box.signals.values[user] / heaviest)
            for i in range(dimension):
                entry = amplitude * needs.beams[user, i]
                if needs.states == 1:
                    entry = join(number(lane(entry.real, index)), number(lane(entry.imag, index)))
                tree.best_beams[states, user * dimension + i] = entry


@inlined
def _read(space: InterferenceSearch, boxes: Draws) -> None:
    tree, box = space.tree, space.box
    space.best.bound = math.inf
    for variable in range(box.needs.variables):
        box.point.values[variable] = space.best.point[variable] = tree.points[boxes, variable]
    for user in range(box.needs.users):
        low, high = tree.low[boxes, user], tree.high[boxes, user]
        share = smaller(larger((tree.interference[boxes, user] - low) / (high - low), LEAST_SHARE), 1.0 - LEAST_SHARE)
        box.low[user], box.high[user] = low, high
        box.high_shares.values[user], box.low_shares.values[user] = share, 1.0 - share
        box.signals.values[user] = tree.signals[boxes, user]


@inlined
def _write(space: InterferenceSearch, boxes: Draws) -> None:
    tree, box, best = space.tree, space.box, space.best
    tree.bounds[boxes] = best.bound
    tree.cuts[boxes, 0], tree.cuts[boxes, 1] = best.lower_cut, best.upper_cut
    for variable in range(box.needs.variables):
        tree.points[boxes, variable] = best.point[variable]
    for user in range(box.needs.users):
        tree.low[boxes, user], tree.high[boxes, user] = box.low[user], box.high[user]
