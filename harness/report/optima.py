"""The optimum itself, whichever solver found it: its mean, its outage value, and how often targets can be met."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers
from mccbench.report.statistics import band, mean_with_interval, outage_interval, share_with_range
from mccbench.report.style import (
    Curve,
    Plot,
    Position,
    figure,
    in_shown_unit,
    legend,
    line_with_band,
    model_look,
    page_of,
    setting_of,
    swept_axis,
    text_of,
)
from mccbench.report.sweep_views import SweepView, ordered, slices, where_problem, x_axes
from mccbench.report.tables import Column, Table, caption_of, grouped, mean_column, named_as_rates, parameter_columns
from mccbench.report.titles import describe, slug, with_unit
from mccbench.running.models import Model
from mccbench.running.results import SOLVED_WITHIN, Results
from mccbench.scenarios.suites.cell import NETWORK

OUTAGE_FROM = 100  # draws; with fewer, the 5% quantile has no lower confidence limit
OUTAGE_DRAWN_FROM = 10 * OUTAGE_FROM  # draws; with fewer, the bands hide the curves
NO_EXCESS = 1e-7  # relative: the accuracy of the two means
PANEL_PART, PANEL_GAP = 0.3, 0.05  # of the height, for the share of feasible draws
PANEL_INCHES = 0.6
LINEAR = "linear"  # the model of the best linear rate
_OUTAGE_COLUMNS = ["outage_rate", "outage_rate_low", "outage_rate_high"]
_FEASIBILITY_COLUMNS = ["infeasible", "feasible_share", "feasible_share_low", "feasible_share_high", "median_value"]


def instance_optima(results: Results) -> pd.DataFrame:
    """A row for each instance. `value` is the optimum where that is known, and otherwise the best that was reached.

    An instance is `bounded` if it has a relaxed bound or a search that ended open, and `uncertain` if it is unsettled
    for any other reason, such as a failure. An infeasible one is settled, and has no value.
    """
    instances, rows = results.instances, results.counted

    def has(kind: "pd.Series[bool]") -> "pd.Series[bool]":
        return instances["instance"].isin(rows.loc[kind & rows["bound"].notna(), "instance"])

    solved = instances["truth_gap"] <= SOLVED_WITHIN
    from_scoring = ~solved & instances["proved"] & has(rows["heuristic"])  # it was found to score a heuristic against
    unsettled = ~solved & ~from_scoring & instances["attainable"]
    bounded = unsettled & has(rows["bounded"] | rows["heuristic"])
    return instances[["instance", "cell", "model", "draw"]].assign(
        value=instances["best_value"].mask(from_scoring, instances["truth"]),
        bound=instances["truth"],
        infeasible=~instances["attainable"],
        bounded=bounded,
        uncertain=unsettled & ~bounded,
    )


def summarise_optima(results: Results) -> pd.DataFrame:
    """A row per cell and model. Means are over the draws with a value; the median ranks an infeasible one worst."""
    instances = instance_optima(results)
    worst = np.where(where_problem(instances, lambda problem: problem.more_is_better), 0.0, np.inf)
    instances["ranked"] = instances["value"].mask(instances["infeasible"], worst)
    groups = instances.groupby(["cell", "model"], observed=True)
    draws, values, bounds = groups.size(), groups["value"], groups["bound"]
    summary = pd.DataFrame(
        {
            "draws": draws,
            **{name: groups[name].sum() for name in ("uncertain", "bounded", "infeasible")},
            **share_with_range("feasible_share", values.count(), draws),
            **mean_with_interval("mean_value", values),
            "median_value": groups["ranked"].median(),
            **mean_with_interval("mean_bound", bounds),
        }
    )
    outages = np.array([outage_interval(group.to_numpy()) for _, group in values]).reshape(-1, 3)
    summary[_OUTAGE_COLUMNS] = outages
    return summary.reset_index()


def sweep_tables(sweep: SweepView) -> Iterator[Table]:
    """The table of the optima, unless it would only repeat the solvers' mean rate of one model of a channel."""
    data, problem = sweep.optima, sweep.problem
    if problem.is_sum_rate and not (sweep.is_network or data["model"].nunique() > 1 or _has_outage(sweep)):
        return
    if {"cooperative", "cognitive"} <= set(data["model"]):
        data = data.assign(excess=_excess(data))
    columns = list(_columns(sweep, data))
    caption = caption_of(f"The best certified {sweep.quantity} of each channel, with 95% intervals.", *columns)

    if not problem.has_targets:
        data = data.drop(columns=_FEASIBILITY_COLUMNS)
    if problem.is_sum_rate:
        name, title, data = f"rates_{sweep.stem}", "Rates", named_as_rates(data, "mean_rate")
    else:
        name, title = f"{problem.name}_{slug(sweep.name)}", f"The {sweep.quantity}"
        data = data if _has_outage(sweep) else data.drop(columns=_OUTAGE_COLUMNS)
    yield grouped(name, f"{title} in sweep {sweep.title}", caption, data, columns, ["cell"])


