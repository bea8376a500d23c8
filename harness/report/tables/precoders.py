"""How far each heuristic is from the optimum."""

import math

import pandas as pd

from mccbench.report.summaries.shares import summarise_shares
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import (
    AMORTISED,
    Column,
    Table,
    code_column,
    grouped,
    mean_column,
    model_columns,
    named_as_rates,
    setting_columns,
    time_column,
)
from mccbench.report.writing import numbers
from mccbench.running.models import problem_of
from mccbench.running.results import Results

_SPLIT = (
    " Linear and Own split what is lost, in percent and in decibels, into the price of being linear, which the best "
    "linear precoder pays too, and the method's own."
)
_OF_BOUND = (
    " ≥: some of these shares are of a bound that may be out of reach, because it is relaxed or its search ended open."
)


def summary_table(results: Results, scored: pd.DataFrame) -> Table:
    data = summarise_shares(scored, ["model", "solver"])
    caption = _caption(results, data)
    if _has_loss(data).any():
        caption += " The loss is a mean over the settings."
    if (data.groupby("model", observed=True)["attempts"].nunique() > 1).any():
        caption += " The solvers did not all try the same channels."
    columns = model_columns(data) + _columns(results, data, Column.of("Channels", data["attempts"], numbers.count))
    data = named_as_rates(data, "mean_sum_rate")
    return grouped("precoders", "Precoders over all sweeps", caption, data, columns, ["model"])


def sweep_table(results: Results, sweep: SweepView) -> Table:
    data = sweep.shares
    columns = [*setting_columns(sweep, data), *_columns(results, data, mean_column(sweep.problem, data))]
    caption = _caption(results, data)
    if not sweep.problem.more_is_better:
        caption += f" A mean {sweep.quantity} is over the draws on which the solver's share is not 0."
    data, title = named_as_rates(data, "mean_sum_rate").assign(sweep=sweep.name), f"Precoders in sweep {sweep.title}"
    return grouped(f"precoders_{sweep.stem}", title, caption, data, columns, ["cell", "model"])


def _columns(results: Results, data: pd.DataFrame, own: Column) -> list[Column]:
    means = 100 * data["mean_share"]
    shares = list(map(numbers.share_with_interval, means, 100 * data["mean_share_half_width"]))
    of_bound = data["of_bound"] > 0
    columns = [
        Column("Solver", list(data["solver"])),
        code_column(results.plan, data),
        own,
        _marked(Column("Share (%)", shares, list(means)), "≥", of_bound),
        _marked(Column.of("5th percentile (%)", 100 * data["p5_share"], numbers.fixed(1)), "≥", of_bound),
    ]
    if _is_split(data):
        columns += _split_columns(100 * data["price_share"], 100 * data["own_share"], data, "%", 1)
    if _has_loss(data).any():
        columns.append(Column.of("Loss (dB)", data["loss_db"], numbers.fixed(2)))
    if _is_split(data):
        columns += _split_columns(data["price_db"], data["own_db"], data, "dB", 2)
    faults = (("Failed", data["failed"]), ("Infeasible", data["infeasible"]))
    return [
        *columns,
        time_column(data),
        *(Column.of(title, counts, numbers.count) for title, counts in faults if counts.any()),
    ]


def _split_columns(
    price: "pd.Series[float]", own: "pd.Series[float]", data: pd.DataFrame, unit: str, decimals: int
) -> list[Column]:
    is_open = data["price_bounded"] > 0
    return [
        _marked(Column.of(f"Linear ({unit})", price, numbers.fixed(decimals)), "≤", is_open | (data["of_bound"] > 0)),
        _marked(Column.of(f"Own ({unit})", own, numbers.fixed(decimals)), "≥", is_open),
    ]


def _marked(column: Column, sign: str, where: "pd.Series[bool]") -> Column:
    rows = zip(column.cells, column.values or (), where, strict=True)
    cells = [f"{sign} {cell}" if marked and math.isfinite(value) else cell for cell, value, marked in rows]
    return Column(column.title, cells, column.values)


def _is_split(data: pd.DataFrame) -> bool:
    return "price_share" in data and bool(data["price_share"].notna().any())


def _has_loss(data: pd.DataFrame) -> "pd.Series[bool]":
    return pd.Series([problem_of(model).more_is_better for model in data["model"]], data.index, bool)


def _caption(results: Results, data: pd.DataFrame) -> str:
    from_files = [solver.label for solver in results.plan.solvers if solver.is_file]
    has_targets = any(problem_of(model).has_targets for model in data["model"])
    of = "optimum or bound" if data["of_bound"].any() else "optimum"
    remarks = {
        f"Share: of each channel's certified {of}, as a mean with its 95% interval and as the 5th percentile.": True,
        _OF_BOUND: data["of_bound"].any(),
        " Draws whose targets cannot be met are left out, and missing a target is a share of 0.": has_targets,
        " Loss: the rise in noise at which the mean optimum falls to the solver's.": _has_loss(data).any(),
        _SPLIT: _is_split(data),
        " ≤ and ≥ in these: an optimum is only bounded.": _is_split(data)
        and (data["price_bounded"].any() or data["of_bound"].any()),
        " Time: median / 95th percentile.": True,
        " Precoders from a file have no time.": data["solver"].isin(from_files).any(),
        " A loss is missing where a value is 0, the optimum is not known, or the run is unfinished.": (
            _has_loss(data) & data["loss_db"].isna()
        ).any(),
        " Failed: gave no answer, which is a share of 0.": data["failed"].any(),
        " Infeasible: broke a limit, and was scored after scaling into it"
        + (", or missed a target." if has_targets else "."): data["infeasible"].any(),
        AMORTISED: data["amortised"].any(),
    }
    return "".join(remark for remark, applies in remarks.items() if applies)
