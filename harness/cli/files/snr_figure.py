"""`mccbench network --plot`: each solver's mean against the SNR, in the look of the report's figures."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from mccbench.cli.files.outcome import Run
from mccbench.cli.files.showing import quantity_of
from mccbench.report.style import RATE_UNIT, figure, legend, save, solver_lines, staggered_markers, swept_axis
from mccbench.scenarios.files.axes import Sizes
from mccbench.solvers.core.problem import Problem

_MOST_MARKERS = 12  # beyond so many points, markers are spaced along the line


def save_figure(run: Run, path: Path) -> bool:
    """Draw a sweep, and say whether any solver had a value to draw."""
    rows = [
        {
            "snr_db": outcome.snr_db,
            "solver": outcome.name,
            "value": outcome.mean(outcome.result.value),
            "bound": outcome.mean(outcome.result.bound),
            "is_optimum": not outcome.is_scored,
            "open": outcome.open_gaps,
            "failed": int((outcome.failed & run.problem.finite()).sum()),
            "met": outcome.counted.mean(),
        }
        for outcome in run.attempted
    ]
    if not rows or (means := pd.DataFrame(rows))["value"].isna().all():
        return False
    draw = figure(lambda data, ax: _curves(data, ax, run.problem))
    save(draw(means), path.with_suffix(""), [path.suffix.removeprefix(".")])
    return True


def _curves(means: pd.DataFrame, ax: Axes, problem: Problem) -> None:
    for curve, (rows, look) in enumerate(solver_lines(means)):
        if rows["is_optimum"].all() and not rows["open"].any():
            look["label"] = f"{problem.title} ({look['label']})"
        if failed := rows["failed"].sum():
            look["label"] += f", {failed:,} failed"
        spacing = staggered_markers(curve) if len(rows) > _MOST_MARKERS else None
        ax.plot(rows["snr_db"], rows["value"], markevery=spacing, **look)
    if (still_open := means[means["open"] > 0]).size:
        bounds = means[means["solver"] == still_open["solver"].iloc[0]]
        ax.plot(bounds["snr_db"], bounds["bound"], color="black", linewidth=0.7, label=problem.bound_name())
    swept_axis(means, ax)
    ax.set_ylim(bottom=0)
    ax.update_datalim([(snr, 0) for snr in means["snr_db"]])  # also those at which no draw is feasible
    ax.autoscale(axis="x")
    unit = RATE_UNIT if problem.unit == "bit" else f"({problem.unit or 'linear'})"
    quantity = f"{'mean ' if len(problem) > 1 else ''}{quantity_of(problem)}"
    ax.set_ylabel(f"{quantity[0].upper()}{quantity[1:]} {unit}")
    stack = problem.stack
    title = str(Sizes(int(problem.finite().sum()), stack.tones, stack.rx_antennas, stack.tx_antennas))
    if problem.has_targets and (means["met"] < 1).any():
        _label_feasible_shares(means, ax)
        title += ", mean and share of the feasible draws"
    legend(ax, title)


def _label_feasible_shares(means: pd.DataFrame, ax: Axes) -> None:
    rows = means[means["solver"] == means["solver"].iloc[0]].dropna(subset="value")
    shown = rows.iloc[:: -(-len(rows) // (_MOST_MARKERS // 2 + 1))] if len(rows) else rows
    for snr, value, met in zip(shown["snr_db"], shown["value"], shown["met"], strict=True):
        ax.annotate(f"{met:.0%}", (snr, value), xytext=(3, 4), textcoords="offset points", ha="right")
    ax.set_ylim(top=1.12 * means["value"].max())
    ax.margins(x=0.08)