def _columns(sweep: SweepView, data: pd.DataFrame) -> Iterator[Column]:
    problem = sweep.problem
    yield from parameter_columns(sweep.varied, data)
    yield Column("Model", list(data["model"])).only_if(problem.is_sum_rate and set(data["model"]) != {NETWORK})
    yield Column.of("Draws", data["draws"], numbers.count)
    yield mean_column(problem, data)
    if problem.has_targets:
        yield Column.of(
            with_unit("Median", problem),
            data["median_value"],
            lambda median: numbers.INFINITE if median == np.inf else numbers.significant(median, 3),
            "The mean is over the feasible draws alone, which are the easier ones. The median is over all draws, with "
            "an infeasible one as the worst.",
        )
        yield Column.of_shares("Feasible (%)", data, "feasible_share")
        yield Column.of("Infeasible", data["infeasible"], numbers.count, "Infeasible: proved so by a certificate.")
    if _has_outage(sweep):
        yield Column.of_several(with_unit("5% outage", problem), data, _OUTAGE_COLUMNS, numbers.with_range)
    if "excess" in data:
        yield Column.of(
            "Excess (%)",
            data["excess"],
            lambda share: "0" if abs(share) <= NO_EXCESS else numbers.significant(100 * share),
            "Excess: how far the cooperative mean, the paper's equation (2), lies above the reachable one.",
        )
    if data["bounded"].any():
        yield Column.of_means(with_unit(f"Mean {problem.bound_name()}", problem), data, "mean_bound")
    yield Column.tally(
        "Only bounded",
        data["bounded"],
        "channels whose optimum is not known. It lies between the best found and the bound.",
    )
    yield Column.tally(
        "Uncertain",
        data["uncertain"],
        "channels whose tightest bounds are more than 1e−6 apart, or that have no answer.",
    )


def _has_outage(sweep: SweepView) -> bool:
    problem = sweep.problem
    return problem.more_is_better and not problem.has_targets and sweep.optima["draws"].max() >= OUTAGE_FROM


def _excess(data: pd.DataFrame) -> "pd.Series[float]":
    """For each cooperative row, how far its mean lies above the cognitive one of its cell, as a share."""
    reachable = data["mean_value"].where(data["model"] == "cognitive").groupby(data["cell"]).transform("max")
    return (data["mean_value"] / reachable - 1).where(data["model"] == "cooperative")


def sweep_plots(results: Results, sweep: SweepView) -> Iterator[Plot]:
    for key in x_axes(sweep):
        cut = slices(sweep.optima, sweep, [key])
        lone = len(cut) == 1
        rows = ordered(pd.concat(curve.assign(series="" if lone else describe(held)) for held, curve in cut), key)
        rows = rows.assign(setting=sweep.setting(rows, cut[0][0] if lone else {}))
        if not _is_above_the_precoders(sweep):
            yield _mean_plot(results, sweep, key, rows)
        if _has_outage(sweep) and rows["draws"].min() >= OUTAGE_DRAWN_FROM:
            yield _outage_plot(results, sweep, key, rows)


def _is_above_the_precoders(sweep: SweepView) -> bool:
    """Whether the precoders' figures already show all that this one would."""
    if sweep.shares.empty or sweep.problem.has_targets:
        return False
    return set(sweep.optima["model"]) <= {*sweep.shares["model"], LINEAR}


def _mean_plot(results: Results, sweep: SweepView, key: str, rows: pd.DataFrame) -> Plot:
    problem, measure = sweep.problem, f"Mean {sweep.quantity}"
    column = "rate" if problem.is_sum_rate else "value"
    data = rows[[key, "model", "series", "setting"]].assign(
        label=_labels(results, rows), measure=measure, **band(rows, column, "mean_value")
    )
    caption = f"{measure} in sweep {sweep.name}, with 95% confidence bands."
    if rows["bounded"].any():
        is_bounded = rows.groupby("model", observed=True)["bounded"].transform("sum") > 0  # at any point of the model
        data = data.assign(bound=rows["mean_bound"].where(is_bounded), bound_label=problem.bound_name())
        caption += " Where the optimum is not known, it lies between the best found and the bound."
    if problem.is_sum_rate:
        return Plot(f"sum_rate_{sweep.stem}_{key}", caption, sum_rate, data)
    if problem.has_targets:
        shares = {name: rows[name] for name in ("feasible_share", "feasible_share_low", "feasible_share_high")}
        data = data.assign(**shares)
        caption += " The mean is over the feasible draws alone, whose share is below it."
    return Plot(f"{problem.name}_{slug(sweep.name)}_{key}", caption, mean_value, data.assign(unit=problem.unit))


