"""A cell's networks: links from its fading or its file, under its powers, weights and limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mccbench.scenarios.arrays import Complex, Real
from mccbench.scenarios.fading import FADINGS, tapped_delay_line
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.drawing.links import Node, linear, link_of, uniforms

if TYPE_CHECKING:
    from mccbench.scenarios.suites.cell import Cell

# Only these seed a link, so cells that differ in anything else are compared on the same fading.
_SEEDING = ("fading", "tx_antennas", "rx_antennas", "taps")
_USERS, _PROTECTED = range(2)


def networks(cell: Cell, start: int, stop: int) -> NetworkStack:
    base = cell.given[start:stop] if isinstance(cell.given, NetworkStack) else _faded(cell, start, stop)
    users, fade = cell.get("users"), linear(-cell.get("path_loss_db") / 2)
    losses = cell.listed("user_loss_db") or np.linspace(0, cell.get("loss_spread_db"), users)
    links = [base.h[0]] * users if cell.get("same_links") else base.h[:users]
    limit_db = cell.get("interference_db")
    with np.errstate(invalid="ignore"):  # a file's infinity
        h = [link * (fade * linear(-loss / 2)) for link, loss in zip(links, losses, strict=True)]
        protect = [
            (g * fade, (limit if limit_db is None else base.noise[:, 0] * linear(limit_db))[:, None])
            for g, limit in base.protect
        ]
    return NetworkStack.of_users(
        h,
        transmitters=base.transmitters,
        senders=[range(user, users) for user in range(users)] if cell.get("chain") else base.senders[:users],
        weights=cell.listed("weights") or base.weights[:users] * np.geomspace(cell.get("weight_ratio"), 1, users),
        protect=protect,
        noise=base.noise[:, :users],
        **_budgets(cell, base),
    )


def transmitters_of(cell: Cell) -> list[int]:
    """Each transmitter's antennas under fading. A chain shares them out evenly, the first taking any left over."""
    if listed := cell.listed("transmitters"):
        return [int(size) for size in listed]
    count = cell.get("users") if cell.get("chain") else 1
    each, left_over = divmod(cell.get("tx_antennas"), count)
    return [each + (index < left_over) for index in range(count)]


def _budgets(cell: Cell, base: NetworkStack) -> dict[str, Real | None]:
    """`snr_db` is the power of all transmitters together, over user 0's noise."""
    power: Any = base.power
    antenna_power = base.antenna_power
    if cell.get("snr_db") is not None:
        share = np.array(base.transmitters) / base.tx_antennas
        power, antenna_power = base.noise[:, :1] * linear(cell.get("snr_db")) * share, None
    if cell.get("per_antenna") and power is not None:
        even = (power / np.array(base.transmitters))[:, base.owner]
        power, antenna_power = None, even if antenna_power is None else np.minimum(even, antenna_power)
    gain = linear(cell.get("path_loss_db"))
    budgets = {"power": power, "antenna_power": antenna_power}
    return {name: None if budget is None else budget * gain for name, budget in budgets.items()}


def _faded(cell: Cell, start: int, stop: int) -> NetworkStack:
    """Each receiver has a stream of its own, so one more user leaves the others as they were."""
    seed = int(cell.digest_without(*(key for key in cell.parameters if key not in _SEEDING)), 16)

    def heard_by(kind: int, count: int, receiver: Node) -> list[Complex]:
        return [_heard(cell, receiver, seed + (2 * index + kind << 80), start, stop) for index in range(count)]

    h = heard_by(_USERS, cell.get("users"), ("rx", cell.get("rx_antennas")))
    protected = heard_by(_PROTECTED, cell.get("protected"), ("protected", cell.get("protected_antennas")))
    return NetworkStack.of_users(h, power=1, transmitters=transmitters_of(cell), protect=[(g, 1) for g in protected])


def _heard(cell: Cell, receiver: Node, seed: int, start: int, stop: int) -> Complex:
    """(draws, [tones,] rx, tx). Every transmitter, and every tap, is a draw of its own from the fading model."""
    tones = cell.get("tones")
    taps = cell.get("taps") or 1
    links = [link_of(cell, receiver, ("tx", size)) for size in transmitters_of(cell)]
    ends = np.cumsum([link.uniforms for link in links])
    uniform = uniforms(seed, start * taps, stop * taps, int(ends[-1]))
    parts = map(FADINGS[cell.get("fading")].draw, np.split(uniform, ends[:-1], axis=1), links)
    matrices = np.concatenate(list(parts), axis=-1)
    if tones == 1:
        return matrices
    return tapped_delay_line(matrices.reshape(-1, taps, *matrices.shape[1:]), tones, cell.get("tap_decay_db"))
