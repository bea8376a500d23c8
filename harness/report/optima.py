"""The optimum itself, whichever solver found it: its mean, its outage value, and how often targets can be met."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers
from mccbench.report.statistics import OUTAGE, band, mean_with_interval, outage_interval, wilson_interval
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
    swept_axis,
    text_of,
)
from mccbench.report.sweep_views import SweepView, ordered, slices, where_problem, with_last, x_axes
from mccbench.report.tables import Column, Table, caption_of, grouped, named_as_rates, parameter_columns, remark
from mccbench.report.titles import describe, listed, slug, with_unit
from mccbench.running.models import Model
from mccbench.running.results import SOLVED_WITHIN, Results
from mccbench.scenarios.suites.cell import NETWORK

OUTAGE_FROM = 100  # draws; with fewer, the 5% quantile has no lower confidence limit
OUTAGE_DRAWN_FROM = 10 * OUTAGE_FROM  # draws; with fewer, the bands hide the curves
NO_EXCESS = 1e-7  # relative: the accuracy of the two means
PANEL_PART, PANEL_GAP = 0.3, 0.05  # of the height, for the share of feasible draws
PANEL_INCHES = 0.6
BOUND_ROOM = 0.4  # of the curves' range: how far an axis grows to show a bound
BEST_KNOWN = "best known"
LINEAR = "linear"  # the model of the best linear rate
_OUTAGE_COLUMNS = ["outage_rate", "outage_rate_low", "outage_rate_high"]
_FEASIBILITY_COLUMNS = ["infeasible", "feasible_share", "feasible_share_low", "feasible_share_high", "median_value"]


def instance_optima(results: Results) -> pd.DataFrame:
    """A row for each instance. `value` is the optimum where that is known, and otherwise the best that was reached.

    An instance is `bounded` if it has a relaxed bound or a search that ended open, and `uncertain` if it is unsettled
    for any other reason, such as a failure. Either way it is `open` if it has a value, and `unanswered` if not. An
    infeasible one is settled, and has no value.
    """
    instances, rows = results.instances, results.counted

    def has(kind: "pd.Series[bool]") -> "pd.Series[bool]":
        return instances["instance"].isin(rows.loc[kind & rows["bound"].notna(), "instance"])

    solved = instances["truth_gap"] <= SOLVED_WITHIN
    # The optimum was found to score a precoding against, even if that one then failed.
    is_scored = has(rows["heuristic"]) | (instances["truth_gap"].isna() & instances["truth"].notna())
    from_scoring = ~solved & instances["proved"] & is_scored
    unsettled = ~solved & ~from_scoring & instances["attainable"]
    bounded = unsettled & has(rows["bounded"] | rows["heuristic"])
    value = instances["best_value"].mask(from_scoring, instances["truth"])
    return instances[["instance", "cell", "model", "draw"]].assign(
        value=value,
        bound=instances["truth"].where(value.notna()),  # so that both means are of the same draws
        infeasible=~instances["attainable"],
        bounded=bounded,
        uncertain=unsettled & ~bounded,
        open=unsettled & value.notna(),
        unanswered=instances["attainable"] & value.isna(),
    )


def summarise_optima(results: Results) -> pd.DataFrame:
    """A row per cell and model. Means are over the draws with a value; the median ranks an infeasible one worst."""
    instances = instance_optima(results)
    worst = np.where(where_problem(instances, lambda problem: problem.more_is_better), 0.0, np.inf)
    instances["ranked"] = instances["value"].mask(instances["infeasible"], worst)
    groups = instances.groupby(["cell", "model"], observed=True)
    draws, values, bounds = groups.size(), groups["value"], groups["bound"]
    feasible, infeasible = values.count(), groups["infeasible"].sum()
    summary = pd.DataFrame(
        {
            "draws": draws,
            **{name: groups[name].sum() for name in ("uncertain", "bounded", "infeasible")},
            # A draw without an answer may be either, so it only widens the interval.
            "feasible_share": feasible / (feasible + infeasible),
            "feasible_share_low": wilson_interval(feasible, draws)[0],
            "feasible_share_high": wilson_interval(draws - infeasible, draws)[1],
            **mean_with_interval("mean_value", values),
            "median_value": groups["ranked"].median(),
            **mean_with_interval("mean_bound", bounds),
        }
    )
    outages = np.array([outage_interval(group.to_numpy()) for _, group in values]).reshape(-1, 3)
    summary[_OUTAGE_COLUMNS] = outages
    return summary.assign(
        open=groups["open"].sum(), unanswered=groups["unanswered"].sum(), outage_bound=bounds.quantile(OUTAGE)
    ).reset_index()


def sweep_tables(sweep: SweepView) -> Iterator[Table]:
    data, problem = sweep.optima, sweep.problem
    if not _has_table(sweep):
        return
    if {"cooperative", "cognitive"} <= set(data["model"]):
        data = data.assign(excess=_excess(data))
    columns = list(_columns(sweep, data))
    best = BEST_KNOWN if data["open"].any() else "best certified"
    caption = caption_of(f"The {best} {sweep.quantity} of each channel, with 95% intervals.", *columns)

    if not problem.has_targets:
        data = data.drop(columns=_FEASIBILITY_COLUMNS)
    if problem.is_sum_rate:
        name, title, data = f"rates_{sweep.stem}", "Rates", named_as_rates(data, "mean_rate")
    else:
        name, title = f"{problem.name}_{slug(sweep.name)}", f"The {sweep.quantity}"
        data = data if _has_outage(sweep) else data.drop(columns=_OUTAGE_COLUMNS)
    data = with_last(data.drop(columns="outage_bound"), ["open", "unanswered"])
    is_drawn = any(x_axes(sweep)) and not _is_drawn_elsewhere(sweep)
    title = f"{title} in sweep {sweep.title}"
    yield grouped(name, title, caption, data, columns, ["cell"], _findings(sweep), is_main=is_drawn)


def _has_table(sweep: SweepView) -> bool:
    """Whether a table would say more than the solvers' mean rate of one model of a channel."""
    is_plain = sweep.problem.is_sum_rate and not sweep.is_network and sweep.optima["model"].nunique() == 1
    return not is_plain or _has_outage(sweep)


