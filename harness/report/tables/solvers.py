"""What the tables say. `render` turns them into Markdown and LaTeX."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from mccbench.report.summaries.statistics import SHIFT_SECONDS, summarise_solvers
from mccbench.report.summaries.sweeps import SweepView, describe, shown
from mccbench.report.tables.table import Column, Table
from mccbench.report.writing import numbers
from mccbench.report.writing.text import slug
from mccbench.running.results import Results

OUTAGE_FROM = 100  # draws; with fewer, the 5% quantile has no lower confidence limit


def summary_table(results: Results) -> Table:
    data = summarise_solvers(results, results.pooled, ["model", "solver"])
    columns = _solver_columns(data, ["model"], with_rate=False)
    caption = _solver_caption(results, data)
    if (data.groupby("model", observed=True)["attempts"].nunique() > 1).any():
        caption += " The solvers did not all try the same channels."
    if len(results.pooled) < len(results.attempts):
        caption += " Settings with a tolerance looser than 1e−6 are only in their own sweep's table."
    return _table("summary", "Solvers over all sweeps", caption, data, columns, ["model"])


def all_tables(results: Results, sweeps: list[SweepView]) -> Iterator[Table]:
    yield summary_table(results)
    for sweep in sweeps:
        setting = f"{sweep.name}{f', with {describe(sweep.fixed)}' if sweep.fixed else ''}"
        data = sweep.solvers
        yield _table(
            f"sweep_{slug(sweep.name)}",
            f"Solvers in sweep {setting}",
            _solver_caption(results, data) + " A mean rate is over the attempts that gave an answer.",
            data,
            _parameter_columns(sweep, data) + _solver_columns(data, ["cell", "model"], with_rate=True),
            ["cell", "model"],
        )
        if sweep.rates["model"].nunique() > 1 or sweep.rates["draws"].max() >= OUTAGE_FROM:
            yield _rates_table(sweep, setting)
    if results.attempts["setup_seconds"].notna().any():
        yield _setup_table(results)


def _solver_caption(results: Results, data: pd.DataFrame) -> str:
    shift, charge = numbers.duration(SHIFT_SECONDS), f"{results.plan.timeout:g} s"
    caption = (
        "Solved: within 1e−6 of the truth, with the 95% interval of the share. Iterations and time: median / 95th "
        f"percentile of all attempts. SGM: geometric mean of time, shifted by {shift}, with a failure charged "
        f"{charge}. Speed-up: median over the channels that the reference solved, with a failure as 0. "
        "Best entries are bold."
    )
    return caption + (" †Amortised over a batch." if data["amortised"].any() else "")


def _solver_columns(data: pd.DataFrame, groups: list[str], with_rate: bool) -> list[Column]:
    rows: list[Any] = list(data.itertuples())
    grouped = data.groupby(groups, observed=True)

    def best(name: str, cells: list[str], end: Any) -> list[bool]:
        """The group's best value and whatever reads the same, unless that is every entry."""
        top, group = data[name] == grouped[name].transform(end), grouped.ngroup()
        shown_as = pd.Series(cells, data.index)
        marked = top | (shown_as == shown_as.where(top).groupby(group).transform("first"))
        return list(marked & ~marked.groupby(group).transform("all"))

    def number(title: str, name: str, cells: Iterable[str], end: str = "") -> Column:
        texts = list(cells)
        return Column(title, texts, list(data[name]), best(name, texts, end) if end else None)

    def share(row: Any) -> str:
        low, high = map(numbers.percent, (row.solved_share_low, row.solved_share_high))
        return f"{numbers.percent(row.solved_share)} ({low}–{high})"

    def pair(show: Any, name: str) -> Iterator[str]:
        return (f"{show(a)} / {show(b)}" for a, b in zip(data[f"median_{name}"], data[f"p95_{name}"], strict=True))

    marks = ["†" if row.amortised else "" for row in rows]
    rates = (numbers.with_interval(row.mean_sum_rate, row.mean_sum_rate_half_width) for row in rows)
    times = map(str.__add__, pair(numbers.duration, "seconds"), marks)
    columns = [
        *([Column("Model", list(data["model"]))] if data["model"].nunique() > 1 or not with_rate else []),
        Column("Solver", list(data["solver"])),
        number("Failed", "failed", (f"{row.failed:,}/{row.attempts:,}" for row in rows)),
        number("Solved (%)", "solved_share", map(share, rows), "max"),
        *([number("Mean rate (bit)", "mean_sum_rate", rates)] if with_rate else []),
        number("Worst error", "worst_error", map(numbers.error, data["worst_error"])),
        number("Iterations", "median_iterations", pair(numbers.count, "iterations")),
        number("Time", "median_seconds", times),
        number("SGM", "shifted_geomean_seconds", map(numbers.duration, data["shifted_geomean_seconds"]), "min"),
    ]
    if data["speedup"].notna().any():
        columns.append(number("Speed-up", "speedup", map(numbers.significant, data["speedup"]), "max"))
    return columns


def _parameter_columns(sweep: SweepView, data: pd.DataFrame) -> list[Column]:
    return [
        Column(
            numbers.PARAMETER_TITLES[key],
            [shown(key, value) for value in data[key]],
            list(data[key].astype(float)) if pd.api.types.is_float_dtype(data[key]) else None,
        )
        for key in sweep.varied
    ]


def _rates_table(sweep: SweepView, setting: str) -> Table:
    data = sweep.rates
    rows: list[Any] = list(data.itertuples())
    means = [numbers.with_interval(row.mean_rate, row.mean_rate_half_width) for row in rows]
    columns = [
        *_parameter_columns(sweep, data),
        Column("Model", list(data["model"])),
        Column("Draws", [f"{row.draws:,}" for row in rows], list(data["draws"])),
        Column("Mean rate (bit)", means, list(data["mean_rate"])),
    ]
    caption = "The best certified sum rate of each channel, with 95% intervals."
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
        columns.append(Column("Uncertain", [str(row.uncertain) for row in rows], list(data["uncertain"])))
        caption += " Uncertain: channels whose tightest bounds are more than 1e−6 apart."
    return _table(f"rates_{slug(sweep.name)}", f"Rates in sweep {setting}", caption, data, columns, ["cell"])


def _setup_table(results: Results) -> Table:
    rows = results.attempts[results.attempts["setup_seconds"].notna()]
    rows = rows.assign(antennas=results.cells["antennas"].to_numpy()[rows["cell"]])
    measures = ["iterations", "inner_iterations", "setup_seconds", "seconds"]
    data = rows.groupby(["antennas", "model", "solver"], observed=True)[measures].median().reset_index()
    titles = ("Solves", "Inner iterations", "Set-up", "Total time")
    shows: list[Callable[[float], str]] = [numbers.count, numbers.count, numbers.duration, numbers.duration]
    columns = [
        Column("Antennas", [shown("antennas", value) for value in data["antennas"]]),
        Column("Model", list(data["model"])),
        Column("Solver", list(data["solver"])),
        *(
            Column(t, [show(v) for v in data[m]], list(data[m]))
            for t, show, m in zip(titles, shows, measures, strict=True)
        ),
    ]
    caption = "Medians per channel. Set-up is cvxpy's building and compiling, and is part of the total time."
    return _table("references", "Where the cvxpy solvers spend their time", caption, data, columns, ["antennas"])


def _table(name: str, title: str, caption: str, data: pd.DataFrame, columns: list[Column], groups: list[str]) -> Table:
    starts = list(~data.duplicated(groups))
    return Table(name, title, caption, data.drop(columns="cell", errors="ignore"), columns, starts)
