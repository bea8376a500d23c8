"""The bounds and the policy of a stack of answers, from the compiled judge or from the NumPy one."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.matrices import adjoint
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.lanes.program import Program
from mccbench.solvers.lanes.workspaces import bind
from mccbench.solvers.problems.capacity.form.layout import Layout
from mccbench.solvers.problems.capacity.form.normal_form import NormalForm
from mccbench.solvers.problems.capacity.judging.certificate import certify
from mccbench.solvers.problems.capacity.judging.policy import transmit
from mccbench.solvers.problems.capacity.kernels.calling import cost, give, width_for
from mccbench.solvers.problems.capacity.kernels.judge import judge_answers, new_judge
from mccbench.solvers.problems.capacity.kernels.workspace import LEVEL, LOWER, PRICES, TRACE, UPPER

JUDGE = Program(judge_answers, "the judge")


class Verdict(NamedTuple):
    """`results` has the columns named in `kernels/workspace.py`, with the prices at which the lower bound was found."""

    results: Real
    covariances: Complex  # packed, and made feasible
    transmit: Callable[[], Any]  # gives what `policy.transmit` does


def find_verdict(form: NormalForm, prices: Real, covariances: Complex, compiled: bool) -> Verdict:
    """Large problems go to NumPy in any case, where LAPACK does the work.

    A network's lower bound is the better of its tangent and the rate that its policy achieves.
    """
    small = compiled and width_for(form.layout, False) > 1
    verdict = (_in_kernels if small else _in_numpy)(form, prices, covariances)
    if form.layout.is_one_sided:
        return verdict
    sent = verdict.transmit()
    achieved = (sent[0] * form.layout.weights).sum(axis=1)
    verdict.results[:, LOWER] = np.maximum(verdict.results[:, LOWER], achieved)
    return verdict._replace(transmit=partial(tuple, sent))


def _in_kernels(form: NormalForm, prices: Real, covariances: Complex) -> Verdict:
    count = len(prices)
    bound = bind(JUDGE, new_judge, cost, form.layout, count)
    judge, space = bound.workspace, bound.workspace.space
    give(bound, form)
    space.results[:count, PRICES:], space.covariances[:count] = prices, covariances
    bound.run(count)
    sent = (judge.rates[:count].copy(), judge.precoders[:count].copy())
    return Verdict(space.results[:count].copy(), space.covariances[:count].copy(), partial(tuple, sent))


def _in_numpy(form: NormalForm, prices: Real, covariances: Complex) -> Verdict:
    layout = form.layout
    parts = layout.unpack(np.where(np.isfinite(covariances), covariances, 0))
    with np.errstate(all="ignore"):
        proof = certify(form, prices, [parts[place] for place in layout.places])
    results = np.zeros((len(form), PRICES + layout.limits))
    for column, values in {LOWER: proof.lower, UPPER: proof.upper, TRACE: proof.trace, LEVEL: proof.level}.items():
        results[:, column] = values
    results[:, PRICES:] = proof.prices * form.in_use
    feasible = layout.pack([root @ adjoint(root) for root in proof.roots])
    return Verdict(results, feasible, partial(transmit, form, proof.roots, proof.prices))


def policy_of(layout: Layout, has_tones: bool, rates: Real, streams: Complex) -> Policy:
    """From what `transmit` gives, for a stack or, with the first axis taken, for one draw."""
    streams = streams if has_tones else streams[..., 0, :, :]
    precoders = tuple([streams[..., layout.streams[place]] for place in layout.places])
    return Policy(rates if layout.is_one_sided else rates[..., layout.places], precoders, layout.order)


def marginal_rates(results: Real, limits: Real) -> Real:
    """Bits per unit of each limit. At a limit of 0 the rate mostly rises like a square root, so that is infinite."""
    with np.errstate(all="ignore"):
        return np.where(limits == 0, np.inf, results[..., PRICES:] * results[..., LEVEL, None] / limits)
