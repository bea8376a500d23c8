"""The rates that a precoding achieves, after it is brought within the limits."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.estimates import noise_whitener
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.matrices import NAT, adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.scoring.admission import Faults, admit
from mccbench.solvers.core.scoring.precoding import Precoding, order_fault
from mccbench.solvers.core.solution import Policy

NOT_FINITE = "the network holds NaN or infinity"
_MANY_STREAMS = 256


class Achieved(NamedTuple):
    """What a precoding achieves. Each array has the draws first, and NaN for the draws in `errors`."""

    policy: Policy  # within every limit
    load: Real  # the largest part of any limit that the precoding, as given, uses
    faults: Faults  # what had to be mended in a draw's precoding
    errors: dict[Any, str]  # why a draw cannot be scored


class Sent(NamedTuple):
    """What is sent on the draws that can be scored, and the rates that it gives."""

    precoders: list[Complex]  # (draws, tones, antennas, streams), within the limits
    rates: Real
    load: Real
    faults: Faults


Orders = NDArray[np.intp] | None  # (1 or draws, users), and None for linear coding
Send = Callable[[NDArray[np.intp], list[Complex], Orders], Sent]  # of these draws of a stack


def achieved_by(
    precoding: Precoding,
    network: Network | NetworkStack,
    send: Send | None = None,
    antennas: Sequence[int] | None = None,
) -> Achieved:
    """The users' rates under a precoding, and what had to be mended in it.

    A precoding that does not fit at all is an `InputError`, whereas a fault of one draw costs only its own row.
    By default the network is a downlink. Otherwise give each user's sending `antennas`, and how to `send`.
    """
    stack = network.as_stack().with_tone_axis()
    matrices, orders = precoding.matrices(network, antennas), precoding.orders(network)
    send = send or partial(_send_down, stack, precoding.kind == "covariances")
    errors = _unusable_draws(stack, matrices, orders, precoding.kind)
    draws = np.delete(np.arange(len(stack)), list(errors))

    def among_all(part: NDArray[Any]) -> Any:
        if not errors:
            return part
        whole = np.full((len(stack), *part.shape[1:]), np.nan, part.dtype)
        whole[draws] = part
        return whole

    if errors:
        matrices = [matrix[draws] for matrix in matrices]
    sent = Sent(matrices, np.empty((0, stack.users)), np.empty(0), {})
    if len(draws):
        with np.errstate(all="ignore"):
            sent = send(draws, matrices, orders if orders is None or len(orders) == 1 else orders[draws])
    order: Any = orders if orders is None or len(orders) != 1 else tuple(orders[0].tolist())
    precoders = tuple(among_all(part if network.has_tones else part[:, 0]) for part in sent.precoders)
    faults = {draws[place]: mended for place, mended in sent.faults.items()}
    return Achieved(Policy(among_all(sent.rates), precoders, order), among_all(sent.load), faults, errors)


def _send_down(
    stack: NetworkStack, are_covariances: bool, draws: NDArray[np.intp], matrices: list[Complex], orders: Orders
) -> Sent:
    usable = stack if len(draws) == len(stack) else stack[draws]
    precoders, load, faults = admit(usable, matrices, are_covariances)
    return Sent(precoders, _downlink_rates(usable, precoders, orders), load, faults)


def _unusable_draws(stack: NetworkStack, matrices: list[Complex], orders: Orders, kind: str) -> dict[Any, str]:
    """The draws whose network or precoding is not finite, or whose order cannot be encoded, each with the reason."""
    errors: dict[Any, str] = dict.fromkeys(np.flatnonzero(~stack.finite()), NOT_FINITE)
    for user, matrix in enumerate(matrices):
        for draw in np.flatnonzero(~np.isfinite(matrix).all(axis=(1, 2, 3))):
            held = "NaN" if np.isnan(matrix[draw]).any() else "infinity"
            errors.setdefault(draw, f"{kind} of user {user} hold {held}")
    if orders is not None and len(orders) > 1:
        for place, order in enumerate(orders.tolist()):
            if fault := order_fault(order, stack.senders):
                errors.setdefault(place, fault)
    return errors


def _downlink_rates(stack: NetworkStack, precoders: list[Complex], orders: Orders) -> Real:
    """The rates in bits, (draws, users), on a stack with an axis of tones. Without orders the coding is linear."""
    streams = np.concatenate(precoders, axis=3)
    owner = np.repeat(np.arange(stack.users), [precoder.shape[3] for precoder in precoders])
    places = None if orders is None else np.argsort(orders, axis=1)
    white = stack.whitened()
    if stack.hardening:
        signal, interference = hardened_powers(white, streams, owner)
        return np.asarray(np.log1p(signal / (1 + interference)) / NAT)
    if max(stack.rx_antennas) == 1:  # all users at once, and many times as fast as determinants
        users, links = np.arange(stack.users)[:, None], np.concatenate(white.h, axis=-2)
        powers = squared(_heard(links, streams, stack.knows[owner]))
        hears = (owner != users)[None] if places is None else places[:, None, owner] > places[:, :, None]
        signal = np.einsum("dtks,ks->dtk", powers, (owner == users).astype(float))
        interference = np.einsum("dtks,dks->dtk", powers, hears.astype(float))
        if stack.has_error:
            interference += error_powers(white, streams)
        if np.isfinite(signal + interference).all():
            return np.asarray(np.log1p(signal / (1 + interference)).mean(axis=1) / NAT)
    rates, errors = [], error_powers(white, streams) if stack.has_error else None
    for user, link in enumerate(white.h):
        heard = link @ streams
        if errors is not None:
            heard = _beside_noise_and_error(white, user, errors[..., user]) @ heard
        disturbs = owner[None] != user if places is None else places[:, owner] > places[:, [user]]
        whitener = whitening(heard * disturbs[:, None, None])
        rates.append(log2_det(whitener @ heard[..., owner == user]).mean(axis=1))
    return np.stack(rates, axis=1)


def error_powers(stack: NetworkStack, streams: Complex) -> Real:
    """(draws, tones, users): tr C_k·Q, which each antenna of user k hears through its error, of all the streams."""
    if stack.error is not None:
        return np.asarray(squared(streams).sum(axis=3) @ stack.error.mT)
    if stack.error_covariance is None:
        return np.zeros((len(stack), streams.shape[1], stack.users))
    by_user = stack.error_covariance.swapaxes(0, 1)[:, :, None]
    return np.stack([(streams.conj() * (own @ streams)).real.sum(axis=(2, 3)) for own in by_user], axis=2).clip(0)


def _beside_noise_and_error(stack: NetworkStack, user: int, error_power: Real) -> Complex:
    """(draws, tones, rx, rx): what whitens a user's noise together with the error's power on each of its antennas."""
    identity = np.eye(stack.rx_antennas[user], dtype=np.complex128)
    noise = identity if stack.noise_covariance is None else stack.noise_covariance[user][:, None]
    return noise_whitener(np.asarray(noise + error_power[..., None, None] * identity))


def hardened_powers(stack: NetworkStack, streams: Complex, owner: NDArray[np.intp]) -> tuple[Real, Real]:
    """Each user's signal and interference, (draws, users), where it knows only its mean gain over the states.

    The stack has unit noise, and `owner` is each stream's user. The spread of a user's own gain is summed about the
    mean: as a difference of two powers it would cancel.
    """
    heard, is_own = np.concatenate(stack.h, axis=-2) @ streams, owner == np.arange(stack.users)[:, None]
    mean_gains = heard.mean(axis=1, keepdims=True) * is_own
    interference = squared(heard - mean_gains).sum(axis=3) + error_powers(stack, streams)
    return squared(mean_gains[:, 0]).sum(axis=2), interference.mean(axis=1)


def _heard(links: Complex, streams: Complex, may_send: NDArray[np.bool_]) -> Complex:
    """links·streams. Among many pairs each stream has one antenna, and the full product would take their cube."""
    if len(may_send) < _MANY_STREAMS or may_send.sum(axis=1).max() > 1:
        return links @ streams
    antennas = may_send.argmax(axis=1)
    return np.asarray(links[..., antennas] * streams[..., None, antennas, np.arange(len(antennas))])


def whitening(interference: Complex) -> Complex:
    """W with W·(I + interference·interference†)·W† = I. The sum is never formed: at high SNR it would lose the I."""
    if (size := interference.shape[-2]) == 1:
        return np.asarray(1 / np.sqrt(1 + squared(interference).sum(axis=-1, keepdims=True)), complex)
    noise = np.broadcast_to(np.eye(size), (*interference.shape[:-2], size, size))
    return adjoint(np.linalg.inv(triangular_factor(np.concatenate([adjoint(interference), noise], axis=-2))))
