"""Branch and bound on the powers, highest bound first, for one draw after another.

`search` runs the kernel `search_powers` in slices, within a count of boxes, and collects the proofs. The lanes hold
boxes of one draw. So a single solve is as fast as one in a batch, and no draw depends on another.
"""

import math
from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.lanes.language import (
    LANES,
    Counts,
    Floats,
    FloatTable,
    Mask,
    Number,
    all_lanes,
    any_of,
    draws_in,
    inlined,
    kernel,
    lane,
    lane_count,
    number,
    record,
    shaped,
    where,
    with_lane,
)
from mccbench.solvers.lanes.linalg import fill
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program, is_compiling_disabled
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
from mccbench.solvers.linear.power_control.box import (
    LocalSearch,
    PairGains,
    PowerBox,
    ascend,
    choose_cut,
    find_bound,
    narrow,
    try_point,
)
from mccbench.solvers.linear.power_control.proof import PowerControlForm, PowerProof

MOST_GAIN = 1e100  # with the budget and over the noise. The kernels multiply two of them.
WAITING_BYTES = 2**26
PROOF_BYTES = 2**27  # of one draw's proof. A search that must give one ends there.
DEFAULT_OPERATIONS = 2**33  # a few seconds
PIECE_OPERATIONS = SLICE_OPERATIONS = 2**27
MOST_SLICE_BOXES = 2048  # so that a small search's workspace stays in the processor's cache

MOST_STARTS = 64  # of the first local search
STARTS_WORK = 2**26  # their number times users², as Ctrl-C waits for them
ASCEND_EVERY = 256  # boxes, beside those whose own point is the best so far
CROWDED = 0.75  # of the waiting rows. From there the newest box goes first, which finishes boxes and frees their rows.
NEWEST_FIRST = 1e15  # above every bound, and still exact when a count of boxes is added

COUNTERS = 5
DRAW, ROWS_USED, FREE_ROWS, LOGGED_BOXES, LOGGED_SPLITS = range(COUNTERS)


@record
class BestSoFar:
    """Each draw's best powers, with their rate and its bound in nats, and the boxes that it has had."""

    powers: FloatTable = shaped("draws", "users")
    rates: Floats = shaped("draws")
    bounds: Floats = shaped("draws")
    boxes: Counts = shaped("draws")


@record
class WaitingBoxes:
    """A row for each box that is still to be split. Rows are used again, so a long search needs no more memory."""

    heap: Heap  # of rows
    free_rows: Counts = shaped("rows")
    taken_rows: Counts = shaped(LANES)  # the parent of each box that is being bounded
    boxes: Counts = shaped("rows")  # each row's number in the proof
    bounds: Floats = shaped("rows")
    users: Counts = shaped("rows")
    cuts: Floats = shaped("rows")
    low: FloatTable = shaped("rows", "users")
    high: FloatTable = shaped("rows", "users")
    prices: FloatTable = shaped("rows", "users")


@record
class ProofLog:
    """What one slice adds to the draws' `PowerProof`s, one after the other."""

    prices: FloatTable = shaped("boxes", "prices")
    parents: Counts = shaped("splits")
    users: Counts = shaped("splits")
    cuts: Floats = shaped("splits")
    low: FloatTable = shaped("splits", "users")
    high: FloatTable = shaped("splits", "users")


@record
class PowerSearch:
    direct: FloatTable = shaped("draws", "users")
    cross: FloatTable = shaped("draws", "links")  # each draw's matrix as one row
    drain: FloatTable = shaped("draws", "users")
    most_heard: FloatTable = shaped("draws", "users")
    counters: Counts = shaped(COUNTERS)
    results: BestSoFar
    waiting: WaitingBoxes
    log: ProofLog
    gains: PairGains
    box: PowerBox
    point: LocalSearch


def search(stack: NetworkStack, tol: float, max_boxes: int | None, with_proofs: bool) -> SearchResult:
    """Search each draw until its gap is within `tol`, or it has had `max_boxes` boxes."""
    form, count = PowerControlForm.of(stack), len(stack)
    program = bind(POWER_SEARCH, _new_search, _cost, stack.users, count)
    is_usable = _copy_in(program.workspace, form)
    aim, most_boxes = aim_for(tol), box_limit(stack.users, max_boxes, with_proofs)
    in_bits = form.weights.max() / NAT
    slices = _run(program, count, aim, most_boxes, with_proofs, in_bits)

    results, one_or_nan = program.workspace.results, np.where(is_usable, 1.0, np.nan)
    shares, boxes = results.powers[:count] * one_or_nan[:, None], results.boxes[:count].copy()
    value, ceiling = in_bits * one_or_nan * results.rates[:count], form.without_interference() / NAT
    return SearchResult(
        precoding=Precoding(powers=(shares * form.budgets).reshape(*stack.h[0].shape[:-2], stack.users)),
        value=value,
        bound=np.minimum(in_bits * one_or_nan * results.bounds[:count], np.maximum(ceiling, value)),
        boxes=boxes,
        proofs=_proofs(slices, boxes, form.weights.max()) if with_proofs else [],
    )


