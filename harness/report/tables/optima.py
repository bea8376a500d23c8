"""The optimum itself, whichever solver found it."""

from typing import Any

import pandas as pd

from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import Column, Table, grouped, mean_column, named_as_rates, parameter_columns
from mccbench.report.writing import numbers
from mccbench.report.writing.problems import with_unit
from mccbench.report.writing.text import slug
from mccbench.scenarios.suites.cell import NETWORK

OUTAGE_FROM = 100  # draws; with fewer, the 5% quantile has no lower confidence limit
NO_EXCESS = 1e-7  # relative: the accuracy of the two means
_OUTAGE = ["outage_rate", "outage_rate_low", "outage_rate_high"]
_FEASIBILITY = ["infeasible", "feasible_share", "feasible_share_low", "feasible_share_high", "median_value"]


def is_telling(sweep: SweepView) -> bool:
    optima = sweep.optima
    return sweep.is_network or not sweep.problem.is_sum_rate or optima["model"].nunique() > 1 or has_outage(sweep)


def has_outage(sweep: SweepView) -> bool:
    problem = sweep.problem
    return problem.more_is_better and not problem.has_targets and sweep.optima["draws"].max() >= OUTAGE_FROM


def optima_table(sweep: SweepView) -> Table:
    data, problem = sweep.optima, sweep.problem
    columns = parameter_columns(sweep.varied, data)
    if set(data["model"]) != {NETWORK} and problem.is_sum_rate:
        columns.append(Column("Model", list(data["model"])))
    columns += [Column.of("Draws", data["draws"], numbers.count), mean_column(problem, data)]
    caption = f"The best certified {sweep.quantity} of each channel, with 95% intervals."

    if problem.has_targets:
        columns += _feasibility_columns(sweep)
        caption += (
            " The mean is over the feasible draws alone, which are the easier ones. The median is over all draws, with "
            "an infeasible one as the worst. Infeasible: proved so by a certificate."
        )
    if has_outage(sweep):
        outages = [numbers.with_range(*row) for row in data[_OUTAGE].to_numpy()]
        columns.append(Column(with_unit("5% outage", problem), outages, list(data["outage_rate"])))
    if {"cooperative", "cognitive"} <= set(data["model"]):
        data = data.assign(excess=_excess(data))
        cells = ["0" if abs(share) <= NO_EXCESS else numbers.significant(100 * share) for share in data["excess"]]
        columns.append(Column("Excess (%)", cells, list(data["excess"])))
        caption += " Excess: how far the cooperative mean, the paper's equation (2), lies above the reachable one."
    if data["bounded"].any():
        columns.append(Column.of_means(with_unit(f"Mean {problem.bound_name()}", problem), data, "mean_bound"))
        columns.append(Column.of("Only bounded", data["bounded"], numbers.count))
        caption += " Only bounded: channels whose optimum is not known. It lies between the best found and the bound."
    if data["uncertain"].any():
        columns.append(Column.of("Uncertain", data["uncertain"], numbers.count))
        caption += " Uncertain: channels whose tightest bounds are more than 1e−6 apart, or that have no answer."

    if not problem.has_targets:
        data = data.drop(columns=_FEASIBILITY)
    if problem.is_sum_rate:
        data = named_as_rates(data, "mean_rate")
        return grouped(f"rates_{sweep.stem}", f"Rates in sweep {sweep.title}", caption, data, columns, ["cell"])
    if not has_outage(sweep):
        data = data.drop(columns=_OUTAGE)
    title = f"The {sweep.quantity} in sweep {sweep.title}"
    return grouped(f"{problem.name}_{slug(sweep.name)}", title, caption, data, columns, ["cell"])


def _feasibility_columns(sweep: SweepView) -> list[Column]:
    data = sweep.optima
    rows: list[Any] = list(data.itertuples())
    shares = [numbers.percent_with_range(r.feasible_share, r.feasible_share_low, r.feasible_share_high) for r in rows]
    medians = [
        numbers.INFINITE if r.median_value == float("inf") else numbers.significant(r.median_value, 3) for r in rows
    ]
    return [
        Column(with_unit("Median", sweep.problem), medians, list(data["median_value"])),
        Column("Feasible (%)", shares, list(data["feasible_share"])),
        Column.of("Infeasible", data["infeasible"], numbers.count),
    ]


def _excess(data: pd.DataFrame) -> "pd.Series[float]":
    reachable = data["mean_value"].where(data["model"] == "cognitive").groupby(data["cell"]).transform("max")
    return (data["mean_value"] / reachable - 1).where(data["model"] == "cooperative")
