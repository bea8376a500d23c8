"""What the kernels cost on a layout, and how a form gets into their workspace."""

from functools import lru_cache
from typing import Any

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.lanes.linalg import SPARE_ROWS
from mccbench.solvers.lanes.workspaces import BoundProgram, Cost

LANE_RECEIVE = 12  # beyond this LAPACK's eigenvalues beat Jacobi's on lanes
OPERATIONS_PER_STEP, FIXED_STEPS = 50, 50  # fitted to the time of whole uncompiled solves


@lru_cache(256)
def cost(layout: Layout) -> Cost:
    """Of water-filling, and of the judge."""
    modes, n, tones, largest = layout.first_modes[-1], layout.antennas, layout.tones, max(layout.receive)
    steps = tones * (modes * (n + modes) ** 2 + layout.unknowns**3 // 16) + layout.limits**3 // 16
    return Cost(
        working_bytes=16 * modes * (tones * (4 * n + 5 * largest) + (3 + len(layout.groups)) * (n + modes)),
        stored_bytes=48 * tones * modes * n,
        operations=OPERATIONS_PER_STEP * (steps + FIXED_STEPS),
        suits_lanes=largest <= LANE_RECEIVE,
    )


@lru_cache(256)
def newton_cost(layout: Layout) -> Cost:
    border = layout.limits + layout.traces
    system = 8 * layout.tones * layout.unknowns * (layout.unknowns + border + 1 + SPARE_ROWS) + 16 * border**2
    return cost(layout)._replace(working_bytes=cost(layout).working_bytes + system)


def give(bound: BoundProgram[Any], form: NormalForm) -> None:
    """Copy the links and limits into the `space` of the program's workspace."""
    space, count, block_count = bound.workspace.space, len(form.limits), len(form.blocks)
    if (views := bound.views.get((count, block_count))) is None:
        if any(earlier != block_count for _, earlier in bound.views):
            space.given_links[...] = 0  # other blocks may have left a NaN where these have none
        views = space.given_limits[:count], form.places_in(space.given_links)
        bound.views = {(count, block_count): views}
    limits, places = views
    limits[...] = form.limits
    for index, place in enumerate(places):
        place[...] = form.blocks[index].links
