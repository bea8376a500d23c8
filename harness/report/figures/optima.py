"""Figures of the optimum itself. A swept quantity's name is the data's first column."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report.figures.axes import Position, in_shown_unit, line_with_band, setting_of, swept_axis, text_of
from mccbench.report.figures.style import RATE_UNIT, figure, legend, model_look, staggered_markers
from mccbench.scenarios.suites.cell import NETWORK

PANEL_PART, PANEL_GAP = 0.3, 0.05  # of the height, for the share of feasible draws
PANEL_INCHES = 0.6


@figure
def sum_rate(data: pd.DataFrame, ax: Axes) -> None:
    """Rates with 95% bands. Columns: the swept quantity, model, series, measure, rate, low, high, setting.

    A column `label` names a curve in place of its model. Where the optimum is not known, `bound` is drawn thin.
    """
    _means(data.assign(value=data["rate"]), ax)


@figure
def mean_value(data: pd.DataFrame, ax: Axes) -> None:
    """Any problem's optimum. Columns as for `sum_rate`, with value in place of rate, and its unit: none for a power.

    With feasible_share, feasible_share_low and feasible_share_high, a panel below shows those.
    """
    _means(data, ax)


@figure
def user_rates(data: pd.DataFrame, ax: Axes) -> None:
    """The distribution of single users' rates. Columns: model, label, rate, below (from 0 to 1), setting."""
    for number, (model, rows) in enumerate(data.groupby("model", sort=False)):
        label, markers = rows["label"].iloc[0], staggered_markers(number)
        ax.plot(rows["rate"], 100 * rows["below"], label=label, markevery=markers, **model_look(model))
    ax.set(xlabel=f"A user's rate {RATE_UNIT}", ylabel="Users at or below it (%)", ylim=(-3, 104))
    legend(ax, setting_of(data))


def _means(data: pd.DataFrame, ax: Axes) -> None:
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
        _feasible_shares(ax, position, curves)


def _curves(data: pd.DataFrame) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """The rows of each model and series, with the keywords that draw them."""
    series, curves = text_of(data["series"]), []
    for (model, name), rows in data.groupby(["model", series], observed=True, sort=False):
        usual = "" if model == NETWORK else str(model)
        label = ", ".join(filter(None, [text_of(rows["label"]).iloc[0] if "label" in rows else usual, str(name)]))
        curves.append((rows, model_look(model, list(series.unique()).index(str(name))) | {"label": label}))
    return curves


def _feasible_shares(ax: Axes, position: Position, curves: list[tuple[pd.DataFrame, dict[str, Any]]]) -> None:
    panel = _panel_below(ax)
    for rows, look in curves:
        percent = {name: 100 * rows[f"feasible_share_{name}"] for name in ("low", "high")}
        line_with_band(panel, position, rows.assign(**percent, share=100 * rows["feasible_share"]), "share", look)
    panel.set(xlabel=ax.get_xlabel(), ylabel="Feasible (%)", ylim=(-8, 108), yticks=np.linspace(0, 100, 3))
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


def _panel_below(ax: Axes) -> Axes:
    """It takes the lower part of the axes' place. A page that holds nothing else grows for it."""
    page, place = ax.get_figure(root=True), ax.get_subplotspec()
    assert page is not None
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
