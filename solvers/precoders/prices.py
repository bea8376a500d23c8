"""Finding the prices at which the best precoders meet every limit.

With prices λ ≥ 0 that add up to 1, the one limit Σ λ_l·load_l ≤ 1 is looser than all of them, and has a closed form.
Its value is convex in λ with a gradient along −loads, so it is least where the loads that have a price are equal and
no other is higher. This is Newton's method with a barrier on that. One limit needs no step.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.precoders.downlink import Downlink

TOL = 1e-8
LEAST = 1e-12  # a price that a slack limit need not go below
MAX_TRIALS = 100
MANY_LIMITS = 100  # from here a Newton step costs as much as many trials
SHRINKING = 0.9  # of the gap: steps without Newton's system go on while each leaves less than this
CENTRING = 0.1  # of the gap: the barrier to aim for
TO_BOUNDARY = 0.99  # of the way to a price of 0: the longest step
OVERSHOOT = 0.5  # a step is taken if it ends less steeply uphill than this, or leaves less of the gap
SHORTEST_RETRY, LONGEST_RETRY = 0.3, 0.7  # of a step that is not taken

# The best precoders at some prices, and −∂loads/∂prices when asked for.
Response = tuple[Complex, Callable[[], Real]]


class _Trial(NamedTuple):
    prices: Real
    precoders: Complex
    stiffness: Callable[[], Real]
    mean: Real  # of the loads, weighted by the prices
    loads: Real  # over that mean
    gap: Real  # the highest load's excess over the mean, which bounds what scaling into the limits loses


def balance(
    respond: Callable[..., Response],
    link: Downlink,
    arrays: Sequence[NDArray[Any]],
    start: Real | None = None,
    tol: float | Real = TOL,
    nearness: float | Real = 1.0,
) -> tuple[Complex, Real]:
    """The precoders of respond(link, prices, *arrays), scaled into the limits, and their prices.

    Each array has the draws first. A draw is done when its gap is within `tol`. A `nearness` below 1 says
    that the start is about that close, whatever its gap.
    """

    def attempt(prices: Real, draws: NDArray[np.intp] | None = None) -> _Trial:
        whole = draws is None or len(draws) == len(link)
        part = link if draws is None or whole else link.take(draws)
        precoders, stiffness = respond(part, prices, *(array if whole else array[draws] for array in arrays))
        loads = part.loads(precoders)
        mean = (loads * prices).sum(axis=1)
        loads = loads / np.where(mean > 0, mean, 1)[:, None]
        return _Trial(prices, precoders, stiffness, mean, loads, loads.max(axis=1) - 1)

    trial = attempt(link.even_prices() if start is None else start)
    # In a large array an antenna's load is close to 1/price², whatever the other prices are.
    shrinking = (trial.gap > tol) & (trial.prices.shape[1] > MANY_LIMITS)
    while shrinking.any():
        prices, gap = np.maximum(trial.prices * np.sqrt(trial.loads), np.minimum(trial.prices, LEAST)), trial.gap
        trial = attempt(np.where(shrinking[:, None], prices / prices.sum(axis=1, keepdims=True), trial.prices))
        shrinking &= (trial.gap > tol) & (trial.gap < SHRINKING * gap)
    precoders, prices = _descend(attempt, trial, tol + np.zeros(len(link)), nearness)
    return link.scaled(precoders), prices


def _descend(attempt: Callable[..., _Trial], trial: _Trial, tol: Real, nearness: float | Real) -> tuple[Complex, Real]:
    """Each draw has its own steps and its own line search. Returns its trial with the least gap."""
    best, best_prices, least = trial.precoders, trial.prices.copy(), trial.gap.copy()
    base, direction, count = trial.prices.copy(), np.zeros_like(trial.prices), (trial.prices > 0).sum(axis=1)
    barrier, descent, length = nearness / np.maximum(count, 1), np.zeros_like(tol), np.zeros_like(tol)
    draws, accepted = np.arange(len(tol)), np.ones(len(tol), bool)
    for _ in range(MAX_TRIALS):
        going = (least[draws] > tol[draws]) & np.isfinite(trial.gap)
        if (fresh := going & accepted).any():
            at, prices, loads, gap = draws[fresh], trial.prices[fresh], trial.loads[fresh], trial.gap[fresh]
            wanted = np.maximum(gap * np.minimum(CENTRING, np.sqrt(gap)), CENTRING * tol[at]) / count[at]
            barrier[at], base[at] = np.minimum(barrier[at], wanted), prices
            step = _newton(prices, loads, trial.stiffness()[fresh] / trial.mean[fresh, None, None], barrier[at])
            direction[at], descent[at] = step, _descent(prices, loads, barrier[at], step)
            length[at] = TO_BOUNDARY / (-step / np.where(prices > 0, prices, 1)).max(axis=1, initial=TO_BOUNDARY)
        if not len(draws := draws[going]):
            break
        trial = attempt(base[draws] + length[draws, None] * direction[draws], draws)
        # The slope tells an overshoot where the value, to rounding, no longer can.
        ascent = -_descent(trial.prices, trial.loads, barrier[draws], direction[draws])
        accepted = (ascent <= OVERSHOOT * abs(descent[draws])) | (trial.gap < OVERSHOOT * least[draws])
        length[draws] *= np.clip(descent[draws] / (descent[draws] + ascent), SHORTEST_RETRY, LONGEST_RETRY)
        at = draws[better := trial.gap < least[draws]]
        best[at], best_prices[at], least[at] = trial.precoders[better], trial.prices[better], trial.gap[better]
    return best, best_prices


def _descent(prices: Real, loads: Real, barrier: Real, direction: Real) -> Real:
    return np.asarray((direction * (loads - 1 + barrier[:, None] / np.where(prices > 0, prices, 1))).sum(axis=1))


def _newton(prices: Real, loads: Real, stiffness: Real, barrier: Real) -> Real:
    """The step that keeps the prices' sum. It is solved for in relative changes, as prices span many decades."""
    slack = loads.max(axis=1, keepdims=True) - loads + barrier[:, None]
    system, each = prices[:, :, None] * stiffness * prices[:, None], np.arange(prices.shape[1])
    system[:, each, each] += np.where(prices > 0, prices * slack, 1)
    sides = np.stack([prices * (loads - 1) + barrier[:, None], prices], axis=2)
    free, level = np.moveaxis(np.linalg.solve(system, sides) * prices[:, :, None], 2, 0)
    return np.asarray(free - level * (free.sum(axis=1) / level.sum(axis=1))[:, None])
