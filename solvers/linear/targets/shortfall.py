"""Targets that are missed: by rounding, which is made up for, or by all beams, which is put into words."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import NAT, squared
from mccbench.solvers.core.scoring.admission import ROUNDING
from mccbench.solvers.core.scoring.precoding import Precoding
from mccbench.solvers.core.scoring.rates import Achieved, achieved_by

DOUBLE_ROUNDING = 1e-13  # of a rate
DIGITS = 3


def topped_up(stack: NetworkStack, sent: Achieved, targets: Real) -> Achieved:
    """Raise the powers of precodings that fall short only by rounding, so that none is scored below the least power.

    What that takes beyond a limit is scaled away again. The users have one antenna, and there is one tone.
    """
    rates = sent.policy.rates
    is_near = (rates >= targets * (1 - ROUNDING)).all(axis=1)
    draws = np.flatnonzero(is_near & (rates < targets * (1 - DOUBLE_ROUNDING)).any(axis=1))
    if not len(draws):
        return sent
    near, users = stack[draws], stack.users
    links, precoders = np.concatenate(near.whitened().h, axis=-2), [part[draws] for part in sent.policy.precoders]
    heard = np.stack([squared(links @ part).sum(axis=-1).reshape(-1, users) for part in precoders], axis=2)
    signals, interference = np.einsum("dkk->dk", heard), heard * (1 - np.eye(users))
    # Each user keeps its SINR or rises to its target: factor·signal = SINR·(1 + Σ factor·interference).
    sinrs = np.expm1(NAT * np.maximum(rates, targets)[draws])
    shares = np.divide(sinrs, signals, out=np.zeros_like(sinrs), where=signals > 0)
    rises = np.eye(users) - shares[..., None] * interference
    lacks = np.where(signals > 0, shares * (1 + interference.sum(axis=2)) - 1, 0)
    factors = 1 + (np.linalg.pinv(rises) @ lacks[..., None])[..., 0]
    amplitudes = np.sqrt(factors.clip(1)).reshape(len(draws), users, *[1] * (links.ndim - 1))
    raised = achieved_by(Precoding([part * amplitudes[:, user] for user, part in enumerate(precoders)]), near).policy

    policy = replace(sent.policy, rates=rates.copy(), precoders=tuple(part.copy() for part in sent.policy.precoders))
    for whole, part in zip((policy.rates, *policy.precoders), (raised.rates, *raised.precoders), strict=True):
        whole[draws] = part
    return sent._replace(policy=policy)


def describe_refutation(ratio: float, growth: float, is_cut_off: NDArray[np.bool_]) -> str:
    """No beams reach more than `ratio` of every target rate, and the limits would have to grow `growth` times."""
    if is_cut_off.any():
        return f"user {is_cut_off.argmax()} has a target, but no beam that its senders may send reaches it"
    rise = f"{_rounded_down(100 * (growth - 1))}%" if growth < 2 else f"{_rounded_down(growth)} times"
    return (
        f"the target rates would have to fall by at least {_rounded_down(100 * (1 - ratio))}%, "
        f"or the limits to grow at least {rise}, which may not be enough"
    )


def _rounded_down(value: float) -> str:
    """So that "at least" stays true."""
    mantissa, _, exponent = f"{min(value, 1e300):.15e}".partition("e")
    return f"{float(f'{mantissa[: DIGITS + 1]}e{exponent}'):g}"
