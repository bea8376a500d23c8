"""A table before it is written, and the columns that many have."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from mccbench.report.writing import numbers, parameters
from mccbench.running.plan import Plan

AMORTISED = " †Amortised over a batch."


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    values: list[float] | None = None  # what a number sorts by; None for text
    best: list[bool] | None = None

    @classmethod
    def of(cls, title: str, values: pd.Series[float], show: Callable[[float], str]) -> Column:
        return cls(title, [show(value) for value in values], list(values))

    @classmethod
    def of_means(cls, title: str, data: pd.DataFrame, name: str, scale: float = 1) -> Column:
        """From the columns NAME and NAME_half_width."""
        means = scale * data[name]
        return cls(title, list(map(numbers.with_interval, means, scale * data[f"{name}_half_width"])), list(means))


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    caption: str
    data: pd.DataFrame = field(repr=False)  # at full precision, for the CSV
    columns: list[Column] = field(repr=False)
    group_starts: list[bool] = field(repr=False)


def grouped(name: str, title: str, caption: str, data: pd.DataFrame, columns: list[Column], by: list[str]) -> Table:
    return Table(name, title, caption, data.drop(columns="cell", errors="ignore"), columns, list(~data.duplicated(by)))


def parameter_columns(keys: list[str], data: pd.DataFrame) -> list[Column]:
    return [
        Column(
            parameters.TITLES[key],
            [parameters.shown(key, value) for value in data[key]],
            list(data[key].astype(float)) if data[key].dtype.kind in "if" else None,
        )
        for key in keys
    ]


def model_columns(data: pd.DataFrame) -> list[Column]:
    """None where all rows have one model."""
    return [Column("Model", list(data["model"]))] if data["model"].nunique() > 1 else []


def code_column(plan: Plan, data: pd.DataFrame) -> Column:
    languages = {solver.label: solver.language or "plug-in" for solver in plan.solvers}
    return Column("Code", [languages[label] for label in data["solver"]])


def time_column(data: pd.DataFrame) -> Column:
    cells = [
        f"{numbers.duration(median)} / {numbers.duration(p95)}{'†' if amortised else ''}"
        if median == median
        else numbers.MISSING
        for median, p95, amortised in data[["median_seconds", "p95_seconds", "amortised"]].to_numpy()
    ]
    return Column("Time", cells, list(data["median_seconds"]))
