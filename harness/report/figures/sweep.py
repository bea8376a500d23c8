"""Figures against a swept quantity, whose name is the data's first column."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mccbench.report.figures.style import RATE_UNIT, figure, legend, log_axis, model_look, solver_lines
from mccbench.report.summaries.sweeps import shown
from mccbench.report.writing import numbers

UNORDERED = ("fading", "same_links")  # no line joins their values


@figure
def sum_rate(data: pd.DataFrame, ax: Axes) -> None:
    """Rates with 95% bands. Columns: the swept quantity, model, series, measure, rate, low, high, setting."""
    position = _x_axis(data, ax)
    series = list(dict.fromkeys(_text(data["series"])))
    for (model, name), rows in data.groupby(["model", _text(data["series"])], observed=True, sort=False):
        look = model_look(model, series.index(str(name)))
        if data.columns[0] in UNORDERED:
            look["linestyle"] = "none"
            ax.vlines(position(rows), rows["low"], rows["high"], color=look["color"])
        else:
            ax.fill_between(position(rows), rows["low"], rows["high"], color=look["color"], alpha=0.18, linewidth=0)
        ax.plot(position(rows), rows["rate"], label=f"{model}, {name}" if name else model, **look)
    ax.set_ylabel(f"{data['measure'].iloc[0]} {RATE_UNIT}")
    legend(ax, _setting(data))


@figure
def solved_share(data: pd.DataFrame, ax: Axes) -> None:
    """With 95% bands for solvers that fail. Columns: the swept quantity, solver, share, low, high, setting."""
    position = _x_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), 100 * rows["share"], clip_on=False, **look)
        if (rows["share"] < 1).any():
            ax.fill_between(
                position(rows), 100 * rows["low"], 100 * rows["high"], color=look["color"], alpha=0.12, lw=0
            )
    ax.set(ylabel="Channels solved (%)", ylim=(0, 104))
    legend(ax, _setting(data))


@figure
def solve_time(data: pd.DataFrame, ax: Axes) -> None:
    """Median time, shaded up to the 95th percentile. Columns: the swept quantity, solver, median, p95, setting."""
    position = _x_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), rows["median"], **look)
        ax.fill_between(position(rows), rows["median"], rows["p95"], color=look["color"], alpha=0.12, linewidth=0)
    log_axis(ax, "y", lambda seconds: numbers.duration(seconds, 1))
    ax.set_ylabel("Median time per channel")
    legend(ax, _setting(data))


@figure
def failure_map(data: pd.DataFrame, ax: Axes) -> None:
    """One solver's failures. Columns: snr_db, gain_cp_db, failed_share, largest (the scale's top), solver, setting."""
    grid = 100 * data.pivot_table(index="gain_cp_db", columns="snr_db", values="failed_share")
    top = max(100 * data["largest"].iloc[0], 1)
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, cmap="Oranges", vmin=0, vmax=top, edgecolors="face")
    clean = data[data["failed_share"] == 0]
    ax.plot(clean["snr_db"], clean["gain_cp_db"], ".", color="black", markersize=1.5, label="no failure")
    ax.grid(False)
    ax.set(xlabel=numbers.PARAMETER_TITLES["snr_db"], ylabel=numbers.PARAMETER_TITLES["gain_cp_db"])
    legend(ax, f"{data['solver'].iloc[0]}: {_setting(data)}")
    bar = ax.figure.colorbar(mesh, ax=ax, label="Channels not solved (%)", pad=0.03)
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")


def _x_axis(data: pd.DataFrame, ax: Axes) -> Callable[[pd.DataFrame], Any]:
    """Label the axis, and return the function that gives rows their places on it."""
    key = str(data.columns[0])
    ax.set_xlabel(numbers.PARAMETER_TITLES.get(key, key))
    values = list(dict.fromkeys(data[key]))
    if pd.api.types.is_float_dtype(data[key]) or pd.api.types.is_integer_dtype(data[key]):
        if key.endswith("_db"):
            ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
        return lambda rows: rows[key].to_numpy()
    if key == "antennas" and all(len(set(value.split("x"))) == 1 for value in values):
        ax.set_xlabel("Antennas per node")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return lambda rows: np.array([int(value.split("x")[0]) for value in rows[key]])
    labels = [shown(key, value) for value in values]
    ax.set_xlim(-0.4, len(values) - 0.6)
    crowded = len(labels) * max(map(len, labels)) > 48
    ax.set_xticks(range(len(values)), labels, rotation=35 if crowded else 0, ha="right" if crowded else "center")
    return lambda rows: np.array([values.index(value) for value in rows[key]])


def _text(column: "pd.Series[Any]") -> "pd.Series[str]":
    """An empty text comes back from a CSV file as NaN."""
    return column.astype(object).fillna("").astype(str)


def _setting(data: pd.DataFrame) -> str:
    return _text(data["setting"]).iloc[0] if "setting" in data else ""
