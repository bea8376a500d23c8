"""One small function per figure: `function(data, ax=None)` draws a figure's CSV data and returns the axes.

>>> ax = figures.sum_rate(pandas.read_csv("results/figures/sum_rate_models_snr_db.csv"))  # doctest: +SKIP
"""

from mccbench.report.cognition_schemes import cognition, cognition_gain, rate_region, tone_power
from mccbench.report.convergence import convergence, convergence_error, value_against_alpha
from mccbench.report.estimates import delivered_rates
from mccbench.report.exact_solvers import (
    error_against_time,
    failure_map,
    iteration_distribution,
    performance_profile,
    solve_time,
    solved_share,
    speed,
)
from mccbench.report.fairness import user_rates
from mccbench.report.optima import mean_value, sum_rate
from mccbench.report.paired_differences import paired_difference
from mccbench.report.precoder_shares import precoder_rates, share_against_snr, share_against_time, share_distribution

__all__ = [
    "cognition",
    "cognition_gain",
    "convergence",
    "convergence_error",
    "delivered_rates",
    "error_against_time",
    "failure_map",
    "iteration_distribution",
    "mean_value",
    "paired_difference",
    "performance_profile",
    "precoder_rates",
    "rate_region",
    "share_against_snr",
    "share_against_time",
    "share_distribution",
    "solve_time",
    "solved_share",
    "speed",
    "sum_rate",
    "tone_power",
    "user_rates",
    "value_against_alpha",
]
