"""The search over powers, slice by slice, and the check of its proofs."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program, is_compiling_disabled
from mccbench.solvers.lanes.workspaces import BoundProgram, Cost, bind
from mccbench.solvers.linear.found import Found
from mccbench.solvers.linear.power_control.form import PowerControl
from mccbench.solvers.linear.power_control.kernel import power_control
from mccbench.solvers.linear.power_control.proof import Proof
from mccbench.solvers.linear.power_control.workspace import (
    CROWDED,
    DRAW,
    NOTED_BOXES,
    NOTED_SPLITS,
    Search,
    enlarged,
    new_search,
    row_bytes,
)
from mccbench.solvers.linear.progress import Progress
from mccbench.solvers.linear.stopping import aim_for

POWER_CONTROL = Program(power_control, "the search over powers")
MOST_GAIN = 1e100  # with the budget and over the noise. The kernels multiply two of them.
WAITING_BYTES = 2**26
PROOF_BYTES = 2**27  # of one draw's proof. A search that must give one ends there.
DEFAULT_OPERATIONS = 2**33  # a few seconds
PIECE_OPERATIONS = SLICE_OPERATIONS = 2**27
MOST_SLICE_BOXES = 2048  # so that a small search's workspace stays in the processor's cache


def box_limit(users: int, asked: int | None, with_proofs: bool) -> int:
    """The default is the same with proofs and without, and so is the result."""
    in_a_proof = PROOF_BYTES // (8 * (2 * users + 2))
    if asked is None:
        return max(min(DEFAULT_OPERATIONS // _box_operations(users), in_a_proof), 1)
    return min(int(asked), in_a_proof) if with_proofs else int(asked)


def draws_per_piece(users: int) -> int:
    usual_boxes = 8 * 3**users // 2**users  # each further user takes about half as many again
    return max(PIECE_OPERATIONS // (usual_boxes * _box_operations(users)), 1)


def search(stack: NetworkStack, tol: float, max_boxes: int | None, with_proofs: bool) -> Found:
    """Until each draw's bound is within `tol` of its value, or it has had `max_boxes` boxes."""
    form, count = PowerControl.of(stack), len(stack)
    program = bind(POWER_CONTROL, _new_search, _cost, stack.users, count)
    is_usable = _give(program.workspace, form)
    aim, most_boxes = aim_for(tol), box_limit(stack.users, max_boxes, with_proofs)
    in_bits = form.weights.max() / NAT
    slices = _run(program, count, aim, most_boxes, with_proofs, in_bits)

    results, known = program.workspace.results, np.where(is_usable, 1.0, np.nan)
    shares, boxes = results.powers[:count] * known[:, None], results.boxes[:count].copy()
    value, ceiling = in_bits * known * results.rates[:count], form.without_interference() / NAT
    return Found(
        precoding=Precoding(powers=(shares * form.budgets).reshape(*stack.h[0].shape[:-2], stack.users)),
        value=value,
        bound=np.minimum(in_bits * known * results.bounds[:count], np.maximum(ceiling, value)),
        boxes=boxes,
        proofs=_proofs(slices, boxes, form.weights.max()) if with_proofs else [],
    )


def _run(
    program: BoundProgram[Search], count: int, aim: float, most_boxes: int, with_proofs: bool, in_bits: float
) -> list[Proof]:
    """To the end of every draw. Returns what each slice added to the proofs, if they are wanted."""
    progress, draw, space = Progress(), 0, program.workspace
    results, most_rows = space.results, WAITING_BYTES // row_bytes(space.gains.users)
    slices = []
    while True:
        program.run(count, aim, most_boxes, with_proofs)
        if with_proofs:
            slices.append(_noted(space))
        if space.counters[DRAW] == count:
            return slices
        if space.counters[DRAW] > draw:
            progress, draw = Progress(), space.counters[DRAW]
        progress.show(results.boxes[draw], in_bits * results.rates[draw], in_bits * results.bounds[draw])
        rows = len(space.waiting.bounds)
        if rows < most_rows and space.waiting.heap.size[0] + len(space.notes.prices) > CROWDED * rows:
            space = replace(space, waiting=enlarged(space.waiting, most_rows))
            program = BoundProgram(POWER_CONTROL, space, None if is_compiling_disabled() else LANES)


def _box_operations(users: int) -> int:
    """About the multiplications for one box, with a logarithm counted as 20."""
    return users * (12 * users + 150)


def _new_search(memory: Memory, users: int, draws: int) -> Search:
    slice_boxes = min(max(SLICE_OPERATIONS // _box_operations(users), 2 * LANES), MOST_SLICE_BOXES)
    return new_search(memory, users, draws, slice_boxes)


def _cost(users: int) -> Cost:
    """The lanes hold only a few numbers for each user. Nothing tells a short search beforehand, so all are compiled."""
    return Cost(0, 8 * users**2, DEFAULT_OPERATIONS)


def _give(space: Search, form: PowerControl) -> NDArray[np.bool_]:
    """Returns which draws can be searched. NaN and overflow are replaced by silence."""
    count = len(form.direct)
    is_usable = form.direct.sum(axis=1) + form.cross.sum(axis=(1, 2)) < MOST_GAIN
    space.gains.weights[:] = form.weights / form.weights.max()
    space.direct[:count] = np.where(is_usable[:, None], form.direct, 0)
    space.cross[:count] = np.where(is_usable[:, None], form.cross.reshape(count, -1), 0)
    space.drain[:count] = np.where(is_usable[:, None], form.drain, 0)
    if form.drain.any():
        space.most_heard[:count] = form.most_heard(slice(None))
    for state in (space.counters, space.results.powers, space.results.rates, space.results.boxes):
        state.fill(0)
    return np.asarray(is_usable)


def _noted(space: Search) -> Proof:
    notes, boxes, splits = space.notes, space.counters[NOTED_BOXES], space.counters[NOTED_SPLITS]
    of_splits = (notes.parents, notes.users, notes.cuts, notes.low, notes.high)
    return Proof(notes.prices[:boxes].copy(), *(part[:splits].copy() for part in of_splits))


def _proofs(slices: list[Proof], boxes: NDArray[np.int64], largest_weight: float) -> list[Proof]:
    """Each draw's own."""
    prices, *of_splits = (np.concatenate(parts) for parts in zip(*slices, strict=True))
    prices *= largest_weight
    parts = [np.split(prices, boxes.cumsum()[:-1]), *(np.split(part, (boxes // 2).cumsum()[:-1]) for part in of_splits)]
    return [Proof(*own) for own in zip(*parts, strict=True)]
