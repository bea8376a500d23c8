"""Curves of a single scenario: its rate region, the iterates of Algorithms 1 and 2, and its power across tones."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from mccbench.api import solve, solve_batch
from mccbench.region import trace_region
from mccbench.running.curves.curve import MOST_ENTRIES, Curve
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import SENDERS, Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import NETWORK, Cell
from mccbench.solvers.core.interface import Status

LARGEST_RECEIVER = 8
CANDIDATES = 20
ITERATIONS_SHOWN = 40
WIDEST_ALPHA_RATIO = 1e3
TONES_WANTED = 64
SNR_WANTED_DB = 10
REAL_SHARE = 0.15  # of the sum rate
CURVE_POINTS = 80
TRUTH_TOL = 1e-11  # the figure of errors goes down to about this


def region_curves(plan: Plan) -> Iterator[Curve]:
    """Of a channel, or else of a network with two users."""
    cells = _of_capacity(plan)
    pairs = (cell for cell in cells if cell.get("users") == 2 and cell.get("tones") == 1 and _is_small(cell))
    if cell := most_telling([cell for cell in cells if not cell.is_network]) or next(pairs, None):
        with contextlib.suppress(InputError):  # a channel with no answer has its failed rows, and no region
            problem, models = drawing.first(cell)[0], [NETWORK] if cell.is_network else SENDERS
            yield Curve("region", cell.scenario(0), pd.concat([trace_region(problem, model) for model in models]))


def tone_curves(plan: Plan) -> Iterator[Curve]:
    """Columns: tone, user, power."""
    cells = [cell for cell in _of_capacity(plan) if (cell.get("tones") or 1) > 1 and _is_small(cell)]
    for cell in sorted(cells, key=lambda cell: abs(math.log(cell.get("tones") / TONES_WANTED)))[:CANDIDATES]:
        stack = drawing.first(cell)
        if not isinstance(stack, NetworkStack) or stack.nesting_fault or not stack.finite()[0]:
            continue
        if (best := solve(stack[0])).status == Status.OPTIMAL:
            powers = pd.DataFrame([(np.abs(precoder) ** 2).sum(axis=(1, 2)) for precoder in best.policy.precoders])
            table = powers.reset_index(names="user").melt("user", var_name="tone", value_name="power")
            yield Curve("tone_power", cell.scenario(0), table[["tone", "user", "power"]])
            return


def iterate_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """On the first scenario that Algorithm 1 or 2 solves, and the first that it fails on."""
    small = [k for k, cell in enumerate(plan.cells) if not cell.is_network and _is_small(cell)]
    published = [solver for solver in plan.solvers if solver.spec in ("alg1", "alg2")]
    rows = results.attempts
    rows = rows[rows["solver"].isin([solver.label for solver in published]) & rows["cell"].isin(small)]
    for name, status in (("converging", Status.OPTIMAL), ("cycling", Status.NOT_CONVERGED)):
        tried = []
        for index, draw in rows.loc[rows["status"] == status, ["cell", "draw"]].head(CANDIDATES).to_numpy().tolist():
            cell = plan.cells[index]
            channel = drawing.channels(cell, draw, draw + 1)[0].whitened()
            best = solve(channel, tol=TRUTH_TOL)
            if 0 < best.alpha < math.inf:
                iterates = pd.concat([_iterates(channel, s.label, s.spec, s.options) for s in published])
                in_view = np.abs(np.log(iterates["alpha"] / best.alpha)).max() < math.log(WIDEST_ALPHA_RATIO)
                tried.append((not in_view, cell.scenario(draw), channel, best, iterates))
                if in_view:
                    break
        if tried:
            _, scenario, channel, best, iterates = min(tried, key=lambda candidate: candidate[0])
            yield Curve(name, scenario, iterates.assign(truth=best.sum_rate, best_alpha=best.alpha))
            yield Curve(f"{name}_value", scenario, _value_curve(channel, best.alpha, iterates["alpha"]))


def most_telling(cells: list[Cell]) -> Cell | None:
    """The small cell nearest 10 dB whose first channel gives the cognitive radio a real share: a trade-off shows."""
    small = filter(_is_small, cells)
    near = sorted(small, key=lambda cell: (abs(cell.parameters.get("snr_db", 0) - SNR_WANTED_DB), -sum(cell.antennas)))
    for cell in near[:CANDIDATES]:
        with contextlib.suppress(InputError):  # a file's NaN
            best = solve(drawing.first(cell)[0], model="cognitive")
            if best.status == Status.OPTIMAL and best.policy.rate_c > REAL_SHARE * best.sum_rate:
                return cell
    return near[0] if near else None


def _of_capacity(plan: Plan) -> list[Cell]:
    asked = {job.cell for job in plan.jobs if job.model in (NETWORK, *SENDERS)}
    return [plan.cells[index] for index in sorted(asked)]


def _is_small(cell: Cell) -> bool:
    if not cell.is_network:
        return max(cell.antennas[2:]) <= LARGEST_RECEIVER
    rows = cell.entries // (cell.tx_antennas * cell.get("tones"))
    return bool(rows <= 4 * LARGEST_RECEIVER and cell.entries <= MOST_ENTRIES)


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
    alphas = np.geomspace(min(near.min(), best) / 2, max(near.max(), best) * 2, CURVE_POINTS)
    return pd.DataFrame({"alpha": alphas, "optimal_value": optimal_value(channel, alphas)})
