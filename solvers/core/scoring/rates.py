"""The rates that a precoding achieves on a downlink."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.network import Network, NetworkStack
from mccbench.solvers.core.matrices import adjoint, log2_det, squared, triangular_factor
from mccbench.solvers.core.policy import Policy
from mccbench.solvers.core.scoring.admission import Faults, admit
from mccbench.solvers.core.scoring.budgets import with_tones
from mccbench.solvers.core.scoring.precoding import Precoding, order_fault

NOT_FINITE = "the network holds NaN or infinity"


class Achieved(NamedTuple):
    """Each array has the draws first, and NaN for the draws in `errors`."""

    policy: Policy  # within every limit
    load: Real  # the largest part of any limit that the precoding, as given, uses
    faults: Faults  # what had to be mended in a draw's precoding
    errors: dict[Any, str]  # why a draw cannot be scored


def downlink_rates(network: Network | NetworkStack, precoding: Precoding) -> Achieved:
    """Raises InputError where the precoding does not fit at all. A fault of one draw costs only its own row."""
    stack = NetworkStack.of(network) if isinstance(network, Network) else network
    matrices, orders = precoding.matrices(network), precoding.orders(network)
    errors = unusable_draws(stack, matrices, precoding.kind)
    if orders is not None and len(orders) > 1:
        for draw, order in enumerate(orders.tolist()):
            if fault := order_fault(order, stack.senders):
                errors.setdefault(draw, fault)
    draws = np.delete(np.arange(len(stack)), list(errors))

    def among_all(part: NDArray[Any]) -> Any:
        if not errors:
            return part
        whole = np.full((len(stack), *part.shape[1:]), np.nan, part.dtype)
        whole[draws] = part
        return whole

    faults: Faults = {}
    rates, load, precoders = np.empty((0, stack.users)), np.empty(0), [matrix[draws] for matrix in matrices]
    if len(draws):
        good = stack[draws] if errors else stack
        with np.errstate(all="ignore"):
            precoders, load, faults = admit(good, precoders, precoding.kind == "covariances")
            rates = user_rates(good, precoders, orders if orders is None or len(orders) == 1 else orders[draws])
    order: Any = orders if orders is None or len(orders) != 1 else tuple(orders[0].tolist())
    sent = tuple(among_all(part if stack.has_tones else part[:, 0]) for part in precoders)
    by_draw = {draws[place]: found for place, found in faults.items()}
    return Achieved(Policy(among_all(rates), sent, order), among_all(load), by_draw, errors)


def unusable_draws(stack: NetworkStack, matrices: list[Complex], kind: str) -> dict[Any, str]:
    """The draws whose network or precoding is not finite, each with the reason."""
    errors: dict[Any, str] = dict.fromkeys(np.flatnonzero(~stack.finite()), NOT_FINITE)
    for user, matrix in enumerate(matrices):
        for draw in np.flatnonzero(~np.isfinite(matrix).all(axis=(1, 2, 3))):
            held = "NaN" if np.isnan(matrix[draw]).any() else "infinity"
            errors.setdefault(draw, f"{kind} of user {user} hold {held}")
    return errors


def user_rates(stack: NetworkStack, precoders: list[Complex], orders: NDArray[np.intp] | None) -> Real:
    """(draws, users) in bits, of precoders (draws, tones, tx, streams). Without orders the coding is linear."""
    streams = np.concatenate(precoders, axis=3)
    owner = np.repeat(np.arange(stack.users), [precoder.shape[3] for precoder in precoders])
    places = None if orders is None else np.argsort(orders, axis=1)
    rates = []
    for user, link in enumerate(stack.whitened().h):
        heard = with_tones(link, stack) @ streams
        disturbs = owner[None] != user if places is None else places[:, owner] > places[:, [user]]
        whitener = whitening(heard * disturbs[:, None, None])
        rates.append(log2_det(whitener @ heard[..., owner == user]).mean(axis=1))
    return np.stack(rates, axis=1)


def whitening(interference: Complex) -> Complex:
    """W with W·(I + interference·interference†)·W† = I. The sum is never formed: at high SNR it would lose the I."""
    if (size := interference.shape[-2]) == 1:
        return np.asarray(1 / np.sqrt(1 + squared(interference).sum(axis=-1, keepdims=True)), complex)
    noise = np.broadcast_to(np.eye(size), (*interference.shape[:-2], size, size))
    return adjoint(np.linalg.inv(triangular_factor(np.concatenate([adjoint(interference), noise], axis=-2))))
