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
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.interface import Status

MAX_MIN = "max_min"
LEVELS = np.arange(101) / 100  # of the quantiles that are stored
STARVED_BELOW = 0.01  # bit


def user_rate_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """For the middle cell of each sweep in which max-min was solved. `key` names that cell.

    user_rates has the quantiles of all users' rates: key, model, below, rate. fairness has a row for each model.
    """
    known = results.instances[results.instances["proved"]].drop_duplicates(["cell", "model"])
    known = known.assign(sweep=[plan.cells[index].sweep for index in known["cell"]])
    quantiles, summaries = [], []
    for _, own in known.groupby("sweep", sort=False):
        fair = own.loc[own["model"] == MAX_MIN, "cell"].tolist()
        if not fair:
            continue
        chosen = plan.cells[fair[(len(fair) - 1) // 2]]
        for index, model in own[["cell", "model"]].to_numpy():
            cell = plan.cells[index]
            is_rival = problem_of(model).is_sum_rate and cell.channels_digest == chosen.channels_digest
            if not (is_rival or (model == MAX_MIN and cell is chosen)):
                continue
            names = {"key": cell_key(chosen), "model": model}
            if any(names.items() <= summary.items() for summary in summaries):
                continue
            rates, uncertified = _rates(cell, model)
            if len(rates):
                quantiles.append(pd.DataFrame(names | {"below": LEVELS, "rate": np.quantile(rates, LEVELS).round(6)}))
                summaries.append(names | _summary(rates) | {"uncertified": uncertified})
    if summaries:
        yield Curve("user_rates", "", pd.concat(quantiles))
        yield Curve("fairness", "", pd.DataFrame(summaries))


def _rates(cell: Cell, model: str) -> tuple[Any, int]:
    """(draws, users) for the draws that have an answer, and how many of all draws are not certified."""
    rates, uncertified = [np.empty((0, cell.users))], 0
    for problem in affordable_problems(cell, model):
        best = solve_networks(problem, policies=True)
        uncertified += int((best.status != Status.OPTIMAL).sum())
        if best.policy:
            rates.append(best.policy.rates[~np.isnan(best.value)])
    return np.concatenate(rates), uncertified


def _summary(rates: Any) -> dict[str, Any]:
    return {
        "draws": len(rates),
        "mean_sum_rate": rates.sum(axis=1).mean(),
        "mean_worst_rate": rates.min(axis=1).mean(),
        "p5_rate": np.quantile(rates, 0.05),
        "median_rate": np.median(rates),
        "starved_share": (rates < STARVED_BELOW).mean(),
    }
