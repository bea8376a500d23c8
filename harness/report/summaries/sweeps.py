"""A sweep's share of the results, and which of its parameters vary."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mccbench.report.summaries.statistics import summarise_rates, summarise_solvers
from mccbench.report.writing.numbers import MISSING, PARAMETER_TITLES
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import show


@dataclass(frozen=True)
class SweepView:
    """`solvers` has a row per cell, model and solver, `rates` per cell and model; both with the parameters."""

    name: str
    varied: list[str]
    fixed: dict[str, object]
    solvers: pd.DataFrame
    rates: pd.DataFrame


def sweep_views(results: Results) -> Iterator[SweepView]:
    solvers, rates = summarise_solvers(results, results.attempts, ["cell", "model", "solver"]), summarise_rates(results)
    for name, cells in results.cells.groupby("sweep", sort=False):
        keys = [key for key in cells.columns if any(key in results.plan.cells[k].parameters for k in cells.index)]
        varied = [key for key in keys if cells[key].nunique(dropna=False) > 1]
        fixed = {key: cells[key].iloc[0] for key in keys if key not in varied}
        parameters = cells[keys].rename_axis("cell").reset_index()
        own = parameters.merge(solvers, on="cell")
        if len(own):
            yield SweepView(str(name), varied, fixed, own, parameters.merge(rates, on="cell"))


def shown(key: str, value: object) -> str:
    """A parameter's value in a table or legend."""
    if value is None or value != value:
        return MISSING
    return f"({str(value).replace('x', ',')})" if key == "antennas" else show(value).replace("-", "−")


def describe(setting: dict[str, object]) -> str:
    """Such as "antennas (2,2,2,2), SNR 10 dB"."""
    parts = []
    for key, value in setting.items():
        title, _, unit = PARAMETER_TITLES[key].removesuffix(")").partition(" (")
        title = title if title[:2] in ("SN", "K-") else title[0].lower() + title[1:]
        parts.append(f"{title} {shown(key, value)} {unit}".strip())
    return ", ".join(parts)
