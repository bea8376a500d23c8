"""`wmmse` on any network: the starts and the loop in NumPy, around the round that `round_kernels.py` compiles.

A run is one start of one draw. All runs of a piece of the stack take their rounds together.
"""

from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.core.solver import stop_if_abandoned
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.linalg import SPARE_ROWS
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import Cost, bind
from mccbench.solvers.precoders.downlink import Design, Downlink, StackDesign, design_in_pieces, side_by_side
from mccbench.solvers.precoders.mrt import matched_filter
from mccbench.solvers.precoders.prices import PRICE_TOL
from mccbench.solvers.precoders.rzf import regularised_inverse
from mccbench.solvers.precoders.wmmse import BEHIND_TOL, MAX_ROUNDS, MOMENTUM_DELAY
from mccbench.solvers.precoders.wmmse.round_kernels import PriceSearch, RoundArrays, RoundWorkspace, wmmse_round
from mccbench.solvers.precoders.zf import zero_forcing

ROUGHEST = 1e-3  # the accuracy of the first transmit step
ACCURACY_SHARE = 0.1  # of a round's relative gain: the accuracy of the next
USUAL_TRIALS = 200  # of prices, in all rounds of a run
LANE_WIDTH, LANE_RECEIVE = 64, 12  # longer rows fill the vector registers by themselves

ROUND = Program(wmmse_round, "wmmse")


def on_any_network(stack: NetworkStack, options: Options) -> StackDesign:
    return design_in_pieces(_best_run, stack, options)


def _best_run(downlink: Downlink, options: Options) -> Design:
    """Take rounds from each start until they gain too little, and keep each draw's best run."""
    starts, draws = _starts(downlink), len(downlink)
    draw = np.tile(np.arange(draws), len(starts))  # of each run
    compiled = CompiledRound(downlink, len(draw))
    precoders, prices = (np.concatenate(parts) for parts in zip(*starts, strict=True))
    beams = compiled.beams_of(precoders)
    rates, previous, rounds = compiled.rates(draw, beams), beams.copy(), np.zeros(draws, int)
    streak, accuracy = np.zeros(len(draw)), np.full(len(draw), ROUGHEST)  # the streak counts good rounds in a row
    runs = np.flatnonzero(rates > 0)  # that still go on
    for _ in range(options.max_iterations or MAX_ROUNDS):
        if not len(runs):
            break
        stop_if_abandoned()

        # Take a round from a momentum step ahead, and keep it where it raises the rate.
        present, momentum = beams[runs], streak[runs] / (streak[runs] + MOMENTUM_DELAY)
        ahead = present + momentum[:, None, None, None] * (present - previous[runs])
        new_beams, prices[runs], new_rates = compiled.step(draw[runs], ahead, prices[runs], accuracy[runs])
        gain = new_rates / rates[runs] - 1
        rises = gain > 0
        previous[runs], beams[runs[rises]], rates[runs[rises]] = present, new_beams[rises], new_rates[rises]
        rounds[draw[runs]] += 1

        # A run ends when a plain round with an accurate transmit step gains too little.
        is_behind = rates[runs] < rates.reshape(len(starts), -1).max(axis=0)[draw[runs]]
        enough = np.where(is_behind, max(options.tol, BEHIND_TOL), options.tol)
        done = ~(gain > enough) & (streak[runs] == 0) & (accuracy[runs] <= np.maximum(enough, PRICE_TOL))
        streak[runs] = np.where(gain > enough, streak[runs] + 1, 0)
        accuracy[runs] = np.clip(ACCURACY_SHARE * np.where(rises, gain, accuracy[runs]), PRICE_TOL, ROUGHEST)
        runs = runs[~done]
    best_start = np.nan_to_num(rates).reshape(len(starts), -1).argmax(axis=0)
    return Design(compiled.precoders_of(beams[best_start * draws + np.arange(draws)]), rounds)


def _starts(downlink: Downlink) -> list[tuple[Complex, Real]]:
    """The precoders that the runs start from, each with its prices."""
    starts = [regularised_inverse(downlink)]
    with suppress(Unsupported):  # zero-forcing needs more memory
        starts.append(zero_forcing(downlink))
    if len(downlink.members) > 1:  # every transmitter at full power is the usual start on an interference channel
        starts.append(matched_filter(downlink))
    return starts