def _copy_in(space: PowerSearch, form: PowerControlForm) -> NDArray[np.bool_]:
    """Copy the draws into the workspace, and return which can be searched. The others are made silent."""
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


def _run(
    program: BoundProgram[PowerSearch], count: int, aim: float, most_boxes: int, with_proofs: bool, in_bits: float
) -> list[PowerProof]:
    """Run every draw's search to its end. Returns what each slice added to the proofs, if they are wanted."""
    progress, draw, space = SearchProgress(), 0, program.workspace
    results, most_rows = space.results, WAITING_BYTES // _row_bytes(space.gains.users)
    slices = []
    while True:
        program.run(count, aim, most_boxes, with_proofs)
        if with_proofs:
            slices.append(_logged(space))
        if space.counters[DRAW] == count:
            return slices
        if space.counters[DRAW] > draw:
            progress, draw = SearchProgress(), space.counters[DRAW]
        progress.show(results.boxes[draw], in_bits * results.rates[draw], in_bits * results.bounds[draw])
        rows = len(space.waiting.bounds)
        if rows < most_rows and space.waiting.heap.size[0] + len(space.log.prices) > CROWDED * rows:
            larger = _new_waiting(space.gains.users, most_rows)
            copy_rows(space.waiting, larger)
            space = replace(space, waiting=larger)
            program = BoundProgram(POWER_SEARCH, space, None if is_compiling_disabled() else LANES)


def _logged(space: PowerSearch) -> PowerProof:
    log, boxes, splits = space.log, space.counters[LOGGED_BOXES], space.counters[LOGGED_SPLITS]
    of_splits = (log.parents, log.users, log.cuts, log.low, log.high)
    return PowerProof(log.prices[:boxes].copy(), *(part[:splits].copy() for part in of_splits))


