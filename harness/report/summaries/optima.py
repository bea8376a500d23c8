"""The optimum itself, whichever solver found it."""

import numpy as np
import pandas as pd

from mccbench.report.summaries.statistics import mean_half_width, outage_interval, wilson_interval
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN


def optima(results: Results) -> pd.DataFrame:
    """A row for each instance. `value` is the optimum where that is known, and otherwise the best that was reached.

    An instance is `bounded` if it has a relaxed bound or a search that ended open, and `uncertain` if it is unsettled
    for any other reason, such as a failure. An infeasible one is settled, and has no value.
    """
    instances, rows = results.instances, results.counted

    def has(kind: "pd.Series[bool]") -> "pd.Series[bool]":
        return instances["instance"].isin(rows.loc[kind & rows["bound"].notna(), "instance"])

    solved = instances["truth_gap"] <= SOLVED_WITHIN
    from_scoring = ~solved & instances["proved"] & has(rows["heuristic"])  # it was found to score a heuristic against
    unsettled = ~solved & ~from_scoring & instances["attainable"]
    bounded = unsettled & has(rows["bounded"] | rows["heuristic"])
    return instances[["instance", "cell", "model", "draw"]].assign(
        value=instances["best_value"].mask(from_scoring, instances["truth"]),
        bound=instances["truth"],
        infeasible=~instances["attainable"],
        bounded=bounded,
        uncertain=unsettled & ~bounded,
    )


def summarise_optima(results: Results) -> pd.DataFrame:
    """By cell and model. Means are over the draws that have a value; the median takes an infeasible one as worst."""
    each = optima(results)
    worst = {model: 0.0 if problem_of(model).more_is_better else np.inf for model in each["model"].unique()}
    each["ranked"] = each["value"].mask(each["infeasible"], each["model"].map(worst).astype(float))
    groups = each.groupby(["cell", "model"], observed=True)
    draws, values, bounds = groups.size(), groups["value"], groups["bound"]
    low, high = wilson_interval(values.count(), draws)
    summary = pd.DataFrame(
        {
            "draws": draws,
            **{name: groups[name].sum() for name in ("uncertain", "bounded", "infeasible")},
            "feasible_share": values.count() / draws,
            "feasible_share_low": low,
            "feasible_share_high": high,
            "mean_value": values.mean(),
            "mean_value_half_width": mean_half_width(values.std(), values.count()),
            "median_value": groups["ranked"].median(),
            "mean_bound": bounds.mean(),
            "mean_bound_half_width": mean_half_width(bounds.std(), bounds.count()),
        }
    )
    outages = np.array([outage_interval(group.to_numpy()) for _, group in values]).reshape(-1, 3)
    summary[["outage_rate", "outage_rate_low", "outage_rate_high"]] = outages
    return summary.reset_index()