def _outage_plot(results: Results, sweep: SweepView, key: str, rows: pd.DataFrame) -> Plot:
    data = rows[[key, "model", "series", "setting"]].assign(
        label=_labels(results, rows),
        measure="5% outage rate" if sweep.problem.is_sum_rate else f"5% outage {sweep.quantity}",
        rate=rows["outage_rate"],
        low=rows["outage_rate_low"],
        high=rows["outage_rate_high"],
    )
    caption = f"The {sweep.quantity} that 95% of channels reach in sweep {sweep.name}, with 95% confidence bands."
    return Plot(f"outage_{sweep.stem}_{key}", caption, sum_rate, data)


def _labels(results: Results, rows: pd.DataFrame) -> list[str]:
    """The name of each row's curve in the legend."""
    labels = {}
    for name, curve in rows.groupby("model", observed=True):
        model = Model.named(str(name))
        if curve["bounded"].any():
            labels[name] = f"{model.label}, best found" if model.label else "best found"
        elif model.of_channel:
            labels[name] = model.label
        elif rows["model"].nunique() == 1 and (model.is_capacity or not model.problem.is_sum_rate):
            labels[name] = ""  # the axis says what it is
        else:
            labels[name] = model.optimum_title(results.plan.cells[cell] for cell in curve["cell"])
    return [labels[name] for name in rows["model"]]


@figure
def sum_rate(data: pd.DataFrame, ax: Axes) -> None:
    """Rates with 95% bands. Columns: the swept quantity, model, series, measure, rate, low, high, setting.

    A column `label` names a curve in place of its model. Where the optimum is not known, `bound` is drawn thin.
    """
    _draw_means(data.assign(value=data["rate"]), ax)


@figure
def mean_value(data: pd.DataFrame, ax: Axes) -> None:
    """Any problem's optimum. Columns as for `sum_rate`, with value in place of rate, and its unit: none for a power.

    With feasible_share, feasible_share_low and feasible_share_high, a panel below shows those.
    """
    _draw_means(data, ax)


def _draw_means(data: pd.DataFrame, ax: Axes) -> None:
    data, unit = in_shown_unit(data, ["value", "low", "high", "bound"])
    position, curves = swept_axis(data, ax), _curves(data)
    for rows, look in curves:
        line_with_band(ax, position, rows, "value", look)
    for rows, look in curves:
        if "bound" in rows and rows["bound"].notna().any():
            label = look["label"].replace("best found", rows["bound_label"].iloc[0])
            thin: dict[str, Any] = look | {"label": label, "marker": "_", "linewidth": 0.6}
            ax.plot(position(rows), rows["bound"], **thin)
    over = "\nof the feasible draws" if "feasible_share" in data else ""
    ax.set_ylabel(f"{data['measure'].iloc[0]}{over} {unit}")
    if data["value"].isna().all():
        ax.set_yticks([])
        ax.text(0.5, 0.5, "No draw has a value", transform=ax.transAxes, ha="center", va="center")
    legend(ax, setting_of(data))
    if "feasible_share" in data:
        _draw_feasible_shares(ax, position, curves)


def _curves(data: pd.DataFrame) -> list[Curve]:
    """The rows of each model and series, with the keywords that draw them."""
    series, curves = text_of(data["series"]), []
    for (model, name), rows in data.groupby(["model", series], observed=True, sort=False):
        usual = "" if model == NETWORK else str(model)
        label = ", ".join(filter(None, [text_of(rows["label"]).iloc[0] if "label" in rows else usual, str(name)]))
        curves.append((rows, model_look(model, list(series.unique()).index(str(name))) | {"label": label}))
    return curves


def _draw_feasible_shares(ax: Axes, position: Position, curves: list[Curve]) -> None:
    panel = _panel_below(ax)
    for rows, look in curves:
        percent = {name: 100 * rows[f"feasible_share_{name}"] for name in ("low", "high")}
        line_with_band(panel, position, rows.assign(**percent, share=100 * rows["feasible_share"]), "share", look)
    panel.set(xlabel=ax.get_xlabel(), ylabel="Feasible (%)", ylim=(-8, 108), yticks=np.linspace(0, 100, 3))
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


def _panel_below(ax: Axes) -> Axes:
    """Make a panel of the lower part of the axes' place. A page that holds nothing else grows for it."""
    page, place = page_of(ax), ax.get_subplotspec()
    if len(page.axes) == 1:
        page.set_figheight(page.get_figheight() + PANEL_INCHES)
    if place is None:  # the caller put the axes at a fixed position
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + PANEL_PART * height, width, (1 - PANEL_PART) * height))
        return ax.figure.add_axes((left, bottom, width, (PANEL_PART - PANEL_GAP) * height), sharex=ax)
    parts = place.subgridspec(2, 1, height_ratios=(1 - PANEL_PART, PANEL_PART))
    ax.set_subplotspec(parts[0])
    panel: Axes = ax.figure.add_subplot(parts[1], sharex=ax)
    return panel
