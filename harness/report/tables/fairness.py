"""What fairness costs in sum rate, and what it gives the weak users."""

from mccbench.report.summaries.fairness import Fairness
from mccbench.report.tables.table import Column, Table, grouped
from mccbench.report.writing import numbers
from mccbench.report.writing.text import slug
from mccbench.running.curves.user_rates import STARVED_BELOW

_RATES = {
    "mean_sum_rate": "Mean sum rate",
    "mean_worst_rate": "Mean worst rate",
    "p5_rate": "5th percentile",
    "median_rate": "Median",
}


def fairness_table(view: Fairness) -> Table:
    data = view.summary
    columns = [
        Column("Objective", list(data["label"])),
        Column.of("Draws", data["draws"], numbers.count),
        *(Column.of(title, data[name], numbers.fixed(2)) for name, title in _RATES.items()),
        Column.of("Starved (%)", data["starved_share"], numbers.percent),
    ]
    caption = (
        "In bits, without weights. The percentile and the median are over all users of all draws. Starved: users with "
        f"less than {STARVED_BELOW:g} bit."
    )
    if data["uncertified"].any():
        columns.append(Column.of("Uncertified", data["uncertified"], numbers.count))
        caption += " Uncertified: draws that have the best answer found in place of the optimum, or are left out."
    title = f"Users' rates in sweep {view.sweep}, with {view.setting}"
    return grouped(f"user_rates_{slug(view.sweep)}", title, caption, data, columns, ["model"])
