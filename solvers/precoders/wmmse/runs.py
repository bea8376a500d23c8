"""`wmmse` from several starts: making them, following their runs, and keeping each draw's best."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.interface import Unsupported
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.core.solver import stop_if_abandoned
from mccbench.solvers.precoders.downlink import Downlink, StackDesign, covariance_entries, side_by_side
from mccbench.solvers.precoders.mrt import matched_filter
from mccbench.solvers.precoders.rzf import regularised_inverse
from mccbench.solvers.precoders.wmmse import Runs, any_network, cells
from mccbench.solvers.precoders.wmmse.settings import Settings, most_streams
from mccbench.solvers.precoders.zf import zero_forcing

STARTS_AT_ONCE = 32  # fixed, as a run that is behind the others of its batch ends sooner
ENTRIES_AT_ONCE = 2**19  # of the links, times the runs on them
ONE_START_ENTRIES = 2**14  # of a draw's links, beyond which rounds in NumPy are too dear for several built-in starts
QUIET_SECONDS = 2.0  # shorter work shows nothing
LONGEST_SILENCE = 15.0  # seconds. Until then, each pause is as long as the work so far.

_BASELINES = {"rzf": regularised_inverse, "zf": zero_forcing, "mrt": matched_filter}

History = list[Complex]  # one draw's precoders after each round


class RunProgress:
    """Shows on stderr how far one long call has come. That is also where Ctrl-C reaches a thread."""

    def __init__(self) -> None:
        self._started, self._due = time.monotonic(), QUIET_SECONDS

    def show(self, rounds: int, starts_done: int, starts: int) -> None:
        stop_if_abandoned()
        seconds = time.monotonic() - self._started
        if seconds >= self._due:
            self._due = seconds + min(seconds, LONGEST_SILENCE)
            which = f"starts {starts_done + 1:,} to {starts_done + starts:,}" if starts > 1 else "a start"
            print(
                f"mccbench: after {seconds:.0f} s, wmmse is at round {rounds:,} from {which}\n",
                end="",
                file=sys.stderr,
                flush=True,
            )


def on_any_network(
    stack: NetworkStack, settings: Settings, given: Complex | None = None, history: History | None = None
) -> StackDesign:
    """Each draw's best run. `given` is the caller's start, as the result is laid out. Overflow leaves NaN.

    A `history` is filled with the rounds of that run, for a stack of one draw.
    """
    shape = (len(stack), stack.tones, stack.users, stack.tx_antennas, max(most_streams(stack)))
    precoders, rounds, progress = np.full(shape, np.nan, complex), np.zeros(len(stack), np.int64), RunProgress()

    def work(draws: NDArray[np.intp], in_cells: bool) -> None:
        try:
            piece = stack[draws]
            downlink, budgets = Downlink.of(piece), cells.budgets_of(piece) if in_cells else None
            start = None if given is None else given[draws]
            climbs = _climbs(piece, downlink, budgets, settings, start, stepwise=history is not None)
            precoders[draws], rounds[draws] = _best_of(downlink, climbs, settings, progress, history)
        except np.linalg.LinAlgError:  # a draw that overflows must cost no other
            if len(draws) > 1:
                for half in np.array_split(draws, 2):
                    work(half, in_cells)

    per_run = int(np.prod(shape[1:])) + covariance_entries(stack)
    entries = per_run * (1 + min(settings.random_starts, STARTS_AT_ONCE)) + stack.limits.shape[1] ** 2
    size = max(1, ENTRIES_AT_ONCE // entries)
    with np.errstate(all="ignore"):
        suits_cells = np.zeros(len(stack), bool) if cells.budgets_of(stack) is None else cells.keeps_digits(stack)
        has_start = True if given is None else np.isfinite(given).all(axis=(1, 2, 3, 4))
        for in_cells in (True, False):
            draws = np.flatnonzero((suits_cells == in_cells) & has_start)
            for first in range(0, len(draws), size):
                work(draws[first : first + size], in_cells)
    return precoders, rounds


def _best_of(
    downlink: Downlink,
    climbs: Iterator[Iterator[Runs]],
    settings: Settings,
    progress: RunProgress,
    history: History | None,
) -> StackDesign:
    """Follow each batch of runs to its end. A draw's rounds are those of the batch that wins it."""
    draws, (_, tones, users, rx, _) = np.arange(len(downlink)), downlink.h.shape
    best = np.zeros((len(draws), tones, users, downlink.user_reach.width, rx), complex)
    best_rates, rounds, starts = np.full(len(draws), -np.inf), np.zeros(len(draws), np.int64), 0
    for climb in climbs:
        steps = []
        for runs in climb:
            rates = np.nan_to_num(runs.rates).reshape(-1, len(draws))
            progress.show(runs.rounds.max(), starts, len(rates))
            if history is not None:
                steps.append(runs.beams())
        winners, wins = rates.argmax(axis=0) * len(draws) + draws, rates.max(axis=0) > best_rates
        best[wins], best_rates[wins] = runs.beams()[winners[wins]], rates.max(axis=0)[wins]
        rounds[wins], starts = runs.rounds.reshape(rates.shape).max(axis=0)[wins], starts + len(rates)
        if history is not None and wins[0]:
            history[:] = [_finished(downlink, beams[winners], settings) for beams in steps]
    return _finished(downlink, best, settings), rounds


