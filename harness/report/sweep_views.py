"""A sweep's part of the results, and the slices of it that one figure can show."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mccbench.report.titles import ERROR_KEY, describe, slug, with_rate_kinds
from mccbench.running.models import Model
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.core.problem import Problem

MOST_SLICES = 3


@dataclass(frozen=True)
class SweepView:
    """A sweep's rows whose values can share an axis: those of all its sum rates, or those of one other problem.

    Each table has the cell's number and parameters, and may be empty.
    """

    name: str
    problem: type[Problem]  # of sum rates, any one
    cells: dict[int, Cell]  # by their numbers
    varied: list[str]
    fixed: dict[str, object]
    solvers: pd.DataFrame  # the exact ones, by cell, model and solver
    optima: pd.DataFrame  # by cell and model
    shares: pd.DataFrame  # by cell, model and solver, where a heuristic ran
    gains: pd.DataFrame  # of cognition, by cell and scheme

    @property
    def is_network(self) -> bool:
        return next(iter(self.cells.values())).is_network

    @property
    def draws_delivery(self) -> bool:
        """Whether it has a figure of the rates against the estimates' error."""
        return ERROR_KEY in self.varied and self.problem.more_is_better

    @property
    def title(self) -> str:
        name = self.name if self.problem.is_sum_rate else f"{self.name} ({self.problem.title})"
        setting = with_rate_kinds(self._describe(self.fixed), list(self.cells.values()))
        return f"{name}, with {setting}" if setting else name

    @property
    def stem(self) -> str:
        """What stands for the sweep in the names of files."""
        return slug(self.name) if self.problem.is_sum_rate else f"{slug(self.name)}_{self.problem.name}"

    @property
    def quantity(self) -> str:
        """What the values are, such as "weighted rate"."""
        if self.problem.is_sum_rate:
            is_weighted = any(key in self.optima for key in ("mu", "weights", "weight_ratio"))
            return "weighted rate" if is_weighted else "sum rate"
        if self.problem.more_is_better and self.fixed.get("users") == 1:
            return "rate"
        is_weighted = any(
            parameter.is_relative and parameter.key in self.optima for parameter in self.problem.parameters
        )
        return f"weighted {self.problem.quantity}" if is_weighted else self.problem.quantity

    def with_parameters(self, summary: pd.DataFrame) -> pd.DataFrame:
        """Put the cells' parameters before the columns of a further summary."""
        return self.optima[["cell", *self.varied, *self.fixed]].drop_duplicates("cell").merge(summary, on="cell")

    def setting(self, rows: pd.DataFrame, held: dict[str, object]) -> str:
        """What is the same for these rows, leaving out the keys that none of them has a use for."""
        setting = self._describe({key: value for key, value in self.fixed.items() if rows[key].notna().any()} | held)
        return with_rate_kinds(setting, [self.cells[number] for number in rows["cell"].unique()])

    def _describe(self, setting: dict[str, object]) -> str:
        """Where the aim is to spend less, `snr_db` is no SNR that anybody sees, but the most that may be spent."""
        if self.problem.more_is_better:
            return describe(setting)
        return describe({"budget_db" if key == "snr_db" else key: value for key, value in setting.items()})


