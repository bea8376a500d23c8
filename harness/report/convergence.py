"""The paper's iterates on one channel: their value and error against the iteration, and their path in α."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mccbench.report.style import RATE_UNIT, SMALLEST_ERROR, Plot, figure, legend, log_axis, power_of_ten, solver_lines
from mccbench.report.titles import on_scenario
from mccbench.running.curves import read_curves
from mccbench.running.results import Results

DRAWN_ITERATES = 6  # more would only retrace the same lines
NUMBERED_ITERATES = 3


def plots(results: Results) -> Iterator[Plot]:
    curves = read_curves(results)
    if "converging" in curves:
        data = curves["converging"]
        caption = f"Sum rate against iteration {on_scenario(data)}, as in the paper's Fig. 3."
        yield Plot("convergence", caption, convergence, data)
        caption = f"Error against iteration {on_scenario(data)}. Errors below 1e−12 are drawn at 1e−12."
        yield Plot("convergence_error", caption, convergence_error, data)
    for name, verb in (("converging", "converge"), ("cycling", "do not converge")):
        if name in curves:
            data = pd.concat([curves[f"{name}_value"], curves[name]], ignore_index=True)
            caption = (
                f"The optimal value against α {on_scenario(data)}, where the iterates {verb}. The first are numbered."
            )
            yield Plot(f"alpha_{name}", caption, value_against_alpha, data)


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
