"""`mccbench network --plot`: each solver's mean against the SNR, in the look of the report's figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.cli.files.outcome import Outcome, Run
from mccbench.cli.files.showing import kind_of_rates, quantity_of
from mccbench.report.optima import BEST_KNOWN, draw_bounds
from mccbench.report.style import RATE_UNIT, figure, legend, save, solver_lines, staggered_markers, swept_axis
from mccbench.scenarios.files.axes import Sizes
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem

_MOST_MARKERS = 12  # beyond so many points, markers are spaced along the line


def save_figure(run: Run, path: Path) -> bool:
    """Draw a sweep, and say whether any solver had a value to draw."""
    rows = [
        {
            "snr_db": outcome.snr_db,
            "solver": outcome.name,
            "value": outcome.mean(outcome.result.value),
            "is_search": not outcome.is_scored,
            "is_open": bool((outcome.counted & ~outcome.result.proved).any()),
            "failed": int((outcome.failed & run.problem.finite()).sum()),
            "draws": int(outcome.counted.sum()),
        }
        for outcome in run.attempted
    ]
    if not rows or (means := pd.DataFrame(rows))["value"].isna().all():
        return False
    points = pd.DataFrame(
        {"snr_db": snr_db, **_known([outcome for outcome in run.attempted if outcome.snr_db == snr_db])}
        for snr_db in means["snr_db"].unique()
    )
    draw = figure(lambda data, ax: _curves(data, points, ax, run.problem))
    save(draw(means), path.with_suffix(""), [path.suffix.removeprefix(".")])
    return True


def _known(outcomes: list[Outcome]) -> dict[str, float]:
    """What all solvers together show at one SNR: the means of the best value and bound, and the feasible share."""
    sign = 1 if outcomes[0].problem.more_is_better else -1
    results = [outcome.result for outcome in outcomes]
    values = [np.where(outcome.counted, sign * outcome.result.value, np.nan) for outcome in outcomes]
    best = pd.Series(sign * np.fmax.reduce(values))
    bound = pd.Series(sign * np.fmin.reduce([sign * result.bound for result in results]))
    # A precoding's score proves the targets feasible by a bound, and infeasible by having none.
    is_proved = np.any([result.proved | (result.status == Status.INFEASIBLE) for result in results], axis=0)
    feasible, infeasible = best.notna() | (is_proved & bound.notna()), best.isna() & is_proved & bound.isna()
    return {
        "best": best.mean(),
        "bound": bound[best.notna()].mean(),
        "is_open": (best.notna() & ~is_proved).any(),
        "feasible": feasible[feasible | infeasible].mean(),
        "draws": best.count(),
    }


def _curves(means: pd.DataFrame, points: pd.DataFrame, ax: Axes, problem: Problem) -> None:
    is_open = (means["is_search"] & means["is_open"]).any()
    lacks_best, all_draws = bool(is_open and points["is_open"].any()), points["draws"].sum()
    for curve, (rows, look) in enumerate(solver_lines(means)):
        if rows["is_search"].all() and not rows["is_open"].any():
            look["label"] = f"{problem.title} ({look['label']})"
        elif (
            lacks_best
            and len(rows) == len(points)
            and np.allclose(rows["value"], points["best"], atol=0, equal_nan=True)
        ):
            look["label"], lacks_best = f"{BEST_KNOWN} ({look['label']})", False
        elif rows["is_search"].all():
            look["label"] += ", gap open"
        if (draws := rows["draws"].sum()) < all_draws:
            look["label"] += f", on {draws:,} of {all_draws:,} draws"
        elif failed := rows["failed"].sum():
            look["label"] += f", {failed:,} failed"
        spacing = staggered_markers(curve) if len(rows) > _MOST_MARKERS else None
        ax.plot(rows["snr_db"], rows["value"], markevery=spacing, **look)
    if lacks_best:
        ax.plot(points["snr_db"], points["best"], color="black", linewidth=1.5, zorder=1.9, label=BEST_KNOWN)
    if is_open:
        draw_bounds(ax, [(points["snr_db"], points["bound"], {"color": "black", "label": problem.bound_name()})])
    swept_axis(means, ax)
    ax.set_ylim(bottom=0)
    ax.update_datalim([(snr, 0) for snr in means["snr_db"]])  # also those at which no draw is feasible
    ax.autoscale(axis="x")
    unit = RATE_UNIT if problem.unit == "bit" else f"({problem.unit or 'linear'})"
    quantity = f"{'mean ' if len(problem) > 1 else ''}{quantity_of(problem)}"
    ax.set_ylabel(f"{quantity[0].upper()}{quantity[1:]} {unit}")
    stack = problem.stack
    tones = 1 if stack.hardening else stack.tones
    title = str(Sizes(int(problem.finite().sum()), tones, stack.rx_antennas, stack.tx_antennas))
    title += f", {kind_of_rates(problem)}" if stack.is_uncertain else ""
    if problem.has_targets and (points["feasible"] < 1).any():
        _label_feasible_shares(points.dropna(subset="feasible"), ax)
        title += ", mean and share of the feasible draws"
    legend(ax, title)


def _label_feasible_shares(points: pd.DataFrame, ax: Axes) -> None:
    """Write the shares along the top, as they belong to no solver."""
    shown = points.iloc[:: -(-len(points) // (_MOST_MARKERS // 2 + 1))]
    for snr, share in zip(shown["snr_db"], shown["feasible"], strict=True):
        ax.annotate(f"{share:.0%}", (snr, 0.98), xycoords=ax.get_xaxis_transform(), ha="center", va="top")
    ax.set_ylim(top=1.12 * ax.get_ylim()[1])
    ax.margins(x=0.08)
