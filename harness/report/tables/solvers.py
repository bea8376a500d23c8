"""How often, how well and how fast the exact solvers reach the optimum."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from mccbench.report.summaries.statistics import SHIFT_SECONDS, summarise_solvers
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import (
    AMORTISED,
    Column,
    Table,
    code_column,
    grouped,
    mean_column,
    named_as_rates,
    setting_columns,
    time_column,
)
from mccbench.report.writing import numbers
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import Cell, show
from mccbench.scenarios.wording import counted


def summary_table(results: Results) -> Table:
    data = summarise_solvers(results, results.pooled, ["model", "solver"])
    columns = [Column("Model", list(data["model"])), *_columns(data, ["model"]), code_column(results.plan, data)]
    caption = _caption(results, data)
    if (data.groupby("model", observed=True)["attempts"].nunique() > 1).any():
        caption += " The solvers did not all try the same channels."
    if len(results.pooled) < len(results.attempts):
        caption += " Settings with a tolerance looser than 1e−6 are only in their own sweep's table."
    data = named_as_rates(data, "mean_sum_rate")
    return grouped("summary", "Solvers over all sweeps", caption, data, columns, ["model"])


def sweep_table(results: Results, sweep: SweepView) -> Table:
    data, groups = sweep.solvers, ["cell", "model"]
    means = mean_column(sweep.problem, data)
    columns = [*setting_columns(sweep, data), *_columns(data, groups, means)]
    caption = _caption(results, data) + " A mean is over the attempts that gave a value."
    data = named_as_rates(data, "mean_sum_rate")
    return grouped(f"sweep_{sweep.stem}", f"Solvers in sweep {sweep.title}", caption, data, columns, groups)


def setup_table(results: Results) -> Table:
    rows = results.attempts[results.attempts["setup_seconds"].notna()]
    rows = rows.assign(antennas=np.array(list(map(_size, results.plan.cells)))[rows["cell"]])
    measures = ["iterations", "inner_iterations", "setup_seconds", "seconds"]
    data = rows.groupby(["antennas", "model", "solver"], observed=True)[measures].median().reset_index()
    columns = [
        Column("Antennas", [size if " " in size else f"({size.replace('x', ',')})" for size in data["antennas"]]),
        Column("Model", list(data["model"])),
        Column("Solver", list(data["solver"])),
        Column.of("Solves", data["iterations"], numbers.count),
        Column.of("Inner iterations", data["inner_iterations"], numbers.count),
        Column.of("Set-up", data["setup_seconds"], numbers.duration),
        Column.of("Total time", data["seconds"], numbers.duration),
    ]
    caption = "Medians per channel. Set-up is cvxpy's building and compiling, and is part of the total time."
    return grouped("references", "Where the cvxpy solvers spend their time", caption, data, columns, ["antennas"])


def _size(cell: Cell) -> str:
    if not cell.is_network:
        return show(cell.get("antennas"))
    if cell.get("pairs"):
        return counted(cell.get("pairs"), "pair")
    return f"{cell.get('tx_antennas')} for {counted(cell.get('users'), 'user')}"


def _caption(results: Results, data: pd.DataFrame) -> str:
    shift, charge = numbers.duration(SHIFT_SECONDS), f"{results.plan.timeout:g} s"
    caption = (
        "Solved: within 1e−6 of the truth, with the 95% interval of the share. Iterations and time: median / 95th "
        f"percentile of all attempts. SGM: geometric mean of time, shifted by {shift}, with a failure charged "
        f"{charge}. Best entries are bold."
    )
    remarks = {
        " Speed-up: median over the channels that the reference solved, with a failure as 0.": data["speedup"].notna(),
        " Infeasible: solved by proving that the targets cannot be met.": data["infeasible"],
        " Only bounded: the search ended with its gap open, which is neither solved nor failed.": data["bounded"],
        AMORTISED: data["amortised"],
    }
    return caption + "".join(remark for remark, applies in remarks.items() if applies.any())


def _other_endings(data: pd.DataFrame) -> Iterator[Column]:
    if data["infeasible"].any():
        yield Column.of("Infeasible", data["infeasible"], numbers.count)
    if data["bounded"].any():
        yield Column.of("Only bounded", data["bounded"], numbers.count)
        yield Column.of("Widest gap", data["widest_gap"], numbers.error)


def _columns(data: pd.DataFrame, groups: list[str], *means: Column) -> list[Column]:
    rows: list[Any] = list(data.itertuples())
    by_group = data.groupby(groups, observed=True)

    def best(name: str, cells: list[str], end: Any) -> list[bool]:
        """The group's best value and whatever reads the same, unless that is every entry."""
        top, group = data[name] == by_group[name].transform(end), by_group.ngroup()
        shown_as = pd.Series(cells, data.index, dtype=object)
        marked = top | (shown_as == shown_as.where(top).groupby(group).transform("first"))
        return list(marked & ~marked.groupby(group).transform("all"))

    def number(title: str, name: str, cells: Iterable[str], end: str = "") -> Column:
        texts = list(cells)
        return Column(title, texts, list(data[name]), best(name, texts, end) if end else None)

    def share(row: Any) -> str:
        return numbers.percent_with_range(row.solved_share, row.solved_share_low, row.solved_share_high)

    iterations = (f"{numbers.count(row.median_iterations)} / {numbers.count(row.p95_iterations)}" for row in rows)
    columns = [
        Column("Solver", list(data["solver"])),
        number("Failed", "failed", (f"{row.failed:,}/{row.attempts:,}" for row in rows)),
        number("Solved (%)", "solved_share", map(share, rows), "max"),
        *_other_endings(data),
        *means,
        Column.of("Worst error", data["worst_error"], numbers.error),
        number("Iterations", "median_iterations", iterations),
        time_column(data),
        number("SGM", "shifted_geomean_seconds", map(numbers.duration, data["shifted_geomean_seconds"]), "min"),
    ]
    if data["speedup"].notna().any():
        columns.append(number("Speed-up", "speedup", map(numbers.significant, data["speedup"]), "max"))
    return columns
