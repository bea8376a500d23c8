"""What cognition gains."""

import pandas as pd

from mccbench.cognition import ASSUMPTIONS
from mccbench.report.summaries.cognition import PRIMARY_KEEPS, summarise_pairs
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables.table import Column, Table, grouped, parameter_columns
from mccbench.report.writing import numbers
from mccbench.report.writing.text import slug

PAIRS_TABLE = "cognition_schemes"


def _assumptions(data: pd.DataFrame) -> str:
    return " ".join(f"{scheme.capitalize()}: {ASSUMPTIONS[scheme]}." for scheme in data["scheme"].unique())


def pairs_table(pairs: pd.DataFrame, where: str = "") -> Table:
    data = summarise_pairs(pairs)
    titles = {
        "sum_rate": "Best sum rate",
        "rate_p": "Its primary part",
        "gain": "Gain",
        "rate_c_unharmed": "Cognitive at 100%",
        "rate_c_at_90": f"Cognitive at {PRIMARY_KEEPS:.0%}",
    }
    columns = [Column.of(title, data[name], numbers.fixed(3)) for name, title in titles.items()]
    caption = (
        f"In bits. Gain: over the {data['alone'].iloc[0]:.3f} of the primary alone. The last columns have the best "
        f"cognitive rate found while the primary keeps that share of it. {_assumptions(data)}"
    )
    columns.insert(0, Column("Scheme", list(data["scheme"])))
    return grouped(PAIRS_TABLE, f"What cognition gains{where}", caption, data, columns, ["scheme"])


def gains_table(sweep: SweepView) -> Table:
    data = sweep.gains
    columns = [
        *parameter_columns(sweep.varied, data),
        Column("Scheme", list(data["scheme"])),
        Column.of("Draws", data["draws"], numbers.count),
        Column.of("Primary alone (bit)", data["alone"], lambda rate: numbers.significant(rate, 3)),
        Column.of_means("Gain (bit)", data, "gain"),
    ]
    caption = "The mean of each scheme's best sum rate, less the primary's rate alone, with 95% intervals. "
    caption += _assumptions(data)
    if data["uncertain"].any():
        columns.append(Column.of("Uncertain", data["uncertain"], numbers.count))
        caption += " Uncertain: channels on which a solve was not certified."
    title = f"What cognition gains in sweep {sweep.title}"
    return grouped(f"cognition_gain_{slug(sweep.name)}", title, caption, data, columns, ["cell"])