def _findings(sweep: SweepView) -> list[str]:
    clauses = []
    for model, rows in sweep.optima.dropna(subset="mean_value").groupby("model", observed=True):
        span = numbers.span(rows["mean_value"], sweep.problem.unit)
        clauses.append(f"{span} on {Model.named(str(model)).place}")
        if rows["open"].any():
            bound = numbers.span(rows["mean_bound"], sweep.problem.unit)
            clauses[-1] += f" (the {BEST_KNOWN}; the {sweep.problem.bound_name()} is {bound})"
    over = remark(" of the feasible draws", sweep.problem.has_targets)
    return [f"In sweep {sweep.name}, the mean {sweep.quantity}{over} is {listed(clauses)}."] if clauses else []


def _columns(sweep: SweepView, data: pd.DataFrame) -> Iterator[Column]:
    problem, known = sweep.problem, remark(f", {BEST_KNOWN}", data["open"].any())
    yield from parameter_columns(sweep.varied, data)
    yield Column("Model", list(data["model"])).only_if(problem.is_sum_rate and set(data["model"]) != {NETWORK})
    yield Column.of("Draws", data["draws"], numbers.count)
    quantity = "rate" if problem.is_sum_rate else problem.quantity
    yield Column.of_means(with_unit(f"Mean {quantity}{known}", problem), data, "mean_value")
    if problem.has_targets:
        yield Column.of(
            with_unit(f"Median{known}", problem),
            data["median_value"],
            lambda median: numbers.INFINITE if median == np.inf else numbers.significant(median, 3),
            "The mean is over the feasible draws alone, which are the easier ones. The median is over all draws, with "
            "an infeasible one as the worst.",
        )
        undecided = "Feasible: of the draws that have an answer; its interval allows the others to be either."
        yield Column.of_shares("Feasible (%)", data, "feasible_share", remark(undecided, data["unanswered"].any()))
        yield Column.of("Infeasible", data["infeasible"], numbers.count, "Infeasible: proved so by a certificate.")
    if _has_outage(sweep):
        yield Column.of_several(with_unit(f"5% outage{known}", problem), data, _OUTAGE_COLUMNS, numbers.with_range)
    if "excess" in data:
        yield Column.of(
            "Excess (%)",
            data["excess"],
            lambda share: "0" if abs(share) <= NO_EXCESS else numbers.significant(100 * share),
            "Excess: how far the cooperative mean, the paper's equation (2), lies above the reachable one.",
        )
    if data["open"].any():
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
    yield Column.tally("No answer", data["unanswered"], "channels that no mean or quantile includes.")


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
        if rows.loc[rows["mean_value"].notna(), key].nunique() < 2 and not rows["infeasible"].any():
            continue
        if not _is_drawn_elsewhere(sweep):
            yield _mean_plot(results, sweep, key, rows)
        if _has_outage(sweep) and rows["draws"].min() >= OUTAGE_DRAWN_FROM:
            yield _outage_plot(results, sweep, key, rows)


