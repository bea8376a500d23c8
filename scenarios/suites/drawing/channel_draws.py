"""A cell's cognitive radio channels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.fading import FADINGS
from mccbench.scenarios.suites.drawing.links import linear, link_of, uniforms

if TYPE_CHECKING:
    from mccbench.scenarios.suites.cell import Cell


def channels(cell: Cell, start: int, stop: int) -> ChannelStack:
    base = cell.given[start:stop] if isinstance(cell.given, ChannelStack) else _faded(cell, start, stop)
    snr_db, loss_db = cell.get("snr_db"), cell.get("path_loss_db")
    p_p, p_c = base.p_p, base.p_c
    if snr_db is not None:
        p_p, p_c = base.noise_p * linear(snr_db), base.noise_p * linear(snr_db)

    def scaled(matrices: Complex, gain: str) -> Complex:
        return matrices * linear((cell.get(gain) - loss_db) / 2)

    with np.errstate(invalid="ignore"):  # a file's infinity
        h_pp, h_cp = scaled(base.h_pp, "gain_pp_db"), scaled(base.h_cp, "gain_cp_db")
        same = cell.get("same_links")
        h_cc = h_cp * linear(cell.get("gain_cc_db") / 2) if same else scaled(base.h_cc, "gain_cc_db")
    p_p, p_c = p_p * linear(loss_db), p_c * linear(loss_db + cell.get("power_ratio_db"))
    return ChannelStack(h_pp, h_cp, h_cc, p_p, p_c, noise_p=base.noise_p, noise_c=base.noise_c)


def _faded(cell: Cell, start: int, stop: int) -> ChannelStack:
    pt, ct, pr, cr = zip(("pt", "ct", "pr", "cr"), cell.antennas, strict=True)
    links = [link_of(cell, pr, pt), link_of(cell, pr, ct), link_of(cell, cr, ct)]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(int(cell.channels_digest, 16), start, stop, int(ends[-1]))
    h_pp, h_cp, h_cc = map(FADINGS[cell.get("fading")].draw, np.split(uniform, ends[:-1], axis=1), links)
    return ChannelStack(h_pp, h_cp, h_cc, 1.0, 1.0)
