"""Which way a program runs, and whose workspace it gets."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mccbench.solvers.lanes import workspaces
from mccbench.solvers.lanes.language import LANES, Floats, kernel, lane_count, record
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import KEPT_BYTES, LANE_BYTES, Cost, bind, borrowed_workspaces

SMALL = Cost(working_bytes=8, stored_bytes=8, operations=1)


@record
class Widths:
    seen: Floats


@kernel
def note_width(widths: Widths) -> None:
    widths.seen[0] = lane_count()


@pytest.fixture
def program_for(tmp_path, monkeypatch):
    """As in a new process on an empty cache. The layout is its own cost."""
    monkeypatch.setenv("MCCBENCH_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(workspaces._uncompiled, "seconds", workspaces.UNCOMPILED_SECONDS)
    program = Program(note_width, "mine")
    return lambda cost, count=1: bind(
        program, lambda _, __, max_draws: Widths(np.zeros(max_draws)), Cost._make, cost, count
    )


def width_of(program):
    program.run()
    return program.workspace.seen[0]


def test_a_small_first_job_runs_uncompiled_until_a_large_one_has_compiled(program_for, tmp_path):
    assert (width_of(program_for(SMALL)), list(tmp_path.rglob("*.o"))) == (1, [])
    assert width_of(program_for(SMALL._replace(operations=1e9))) == width_of(program_for(SMALL)) == LANES


def test_the_shape_alone_chooses_between_lanes_and_one_float(program_for):
    workspaces.forbid_uncompiled()
    costs = [SMALL, SMALL._replace(working_bytes=LANE_BYTES + 1), SMALL._replace(suits_lanes=False)]
    assert [width_of(program_for(cost, count)) for count in (1, 99) for cost in costs] == 2 * [LANES, 1, 1]


def test_a_workspace_is_kept_while_it_has_room_and_is_not_huge(program_for):
    workspaces.forbid_uncompiled()
    assert program_for(SMALL, 5) is program_for(SMALL, 8) is program_for(SMALL, 1)
    assert len(program_for(SMALL, 9).workspace.seen) >= 9
    huge = SMALL._replace(stored_bytes=KEPT_BYTES)
    assert program_for(huge) is not program_for(huge)


def test_threads_share_no_workspace_but_one_that_has_ended_lends_its_own(program_for):
    def in_a_new_thread():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(borrowed_workspaces()(lambda: program_for(SMALL))).result()

    workspaces.forbid_uncompiled()
    assert program_for(SMALL) is not in_a_new_thread() is in_a_new_thread()
