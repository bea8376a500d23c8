"""What a round works in.

Users come group by group, and each has `receive` rows and as many streams. A site is one group on one tone. Its
coordinates are the group's antennas, then one for each forbidden direction, protected row, and row of its system.
"""

from typing import NamedTuple

import numpy as np

from mccbench.solvers.lanes.language import (
    LANES,
    ComplexStack,
    Counts,
    Floats,
    FloatTable,
    IndexTable,
    Indices,
    Matrices,
    Matrix,
    Number,
    RealMatrix,
    Row,
    Vector,
    record,
)
from mccbench.solvers.lanes.linalg import SPARE_ROWS
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import Cost

LIMIT, START, STOP = range(3)  # of a span: the coordinates of one group that one limit bounds
USUAL_TRIALS = 200  # of prices, in all rounds of a run
LANE_WIDTH, LANE_RECEIVE = 64, 12  # longer rows fill the vector registers by themselves


class Layout(NamedTuple):
    tones: int
    receive: int
    group_users: tuple[int, ...]
    width: int  # antennas of each group
    forbidden: int
    protected: int  # rows
    limits: int
    spans: tuple[tuple[tuple[int, int, int], ...], ...]  # of each group

    @property
    def streams(self) -> int:
        return sum(self.group_users) * self.receive

    @property
    def sites(self) -> int:
        return self.tones * len(self.group_users)

    @property
    def system_rows(self) -> int:
        """A group's beams cannot tell apart more rows than they have antennas."""
        return min(self.streams, self.width)

    @property
    def basis_rows(self) -> int:
        return self.forbidden + self.protected + self.system_rows


@record
class Given:
    """The arrays that Python fills and reads."""

    weights: Floats
    # With the draws first:
    rows: ComplexStack  # sites, every user's rows and then the forbidden and the protected ones, width
    allowed: FloatTable  # groups·width
    inverse_limits: FloatTable
    # With the runs first. A round replaces the beams and the prices.
    draws: Counts
    beams: ComplexStack  # tones, streams, width
    prices: FloatTable
    accuracies: Floats
    rates: Floats


@record
class Prices:
    """As in `precoders/prices.py`."""

    inverse_limits: Vector
    trial: Vector
    loads: Vector  # over their mean
    mean: Number
    gap: Number
    best: Vector
    least_gap: Number
    base: Vector
    direction: Vector
    system: RealMatrix  # Newton's, with its two right sides below


@record
class Workspace:
    given: Given
    prices: Prices
    tones: int
    groups: int
    receive: int
    width: int
    forbidden: int
    protected: int
    first_streams: Indices  # of each group, and then the number of all
    first_spans: Indices
    spans: IndexTable

    rows: Matrices  # as given
    allowed: RealMatrix  # groups, width
    beams: Matrices  # tones, streams, width
    growths: Vector

    # The receive step, for one user at a time and then for all.
    disturbance: Matrix
    signal: Matrix
    own: Matrix
    filters: Matrices  # tones, streams, receive: √(w·W)·U†
    targets: Matrices  # the same: √(w·W)

    # The transmit step.
    systems: Matrices  # sites, rows, the filtered links and then the group's targets
    new_row: Row
    scales: RealMatrix  # groups, coordinates: 1/√cost
    bases: Matrices  # sites, rows, coordinates
    fit: Row
    sent: Matrices  # tones, streams, coordinates: the beams, and what protected rows hear of them
    pull: Row  # of the prices on one beam
    overlaps: Matrix


def cost_of(layout: Layout) -> Cost:
    rows, size = layout.streams + layout.forbidden + layout.protected, layout.basis_rows
    stored = 16 * (layout.sites * rows + layout.tones * layout.streams) * layout.width
    working = 2 * stored + 32 * layout.sites * size * (layout.width + size) + 8 * layout.limits**2
    trial = layout.sites * (layout.width + size) * size * (size + layout.streams) + layout.limits**3 // 6
    return Cost(
        working, stored, USUAL_TRIALS * trial, suits_lanes=layout.width <= LANE_WIDTH and layout.receive <= LANE_RECEIVE
    )


def new_workspace(memory: Memory, layout: Layout, runs: int) -> Workspace:
    tones, receive, width, streams, sites = layout.tones, layout.receive, layout.width, layout.streams, layout.sites
    groups, limits, size = len(layout.group_users), layout.limits, layout.basis_rows
    rows, columns = streams + layout.forbidden + layout.protected, width + max(layout.group_users) * receive
    priced = width + layout.forbidden + layout.protected
    given = Given(
        weights=np.zeros(sum(layout.group_users)),
        rows=np.zeros((runs, sites, rows, width), complex),
        allowed=np.zeros((runs, groups * width)),
        inverse_limits=np.zeros((runs, limits)),
        draws=np.zeros(runs + LANES, np.int64),
        beams=np.zeros((runs, tones, streams, width), complex),
        prices=np.zeros((runs, limits)),
        accuracies=np.zeros(runs),
        rates=np.zeros(runs),
    )
    prices = Prices(
        **{name: memory.real(limits) for name in ("inverse_limits", "trial", "loads", "best", "base", "direction")},
        **{name: memory.real() for name in ("mean", "gap", "least_gap")},
        system=memory.real(limits + 2 + SPARE_ROWS, limits),
    )
    return Workspace(
        given=given,
        prices=prices,
        tones=tones,
        groups=groups,
        receive=receive,
        width=width,
        forbidden=layout.forbidden,
        protected=layout.protected,
        first_streams=np.cumsum([0, *layout.group_users]) * receive,
        first_spans=np.cumsum([0, *map(len, layout.spans)]),
        spans=np.concatenate(layout.spans),
        rows=memory.complex(sites, rows, width),
        allowed=memory.real(groups, width),
        beams=memory.complex(tones, streams, width),
        growths=memory.real(max(size, receive)),
        disturbance=memory.complex(receive, streams + receive),
        signal=memory.complex(receive, 2 * receive),
        own=memory.complex(receive, receive),
        filters=memory.complex(tones, streams, receive),
        targets=memory.complex(tones, streams, receive),
        systems=memory.complex(sites, layout.system_rows, columns),
        new_row=memory.complex(columns),
        scales=memory.real(groups, priced),
        bases=memory.complex(sites, size, width + size),
        fit=memory.complex(size),
        sent=memory.complex(tones, streams, priced),
        pull=memory.complex(priced),
        overlaps=memory.complex(max(map(len, layout.spans)), size),
    )
