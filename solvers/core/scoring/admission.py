"""Bringing anybody's precoding within a network's limits, and naming what was wrong with it.

Rounding is forgiven in the verdict, never in the rate: what is scored always meets every limit. Each draw is first
divided by a power of two, its unit, so that 1e200 does not overflow and no digit changes. All precoders here are
(draws, tones, tx, streams).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import NetworkStack
from mccbench.solvers.core.matrices import adjoint, squared

ROUNDING = 32 * float(np.finfo(np.float32).eps)  # of a limit; and of a precoder's amplitude, where it should be 0
COVARIANCE_ROUNDING = ROUNDING / 8  # of a covariance's power, where it should be 0
NEGLIGIBLE = 1e-13  # of a vector's length: what double precision leaves where there should be nothing

Faults = dict[Any, list[str]]  # by draw


def admit(stack: NetworkStack, matrices: list[Complex], are_covariances: bool) -> tuple[list[Complex], Real, Faults]:
    """Turn each user's finite precoder or covariance into a precoder within every limit.

    With those come each draw's load as it was given, and what had to be mended.
    """
    faults: Faults = {}
    budgets = Budgets.of(stack)
    precoders, unit = in_units(matrices, are_covariances, faults)
    limits = budgets.limits / unit[:, None] / unit[:, None]
    # The most power that rounding can leave in a direction that should have none.
    power = squared(_all_streams(precoders)).sum(axis=(2, 3)).mean(axis=1)
    residue = power * (COVARIANCE_ROUNDING if are_covariances else ROUNDING**2)

    # 1. An antenna cannot send a message that it does not know.
    _mute_uninformed_antennas(stack, precoders, unit, residue, faults)

    # 2. A limit is broken if it is passed by more than rounding explains.
    used = budgets.used(_all_streams(precoders))
    tolerated, leak = limits * (1 + ROUNDING), _leak_of_rounding(budgets, residue)
    is_over = used > (tolerated + leak if are_covariances else (np.sqrt(tolerated) + np.sqrt(leak)) ** 2)
    for draw in np.flatnonzero(is_over.any(axis=1)):
        spent = used[draw] * unit[draw] * unit[draw]
        faults.setdefault(draw, []).append(excess(stack.limit_names, spent, budgets.limits[draw], is_over[draw]))

    # 3. The load is the largest part of any limit that is used. What rounding sends to a null is no load.
    is_null = budgets.limits == 0
    load = np.where((used > 0) & (is_over | ~is_null), used / limits, 0).max(axis=1)
    load = np.where(is_over.any(axis=1), load, np.minimum(load, 1 + ROUNDING))

    # 4. What rounding leaks to a null, or past a very tight limit, is projected out: scaling would cost the whole rate.
    is_leaking = (used > tolerated) & ~is_over & ~is_null & budgets.is_protection
    if is_leaking.any() or is_null.any():
        precoders = _without_leaks(precoders, budgets, stack.knows, np.where(is_leaking, np.sqrt(limits / used), 1))
        used = budgets.used(_all_streams(precoders))

    # 5. The precoders get their unit back, or as much of it as every limit allows. A broken null allows only silence.
    allowed = np.where((used > 0) & ~is_null, np.sqrt(budgets.limits) / np.sqrt(used), np.inf).min(axis=1)
    scale = np.where((is_over & is_null).any(axis=1), 0, np.minimum(unit, allowed))
    return [precoder * scale[:, None, None, None] for precoder in precoders], load, faults


def in_units(matrices: list[Complex], are_covariances: bool, faults: Faults) -> tuple[list[Complex], Real]:
    """Each user's precoder with every draw divided by its unit, and those units."""
    peaks = [np.maximum(abs(matrix.real), abs(matrix.imag)).max(axis=(1, 2, 3), initial=0) for matrix in matrices]
    peak = np.max(peaks, axis=0)
    _, exponent = np.frexp(np.sqrt(peak) if are_covariances else peak)
    unit = np.ldexp(1.0, np.clip(exponent, -1000, 1000))
    divisor = unit[:, None, None, None]
    if are_covariances:
        return _square_roots([matrix / divisor / divisor for matrix in matrices], faults), unit
    return [matrix / divisor for matrix in matrices], unit


