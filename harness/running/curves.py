"""The few extra solves behind figures and tables. They are stored, so that `report` solves nothing."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mccbench.api import solve, solve_batch, solve_networks
from mccbench.cognition import ASSUMPTIONS, best_sum_rates, rate_pairs
from mccbench.region import trace_region
from mccbench.running.folder import CURVES_FILE, read_versioned, write_versioned
from mccbench.running.models import Model
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import SENDERS, Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import NETWORK, Cell, ChannelCell, digest
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem

MOST_DRAWS = 1000
MOST_ENTRIES = 200_000  # of all the draws that stand for a cell

LARGEST_RECEIVER = 8  # antennas, in a cell that is small enough to be shown
CANDIDATES = 20  # cells or draws that are tried for one figure
ITERATIONS_SHOWN = 40
WIDEST_ALPHA_RATIO = 1e3
TONES_WANTED = 64
SNR_WANTED_DB = 10
REAL_SHARE = 0.15  # of the sum rate
CURVE_POINTS = 80
TRUTH_TOL = 1e-11  # the figure of errors goes down to about this

MAX_MIN = "max_min"
QUANTILES = np.arange(101) / 100  # of the users' rates
STARVED_BELOW = 0.01  # bit
RATE_DECIMALS = 6  # of a stored rate

BACKOFFS_DB = (0, 1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 36, 43, 50, 60, 80, 100)
MOST_SEARCHES = 64  # draws at each step, where a solve is a search


class Curve(NamedTuple):
    name: str
    scenario: str  # empty for a curve that covers several
    table: pd.DataFrame


def write_curves(results: Results, plan: Plan) -> None:
    """Solve and store all curves. `plan` is the one that ran, which still has its given channels."""
    curves = [
        *_region_curves(plan),
        *_iterate_curves(results, plan),
        *_tone_curves(plan),
        *_cognition_curves(plan),
        *_user_rate_curves(results, plan),
        *_backoff_curves(results, plan),
    ]
    stored = {name: {"scenario": scenario, "columns": _columns(table)} for name, scenario, table in curves}
    write_versioned(results.folder / CURVES_FILE, {"curves": stored}, indent=None)


def read_curves(results: Results) -> dict[str, pd.DataFrame]:
    """The stored curves by name, with the infinite weights that JSON could not hold put back."""
    path = results.folder / CURVES_FILE
    curves = read_versioned(path)["curves"] if path.exists() else {}
    tables = {name: pd.DataFrame(curve["columns"]).assign(scenario=curve["scenario"]) for name, curve in curves.items()}
    if "region" in tables:
        tables["region"]["mu"] = tables["region"]["mu"].fillna(math.inf)
    if "cognition" in tables:
        pairs = tables["cognition"]
        traced = ~pairs["scheme"].isin(["underlay", "interweave"]) & (pairs["status"] != "feasible")
        pairs["mu"] = pairs["mu"].mask(traced & pairs["mu"].isna(), math.inf)
    return tables


def cell_key(cell: Cell, model: str = "") -> str:
    """The name of a cell's part of a curve, which is never taken for another's after the suite has changed."""
    return digest([cell.channels_digest, cell.get("mu"), model, *sorted(cell.problem_settings.items())])


def _columns(table: pd.DataFrame) -> Any:
    """A table's columns for JSON, which has neither NaN nor infinity."""
    return table.astype(object).where(table.notna() & ~table.isin([math.inf, -math.inf]), None).to_dict("list")


# Choosing what to solve


def _of_capacity(plan: Plan) -> list[Cell]:
    asked = {job.cell for job in plan.jobs if Model.named(job.model).is_capacity}
    return [plan.cells[index] for index in sorted(asked)]


def _is_small(cell: Cell) -> bool:
    if isinstance(cell, ChannelCell):
        return max(cell.antennas.n_pr, cell.antennas.n_cr) <= LARGEST_RECEIVER
    rows = cell.entries // ((cell.get("pairs") or cell.get("tx_antennas")) * cell.get("tones"))
    return bool(rows <= 4 * LARGEST_RECEIVER and cell.entries <= MOST_ENTRIES)


def _most_telling(cells: list[Cell]) -> Cell | None:
    """The small cell nearest 10 dB whose first channel gives the cognitive radio a real share: a trade-off shows."""
    small = [cell for cell in cells if isinstance(cell, ChannelCell) and _is_small(cell)]
    near = sorted(small, key=lambda cell: (abs(cell.parameters.get("snr_db", 0) - SNR_WANTED_DB), -sum(cell.antennas)))
    for cell in near[:CANDIDATES]:
        with contextlib.suppress(InputError):  # a file's NaN
            best = solve(drawing.first(cell)[0], model="cognitive")
            if best.status == Status.OPTIMAL and best.policy.rate_c > REAL_SHARE * best.sum_rate:
                return cell
    return near[0] if near else None


