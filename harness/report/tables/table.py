"""A table before it is written, and the columns that many have."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.writing import numbers, parameters
from mccbench.report.writing.problems import CAPACITY_MODELS, with_unit
from mccbench.running.models import problem_of
from mccbench.running.plan import Plan
from mccbench.solvers.core.problem import Problem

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
            parameters.title_of(key),
            [parameters.shown(key, value) for value in data[key]],
            list(data[key].astype(float)) if data[key].dtype.kind in "if" else None,
        )
        for key in keys
    ]


def model_columns(data: pd.DataFrame) -> list[Column]:
    """None where all rows have one model, and the capacity is meant."""
    if data["model"].nunique() == 1 and data["model"].iloc[0] in CAPACITY_MODELS:
        return []
    return [Column("Model", list(data["model"]))]


def setting_columns(sweep: SweepView, data: pd.DataFrame) -> list[Column]:
    """What tells a sweep's rows apart. A problem that is no sum rate is named in the title instead."""
    columns = parameter_columns(sweep.varied, data)
    return columns + model_columns(data) if sweep.problem.is_sum_rate else columns


def mean_column(problem: type[Problem], data: pd.DataFrame) -> Column:
    quantity = "rate" if problem.is_sum_rate else problem.quantity
    return Column.of_means(with_unit(f"Mean {quantity}", problem), data, "mean_value")


def named_as_rates(data: pd.DataFrame, name: str) -> pd.DataFrame:
    """For the CSV file, `mean_value` gets this name where it is a sum rate, and keeps its own for other problems."""
    is_rate = np.array([problem_of(model).is_sum_rate for model in data["model"]], bool)
    names = {"mean_value": name, "mean_value_half_width": f"{name}_half_width"}
    if is_rate.all():
        return data.rename(columns=names)
    return data.assign(**{new: data[old].where(is_rate) for old, new in names.items()}) if is_rate.any() else data


def code_column(plan: Plan, data: pd.DataFrame) -> Column:
    solvers = {solver.label: solver for solver in plan.solvers}
    rows = data[["solver", "model"]].to_numpy()
    return Column("Code", [solvers[label].language_in(model) or "plug-in" for label, model in rows])


def time_column(data: pd.DataFrame) -> Column:
    cells = [
        f"{numbers.duration(median)} / {numbers.duration(p95)}{'†' if amortised else ''}"
        if np.isfinite(median)
        else numbers.MISSING
        for median, p95, amortised in data[["median_seconds", "p95_seconds", "amortised"]].to_numpy()
    ]
    return Column("Time", cells, list(data["median_seconds"]))
