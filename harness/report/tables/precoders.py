"""How far each heuristic is from the optimum."""

import pandas as pd

from mccbench.report.summaries.shares import summarise_shares
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import (
    AMORTISED,
    Column,
    Table,
    code_column,
    grouped,
    model_columns,
    parameter_columns,
    time_column,
)
from mccbench.report.writing import numbers
from mccbench.report.writing.text import slug
from mccbench.running.results import Results

_CAPTION = (
    "Share: of each channel's certified optimum, as a mean with its 95% interval and as the 5th percentile. Loss: the "
    "rise in noise at which the optimum's mean rate falls to the solver's. Time: median / 95th percentile."
)


def summary_table(results: Results, scored: pd.DataFrame) -> Table:
    data = summarise_shares(scored, ["model", "solver"])
    caption = _caption(results, data) + " The loss is a mean over the settings."
    if (data.groupby("model", observed=True)["attempts"].nunique() > 1).any():
        caption += " The solvers did not all try the same channels."
    columns = _columns(results, data, Column.of("Channels", data["attempts"], numbers.count))
    return grouped("precoders", "Precoders over all sweeps", caption, data, columns, ["model"])


def sweep_table(results: Results, sweep: SweepView) -> Table:
    data = sweep.shares
    rates = Column.of_means("Mean rate (bit)", data, "mean_sum_rate")
    columns = parameter_columns(sweep.varied, data) + _columns(results, data, rates)
    title = f"Precoders in sweep {sweep.title}"
    return grouped(f"precoders_{slug(sweep.name)}", title, _caption(results, data), data, columns, ["cell", "model"])


def _columns(results: Results, data: pd.DataFrame, own: Column) -> list[Column]:
    means = 100 * data["mean_share"]
    shares = list(map(numbers.share_with_interval, means, 100 * data["mean_share_half_width"]))
    faults = (("Failed", data["failed"]), ("Infeasible", data["infeasible"]))
    return [
        *model_columns(data),
        Column("Solver", list(data["solver"])),
        code_column(results.plan, data),
        own,
        Column("Share (%)", shares, list(means)),
        Column.of("5th percentile (%)", 100 * data["p5_share"], numbers.fixed(1)),
        Column.of("Loss (dB)", data["loss_db"], numbers.fixed(2)),
        time_column(data),
        *(Column.of(title, counts, numbers.count) for title, counts in faults if counts.any()),
    ]


def _caption(results: Results, data: pd.DataFrame) -> str:
    from_files = [solver.label for solver in results.plan.solvers if solver.is_file]
    remarks = {
        " Precoders from a file have no time.": data["solver"].isin(from_files),
        " A loss is missing where a rate is 0, or the run is unfinished.": data["loss_db"].isna(),
        " Failed: gave no answer, which counts as rate 0.": data["failed"],
        " Infeasible: broke a limit, and was scored after scaling into it.": data["infeasible"],
        AMORTISED: data["amortised"],
    }
    return _CAPTION + "".join(remark for remark, applies in remarks.items() if applies.any())
