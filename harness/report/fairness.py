"""What fairness costs in sum rate and gives the weak users, from the stored rates of single users."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers
from mccbench.report.optima import BEST_KNOWN
from mccbench.report.statistics import FEWEST_DRAWS
from mccbench.report.style import RATE_UNIT, Plot, figure, legend, model_look, staggered_markers
from mccbench.report.tables import Column, Table, caption_of, grouped, remark
from mccbench.report.titles import ERROR_KEY, describe, slug, with_rate_kinds
from mccbench.running.curves import MAX_MIN, STARVED_BELOW, cell_key, read_curves
from mccbench.running.models import Model
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import Cell


class Fairness(NamedTuple):
    """The users' rates in one cell. Both tables have a `model`, and the `label` that readers see."""

    sweep: str
    setting: str
    quantiles: pd.DataFrame
    summary: pd.DataFrame


def _cells(results: Results) -> Iterator[Fairness]:
    """The stored rates of each cell in which max-min fairness was solved."""
    curves = read_curves(results)
    if "fairness" not in curves:
        return
    fair = results.instances.loc[results.instances["model"] == MAX_MIN, "cell"].unique()
    cells = {cell_key(results.plan.cells[index]): results.plan.cells[index] for index in fair}
    for key in curves["fairness"]["key"].unique():
        if cell := cells.get(key):
            parts = [curves[name][curves[name]["key"] == key] for name in ("user_rates", "fairness")]
            if cell.get(ERROR_KEY) is not None and len(parts[1]) == 1:  # no cost to show, and no rate that is delivered
                continue
            labels = {
                name: _objective(Model.named(name), cell, is_open=uncertified > 0)
                for name, uncertified in parts[1][["model", "uncertified"]].to_numpy()
            }
            parts = [
                table.drop(columns=["key", "scenario"]).assign(label=table["model"].map(labels)) for table in parts
            ]
            yield Fairness(cell.sweep, with_rate_kinds(describe(cell.parameters), [cell]), *parts)


def _objective(model: Model, cell: Cell, *, is_open: bool) -> str:
    if is_open:
        title = f"{model.label if model.of_channel else model.problem.title}, {BEST_KNOWN}"
    else:
        title = model.label if model.of_channel else model.optimum_title([cell])
    return title if model.name == MAX_MIN else f"sum rate: {title}"


def _findings(cell: Fairness) -> list[str]:
    is_fair = cell.summary["model"] == MAX_MIN
    if is_fair.all() or not is_fair.any():
        return []
    fair, other = cell.summary[is_fair].iloc[0], cell.summary[~is_fair].iloc[0]
    return [
        f"In sweep {cell.sweep}, {fair['label']} gives the worst user {fair['mean_worst_rate']:.2f} bit and all users "
        f"{fair['mean_sum_rate']:.2f} on average, against {other['mean_worst_rate']:.2f} and "
        f"{other['mean_sum_rate']:.2f} ({other['label']})."
    ]


def tables(results: Results) -> Iterator[Table]:
    for cell in _cells(results):
        data, bits = cell.summary, numbers.fixed(2)
        starved = f"Starved: users with less than {STARVED_BELOW:g} bit."
        uncertified = "draws that have the best known answer in place of the optimum, or are left out."
        columns = [
            Column("Objective", list(data["label"])),
            Column.of("Draws", data["draws"], numbers.count),
            Column.of("Mean sum rate", data["mean_sum_rate"], bits, "In bits, without weights."),
            Column.of("Mean worst rate", data["mean_worst_rate"], bits),
            Column.of("5th percentile", data["p5_rate"], bits),
            Column.of(
                "Median", data["median_rate"], bits, "The percentile and the median are over all users of all draws."
            ),
            Column.of("Starved (%)", data["starved_share"], numbers.percent, starved),
            Column.tally("Uncertified", data["uncertified"], uncertified),
        ]
        title = f"Users' rates in sweep {cell.sweep}, with {cell.setting}"
        caption = caption_of(*columns, remark("The rows are not over the same draws.", data["draws"].nunique() > 1))
        yield grouped(f"user_rates_{slug(cell.sweep)}", title, caption, data, columns, ["model"], _findings(cell))


def plots(results: Results) -> Iterator[Plot]:
    for cell in _cells(results):
        if cell.summary["draws"].max() < FEWEST_DRAWS:
            continue
        caption = (
            f"The distribution of single users' rates under each objective, over {cell.summary['draws'].max():,} "
            f"draws of sweep {cell.sweep}."
        )
        if uncertified := cell.summary["uncertified"].sum():
            caption += f" {uncertified:,} of the answers are not certified: see its table."
        data = cell.quantiles.assign(setting=cell.setting)
        yield Plot(f"user_rates_{slug(cell.sweep)}", caption, user_rates, data)


@figure
def user_rates(data: pd.DataFrame, ax: Axes) -> None:
    """The distribution of single users' rates. Columns: model, label, rate, below (from 0 to 1)."""
    curves = data.groupby(["model", "label"], sort=False, dropna=False)
    models = [model for (model, _), _ in curves]
    for number, ((model, label), rows) in enumerate(curves):
        look = model_look(model, models[:number].count(model), number)
        ax.plot(rows["rate"], 100 * rows["below"], label=label, markevery=staggered_markers(number), **look)
    ax.set(xlabel=f"A user's rate {RATE_UNIT}", ylabel="Users at or below it (%)", ylim=(-3, 104))
    legend(ax)
