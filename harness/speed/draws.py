"""The channels and networks that are timed. They are the same in every run."""

from typing import Any

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.channel import Antennas, ChannelStack
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.drawing.channel_draws import channels


def rayleigh(antennas: tuple[int, int, int, int], snr_db: float, count: int) -> ChannelStack:
    """Filled in pieces, so that making the channels needs little more memory than holding them."""
    cell = Cell("speed", 1, count, {"antennas": str(Antennas(*antennas)), "snr_db": float(snr_db)})
    first = channels(cell, 0, 1)
    links = [np.empty((count, *link.shape[1:]), np.complex128) for link in (first.h_pp, first.h_cp, first.h_cc)]
    step = max(1, 100_000 // first.h_pp.size)
    for start in range(0, count, step):
        piece = channels(cell, start, min(start + step, count))
        for link, part in zip(links, (piece.h_pp, piece.h_cp, piece.h_cc), strict=True):
            link[start : start + step] = part
    return ChannelStack(links[0], links[1], links[2], first.p_p, first.p_c)


def gaussian(*shape: int) -> Complex:
    return np.random.default_rng(1).normal(scale=0.5**0.5, size=(*shape, 2)).view(np.complex128)[..., 0]


def rayleigh_networks(
    count: int, antennas: int, users: int, receive: int, tones: int = 1, **limits: Any
) -> NetworkStack:
    h = gaussian(count, users, tones, receive, antennas)
    return NetworkStack(h if tones > 1 else h[:, :, 0], **limits)
