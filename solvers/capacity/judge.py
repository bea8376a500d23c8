"""The bounds and the policy of a stack of answers, from the compiled judge or from the NumPy one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.certificate import certify, transmit
from mccbench.solvers.core.matrices import NAT, adjoint
from mccbench.solvers.core.solution import Policy
from mccbench.solvers.engine.beams import Beams, find_beams, new_beams
from mccbench.solvers.engine.normal_form import FormLayout, NormalForm
from mccbench.solvers.engine.objective import find_bounds
from mccbench.solvers.engine.workspace import (
    LEVEL,
    LOWER,
    PRICES,
    TRACE,
    UPPER,
    FormWorkspace,
    axis_lengths,
    cost,
    give,
    load,
    new_workspace,
    normalise_power,
    normalise_prices,
    rx_count,
    write_results,
)
from mccbench.solvers.lanes.language import (
    LANES,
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
    shaped,
)
from mccbench.solvers.lanes.linalg import take_root
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import bind


class Bounds(NamedTuple):
    """Each draw's bounds in bits, with the prices and the water level at which they were found."""

    lower: Real
    upper: Real
    prices: Real
    level: Real

    @staticmethod
    def of(results: Real) -> Bounds:
        """Read them from a kernel's table of results."""
        return Bounds(results[:, LOWER], results[:, UPPER], results[:, PRICES:], results[:, LEVEL])

    def marginal_rates(self, limits: Real) -> Real:
        """Bits per unit of each limit. At a limit of 0 the rate mostly rises like a square root: that is infinite."""
        with np.errstate(all="ignore"):
            return np.where(limits == 0, np.inf, self.prices * self.level[:, None] / limits)


class Verdict(NamedTuple):
    """What either judge makes of a stack of answers."""

    layout: FormLayout
    results: Real  # with the columns named in `engine/workspace.py`
    covariances: Complex  # packed, and made feasible
    transmit: Callable[[], tuple[Real, Complex]]  # the rates and streams, which NumPy works out only when asked

    @property
    def bounds(self) -> Bounds:
        return Bounds.of(self.results)

    @property
    def trace(self) -> Real:
        """The trace that the covariances had before they were made feasible."""
        return self.results[:, TRACE]

    def policy(self, has_tones: bool, draws: int | slice = slice(None)) -> Policy:
        layout, (rates, streams) = self.layout, self.transmit()
        streams = streams[draws] if has_tones else streams[draws, 0]
        precoders = tuple([streams[..., layout.streams[place]] for place in layout.places])
        return Policy(rates[draws].take(layout.places, axis=-1), precoders, layout.order)


def has_compiled_judge(layout: FormLayout) -> bool:
    """Only small problems have one. Large ones go to NumPy, where LAPACK does the work."""
    return cost(layout).width == LANES


def find_verdict(form: NormalForm, prices: Real, covariances: Complex, compiled: bool) -> Verdict:
    """Judge some answers. A network's lower bound is the better of its tangent and its policy's rate."""
    judge = _in_kernels if compiled and has_compiled_judge(form.layout) else _in_numpy
    verdict = judge(form, prices, covariances)
    if form.layout.is_one_sided:
        return verdict
    rates, streams = verdict.transmit()
    lower = verdict.results[:, LOWER]
    np.maximum(lower, (rates * form.layout.weights).sum(axis=1), out=lower)
    return Verdict(form.layout, verdict.results, verdict.covariances, partial(_known, rates, streams))


def _known(rates: Real, streams: Complex) -> tuple[Real, Complex]:
    """Stands in for a lambda, which could not be pickled with a solution."""
    return rates, streams


def _in_kernels(form: NormalForm, prices: Real, covariances: Complex) -> Verdict:
    count = len(prices)
    program = bind(JUDGE, new_judge, cost, form.layout, count)
    judge, space = program.workspace, program.workspace.space
    give(program, form)
    space.results[:count, PRICES:], space.covariances[:count] = prices, covariances
    program.run(count)
    sent = partial(_known, judge.rates[:count].copy(), judge.precoders[:count].copy())
    return Verdict(form.layout, space.results[:count].copy(), space.covariances[:count].copy(), sent)


def _in_numpy(form: NormalForm, prices: Real, covariances: Complex) -> Verdict:
    layout = form.layout
    parts = layout.unpack(np.where(np.isfinite(covariances), covariances, 0))
    with np.errstate(all="ignore"):
        proof = certify(form, prices, [parts[place] for place in layout.places])
        feasible = layout.pack([root @ adjoint(root) for root in proof.roots])
    results = np.zeros((len(form), PRICES + layout.limits))
    results[:, LOWER], results[:, UPPER], results[:, TRACE] = proof.lower, proof.upper, proof.trace
    results[:, LEVEL], results[:, PRICES:] = proof.level, proof.prices * form.in_use
    return Verdict(layout, results, feasible, partial(transmit, form, proof.roots, proof.prices))


# The compiled judge. It has a workspace of its own, and sees only a problem and an answer.


LOWER_PRECISION = 1e-11  # the relative gap at which the search over a split stops, far below any `tol`


@record
class JudgeWorkspace:
    """The answer comes in the workspace's prices and covariances, and is written back made feasible.

    The results' TRACE is the trace that the covariances had.
    """

    space: FormWorkspace
    policy: Beams
    antenna_numbers: Indices
    precoders: ComplexStack = shaped("max_draws", "tones", "antennas", "streams")  # antennas as they were numbered
    rates: FloatTable = shaped("max_draws", "users")


def new_judge(memory: Memory, layout: FormLayout, max_draws: int) -> JudgeWorkspace:
    return memory.allocate(
        JudgeWorkspace,
        **axis_lengths(layout),
        max_draws=max_draws,
        space=new_workspace(memory, layout, max_draws),
        policy=new_beams(memory, layout),
        antenna_numbers=layout.antenna_numbers,
    )


@kernel
def judge_answers(judge: JudgeWorkspace, count: int) -> None:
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
        find_beams(space, judge.policy)
        _write_policy(judge, draws)


@inlined
def _read_covariances(space: FormWorkspace, draws: Draws) -> None:
    covariances = space.covariances
    for tone in range(space.tones):
        for user in range(space.users):
            first, size = space.first_rx[user], rx_count(space, user)
            at = first - space.protected
            for i in range(size):
                for j in range(i + 1):
                    space.eigen.matrix[i, j] = 0.5 * (
                        covariances[draws, tone, at + i, j] + conj(covariances[draws, tone, at + j, i])
                    )
            take_root(space.eigen, size, space.roots[tone], first, all_lanes())


@inlined
def _write_policy(judge: JudgeWorkspace, draws: Draws) -> None:
    space = judge.space
    for user in range(space.users):
        judge.rates[draws, user] = judge.policy.rates[user] * (1.0 / (space.tones * NAT))
    for tone in range(space.tones):
        for row in range(space.antennas):
            for rx in range(space.protected, space.rx_total):
                entry = space.amplitudes[row] * conj(judge.policy.beams[tone, rx, row])
                judge.precoders[draws, tone, judge.antenna_numbers[row], rx - space.protected] = entry


JUDGE = Program(judge_answers, "the judge")
