"""A stored curve, and the draws that one can afford."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mccbench.running.models import pose
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell, digest
from mccbench.solvers.core.problem import Problem

MOST_DRAWS = 1000
MOST_ENTRIES = 200_000  # of all the draws that stand for a cell


class Curve(NamedTuple):
    name: str
    scenario: str  # empty for a curve that covers several
    table: pd.DataFrame


def cell_key(cell: Cell, model: str = "") -> str:
    """Names a cell's part of a curve, so that it is never taken for another's after the suite has changed."""
    return digest([cell.channels_digest, cell.get("mu"), model, *sorted(cell.problem_settings.items())])


def affordable_draws(cell: Cell) -> int:
    return min(cell.draws, MOST_DRAWS, max(MOST_ENTRIES // cell.entries, 1))


def affordable_problems(cell: Cell, model: str, most: int = MOST_DRAWS) -> list[Problem]:
    """On those of the affordable draws that hold no NaN. There are several where the draws differ in their senders."""
    stacks = [stack for _, stack in drawing.by_senders(cell, 0, min(affordable_draws(cell), most))]
    return [pose(cell, model, stack[np.flatnonzero(stack.finite())]) for stack in stacks if stack.finite().any()]
