"""The certificate and the policy, compiled. It has a workspace of its own, and sees only a problem and an answer."""

import numpy as np

from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.kernels.bounds import find_bounds
from mccbench.solvers.capacity.kernels.policy import Beams, new_beams, transmit
from mccbench.solvers.capacity.kernels.transfer import load, write_results
from mccbench.solvers.capacity.kernels.workspace import (
    PRICES,
    TRACE,
    Workspace,
    modes_of,
    new_workspace,
    normalise_power,
    normalise_prices,
)
from mccbench.solvers.core.matrices import NAT
from mccbench.solvers.lanes.eigen import take_root
from mccbench.solvers.lanes.language import (
    ComplexStack,
    Draws,
    FloatTable,
    Indices,
    all_lanes,
    conj,
    draws_from,
    inlined,
    kernel,
    lane_count,
    larger,
    record,
)
from mccbench.solvers.lanes.memory import Memory

LOWER_PRECISION = 1e-11  # the relative gap at which the search over a split stops, far below any `tol`


@record
class Judge:
    """The answer comes in the workspace's prices and covariances, and is written back made feasible.

    The results' TRACE is the trace that the covariances had.
    """

    space: Workspace
    policy: Beams
    antenna_numbers: Indices
    precoders: ComplexStack  # tones, antennas as they were numbered, streams
    rates: FloatTable


def new_judge(memory: Memory, layout: Layout, capacity: int) -> Judge:
    precoders = np.zeros((capacity, layout.tones, layout.antennas, sum(layout.receive)), np.complex128)
    numbers, rates = layout.antenna_numbers.astype(np.int64), np.zeros((capacity, len(layout.order)))
    return Judge(new_workspace(memory, layout, capacity), new_beams(memory, layout), numbers, precoders, rates)


@kernel
def judge_answers(judge: Judge, count: int) -> None:
    space = judge.space
    for first in range(0, count, lane_count()):
        draws = draws_from(first, count)
        everywhere = load(space, draws)
        for limit in range(len(space.prices)):
            space.prices[limit] = larger(0.0, space.results[draws, PRICES + limit])
        normalise_prices(space, everywhere)
        _read_covariances(space, draws)
        normalise_power(space, everywhere)
        space.results[draws, TRACE] = space.traces[0]
        find_bounds(space, LOWER_PRECISION, everywhere)
        write_results(space, draws, 1)
        transmit(space, judge.policy)
        _write_policy(judge, draws)


@inlined
def _read_covariances(space: Workspace, draws: Draws) -> None:
    given = space.covariances
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_modes[user], modes_of(space, user)
            at = first - space.protected
            for i in range(size):
                for j in range(i + 1):
                    space.eigen.matrix[i, j] = 0.5 * (
                        given[draws, tone, at + i, j] + conj(given[draws, tone, at + j, i])
                    )
            take_root(space.eigen, size, space.roots[tone], first, all_lanes())


@inlined
def _write_policy(judge: Judge, draws: Draws) -> None:
    space = judge.space
    for user in range(space.users):
        judge.rates[draws, user] = judge.policy.rates[user] * (1.0 / (space.tones * NAT))
    for tone in range(space.tones):
        for row in range(space.antennas):
            for mode in range(space.protected, space.modes):
                entry = space.amplitudes[row] * conj(judge.policy.beams[tone, mode, row])
                judge.precoders[draws, tone, judge.antenna_numbers[row], mode - space.protected] = entry
