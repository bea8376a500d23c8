"""What the tables say."""

from collections.abc import Iterator

import pandas as pd

from mccbench.report.summaries.fairness import fairness_views
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.tables import cognition, fairness, optima, precoders, solvers
from mccbench.report.tables.table import Column, Table
from mccbench.running.curves import read_curves
from mccbench.running.results import Results

__all__ = ["Column", "Table", "all_tables"]


def all_tables(results: Results, sweeps: list[SweepView], scored: pd.DataFrame) -> Iterator[Table]:
    """The summary of the exact solvers is always the first, even if it is empty."""
    yield solvers.summary_table(results)
    if len(scored):
        yield precoders.summary_table(results, scored)
    for sweep in sweeps:
        if len(sweep.solvers):
            yield solvers.sweep_table(results, sweep)
        if optima.is_telling(sweep):
            yield optima.optima_table(sweep)
        if len(sweep.shares):
            yield precoders.sweep_table(results, sweep)
        if len(sweep.gains):
            yield cognition.gains_table(sweep)
    yield from map(fairness.fairness_table, fairness_views(results))
    if (pairs := read_curves(results).get("cognition")) is not None:
        yield cognition.pairs_table(pairs, f" on scenario {pairs['scenario'].iloc[0]}")
    if results.attempts["setup_seconds"].notna().any():
        yield solvers.setup_table(results)