def _affordable_draws(cell: Cell) -> int:
    return min(cell.draws, MOST_DRAWS, max(MOST_ENTRIES // cell.entries, 1))


def _affordable_problems(cell: Cell, model: str, most: int = MOST_DRAWS) -> list[Problem]:
    """The problems of the affordable draws that hold no NaN: one for each choice of senders."""
    stacks = [stack for _, stack in drawing.by_senders(cell, 0, min(_affordable_draws(cell), most))]
    return [
        Model.named(model).build(cell, stack[np.flatnonzero(stack.finite())])
        for stack in stacks
        if stack.finite().any()
    ]


# One scenario's rate region, power across tones, and iterates


def _region_curves(plan: Plan) -> Iterator[Curve]:
    """The rate region of a channel in both models, or else of a network with two users."""
    cells = _of_capacity(plan)
    pairs = (cell for cell in cells if cell.get("users") == 2 and cell.get("tones") == 1 and _is_small(cell))
    channels = _most_telling(cells)
    if cell := channels or next(pairs, None):
        with contextlib.suppress(InputError):  # a channel with no answer has its failed rows, and no region
            regions = [trace_region(drawing.first(cell)[0], model) for model in (SENDERS if channels else [NETWORK])]
            yield Curve("region", cell.scenario(0), pd.concat(regions))


def _tone_curves(plan: Plan) -> Iterator[Curve]:
    """How one network's optimum spreads its power over the tones, in the columns tone, user and power."""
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


def _iterate_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """The iterates of Algorithms 1 and 2 on the first scenario that one solves, and the first that one fails on."""
    small = [k for k, cell in enumerate(plan.cells) if isinstance(cell, ChannelCell) and _is_small(cell)]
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


def _iterates(channel: Channel, label: str, spec: str, options: dict[str, Any]) -> pd.DataFrame:
    settings: dict[str, Any] = {"max_iterations": ITERATIONS_SHOWN, **options, "trace": True}
    trace = solve(channel, spec, **settings).trace
    iterates = pd.DataFrame(trace[:ITERATIONS_SHOWN])
    return iterates.assign(solver=label, optimal_value=_optimal_value(channel, iterates["alpha"].to_numpy()))


def _value_curve(channel: Channel, best: float, visited: "pd.Series[float]") -> pd.DataFrame:
    near = np.clip(visited.to_numpy(), best / WIDEST_ALPHA_RATIO, best * WIDEST_ALPHA_RATIO)
    alphas = np.geomspace(min(near.min(), best) / 2, max(near.max(), best) * 2, CURVE_POINTS)
    return pd.DataFrame({"alpha": alphas, "optimal_value": _optimal_value(channel, alphas)})


def _optimal_value(channel: Channel, alphas: Real) -> Real:
    """The inner maximum of equation (2) at each α: one transmitter that has both arrays and the joint budget."""
    scale = 1 / np.sqrt(alphas)[:, None, None]
    h_pp = np.broadcast_to(channel.h_pp, (len(alphas), *channel.h_pp.shape))
    to_primary = np.concatenate([h_pp, scale * channel.h_cp], axis=2)
    to_cognitive = np.concatenate([np.zeros((len(alphas), len(channel.h_cc), h_pp.shape[2])), scale * channel.h_cc], 2)
    return solve_batch(0 * channel.h_pp, to_primary, to_cognitive, 0.0, channel.p_p + alphas * channel.p_c).sum_rate


# What cognition gains in the cells that ask for it


def _cognition_curves(plan: Plan) -> Iterator[Curve]:
    """One channel's rate pairs; and for each cell and scheme, the gain in sum rate over the primary alone."""
    cells = [cell for cell in plan.cells if cell.cognition]
    with contextlib.suppress(InputError):  # a channel with no answer has its failed rows, and no curve
        if cell := _most_telling(cells):
            yield Curve("cognition", cell.scenario(0), rate_pairs(drawing.channels(cell, 0, 1)[0]))
    gains = []
    for key, cell in {cell_key(cell): cell for cell in cells}.items():
        with contextlib.suppress(InputError):
            gains.append(_cognition_gains(cell).assign(key=key))
    if gains:
        yield Curve("cognition_gain", "", pd.concat(gains))


def _cognition_gains(cell: Cell) -> pd.DataFrame:
    stack = drawing.channels(cell, 0, _affordable_draws(cell))
    rates = best_sum_rates(stack[np.flatnonzero(stack.finite())])
    gains = rates[[scheme for scheme in ASSUMPTIONS if scheme in rates]].sub(rates["alone"], axis=0)
    summary = pd.DataFrame({"gain": gains.mean(skipna=False), "deviation": gains.std()}).reset_index(names="scheme")
    return summary.assign(alone=rates["alone"].mean(), draws=len(rates), uncertain=int((~rates["certified"]).sum()))


# How max-min fairness spreads the rate over the users, beside the sum rates of the same networks


def _user_rate_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """The users' rates in the middle cell of each sweep in which max-min was solved. `key` names that cell.

    user_rates has the quantiles of all users' rates: key, model, below, rate. fairness has a row for each model.
    """
    quantiles, summaries = [], []
    for key, model, cell in _fairness_cells(results, plan):
        rates, uncertified = _user_rates(cell, model)
        if len(rates):
            names = {"key": key, "model": model}
            quantiles.append(
                pd.DataFrame(names | {"below": QUANTILES, "rate": np.quantile(rates, QUANTILES).round(RATE_DECIMALS)})
            )
            summaries.append(names | _fairness_summary(rates) | {"uncertified": uncertified})
    if summaries:
        yield Curve("user_rates", "", pd.concat(quantiles))
        yield Curve("fairness", "", pd.DataFrame(summaries))


def _fairness_cells(results: Results, plan: Plan) -> list[tuple[str, str, Cell]]:
    """What to solve, each under the key of its sweep's middle cell: max-min, and the sum rates on the same networks."""
    proved = results.instances.loc[results.instances["proved"], ["cell", "model"]].drop_duplicates()
    solved = [(plan.cells[index], model) for index, model in proved.to_numpy()]
    chosen: dict[tuple[str, str], Cell] = {}
    for sweep in dict.fromkeys(cell.sweep for cell, model in solved if model == MAX_MIN):
        of_sweep = [(cell, model) for cell, model in solved if cell.sweep == sweep]
        fair = [cell for cell, model in of_sweep if model == MAX_MIN]
        middle = fair[(len(fair) - 1) // 2]
        for cell, model in of_sweep:
            if Model.named(model).problem.is_sum_rate and cell.channels_digest == middle.channels_digest:
                chosen.setdefault((cell_key(middle), model), cell)
        chosen[cell_key(middle), MAX_MIN] = middle
    return [(key, model, cell) for (key, model), cell in chosen.items()]


def _user_rates(cell: Cell, model: str) -> tuple[Real, int]:
    """The rates (draws, users) of the draws that have an answer, and how many of all draws are not certified."""
    rates, uncertified = [np.empty((0, cell.users))], 0
    for problem in _affordable_problems(cell, model):
        best = solve_networks(problem, policies=True)
        uncertified += int((best.status != Status.OPTIMAL).sum())
        if best.policy:
            rates.append(best.policy.rates[~np.isnan(best.value)])
    return np.concatenate(rates), uncertified


def _fairness_summary(rates: Real) -> dict[str, Any]:
    return {
        "draws": len(rates),
        "mean_sum_rate": rates.sum(axis=1).mean(),
        "mean_worst_rate": rates.min(axis=1).mean(),
        "p5_rate": np.quantile(rates, 0.05),
        "median_rate": np.median(rates),
        "starved_share": (rates < STARVED_BELOW).mean(),
    }


# How the mean optimum falls as the noise rises, which turns a heuristic's lost rate into decibels


def _backoff_curves(results: Results, plan: Plan) -> Iterator[Curve]:
    """The share of the mean optimum that is kept as the noise rises, in the columns key, backoff_db and kept.

    There is no curve where the optimum is a cost, or is only bounded.
    """
    groups = results.heuristics.groupby(["cell", "model", "solver"], observed=True)
    totals = groups[["value", "truth"]].sum()
    is_bounded = groups["proved"].sum() < groups["truth"].count()
    kept = (totals["value"] / totals["truth"]).where((totals["value"] > 0) & ~is_bounded)
    lowest = kept.groupby(["cell", "model"], observed=True).min().dropna().reset_index().to_numpy()
    rows = [
        row
        for index, model, share in lowest
        if Model.named(model).problem.more_is_better
        for row in _backoff_steps(plan.cells[index], model, share)
    ]
    if rows:
        yield Curve("backoff", "", pd.DataFrame(rows, columns=["key", "backoff_db", "kept"]))


def _backoff_steps(cell: Cell, model: str, lowest: float) -> Iterator[tuple[str, float, float]]:
    problems = _affordable_problems(
        cell, model, MOST_SEARCHES if Model.named(model).problem.may_stay_open else MOST_DRAWS
    )
    totals: list[float] = []
    for step in BACKOFFS_DB:
        totals.append(sum(_total_optimum(problem, step) for problem in problems))
        if not totals[-1] > 0:
            return
        yield cell_key(cell, model), step, totals[-1] / totals[0]
        if len(totals) > 2 and totals[-2] < lowest * totals[0]:  # one step further, for the spline's sake
            return


def _total_optimum(problem: Problem, backoff_db: float) -> float:
    noisier = replace(problem.stack, noise=problem.stack.noise * 10 ** (backoff_db / 10))
    return float(solve_networks(problem.on(noisier)).value.sum())
