"""Figures against a swept quantity, whose name is the data's first column."""

import pandas as pd
from matplotlib.axes import Axes

from mccbench.report.figures.axes import line_with_band, setting_of, swept_axis, time_axis
from mccbench.report.figures.style import RATE_UNIT, SCHEME_LOOKS, figure, legend, solver_lines
from mccbench.report.writing.parameters import TITLES


@figure
def cognition_gain(data: pd.DataFrame, ax: Axes) -> None:
    """Over the primary alone, with 95% bands. Columns: the swept quantity, scheme, gain, low, high, setting."""
    position = swept_axis(data, ax)
    for scheme, rows in data.groupby("scheme", sort=False):
        line_with_band(ax, position, rows, "gain", SCHEME_LOOKS[str(scheme)] | {"label": scheme})
    ax.set_ylabel(f"Mean gain {RATE_UNIT}")
    legend(ax, f"Best sum rate over the primary alone, {setting_of(data)}".removesuffix(", "))


@figure
def solved_share(data: pd.DataFrame, ax: Axes) -> None:
    """With 95% bands for solvers that fail. Columns: the swept quantity, solver, share, low, high, setting."""
    position = swept_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), 100 * rows["share"], clip_on=False, **look)
        if (rows["share"] < 1).any():
            ax.fill_between(
                position(rows), 100 * rows["low"], 100 * rows["high"], color=look["color"], alpha=0.12, lw=0
            )
    ax.set(ylabel="Channels solved (%)", ylim=(0, 104))
    legend(ax, setting_of(data))


@figure
def solve_time(data: pd.DataFrame, ax: Axes) -> None:
    """Median time, shaded up to the 95th percentile. Columns: the swept quantity, solver, median, p95, setting."""
    position = swept_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), rows["median"], **look)
        ax.fill_between(position(rows), rows["median"], rows["p95"], color=look["color"], alpha=0.12, linewidth=0)
    time_axis(ax, "y")
    ax.set_ylabel("Median time per channel")
    legend(ax, setting_of(data))


@figure
def failure_map(data: pd.DataFrame, ax: Axes) -> None:
    """One solver's failures. Columns: snr_db, gain_cp_db, failed_share, largest (the scale's top), solver, setting."""
    grid = 100 * data.pivot_table(index="gain_cp_db", columns="snr_db", values="failed_share")
    top = max(100 * data["largest"].iloc[0], 1)
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, cmap="Oranges", vmin=0, vmax=top, edgecolors="face")
    clean = data[data["failed_share"] == 0]
    ax.plot(clean["snr_db"], clean["gain_cp_db"], ".", color="black", markersize=1.5, label="no failure")
    ax.grid(False)
    ax.set(xlabel=TITLES["snr_db"], ylabel=TITLES["gain_cp_db"])
    legend(ax, f"{data['solver'].iloc[0]}: {setting_of(data)}")
    bar = ax.figure.colorbar(mesh, ax=ax, label="Channels not solved (%)", pad=0.03)
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")