class CompiledRound:
    """The compiled round, loaded with a downlink's draws, for up to so many runs at a time.

    The runs' beams are (runs, tones, streams, width), with the users group by group.
    """

    def __init__(self, downlink: Downlink, runs: int) -> None:
        self._downlink, self._users = downlink, np.argsort(downlink.group, kind="stable")
        self._program = bind(ROUND, new_workspace, cost_of, _layout(downlink), runs)
        self._arrays = arrays = self._program.workspace.arrays
        links = downlink.group_reach.local(side_by_side(adjoint(downlink.h[:, :, self._users]))[:, :, None])
        protected = downlink.group_reach.local(adjoint(downlink.budgets.g)[:, :, None])
        rows = arrays.rows[: len(downlink)].reshape(*downlink.forbidden.shape[:3], *arrays.rows.shape[2:])
        ends = np.cumsum([links.shape[4], downlink.forbidden.shape[4]])
        for place, columns in zip(np.split(rows, ends, axis=3), (links, downlink.forbidden, protected), strict=True):
            place[...] = adjoint(columns)
        arrays.weights[:] = downlink.weights[self._users]
        arrays.allowed[: len(downlink)] = downlink.allowed.reshape(len(downlink), -1)
        arrays.inverse_limits[: len(downlink)] = downlink.inverse_limits

    def beams_of(self, precoders: Complex) -> Complex:
        """Lay out precoders as the runs' beams, which `precoders_of` undoes."""
        local = self._downlink.user_reach.local(self._downlink.by_user(precoders))
        return side_by_side(local[:, :, self._users]).swapaxes(2, 3)

    def precoders_of(self, beams: Complex) -> Complex:
        local = self._downlink.by_user(beams.swapaxes(2, 3))[:, :, np.argsort(self._users)]
        return side_by_side(self._downlink.user_reach.whole(local))

    def rates(self, draws: NDArray[np.intp], beams: Complex) -> Real:
        """Each run's weighted rate, in a unit that serves only to compare runs."""
        return self._run(draws, beams, only_rates=True)

    def step(
        self, draws: NDArray[np.intp], beams: Complex, prices: Real, accuracies: Real
    ) -> tuple[Complex, Real, Real]:
        """The next beams, their prices and their rates. The prices are found to these accuracies, from those given."""
        arrays, count = self._arrays, len(draws)
        arrays.prices[:count], arrays.accuracies[:count] = prices, accuracies
        rates = self._run(draws, beams, only_rates=False)
        return arrays.beams[:count].copy(), arrays.prices[:count].copy(), rates

    def _run(self, draws: NDArray[np.intp], beams: Complex, only_rates: bool) -> Real:
        arrays, count = self._arrays, len(draws)
        arrays.draws[:count], arrays.draws[count : count + LANES] = draws, draws[-1]
        arrays.beams[:count] = beams
        self._program.run(count, only_rates)
        return np.array(arrays.rates[:count])


class RoundLayout(NamedTuple):
    """The sizes that all draws of a stack share, as `round_kernels.py` names them."""

    tones: int
    receive: int
    group_users: tuple[int, ...]
    width: int  # antennas of each group
    forbidden: int
    protected: int  # rows
    limits: int
    group_spans: tuple[tuple[tuple[int, int, int], ...], ...]  # each a limit, and the start and stop of what it bounds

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


def layout_of(stack: NetworkStack) -> RoundLayout:
    with np.errstate(all="ignore"):
        return _layout(Downlink.of(stack[:0]))


def _layout(downlink: Downlink) -> RoundLayout:
    """Read off the sizes, and for each group the span of its coordinates that each limit bounds."""
    _, tones, _, receive, _ = downlink.h.shape
    budgets, width, forbidden = downlink.budgets, downlink.group_reach.width, downlink.forbidden.shape[4]
    spans: dict[int, tuple[tuple[int, int, int], ...]] = {}
    for antenna_set in downlink.group_reach.antenna_sets:
        ends = list(pairwise(accumulate(antenna_set.sizes, initial=0))) if budgets.transmitters else []
        if budgets.per_antenna:
            ends += pairwise(range(width + 1))
        ends += pairwise(accumulate(budgets.protected, initial=width + forbidden))
        if budgets.has_total:
            ends.append((0, width))
        bounded = tuple((limit, *end) for limit, end in zip(antenna_set.limits.tolist(), ends, strict=True))
        spans |= dict.fromkeys(np.arange(len(downlink.members))[antenna_set.groups].tolist(), bounded)
    users, by_group = tuple(np.bincount(downlink.group).tolist()), tuple(spans[group] for group in sorted(spans))
    return RoundLayout(tones, receive, users, width, forbidden, budgets.g.shape[2], budgets.limits.shape[1], by_group)


def cost_of(layout: RoundLayout) -> Cost:
    rows, size = layout.streams + layout.forbidden + layout.protected, layout.basis_rows
    stored = 16 * (layout.sites * rows + layout.tones * layout.streams) * layout.width
    working = 2 * stored + 32 * layout.sites * size * (layout.width + size) + 8 * layout.limits**2
    trial = layout.sites * (layout.width + size) * size * (size + layout.streams) + layout.limits**3 // 6
    return Cost(
        working, stored, USUAL_TRIALS * trial, suits_lanes=layout.width <= LANE_WIDTH and layout.receive <= LANE_RECEIVE
    )


def new_workspace(memory: Memory, layout: RoundLayout, max_runs: int) -> RoundWorkspace:
    groups, width, receive = len(layout.group_users), layout.width, layout.receive
    sizes = layout._asdict() | {
        "runs": max_runs,
        "padded_runs": max_runs + LANES,
        "users": sum(layout.group_users),
        "groups": groups,
        "groups_by_width": groups * width,
        "sites": layout.sites,
        "streams": layout.streams,
        "streams_and_receive": layout.streams + receive,
        "twice_receive": 2 * receive,
        "all_rows": layout.streams + layout.forbidden + layout.protected,
        "system_rows": layout.system_rows,
        "system_columns": width + max(layout.group_users) * receive,
        "basis_rows": layout.basis_rows,
        "most_rows": max(layout.basis_rows, receive),
        "coordinates": width + layout.basis_rows,
        "priced": width + layout.forbidden + layout.protected,  # the coordinates that a limit may bound
        "most_spans": max(map(len, layout.group_spans)),
        "newton_rows": layout.limits + 2 + SPARE_ROWS,
    }
    return memory.allocate(
        RoundWorkspace,
        arrays=memory.allocate(RoundArrays, **sizes),
        prices=memory.allocate(PriceSearch, **sizes),
        first_streams=np.cumsum([0, *layout.group_users]) * receive,
        first_spans=np.cumsum([0, *map(len, layout.group_spans)]),
        spans=np.concatenate(layout.group_spans),
        **sizes,
    )
