"""The entry point: a round for each run, and the rate that it reaches."""

import math

from mccbench.solvers.lanes.language import Draws, draws_from, draws_in, inlined, kernel, lane_count, sqrt, where
from mccbench.solvers.lanes.linalg import reciprocal
from mccbench.solvers.precoders.wmmse.step.balance import balance
from mccbench.solvers.precoders.wmmse.step.receive import noise_let_through, set_receivers
from mccbench.solvers.precoders.wmmse.step.transmit import set_up_systems
from mccbench.solvers.precoders.wmmse.step.workspace import Workspace


@kernel
def wmmse_round(space: Workspace, count: int, only_rates: int) -> None:
    for first in range(0, count, lane_count()):
        runs = draws_from(first, count)
        _load(space, draws_in(space.given.draws, first), runs)
        rate = set_receivers(space)
        if not only_rates:
            # The receivers share a free gain, which the transmit step may trade against the noise that they pass.
            set_up_systems(space, reciprocal(sqrt(noise_let_through(space))))
            balance(space, space.given.accuracies[runs])
            rate = where(space.prices.least_gap < math.inf, set_receivers(space), 0.0)
            _store(space, runs)
        space.given.rates[runs] = rate


@inlined
def _load(space: Workspace, draws: Draws, runs: Draws) -> None:
    given, prices = space.given, space.prices
    for site in range(len(space.rows)):
        for row in range(len(space.rows[site])):
            for i in range(space.width):
                space.rows[site, row, i] = given.rows[draws, site, row, i]
    for group in range(space.groups):
        for i in range(space.width):
            space.allowed[group, i] = given.allowed[draws, group * space.width + i]
    for limit in range(len(prices.trial)):
        prices.inverse_limits[limit] = given.inverse_limits[draws, limit]
        prices.trial[limit] = prices.best[limit] = given.prices[runs, limit]
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.beams[tone, stream, i] = given.beams[runs, tone, stream, i]


@inlined
def _store(space: Workspace, runs: Draws) -> None:
    for limit in range(len(space.prices.best)):
        space.given.prices[runs, limit] = space.prices.best[limit]
    for tone in range(space.tones):
        for stream in range(len(space.beams[tone])):
            for i in range(space.width):
                space.given.beams[runs, tone, stream, i] = space.beams[tone, stream, i]
