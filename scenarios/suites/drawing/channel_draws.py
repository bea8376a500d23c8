"""A cell's cognitive radio channels."""

import numpy as np

from mccbench.scenarios.arrays import Complex
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.fading import FADINGS
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.drawing.links import linear, link_of, uniforms

_H_PC_STREAM = 1 << 80  # past every digest, so it is no other cell's seed


def channels(cell: Cell, start: int, stop: int) -> ChannelStack:
    base = cell.given[start:stop] if isinstance(cell.given, ChannelStack) else _faded(cell, start, stop)
    snr_db, loss_db = cell.get("snr_db"), cell.get("path_loss_db")
    p_p, p_c = base.p_p, base.p_c
    if snr_db is not None:
        p_p, p_c = base.noise_p * linear(snr_db), base.noise_p * linear(snr_db)

    def scaled(matrices: Complex, gain: str) -> Complex:
        return matrices * linear(((cell.get(gain) or 0.0) - loss_db) / 2)

    with np.errstate(invalid="ignore"):  # a file's infinity
        h_pp, h_cp = scaled(base.h_pp, "gain_pp_db"), scaled(base.h_cp, "gain_cp_db")
        same = cell.get("same_links")
        h_cc = h_cp * linear(cell.get("gain_cc_db") / 2) if same else scaled(base.h_cc, "gain_cc_db")
        h_pc = None if base.h_pc is None else scaled(base.h_pc, "gain_pc_db")
    p_p, p_c = p_p * linear(loss_db), p_c * linear(loss_db + cell.get("power_ratio_db"))
    return ChannelStack(h_pp, h_cp, h_cc, p_p, p_c, h_pc, base.noise_p, base.noise_c)


def _faded(cell: Cell, start: int, stop: int) -> ChannelStack:
    """h_pc has a stream of its own, so that adding it leaves the other links as they were."""
    seed, draw = int(cell.without_h_pc().channels_digest, 16), FADINGS[cell.get("fading")].draw
    pt, ct, pr, cr = zip(("pt", "ct", "pr", "cr"), cell.antennas, strict=True)
    links = [link_of(cell, pr, pt), link_of(cell, pr, ct), link_of(cell, cr, ct)]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(seed, start, stop, int(ends[-1]))
    h_pp, h_cp, h_cc = map(draw, np.split(uniform, ends[:-1], axis=1), links)
    h_pc = None
    if cell.get("gain_pc_db") is not None:
        link = link_of(cell, cr, pt)
        h_pc = draw(uniforms(seed + _H_PC_STREAM, start, stop, link.uniforms), link)
    return ChannelStack(h_pp, h_cp, h_cc, 1.0, 1.0, h_pc)
