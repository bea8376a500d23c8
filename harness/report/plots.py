"""Which figures the stored rows support, and the data of each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import figures
from mccbench.running.curves import read_curves
from mccbench.running.results import Results
from mccbench.scenarios.channel import Real

PROFILE_POINTS = 120
WORTH_A_PROFILE = 30  # channels


class Plot(NamedTuple):
    name: str
    caption: str
    draw: Callable[..., Axes]
    data: pd.DataFrame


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


def profile_plots(results: Results) -> Iterator[Plot]:
    """A profile compares solvers on the same channels: the most solvers, and the most channels, if they differ."""
    rows = results.pooled[["problem", "cell", "model", "solver", "solved", "seconds", "iterations", "timing"]]
    for model, own in rows.groupby("model", observed=True):
        tried = np.zeros((int(own["problem"].max()) + 1, len(results.plan.solvers)), bool)
        tried[own["problem"], own["solver"].cat.codes] = True
        teams = pd.DataFrame(tried[tried.any(axis=1)]).value_counts().reset_index().to_numpy()
        members, sizes = teams[:, :-1].astype(bool), teams[:, -1].astype(int)
        shared = np.array([sizes[(members >= team).all(axis=1)].sum() for team in members])
        # As many solvers as still share enough channels to tell anything.
        enough = shared >= min(max(WORTH_A_PROFILE, 0.1 * shared.max()), shared.max())
        chosen = {"": members[np.argmax(members.sum(axis=1) * enough)]}
        if (fullest := members[np.argmax(members.sum(axis=1))]).sum() > chosen[""].sum():
            chosen["_all_solvers"] = fullest
        for suffix, team in chosen.items():
            common = own[tried[own["problem"]][:, team].all(axis=1) & team[own["solver"].cat.codes]]
            yield from _profiles(common, f"{model}{suffix}", str(model))


def _profiles(rows: pd.DataFrame, name: str, model: str) -> Iterator[Plot]:
    count = rows["problem"].nunique()
    setting = f"{model}, {count:,} channel{'s' if count > 1 else ''}"
    seconds = rows["seconds"].where(rows["solved"])
    if rows["solver"].nunique() > 1:
        ratios = seconds / seconds.groupby(rows["problem"]).transform("min")
        amortised = ", partly amortised" if (rows["timing"] == "amortised").any() else ""
        caption = f"Dolan–Moré performance profiles ({setting}{amortised}). A curve ends at the share solved."
        yield Plot(
            f"profile_{name}",
            caption,
            figures.performance_profile,
            _shares(rows, ratios).assign(setting=setting),
        )
    if not name.endswith("_all_solvers"):
        data = _shares(rows, rows["iterations"].where(rows["solved"]).clip(lower=1), whole=True).assign(setting=setting)
        caption = f"The distribution of iteration counts ({setting}). An iteration's cost differs between solvers."
        yield Plot(f"iterations_{name}", caption, figures.iteration_distribution, data)


def _shares(rows: pd.DataFrame, cost: "pd.Series[float]", whole: bool = False) -> pd.DataFrame:
    """The share of each solver's rows whose cost is at most x. An unsolved row's cost is NaN, which never is."""
    grid: Real = np.geomspace(1, 1.5 * max(cost.fillna(2.0).max(), 2.0), PROFILE_POINTS)
    grid = np.unique(np.ceil(grid)) if whole else grid
    shares = [
        pd.DataFrame({"solver": solver, "x": grid, "share": np.searchsorted(np.sort(own), grid, "right") / len(own)})
        for solver, own in cost.groupby(rows["solver"], observed=True)
    ]
    return pd.concat(shares, ignore_index=True)
