"""The best local optimum that a counted effort finds: `wmmse` from many starts, of which only the best go on.

Short runs from random starts are thinned out. Then each generation restarts a few users of the best runs, since local
optima differ mostly in who is served. The effort is in rounds of `wmmse`, and the random numbers depend only on the
shape, so a draw's result depends neither on the clock nor on the other draws.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.relaxed import round_operations
from mccbench.solvers.core.interface import Options
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import achieved_by
from mccbench.solvers.precoders.downlink import Downlink, side_by_side
from mccbench.solvers.precoders.wmmse.method import wmmse

ROUNDS_PER_STREAM, MOST_ROUNDS = 1024, 12288  # by default
MOST_OPERATIONS = 2**31  # of a draw, by default: some seconds
ROUNDS_PER_START, FEWEST_STARTS, MOST_STARTS = 64, 8, 256
FIRST_ROUNDS, GENERATION_ROUNDS = 10, 24
LAST_SHARE = 1 / 6  # of the effort, for the best runs to converge
LAST_ROUNDS, LAST_TOL = 300, 1e-10
PARENTS = 4
RESTARTED_USERS = 2.5  # in a child, on average
EASY_ROUNDS = 12  # that a new run takes in more noise, as rounds crawl at a high SNR
EASY_SNRS = (10.0, 30.0, 90.0, 270.0, np.inf)  # in turn, at an average antenna
SAME_RATE = 1e-4  # relative: such runs are taken to be on their way to one optimum
FAINT = 0.05  # the amplitude of a stream that starts all but off, and may still grow
_ENTRIES_AT_ONCE = 2**20  # of all runs' links


def default_rounds(stack: NetworkStack) -> int:
    """The effort for one draw of this shape, which is none where too few starts are affordable."""
    streams = sum(stack.rx_antennas) * stack.tones
    rounds = min(ROUNDS_PER_STREAM * streams, MOST_ROUNDS, MOST_OPERATIONS // round_operations(stack))
    return rounds if rounds >= FEWEST_STARTS * ROUNDS_PER_START else 0


def restarted(stack: NetworkStack, rounds: int) -> Precoding | None:
    """The best precoding found in at most so many rounds a draw, with the rounds taken. None if they are too few."""
    entries = stack.tones * stack.users * max(stack.rx_antennas) * max(stack.tx_antennas, sum(stack.rx_antennas))
    starts = min(rounds // ROUNDS_PER_START, MOST_STARTS, max(_ENTRIES_AT_ONCE // entries, FEWEST_STARTS))
    if not starts or not len(stack):
        return None
    size = max(_ENTRIES_AT_ONCE // (entries * starts), 1)
    searches = (_Search(stack[first : first + size]).best(starts, rounds) for first in range(0, len(stack), size))
    precoders, taken = map(np.concatenate, zip(*searches, strict=True))
    return _as_precoding(stack, precoders, taken)


class _Runs(NamedTuple):
    """Runs on each draw, the best first."""

    precoders: Complex  # (draws, runs, tones, users, tx, streams)
    rates: Real  # (draws, runs, tones), weighted; or (draws, runs, 1), of all tones together


class _Search:
    def __init__(self, stack: NetworkStack) -> None:
        self._stack, self._random = stack, np.random.default_rng(0)
        self._shape = (stack.tones, stack.users, stack.tx_antennas, min(max(stack.rx_antennas), stack.tx_antennas))
        self._allowed_so_far, self._taken = 0, np.zeros(len(stack), np.int64)

    def best(self, starts: int, rounds: int) -> tuple[Complex, NDArray[np.int64]]:
        """Each draw's best precoders, and the rounds that all of its runs took."""
        first = self._random_starts(starts).repeat(len(self._stack), axis=0)
        runs = self._run(self._eased(first), FIRST_ROUNDS)
        children = max(starts // 8, 2)
        until = rounds * (1 - LAST_SHARE) - (children + 1) * (GENERATION_ROUNDS + EASY_ROUNDS)
        if starts >= FEWEST_STARTS:
            runs = self._run(self._survivors(runs, starts // 4), GENERATION_ROUNDS)
        while self._allowed_so_far <= until:
            runs = self._run(self._next_generation(runs, children), GENERATION_ROUNDS)
        left = rounds - self._allowed_so_far
        finalists = min(max(left // LAST_ROUNDS, 1), PARENTS)
        runs = self._run(runs.precoders[:, :finalists], left // finalists, LAST_TOL)
        return runs.precoders[:, 0], self._taken

    def _random_starts(self, count: int) -> Complex:
        """(1, count, ...): in turn with all streams alike, with one stream a user, and with uneven powers."""
        parts = self._random.normal(size=(1, count, *self._shape, 2))
        starts = (parts[..., 0] + 1j * parts[..., 1]) * self._stack.knows[:, :, None]
        starts[:, 1::3, ..., 1:] *= FAINT
        uneven = starts[:, 2::3]
        uneven *= self._random.random((*uneven.shape[:4], 1, uneven.shape[5])) ** 2
        return np.asarray(starts)

    def _survivors(self, runs: _Runs, count: int) -> Complex:
        """The best runs. Only the limits tie the tones together, so one more takes each tone from its best run."""
        if self._stack.tones == 1:
            return runs.precoders[:, :count]
        best_run = runs.rates.argmax(axis=1)[:, None, :, None, None, None]
        return np.concatenate([runs.precoders[:, :count], np.take_along_axis(runs.precoders, best_run, 1)], axis=1)

    def _next_generation(self, runs: _Runs, count: int) -> Complex:
        """So many runs: the survivors, and copies of them in which some users start anew at the mean power."""
        parents = min(PARENTS, max(count // 4, 1))
        copies = runs.precoders[:, np.arange(count - parents) % parents]
        fresh, users = self._random_starts(count - parents), self._stack.users
        chance = min(RESTARTED_USERS / users, 0.5)
        is_restarted = self._random.random((count - parents, self._stack.tones, users, 1, 1)) < chance
        scale = np.sqrt(_power(copies) / _power(fresh))
        return np.concatenate(
            [self._survivors(runs, parents), self._eased(np.where(is_restarted, scale * fresh, copies))], axis=1
        )

    def _eased(self, starts: Complex) -> Complex:
        return self._run(starts, EASY_ROUNDS, is_eased=True).precoders

    def _run(self, starts: Complex, rounds: int, tol: float = 1e-6, is_eased: bool = False) -> _Runs:
        """Take up to so many rounds from each start, which is first brought to the limits."""
        draws, count = starts.shape[:2]
        stack = self._stack[np.arange(draws).repeat(count)]
        downlink = Downlink.of(stack)
        within = downlink.scaled(side_by_side(downlink.permitted(np.nan_to_num(starts).reshape(-1, *self._shape))))
        start = _as_precoding(stack, downlink.by_user(within))
        if is_eased:
            heard = squared(downlink.rows @ within).reshape(len(stack), -1).sum(axis=1) / np.prod(downlink.h.shape[1:4])
            easy = np.tile(np.resize(EASY_SNRS, count), draws)
            stack = stack.changed(noise=stack.noise * np.fmax(heard / easy, 1)[:, None])
        found = wmmse(stack, Options(tol=tol, max_iterations=rounds, extra={"start": start}))
        self._allowed_so_far += count * rounds
        self._taken += found.counts(len(stack)).reshape(draws, count).sum(axis=1)

        precoders = np.zeros((len(stack), *self._shape), complex)
        for user, matrix in enumerate(found.matrices(stack)):
            precoders[:, :, user, :, : matrix.shape[-1]] = matrix
        rates = _whole_rates(stack, found) if stack.is_uncertain else _tone_rates(downlink, precoders)
        rates = rates.reshape(draws, count, -1)
        ranking = np.arange(draws)[:, None], _ranking(rates.sum(axis=2))
        return _Runs(precoders.reshape(starts.shape)[ranking], rates[ranking])


def _ranking(rates: Real) -> NDArray[np.intp]:
    """Each draw's runs from the best down, but those that repeat a better one come last, so that parents differ."""
    order = np.argsort(-rates, axis=1, kind="stable")
    ranked = np.take_along_axis(rates, order, axis=1)
    repeats = -np.diff(ranked, axis=1, prepend=np.inf) <= SAME_RATE * ranked
    return np.take_along_axis(order, np.argsort(repeats, axis=1, kind="stable"), axis=1)


def _power(precoders: Complex) -> Real:
    return np.asarray(squared(precoders).reshape(*precoders.shape[:2], -1).sum(axis=2))[..., None, None, None, None]


def _tone_rates(downlink: Downlink, precoders: Complex) -> Real:
    """(runs, tones): the weighted rates in nats, which serve only to rank the runs. Overflow ranks last."""
    users, streams = precoders.shape[2], precoders.shape[4]
    heard = downlink.h @ side_by_side(precoders)[:, :, None]
    of_others = heard * (np.arange(users * streams) // streams != np.arange(users)[:, None, None])
    everything, noise = (np.linalg.slogdet(np.eye(streams) + part @ adjoint(part))[1] for part in (heard, of_others))
    rates = ((everything - noise) * downlink.weights).sum(axis=2)
    return np.where(np.isfinite(rates), rates, 0)


def _whole_rates(stack: NetworkStack, precoding: Precoding) -> Real:
    """(runs,): the weighted rates as they are scored, with an error or under hardening. Overflow ranks last."""
    rates = achieved_by(precoding, stack).policy.rates @ stack.weights
    return np.where(np.isfinite(rates), rates, 0)


def _as_precoding(stack: NetworkStack, precoders: Complex, rounds: NDArray[np.int64] | int = 0) -> Precoding:
    tones = slice(None) if stack.has_tones else 0
    return Precoding([precoders[:, tones, k, :, :rx] for k, rx in enumerate(stack.rx_antennas)], iterations=rounds)
