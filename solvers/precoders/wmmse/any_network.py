"""`wmmse` on any network: the loop in NumPy, around the round that `round_kernels.py` compiles.

All runs of a batch take their rounds together. With an error or under hardening the round is that of `uncertain.py`.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.linalg import SPARE_ROWS
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import Cost, bind
from mccbench.solvers.precoders.downlink import Downlink, side_by_side
from mccbench.solvers.precoders.prices import PRICE_TOL
from mccbench.solvers.precoders.wmmse import BEHIND_TOL, LEAST_MULTIPLIER, MOMENTUM_DELAY, Runs
from mccbench.solvers.precoders.wmmse.round_kernels import PriceSearch, RoundArrays, RoundWorkspace, wmmse_round
from mccbench.solvers.precoders.wmmse.settings import Settings
from mccbench.solvers.precoders.wmmse.uncertain import UncertainRound

ROUGHEST = 1e-3  # the accuracy of the first transmit step
ACCURACY_SHARE = 0.1  # of a round's relative gain: the accuracy of the next
PLAIN_ACCURACY = 1e-11  # of the prices and their level, in a plain round
MAX_LEVELS = 40
USUAL_TRIALS = 200  # of prices, in all rounds of a run
LANE_WIDTH, LANE_RECEIVE = 64, 12  # longer rows fill the vector registers by themselves

ROUND = Program(wmmse_round, "wmmse")


def climb(
    stack: NetworkStack, downlink: Downlink, starts: Complex, prices: Real | None, settings: Settings
) -> Iterator[Runs]:
    """The runs from these starts after each round, until all have ended."""
    draw = np.arange(len(starts)) % len(downlink)  # of each run
    one_round = UncertainRound(stack, downlink) if stack.is_uncertain else CompiledRound(downlink, len(draw))
    rounds = _accelerated_rounds if settings.accelerate else _plain_rounds
    prices = downlink.even_prices()[draw] if prices is None else prices
    for beams, rates, counts in rounds(one_round, draw, one_round.beams_of(starts), prices, settings):
        yield Runs(partial(one_round.by_user, beams), rates, counts)


def _accelerated_rounds(
    one_round: CompiledRound | UncertainRound, draw: NDArray[np.intp], beams: Complex, prices: Real, settings: Settings
) -> Iterator[tuple[Complex, Real, NDArray[np.int64]]]:
    rates, previous, rounds = one_round.rates(draw, beams), beams.copy(), np.zeros(len(draw), np.int64)
    streak, accuracy = np.zeros(len(draw)), np.full(len(draw), ROUGHEST)  # the streak counts good rounds in a row
    runs = np.flatnonzero(rates > 0)  # that still go on
    if not len(runs):
        yield beams, rates, rounds
    while len(runs) and rounds.max() < settings.max_rounds:
        # Take a round from a momentum step ahead, and keep it where it raises the rate.
        present, momentum = beams[runs], streak[runs] / (streak[runs] + MOMENTUM_DELAY)
        ahead = present + momentum[:, None, None, None] * (present - previous[runs])
        if isinstance(one_round, UncertainRound):
            ahead = one_round.with_better_powers(draw[runs], ahead, prices[runs], momentum)
        new_beams, prices[runs], new_rates, _ = one_round.step(draw[runs], ahead, prices[runs], accuracy[runs])
        gain = new_rates / rates[runs] - 1
        rises = gain > 0
        previous[runs], beams[runs[rises]], rates[runs[rises]] = present, new_beams[rises], new_rates[rises]
        rounds[runs] += 1

        # A run ends when a round with no momentum and an accurate transmit step gains too little.
        is_behind = rates[runs] < rates.reshape(-1, draw.max() + 1).max(axis=0)[draw[runs]]
        enough = np.where(is_behind, max(settings.tol, BEHIND_TOL), settings.tol)
        done = ~(gain > enough) & (streak[runs] == 0) & (accuracy[runs] <= np.maximum(enough, PRICE_TOL))
        streak[runs] = np.where(gain > enough, streak[runs] + 1, 0)
        accuracy[runs] = np.clip(ACCURACY_SHARE * np.where(rises, gain, accuracy[runs]), PRICE_TOL, ROUGHEST)
        runs = runs[~done]
        yield beams, rates, rounds


def _plain_rounds(
    one_round: CompiledRound | UncertainRound, draw: NDArray[np.intp], beams: Complex, prices: Real, settings: Settings
) -> Iterator[tuple[Complex, Real, NDArray[np.int64]]]:
    """The textbook's receivers have no free gain, so the multipliers' sum is sought at which the beams just fit.

    1/√load rises with that sum, and is nearly straight: secant steps find it, and a bracket guards them.
    """
    count = len(draw)
    level = np.ones(count)  # the sum, over that which the free gain would choose
    for done in range(settings.max_rounds):
        runs, new_beams = np.arange(count), beams.copy()
        low, high, last_level, last_excess = np.zeros(count), np.full(count, np.inf), np.zeros(count), -np.ones(count)
        for _ in range(MAX_LEVELS):
            tried, accuracy = level[runs], np.full(len(runs), PLAIN_ACCURACY)
            filled, prices[runs], _, load = one_round.step(draw[runs], beams[runs], prices[runs], accuracy, tried)
            new_beams[runs], excess = filled * np.sqrt(np.minimum(load, 1))[:, None, None, None], load**-0.5 - 1
            low[runs], high[runs] = np.where(excess < 0, tried, low[runs]), np.where(excess < 0, high[runs], tried)
            secant = tried - excess * (tried - last_level[runs]) / (excess - last_excess[runs])
            secant, middle = np.maximum(secant, LEAST_MULTIPLIER), np.sqrt(low[runs] * high[runs])
            middle = np.clip(np.nan_to_num(middle), tried / 100, tried * 100).clip(LEAST_MULTIPLIER)
            following = np.where((low[runs] < secant) & (secant < high[runs]), secant, middle)
            going = (abs(excess) > PLAIN_ACCURACY) & (load > 0) & (abs(following / tried - 1) > PLAIN_ACCURACY)
            last_level[runs], last_excess[runs], level[runs] = tried, excess, np.where(going, following, tried)
            if not len(runs := runs[going]):
                break
        beams = new_beams
        yield beams, one_round.rates(draw, beams), np.full(count, done + 1)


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

    def beams_of(self, by_user: Complex) -> Complex:
        """Lay out beams (runs, tones, users, width, rx) for the round, which `by_user` undoes."""
        return side_by_side(by_user[:, :, self._users]).swapaxes(2, 3)

    def by_user(self, beams: Complex) -> Complex:
        return self._downlink.by_user(beams.swapaxes(2, 3))[:, :, np.argsort(self._users)]

    def rates(self, draws: NDArray[np.intp], beams: Complex) -> Real:
        """Each run's weighted rate, in a unit that serves only to compare runs."""
        return self._run(draws, beams, only_rates=True)

    def step(
        self, draws: NDArray[np.intp], beams: Complex, prices: Real, accuracies: Real, levels: float | Real = 1.0
    ) -> tuple[Complex, Real, Real, Real]:
        """The next beams, scaled to the tightest limit; their prices; their rates; and their loads before scaling.

        The prices are found to these accuracies, from those given. The multipliers add up to `levels` times the noise
        that the receivers pass, where 1 gives the best free gain.
        """
        arrays, count = self._arrays, len(draws)
        arrays.prices[:count], arrays.accuracies[:count], arrays.levels[:count] = prices, accuracies, levels
        rates = self._run(draws, beams, only_rates=False)
        return arrays.beams[:count].copy(), arrays.prices[:count].copy(), rates, arrays.loads[:count].copy()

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
