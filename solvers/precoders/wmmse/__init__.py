"""Weighted minimum mean square error (Christensen and others, 2008; Shi and others, 2011).

A round takes the MMSE receivers U_k and the weights W_k = E_k⁻¹ of the present precoders, then the precoders that
minimise Σ w_k tr(W_k·E_k) within all limits, which cannot lower the weighted rate. Such plain rounds crawl at high
SNR. To accelerate them the receivers are taken a momentum step ahead and share a free gain, and a round that loses by
that is dropped. It finds a local optimum: the best of those reached from a few starts.

`runs.py` makes the starts and keeps the best run. `any_network.py` takes the rounds on any network, through
`round_kernels.py`, and `cells.py` where each group of users has one budget. `shortcut.py` serves the defaults in the
commonest case, one budget and one antenna a user, with the starts compiled too. With an error or under hardening the
round is in NumPy, in `uncertain.py`. `method.py` is the solver.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real

MAX_ROUNDS = 100
MOMENTUM_DELAY = 3.0  # Nesterov's: after n good rounds the momentum is n / (n + 3)
BEHIND_TOL = 1e-5  # the relative gain of a round that keeps a run going while another is ahead
SWITCHED_OFF = 1e-100  # a rate that counts as none, before its stream underflows and slows the arithmetic
LEAST_MULTIPLIER = 1e-12  # of the transmit step's curvature: it stands for 0, at which that may be singular


class Runs(NamedTuple):
    """How far some runs have come. A run is one start of one draw, and they are listed start by start."""

    beams: Callable[[], Complex]  # (runs, tones, users, width, rx) on each user's own antennas, until the next round
    rates: Real  # weighted, in nats and summed over the tones
    rounds: NDArray[np.int64]
