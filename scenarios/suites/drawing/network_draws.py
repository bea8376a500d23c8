"""A cell's networks: links from its fading or its file, under its powers, weights and limits."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.fading import FADINGS, tapped_delay_line
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell, evenly
from mccbench.scenarios.suites.drawing.links import Node, linear, link_of, uniforms

# Only these seed a link, so cells that differ in anything else are compared on the same fading.
_SEEDING = ("fading", "pairs", "tx_antennas", "rx_antennas", "taps")
_USERS, _PROTECTED = range(2)


def networks(cell: Cell, start: int, stop: int) -> NetworkStack:
    """With `cluster`, every transmitter is still a sender here: `drawing.by_senders` chooses among them."""
    base = cell.given[start:stop] if isinstance(cell.given, NetworkStack) else _faded(cell, start, stop)
    users, fade = cell.users, linear(-cell.get("path_loss_db") / 2)
    losses = cell.listed("user_loss_db") or np.linspace(0, cell.get("loss_spread_db"), users)
    links = [base.h[0]] * users if cell.get("same_links") else base.h[:users]
    heard = users - cell.get("silent")
    limit_db = cell.get("interference_db")
    with np.errstate(invalid="ignore"):  # a file's infinity
        h = [link * (fade * linear(-loss / 2)) for link, loss in zip(links, losses, strict=True)]
        if cell.get("cross_gain_db"):
            across = linear(cell.get("cross_gain_db") / 2)
            h = [link * np.where(base.owner == home, 1, across) for link, home in zip(h, _homes(cell), strict=True)]
        h[heard:] = [np.zeros_like(link) for link in h[heard:]]
        protect = [
            (g * fade, (limit if limit_db is None else base.noise[:, 0] * linear(limit_db))[:, None])
            for g, limit in base.protect
        ]
    return NetworkStack.of_users(
        h,
        transmitters=base.transmitters,
        senders=_senders(cell, base),
        weights=cell.listed("weights") or base.weights[:users] * np.geomspace(cell.get("weight_ratio"), 1, users),
        protect=protect,
        noise=base.noise[:, :users],
        **_budgets(cell, base),
    )


def strongest_transmitters(stack: NetworkStack, count: int) -> NDArray[np.intp]:
    """(draws, users, count), in rising order of their numbers. Strength is the channel's energy, over all tones."""
    starts = np.cumsum([0, *stack.transmitters[:-1]])
    by_antenna = np.stack(
        [(np.abs(link) ** 2).reshape(len(stack), -1, stack.tx_antennas).sum(1) for link in stack.h], 1
    )
    strength = np.add.reduceat(by_antenna, starts, axis=-1)
    return np.sort(np.argsort(-strength, axis=-1, kind="stable")[..., :count])


def _homes(cell: Cell) -> NDArray[np.intp]:
    """Each user's own base station."""
    return np.repeat(np.arange(cell.base_stations), evenly(cell.users, cell.base_stations))


def _senders(cell: Cell, base: NetworkStack) -> Sequence[Iterable[int]] | None:
    if cell.get("cluster"):
        return None
    if cell.get("chain"):
        return [range(user, cell.users) for user in range(cell.users)]
    if cell.senders is not None:
        return cell.senders
    if cell.base_stations > 1:
        return [[home] for home in _homes(cell)]
    return base.senders[: cell.users]


def _budgets(cell: Cell, base: NetworkStack) -> dict[str, Real | None]:
    """`snr_db` is the power of all transmitters together, or each pair's own, over user 0's noise."""
    power: Any = base.power
    antenna_power, total_power = base.antenna_power, base.total_power
    if cell.get("snr_db") is not None:
        whole = base.noise[:, :1] * linear(cell.get("snr_db"))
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


def _faded(cell: Cell, start: int, stop: int) -> NetworkStack:
    """Each receiver has a stream of its own, so one more user leaves the others as they were."""
    seed = int(cell.digest_without(*(key for key in cell.parameters if key not in _SEEDING)), 16)

    def heard_by(kind: int, count: int, receiver: Node) -> list[Complex]:
        return [_heard(cell, receiver, seed + ((2 * index + kind) << 80), start, stop) for index in range(count)]

    h = heard_by(_USERS, cell.users, ("rx", cell.get("rx_antennas") or 1))
    protected = heard_by(_PROTECTED, cell.get("protected"), ("protected", cell.get("protected_antennas")))
    return NetworkStack.of_users(h, power=1, transmitters=cell.transmitters, protect=[(g, 1) for g in protected])


def _heard(cell: Cell, receiver: Node, seed: int, start: int, stop: int) -> Complex:
    """(draws, [tones,] rx, tx). Every transmitter, and every tap, is a draw of its own from the fading model."""
    tones = cell.get("tones")
    taps = cell.get("taps") or 1
    links = [link_of(cell, receiver, ("tx", size)) for size in cell.transmitters]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(seed, start * taps, stop * taps, int(ends[-1]))
    parts = map(FADINGS[cell.get("fading")].draw, np.split(uniform, ends[:-1], axis=1), links)
    matrices = np.concatenate(list(parts), axis=-1)
    if tones == 1:
        return matrices
    return tapped_delay_line(matrices.reshape(-1, taps, *matrices.shape[1:]), tones, cell.get("tap_decay_db"))
