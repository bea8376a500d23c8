"""A program with its workspace: on lanes, on one float, or uncompiled, and kept by its thread for the next call.

A problem supplies two functions of its layout, which is any hashable description of what its draws have in common:
one makes the workspace, and one estimates the `Cost`.
"""

import contextlib
import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from mccbench.solvers.lanes.language import LANES, as_plain_python
from mccbench.solvers.lanes.memory import Memory, SlotTable, check_arrays
from mccbench.solvers.lanes.program import Program, is_compiling_disabled

Workspace = TypeVar("Workspace")
Layout = TypeVar("Layout", bound=Hashable)

LANE_BYTES = 2**20  # a draw that needs more runs alone, as eight would not fit in the processor's cache
KEPT_BYTES = 2**25  # a larger workspace is made anew for each call
KEPT_WORKSPACES, LENT_WORKSPACES = 12, 3  # by a thread, and by a short-lived one to the next
UNCOMPILED_SECONDS = 2.0  # of a process's time, after which compiling is the quicker way
SECONDS_PER_OPERATION = 2e-6  # uncompiled


class Cost(NamedTuple):
    """About what one draw takes. It follows from the layout alone, so a draw's digits are the same in any batch."""

    working_bytes: int  # in the arrays from `Memory`, for one lane
    stored_bytes: int  # in the inputs and outputs
    operations: float  # multiplications, from start to end
    suits_lanes: bool = True

    @property
    def width(self) -> int:
        return LANES if self.suits_lanes and self.working_bytes <= LANE_BYTES else 1


class _UncompiledAllowance:
    """The time for which kernels may still run uncompiled. A newcomer's first answer should not wait for a compiler."""

    seconds = UNCOMPILED_SECONDS

    def covers(self, operations: float) -> bool:
        return operations * SECONDS_PER_OPERATION < self.seconds


class BoundProgram(Generic[Workspace]):
    """Fill in the workspace's inputs, `run`, and copy its outputs before the next call. No width means uncompiled."""

    def __init__(self, program: Program, workspace: Workspace, width: int | None) -> None:
        self.workspace = workspace
        self.views: dict[Any, Any] = {}  # for slices that the caller keeps: slicing takes longer than copying one draw
        self._entry = program.entry
        check_arrays(workspace, width or 1)
        self._compiled = None if width is None else (program.machine_code(width), SlotTable(workspace))

    def run(self, *arguments: float) -> None:
        if self._compiled:
            machine_code, table = self._compiled
            machine_code(table.slots, *arguments)
            return
        started = time.perf_counter()
        with as_plain_python():
            self._entry(self.workspace, *arguments)
        _uncompiled.seconds -= time.perf_counter() - started


class _CachedProgram(NamedTuple):
    max_draws: int
    program: BoundProgram[Any]


class _ThreadCache(threading.local):
    def __init__(self) -> None:
        self.kept: dict[Hashable, _CachedProgram] = {}


_uncompiled = _UncompiledAllowance()
_thread = _ThreadCache()
_left_by_threads: list[dict[Hashable, _CachedProgram]] = []


def bind(
    program: Program,
    new_workspace: Callable[..., Workspace],
    cost_of: Callable[[Layout], Cost],
    layout: Layout,
    count: int,
    *more: Hashable,
) -> BoundProgram[Workspace]:
    """The program with `new_workspace(memory, layout, max_draws, *more)`, which holds at least `count` draws.

    A workspace that is used again holds what the last call left.
    """
    kept, key = _thread.kept, (program, layout, more)
    if (cached := kept.get(key)) is not None and cached.max_draws >= count:
        return cached.program
    cost = cost_of(layout)
    if _runs_uncompiled(program, cost.width, count * cost.operations):
        return BoundProgram(program, new_workspace(Memory(1), layout, count, *more), None)
    memory, max_draws = Memory(cost.width), 1 << (count - 1).bit_length()
    if cost.width * cost.working_bytes + max_draws * cost.stored_bytes > KEPT_BYTES:
        return BoundProgram(program, new_workspace(memory, layout, count, *more), cost.width)
    if len(kept) >= KEPT_WORKSPACES:
        del kept[next(iter(kept))]
    workspace = new_workspace(memory, layout, max_draws, *more)
    kept[key] = _CachedProgram(max_draws, BoundProgram(program, workspace, cost.width))
    return kept[key].program


def run_once(program: Program, workspace: object, operations: float) -> None:
    """Run a program without lanes, on a record of the caller's own arrays."""
    BoundProgram(program, workspace, None if _runs_uncompiled(program, 1, operations) else 1).run()


def compile_unless_small(programs: Iterable[tuple[Program, int]], operations: float) -> None:
    """Compile each program at its width, unless the whole stack is small. Each piece alone might look small."""
    if not _uncompiled.covers(operations):
        for program, width in programs:
            program.prepare(width)


def forbid_uncompiled() -> None:
    """Make even small jobs compile, as a process whose solves are timed needs."""
    _uncompiled.seconds = 0.0


def forget_workspaces() -> None:
    """Drop this thread's workspaces, and those that other threads have left."""
    _thread.kept.clear()
    _left_by_threads.clear()


@contextlib.contextmanager
def borrowed_workspaces() -> Iterator[None]:
    """Let a short-lived thread work in workspaces that an earlier one left, and leave its newest in turn."""
    with contextlib.suppress(IndexError):
        _thread.kept.update(_left_by_threads.pop())
    try:
        yield
    finally:
        _left_by_threads.append(dict(list(_thread.kept.items())[-LENT_WORKSPACES:]))
        _thread.kept.clear()


def _runs_uncompiled(program: Program, width: int, operations: float) -> bool:
    return is_compiling_disabled() or (_uncompiled.covers(operations) and not program.is_ready(width))
