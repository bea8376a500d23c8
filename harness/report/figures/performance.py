"""Figures that compare solvers over many channels. In each, an unsolved row never counts as solved."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report.figures.axes import log_axis, power_of_ten, time_axis
from mccbench.report.figures.style import SMALLEST_ERROR, figure, legend, solver_lines, staggered_markers
from mccbench.report.writing import numbers


@figure
def performance_profile(data: pd.DataFrame, ax: Axes) -> None:
    """Dolan and Moré's profile. Columns: solver, x (time over the fastest solver's), share, setting."""
    _shares(data, ax, "Time as a multiple of the fastest solver's", "Channels solved within it (%)")


@figure
def iteration_distribution(data: pd.DataFrame, ax: Axes) -> None:
    """The distribution of iteration counts. Columns: solver, x (iterations), share, setting."""
    _shares(data, ax, "Iterations", "Channels solved within them (%)")


@figure
def error_against_time(data: pd.DataFrame, ax: Axes) -> None:
    """A point for each `tol`. Columns: solver, tol, seconds and error (both medians), setting."""
    for rows, look in solver_lines(data):
        rows = rows.sort_values("tol", ascending=False)
        rows = rows[(rows["error"] <= SMALLEST_ERROR).cumsum() <= 1]  # tighter still, only the time would move
        ax.plot(rows["seconds"], np.maximum(rows["error"], SMALLEST_ERROR), **look)
    time_axis(ax, "x")
    log_axis(ax, "y", power_of_ten)
    ax.set(xlabel="Median time per channel", ylabel="Median relative error")
    legend(ax, data["setting"].iloc[0])


@figure
def speed(data: pd.DataFrame, ax: Axes) -> None:
    """What `make speed` measured. Columns: model, antennas, snr_db, textbook, clarabel, scs, single, batch."""
    middle = data[data["snr_db"] == data["snr_db"].median()].reset_index(drop=True)
    ways = middle.melt(["model", "antennas", "snr_db"], var_name="solver", ignore_index=False)
    for rows, look in solver_lines(ways.replace({"solver": {"single": "mcc.solve", "batch": "solve_batch"}})):
        look["linestyle"] = "none"
        ax.plot(rows["value"], rows.index, **look)
    ax.set_yticks(middle.index, middle["model"] + "\n" + middle["antennas"].astype(str) + " per node")
    ax.set(ylim=(len(middle) - 0.5, -0.5), xlabel=f"Time per channel at {middle['snr_db'][0]} dB")
    log_axis(ax, "x", lambda seconds: numbers.duration(seconds, 1))
    legend(ax)


def _shares(data: pd.DataFrame, ax: Axes, across: str, up: str) -> None:
    for number, (rows, look) in enumerate(solver_lines(data)):
        ax.plot(rows["x"], 100 * rows["share"], drawstyle="steps-post", markevery=staggered_markers(number), **look)
    log_axis(ax, "x")
    ax.set(xlabel=across, ylabel=up, ylim=(-3, 104))
    legend(ax, data["setting"].iloc[0])
