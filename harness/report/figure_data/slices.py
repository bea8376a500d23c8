"""Cutting a sweep down to what one figure can show."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.writing.text import slug
from mccbench.scenarios.suites.cell import NETWORK

MOST_SLICES = 3


class Slice(NamedTuple):
    """One model's rows with the other parameters held. `name` is for the figure's file, `setting` for its title."""

    name: str
    model: str
    setting: str
    rows: pd.DataFrame


def x_axes(sweep: SweepView) -> Iterator[str]:
    """The swept quantities that are worth a figure of the optimum."""
    counts = {key: sweep.optima[key].nunique() for key in sweep.varied if key != "tol"}
    for key, count in counts.items():
        # Two values already show as two curves in the other quantity's figure.
        shown_elsewhere = (len(sweep.varied) == 2 or sweep.is_network) and max(counts.values()) > 2
        is_switch = sweep.is_network and sweep.optima[key].dtype == bool and key != next(iter(counts))
        if count > 2 or (count == 2 and not shown_elsewhere and not is_switch):
            yield key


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


def by_model(data: pd.DataFrame, sweep: SweepView, axes: list[str], most: int = MOST_SLICES) -> Iterator[Slice]:
    for model, own in data.groupby("model", observed=True):
        cut = slices(own, sweep, axes, most)
        for number, (held, rows) in enumerate(cut, 1):
            named = "" if model == NETWORK else str(model)
            name = "_".join(filter(None, [slug(sweep.name), named, str(number) if len(cut) > 1 else ""]))
            setting = ", ".join(filter(None, [named, sweep.setting(rows, held)]))
            yield Slice(name, str(model), setting, ordered(rows, axes[0]) if axes else rows)


def ordered(data: pd.DataFrame, key: str) -> pd.DataFrame:
    return data.sort_values(key, kind="stable") if data[key].dtype.kind in "if" else data


def with_timing(part: Slice) -> str:
    return f"{part.setting}, amortised" if part.rows["amortised"].any() else part.setting


def band(data: pd.DataFrame, name: str, column: str) -> dict[str, Any]:
    """The columns `name`, low and high, from COLUMN and COLUMN_half_width."""
    middle, half = data[column], data[f"{column}_half_width"]
    return {name: middle, "low": middle - half, "high": middle + half}
