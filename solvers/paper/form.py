"""A channel in the normal form: a network of two users, with the cognitive transmitter first."""

from functools import lru_cache

import numpy as np

from mccbench.scenarios.channel import SENDERS, Channel, ChannelStack
from mccbench.solvers.capacity.form.layout import Layout
from mccbench.solvers.capacity.form.normal_form import Block, NormalForm

_CT_PLACE, _PT_PLACE = 0, 1  # of the cognitive and the primary transmitter in the layout


@lru_cache(256)
def channel_layout(antennas: tuple[int, int, int, int], model: str = "cooperative", mu: float = 1.0) -> Layout:
    n_pt, n_ct, n_pr, n_cr = antennas
    return Layout(
        order=(0, 1),
        receive=(n_pr, n_cr),
        weights=(float(mu), 1.0),
        senders=tuple(map(len, SENDERS[model])),
        hears=(2, 1),
        transmitters=(1, 0),
        transmit=(n_ct, n_pt),
    )


def channel_form(channel: Channel | ChannelStack, model: str = "cooperative", mu: float = 1.0) -> NormalForm:
    """Its limits are p_p and p_c. The links are not copied."""
    white = channel.whitened()
    if isinstance(white, Channel):
        h_pp, h_cp, h_cc = white.h_pp[None, None], white.h_cp[None, None], white.h_cc[None, None]
        limits = np.array([[white.p_p, white.p_c]])
    else:
        h_pp, h_cp, h_cc = white.h_pp[:, None], white.h_cp[:, None], white.h_cc[:, None]
        limits = np.stack([white.p_p, white.p_c], axis=1)
    (_, _, n_pr, n_pt), (_, _, n_cr, n_ct) = h_pp.shape, h_cc.shape
    blocks = (Block(h_cp, 0, _CT_PLACE), Block(h_cc, n_pr, _CT_PLACE), Block(h_pp, 0, _PT_PLACE))
    return NormalForm(channel_layout((n_pt, n_ct, n_pr, n_cr), model, mu), blocks, limits)
