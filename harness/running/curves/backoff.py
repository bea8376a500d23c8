"""How the mean optimum falls as the noise rises. It turns a heuristic's lost rate into decibels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from mccbench.api import solve_networks
from mccbench.running.curves.curve import Curve, affordable_draws, cell_key, finite
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import Cell

STEPS_DB = (0, 1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 36, 43, 50, 60, 80, 100)


def backoff_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """Columns: key, backoff_db, and kept, the share of the mean optimum that is left."""
    by_solver = results.heuristics.groupby(["cell", "model", "solver"], observed=True)[["sum_rate", "truth"]].sum()
    kept = (by_solver["sum_rate"] / by_solver["truth"]).where(by_solver["sum_rate"] > 0)
    lowest = kept.groupby(["cell", "model"], observed=True).min().dropna().reset_index().to_numpy()
    rows = [row for index, model, share in lowest for row in _down_to(plan.cells[index], model, share)]
    if rows:
        yield Curve("backoff", "", pd.DataFrame(rows, columns=["key", "backoff_db", "kept"]))


def _down_to(cell: Cell, model: str, lowest: float) -> Iterator[tuple[str, float, float]]:
    stack = drawing.draws(cell, 0, affordable_draws(cell))
    networks = finite(stack.network(model, cell.get("mu")) if isinstance(stack, ChannelStack) else stack)
    totals: list[float] = []
    for step in STEPS_DB if len(networks) else ():
        totals.append(
            float(np.sum(solve_networks(replace(networks, noise=networks.noise * 10 ** (step / 10))).sum_rate))
        )
        if not totals[-1] > 0:
            return
        yield cell_key(cell, model), step, totals[-1] / totals[0]
        if len(totals) > 2 and totals[-2] < lowest * totals[0]:  # one step further, for the spline's sake
            return
