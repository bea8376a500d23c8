"""Branch and bound on the powers, highest bound first, for one draw after another.

The lanes hold boxes of one draw. So a single solve is as fast as one in a batch, and no draw depends on another.
"""

import math

from mccbench.solvers.lanes.language import (
    LANES,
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
    where,
    with_lane,
)
from mccbench.solvers.lanes.linalg import fill
from mccbench.solvers.linear.heap import pop, push
from mccbench.solvers.linear.power_control.box import choose_cut, find_bound, narrow, try_point
from mccbench.solvers.linear.power_control.local import ascend
from mccbench.solvers.linear.power_control.workspace import (
    CROWDED,
    DRAW,
    NOTED_BOXES,
    NOTED_SPLITS,
    ROWS_USED,
    SPARE_ROWS,
    Search,
)

MOST_STARTS = 64  # of the first local search
STARTS_WORK = 2**26  # their number times users², as Ctrl-C waits for them
ASCEND_EVERY = 256  # boxes, beside those whose own point is the best so far
NEWEST_FIRST = 1e15  # above every bound, and still exact when a count of boxes is added


@kernel
def power_control(search: Search, count: int, tol: float, most_boxes: int, with_notes: int) -> None:
    """One slice of the work. It is all done when the counter DRAW has reached `count`."""
    counters, results = search.counters, search.results
    counters[NOTED_BOXES] = counters[NOTED_SPLITS] = 0
    while counters[DRAW] < count and counters[NOTED_BOXES] + LANES < len(search.notes.prices):
        draw = counters[DRAW]
        if results.boxes[draw] == 0:
            _start(search, draw)
            _bound_boxes(search, 1, tol, with_notes)
        splits = _take_highest(search, _enough(search, tol), most_boxes, with_notes)
        if splits > 0:
            _split(search, splits, tol, with_notes)
        else:
            results.bounds[draw] = _highest_bound(search, tol)
            counters[DRAW] = draw + 1
    if counters[DRAW] < count:
        results.bounds[counters[DRAW]] = _highest_bound(search, tol)


@inlined
def _enough(search: Search, tol: float) -> float:
    """A box with no higher bound is dropped."""
    rate: float = search.results.rates[search.counters[DRAW]]
    return rate * (1.0 + tol)


@kernel
def _highest_bound(search: Search, tol: float) -> float:
    highest, heap = _enough(search, tol), search.waiting.heap
    for place in range(heap.size[0]):
        highest = max(highest, search.waiting.bounds[heap.boxes[place]])
        if heap.keys[0] < NEWEST_FIRST:  # then the first has the highest bound
            break
    return highest


