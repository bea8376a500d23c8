"""The data of the figures of one channel."""

from collections.abc import Iterator

import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.running.curves import read_curves
from mccbench.running.results import Results


def channel_plots(results: Results) -> Iterator[Plot]:
    curves = read_curves(results)
    if "converging" in curves:
        data = curves["converging"]
        on = f"on scenario {data['scenario'].iloc[0]}"
        yield Plot(
            "convergence",
            f"Sum rate against iteration {on}, as in the paper's Fig. 3.",
            figures.convergence,
            data,
        )
        caption = f"Error against iteration {on}. Errors below 1e−12 are drawn at 1e−12."
        yield Plot("convergence_error", caption, figures.convergence_error, data)
    for name, verb in (("converging", "converge"), ("cycling", "do not converge")):
        if name in curves:
            data = pd.concat([curves[f"{name}_value"], curves[name]], ignore_index=True)
            caption = (
                f"The optimal value against α on scenario {data['scenario'].iloc[0]}, where the iterates {verb}. "
                "The first are numbered."
            )
            yield Plot(f"alpha_{name}", caption, figures.value_against_alpha, data)
    if "region" in curves:
        data = curves["region"]
        yield Plot(
            "region",
            f"The rate region's boundary on scenario {data['scenario'].iloc[0]}.",
            figures.rate_region,
            data,
        )
    if "cognition" in curves:
        data = curves["cognition"]
        caption = (
            f"What cognition gains on scenario {data['scenario'].iloc[0]}. Before its best sum rate, overlay is drawn "
            "thin: it reaches those pairs, and may do better. Its table states each scheme's assumptions."
        )
        yield Plot("cognition", caption, figures.cognition, data)
    if "tone_power" in curves:
        data = curves["tone_power"]
        caption = (
            f"The optimal power on each tone, and whose message it carries, on scenario {data['scenario'].iloc[0]}."
        )
        yield Plot("tone_power", caption, figures.tone_power, data)
