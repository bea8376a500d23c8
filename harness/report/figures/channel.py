"""Figures of one channel."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mccbench.report.figures.style import RATE_UNIT, figure, legend, log_axis, model_look, power_of_ten, solver_lines

SMALLEST_ERROR = 1e-12
DRAWN_ITERATES = 6  # more would only retrace the same lines
NUMBERED_ITERATES = 3


@figure
def convergence(data: pd.DataFrame, ax: Axes) -> None:
    """The paper's Fig. 3. Columns: solver, iteration, sum_rate, truth."""
    for rows, look in solver_lines(data):
        ax.plot(rows["iteration"], rows["sum_rate"], **look)
    ax.axhline(data["truth"].iloc[0], color="black", linewidth=0.7, zorder=1.8, label="optimum")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.margins(y=0.1)
    ax.set(xlabel="Iteration", ylabel=f"Certified sum rate {RATE_UNIT}")
    legend(ax)


@figure
def convergence_error(data: pd.DataFrame, ax: Axes) -> None:
    """The relative error against iteration, down to the optimum's own accuracy. Columns as for `convergence`."""
    for rows, look in solver_lines(data):
        ax.plot(rows["iteration"], np.maximum(1 - rows["sum_rate"] / rows["truth"], SMALLEST_ERROR), **look)
    log_axis(ax, "y", power_of_ten)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Iteration", ylabel="Relative error of the sum rate")
    legend(ax)


@figure
def value_against_alpha(data: pd.DataFrame, ax: Axes) -> None:
    """The optimal value for each α, with the iterates on it.

    Columns: alpha, optimal_value, best_alpha, truth; and solver and iteration, which are empty for the curve.
    """
    curve, iterates = data[data["solver"].isna()], data[data["iteration"] <= DRAWN_ITERATES]
    ax.plot(curve["alpha"], curve["optimal_value"], color="black", linewidth=0.8, label="optimal value")
    in_view = iterates["alpha"].between(curve["alpha"].min(), curve["alpha"].max())
    for rows, look in solver_lines(iterates[in_view]):
        ax.plot(rows["alpha"], rows["optimal_value"], linewidth=0.7, **look)
    best = iterates.iloc[0]
    ax.plot(best["best_alpha"], best["truth"], "*", color="black", markersize=8, label="minimum")
    log_axis(ax, "x")
    ax.margins(y=0.14)
    first = iterates[in_view & (iterates["solver"] == best["solver"])].head(NUMBERED_ITERATES)
    placed: list[float] = []
    room = 0.05 * np.log(curve["alpha"].max() / curve["alpha"].min())
    for iteration, alpha, value in first[["iteration", "alpha", "optimal_value"]].to_numpy():
        if all(abs(np.log(alpha / other)) > room for other in placed):
            outside = (5 if alpha > best["best_alpha"] else -5, -11)  # the lines run inside the curve
            ax.annotate(f"{iteration:.0f}", (alpha, value), outside, textcoords="offset points", ha="center")
            placed.append(alpha)
    ax.set(xlabel="Price α of the cognitive transmitter's power", ylabel=f"Sum rate {RATE_UNIT}")
    legend(ax, "" if in_view.all() else f"{(~in_view).sum()} of {len(iterates)} iterates lie beyond the axis")


@figure
def rate_region(data: pd.DataFrame, ax: Axes) -> None:
    """The boundary from the sum-rate point, which is marked, on. Columns: model, rate_p, rate_c."""
    for model, rows in data.groupby("model", sort=False):
        ax.plot(rows["rate_p"], rows["rate_c"], markevery=[0], clip_on=False, label=model, **model_look(model))
    ax.set(xlabel=f"Primary rate {RATE_UNIT}", ylabel=f"Cognitive rate {RATE_UNIT}")
    ax.set_ylim(0, max(1.1 * data["rate_c"].max(), 0.05 * data["rate_p"].max(), 1e-12))
    # A boundary that is a single point would otherwise be magnified into rounding noise.
    left, right = ax.get_xlim()
    ax.set_xlim(min(left, 0.9 * right), max(right, 1.01 * data["rate_p"].max()))
    legend(ax, "Markers show the best sum rate")
