"""A stored curve, and the draws that one can afford."""

from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites.cell import Cell, digest

MOST_DRAWS = 1000
MOST_ENTRIES = 200_000  # of all the draws that stand for a cell

Stack = TypeVar("Stack", ChannelStack, NetworkStack)


class Curve(NamedTuple):
    name: str
    scenario: str  # empty for a curve that covers several
    table: pd.DataFrame


def cell_key(cell: Cell, model: str = "") -> str:
    """Names a cell's part of a curve, so that it is never taken for another's after the suite has changed."""
    return digest([cell.channels_digest, cell.get("mu"), model])


def affordable_draws(cell: Cell) -> int:
    return min(cell.draws, MOST_DRAWS, max(MOST_ENTRIES // cell.entries, 1))


def finite(stack: Stack) -> Stack:
    return stack[np.flatnonzero(stack.finite())]