@inlined
def _start(search: Search, draw: int) -> None:
    """Load the draw, search locally from each user alone, and set up the first box."""
    gains, box, users = search.gains, search.box, search.gains.users
    gains.has_total[0] = 0
    for k in range(users):
        gains.drain[k], gains.most_heard[k] = search.drain[draw, k], search.most_heard[draw, k]
        if gains.drain[k] > 0.0:
            gains.has_total[0] = 1
        gains.direct[k] = search.direct[draw, k]
        gains.over_direct[k] = 1.0 / gains.direct[k]
        for j in range(users):
            gains.heard[k, j] = gains.caused[j, k] = search.cross[draw, k * users + j]
        box.high[k] = 1.0 if gains.direct[k] > 0.0 else 0.0
    fill(box.low, 0.0)
    fill(box.prices, 0.0)
    box.total_price = 0.0
    search.waiting.heap.size[0] = search.counters[ROWS_USED] = search.counters[SPARE_ROWS] = 0
    starts = min(users + 1, MOST_STARTS, max(STARTS_WORK // (users * users), 1))
    for first in range(0, starts, lane_count()):
        alone = _numbers_from(first - 1)  # and from all users together, where that is no user
        for k in range(users):
            search.point.powers[k] = where((alone == k) | (alone < 0.0), box.high[k], 0.0)
        _search_locally(search)


@inlined
def _numbers_from(first: int) -> Number:
    numbers = number(0.0)
    for index in range(lane_count()):
        numbers = with_lane(numbers, index, float(first + index))
    return numbers


@kernel
def _search_locally(search: Search) -> None:
    rate, results, draw = ascend(search.gains, search.point), search.results, search.counters[DRAW]
    for index in range(lane_count()):
        if results.rates[draw] < lane(rate, index) < math.inf:
            results.rates[draw] = lane(rate, index)
            for user in range(search.gains.users):
                results.powers[draw, user] = lane(search.point.powers[user], index)


@inlined
def _take_highest(search: Search, enough: float, most_boxes: int, with_notes: int) -> int:
    """Choose the boxes whose halves will fill the lanes. Returns how many there are."""
    waiting, splits = search.waiting, 0
    room = min(LANES, most_boxes - search.results.boxes[search.counters[DRAW]])
    if waiting.heap.size[0] + 2 * LANES > len(waiting.bounds):
        return 0
    while 2 * splits + 2 <= room and waiting.heap.size[0] > 0 and waiting.heap.keys[0] > enough:
        row = pop(waiting.heap)
        if waiting.bounds[row] <= enough:
            _release(search, row)
            continue
        for half in range(2 * splits, LANES):
            waiting.taken_rows[half] = row
        splits += 1
        if with_notes:
            _note_split(search, row)
    return splits


@inlined
def _split(search: Search, splits: int, tol: float, with_notes: int) -> None:
    waiting, box = search.waiting, search.box
    for first in range(0, 2 * splits, lane_count()):
        rows, cut_user, is_upper = draws_in(waiting.taken_rows, first), number(0.0), all_lanes()
        for index in range(lane_count()):
            cut_user = with_lane(cut_user, index, float(waiting.users[waiting.taken_rows[first + index]]))
            is_upper = with_lane(is_upper, index, (first + index) % 2 == 1)
        cut = waiting.cuts[rows]
        for user in range(search.gains.users):
            box.low[user] = where((cut_user == user) & is_upper, cut, waiting.low[rows, user])
            box.high[user] = where((cut_user == user) & ~is_upper, cut, waiting.high[rows, user])
            box.prices[user] = waiting.prices[rows, user]
        _bound_boxes(search, min(lane_count(), 2 * splits - first), tol, with_notes)
    for split in range(splits):
        _release(search, waiting.taken_rows[2 * split])


@kernel
def _bound_boxes(search: Search, count: int, tol: float, with_notes: int) -> None:
    """Those in the first `count` lanes. Each is dropped, or joins the waiting ones."""
    gains, box, counters, draw = search.gains, search.box, search.counters, search.counters[DRAW]
    first_box = search.results.boxes[draw]
    is_open = narrow(gains, box)
    if any_of(is_open):
        find_bound(gains, box)
    if any_of(is_open & (box.bound > _enough(search, tol))):
        is_better = is_open & (try_point(gains, box) > search.results.rates[draw])
        if any_of(is_better) or (first_box + count) // ASCEND_EVERY > first_box // ASCEND_EVERY:
            for user in range(gains.users):
                search.point.powers[user] = box.powers[user]
            _search_locally(search)
        choose_cut(gains, box)
        _keep_waiting(search, is_open & (box.bound > _enough(search, tol)), first_box, count)
    for index in range(count if with_notes else 0):
        for user in range(gains.users):
            search.notes.prices[counters[NOTED_BOXES] + index, user] = lane(box.prices[user], index)
        search.notes.prices[counters[NOTED_BOXES] + index, gains.users] = lane(box.total_price, index)
    counters[NOTED_BOXES] += count
    search.results.boxes[draw] = first_box + count


@inlined
def _keep_waiting(search: Search, is_open: Mask, first_box: int, count: int) -> None:
    waiting, box = search.waiting, search.box
    for index in range(count):
        if lane(is_open, index):
            row = _claim(search)
            waiting.boxes[row], waiting.bounds[row] = first_box + index, lane(box.bound, index)
            waiting.users[row], waiting.cuts[row] = int(lane(box.cut_user, index)), lane(box.cut, index)
            for user in range(search.gains.users):
                waiting.low[row, user], waiting.high[row, user] = (
                    lane(box.low[user], index),
                    lane(box.high[user], index),
                )
                waiting.prices[row, user] = lane(box.prices[user], index)
            is_crowded = waiting.heap.size[0] > CROWDED * len(waiting.bounds)
            push(waiting.heap, NEWEST_FIRST + waiting.boxes[row] if is_crowded else waiting.bounds[row], row)


@inlined
def _claim(search: Search) -> int:
    """A row that was released, or else a new one."""
    counters = search.counters
    row: int = counters[ROWS_USED]
    if counters[SPARE_ROWS] > 0:
        counters[SPARE_ROWS] -= 1
        row = search.waiting.spare_rows[counters[SPARE_ROWS]]
    else:
        counters[ROWS_USED] += 1
    return row


@inlined
def _release(search: Search, row: int) -> None:
    search.waiting.spare_rows[search.counters[SPARE_ROWS]] = row
    search.counters[SPARE_ROWS] += 1


@inlined
def _note_split(search: Search, row: int) -> None:
    waiting, notes, split = search.waiting, search.notes, search.counters[NOTED_SPLITS]
    search.counters[NOTED_SPLITS] = split + 1
    notes.parents[split], notes.users[split], notes.cuts[split] = (
        waiting.boxes[row],
        waiting.users[row],
        waiting.cuts[row],
    )
    for user in range(search.gains.users):
        notes.low[split, user], notes.high[split, user] = waiting.low[row, user], waiting.high[row, user]
