"""Axes: of a swept quantity, and logarithmic ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mccbench.report.figures.style import RATE_UNIT
from mccbench.report.writing import numbers
from mccbench.report.writing.parameters import COUNTS, shown, title_of
from mccbench.scenarios.suites.cell import LIST_KEYS

Position = Callable[[pd.DataFrame], Any]  # gives rows their places on the axis
LOGARITHMIC_FROM = 50  # the ratio of a count's largest value to its smallest
NARROWEST_TIMES = 3  # the ratio of a time axis's ends
LETTERS_ACROSS = 48  # that fit under an axis


def plain_number(value: float) -> str:
    return f"{value:,g}" if 1e-3 <= value < 1e6 else power_of_ten(value)


def power_of_ten(value: float) -> str:
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.removesuffix('.0')}e{int(exponent)}".removesuffix("e0").replace("-", "−")


def log_axis(ax: Axes, which: str, show: Callable[[float], str] = plain_number) -> None:
    """A logarithmic axis whose labels have no superscripts. Call it after plotting."""
    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    ax.set(**{f"{which}scale": "log"})
    low, high = axis.get_view_interval()
    decades = math.log10(high / low)
    subs = (1.0,) if decades > 2.2 else (1.0, 2.0, 5.0) if decades > 0.8 else (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0)
    axis.set_major_locator(LogLocator(subs=subs, numticks=8))
    axis.set_major_formatter(FuncFormatter(lambda value, _: show(value)))
    axis.set_minor_formatter(NullFormatter())


def time_axis(ax: Axes, which: str) -> None:
    """It spans at least `NARROWEST_TIMES`, since two digits could not tell closer ticks apart."""
    ax.set(**{f"{which}scale": "log"})
    low, high = ax.get_xlim() if which == "x" else ax.get_ylim()
    if (widening := math.sqrt(NARROWEST_TIMES * low / high)) > 1:
        ax.set(**{f"{which}lim": (low / widening, high * widening)})
    log_axis(ax, which, lambda seconds: numbers.duration(seconds, 2).replace(".0 ", " "))


def swept_axis(data: pd.DataFrame, ax: Axes) -> Position:
    """Label the x axis after the data's first column."""
    key = str(data.columns[0])
    ax.set_xlabel(title_of(key))
    values = list(dict.fromkeys(data[key]))
    if data[key].dtype.kind in "if":
        return _numbered(ax, key, sorted(values))
    if key == "antennas" and all(len(set(value.split("x"))) == 1 for value in values):
        ax.set_xlabel("Antennas per node")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return lambda rows: np.array([int(value.split("x")[0]) for value in rows[key]])
    labels = [shown(key, value) for value in values]
    ax.set_xlim(-0.4, len(values) - 0.6)
    crowded = len(labels) * max(map(len, labels)) > LETTERS_ACROSS
    ax.set_xticks(range(len(values)), labels, rotation=35 if crowded else 0, ha="right" if crowded else "center")
    return lambda rows: np.array([values.index(value) for value in rows[key]])


def _numbered(ax: Axes, key: str, values: list[float]) -> Position:
    leftmost = values[0]
    if leftmost == -math.inf:  # a null stands one step before the tightest limit
        low, high = (values[1], values[-1]) if len(values) > 1 else (0.0, 0.0)
        ticks = [tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high]
        ticks = ticks if high > low else values[1:]
        leftmost = low - ((high - low) / 5 or 10)
        ax.set_xticks([leftmost, *ticks], [shown(key, float(tick)) for tick in (-math.inf, *ticks)])
    elif key.endswith("_db"):
        ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    elif key in (*COUNTS, "weight_ratio") and values[-1] >= LOGARITHMIC_FROM * leftmost > 0:
        ax.update_datalim([(leftmost, 0), (values[-1], 0)], updatey=False)
        log_axis(ax, "x")
    elif key in COUNTS:
        ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 4, 5, 10]))
    return lambda rows: np.maximum(rows[key].to_numpy(), leftmost)


def text_of(column: "pd.Series[Any]") -> "pd.Series[str]":
    """An empty text comes back from a CSV file as NaN."""
    return column.astype(object).where(column.notna(), "").astype(str)


def setting_of(data: pd.DataFrame) -> str:
    return text_of(data["setting"]).iloc[0] if "setting" in data else ""


def line_with_band(
    ax: Axes, position: Position, rows: pd.DataFrame, name: str, look: dict[str, Any], aside: float = 0
) -> None:
    """The column `name` between the columns low and high. Error bars stand `aside`, so as not to cover each other."""
    places = position(rows)
    if _is_unordered(rows):
        places, look = places + aside, {"marker": "_", **look, "linestyle": "none"}
        ax.vlines(places, rows["low"], rows["high"], color=look["color"])
    elif rows[name].count() == 1:  # a line or a band through one point cannot be seen
        look = {"marker": "_", **look}
        ax.vlines(places, rows["low"], rows["high"], color=look["color"])
    else:
        ax.fill_between(places, rows["low"], rows["high"], color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(places, rows[name], **look)


def _is_unordered(rows: pd.DataFrame) -> bool:
    """Whether the swept values are names, switches or lists, which no line may join."""
    return rows.columns[0] != "antennas" and (rows.dtypes.iloc[0].kind not in "if" or rows.columns[0] in LIST_KEYS)


def in_shown_unit(data: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, str]:
    """The data, and the unit for the axis. Without a column `unit` they are rates; an empty one is a linear power."""
    unit = text_of(data["unit"]).iloc[0] if "unit" in data else "bit"
    if unit:
        return data, RATE_UNIT if unit == "bit" else f"({unit})"
    return data.assign(
        **{name: 10 * np.log10(data[name].where(data[name] > 0)) for name in columns if name in data}
    ), "(dB)"
