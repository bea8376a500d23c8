"""Making a cell's draws. Whatever a release drew, every later one draws too.

Every random number comes from an endless table of uniform numbers, whose seed is a digest of the cell. A draw is one
row of it, so any range of draws can be made alone, on any machine.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.estimates import with_error_rows
from mccbench.scenarios.fading import FADINGS, FadingLink, exponential_correlation, rayleigh, tapped_delay_line
from mccbench.scenarios.files import parse_matrix
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.network_fields import ByUser
from mccbench.scenarios.suites.cell import Cell, ChannelCell, NetworkCell, evenly
from mccbench.scenarios.suites.suite import keys_with

Stack = ChannelStack | NetworkStack
Node = tuple[str, int]  # its name in correlation_NAME, and its antennas

_H_PC_STREAM = 1 << 80  # past every digest, so it is no other cell's seed
_ESTIMATE_STREAM, _SUBSPACE_STREAM = 1 << 100, 1 << 101  # past every receiver's stream
_SEEDING_KEYS = keys_with(seeds=True)
_USERS, _PROTECTED = range(2)  # the two sorts of receiver, whose streams take turns


class Drawn(NamedTuple):
    draws: NDArray[np.intp]
    stack: Stack


def by_senders(cell: Cell, start: int, stop: int) -> list[Drawn]:
    """Draws start to stop − 1, in as many stacks as they have choices of senders. Only `cluster` makes several.

    A file's NaN is let through, so that it costs only its own draw.
    """
    numbers, stack = np.arange(start, stop), unclustered(cell, start, stop)
    if not (isinstance(stack, NetworkStack) and cell.get("cluster")):
        return [Drawn(numbers, stack)]
    choices, choice = np.unique(_strongest_transmitters(stack, cell.get("cluster")), axis=0, return_inverse=True)
    alike = (np.flatnonzero(choice.ravel() == index) for index in range(len(choices)))
    return [
        Drawn(numbers[some], replace(stack[some], senders=senders.tolist()))
        for some, senders in zip(alike, choices, strict=True)
    ]


def draws(cell: Cell, start: int, stop: int) -> Stack:
    """Draws start to stop − 1 in one stack, which needs them to share their senders."""
    only, *others = by_senders(cell, start, stop)
    if others:
        raise InputError(f"the draws of {cell.label} differ in their senders, so no one stack holds them")
    return only.stack


def first(cell: Cell) -> Stack:
    return draws(cell, 0, 1)


def unclustered(cell: Cell, start: int, stop: int) -> Stack:
    """Draws start to stop − 1 as solvers get them, but before `cluster` has chosen among the transmitters."""
    if isinstance(cell, NetworkCell):
        truth = networks(cell, start, stop)
        return truth if cell.get("csi_error_db") is None else _estimated(cell, truth, start, stop)
    return channels(cell, start, stop)


# Cognitive radio channels


def channels(cell: Cell, start: int, stop: int) -> ChannelStack:
    """Links from the cell's file or fading, under its gains and powers."""
    assert isinstance(cell, ChannelCell)
    base = cell.given[start:stop] if cell.given is not None else _faded_channels(cell, start, stop)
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


def _faded_channels(cell: ChannelCell, start: int, stop: int) -> ChannelStack:
    """h_pc has a stream of its own, so that adding it leaves the other links as they were."""
    seed, draw = int(cell.without_h_pc().channels_digest, 16), FADINGS[cell.get("fading")].draw
    pt, ct, pr, cr = zip(("pt", "ct", "pr", "cr"), cell.antennas, strict=True)
    links = [_link_of(cell, pr, pt), _link_of(cell, pr, ct), _link_of(cell, cr, ct)]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(seed, start, stop, int(ends[-1]))
    h_pp, h_cp, h_cc = map(draw, np.split(uniform, ends[:-1], axis=1), links)
    h_pc = None
    if cell.get("gain_pc_db") is not None:
        link = _link_of(cell, cr, pt)
        h_pc = draw(uniforms(seed + _H_PC_STREAM, start, stop, link.uniforms), link)
    return ChannelStack(h_pp, h_cp, h_cc, 1.0, 1.0, h_pc)


