"""A sweep's share of the results, and which of its parameters vary."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from mccbench.report.summaries.cognition import summarise_gains
from mccbench.report.summaries.linear_price import with_split_losses
from mccbench.report.summaries.optima import summarise_optima
from mccbench.report.summaries.shares import summarise_shares
from mccbench.report.summaries.statistics import summarise_solvers
from mccbench.report.writing.parameters import describe
from mccbench.report.writing.text import slug
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.solvers.core.problem import Problem


@dataclass(frozen=True)
class SweepView:
    """A sweep's rows whose values can share an axis: those of all its sum rates, or those of one other problem.

    Each table has the cell's number and parameters, and may be empty.
    """

    name: str
    problem: type[Problem]  # of sum rates, any one
    is_network: bool
    varied: list[str]
    fixed: dict[str, object]
    solvers: pd.DataFrame  # the exact ones, by cell, model and solver
    optima: pd.DataFrame  # by cell and model
    shares: pd.DataFrame  # by cell, model and solver, where a heuristic ran
    gains: pd.DataFrame  # of cognition, by cell and scheme

    @property
    def title(self) -> str:
        name = self.name if self.problem.is_sum_rate else f"{self.name} ({self.problem.title})"
        return f"{name}, with {self._describe(self.fixed)}" if self.fixed else name

    @property
    def stem(self) -> str:
        """For the names of files."""
        return slug(self.name) if self.problem.is_sum_rate else f"{slug(self.name)}_{self.problem.name}"

    @property
    def quantity(self) -> str:
        if self.problem.is_sum_rate:
            is_weighted = any(key in self.optima for key in ("mu", "weights", "weight_ratio"))
            return "weighted rate" if is_weighted else "sum rate"
        is_weighted = any(
            parameter.is_relative and parameter.key in self.optima for parameter in self.problem.parameters
        )
        return f"weighted {self.problem.quantity}" if is_weighted else self.problem.quantity

    def setting(self, rows: pd.DataFrame, held: dict[str, object]) -> str:
        """What is the same for these rows, leaving out the keys that none of them has a use for."""
        return self._describe({key: value for key, value in self.fixed.items() if rows[key].notna().any()} | held)

    def _describe(self, setting: dict[str, object]) -> str:
        """Where the aim is to spend less, `snr_db` is no SNR that anybody sees, but the most that may be spent."""
        if self.problem.more_is_better:
            return describe(setting)
        return describe({"budget_db" if key == "snr_db" else key: value for key, value in setting.items()})


def sweep_views(results: Results, scored: pd.DataFrame) -> Iterator[SweepView]:
    """`scored` comes from `scored_rows`."""
    by = ["cell", "model", "solver"]
    solvers, optima = summarise_solvers(results, results.attempts, by), summarise_optima(results)
    shares = with_split_losses(results, scored, summarise_shares(scored, by))
    gains = summarise_gains(results)
    axis = ["" if problem_of(model).is_sum_rate else model for model in optima["model"]]
    for (name, _), own in optima.groupby([results.cells["sweep"].to_numpy()[optima["cell"]], axis], sort=False):
        problem, cells = problem_of(own["model"].iloc[0]), results.cells.loc[own["cell"].unique()]
        keys = [key for key in cells.columns if any(key in results.plan.cells[k].parameters for k in cells.index)]
        cells = cells[keys].infer_objects()
        # A key with one value, which only some cells have a use for, is not swept.
        varied = [key for key in keys if cells[key].nunique() > 1]
        fixed = {key: cells[key].dropna().iloc[0] for key in keys if cells[key].nunique() == 1}
        parameters = cells.rename_axis("cell").reset_index()
        parts = [summary[summary["model"].isin(own["model"])] for summary in (solvers, optima, shares)]
        parts.append(gains if problem.is_sum_rate else gains.head(0))
        is_network = results.plan.cells[cells.index[0]].is_network
        yield SweepView(
            str(name), problem, is_network, varied, fixed, *(parameters.merge(part, on="cell") for part in parts)
        )
