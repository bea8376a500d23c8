"""Figures of one channel or network."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mccbench.report.figures.axes import log_axis, power_of_ten
from mccbench.report.figures.style import (
    RATE_UNIT,
    SCHEME_LOOKS,
    SMALLEST_ERROR,
    figure,
    legend,
    model_look,
    solver_lines,
)
from mccbench.scenarios.suites.cell import NETWORK

DRAWN_ITERATES = 6  # more would only retrace the same lines
NUMBERED_ITERATES = 3
USER_COLOURS = ("#004488", "#DDAA33", "#BB5566", "#BBDDEE", "#117733", "#BBBBBB")  # neighbours differ in grey too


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
    """The boundary, with its best sum rate marked. Columns: model, rate_p, rate_c; in a network, of users 0 and 1."""
    for model, rows in data.groupby("model", sort=False):
        _boundary(ax, rows, model_look(model) | {"label": "" if model == NETWORK else str(model)})
    _rate_axes(ax, data, ("Rate of user 0", "Rate of user 1") if (data["model"] == NETWORK).all() else _RADIOS)
    legend(ax, "Markers show the best sum rate")


@figure
def cognition(data: pd.DataFrame, ax: Axes) -> None:
    """Each scheme's rate pairs. Those that may not be its best are thin. Columns: scheme, rate_p, rate_c, status."""
    for scheme, rows in data.groupby("scheme", sort=False):
        look, unproved = SCHEME_LOOKS[str(scheme)], rows["status"] == "feasible"
        start = rows.iloc[: unproved.sum() + 1]
        ax.plot(start["rate_p"], start["rate_c"], color=look["color"], linewidth=0.5)
        _boundary(ax, rows[~unproved], look | {"label": scheme})
    _rate_axes(ax, data, _RADIOS)
    legend(ax, "Markers: best sum rate. Thin line: reached, perhaps not the best")


@figure
def tone_power(data: pd.DataFrame, ax: Axes) -> None:
    """The power on each tone, stacked by user. Columns: tone, user, power."""
    powers = data.pivot_table(index="tone", columns="user", values="power").add_prefix("user ")
    if powers.shape[1] > len(USER_COLOURS):
        powers = powers.sum(axis=1).to_frame("all users")
    edges, tops = np.arange(len(powers) + 1) - 0.5, powers.cumsum(axis=1)
    areas = [
        ax.stairs(tops[user], edges, baseline=tops[user] - powers[user], fill=True, color=colour, lw=0, label=user)
        for user, colour in zip(powers, USER_COLOURS, strict=False)
    ]
    ax.axhline(powers.sum(axis=1).mean(), color="black", linestyle="--", linewidth=0.8, label="mean")
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ax.set(xlabel="Tone", ylabel="Transmit power", xlim=(edges[0], edges[-1]))
    ax.set_ylim(0, 1.08 * tops.to_numpy().max() or 1)
    legend(ax, areas=areas)


_RADIOS = ("Primary rate", "Cognitive rate")


def _boundary(ax: Axes, rows: pd.DataFrame, look: dict[str, Any]) -> None:
    sums = (rows["rate_p"] + rows["rate_c"]).to_numpy()
    at_one = np.flatnonzero(rows["mu"] == 1) if "mu" in rows else np.empty(0)
    marked = int(at_one[0] if len(at_one) else np.argmax(sums))
    ax.plot(rows["rate_p"], rows["rate_c"], markevery=[marked], clip_on=False, **look)


def _rate_axes(ax: Axes, data: pd.DataFrame, names: tuple[str, str]) -> None:
    """From the origin: a boundary that is a single point would otherwise be magnified into rounding noise."""
    widest, highest = data["rate_p"].max(), data["rate_c"].max()
    ax.set(xlabel=f"{names[0]} {RATE_UNIT}", ylabel=f"{names[1]} {RATE_UNIT}")
    ax.set_xlim(0, max(1.05 * widest, 0.05 * highest, 1e-12))
    ax.set_ylim(0, max(1.1 * highest, 0.05 * widest, 1e-12))
