"""Which figures the stored rows support, and the data of each. The file of the same name in `figures/` draws it."""

import pandas as pd

from mccbench.report.figure_data.channel import channel_plots
from mccbench.report.figure_data.fairness import fairness_plots
from mccbench.report.figure_data.performance import profile_plots
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figure_data.precoders import precoder_plots
from mccbench.report.figure_data.sweep import sweep_plots
from mccbench.report.summaries.sweeps import SweepView
from mccbench.running.results import Results

__all__ = ["Plot", "all_plots"]


def all_plots(results: Results, sweeps: list[SweepView], scored: pd.DataFrame) -> list[Plot]:
    precoders = [plot for sweep in sweeps if len(sweep.shares) for plot in precoder_plots(results, sweep, scored)]
    return [
        *channel_plots(results),
        *precoders,
        *sweep_plots(results, sweeps),
        *fairness_plots(results),
        *profile_plots(results),
    ]
