"""A sweep's share of the results, and which of its parameters vary."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mccbench.report.summaries.cognition import summarise_gains
from mccbench.report.summaries.shares import summarise_shares
from mccbench.report.summaries.statistics import summarise_rates, summarise_solvers
from mccbench.report.writing.parameters import describe
from mccbench.running.results import Results


@dataclass(frozen=True)
class SweepView:
    """Each table has the cell's number and parameters, and may be empty."""

    name: str
    varied: list[str]
    fixed: dict[str, object]
    solvers: pd.DataFrame  # the exact ones, by cell, model and solver
    rates: pd.DataFrame  # the optimum, by cell and model
    shares: pd.DataFrame  # by cell, model and solver, where a heuristic ran
    gains: pd.DataFrame  # of cognition, by cell and scheme

    @property
    def title(self) -> str:
        return f"{self.name}, with {describe(self.fixed)}" if self.fixed else self.name

    def setting(self, rows: pd.DataFrame, held: dict[str, object]) -> str:
        """What is the same for these rows, leaving out the keys that none of them has a use for."""
        return describe({key: value for key, value in self.fixed.items() if rows[key].notna().any()} | held)

    @property
    def is_weighted(self) -> bool:
        return any(key in self.rates for key in ("mu", "weights", "weight_ratio"))


def sweep_views(results: Results, scored: pd.DataFrame) -> Iterator[SweepView]:
    """`scored` comes from `scored_rows`."""
    by = ["cell", "model", "solver"]
    summaries = (
        summarise_solvers(results, results.attempts, by),
        summarise_rates(results),
        summarise_shares(scored, by),
        summarise_gains(results),
    )
    for name, cells in results.cells.groupby("sweep", sort=False):
        keys = [key for key in cells.columns if any(key in results.plan.cells[k].parameters for k in cells.index)]
        cells = cells[keys].infer_objects()
        # A key with one value, which only some cells have a use for, is not swept.
        varied = [key for key in keys if cells[key].nunique() > 1]
        fixed = {key: cells[key].dropna().iloc[0] for key in keys if key not in varied}
        parameters = cells.rename_axis("cell").reset_index()
        view = SweepView(str(name), varied, fixed, *(parameters.merge(summary, on="cell") for summary in summaries))
        if len(view.rates):
            yield view