def sweep_views(
    results: Results, *, solvers: pd.DataFrame, optima: pd.DataFrame, shares: pd.DataFrame, gains: pd.DataFrame
) -> Iterator[SweepView]:
    """Deal the subjects' summaries out to the sweeps."""
    axis = np.where(where_problem(optima, lambda problem: problem.is_sum_rate), "", optima["model"].astype(str))
    for (name, _), rows in optima.groupby([results.cells["sweep"].to_numpy()[optima["cell"]], axis], sort=False):
        problem, cells = Model.named(rows["model"].iloc[0]).problem, results.cells.loc[rows["cell"].unique()]
        keys = [key for key in cells.columns if any(key in results.plan.cells[k].parameters for k in cells.index)]
        cells = cells[keys].infer_objects()
        # A key with one value, which only some cells have a use for, is not swept.
        varied = [key for key in keys if cells[key].nunique() > 1]
        fixed = {key: cells[key].dropna().iloc[0] for key in keys if cells[key].nunique() == 1}
        parameters = cells.rename_axis("cell").reset_index()
        parts = [summary[summary["model"].isin(rows["model"])] for summary in (solvers, optima, shares)]
        parts.append(gains if problem.is_sum_rate else gains.head(0))
        its_cells = {number: results.plan.cells[number] for number in cells.index}
        yield SweepView(
            str(name), problem, its_cells, varied, fixed, *(parameters.merge(part, on="cell") for part in parts)
        )


def where_problem(rows: pd.DataFrame, holds: Callable[[type[Problem]], bool]) -> "pd.Series[bool]":
    """Mark the rows of those models for whose problem something holds."""
    return rows["model"].isin([name for name in rows["model"].unique() if holds(Model.named(name).problem)])


def x_axes(sweep: SweepView) -> Iterator[str]:
    """The swept quantities that are worth a figure of the optimum. Rates against the error have one of their own."""
    counts = {key: sweep.optima[key].nunique() for key in sweep.varied if key != "tol"}
    for key, count in counts.items():
        if key == ERROR_KEY and sweep.draws_delivery:
            continue
        # Two values already show as two curves in the other quantity's figure.
        shown_elsewhere = (len(sweep.varied) == 2 or sweep.is_network) and max(counts.values()) > 2
        is_switch = sweep.is_network and sweep.optima[key].dtype == bool and key != next(iter(counts))
        if count > 2 or (count == 2 and not shown_elsewhere and not is_switch):
            yield key


class Slice(NamedTuple):
    """One model's rows with the other parameters held. `name` is for the figure's file, `setting` for its caption."""

    name: str
    model: str
    setting: str
    rows: pd.DataFrame


def by_model(data: pd.DataFrame, sweep: SweepView, axes: list[str], most: int = MOST_SLICES) -> Iterator[Slice]:
    """The `slices` of each model in turn, in the order of the first axis."""
    for model, of_model in data.groupby("model", observed=True):
        cut = slices(of_model, sweep, axes, most)
        for number, (held, rows) in enumerate(cut, 1):
            named = Model.named(str(model)).label
            name = "_".join(filter(None, [slug(sweep.name), named, str(number) if len(cut) > 1 else ""]))
            setting = ", ".join(filter(None, [named, sweep.setting(rows, held)]))
            yield Slice(name, str(model), setting, ordered(rows, axes[0]) if axes else rows)


def curves_only(parts: Iterable[Slice], key: str, column: str) -> Iterator[Slice]:
    """The slices in which a column has values at more than one point of the axis."""
    return (part for part in parts if part.rows.loc[part.rows[column].notna(), key].nunique() > 1)


def with_last(data: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Move these columns to the end, as scripts read the others from a CSV file by position."""
    return data[[*data.columns.drop(names), *names]]


def slices(
    data: pd.DataFrame, sweep: SweepView, axes: list[str], most: int = MOST_SLICES
) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows for each setting of the other parameters; if those are many, for the middle one only."""
    data = data.dropna(subset=axes)
    others = [key for key in sweep.varied if key not in axes]
    if not others or data.empty:
        return [({}, data)] if len(data) else []
    if len(data.drop_duplicates(others)) > most:
        for key in others:
            values = data[key].drop_duplicates()
            data = data[data[key].isin(values.iloc[[(len(values) - 1) // 2]])]
    groups = data.groupby(others, sort=False, dropna=False)
    return [(dict(zip(others, values, strict=True)), rows) for values, rows in groups]


def ordered(data: pd.DataFrame, key: str) -> pd.DataFrame:
    return data.sort_values(key, kind="stable") if data[key].dtype.kind in "if" else data
