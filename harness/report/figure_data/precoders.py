"""The data of the figures that set heuristics beside the optimum."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figure_data.slices import Slice, band, by_model, ordered, with_timing, x_axes
from mccbench.report.summaries.linear_price import LINEAR, ON_THE_SAME_NETWORK
from mccbench.report.summaries.sweeps import SweepView
from mccbench.report.writing.problems import optimum_name
from mccbench.report.writing.text import listed
from mccbench.running.results import Results

DISTRIBUTION_POINTS = 200


def precoder_plots(results: Results, sweep: SweepView, scored: pd.DataFrame) -> Iterator[Plot]:
    for key in x_axes(sweep):
        for part in by_model(sweep.shares, sweep, [key]):
            yield _means(results, sweep, key, part)
    for part in by_model(sweep.shares, sweep, [], most=1):
        cell = part.rows["cell"].iloc[0]
        rows = scored[(scored["cell"] == cell) & (scored["model"] == part.model) & scored["heuristic"]]
        count = rows["instance"].nunique()
        of = sweep.problem.bound_name() if rows["of_bound"].any() else "optimum"
        if count > 1:
            caption = f"The distribution of the share of the {of}, over {count:,} channels of sweep {sweep.name}."
            data = _distribution(rows).assign(of=of, setting=part.setting)
            yield Plot(f"share_{part.name}", caption, figures.share_distribution, data)
        if part.rows["median_seconds"].notna().any():
            data = part.rows[["solver"]].assign(
                seconds=part.rows["median_seconds"], **band(part.rows, "share", "mean_share")
            )
            caption = f"Mean share of the {of}, with its 95% interval, against time in sweep {sweep.name}."
            data = data.assign(of=of, setting=with_timing(part))
            yield Plot(f"share_time_{part.name}", caption, figures.share_against_time, data)


def _means(results: Results, sweep: SweepView, key: str, part: Slice) -> Plot:
    rows = part.rows[part.rows["heuristic"]]
    optima = ordered(sweep.optima[sweep.optima["cell"].isin(rows["cell"])], key)
    curves = [_top_curve(results, sweep, key, part.model, optima[optima["model"] == part.model])]
    if part.model in ON_THE_SAME_NETWORK:
        curves += _linear_curves(key, optima[optima["model"] == LINEAR])
    above = pd.concat(curves).assign(optimum=True)
    below = rows[[key]].assign(solver=rows["solver"].astype(str), **band(rows, "rate", "mean_value"), optimum=False)
    measure = f"Mean {sweep.quantity}"
    data = pd.concat([above, below]).assign(measure=measure, unit=sweep.problem.unit, setting=part.setting)
    names = listed([f"the {name}" for name in above["solver"].unique()])
    caption = f"{measure} of each precoder beside {names}, in sweep {sweep.name}, with 95% bands."
    if sweep.problem.has_targets:
        caption += " Each mean is over the draws on which that solver met the targets, so they are not the same draws."
        data["setting"] += ", each over the draws that it can serve"
    return Plot(f"precoders_{part.name}_{key}", caption, figures.precoder_rates, data)


def _top_curve(results: Results, sweep: SweepView, key: str, model: str, optima: pd.DataFrame) -> pd.DataFrame:
    """What the shares are of."""
    if optima["bounded"].any() or optima["uncertain"].any():
        name = sweep.problem.bound_name()
    else:
        name = optimum_name(model, (results.plan.cells[cell] for cell in optima["cell"]))
    return optima[[key]].assign(solver=name, **band(optima, "rate", "mean_bound"))


def _linear_curves(key: str, optima: pd.DataFrame) -> list[pd.DataFrame]:
    if optima.empty:
        return []
    names = {"mean_value": "best linear"}
    if optima["bounded"].any() or optima["uncertain"].any():
        names = {"mean_value": "best linear found", "mean_bound": "bound on linear"}
    return [optima[[key]].assign(solver=name, **band(optima, "rate", column)) for column, name in names.items()]


def _distribution(rows: pd.DataFrame) -> pd.DataFrame:
    curves = []
    for solver, shares in rows.groupby("solver", observed=True)["share"]:
        ranks = np.unique(np.linspace(0, len(shares) - 1, DISTRIBUTION_POINTS).round().astype(int))
        curves.append(
            pd.DataFrame({"solver": solver, "share": np.sort(shares)[ranks], "below": (ranks + 1) / len(shares)})
        )
    return pd.concat(curves, ignore_index=True)
