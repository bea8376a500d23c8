"""Summaries in which a failure is counted and never averaged away. Intervals are 95%."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN, reference_labels
from mccbench.scenarios.arrays import Real
from mccbench.solvers.core.interface import Status

Z = float(special.ndtri(0.975))
SHIFT_SECONDS = 10e-6
OUTAGE = 0.05
FAILURES = (Status.INACCURATE, Status.NOT_CONVERGED, Status.TIMEOUT, Status.ERROR)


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
    """A row per group of attempts. Times and iterations are over all attempts, the failed ones too."""
    charged = np.where(rows["solved"], rows["seconds"], results.plan.timeout)
    work = rows[[*by, "solved", "sum_rate", "iterations", "seconds", "setup_seconds", "inner_iterations"]].assign(
        miss=rows["rel_error"].fillna(1.0),  # no answer certifies no rate at all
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
        "failed": attempts - solved,
        "solved_share": solved / attempts,
        "solved_share_low": low,
        "solved_share_high": high,
        **{str(status): groups[str(status)].sum() for status in FAILURES},
        "mean_sum_rate": groups["sum_rate"].mean(),
        "mean_sum_rate_half_width": mean_half_width(groups["sum_rate"].std(), groups["sum_rate"].count()),
        "worst_error": groups["miss"].max(),
        "median_iterations": groups["iterations"].median(),
        "p95_iterations": groups["iterations"].quantile(0.95),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(0.95),
        "shifted_geomean_seconds": np.exp(groups["log_time"].mean()) - SHIFT_SECONDS,
        "speedup": groups["speedup"].median(),
        "amortised": groups["amortised"].any(),
        "median_setup_seconds": groups["setup_seconds"].median(),
        "median_inner_iterations": groups["inner_iterations"].median(),
    }
    return pd.DataFrame(summary).reset_index()


def _speedups(results: Results, rows: pd.DataFrame) -> Real:
    """The reference's time over the row's on the same problem: 0 if unsolved, NaN where no reference ran."""
    problem, seconds = rows["problem"].to_numpy(), rows["seconds"].to_numpy()
    reference = np.full(problem.max(initial=0) + 1, np.nan)
    for label in reversed(reference_labels(results.plan)):
        own = ((rows["solver"] == label) & rows["solved"]).to_numpy()
        reference[problem[own]] = seconds[own]
    return np.asarray(reference[problem] / np.where(rows["solved"], seconds, np.inf))


def summarise_rates(results: Results) -> pd.DataFrame:
    """The best certified rate of each scenario, summarised per cell and model.

    Where only heuristics ran, it is the optimum that they were scored against.
    """
    problems = results.problems
    exact = problems["problem"].isin(results.attempts["problem"]) if len(results.heuristics) else np.True_
    problems = problems.assign(
        best_rate=np.where(exact, problems["best_rate"], problems["truth"]),
        uncertain=np.where(exact, ~(problems["truth_gap"] <= SOLVED_WITHIN), problems["truth"].isna()),
    )
    groups = problems.groupby(["cell", "model"], observed=True)
    rates = groups["best_rate"]
    summary = pd.DataFrame(
        {
            "draws": groups.size(),
            "uncertain": groups["uncertain"].sum(),
            "mean_rate": rates.mean(),
            "mean_rate_half_width": mean_half_width(rates.std(), rates.count()),
        }
    )
    outages = np.array([outage_interval(group.to_numpy()) for _, group in rates]).reshape(-1, 3)
    summary[["outage_rate", "outage_rate_low", "outage_rate_high"]] = outages
    return summary.reset_index()
