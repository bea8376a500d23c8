"""A table before it is written."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Column:
    title: str
    cells: list[str]
    values: list[float] | None = None  # what a number sorts by; None for text
    best: list[bool] | None = None


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    caption: str
    data: pd.DataFrame = field(repr=False)  # at full precision, for the CSV
    columns: list[Column] = field(repr=False)
    group_starts: list[bool] = field(repr=False)
