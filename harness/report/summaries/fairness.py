"""The stored rates of single users, under max-min fairness and under the sum rates."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from mccbench.report.writing.parameters import describe
from mccbench.report.writing.problems import optimum_name
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.curves.user_rates import MAX_MIN
from mccbench.running.results import Results
from mccbench.scenarios.channel import SENDERS


class Fairness(NamedTuple):
    """Of one cell. Both tables have a `model`, and the `label` that readers see."""

    sweep: str
    setting: str
    quantiles: pd.DataFrame
    summary: pd.DataFrame


def fairness_views(results: Results) -> Iterator[Fairness]:
    curves = read_curves(results)
    if "fairness" not in curves:
        return
    fair = results.instances.loc[results.instances["model"] == MAX_MIN, "cell"].unique()
    cells = {cell_key(results.plan.cells[index]): results.plan.cells[index] for index in fair}
    for key in curves["fairness"]["key"].unique():
        if cell := cells.get(key):
            tables = [curves[name][curves[name]["key"] == key] for name in ("user_rates", "fairness")]
            labels = {model: model if model in SENDERS else optimum_name(model, [cell]) for model in tables[1]["model"]}
            labels |= {model: f"sum rate: {name}" for model, name in labels.items() if model != MAX_MIN}
            tables = [
                table.drop(columns=["key", "scenario"]).assign(label=table["model"].map(labels)) for table in tables
            ]
            yield Fairness(cell.sweep, describe(cell.parameters), *tables)
