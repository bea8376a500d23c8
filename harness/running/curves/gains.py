"""What cognition gains in the cells that ask for it."""

import contextlib
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mccbench.cognition import ASSUMPTIONS, best_sum_rates, rate_pairs
from mccbench.running.curves.channel import most_telling
from mccbench.running.curves.curve import Curve, affordable_draws, cell_key
from mccbench.running.plan import Plan
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell


def cognition_curves(plan: Plan) -> Iterator[Curve]:
    """One channel's rate pairs; and for each cell and scheme, the gain in sum rate over the primary alone."""
    cells = [cell for cell in plan.cells if cell.cognition]
    with contextlib.suppress(InputError):  # a channel with no answer has its failed rows, and no curve
        if cell := most_telling(cells):
            yield Curve("cognition", cell.scenario(0), rate_pairs(drawing.channels(cell, 0, 1)[0]))
    gains = []
    for key, cell in {cell_key(cell): cell for cell in cells}.items():
        with contextlib.suppress(InputError):
            gains.append(_gains(cell).assign(key=key))
    if gains:
        yield Curve("cognition_gain", "", pd.concat(gains))


def _gains(cell: Cell) -> pd.DataFrame:
    stack = drawing.channels(cell, 0, affordable_draws(cell))
    rates = best_sum_rates(stack[np.flatnonzero(stack.finite())])
    gains = rates[[scheme for scheme in ASSUMPTIONS if scheme in rates]].sub(rates["alone"], axis=0)
    summary = pd.DataFrame({"gain": gains.mean(skipna=False), "deviation": gains.std()}).reset_index(names="scheme")
    return summary.assign(alone=rates["alone"].mean(), draws=len(rates), uncertain=int((~rates["certified"]).sum()))