def _finished(downlink: Downlink, beams: Complex, settings: Settings) -> Complex:
    """The precoders on all antennas. Plain rounds may leave every limit slack, and are not scaled up."""
    precoders = downlink.permitted(downlink.user_reach.whole(beams))
    return downlink.by_user(downlink.scaled(side_by_side(precoders))) if settings.accelerate else precoders


# The starts.


def _climbs(
    stack: NetworkStack,
    downlink: Downlink,
    budgets: Real | None,
    settings: Settings,
    given: Complex | None,
    stepwise: bool,
) -> Iterator[Iterator[Runs]]:
    """The runs in batches: from the caller's start or the baselines, and then from the random starts."""

    def climb(beams: Complex, prices: Real | None = None, is_default: bool = False) -> Iterator[Runs]:
        if budgets is None or is_default:
            return any_network.climb(stack, downlink, beams, prices, settings)
        return cells.climb(downlink, budgets, beams, settings, stepwise)

    if given is not None:
        yield climb(_local(downlink, _finished(downlink, downlink.user_reach.local(given), settings)))
    elif settings.start != "random":
        precoders, prices = zip(*_baselines(downlink, settings), strict=True)
        beams = np.concatenate([_local(downlink, downlink.by_user(start)) for start in precoders])
        yield climb(beams, np.concatenate(prices), is_default=settings.start is None and settings.accelerate)
    generator = np.random.default_rng(settings.seed)
    for first in range(0, settings.random_starts, STARTS_AT_ONCE):
        count = min(STARTS_AT_ONCE, settings.random_starts - first)
        yield climb(_random(downlink, budgets, settings.streams, generator, count))


def _local(downlink: Downlink, precoders: Complex) -> Complex:
    return np.asarray(downlink.user_reach.local(precoders))


def _baselines(downlink: Downlink, settings: Settings) -> list[tuple[Complex, Real]]:
    """The named baseline or the built-in ones, with their prices. With fewer streams, users keep their best modes."""
    is_sent = _is_sent(downlink, settings.streams)
    if (is_sent != _is_sent(downlink, downlink.rx_antennas)).any():
        own = _local(downlink, downlink.permitted(adjoint(downlink.h)))
        modes = adjoint(np.linalg.eigh(adjoint(own) @ own).eigenvectors[..., ::-1])
        downlink = replace(downlink, h=modes @ downlink.h * is_sent[:, :, None], rx_antennas=settings.streams)
    if isinstance(settings.start, str):
        starts = [_BASELINES[settings.start](downlink)]
    elif (downlink.hardening or downlink.error is not None) and downlink.h[0].size > ONE_START_ENTRIES:
        starts = [regularised_inverse(downlink)]
    else:
        starts = [regularised_inverse(downlink)]
        with suppress(Unsupported):  # zero-forcing needs more memory
            starts.append(zero_forcing(downlink))
        if len(downlink.members) > 1:  # every transmitter at full power is the usual start on an interference channel
            starts.append(matched_filter(downlink))
    return [(precoders * is_sent.ravel(), prices) for precoders, prices in starts]


def _random(
    downlink: Downlink, budgets: Real | None, streams: tuple[int, ...], generator: np.random.Generator, count: int
) -> Complex:
    """Gaussian beams, the same for every draw, which fill each group's own budget or else the tightest limit."""
    _, tones, users, rx, _ = downlink.h.shape
    parts = generator.standard_normal((count, 1, tones, users, downlink.user_reach.width, rx, 2))
    beams = parts.view(complex)[..., 0] * _is_sent(downlink, streams)[:, None]
    beams = beams * downlink.allowed[:, None, downlink.group, :, None] * downlink.h.any(axis=(3, 4), keepdims=True)
    if budgets is None:
        whole = (side_by_side(downlink.permitted(downlink.user_reach.whole(start))) for start in beams)
        return np.concatenate([_local(downlink, downlink.by_user(downlink.scaled(start))) for start in whole])
    budget = downlink.group % budgets.shape[1]  # of each user
    powers = squared(beams).sum(axis=(4, 5)).mean(axis=2)
    used = np.stack([powers[:, :, budget == index].sum(axis=2) for index in range(budgets.shape[1])], axis=2)
    gains = np.sqrt(budgets / np.where(used > 0, used, 1))[:, :, None, budget, None, None]
    return np.asarray(beams * gains).reshape(-1, *beams.shape[2:])


def _is_sent(downlink: Downlink, streams: tuple[int, ...]) -> NDArray[np.bool_]:
    """(users, rx): which columns of the precoders carry a stream."""
    return np.arange(downlink.h.shape[3]) < np.array(streams)[:, None]
