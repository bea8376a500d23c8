"""How max-min fairness spreads the rate over the users, beside the sum rates of the same networks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mccbench.api import solve_networks
from mccbench.running.curves.curve import Curve, affordable_problems, cell_key
from mccbench.running.models import problem_of
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.interface import Status

MAX_MIN = "max_min"
LEVELS = np.arange(101) / 100  # of the quantiles that are stored
STARVED_BELOW = 0.01  # bit
DECIMALS = 6  # of a stored rate


def user_rate_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """For the middle cell of each sweep in which max-min was solved. `key` names that cell.

    user_rates has the quantiles of all users' rates: key, model, below, rate. fairness has a row for each model.
    """
    quantiles, summaries = [], []
    for key, model, cell in _chosen(results, plan):
        rates, uncertified = _rates(cell, model)
        if len(rates):
            names = {"key": key, "model": model}
            quantiles.append(
                pd.DataFrame(names | {"below": LEVELS, "rate": np.quantile(rates, LEVELS).round(DECIMALS)})
            )
            summaries.append(names | _summary(rates) | {"uncertified": uncertified})
    if summaries:
        yield Curve("user_rates", "", pd.concat(quantiles))
        yield Curve("fairness", "", pd.DataFrame(summaries))


def _chosen(results: Results, plan: Plan) -> list[tuple[str, str, Cell]]:
    """What to solve, each under the key of its sweep's middle cell: max-min, and the sum rates on the same networks."""
    proved = results.instances.loc[results.instances["proved"], ["cell", "model"]].drop_duplicates()
    solved = [(plan.cells[index], model) for index, model in proved.to_numpy()]
    chosen: dict[tuple[str, str], Cell] = {}
    for sweep in dict.fromkeys(cell.sweep for cell, model in solved if model == MAX_MIN):
        own = [(cell, model) for cell, model in solved if cell.sweep == sweep]
        fair = [cell for cell, model in own if model == MAX_MIN]
        middle = fair[(len(fair) - 1) // 2]
        for cell, model in own:
            if problem_of(model).is_sum_rate and cell.channels_digest == middle.channels_digest:
                chosen.setdefault((cell_key(middle), model), cell)
        chosen[cell_key(middle), MAX_MIN] = middle
    return [(key, model, cell) for (key, model), cell in chosen.items()]


def _rates(cell: Cell, model: str) -> tuple[Real, int]:
    """(draws, users) for the draws that have an answer, and how many of all draws are not certified."""
    rates, uncertified = [np.empty((0, cell.users))], 0
    for problem in affordable_problems(cell, model):
        best = solve_networks(problem, policies=True)
        uncertified += int((best.status != Status.OPTIMAL).sum())
        if best.policy:
            rates.append(best.policy.rates[~np.isnan(best.value)])
    return np.concatenate(rates), uncertified


def _summary(rates: Real) -> dict[str, Any]:
    return {
        "draws": len(rates),
        "mean_sum_rate": rates.sum(axis=1).mean(),
        "mean_worst_rate": rates.min(axis=1).mean(),
        "p5_rate": np.quantile(rates, 0.05),
        "median_rate": np.median(rates),
        "starved_share": (rates < STARVED_BELOW).mean(),
    }
