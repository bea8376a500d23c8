"""Running the search on one network after another, in slices, within a count of boxes."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import BoundProgram, Cost, bind
from mccbench.solvers.linear.found import Found
from mccbench.solvers.linear.progress import Progress
from mccbench.solvers.linear.shared.form import LinearForm
from mccbench.solvers.linear.shared.layout import Layout
from mccbench.solvers.linear.shared.workspace import give, needs_bytes
from mccbench.solvers.linear.stopping import aim_for
from mccbench.solvers.linear.sum_rate.kernel import Search, branch_and_bound, new_search
from mccbench.solvers.linear.sum_rate.proof import FirstBox, Proof, first_box
from mccbench.solvers.linear.sum_rate.tree import (
    Tree,
    box_bytes,
    highest_bound,
    new_tree,
    proof_in,
    transplant,
)

SEARCH = Program(branch_and_bound, "the search for the best linear sum rate")

STRONGEST_LINK = 1e12  # an amplitude over the noise's. Beyond 240 dB, rounding hides the noise behind a null.
LEAST_WIDTH = 1e-30  # of the first box, where a user can hear no interference

# In multiplications, of which a core does some billions a second.
DEFAULT_WORK, WORK_PER_SLICE, WORK_PER_PIECE = 2**35, 2**27, 2**26
# Of a tree. The first is kept for the next search, and the last leaves room for two threads and their judges in 1 GB.
FIRST_BYTES, DEFAULT_BYTES, MOST_BYTES = 2**21, 2**27, 2**28
MOST_WORKING_BYTES = 2**25  # of one box's relaxation
MOST_DRAWS = 64  # of a piece, whose proofs all wait for the judge


def work_per_box(layout: Layout) -> int:
    """Four Newton steps, each with the needs, their curvature, a factorisation, and some logarithms."""
    work = layout.variables**2 * (layout.users + layout.variables // 6) + 200 * layout.users
    for group in layout.groups:
        size, users = len(group.antennas), len(group.users)
        prices = layout.users + len(set(group.term_limits))
        work += size * (4 * (layout.listeners + size) * (size + 2 * users) + users * prices**2)
    return 4 * work


def box_limit(layout: Layout, asked: int | None) -> int:
    """By default some seconds' worth. It is counted and not timed, so that every machine gives the same answer."""
    if asked is not None:
        return max(min(int(asked), MOST_BYTES // box_bytes(layout)), 1)
    return min(DEFAULT_WORK // work_per_box(layout), DEFAULT_BYTES // box_bytes(layout))


def draws_per_piece(layout: Layout) -> int:
    usual_boxes = 8 << layout.users  # each further user doubles them
    return min(max(WORK_PER_PIECE // (usual_boxes * work_per_box(layout)), 1), MOST_DRAWS)


def cost(layout: Layout) -> Cost:
    """Even a short search would take many seconds uncompiled."""
    return Cost(needs_bytes(layout) + 8 * layout.variables * (layout.variables + 12), layout.link_bytes, DEFAULT_WORK)


def search(
    stack: NetworkStack, start: tuple[Complex, Real], tol: float, max_boxes: int | None, with_proofs: bool
) -> Found:
    """`start` has the precoders to beat, (draws, [tones,] antennas, users), and their weighted sum rates in bits."""
    form, count = LinearForm.of(stack), len(stack)
    layout, first, weights = form.layout, first_box(form), stack.weights * form.audible
    points, signals = _first_point(form, weights, first)
    without_interference = (weights * np.log1p(first.signal)).sum(axis=1)
    widths, aim, most_boxes = np.maximum(first.interference, LEAST_WIDTH), aim_for(tol), box_limit(layout, max_boxes)

    known = start[1] * NAT
    rates, bounds, boxes = known.copy(), np.full(count, np.nan), np.zeros(count, np.int64)
    beams = np.zeros((count, layout.users, layout.dimension), np.complex128)
    proofs: dict[int, Proof] = {}
    program = bind(SEARCH, _new_search, cost, layout, 1)
    tree, box = program.workspace.tree, program.workspace.box
    is_searched = np.isfinite(known) & (np.abs(form.links).max(axis=(1, 2, 3)) < STRONGEST_LINK)
    for draw in np.flatnonzero(is_searched).tolist():
        give(box.needs, form.take(slice(draw, draw + 1)))
        box.weights[:], box.most_signal[:] = weights[draw], first.signal[draw]
        tree.size[0], tree.waiting.size[0], tree.best_rate[0] = 0, 0, known[draw]
        tree.low[0], tree.high[0], tree.interference[0] = 0, widths[draw], widths[draw] / 2
        tree.points[0], tree.signals[0] = points[draw], signals[draw]
        tree.bounds[0] = 2 * without_interference[draw]  # it sets the first barrier, so it must lie above the rate
        grown = _run(program, layout, aim, most_boxes)

        rates[draw], beams[draw], boxes[draw] = grown.best_rate[0], grown.best_beams, grown.size[0]
        bounds[draw] = max(highest_bound(grown), rates[draw] * (1 + aim))
        if with_proofs:  # the next search writes over the program's own tree
            proofs[draw] = deepcopy(proof_in(tree)) if grown is tree else proof_in(grown)

    precoders, is_better = start[0].copy(), rates > known
    precoders[is_better] = form.precoders(beams).reshape(precoders.shape)[is_better]
    bounds = np.minimum(bounds, np.maximum(without_interference, rates))
    each_proof = [proofs.get(draw) for draw in range(count)] if with_proofs else []
    return Found(Precoding(np.moveaxis(precoders, -1, 0)), rates / NAT, bounds / NAT, boxes, each_proof)


def _new_search(memory: Memory, layout: Layout, _draws: int) -> Search:
    return new_search(memory, layout, max(FIRST_BYTES // box_bytes(layout), 1))


def _first_point(form: LinearForm, weights: Real, first: FirstBox) -> tuple[Real, Real]:
    """A point and signals of the right size. What is 0 here stays 0: users who get or hear nothing, and idle limits."""
    limits = np.maximum(form.in_use.sum(axis=1, keepdims=True), 1)
    signals = (weights > 0) * first.signal / (form.layout.users * limits**2)
    worth = weights * signals / (1 + signals)  # each rate's gain from a relative gain of power
    total = worth.sum(axis=1, keepdims=True)
    powers = (signals > 0) * (first.interference > 0) * (worth + total / 100) / (1 + first.interference)
    return np.concatenate([powers, form.in_use * total / limits], axis=1), signals


def _run(program: BoundProgram[Search], layout: Layout, aim: float, most_boxes: int) -> Tree:
    """To the end of one search. Its tree is the program's own, or a larger one if it outgrew that."""
    progress, per_slice = Progress(), max(WORK_PER_SLICE // work_per_box(layout), 1)
    while True:
        tree = program.workspace.tree
        room = min(len(tree.bounds), most_boxes)
        program.run(aim, int(tree.size[0]) + per_slice, room)
        boxes, rate, bound = int(tree.size[0]), tree.best_rate[0], highest_bound(tree)
        if not bound > rate * (1 + aim) or boxes + 2 > most_boxes:
            return tree
        progress.show(boxes, rate / NAT, bound / NAT)
        if boxes + 2 > room:
            larger = new_tree(layout, most_boxes)
            transplant(tree, larger)
            program = BoundProgram(SEARCH, replace(program.workspace, tree=larger), cost(layout).width)
