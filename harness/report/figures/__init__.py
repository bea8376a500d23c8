"""One small function per figure: `function(data, ax=None)` draws a figure's CSV data and returns the axes.

>>> ax = figures.sum_rate(pandas.read_csv("results/figures/sum_rate_models_snr_db.csv"))  # doctest: +SKIP
"""

from mccbench.report.figures.channel import (
    cognition,
    convergence,
    convergence_error,
    rate_region,
    tone_power,
    value_against_alpha,
)
from mccbench.report.figures.optima import mean_value, sum_rate, user_rates
from mccbench.report.figures.performance import (
    error_against_time,
    iteration_distribution,
    performance_profile,
    speed,
)
from mccbench.report.figures.precoders import precoder_rates, share_against_time, share_distribution
from mccbench.report.figures.sweep import cognition_gain, failure_map, solve_time, solved_share

__all__ = [
    "cognition",
    "cognition_gain",
    "convergence",
    "convergence_error",
    "error_against_time",
    "failure_map",
    "iteration_distribution",
    "mean_value",
    "performance_profile",
    "precoder_rates",
    "rate_region",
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
