"""The starts and the rounds, on any network. A run is one start of one draw."""

from contextlib import suppress

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.solvers.core.interface import Options, Unsupported
from mccbench.solvers.core.solver import stop_if_abandoned
from mccbench.solvers.precoders.downlink import Design, Downlink, on_stacks
from mccbench.solvers.precoders.mrt import matched_filter
from mccbench.solvers.precoders.nulling import null_and_fill
from mccbench.solvers.precoders.prices import TOL
from mccbench.solvers.precoders.rzf import regularised_inverse
from mccbench.solvers.precoders.wmmse import BEHIND_TOL, MAX_ROUNDS, MOMENTUM_DELAY
from mccbench.solvers.precoders.wmmse.step.calling import Rounds

ROUGHEST = 1e-3  # the accuracy of the first transmit step
ACCURACY_SHARE = 0.1  # of a round's relative gain: the accuracy of the next


@on_stacks(coding="linear")
def on_any_network(link: Downlink, options: Options) -> Design:
    starts = _starts(link)
    draw = np.tile(np.arange(len(link)), len(starts))  # of each run
    rounds = Rounds(link, len(draw))
    precoders, prices = (np.concatenate(parts) for parts in zip(*starts, strict=True))
    beams = rounds.beams_of(precoders)
    rates, before, counts = rounds.rates(draw, beams), beams.copy(), np.zeros(len(link), int)
    streak, accuracy = np.zeros(len(draw)), np.full(len(draw), ROUGHEST)
    runs = np.flatnonzero(rates > 0)
    for _ in range(options.max_iterations or MAX_ROUNDS):
        if not len(runs):
            break
        stop_if_abandoned()
        now, momentum = beams[runs], streak[runs] / (streak[runs] + MOMENTUM_DELAY)
        ahead = now + momentum[:, None, None, None] * (now - before[runs])
        new, prices[runs], rate = rounds.step(draw[runs], ahead, prices[runs], accuracy[runs])
        gain = rate / rates[runs] - 1
        before[runs], beams[runs[gain > 0]], rates[runs[gain > 0]] = now, new[gain > 0], rate[gain > 0]
        counts[draw[runs]] += 1
        # A run ends when a plain round with an accurate transmit step gains too little.
        is_behind = rates[runs] < rates.reshape(len(starts), -1).max(axis=0)[draw[runs]]
        enough = np.where(is_behind, max(options.tol, BEHIND_TOL), options.tol)
        done = ~(gain > enough) & (streak[runs] == 0) & (accuracy[runs] <= np.maximum(enough, TOL))
        streak[runs] = np.where(gain > enough, streak[runs] + 1, 0)
        accuracy[runs] = np.clip(ACCURACY_SHARE * np.where(gain > 0, gain, accuracy[runs]), TOL, ROUGHEST)
        runs = runs[~done]
    best = np.nan_to_num(rates).reshape(len(starts), -1).argmax(axis=0)
    return Design(rounds.precoders_of(beams[best * len(link) + np.arange(len(link))]), counts)


def _starts(link: Downlink) -> list[tuple[Complex, Real]]:
    """Precoders with their prices."""
    starts = [regularised_inverse(link)]
    with suppress(Unsupported):  # zero-forcing needs more memory
        starts.append(null_and_fill(link, spares=~np.eye(len(link.weights), dtype=bool)))
    if len(link.members) > 1:  # every transmitter at full power is the usual start on an interference channel
        starts.append(matched_filter(link))
    return starts
