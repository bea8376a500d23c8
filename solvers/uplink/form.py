"""An uplink in the capacity's normal form, whose objective is the rate of a downlink's dual uplink already.

Here the receiver's noise is fixed, as it is there under one limit, and each user has a trace of its own. A user's links
are scaled by its budget, so that this trace is 1. The form's signals are h† S h and ours are hᵀ S h*, so its
covariances are the conjugates of ours.
"""

from collections.abc import Sequence

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.capacity.form.layout import Layout, shared
from mccbench.solvers.capacity.form.normal_form import Block, NormalForm
from mccbench.solvers.core.scoring.budgets import with_tones


def uplink_layout(stack: NetworkStack) -> Layout:
    """The layout's one transmitter is our receiver, and its receivers are our users, the heaviest first."""
    order = stack.order
    return shared(
        Layout(
            order=order,
            receive=tuple(stack.rx_antennas[user] for user in order),
            weights=tuple(float(stack.weights[user]) for user in order),
            senders=(1,) * stack.users,
            hears=(1,) * stack.users,
            transmitters=(0,),
            transmit=(stack.tx_antennas,),
            tones=stack.tones,
            has_user_traces=True,
        )
    )


def uplink_form(stack: NetworkStack, budgets: Real) -> NormalForm:
    with np.errstate(all="ignore"):
        amplitudes = np.sqrt(_spent(stack, budgets) / stack.noise)[:, :, None, None, None]
        links = np.concatenate([with_tones(stack.h[user], stack) * amplitudes[:, user] for user in stack.order], axis=2)
    return NormalForm(uplink_layout(stack), (Block(links, 0, 0),), np.ones((len(stack), 1)))


def sent_covariances(stack: NetworkStack, budgets: Real, in_order: Sequence[Complex]) -> list[Complex]:
    """By the users' own numbers and in their own units, from the form's (draws, tones, antennas, antennas)."""
    totals = stack.tones * _spent(stack, budgets)[:, :, None, None, None]
    return [totals[:, user] * in_order[place].conj() for user, place in enumerate(np.argsort(stack.order))]


def _spent(stack: NetworkStack, budgets: Real) -> Real:
    """A user of no weight stays silent."""
    return np.where(stack.weights > 0, budgets, 0.0)