# Networks


def networks(cell: NetworkCell, start: int, stop: int) -> NetworkStack:
    """Links from the cell's file or fading, under its powers, weights and limits. `csi_error_db` plays no part."""
    base = cell.given[start:stop] if cell.given is not None else _faded_networks(cell, start, stop)
    users, fade = cell.users, linear(-cell.get("path_loss_db") / 2)
    sources = [0] * users if cell.get("same_links") else list(range(users))
    heard = users - cell.get("silent")
    limit_db = cell.get("interference_db")
    with np.errstate(invalid="ignore"):  # a file's infinity
        h = [base.h[source] * amplitude for source, amplitude in zip(sources, _user_amplitudes(cell), strict=True)]
        if cell.get("cross_gain_db"):
            h = [link * across for link, across in zip(h, _cross_amplitudes(cell, base), strict=True)]
        h[heard:] = [np.zeros_like(link) for link in h[heard:]]
        protect = [
            (g * fade, (limit if limit_db is None else _first_noise(base) * linear(limit_db))[:, None])
            for g, limit in base.protect
        ]
        gains = _user_amplitudes(cell)[:, None] ** 2
        error = None if base.error is None else base.error[:, sources] * gains
        covariance = None if base.error_covariance is None else base.error_covariance[:, sources] * gains[..., None]
    return NetworkStack.of_users(
        h,
        transmitters=base.transmitters,
        senders=_senders(cell, base),
        weights=cell.listed("weights") or base.weights[:users] * np.geomspace(cell.get("weight_ratio"), 1, users),
        protect=protect,
        noise=base.noise[:, :users],
        **_budgets(cell, base),
        error=error,
        error_covariance=covariance,
        noise_covariance=base.noise_covariance and base.noise_covariance[:users],
        hardening=cell.get("hardening") or base.hardening,
    )


def _user_amplitudes(cell: NetworkCell) -> Real:
    """(users,): what the losses leave of each user's link, which is nothing for a silent one."""
    losses = cell.listed("user_loss_db") or np.linspace(0, cell.get("loss_spread_db"), cell.users)
    amplitudes = linear(-cell.get("path_loss_db") / 2) * np.array([linear(-loss / 2) for loss in losses])
    amplitudes[cell.users - cell.get("silent") :] = 0
    return np.asarray(amplitudes)


def _cross_amplitudes(cell: NetworkCell, stack: NetworkStack) -> Real:
    """(users, tx): 1 at a user's own base station, and the gain between cells elsewhere."""
    return np.where(stack.owner == _homes(cell)[:, None], 1, linear((cell.get("cross_gain_db") or 0) / 2))


def _first_noise(stack: NetworkStack) -> Real:
    """(draws,): the mean noise on user 0's antennas, which a suite's decibels are relative to."""
    if stack.noise_covariance is None:
        return stack.noise[:, 0]
    return np.asarray(np.einsum("dii->di", stack.noise_covariance[0]).real.mean(axis=1))


def _strongest_transmitters(stack: NetworkStack, count: int) -> NDArray[np.intp]:
    """Each user's transmitters with the most energy over all tones, as (draws, users, count) in rising order."""
    starts = np.cumsum([0, *stack.transmitters[:-1]])
    by_antenna = np.stack(
        [(np.abs(link) ** 2).reshape(len(stack), -1, stack.tx_antennas).sum(1) for link in stack.h], 1
    )
    strength = np.add.reduceat(by_antenna, starts, axis=-1)
    return np.sort(np.argsort(-strength, axis=-1, kind="stable")[..., :count])


def _homes(cell: NetworkCell) -> NDArray[np.intp]:
    """Each user's own base station."""
    return np.repeat(np.arange(cell.base_stations), evenly(cell.users, cell.base_stations))


def _senders(cell: NetworkCell, base: NetworkStack) -> Sequence[Iterable[int]] | None:
    if cell.get("cluster"):
        return None
    if cell.get("chain"):
        return [range(user, cell.users) for user in range(cell.users)]
    if cell.senders is not None:
        return cell.senders
    if cell.base_stations > 1:
        return [[home] for home in _homes(cell)]
    return base.senders[: cell.users]


