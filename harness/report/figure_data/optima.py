"""The data of the figures of the optimum against a swept quantity."""

from collections.abc import Iterator

import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figure_data.slices import band, ordered, slices, x_axes
from mccbench.report.summaries.linear_price import LINEAR
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.optima import OUTAGE_FROM, has_outage
from mccbench.report.writing.parameters import describe
from mccbench.report.writing.problems import optimum_name
from mccbench.report.writing.text import slug
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.scenarios.channel import SENDERS
from mccbench.scenarios.suites.cell import NETWORK

OUTAGE_DRAWN_FROM = 10 * OUTAGE_FROM  # draws; with fewer, the bands hide the curves
ONLY_BOUNDED = " Where the optimum is not known, it lies between the best found and the bound."


def optimum_plots(results: Results, sweep: SweepView) -> Iterator[Plot]:
    for key in x_axes(sweep):
        cut = slices(sweep.optima, sweep, [key])
        lone = len(cut) == 1
        rows = ordered(pd.concat(own.assign(series="" if lone else describe(held)) for held, own in cut), key)
        rows = rows.assign(setting=sweep.setting(rows, cut[0][0] if lone else {}))
        if not _is_above_the_precoders(sweep):
            yield _means(results, sweep, key, rows)
        if has_outage(sweep) and rows["draws"].min() >= OUTAGE_DRAWN_FROM:
            yield _outages(results, sweep, key, rows)


def _is_above_the_precoders(sweep: SweepView) -> bool:
    """Whether the precoders' figures already show all that this one would."""
    if sweep.shares.empty or sweep.problem.has_targets:
        return False
    return set(sweep.optima["model"]) <= {*sweep.shares["model"], LINEAR}


def _means(results: Results, sweep: SweepView, key: str, rows: pd.DataFrame) -> Plot:
    problem, measure = sweep.problem, f"Mean {sweep.quantity}"
    column = "rate" if problem.is_sum_rate else "value"
    data = rows[[key, "model", "series", "setting"]].assign(
        label=_labels(results, rows), measure=measure, **band(rows, column, "mean_value")
    )
    caption = f"{measure} in sweep {sweep.name}, with 95% confidence bands."
    if rows["bounded"].any():
        data = data.assign(bound=rows["mean_bound"].where(_is_bounded(rows)), bound_label=problem.bound_name())
        caption += ONLY_BOUNDED
    if problem.is_sum_rate:
        return Plot(f"sum_rate_{sweep.stem}_{key}", caption, figures.sum_rate, data)
    if problem.has_targets:
        shares = {name: rows[name] for name in ("feasible_share", "feasible_share_low", "feasible_share_high")}
        data = data.assign(**shares)
        caption += " The mean is over the feasible draws alone, whose share is below it."
    return Plot(f"{problem.name}_{slug(sweep.name)}_{key}", caption, figures.mean_value, data.assign(unit=problem.unit))


def _outages(results: Results, sweep: SweepView, key: str, rows: pd.DataFrame) -> Plot:
    data = rows[[key, "model", "series", "setting"]].assign(
        label=_labels(results, rows),
        measure="5% outage rate" if sweep.problem.is_sum_rate else f"5% outage {sweep.quantity}",
        rate=rows["outage_rate"],
        low=rows["outage_rate_low"],
        high=rows["outage_rate_high"],
    )
    caption = f"The {sweep.quantity} that 95% of channels reach in sweep {sweep.name}, with 95% confidence bands."
    return Plot(f"outage_{sweep.stem}_{key}", caption, figures.sum_rate, data)


def _is_bounded(rows: pd.DataFrame) -> "pd.Series[bool]":
    """For each row, whether any point of its model is."""
    return rows.groupby("model", observed=True)["bounded"].transform("sum") > 0


def _labels(results: Results, rows: pd.DataFrame) -> list[str]:
    labels = {}
    for model, own in rows.groupby("model", observed=True):
        if own["bounded"].any():
            labels[model] = "best found" if model == NETWORK else f"{model}, best found"
        elif model in SENDERS:
            labels[model] = str(model)
        elif rows["model"].nunique() == 1 and (model == NETWORK or not problem_of(str(model)).is_sum_rate):
            labels[model] = ""  # the axis says what it is
        else:
            labels[model] = optimum_name(str(model), (results.plan.cells[cell] for cell in own["cell"]))
    return [labels[model] for model in rows["model"]]
