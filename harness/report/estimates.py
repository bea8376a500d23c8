"""What designs made on an estimated channel deliver on the true one, and how often they break a protected limit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers
from mccbench.report.optima import BEST_KNOWN, draw_shares_below
from mccbench.report.statistics import band, mean_with_interval, share_with_range
from mccbench.report.style import RATE_UNIT, Plot, figure, legend, line_with_band, solver_lines, swept_axis
from mccbench.report.sweep_views import SweepView, by_model, curves_only
from mccbench.report.tables import Column, Table, caption_of, grouped, remark, setting_columns
from mccbench.report.titles import ERROR_KEY, describe, listed, with_unit
from mccbench.running.results import Results
from mccbench.solvers.core.scoring.admission import ROUNDING

ROBUST, ROBUST_BUT_OPEN, TRUSTING = "robust optimum", f"robust, {BEST_KNOWN}", "trusts the estimate"
DESIGN_LOOKS: dict[str, dict[str, Any]] = {
    ROBUST: {"color": "#000000", "marker": "s"},
    ROBUST_BUT_OPEN: {"color": "#000000", "marker": "s"},
    TRUSTING: {"color": "#CC79A7", "marker": "x"},
}
_BROKEN = ["broken_share", "broken_share_low", "broken_share_high"]
_CERTIFIED = "on the estimate with its error as noise, after scaling into any limit that the error makes it exceed"


def summarise_delivery(results: Results, sweep: SweepView) -> pd.DataFrame:
    """A row per cell, model and design, or none if the sweep has no rates on estimates. No answer is a rate of 0.

    The exact solvers that allow for the error find the same optimum, so the one with the most answers stands for all.
    """
    if ERROR_KEY not in sweep.optima or not sweep.problem.more_is_better:
        return pd.DataFrame()
    cells, rows = sweep.optima.loc[sweep.optima[ERROR_KEY].notna(), "cell"], results.counted
    rows = rows[rows["cell"].isin(cells) & rows["model"].isin(sweep.optima["model"])]
    is_robust = ~rows["heuristic"]
    answers = rows[is_robust].groupby(["model", "solver"], observed=True)["solved"].sum()
    standing = pd.MultiIndex.from_frame(rows[["model", "solver"]]).isin(
        answers.groupby("model", observed=True).idxmax().tolist()
    )
    answered = rows["true_value"].notna()
    rows = rows[["cell", "model", "solver", "trusts_estimate"]].assign(
        **rows[["value", "true_value"]].fillna(0.0),
        robust=is_robust,
        open=is_robust & answered & ~rows["solved"],
        failed=~answered,
        broken=(rows["true_load"] > 1 + ROUNDING).astype(float).where(rows["true_load"].notna()),
    )[standing | ~is_robust]
    groups = rows.groupby(["cell", "model", "solver"], observed=True)
    summary = {
        "trusts_estimate": groups["trusts_estimate"].any(),
        "robust": groups["robust"].any(),
        "draws": groups.size(),
        "failed": groups["failed"].sum(),
        "open": groups["open"].sum(),
        **mean_with_interval("mean_value", groups["value"]),
        **mean_with_interval("mean_true_value", groups["true_value"]),
    }
    if "interference_db" in sweep.optima:  # the other limits are on what is sent, which no error changes
        loads = groups["broken"].count()
        summary |= share_with_range("broken_share", groups["broken"].sum(), loads.where(loads > 0))
    data = pd.DataFrame(summary).reset_index()
    return sweep.with_parameters(data.assign(design=_designs(data)))


def _designs(data: pd.DataFrame) -> list[str]:
    """What readers call each row's design. A solver's name is added where that would fit several."""
    is_open = data.groupby("model", observed=True)["open"].transform("sum") > 0
    is_one = data.loc[data["trusts_estimate"], "solver"].nunique() == 1
    designs = []
    for (solver, robust, trusts), open_gap in zip(
        data[["solver", "robust", "trusts_estimate"]].to_numpy(), is_open, strict=True
    ):
        if robust:
            designs.append(ROBUST_BUT_OPEN if open_gap else ROBUST)
        else:
            designs.append(solver if not trusts else TRUSTING if is_one else f"{solver} ({TRUSTING})")
    return designs


def sweep_tables(sweep: SweepView, data: pd.DataFrame) -> Iterator[Table]:
    if data.empty:
        return
    problem = sweep.problem
    columns = [
        *setting_columns(sweep, data),
        Column("Design", list(data["design"])),
        Column.of("Draws", data["draws"], numbers.count),
        Column.of_means(with_unit("Certified", problem), data, "mean_value"),
        Column.of_means(with_unit("Delivered", problem), data, "mean_true_value"),
    ]
    if "broken_share" in data:
        note = (
            "Limit broken: the answers that exceed a protected receiver's limit on its true channel. A robust design "
            "keeps the limit on the mean over the error, and not on each draw."
        )
        columns.append(Column.of_shares("Limit broken (%)", data, "broken_share", note))
    columns.append(Column.tally("Failed", data["failed"], "gave no answer, which is a rate of 0."))
    caption = caption_of(
        f"The mean {sweep.quantity}, with 95% intervals. Certified: {_CERTIFIED}. "
        "Delivered: on the true channel, as it is sent.",
        _why_less(sweep, data),
        *columns,
    )
    title = f"On the true channel in sweep {sweep.title}"
    findings, is_main = _findings(sweep, data), sweep.draws_delivery
    yield grouped(f"delivered_{sweep.stem}", title, caption, data, columns, ["cell"], findings, is_main)


def _why_less(sweep: SweepView, data: pd.DataFrame) -> str:
    is_less = (data["mean_true_value"] < (1 - ROUNDING) * data["mean_value"]).any()
    sentence = "What is certified is each user's mean over the error, and the worst user of each draw may get less."
    return remark(sentence, is_less and not sweep.problem.is_sum_rate)


def _findings(sweep: SweepView, data: pd.DataFrame) -> list[str]:
    """What each design delivers at the largest error."""
    worst = data[data[ERROR_KEY] == data[ERROR_KEY].max()].dropna(subset="mean_true_value")
    clauses = []
    for (model, design), rows in worst.groupby(["model", "design"], observed=True, sort=False):
        name = f"{design}, {model}" if worst["model"].nunique() > 1 else design
        clause = f"{numbers.span(rows['mean_true_value'], sweep.problem.unit)} ({name}"
        if "broken_share" in rows and rows["broken_share"].notna().any():
            clause += f"; limit broken on {numbers.span(100 * rows['broken_share'])}% of the draws"
        clauses.append(f"{clause})")
    at = describe({ERROR_KEY: data[ERROR_KEY].max()})
    sentence = f"In sweep {sweep.name}, with {at}, the mean {sweep.quantity} on the true channel is {listed(clauses)}."
    return [sentence] if clauses else []


def sweep_plots(sweep: SweepView, summary: pd.DataFrame) -> Iterator[Plot]:
    if summary.empty or not sweep.draws_delivery:
        return
    for part in curves_only(by_model(summary, sweep, [ERROR_KEY]), ERROR_KEY, "mean_true_value"):
        rows = part.rows
        has_limit = "broken_share" in rows and rows["broken_share"].notna().any()
        data = rows[[ERROR_KEY, "solver", "design"]].assign(
            **band(rows, "rate", "mean_true_value"),
            certified=rows["mean_value"],
            **{name: rows[name] for name in _BROKEN if has_limit},
            measure=f"Mean {sweep.quantity}",
            setting=part.setting,
        )
        caption = caption_of(
            f"The mean {sweep.quantity} that each design delivers on the true channel in sweep {sweep.name}, with 95% "
            f"bands. Dashed: what is certified for it, {_CERTIFIED}.",
            _why_less(sweep, rows),
            remark("Below: how often a protected receiver's limit is really broken, with Wilson's bands.", has_limit),
            remark("No answer counts as a rate of 0.", rows["failed"].any()),
        )
        yield Plot(f"delivered_{part.name}", caption, delivered_rates, data, is_main=True)


@figure
def delivered_rates(data: pd.DataFrame, ax: Axes) -> None:
    """Each design's rate on the true channel, with 95% bands, beside the rate that is certified on the estimate.

    Columns: the swept quantity, solver, design, rate, low, high, certified, measure. With broken_share,
    broken_share_low and broken_share_high, a panel below shows how often a limit is broken.
    """
    position, curves = swept_axis(data, ax), []
    for rows, usual in solver_lines(data):
        design = str(rows["design"].iloc[0])
        look = usual | DESIGN_LOOKS.get(design, {}) | {"linestyle": "-", "label": design}
        line_with_band(ax, position, rows, "rate", look)
        ax.plot(position(rows), rows["certified"], color=look["color"], linestyle="--", linewidth=0.8)
        curves.append((rows, look))
    ax.set_ylabel(f"{data['measure'].iloc[0]} {RATE_UNIT}")
    ax.set_ylim(bottom=0)
    legend(ax, "Solid: on the true channel. Dashed: certified")
    if "broken_share" in data:
        draw_shares_below(ax, position, curves, "broken_share", "Limit\nbroken (%)")