def _square_roots(covariances: list[Complex], faults: Faults) -> list[Complex]:
    """A precoder for the positive semidefinite part of each covariance, with its strongest stream first."""
    size = np.max([abs(q).max(axis=(1, 2, 3)) for q in covariances], axis=0)
    precoders = []
    for user, q in enumerate(covariances):
        powers, directions = np.linalg.eigh((q + adjoint(q)) / 2)
        skew = abs(q - adjoint(q)).max(axis=(1, 2, 3)) / size
        negative = -powers.min(axis=(1, 2)) / np.maximum(size, powers.max(axis=(1, 2)))
        for quality, error in (("Hermitian", skew), ("positive semidefinite", negative)):
            for draw in np.flatnonzero(error > ROUNDING):
                faults.setdefault(draw, []).append(
                    f"the covariance of user {user} is not {quality}, by {error[draw]:.2g} of its size: "
                    f"scored by its {quality} part"
                )
        is_kept = powers > NEGLIGIBLE / 100 * powers[..., -1:].clip(0)
        root = directions * np.sqrt(powers * is_kept)[..., None, :]
        streams = max(1, is_kept.sum(axis=2).max())
        precoders.append(root[..., ::-1][..., :streams])
    return precoders


def _all_streams(precoders: list[Complex]) -> Complex:
    return np.concatenate(precoders, axis=3)


def _mute_uninformed_antennas(
    stack: NetworkStack, precoders: list[Complex], unit: Real, residue: Real, faults: Faults
) -> None:
    """Zero, in place, the rows of antennas that do not know the user's message. More than `residue` is a fault."""
    for user, (precoder, knows) in enumerate(zip(precoders, stack.knows, strict=True)):
        stray = squared(precoder).sum(axis=3).mean(axis=1) * ~knows
        for draw in np.flatnonzero(stray.sum(axis=1) > residue):
            antenna = stray[draw].argmax()
            faults.setdefault(draw, []).append(
                f"user {user} has power {stray[draw, antenna] * unit[draw] * unit[draw]:.3g} on antenna {antenna} "
                f"(transmitter {stack.owner[antenna]}), which does not know its message: scored without it"
            )
        precoder *= knows[:, None]


def _leak_of_rounding(budgets: Budgets, residue: Real) -> Real:
    """(draws, limits): the power that a residue can put on a budget of 0, or on a protected receiver."""
    antenna_gains = np.ones((len(residue), budgets.antennas))
    gains = budgets.totals(np.concatenate([antenna_gains, squared(budgets.g).sum(axis=3).max(axis=1)], axis=1))
    return np.asarray(residue[:, None] * np.where(budgets.is_protection, gains, budgets.limits == 0))


def excess(names: list[str], used: Real, limits: Real, is_over: NDArray[np.bool_]) -> str:
    """The message for one draw that breaks limits, which names the one that it breaks most."""
    ratios = np.where(is_over, used / limits, 0)
    worst, others = int(ratios.argmax()), int(is_over.sum()) - 1
    ratio, how_far = ratios[worst], ""
    if not np.isinf(ratio):
        how_far = f" by {100 * (ratio - 1):.3g}%" if ratio < 10 else f" {ratio:.3g} times"
    return (
        f"{names[worst]} is over its limit{how_far}, with power {used[worst]:.7g} against {limits[worst]:.7g}"
        + (f" (and {others} more over theirs)" if others else "")
        + (": scored after scaling into the limits" if limits[worst] else ": only silence scales into a limit of 0")
    )


