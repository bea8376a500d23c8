"""Making a cell's draws. Whatever a release drew, every later one draws too."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell
from mccbench.scenarios.suites.drawing.channel_draws import channels
from mccbench.scenarios.suites.drawing.network_draws import networks, strongest_transmitters

__all__ = ["Drawn", "Stack", "by_senders", "channels", "draws", "first", "networks"]

Stack = ChannelStack | NetworkStack


class Drawn(NamedTuple):
    draws: NDArray[np.intp]
    stack: Stack


def by_senders(cell: Cell, start: int, stop: int) -> list[Drawn]:
    """Draws start to stop − 1, in as many stacks as they have choices of senders. Only `cluster` makes several.

    A file's NaN is let through, so that it costs only its own draw.
    """
    numbers = np.arange(start, stop)
    if not cell.is_network:
        return [Drawn(numbers, channels(cell, start, stop))]
    stack = networks(cell, start, stop)
    if not cell.get("cluster"):
        return [Drawn(numbers, stack)]
    choices, choice = np.unique(strongest_transmitters(stack, cell.get("cluster")), axis=0, return_inverse=True)
    alike = (np.flatnonzero(choice.ravel() == index) for index in range(len(choices)))
    return [
        Drawn(numbers[some], replace(stack[some], senders=senders.tolist()))
        for some, senders in zip(alike, choices, strict=True)
    ]


def draws(cell: Cell, start: int, stop: int) -> Stack:
    """The same in one stack, where they share their senders."""
    only, *others = by_senders(cell, start, stop)
    if others:
        raise InputError(f"the draws of {cell.label} differ in their senders, so no one stack holds them")
    return only.stack


def first(cell: Cell) -> Stack:
    return draws(cell, 0, 1)
