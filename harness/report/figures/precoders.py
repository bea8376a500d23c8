"""Figures that set heuristics beside the optimum."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from mccbench.report.figures.axes import in_shown_unit, line_with_band, setting_of, swept_axis, time_axis
from mccbench.report.figures.style import RATE_UNIT, figure, legend, solver_lines, staggered_markers

OPTIMUM_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "black", "linewidth": 1.5, "zorder": 1.9},
    # Wide and light, as a good precoder's line runs on top of it.
    {"color": "0.68", "linewidth": 3.2, "solid_capstyle": "butt", "zorder": 1.8},
    {"color": "black", "linewidth": 0.8, "linestyle": (0, (1, 1.5)), "zorder": 1.9},
)
BARS_SPREAD = 0.6  # of the distance between two settings


@figure
def precoder_rates(data: pd.DataFrame, ax: Axes) -> None:
    """Each precoder's rate under the optimum, with 95% bands.

    Columns: the swept quantity, solver, optimum (true for the curves of optima and bounds), rate, low,
    high, measure, setting; and unit, as for `mean_value`, if the values are not rates.
    """
    data, unit = in_shown_unit(data, ["rate", "low", "high"])
    position, best = swept_axis(data, ax), data[data["optimum"]].groupby("solver", sort=False)
    curves: list[tuple[pd.DataFrame, dict[str, Any]]] = [
        (rows, look | {"label": name}) for (name, rows), look in zip(best, cycle(OPTIMUM_LOOKS))
    ]
    curves += solver_lines(data[~data["optimum"]])
    for number, (rows, look) in enumerate(curves):
        line_with_band(ax, position, rows, "rate", look, BARS_SPREAD * ((number + 0.5) / len(curves) - 0.5))
    ax.set_ylabel(f"{data['measure'].iloc[0]} {unit}")
    if unit == RATE_UNIT:
        ax.set_ylim(bottom=0)
    legend(ax, setting_of(data))


@figure
def share_distribution(data: pd.DataFrame, ax: Axes) -> None:
    """The share of the optimum, channel by channel. Columns: solver, share, below (from 0 to 1), setting."""
    for number, (rows, look) in enumerate(solver_lines(data)):
        across, up = [rows["share"].iloc[0], *rows["share"]], [0, *rows["below"]]
        marks = staggered_markers(number)
        ax.plot([100 * x for x in across], [100 * y for y in up], drawstyle="steps-post", markevery=marks, **look)
    ax.set(xlabel=f"Share of the {_of(data)} (%)", ylabel="Channels at or below it (%)", ylim=(-3, 104))
    ax.set_xlim(min(ax.get_xlim()[0], 90), 101)
    legend(ax, setting_of(data))


@figure
def share_against_time(data: pd.DataFrame, ax: Axes) -> None:
    """A point for each solver, or a line if it has no time. Columns: solver, seconds, share, low, high, setting."""
    for rows, look in solver_lines(data):
        if rows["seconds"].isna().all():
            look.update(marker="", label=f"{look['label']} (not timed)")
            ax.axhline(100 * rows["share"].iloc[0], **look)
        else:
            ax.vlines(rows["seconds"], 100 * rows["low"], 100 * rows["high"], color=look["color"], linewidth=0.8)
            look.update(markersize=6, linestyle="none")
            ax.plot(rows["seconds"], 100 * rows["share"], **look)
    ax.margins(x=0.1)
    time_axis(ax, "x")
    ax.set(xlabel="Median time per channel", ylabel=f"Mean share of the {_of(data)} (%)")
    ax.set_ylim(min(ax.get_ylim()[0] - 2, 90), 104)
    legend(ax, setting_of(data))


def _of(data: pd.DataFrame) -> str:
    """A column `of` may say that the shares are of a bound."""
    return str(data["of"].iloc[0]) if "of" in data else "optimum"
