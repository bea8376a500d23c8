"""The certificate and the policy, compiled. It has a workspace of its own, and sees only a problem and an answer."""

import numpy as np

from mccbench.solvers.lanes.eigen import take_root
from mccbench.solvers.lanes.language import (
    ComplexStack,
    Draws,
    FloatTable,
    Indices,
    conj,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    number,
    record,
)
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.kernels.bounds import find_bounds
from mccbench.solvers.problems.capacity.kernels.policy import Beams, new_beams, transmit
from mccbench.solvers.problems.capacity.kernels.workspace import (
    NAT,
    PRICES,
    Workspace,
    load,
    new_workspace,
    receive,
    settle_power,
    settle_prices,
    write_results,
)

LOWER_PRECISION = 1e-11


@record
class Court:
    """The answer comes in the workspace's prices and covariances, and is written back made feasible.

    In place of the iterations, the results hold the trace that the covariances had.
    """

    space: Workspace
    policy: Beams
    antenna_numbers: Indices
    precoders: ComplexStack  # tones, antennas as they were numbered, streams
    rates: FloatTable


def new_court(memory: Memory, layout: Layout, capacity: int) -> Court:
    precoders = np.zeros((capacity, layout.tones, layout.antennas, sum(layout.receive)), np.complex128)
    numbers, rates = layout.antenna_numbers.astype(np.int64), np.zeros((capacity, len(layout.order)))
    return Court(new_workspace(memory, layout, capacity), new_beams(memory, layout), numbers, precoders, rates)


@kernel
def the_judge(court: Court, count: int) -> None:
    space = court.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        everywhere = load(space, draws)
        for limit in range(len(space.prices)):
            space.prices[limit] = larger(0.0, space.results[draws, PRICES + limit])
        settle_prices(space, everywhere)
        _read_covariances(space, draws)
        space.iterations = settle_power(space, everywhere)
        find_bounds(space, LOWER_PRECISION, everywhere)
        write_results(space, draws, 1)
        transmit(space, court.policy)
        _write_policy(court, draws)


@inlined
def _read_covariances(space: Workspace, draws: Draws) -> None:
    given = space.covariances
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_modes[user], receive(space, user)
            at = first - space.protected
            for i in range(size):
                for j in range(i + 1):
                    space.eigen.matrix[i, j] = 0.5 * (
                        given[draws, tone, at + i, j] + conj(given[draws, tone, at + j, i])
                    )
            take_root(space.eigen, size, space.roots[tone], first, number(0.0) == 0.0)


@inlined
def _write_policy(court: Court, draws: Draws) -> None:
    space = court.space
    for user in range(space.users):
        court.rates[draws, user] = court.policy.rates[user] * (1.0 / (space.tones * NAT))
    for tone in range(space.tones):
        for row in range(space.antennas):
            for mode in range(space.protected, space.modes):
                entry = space.amplitudes[row] * conj(court.policy.beams[tone, mode, row])
                court.precoders[draws, tone, court.antenna_numbers[row], mode - space.protected] = entry