def _is_drawn_elsewhere(sweep: SweepView) -> bool:
    """Whether the precoders' figures show this one's curves, or that of cognition's gain stands for its only one."""
    if len(sweep.gains) and len(sweep.varied) == sweep.optima["model"].nunique() == 1:
        return not sweep.optima["uncertain"].any()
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
    name, draw = f"sum_rate_{sweep.stem}_{key}", sum_rate
    if rows["open"].any():
        data = data.assign(**_bounds(sweep, rows, "mean_bound"))
    if problem.has_targets:
        shares = {name: rows[name] for name in ("feasible_share", "feasible_share_low", "feasible_share_high")}
        data = data.assign(**shares)
        caption += " The mean is over the feasible draws alone, whose share is below it."
    if not problem.is_sum_rate:
        name, draw, data = f"{problem.name}_{slug(sweep.name)}_{key}", mean_value, data.assign(unit=problem.unit)
    return Plot(name, caption_of(caption, *_caveats(rows)), draw, _with_counts(data, rows), _has_table(sweep))


def _outage_plot(results: Results, sweep: SweepView, key: str, rows: pd.DataFrame) -> Plot:
    data = rows[[key, "model", "series", "setting"]].assign(
        label=_labels(results, rows),
        measure="5% outage rate" if sweep.problem.is_sum_rate else f"5% outage {sweep.quantity}",
        rate=rows["outage_rate"],
        low=rows["outage_rate_low"],
        high=rows["outage_rate_high"],
        **(_bounds(sweep, rows, "outage_bound") if rows["open"].any() else {}),
    )
    caption = f"The {sweep.quantity} that 95% of channels reach in sweep {sweep.name}, with 95% confidence bands."
    return Plot(f"outage_{sweep.stem}_{key}", caption_of(caption, *_caveats(rows)), sum_rate, _with_counts(data, rows))


def _bounds(sweep: SweepView, rows: pd.DataFrame, column: str) -> dict[str, Any]:
    """A figure's columns for the bound, which a model has at all its points if a gap is open at any."""
    is_open = rows.groupby("model", observed=True)["open"].transform("sum") > 0
    return {"bound": rows[column].where(is_open), "bound_label": sweep.problem.bound_name()}


