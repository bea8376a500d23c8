"""Heuristics beside the optimum. A row without an answer has rate 0, so that a failure is never averaged away."""

import numpy as np
import pandas as pd

from mccbench.report.summaries.statistics import OUTAGE, mean_half_width
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN


def scored_rows(results: Results) -> pd.DataFrame:
    """The heuristics' rows, and the exact solvers' on the same problems, with their cell's `loss_db`."""
    rows = results.counted[results.counted["problem"].isin(results.heuristics["problem"])]
    answered = rows["sum_rate"].notna()
    rows = rows[["problem", "cell", "model", "solver", "heuristic", "truth", "seconds"]].assign(
        sum_rate=rows["sum_rate"].fillna(0.0),
        share=rows["share"].fillna(0.0),
        failed=~answered,
        infeasible=answered & ~rows["feasible"].to_numpy(bool),
        amortised=rows["timing"] == "amortised",
    )
    return rows.assign(loss_db=_losses(results, rows))


def summarise_shares(scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    groups = scored.groupby(by, observed=True)
    count = groups.size()
    summary = {
        "heuristic": groups["heuristic"].any(),
        "attempts": count,
        "failed": groups["failed"].sum(),
        "infeasible": groups["infeasible"].sum(),
        "mean_optimum": groups["truth"].mean(),
        "mean_optimum_half_width": mean_half_width(groups["truth"].std(), groups["truth"].count()),
        "mean_sum_rate": groups["sum_rate"].mean(),
        "mean_sum_rate_half_width": mean_half_width(groups["sum_rate"].std(), count),
        "mean_share": groups["share"].mean(),
        "mean_share_half_width": mean_half_width(groups["share"].std(), count),
        "p5_share": groups["share"].quantile(OUTAGE),
        "loss_db": groups["loss_db"].mean().where(groups["loss_db"].count() == count),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(0.95),
        "amortised": groups["amortised"].any(),
    }
    return pd.DataFrame(summary).reset_index()


def loss_db(kept: float, backoff: pd.DataFrame) -> float:
    """The rise in noise that leaves the optimum this share of its mean rate. NaN beyond the stored curve."""
    from scipy.interpolate import PchipInterpolator

    if kept >= 1 - SOLVED_WITHIN:
        return 0.0
    falling = backoff[backoff["kept"] < backoff["kept"].cummin().shift(fill_value=np.inf)]
    if not kept > 0 or len(falling) < 2:
        return np.nan
    return float(PchipInterpolator(-np.log(falling["kept"]), falling["backoff_db"], extrapolate=False)(-np.log(kept)))


def _losses(results: Results, rows: pd.DataFrame) -> "pd.Series[float]":
    nothing = pd.DataFrame({"key": [], "backoff_db": [], "kept": []})
    curves = dict(list((read_curves(results).get("backoff", nothing) if len(rows) else nothing).groupby("key")))
    groups = rows.groupby(["cell", "model", "solver"], observed=True)
    totals = groups[["sum_rate", "truth"]].sum()
    kept = (totals["sum_rate"] / totals["truth"]).fillna(groups["share"].min())  # where the optimum is 0
    losses = [
        loss_db(share, curves.get(cell_key(results.plan.cells[cell], model), nothing))
        for (cell, model, _), share in zip(kept.index, kept, strict=True)
    ]
    return pd.Series(np.array(losses, float)[groups.ngroup().to_numpy(int)], rows.index)
