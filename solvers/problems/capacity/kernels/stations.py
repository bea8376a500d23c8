"""Running a program on a stack: on lanes, alone, or uncompiled, in a workspace that is kept for the next time."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Generic, TypeVar

from mccbench.scenarios.arrays import Complex
from mccbench.solvers.lanes.language import LANES, as_plain_python
from mccbench.solvers.lanes.memory import Memory, Table
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm

Record = TypeVar("Record")

LANE_BYTES = 2**20  # a problem that needs more runs alone, as eight would not fit in the processor's cache
LANE_RECEIVE = 12  # beyond this LAPACK's eigenvalues beat Jacobi's on lanes
KEPT_BYTES, KEPT_STATIONS, LENT_STATIONS = 2**25, 12, 3
UNCOMPILED_SECONDS = 2.0  # of a process's time, after which compiling is the quicker way

_kept = threading.local()
_spare: list[dict[Any, Any]] = []
_uncompiled = [0.0]


def working_bytes(layout: Layout, with_newton: bool) -> int:
    """About what the kernels need for one draw."""
    modes, n, priced = layout.first_modes[-1], layout.antennas, layout.limits
    needed = 16 * modes * (layout.tones * (4 * n + 5 * max(layout.receive)) + (3 + len(layout.groups)) * (n + modes))
    if with_newton:
        needed += 8 * layout.tones * layout.unknowns * (layout.unknowns + priced + 5) + 16 * priced**2
    return needed


@lru_cache(256)
def width_for(layout: Layout, with_newton: bool) -> int:
    """It depends on the shape alone, so a draw's result is the same in any batch."""
    return LANES if max(layout.receive) <= LANE_RECEIVE and working_bytes(layout, with_newton) <= LANE_BYTES else 1


def forbid_uncompiled() -> None:
    """For a process whose solves are timed."""
    _uncompiled[0] = UNCOMPILED_SECONDS


def _is_small(layout: Layout, count: int) -> bool:
    """Whether plain Python would be done before the compiler. A newcomer's first answer should not wait for that."""
    modes, n = layout.first_modes[-1], layout.antennas
    steps = layout.tones * (modes * (n + modes) ** 2 + layout.unknowns**3 // 16) + layout.limits**3 // 16
    return _uncompiled[0] + count * 1e-4 * (steps + 50) < UNCOMPILED_SECONDS


def _is_jit_disabled() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


def compile_unless_small(programs: list[tuple[Program, int]], layout: Layout, count: int) -> None:
    """Decide for a whole stack, of which each piece alone might look small."""
    if not _is_small(layout, count) and not _is_jit_disabled():
        for program, width in programs:
            program.machine_code(width)


class Station(Generic[Record]):
    """A program with its record. Fill the record's inputs, `run`, and copy its outputs before the next call."""

    def __init__(self, program: Program, record: Record, width: int | None) -> None:
        self.record, self._program = record, program
        self._call = None if width is None else (program.machine_code(width), Table(record))
        self._places: dict[tuple[int, int], list[Complex]] = {}

    def take(self, form: NormalForm) -> None:
        """Copy in the links and limits. Slicing takes longer than copying one draw, so the slices are kept."""
        space, key = self.record.space, (len(form.limits), len(form.blocks))  # type: ignore[attr-defined]
        if key not in self._places:
            if any(blocks != key[1] for _, blocks in self._places):
                space.given_links[...] = 0  # other blocks may have left a NaN where these have none
            self._places = {key: [*form.places_in(space.given_links), space.given_limits[: key[0]]]}
        *places, limits = self._places[key]
        limits[...] = form.limits
        for index, place in enumerate(places):
            place[...] = form.blocks[index][0]

    def run(self, *arguments: float) -> None:
        if self._call:
            self._call[0](self._call[1].slots, *arguments)
            return
        started = time.perf_counter()
        with as_plain_python():
            self._program.entry(self.record, *arguments)
        _uncompiled[0] += time.perf_counter() - started


def run_once(program: Program, record: object, products: int) -> None:
    """On a record of ordinary arrays, with no lanes. `products` is about how many multiplications it takes."""
    is_small = _uncompiled[0] + 2e-6 * products < UNCOMPILED_SECONDS
    Station(program, record, None if _is_jit_disabled() or (is_small and not program.is_ready(1)) else 1).run()


def station(
    program: Program, make: Callable[..., Record], layout: Layout, count: int, with_newton: bool = False, *more: int
) -> Station[Record]:
    """`make` builds the record from a Memory, the layout, the number of draws that it has room for, and `more`."""
    kept: dict[Any, tuple[int, Station[Record]]] = _kept.__dict__
    key = (program, layout, more)
    if (found := kept.get(key)) is not None and found[0] >= count:
        return found[1]
    width, capacity = width_for(layout, with_newton), 1 << (count - 1).bit_length()
    if _is_jit_disabled() or (not program.is_ready(width) and _is_small(layout, count)):
        return Station(program, make(Memory(1), layout, count, *more), None)
    held = 48 * layout.tones * layout.first_modes[-1] * layout.antennas * capacity
    if held + width * working_bytes(layout, with_newton) > KEPT_BYTES:
        return Station(program, make(Memory(width), layout, count, *more), width)
    if len(kept) >= KEPT_STATIONS:
        del kept[next(iter(kept))]
    kept[key] = capacity, Station(program, make(Memory(width), layout, capacity, *more), width)
    return kept[key][1]


@contextlib.contextmanager
def borrowed_stations() -> Iterator[None]:
    """For a short-lived thread: it works in stations that an earlier one left, and leaves its newest in turn."""
    with contextlib.suppress(IndexError):
        _kept.__dict__.update(_spare.pop())
    try:
        yield
    finally:
        _spare.append(dict(list(_kept.__dict__.items())[-LENT_STATIONS:]))
        _kept.__dict__.clear()