def _with_counts(data: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    return data.assign(**{name: rows[name] for name in ("uncertain", "unanswered") if rows[name].any()})


def _caveats(rows: pd.DataFrame) -> list[str]:
    return [
        remark("Where a gap is open, the optimum lies between the best known and the bound.", rows["open"].any()),
        remark("Draws without an answer are left out, and never count as infeasible.", rows["unanswered"].any()),
    ]


def _labels(results: Results, rows: pd.DataFrame) -> list[str]:
    """The name of each row's curve in the legend."""
    labels = {}
    for name, curve in rows.groupby("model", observed=True):
        model = Model.named(str(name))
        if curve["open"].any():
            labels[name] = f"{model.label}, {BEST_KNOWN}" if model.label else BEST_KNOWN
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
    bounds = []
    for rows, look in curves:
        if "bound" in rows and rows["bound"].notna().any():
            # One curve needs no name beside its bound; several share their names with theirs.
            of = remark(look["label"].replace(BEST_KNOWN, "").replace(", ,", ",").strip(", "), len(curves) > 1)
            label = ", ".join(filter(None, [of, rows["bound_label"].iloc[0]]))
            bounds.append((position(rows), rows["bound"], look | {"label": label}))
        if "unanswered" in rows and (unanswered := rows["unanswered"].sum()):
            look["label"] = ", ".join(filter(None, [look["label"], f"no answer on {unanswered:,} of the draws"]))
        line_with_band(ax, position, rows, "value", look)
    draw_bounds(ax, bounds)
    over = "\nof the feasible draws" if "feasible_share" in data else ""
    ax.set_ylabel(f"{data['measure'].iloc[0]}{over} {unit}")
    if data["value"].isna().all():
        ax.set_yticks([])
        ax.text(0.5, 0.5, "No draw has a value", transform=ax.transAxes, ha="center", va="center")
    legend(ax)
    if "feasible_share" in data:
        draw_shares_below(ax, position, curves, "feasible_share", "Feasible (%)")


def draw_bounds(ax: Axes, bounds: Sequence[tuple[Any, "pd.Series[float]", dict[str, Any]]]) -> None:
    """Add thin bounds, each as places, values and look. One that would flatten the curves is given by its label."""
    if not bounds:
        return
    low, high = ax.get_ylim()
    room = BOUND_ROOM * (high - low)
    for places, values, look in bounds:
        is_shown = values.between(low - room, high + room)
        if (beyond := values[~is_shown].dropna()).size:
            farthest = beyond.max() if beyond.max() > high else beyond.min()
            where = f"to {numbers.span([farthest])}" if is_shown.any() else f"off the scale: {numbers.span(beyond)}"
            look = look | {"label": f"{look['label']} ({where})"}
        thin: dict[str, Any] = look | {"marker": "_", "linewidth": 0.6}
        ax.plot(places, values, **thin)
    values = pd.concat([values for _, values, _ in bounds])
    shown, margin = values[values.between(low - room, high + room)], ax.get_ymargin() * (high - low)
    ax.set_ylim(np.fmin(low, shown.min() - margin), np.fmax(high, shown.max() + margin))


def _curves(data: pd.DataFrame) -> list[Curve]:
    """The rows of each model and series, with the keywords that draw them."""
    series = text_of(data["series"])
    curves: list[Curve] = []
    for (model, name), rows in data.groupby(["model", series], observed=True, sort=False):
        usual = "" if model == NETWORK else str(model)
        label = ", ".join(filter(None, [text_of(rows["label"]).iloc[0] if "label" in rows else usual, str(name)]))
        curves.append((rows, model_look(model, list(series.unique()).index(str(name)), len(curves)) | {"label": label}))
    return curves


def draw_shares_below(ax: Axes, position: Position, curves: list[Curve], name: str, title: str) -> None:
    """Add a panel of the curves' columns NAME, NAME_low and NAME_high, in percent."""
    panel = _panel_below(ax)
    for rows, look in curves:
        percent = {end: 100 * rows[f"{name}_{end}"] for end in ("low", "high")}
        line_with_band(panel, position, rows.assign(**percent, share=100 * rows[name]), "share", look)
    panel.set(xlabel=ax.get_xlabel(), ylabel=title, ylim=(-8, 108), yticks=np.linspace(0, 100, 3))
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