def _without_leaks(precoders: list[Complex], budgets: Budgets, knows: NDArray[np.bool_], keep: Real) -> list[Complex]:
    """Project each precoder out of the nulls, and shrink only the part of it that a protected receiver hears.

    `keep` is (draws, limits): the share of its amplitude that each protected receiver may go on hearing.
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


# What precoders use of each limit, and the directions that a limit of 0 forbids.


@dataclass(frozen=True)
class Budgets:
    """The limits of a stack. Each bounds the mean power on some rows: antennas, then protected receivers' antennas."""

    limits: Real  # (draws, limits), in the order of `Network.limits`
    g: Complex  # (draws, tones, protected rows, tx)
    transmitters: tuple[int, ...]  # their antennas; empty where they have no limit
    per_antenna: bool
    protected: tuple[int, ...]  # their rows
    has_total: bool

    @classmethod
    def of(cls, stack: NetworkStack) -> Budgets:
        parts = [g for g, _ in stack.with_tone_axis().protect]
        g = np.concatenate([np.zeros((len(stack), stack.tones, 0, stack.tx_antennas), complex), *parts], axis=2)
        transmitters = () if stack.power is None else stack.transmitters
        per_antenna, protected = stack.antenna_power is not None, tuple(part.shape[2] for part in parts)
        return cls(stack.limits, g, transmitters, per_antenna, protected, stack.total_power is not None)

    def take(self, draws: NDArray[Any]) -> Budgets:
        return replace(self, limits=self.limits[draws], g=self.g[draws])

    @property
    def antennas(self) -> int:
        return int(self.g.shape[3])

    @property
    def protected_limits(self) -> slice:
        """Where the protected receivers stand among the limits. All others bound antennas."""
        stop = self.limits.shape[1] - self.has_total
        return slice(stop - len(self.protected), stop)

    @property
    def is_protection(self) -> NDArray[np.bool_]:
        """(limits,): which limits are protected receivers'."""
        is_protection = np.zeros(self.limits.shape[1], bool)
        is_protection[self.protected_limits] = True
        return is_protection

    @property
    def members(self) -> NDArray[np.bool_]:
        """(rows, limits): which rows each limit bounds."""
        sent, heard = self.spread(np.eye(self.limits.shape[1], dtype=bool))
        return np.concatenate([sent, heard], axis=1).T > 0

    def totals(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Add up the rows of each limit: (draws, rows, ...) to (draws, limits, ...)."""
        sent, heard = rows[:, : self.antennas], rows[:, self.antennas :]
        parts = [*_sums(sent, self.transmitters), *([sent] if self.per_antenna else []), *_sums(heard, self.protected)]
        if self.has_total:
            parts.append(sent.sum(axis=1, keepdims=True))
        return np.concatenate(parts, axis=1)

    def spread(self, values: NDArray[Any]) -> tuple[Real, Real]:
        """For each antenna, and for each protected row, the sum of the (draws, limits) values of its limits."""
        first, protected = len(self.transmitters), self.protected_limits
        by_antenna = np.repeat(values[:, :first], self.transmitters, axis=1) if first else 0.0
        by_antenna = by_antenna + (values[:, first : protected.start] if self.per_antenna else 0.0)
        if self.has_total:
            by_antenna = by_antenna + np.repeat(values[:, -1:], self.antennas, axis=1)
        return np.asarray(by_antenna), np.repeat(values[:, protected], np.array(self.protected, int), axis=1)

    def used(self, streams: Complex) -> Real:
        """(draws, limits): the power behind each limit, of precoders (draws, tones, tx, streams)."""
        rows = np.concatenate([streams, self.g @ streams], axis=2) if self.protected else streams
        return self.totals(squared(rows).sum(axis=3).mean(axis=1))

    def allowed(self, knows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """(draws, users, tx): the antennas that know the message and have some power."""
        return np.asarray(knows & (self.spread(self.limits == 0)[0] == 0)[:, None])

    def nulls(self) -> Complex:
        """(draws, tones, protected rows, tx): the rows that must hear nothing, and zeros for the others."""
        return np.asarray(self.g * self.spread(self.limits == 0)[1][:, None, :, None])


def _sums(rows: NDArray[Any], sizes: tuple[int, ...]) -> list[NDArray[Any]]:
    return [np.add.reduceat(rows, np.cumsum([0, *sizes[:-1]]), axis=1)] if sizes else []


def span(rows: Complex) -> Complex:
    """Orthonormal columns that span rows†, however weak a row is, and then columns of zeros."""
    if not rows.size:
        return adjoint(rows)
    peaks = np.abs(rows).max(axis=-1, keepdims=True)
    basis, sizes, _ = np.linalg.svd(adjoint(rows / np.where(peaks > 0, peaks, 1)), full_matrices=False)
    # The second factor keeps an antenna that no row hears exactly out of it.
    return np.asarray(basis * (sizes > NEGLIGIBLE)[..., None, :] * adjoint(rows).any(axis=-1, keepdims=True))


def outside(basis: Complex, columns: Complex) -> Complex:
    """The columns less their parts along `basis`. Where only rounding is left, that is made 0."""
    if not basis.size:
        return columns
    rest = columns - basis @ (adjoint(basis) @ columns)
    rest -= basis @ (adjoint(basis) @ rest)  # a small rest still holds the first pass's rounding
    kept = np.abs(rest).max(axis=-2, keepdims=True) > NEGLIGIBLE * np.abs(columns).max(axis=-2, keepdims=True)
    return np.asarray(rest * kept)