def _proofs(slices: list[PowerProof], boxes: NDArray[np.int64], largest_weight: float) -> list[PowerProof]:
    """Cut what the slices logged into a proof for each draw."""
    prices, *of_splits = (np.concatenate(parts) for parts in zip(*slices, strict=True))
    prices *= largest_weight
    of_boxes, of_tree = (starmap(slice, pairwise([0, *count.cumsum().tolist()])) for count in (boxes, boxes // 2))
    return [
        PowerProof(prices[rows], *[part[splits] for part in of_splits])
        for rows, splits in zip(of_boxes, of_tree, strict=True)
    ]


def box_limit(users: int, asked: int | None, with_proofs: bool) -> int:
    """The most boxes for a search. The default is the same with proofs and without, and so is the result."""
    in_a_proof = PROOF_BYTES // (8 * (2 * users + 2))
    if asked is None:
        return max(min(DEFAULT_OPERATIONS // _box_operations(users), in_a_proof), 1)
    return min(int(asked), in_a_proof) if with_proofs else int(asked)


def draws_per_piece(users: int) -> int:
    usual_boxes = 8 * 3**users // 2**users  # each further user takes about half as many again
    return max(PIECE_OPERATIONS // (usual_boxes * _box_operations(users)), 1)


def _cost(users: int) -> Cost:
    """The lanes hold only a few numbers for each user. Nothing tells a short search beforehand, so all are compiled."""
    return Cost(0, 8 * users**2, DEFAULT_OPERATIONS)


def _box_operations(users: int) -> int:
    """About the multiplications for one box, with a logarithm counted as 20."""
    return users * (12 * users + 150)


def _row_bytes(users: int) -> int:
    return 8 * (3 * users + 7)


def _new_search(memory: Memory, users: int, max_draws: int) -> PowerSearch:
    """A workspace with a few slices' worth of waiting rows, which is all that most searches need."""
    slice_boxes = min(max(SLICE_OPERATIONS // _box_operations(users), 2 * LANES), MOST_SLICE_BOXES)
    splits = slice_boxes // 2
    return memory.allocate(
        PowerSearch,
        draws=max_draws,
        users=users,
        links=users**2,
        results=memory.allocate(BestSoFar, draws=max_draws, users=users),
        waiting=_new_waiting(users, 4 * slice_boxes),
        log=memory.allocate(ProofLog, boxes=2 * splits, splits=splits, users=users, prices=users + 1),
        gains=memory.allocate(PairGains, users=users),
        box=memory.allocate(PowerBox, users=users),
        point=memory.allocate(LocalSearch, users=users),
    )


def _new_waiting(users: int, rows: int) -> WaitingBoxes:
    return Memory(1).allocate(WaitingBoxes, users=users, rows=rows, heap=new_heap(rows))


@kernel
def search_powers(space: PowerSearch, count: int, tol: float, most_boxes: int, with_proofs: int) -> None:
    """Do one slice of the work. It is all done when the counter DRAW has reached `count`."""
    counters, results = space.counters, space.results
    counters[LOGGED_BOXES] = counters[LOGGED_SPLITS] = 0
    while counters[DRAW] < count and counters[LOGGED_BOXES] + LANES < len(space.log.prices):
        draw = counters[DRAW]
        if results.boxes[draw] == 0:
            _start(space, draw)
            _bound_boxes(space, 1, tol, with_proofs)
        splits = _take_highest(space, _enough(space, tol), most_boxes, with_proofs)
        if splits > 0:
            _split(space, splits, tol, with_proofs)
        else:
            results.bounds[draw] = _highest_bound(space, tol)
            counters[DRAW] = draw + 1
    if counters[DRAW] < count:
        results.bounds[counters[DRAW]] = _highest_bound(space, tol)


POWER_SEARCH = Program(search_powers, "the search over powers")


@inlined
def _enough(space: PowerSearch, tol: float) -> float:
    """The bound at or below which a box is dropped."""
    rate: float = space.results.rates[space.counters[DRAW]]
    return rate * (1.0 + tol)


@kernel
def _highest_bound(space: PowerSearch, tol: float) -> float:
    highest, heap = _enough(space, tol), space.waiting.heap
    for place in range(heap.size[0]):
        highest = max(highest, space.waiting.bounds[heap.boxes[place]])
        if heap.keys[0] < NEWEST_FIRST:  # then the first has the highest bound
            break
    return highest


@inlined
def _start(space: PowerSearch, draw: int) -> None:
    """Load the draw, search locally from each user alone, and set up the first box."""
    gains, box, users = space.gains, space.box, space.gains.users
    gains.has_total_budget[0] = 0
    for k in range(users):
        gains.drain[k], gains.most_heard[k] = space.drain[draw, k], space.most_heard[draw, k]
        if gains.drain[k] > 0.0:
            gains.has_total_budget[0] = 1
        gains.direct[k] = space.direct[draw, k]
        gains.over_direct[k] = 1.0 / gains.direct[k]
        for j in range(users):
            gains.heard[k, j] = gains.caused[j, k] = space.cross[draw, k * users + j]
        box.high[k] = 1.0 if gains.direct[k] > 0.0 else 0.0
    fill(box.low, 0.0)
    fill(box.prices, 0.0)
    box.total_price = 0.0
    space.waiting.heap.size[0] = space.counters[ROWS_USED] = space.counters[FREE_ROWS] = 0
    starts = min(users + 1, MOST_STARTS, max(STARTS_WORK // (users * users), 1))
    for first in range(0, starts, lane_count()):
        alone = _numbers_from(first - 1)  # and from all users together, where that is no user
        for k in range(users):
            space.point.powers[k] = where((alone == k) | (alone < 0.0), box.high[k], 0.0)
        _search_locally(space)


@inlined
def _numbers_from(first: int) -> Number:
    numbers = number(0.0)
    for index in range(lane_count()):
        numbers = with_lane(numbers, index, float(first + index))
    return numbers


@kernel
def _search_locally(space: PowerSearch) -> None:
    rate, results, draw = ascend(space.gains, space.point), space.results, space.counters[DRAW]
    for index in range(lane_count()):
        if results.rates[draw] < lane(rate, index) < math.inf:
            results.rates[draw] = lane(rate, index)
            for user in range(space.gains.users):
                results.powers[draw, user] = lane(space.point.powers[user], index)


@inlined
def _take_highest(space: PowerSearch, enough: float, most_boxes: int, with_proofs: int) -> int:
    """Choose the boxes whose halves will fill the lanes. Returns how many there are."""
    waiting, splits = space.waiting, 0
    room = min(LANES, most_boxes - space.results.boxes[space.counters[DRAW]])
    if waiting.heap.size[0] + 2 * LANES > len(waiting.bounds):
        return 0
    while 2 * splits + 2 <= room and waiting.heap.size[0] > 0 and waiting.heap.keys[0] > enough:
        row = pop(waiting.heap)
        if waiting.bounds[row] <= enough:
            _release(space, row)
            continue
        for half in range(2 * splits, LANES):
            waiting.taken_rows[half] = row
        splits += 1
        if with_proofs:
            _log_split(space, row)
    return splits


@inlined
def _split(space: PowerSearch, splits: int, tol: float, with_proofs: int) -> None:
    waiting, box = space.waiting, space.box
    for first in range(0, 2 * splits, lane_count()):
        rows, cut_user, is_upper = draws_in(waiting.taken_rows, first), number(0.0), all_lanes()
        for index in range(lane_count()):
            cut_user = with_lane(cut_user, index, float(waiting.users[waiting.taken_rows[first + index]]))
            is_upper = with_lane(is_upper, index, (first + index) % 2 == 1)
        cut = waiting.cuts[rows]
        for user in range(space.gains.users):
            box.low[user] = where((cut_user == user) & is_upper, cut, waiting.low[rows, user])
            box.high[user] = where((cut_user == user) & ~is_upper, cut, waiting.high[rows, user])
            box.prices[user] = waiting.prices[rows, user]
        _bound_boxes(space, min(lane_count(), 2 * splits - first), tol, with_proofs)
    for split in range(splits):
        _release(space, waiting.taken_rows[2 * split])


@kernel
def _bound_boxes(space: PowerSearch, count: int, tol: float, with_proofs: int) -> None:
    """Bound the boxes in the first `count` lanes. Each is dropped, or joins the waiting ones."""
    gains, box, counters, draw = space.gains, space.box, space.counters, space.counters[DRAW]
    first_box = space.results.boxes[draw]
    is_open = narrow(gains, box)
    if any_of(is_open):
        find_bound(gains, box)
    if any_of(is_open & (box.bound > _enough(space, tol))):
        is_better = is_open & (try_point(gains, box) > space.results.rates[draw])
        if any_of(is_better) or (first_box + count) // ASCEND_EVERY > first_box // ASCEND_EVERY:
            for user in range(gains.users):
                space.point.powers[user] = box.powers[user]
            _search_locally(space)
        choose_cut(gains, box)
        _keep_waiting(space, is_open & (box.bound > _enough(space, tol)), first_box, count)
    for index in range(count if with_proofs else 0):
        for user in range(gains.users):
            space.log.prices[counters[LOGGED_BOXES] + index, user] = lane(box.prices[user], index)
        space.log.prices[counters[LOGGED_BOXES] + index, gains.users] = lane(box.total_price, index)
    counters[LOGGED_BOXES] += count
    space.results.boxes[draw] = first_box + count


@inlined
def _keep_waiting(space: PowerSearch, is_open: Mask, first_box: int, count: int) -> None:
    waiting, box = space.waiting, space.box
    for index in range(count):
        if lane(is_open, index):
            row = _claim(space)
            waiting.boxes[row], waiting.bounds[row] = first_box + index, lane(box.bound, index)
            waiting.users[row], waiting.cuts[row] = int(lane(box.cut_user, index)), lane(box.cut, index)
            for user in range(space.gains.users):
                waiting.low[row, user] = lane(box.low[user], index)
                waiting.high[row, user] = lane(box.high[user], index)
                waiting.prices[row, user] = lane(box.prices[user], index)
            is_crowded = waiting.heap.size[0] > CROWDED * len(waiting.bounds)
            push(waiting.heap, NEWEST_FIRST + waiting.boxes[row] if is_crowded else waiting.bounds[row], row)


@inlined
def _claim(space: PowerSearch) -> int:
    """Take a row that was released, or else a new one."""
    counters = space.counters
    row: int = counters[ROWS_USED]
    if counters[FREE_ROWS] > 0:
        counters[FREE_ROWS] -= 1
        row = space.waiting.free_rows[counters[FREE_ROWS]]
    else:
        counters[ROWS_USED] += 1
    return row


@inlined
def _release(space: PowerSearch, row: int) -> None:
    space.waiting.free_rows[space.counters[FREE_ROWS]] = row
    space.counters[FREE_ROWS] += 1


@inlined
def _log_split(space: PowerSearch, row: int) -> None:
    waiting, log, split = space.waiting, space.log, space.counters[LOGGED_SPLITS]
    space.counters[LOGGED_SPLITS] = split + 1
    log.parents[split] = waiting.boxes[row]
    log.users[split], log.cuts[split] = waiting.users[row], waiting.cuts[row]
    for user in range(space.gains.users):
        log.low[split, user], log.high[split, user] = waiting.low[row, user], waiting.high[row, user]
