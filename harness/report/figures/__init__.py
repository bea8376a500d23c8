"""One small function per figure: `function(data, ax=None)` draws a figure's CSV data and returns the axes.

>>> ax = figures.sum_rate(pandas.read_csv("results/figures/sum_rate_models_snr_db.csv"))  # doctest: +SKIP
"""

from mccbench.report.figures.channel import convergence, convergence_error, rate_region, value_against_alpha
from mccbench.report.figures.performance import (
    error_against_time,
    iteration_distribution,
    performance_profile,
    speed,
)
from mccbench.report.figures.sweep import failure_map, solve_time, solved_share, sum_rate

__all__ = [
    "convergence",
    "convergence_error",
    "error_against_time",
    "failure_map",
    "iteration_distribution",
    "performance_profile",
    "rate_region",
    "solve_time",
    "solved_share",
    "speed",
    "sum_rate",
    "value_against_alpha",
]
