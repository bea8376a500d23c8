"""How the mean optimum falls as the noise rises. It turns a heuristic's lost rate into decibels."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mccbench.api import solve_networks
from mccbench.running.curves.curve import MOST_DRAWS, Curve, affordable_problems, cell_key
from mccbench.running.models import problem_of
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.problem import Problem

STEPS_DB = (0, 1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 36, 43, 50, 60, 80, 100)
MOST_SEARCHES = 64  # draws at each step, where a solve is a search


def backoff_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """Columns: key, backoff_db, and kept, the share of the mean optimum that is left.

    There is none where the optimum is a cost, or is only bounded.
    """
    groups = results.heuristics.groupby(["cell", "model", "solver"], observed=True)
    totals = groups[["value", "truth"]].sum()
    is_bounded = groups["proved"].sum() < groups["truth"].count()
    kept = (totals["value"] / totals["truth"]).where((totals["value"] > 0) & ~is_bounded)
    lowest = kept.groupby(["cell", "model"], observed=True).min().dropna().reset_index().to_numpy()
    rows = [
        row
        for index, model, share in lowest
        if problem_of(model).more_is_better
        for row in _down_to(plan.cells[index], model, share)
    ]
    if rows:
        yield Curve("backoff", "", pd.DataFrame(rows, columns=["key", "backoff_db", "kept"]))


def _down_to(cell: Cell, model: str, lowest: float) -> Iterator[tuple[str, float, float]]:
    problems = affordable_problems(cell, model, MOST_SEARCHES if problem_of(model).may_stay_open else MOST_DRAWS)
    totals: list[float] = []
    for step in STEPS_DB:
        totals.append(sum(_total_at(problem, step) for problem in problems))
        if not totals[-1] > 0:
            return
        yield cell_key(cell, model), step, totals[-1] / totals[0]
        if len(totals) > 2 and totals[-2] < lowest * totals[0]:  # one step further, for the spline's sake
            return


def _total_at(problem: Problem, backoff_db: float) -> float:
    noisier = replace(problem.stack, noise=problem.stack.noise * 10 ** (backoff_db / 10))
    return float(solve_networks(problem.on(noisier)).value.sum())
