"""The data of the figures that compare exact solvers over all sweeps."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mccbench.report import figures
from mccbench.report.figure_data.plot import Plot
from mccbench.report.writing.problems import CAPACITY_MODELS
from mccbench.running.results import Results
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.scenarios.wording import counted

PROFILE_POINTS = 120
WORTH_A_PROFILE = 30  # channels
LEAST_SHARED = 0.1  # of the most channels that any solver tried


def profile_plots(results: Results) -> Iterator[Plot]:
    """A profile compares solvers on the same channels: the most solvers, and the most channels, if they differ."""
    rows = results.pooled[["instance", "cell", "model", "solver", "solved", "seconds", "iterations", "timing"]]
    for model, own in rows.groupby("model", observed=True):
        tried = np.zeros((int(own["instance"].max()) + 1, len(results.plan.solvers)), bool)
        tried[own["instance"], own["solver"].cat.codes] = True
        teams = pd.DataFrame(tried[tried.any(axis=1)]).value_counts().reset_index().to_numpy()
        members, sizes = teams[:, :-1].astype(bool), teams[:, -1].astype(int)
        shared = np.array([sizes[(members >= team).all(axis=1)].sum() for team in members])
        # As many solvers as still share enough channels to tell anything.
        enough = shared >= min(max(WORTH_A_PROFILE, LEAST_SHARED * shared.max()), shared.max())
        chosen = {"": members[np.argmax(members.sum(axis=1) * enough)]}
        if (fullest := members[np.argmax(members.sum(axis=1))]).sum() > chosen[""].sum():
            chosen["_all_solvers"] = fullest
        for suffix, team in chosen.items():
            common = own[tried[own["instance"]][:, team].all(axis=1) & team[own["solver"].cat.codes]]
            yield from _profiles(common, f"{model}{suffix}", str(model))


def _profiles(rows: pd.DataFrame, name: str, model: str) -> Iterator[Plot]:
    count = rows["instance"].nunique()
    setting = counted(count, "network") if model == NETWORK else f"{model}, {counted(count, 'channel')}"
    seconds = rows["seconds"].where(rows["solved"])
    if rows["solver"].nunique() > 1:
        ratios = seconds / seconds.groupby(rows["instance"]).transform("min")
        amortised = ", partly amortised" if (rows["timing"] == "amortised").any() else ""
        caption = f"Dolan–Moré performance profiles ({setting}{amortised}). A curve ends at the share solved."
        yield Plot(
            f"profile_{name}",
            caption,
            figures.performance_profile,
            _shares(rows, ratios).assign(setting=setting),
        )
    if not name.endswith("_all_solvers") and (rows["solver"].nunique() > 1 or model in CAPACITY_MODELS):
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
