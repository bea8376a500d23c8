"""The data of the figure of the users' rates."""

from collections.abc import Iterator

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.summaries.fairness import fairness_views
from mccbench.report.writing.text import slug
from mccbench.running.results import Results


def fairness_plots(results: Results) -> Iterator[Plot]:
    for view in fairness_views(results):
        caption = (
            f"The distribution of single users' rates under each objective, over {view.summary['draws'].max():,} "
            f"draws of sweep {view.sweep}."
        )
        if uncertified := view.summary["uncertified"].sum():
            caption += f" {uncertified:,} of the answers are not certified: see its table."
        data = view.quantiles.assign(setting=view.setting)
        yield Plot(f"user_rates_{slug(view.sweep)}", caption, figures.user_rates, data)
