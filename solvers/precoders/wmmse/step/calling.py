"""A `Downlink` as the kernels take it, and the call."""

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import bind
from mccbench.solvers.precoders.downlink import Downlink, side_by_side
from mccbench.solvers.precoders.wmmse.step.kernel import wmmse_round
from mccbench.solvers.precoders.wmmse.step.workspace import Layout, cost_of, new_workspace

ROUND = Program(wmmse_round, "wmmse")


def layout_of(stack: NetworkStack) -> Layout:
    with np.errstate(all="ignore"):
        return _layout(Downlink.of(stack[:0]))


def _layout(link: Downlink) -> Layout:
    _, tones, _, receive, _ = link.h.shape
    budgets, width, forbidden = link.budgets, link.group_reach.width, link.forbidden.shape[4]
    spans: dict[int, tuple[tuple[int, int, int], ...]] = {}
    for site in link.group_reach.sites:
        ends = list(pairwise(accumulate(site.sizes, initial=0))) if budgets.transmitters else []
        if budgets.per_antenna:
            ends += pairwise(range(width + 1))
        ends += pairwise(accumulate(budgets.protected, initial=width + forbidden))
        if budgets.has_total:
            ends.append((0, width))
        own = tuple((limit, *end) for limit, end in zip(site.limits.tolist(), ends, strict=True))
        spans |= dict.fromkeys(np.arange(len(link.members))[site.groups].tolist(), own)
    users, by_group = tuple(np.bincount(link.group).tolist()), tuple(spans[group] for group in sorted(spans))
    return Layout(tones, receive, users, width, forbidden, budgets.g.shape[2], budgets.limits.shape[1], by_group)


class Rounds:
    """For up to so many runs at a time, each on one of the link's draws.

    Their beams are (runs, tones, streams, width), with the users group by group.
    """

    def __init__(self, link: Downlink, runs: int) -> None:
        self._link, self._users = link, np.argsort(link.group, kind="stable")
        self._program = bind(ROUND, new_workspace, cost_of, _layout(link), runs)
        self._given = given = self._program.workspace.given
        links = link.group_reach.local(side_by_side(adjoint(link.h[:, :, self._users]))[:, :, None])
        protected = link.group_reach.local(adjoint(link.budgets.g)[:, :, None])
        rows = given.rows[: len(link)].reshape(*link.forbidden.shape[:3], *given.rows.shape[2:])
        ends = np.cumsum([links.shape[4], link.forbidden.shape[4]])
        for place, columns in zip(np.split(rows, ends, axis=3), (links, link.forbidden, protected), strict=True):
            place[...] = adjoint(columns)
        given.weights[:] = link.weights[self._users]
        given.allowed[: len(link)] = link.allowed.reshape(len(link), -1)
        given.inverse_limits[: len(link)] = link.inverse_limits

    def beams_of(self, precoders: Complex) -> Complex:
        local = self._link.user_reach.local(self._link.by_user(precoders))
        return side_by_side(local[:, :, self._users]).swapaxes(2, 3)

    def precoders_of(self, beams: Complex) -> Complex:
        local = self._link.by_user(beams.swapaxes(2, 3))[:, :, np.argsort(self._users)]
        return side_by_side(self._link.user_reach.whole(local))

    def rates(self, draws: NDArray[np.intp], beams: Complex) -> Real:
        """Weighted, and in some unit."""
        return self._run(draws, beams, only_rates=True)

    def step(
        self, draws: NDArray[np.intp], beams: Complex, prices: Real, accuracies: Real
    ) -> tuple[Complex, Real, Real]:
        """The next beams, their prices and their rates. The prices are found to these accuracies, from those given."""
        given, count = self._given, len(draws)
        given.prices[:count], given.accuracies[:count] = prices, accuracies
        rates = self._run(draws, beams, only_rates=False)
        return given.beams[:count].copy(), given.prices[:count].copy(), rates

    def _run(self, draws: NDArray[np.intp], beams: Complex, only_rates: bool) -> Real:
        given, count = self._given, len(draws)
        given.draws[:count], given.draws[count : count + LANES] = draws, draws[-1]
        given.beams[:count] = beams
        self._program.run(count, only_rates)
        return np.array(given.rates[:count])