def _budgets(cell: NetworkCell, base: NetworkStack) -> dict[str, Real | None]:
    """`snr_db` is the power of all transmitters together, or each pair's own, over user 0's noise."""
    power: Any = base.power
    antenna_power, total_power = base.antenna_power, base.total_power
    if cell.get("snr_db") is not None:
        whole = _first_noise(base)[:, None] * linear(cell.get("snr_db"))
        share = np.array(base.transmitters) / (1 if cell.get("pairs") else base.tx_antennas)
        power, antenna_power = whole * share, None
        if total_power is not None:  # transmitters that share a budget go on sharing it
            power, total_power = None, whole[:, 0]
    if cell.get("per_antenna") and power is None and total_power is not None:
        power, total_power = total_power[:, None] * np.array(base.transmitters) / base.tx_antennas, None
    if cell.get("per_antenna") and power is not None:
        even = (power / np.array(base.transmitters))[:, base.owner]
        power, antenna_power = None, even if antenna_power is None else np.minimum(even, antenna_power)
    gain = linear(cell.get("path_loss_db"))
    budgets = {"power": power, "antenna_power": antenna_power, "total_power": total_power}
    return {name: None if budget is None else budget * gain for name, budget in budgets.items()}


def _faded_networks(cell: NetworkCell, start: int, stop: int) -> NetworkStack:
    """Each receiver has a stream of its own, so one more user leaves the others as they were."""

    def links_to(sort: int, count: int, receiver: Node) -> list[Complex]:
        return [_link_to(cell, receiver, _seed_of(cell, sort, index), start, stop) for index in range(count)]

    h = links_to(_USERS, cell.users, ("rx", cell.get("rx_antennas") or 1))
    protected = links_to(_PROTECTED, cell.get("protected"), ("protected", cell.get("protected_antennas")))
    return NetworkStack.of_users(h, power=1, transmitters=cell.transmitters, protect=[(g, 1) for g in protected])


def _seed_of(cell: NetworkCell, sort: int, receiver: int) -> int:
    seed = int(cell.digest_without(*(key for key in cell.parameters if key not in _SEEDING_KEYS)), 16)
    return seed + ((2 * receiver + sort) << 80)


def _link_to(cell: NetworkCell, receiver: Node, seed: int, start: int, stop: int) -> Complex:
    """One receiver's link, (draws, [tones,] rx, tx). Every transmitter and every tap fades by itself."""
    tones = cell.get("tones")
    taps = cell.get("taps") or 1
    links = [_link_of(cell, receiver, ("tx", size)) for size in cell.transmitters]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(seed, start * taps, stop * taps, int(ends[-1]))
    parts = map(FADINGS[cell.get("fading")].draw, np.split(uniform, ends[:-1], axis=1), links)
    matrices = np.concatenate(list(parts), axis=-1)
    if tones == 1:
        return matrices
    return tapped_delay_line(matrices.reshape(-1, taps, *matrices.shape[1:]), tones, cell.get("tap_decay_db"))


# Estimates of a network's links


