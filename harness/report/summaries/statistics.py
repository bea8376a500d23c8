"""Summaries in which a failure is counted and never averaged away. Intervals are 95%."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mccbench.running.results import Results
from mccbench.running.truth import reference_labels
from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Status

Z = float(special.ndtri(0.975))
SHIFT_SECONDS = 10e-6
OUTAGE = 0.05
TAIL = 0.95  # the quantile of times and iterations that is shown beside the median
FAILURES = (Status.INACCURATE, Status.NOT_CONVERGED, Status.TIMEOUT, Status.ERROR)
_MEASURES = ("solved", "bounded", "value", "iterations", "seconds", "setup_seconds", "inner_iterations")


def wilson_interval(solved: Any, total: Any) -> tuple[Any, Any]:
    centre = (solved + Z**2 / 2) / (total + Z**2)
    half = Z * np.sqrt(solved * (total - solved) / total + Z**2 / 4) / (total + Z**2)
    return np.clip(centre - half, 0, 1), np.clip(centre + half, 0, 1)


def mean_half_width(deviation: Any, count: Any) -> Any:
    """Student's interval; NaN for a single draw."""
    return special.stdtrit(count - 1, 0.975) * deviation / np.sqrt(count)


def outage_interval(rates: Real) -> tuple[float, float, float]:
    """The 5% quantile between the order statistics that hold it for any distribution. A rate is never below 0."""
    ordered, count = np.sort(rates[~np.isnan(rates)]), int((~np.isnan(rates)).sum())
    if count == 0:
        return np.nan, np.nan, np.nan
    reach = min(count, int(OUTAGE * count + 3 * np.sqrt(count)) + 2)
    at_most = special.bdtr(np.arange(reach + 1), count, OUTAGE)
    low, high = np.searchsorted(at_most, [0.025, 0.975])
    return (
        float(np.quantile(ordered, OUTAGE)),
        float(ordered[low - 1]) if low else 0.0,
        float(ordered[high]) if high < count else np.inf,
    )


def summarise_solvers(results: Results, rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row per group of attempts. Times and iterations are over all attempts, the failed ones too.

    An attempt is solved, only bounded, or failed. Among the solved are those that proved their draw infeasible.
    """
    charged = np.where(rows["solved"] | rows["bounded"], rows["seconds"], results.plan.timeout)
    work = rows[[*by, *_MEASURES]].assign(
        miss=rows["rel_error"].fillna(1.0).mask(rows["bounded"]),  # no answer certifies nothing at all
        open_gap=rows["rel_error"].where(rows["bounded"]),
        infeasible=rows["solved"] & ~rows["attainable"],
        log_time=np.log(charged + SHIFT_SECONDS),
        speedup=_speedups(results, rows),
        amortised=rows["timing"] == "amortised",
        **{str(status): rows["status"] == status for status in FAILURES},
    )
    groups = work.groupby(by, observed=True)
    attempts, solved = groups.size(), groups["solved"].sum()
    low, high = wilson_interval(solved, attempts)
    summary = {
        "attempts": attempts,
        "solved": solved,
        "failed": attempts - solved - groups["bounded"].sum(),
        "bounded": groups["bounded"].sum(),
        "infeasible": groups["infeasible"].sum(),
        "solved_share": solved / attempts,
        "solved_share_low": low,
        "solved_share_high": high,
        **{str(status): groups[str(status)].sum() for status in FAILURES},
        "mean_value": groups["value"].mean(),
        "mean_value_half_width": mean_half_width(groups["value"].std(), groups["value"].count()),
        "worst_error": groups["miss"].max(),
        "widest_gap": groups["open_gap"].max(),
        "median_iterations": groups["iterations"].median(),
        "p95_iterations": groups["iterations"].quantile(TAIL),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(TAIL),
        "shifted_geomean_seconds": np.exp(groups["log_time"].mean()) - SHIFT_SECONDS,
        "speedup": groups["speedup"].median(),
        "amortised": groups["amortised"].any(),
        "median_setup_seconds": groups["setup_seconds"].median(),
        "median_inner_iterations": groups["inner_iterations"].median(),
    }
    return pd.DataFrame(summary).reset_index()


def _speedups(results: Results, rows: pd.DataFrame) -> Real:
    """The reference's time over the row's on the same instance: 0 if unsolved, NaN where no reference ran."""
    instance, seconds = rows["instance"].to_numpy(), rows["seconds"].to_numpy()
    reference = np.full(instance.max(initial=0) + 1, np.nan)
    for label in reversed(reference_labels(results.plan)):
        own = ((rows["solver"] == label) & rows["solved"]).to_numpy()
        reference[instance[own]] = seconds[own]
    return np.asarray(reference[instance] / np.where(rows["solved"], seconds, np.inf))
