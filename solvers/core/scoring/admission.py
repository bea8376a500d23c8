"""Bringing anybody's precoding within the limits, and naming what was wrong with it.

Rounding is forgiven in the verdict, never in the rate: what is scored always meets every limit.
Each draw is divided by a power of two first, so that 1e200 does not overflow and no digit changes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint, squared
from mccbench.solvers.core.scoring.budgets import NEGLIGIBLE, Budgets, outside, span

ROUNDING = 32 * float(np.finfo(np.float32).eps)  # of a limit; and of a precoder's amplitude, where it should be 0
COVARIANCE_ROUNDING = ROUNDING / 8  # of a covariance's power, where it should be 0

Faults = dict[Any, list[str]]  # by draw


def admit(stack: NetworkStack, matrices: list[Complex], are_covariances: bool) -> tuple[list[Complex], Real, Faults]:
    """Precoders within every limit, and the load as given, from finite (draws, tones, tx, columns) for each user."""
    faults: Faults = {}
    budgets = Budgets.of(stack)
    precoders, unit = in_units(matrices, are_covariances, faults)
    # The most power that rounding can leave in a direction that should have none.
    dust = _power(np.concatenate(precoders, axis=3)) * (COVARIANCE_ROUNDING if are_covariances else ROUNDING**2)

    for user, (precoder, knows) in enumerate(zip(precoders, stack.knows, strict=True)):
        stray = squared(precoder).sum(axis=3).mean(axis=1) * ~knows
        for draw in np.flatnonzero(stray.sum(axis=1) > dust):
            antenna = stray[draw].argmax()
            faults.setdefault(draw, []).append(
                f"user {user} has power {stray[draw, antenna] * unit[draw] * unit[draw]:.3g} on antenna {antenna} "
                f"(transmitter {stack.owner[antenna]}), which does not know its message: scored without it"
            )
        precoder *= knows[:, None]

    used, limits = budgets.used(np.concatenate(precoders, axis=3)), budgets.limits / unit[:, None] / unit[:, None]
    gains = np.concatenate([np.ones((len(stack), stack.tx_antennas)), squared(budgets.g).sum(3).max(1)], axis=1)
    is_power = np.ones(limits.shape[1], bool)
    is_power[budgets.protected_limits] = False
    leak = dust[:, None] * np.where(is_power, budgets.limits == 0, budgets.totals(gains))
    bound = limits * (1 + ROUNDING)
    over = used > (bound + leak if are_covariances else (np.sqrt(bound) + np.sqrt(leak)) ** 2)
    for draw in np.flatnonzero(over.any(axis=1)):
        spent = used[draw] * unit[draw] * unit[draw]
        faults.setdefault(draw, []).append(excess(stack.limit_names, spent, budgets.limits[draw], over[draw]))

    # What rounding sends to a null is no load.
    load = np.where((used > 0) & (over | (budgets.limits > 0)), used / limits, 0).max(axis=1)
    load = np.where(over.any(axis=1), load, np.minimum(load, 1 + ROUNDING))

    leaking = (used > bound) & ~over & (budgets.limits > 0) & ~is_power
    if leaking.any() or (budgets.limits == 0).any():
        precoders = _without_leaks(precoders, budgets, stack.knows, np.where(leaking, np.sqrt(limits / used), 1))
        used = budgets.used(np.concatenate(precoders, axis=3))
    room = np.where((used > 0) & (budgets.limits > 0), np.sqrt(budgets.limits) / np.sqrt(used), np.inf).min(axis=1)
    scale = np.where((over & (budgets.limits == 0)).any(axis=1), 0, np.minimum(unit, room))
    return [precoder * scale[:, None, None, None] for precoder in precoders], load, faults


def in_units(matrices: list[Complex], are_covariances: bool, faults: Faults) -> tuple[list[Complex], Real]:
    """Precoders, each draw divided by its unit, and those units."""
    peak = np.max([np.maximum(abs(m.real), abs(m.imag)).max(axis=(1, 2, 3), initial=0) for m in matrices], axis=0)
    unit = np.ldexp(1.0, np.clip(np.frexp(np.sqrt(peak) if are_covariances else peak)[1], -1000, 1000))
    each = unit[:, None, None, None]
    precoders = (
        factors([m / each / each for m in matrices], faults) if are_covariances else [m / each for m in matrices]
    )
    return precoders, unit


def _power(precoder: Complex) -> Real:
    return np.asarray(squared(precoder).sum(axis=(2, 3)).mean(axis=1))


def factors(covariances: list[Complex], faults: Faults) -> list[Complex]:
    """A precoder for the positive semidefinite part of each covariance."""
    size = np.max([abs(q).max(axis=(1, 2, 3)) for q in covariances], axis=0)
    precoders = []
    for user, q in enumerate(covariances):
        powers, directions = np.linalg.eigh((q + adjoint(q)) / 2)
        skew = abs(q - adjoint(q)).max(axis=(1, 2, 3)) / size
        negative = -powers.min(axis=(1, 2)) / np.maximum(size, powers.max(axis=(1, 2)))
        for kind, error in (("Hermitian", skew), ("positive semidefinite", negative)):
            for draw in np.flatnonzero(error > ROUNDING):
                faults.setdefault(draw, []).append(
                    f"the covariance of user {user} is not {kind}, by {error[draw]:.2g} of its size: "
                    f"scored by its {kind} part"
                )
        kept = powers > NEGLIGIBLE / 100 * powers[..., -1:].clip(0)
        factor = directions * np.sqrt(powers * kept)[..., None, :]
        precoders.append(factor[..., ::-1][..., : max(1, kept.sum(axis=2).max())])
    return precoders


def excess(names: list[str], used: Real, limits: Real, over: NDArray[np.bool_]) -> str:
    ratios = np.where(over, used / limits, 0)
    worst, others = int(ratios.argmax()), int(over.sum()) - 1
    ratio = ratios[worst]
    how = "" if np.isinf(ratio) else f" by {100 * (ratio - 1):.3g}%" if ratio < 10 else f" {ratio:.3g} times"
    return (
        f"{names[worst]} is over its limit{how}, with power {used[worst]:.7g} against {limits[worst]:.7g}"
        + (f" (and {others} more over theirs)" if others else "")
        + (": scored after scaling into the limits" if limits[worst] else ": only silence scales into a limit of 0")
    )


def _without_leaks(precoders: list[Complex], budgets: Budgets, knows: NDArray[np.bool_], keep: Real) -> list[Complex]:
    """Take out what rounding sends to a null or past a very tight limit, where scaling would cost the whole rate.

    keep is (draws, limits): the share of its amplitude that each protected receiver may go on hearing.
    """
    nulls = budgets.nulls()
    receivers = np.split(budgets.g, np.cumsum(budgets.protected, dtype=int), axis=2)[:-1]
    cleaned = []
    for precoder, allowed in zip(precoders, budgets.allowed(knows).swapaxes(0, 1)[:, :, None, None], strict=True):
        forbidden = span(nulls * allowed)
        precoder = outside(forbidden, precoder * allowed.swapaxes(2, 3))
        for g, share in zip(receivers, keep[:, budgets.protected_limits].T, strict=True):
            if (share < 1).any():
                heard = span(adjoint(outside(forbidden, adjoint(g * allowed))))
                cut = (1 - share)[:, None, None, None] * heard @ (adjoint(heard) @ precoder)
                precoder = outside(forbidden, precoder - cut)
        cleaned.append(precoder)
    return cleaned
