"""A precoder's loss against the capacity, split into the price of being linear and the method's own."""

import numpy as np
import pandas as pd

from mccbench.report.summaries.optima import optima
from mccbench.report.summaries.shares import Backoff
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.scenarios.suites.cell import NETWORK

LINEAR = "linear"
ON_THE_SAME_NETWORK = (NETWORK, "cognitive")  # the capacity's models; `cooperative` has more senders
KEYS = ["cell", "model", "solver"]


def with_split_losses(results: Results, scored: pd.DataFrame, shares: pd.DataFrame) -> pd.DataFrame:
    """`shares` by cell, model and solver, with the split wherever a linear heuristic's cell has both problems.

    price_share + own_share = 1 − mean_share, and price_db + own_db = loss_db. Where the best linear rate is
    `price_bounded`, the best one found stands in, so the price may be lower. A heuristic's row under `linear` then
    repeats the split one, and is dropped.
    """
    if LINEAR not in set(results.instances["model"].unique()):
        return shares
    each = optima(results)
    linear = each[each["model"] == LINEAR].assign(price_bounded=each["bounded"] | each["uncertain"])
    rows = scored[scored["heuristic"] & scored["model"].isin(ON_THE_SAME_NETWORK)]
    rows = rows[_is_linear(results, scored, rows)].merge(each[["instance", "draw"]], on="instance")
    rows = rows.merge(linear[["cell", "draw", "value", "price_bounded"]], on=["cell", "draw"], suffixes=("", "_linear"))
    if rows.empty:
        return shares
    best = np.maximum(rows["value_linear"], rows["value"])  # a heuristic may pass an optimum by its tolerance
    rows = rows.assign(best=best, price_share=(1 - best / rows["truth"]).clip(lower=0).mask(rows["truth"] == 0, 0.0))
    groups, backoff = rows.groupby(KEYS, observed=True), Backoff(results)
    kept = (groups["best"].sum() / groups["truth"].sum()).fillna(1.0)
    split = groups.agg(
        attempts=("price_share", "count"), price_share=("price_share", "mean"), price_bounded=("price_bounded", "sum")
    ).assign(
        price_db=[backoff.loss_db(cell, model, share) for (cell, model, _), share in zip(kept.index, kept, strict=True)]
    )
    # By `attempts` too, so that the two parts are always of the same draws.
    shares = shares.merge(split.reset_index(), on=[*KEYS, "attempts"], how="left")
    shares["own_share"] = 1 - shares["mean_share"] - shares["price_share"]
    shares["own_db"] = shares["loss_db"] - shares["price_db"]

    is_split = shares["price_share"].notna().groupby([shares["cell"], shares["solver"]], observed=True).transform("any")
    shares = shares[~(is_split & (shares["model"] == LINEAR))]
    return shares[shares.groupby(["cell", "model"], observed=True)["heuristic"].transform("any")]


def _is_linear(results: Results, scored: pd.DataFrame, rows: pd.DataFrame) -> "pd.Series[bool]":
    """A built-in is if the linear problem lists it, and anybody's solver if that problem took its answers."""
    listed = {solver.name for solver in problem_of(LINEAR).solvers}
    built_in = [solver.label for solver in results.plan.solvers if solver.spec in listed]
    answered = scored.loc[(scored["model"] == LINEAR) & ~scored["failed"], "solver"]
    return rows["solver"].isin([*built_in, *answered.unique()])
