"""The optimum itself, whichever solver found it."""

from typing import Any

from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import Column, Table, grouped, parameter_columns
from mccbench.report.writing import numbers
from mccbench.report.writing.text import slug

OUTAGE_FROM = 100  # draws; with fewer, the 5% quantile has no lower confidence limit


def is_telling(sweep: SweepView) -> bool:
    rates = sweep.rates
    return bool("users" in rates or rates["model"].nunique() > 1 or rates["draws"].max() >= OUTAGE_FROM)


def rates_table(sweep: SweepView) -> Table:
    data = sweep.rates
    rows: list[Any] = list(data.itertuples())
    columns = [
        *parameter_columns(sweep.varied, data),
        *([] if "users" in data else [Column("Model", list(data["model"]))]),
        Column.of("Draws", data["draws"], numbers.count),
        Column.of_means("Mean rate (bit)", data, "mean_rate"),
    ]
    caption = f"The best certified {'weighted ' * sweep.is_weighted}sum rate of each channel, with 95% intervals."
    if data["draws"].max() >= OUTAGE_FROM:
        outages = [numbers.with_range(r.outage_rate, r.outage_rate_low, r.outage_rate_high) for r in rows]
        columns.append(Column("5% outage (bit)", outages, list(data["outage_rate"])))
    if data["model"].nunique() > 1:
        reachable = data["mean_rate"].where(data["model"] == "cognitive").groupby(data["cell"]).transform("max")
        data = data.assign(excess=(data["mean_rate"] / reachable - 1).where(data["model"] == "cooperative"))
        cells = [
            numbers.significant(100 * share) if abs(share) > 1e-7 or share != share else "0" for share in data["excess"]
        ]
        columns.append(Column("Excess (%)", cells, list(data["excess"])))
        caption += " Excess: how far the cooperative mean, the paper's equation (2), lies above the reachable one."
    if data["uncertain"].any():
        columns.append(Column.of("Uncertain", data["uncertain"], numbers.count))
        caption += " Uncertain: channels whose tightest bounds are more than 1e−6 apart."
    return grouped(f"rates_{slug(sweep.name)}", f"Rates in sweep {sweep.title}", caption, data, columns, ["cell"])