def _estimated(cell: NetworkCell, truth: NetworkStack, start: int, stop: int) -> NetworkStack:
    """The MMSE estimates of Rayleigh links, with their errors.

    For the error ε, a link h with the mean power σ² has the estimate (1 − ε)·h + √(ε(1 − ε))·σ·w and the variance εσ².
    Users who share a pilot are heard as one link, their sum, and each gets its part of that estimate. With `error_rank`
    the sum is known exactly outside a random subspace.
    """
    epsilon, rank, pilots = linear(cell.get("csi_error_db")), cell.get("error_rank"), cell.get("pilots") or cell.users
    antennas = truth.tx_antennas

    def gaussians(seed: int, shape: tuple[int, ...]) -> Complex:
        link = FadingLink(int(np.prod(shape[:-1])), shape[-1])
        return rayleigh(uniforms(seed, start, stop, link.uniforms), link).reshape(-1, *shape)

    def deviation(link: Complex, sigma: Real | float, sort: int, index: int) -> Complex:
        w = gaussians(_seed_of(cell, sort, index) + _ESTIMATE_STREAM, link.shape[1:])
        return np.asarray(np.sqrt(epsilon * (1 - epsilon)) * sigma * w - epsilon * link)

    sigmas = _user_amplitudes(cell)[:, None] * _cross_amplitudes(cell, truth)
    h = list(truth.h)
    errors = np.zeros((len(truth), cell.users, *[antennas] * (2 if rank else 1)), complex if rank else float)
    for pilot in range(min(pilots, cell.users)):
        heard, sigma = np.sum(truth.h[pilot::pilots], axis=0), np.sqrt((sigmas[pilot::pilots] ** 2).sum(axis=0))
        change, divisor = deviation(heard, sigma, _USERS, pilot), np.where(sigma > 0, sigma, 1)
        if rank:
            basis = np.linalg.qr(gaussians(_seed_of(cell, _USERS, pilot) + _SUBSPACE_STREAM, (antennas, rank)))[0]
            projector = basis @ basis.conj().mT
            change = (change / divisor) @ (projector[:, None] if truth.has_tones else projector) * sigma
        for user in range(pilot, cell.users, pilots):
            part = (sigmas[user] / divisor) ** 2
            h[user] = part * (heard + change)
            contamination, spread = sigmas[user] ** 2 * (1 - part).clip(0), part * sigma
            if rank:
                errors[:, user] = np.diag(contamination) + epsilon * np.outer(spread, spread) * projector
            else:
                errors[:, user] = contamination + epsilon * spread**2

    fade, protect = linear(-cell.get("path_loss_db") / 2), []
    for index, (g, limit) in enumerate(truth.protect):
        estimate = g + deviation(g, fade, _PROTECTED, index)
        if epsilon:
            estimate = with_error_rows("a protected receiver", estimate, np.full(len(truth), epsilon * fade**2))
        protect.append((estimate, limit))
    error = {"error_covariance" if rank else "error": errors if errors.any() else None}
    return truth.changed(h=ByUser(h), protect=tuple(protect), **error)


def trusted(cell: Cell, estimates: NetworkStack) -> NetworkStack:
    """A cell's estimates as if they were the true links."""
    rows = None if cell.get("csi_error_db") is None else cell.get("protected_antennas")
    protect = tuple((g[..., :rows, :], limit) for g, limit in estimates.protect)
    return estimates.changed(error=None, error_covariance=None, protect=protect)


def truth_behind(cell: Cell, drawn: NDArray[np.intp], estimates: NetworkStack) -> NetworkStack:
    """The true links of some draws, which are in rising order, with the senders that their estimates chose."""
    assert isinstance(cell, NetworkCell)
    truth: NetworkStack = networks(cell, drawn[0], drawn[-1] + 1)[drawn - drawn[0]]
    return truth.changed(senders=estimates.senders)


# One link of either kind


def uniforms(seed: int, start: int, stop: int, per_row: int) -> Real:
    """Rows start to stop − 1 of the seed's endless table, which has `per_row` columns."""
    # NumPy keeps a bit generator's raw stream the same across versions, which it does not promise for more.
    stream = np.random.PCG64(seed).advance(int(start) * per_row)
    return np.asarray((stream.random_raw((stop - start, per_row)) >> np.uint64(11)) * 2.0**-53)


def _link_of(cell: Cell, receiver: Node, transmitter: Node) -> FadingLink:
    keys = ("k_factor", "spacing", "arrival_deg", "departure_deg")
    return FadingLink(
        receiver[1],
        transmitter[1],
        receive_correlation=correlation(cell, *receiver),
        transmit_correlation=correlation(cell, *transmitter),
        **{key: cell.parameters[key] for key in keys if key in cell.parameters},
    )


def correlation(cell: Cell, node: str, antennas: int) -> Complex | None:
    value = cell.correlations.get(node, cell.get("correlation"))
    if value is None:
        return None
    if isinstance(value, int | float):
        return exponential_correlation(antennas, value)
    return parse_matrix(f"correlation_{node}", value)


def linear(decibels: float) -> float:
    """The ratio of powers that so many decibels stand for. Half the decibels give the ratio of amplitudes."""
    return float(10 ** (decibels / 10))
