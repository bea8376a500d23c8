"""The few extra solves behind the figures of single channels. They are stored, so that `report` solves nothing."""

import contextlib
import math
from typing import Any

import numpy as np
import pandas as pd

from mccbench.api import solve
from mccbench.batch import solve_batch
from mccbench.region import trace_region
from mccbench.running.manifest import CURVES_FILE, read_document, write_document
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.channel import Channel, Real
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import Cell
from mccbench.solvers.interface import Status
from mccbench.solvers.models import MODELS

LARGEST_RECEIVER = 8
CANDIDATES = 20
ITERATIONS_SHOWN = 40
WIDEST_ALPHA_RATIO = 1e3


def write_curves(results: Results, plan: Plan) -> None:
    """A rate region, and the iterates on the first scenario that Algorithm 1 or 2 solves and the first it fails on.

    `plan` is the one that ran, which still has its given channels.
    """
    small = [k for k, cell in enumerate(plan.cells) if max(cell.antennas[2:]) <= LARGEST_RECEIVER]
    published = [solver for solver in plan.solvers if solver.spec in ("alg1", "alg2")]
    rows = results.attempts
    rows = rows[rows["solver"].isin([solver.label for solver in published]) & rows["cell"].isin(small)]
    curves: dict[str, Any] = {}
    if small:
        cell = _most_telling([plan.cells[k] for k in small])
        with contextlib.suppress(InputError):  # a channel with no answer has its failed rows, and no region
            region = pd.concat([trace_region(cell.channels(0, 1)[0], model) for model in MODELS])
            curves["region"] = _entry(cell.scenario(0), region)

    for name, status in (("converging", Status.OPTIMAL), ("cycling", Status.NOT_CONVERGED)):
        tried = []
        for index, draw in rows.loc[rows["status"] == status, ["cell", "draw"]].head(CANDIDATES).to_numpy().tolist():
            cell = plan.cells[index]
            channel = cell.channels(draw, draw + 1)[0].whitened()
            best = solve(channel, tol=1e-11)
            if 0 < best.alpha < math.inf:
                iterates = pd.concat([_iterates(channel, s.label, s.spec, s.options) for s in published])
                in_view = np.abs(np.log(iterates["alpha"] / best.alpha)).max() < math.log(WIDEST_ALPHA_RATIO)
                tried.append((not in_view, cell.scenario(draw), channel, best, iterates))
                if in_view:
                    break
        if tried:
            _, scenario, channel, best, iterates = min(tried, key=lambda candidate: candidate[0])
            curves[name] = _entry(scenario, iterates.assign(truth=best.sum_rate, best_alpha=best.alpha))
            curves[f"{name}_value"] = _entry(scenario, _value_curve(channel, best.alpha, iterates["alpha"]))
    write_document(results.folder / CURVES_FILE, {"curves": curves}, indent=None)


def _most_telling(cells: list[Cell]) -> Cell:
    """The cell nearest 10 dB whose first channel gives the cognitive radio a real share, so that a trade-off shows."""
    near = sorted(cells, key=lambda cell: (abs(cell.parameters.get("snr_db", 0) - 10), -sum(cell.antennas)))
    for cell in near[:CANDIDATES]:
        best = solve(cell.channels(0, 1)[0], model="cognitive")
        if best.policy.rate_c > 0.15 * best.sum_rate:
            return cell
    return near[0]


def read_curves(results: Results) -> dict[str, pd.DataFrame]:
    path = results.folder / CURVES_FILE
    curves = read_document(path)["curves"] if path.exists() else {}
    tables = {name: pd.DataFrame(curve["columns"]).assign(scenario=curve["scenario"]) for name, curve in curves.items()}
    if "region" in tables:
        tables["region"]["mu"] = tables["region"]["mu"].fillna(math.inf)
    return tables


def optimal_value(channel: Channel, alphas: Real) -> Real:
    """The inner maximum of equation (2) at each α: one transmitter that has both arrays and the joint budget."""
    scale = 1 / np.sqrt(alphas)[:, None, None]
    h_pp = np.broadcast_to(channel.h_pp, (len(alphas), *channel.h_pp.shape))
    to_primary = np.concatenate([h_pp, scale * channel.h_cp], axis=2)
    to_cognitive = np.concatenate([np.zeros((len(alphas), len(channel.h_cc), h_pp.shape[2])), scale * channel.h_cc], 2)
    return solve_batch(0 * channel.h_pp, to_primary, to_cognitive, 0.0, channel.p_p + alphas * channel.p_c).sum_rate


def _iterates(channel: Channel, label: str, spec: str, options: dict[str, Any]) -> pd.DataFrame:
    settings: dict[str, Any] = {"max_iterations": ITERATIONS_SHOWN, **options, "trace": True}
    trace = solve(channel, spec, **settings).trace
    iterates = pd.DataFrame(trace[:ITERATIONS_SHOWN])
    return iterates.assign(solver=label, optimal_value=optimal_value(channel, iterates["alpha"].to_numpy()))


def _value_curve(channel: Channel, best: float, visited: "pd.Series[float]") -> pd.DataFrame:
    near = np.clip(visited.to_numpy(), best / WIDEST_ALPHA_RATIO, best * WIDEST_ALPHA_RATIO)
    alphas = np.geomspace(min(near.min(), best) / 2, max(near.max(), best) * 2, 80)
    return pd.DataFrame({"alpha": alphas, "optimal_value": optimal_value(channel, alphas)})


def _entry(scenario: str, table: pd.DataFrame) -> dict[str, Any]:
    finite = table.replace([math.inf, -math.inf], math.nan)
    return {
        "scenario": scenario,
        "columns": finite.astype(object).where(finite.notna(), None).to_dict("list"),
    }
