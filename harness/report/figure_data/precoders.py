"""The data of the figures that set heuristics beside the optimum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figure_data.slices import Slice, band, by_model, with_timing, x_axes
from mccbench.report.figure_data.sweep import measure_of
from mccbench.report.summaries.sweeps import SweepView
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import Cell

DISTRIBUTION_POINTS = 200


def precoder_plots(results: Results, sweep: SweepView, scored: pd.DataFrame) -> Iterator[Plot]:
    for key in x_axes(sweep):
        for part in by_model(sweep.shares, sweep, [key]):
            yield _rates(results, sweep, key, part)
    for part in by_model(sweep.shares, sweep, [], most=1):
        cell = part.rows["cell"].iloc[0]
        rows = scored[(scored["cell"] == cell) & (scored["model"] == part.model) & scored["heuristic"]]
        count = rows["problem"].nunique()
        if count > 1:
            caption = f"The distribution of the share of the optimum, over {count:,} channels of sweep {sweep.name}."
            data = _distribution(rows).assign(setting=part.setting)
            yield Plot(f"share_{part.name}", caption, figures.share_distribution, data)
        if part.rows["median_seconds"].notna().any():
            data = part.rows[["solver"]].assign(
                seconds=part.rows["median_seconds"], **band(part.rows, "share", "mean_share"), setting=with_timing(part)
            )
            caption = f"Mean share of the optimum, with its 95% interval, against time in sweep {sweep.name}."
            yield Plot(f"share_time_{part.name}", caption, figures.share_against_time, data)


def _rates(results: Results, sweep: SweepView, key: str, part: Slice) -> Plot:
    rows = part.rows[part.rows["heuristic"]]
    best = rows.drop_duplicates("cell")
    is_capacity = all(_is_capacity(results.plan.cells[cell], part.model) for cell in best["cell"])
    name = "capacity" if is_capacity else "dirty-paper optimum"
    optimum = best[[key]].assign(solver=name, optimum=True, **band(best, "rate", "mean_optimum"))
    below = rows[[key]].assign(solver=rows["solver"].astype(str), optimum=False, **band(rows, "rate", "mean_sum_rate"))
    data = pd.concat([optimum, below]).assign(measure=measure_of(sweep), setting=part.setting)
    caption = f"{measure_of(sweep)} of each precoder, and the {name}, in sweep {sweep.name}, with 95% bands."
    return Plot(f"precoders_{part.name}_{key}", caption, figures.precoder_rates, data)


def _is_capacity(cell: Cell, model: str) -> bool:
    """It is known to be where all antennas know all messages, and for the sum rate of a cognitive radio channel."""
    if not cell.is_network:
        return model == "cooperative" or cell.get("mu") == 1
    return not (cell.get("chain") or cell.nested)


def _distribution(rows: pd.DataFrame) -> pd.DataFrame:
    curves = []
    for solver, shares in rows.groupby("solver", observed=True)["share"]:
        ranks = np.unique(np.linspace(0, len(shares) - 1, DISTRIBUTION_POINTS).round().astype(int))
        curves.append(
            pd.DataFrame({"solver": solver, "share": np.sort(shares)[ranks], "below": (ranks + 1) / len(shares)})
        )
    return pd.concat(curves, ignore_index=True)
