"""Heuristics beside the optimum. A row without an answer has share 0, so that a failure is never averaged away."""

import numpy as np
import pandas as pd

from mccbench.report.summaries.statistics import OUTAGE, TAIL, mean_half_width
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN


def scored_rows(results: Results) -> pd.DataFrame:
    """The heuristics' rows, and the exact solvers' on the same instances, with their cell's `loss_db`.

    An infeasible instance has no optimum to take a share of, and is left out.
    """
    rows = results.counted
    rows = rows[rows["instance"].isin(results.heuristics["instance"]) & rows["attainable"]]
    answered, share = rows["value"].notna(), rows["share"].fillna(0.0)
    rising = rows["model"].isin([model for model in rows["model"].unique() if problem_of(model).more_is_better])
    rows = rows[["instance", "cell", "model", "solver", "heuristic", "truth", "seconds"]].assign(
        # No answer is a rate of 0. As a cost it would be infinite, so only the share can show it.
        value=rows["value"].fillna(0.0).where(rising | (share > 0)),
        share=share,
        failed=~answered,
        infeasible=answered & ~rows["feasible"].to_numpy(bool),
        of_bound=~rows["proved"] & rows["truth"].notna(),
        amortised=rows["timing"] == "amortised",
    )
    return rows.assign(loss_db=_losses(results, rows))


def summarise_shares(scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """`of_bound` counts the shares that are of a bound which is not known to be the optimum."""
    groups = scored.groupby(by, observed=True)
    count, of_bound = groups.size(), groups["of_bound"].sum()
    truth_half_width = mean_half_width(groups["truth"].std(), groups["truth"].count())
    summary = {
        "heuristic": groups["heuristic"].any(),
        "attempts": count,
        "failed": groups["failed"].sum(),
        "infeasible": groups["infeasible"].sum(),
        "of_bound": of_bound,
        "mean_optimum": groups["truth"].mean().where(of_bound == 0),
        "mean_optimum_half_width": truth_half_width.where(of_bound == 0),
        "mean_bound": groups["truth"].mean(),
        "mean_value": groups["value"].mean(),
        "mean_value_half_width": mean_half_width(groups["value"].std(), groups["value"].count()),
        "mean_share": groups["share"].mean(),
        "mean_share_half_width": mean_half_width(groups["share"].std(), count),
        "p5_share": groups["share"].quantile(OUTAGE),
        "loss_db": groups["loss_db"].mean().where(groups["loss_db"].count() == count),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(TAIL),
        "amortised": groups["amortised"].any(),
    }
    return pd.DataFrame(summary).reset_index()


class Backoff:
    """The stored curves of the mean optimum against the noise, which turn a lost share into decibels."""

    def __init__(self, results: Results) -> None:
        stored = read_curves(results).get("backoff")
        self.cells = results.plan.cells
        self.curves = {} if stored is None else dict(list(stored.groupby("key")))

    def loss_db(self, cell: int, model: str, kept: float) -> float:
        """The rise in noise that leaves the optimum this share of its mean. NaN beyond the stored curve."""
        from scipy.interpolate import PchipInterpolator

        if kept >= 1 - SOLVED_WITHIN:
            return 0.0
        curve = self.curves.get(cell_key(self.cells[cell], model))
        if curve is None or not kept > 0:
            return np.nan
        falling = curve[curve["kept"] < curve["kept"].cummin().shift(fill_value=np.inf)]
        if len(falling) < 2:
            return np.nan
        spline = PchipInterpolator(-np.log(falling["kept"]), falling["backoff_db"], extrapolate=False)
        return float(spline(-np.log(kept)))


def _losses(results: Results, rows: pd.DataFrame) -> "pd.Series[float]":
    groups, backoff = rows.groupby(["cell", "model", "solver"], observed=True), Backoff(results)
    totals = groups[["value", "truth"]].sum()
    kept = (totals["value"] / totals["truth"]).fillna(groups["share"].min())  # where the optimum is 0
    losses = [
        backoff.loss_db(cell, model, share) if problem_of(model).more_is_better else np.nan
        for (cell, model, _), share in zip(kept.index, kept, strict=True)
    ]
    return pd.Series(np.array(losses, float)[groups.ngroup().to_numpy(int)], rows.index)
