"""The bounds and the policy of a stack of answers, from the compiled judge or from the NumPy one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.judging.certificate import certify
from mccbench.solvers.capacity.judging.policy import transmit
from mccbench.solvers.capacity.kernels.calling import cost, give
from mccbench.solvers.capacity.kernels.judge import judge_answers, new_judge
from mccbench.solvers.capacity.kernels.workspace import LEVEL, LOWER, PRICES, TRACE, UPPER
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.lanes.language import LANES
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import bind

JUDGE = Program(judge_answers, "the judge")


class Bounds(NamedTuple):
    """For each draw, in bits, with the prices and the water level at which they were found."""

    lower: Real
    upper: Real
    prices: Real
    level: Real

    @staticmethod
    def of(results: Real) -> Bounds:
        """From a kernel's table of results."""
        return Bounds(results[:, LOWER], results[:, UPPER], results[:, PRICES:], results[:, LEVEL])

    def marginal_rates(self, limits: Real) -> Real:
        """Bits per unit of each limit. At a limit of 0 the rate mostly rises like a square root: that is infinite."""
        with np.errstate(all="ignore"):
            return np.where(limits == 0, np.inf, self.prices * self.level[:, None] / limits)


class Verdict(NamedTuple):
    layout: Layout
    results: Real  # with the columns named in `kernels/workspace.py`
    covariances: Complex  # packed, and made feasible
    transmit: Callable[[], tuple[Real, Complex]]  # the rates and streams, which NumPy works out only when asked

    @property
    def bounds(self) -> Bounds:
        return Bounds.of(self.results)

    @property
    def trace(self) -> Real:
        """Of the covariances as they were given."""
        return self.results[:, TRACE]

    def policy(self, has_tones: bool, draws: int | slice = slice(None)) -> Policy:
        layout, (rates, streams) = self.layout, self.transmit()
        streams = streams[draws] if has_tones else streams[draws, 0]
        precoders = tuple([streams[..., layout.streams[place]] for place in layout.places])
        return Policy(rates[draws].take(layout.places, axis=-1), precoders, layout.order)


def has_compiled_judge(layout: Layout) -> bool:
    """Large problems go to NumPy in any case, where LAPACK does the work."""
    return cost(layout).width == LANES


def find_verdict(form: NormalForm, prices: Real, covariances: Complex, compiled: bool) -> Verdict:
    """A network's lower bound is the better of its tangent and the rate that its policy achieves."""
    judge = _in_kernels if compiled and has_compiled_judge(form.layout) else _in_numpy
    verdict = judge(form, prices, covariances)
    if form.layout.is_one_sided:
        return verdict
    rates, streams = verdict.transmit()
    lower = verdict.results[:, LOWER]
    np.maximum(lower, (rates * form.layout.weights).sum(axis=1), out=lower)
    return Verdict(form.layout, verdict.results, verdict.covariances, partial(_known, rates, streams))


def _known(rates: Real, streams: Complex) -> tuple[Real, Complex]:
    """In place of a lambda, which could not be pickled with a solution."""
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
