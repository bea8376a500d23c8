"""The few extra solves behind figures and tables. They are stored, so that `report` solves nothing."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mccbench.api import solve, solve_batch, solve_networks
from mccbench.cognition import ASSUMPTIONS, best_sum_rates, rate_pairs
from mccbench.region import trace_region
from mccbench.running import traces
from mccbench.running.folder import CURVES_FILE, EARLIER_CURVES_FILE, read_versioned, write_versioned
from mccbench.running.models import Model
from mccbench.running.plan import Job, Plan, PlannedSolver, own_code
from mccbench.running.results import Results
from mccbench.running.task import ITERATE_FIELDS
from mccbench.running.workers import WorkerPool, open_pool
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.channel import SENDERS, Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import NetworkStack
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.cell import NETWORK, Cell, ChannelCell, digest
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.problem import Problem
from mccbench.solvers.core.registry import as_problem, make_options
from mccbench.solvers.core.solution import BatchSolution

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
PUBLISHED = ("alg1", "alg2")
PUBLISHED_IN_NUMPY = ("alg1_numpy", "alg2_numpy")

MAX_MIN = "max_min"
QUANTILES = np.arange(101) / 100  # of the users' rates
STARVED_BELOW = 0.01  # bit
RATE_DECIMALS = 6  # of a stored rate

BACKOFFS_DB = (0, 1, 2, 4, 6, 9, 12, 16, 20, 25, 30, 36, 43, 50, 60, 80, 100)
FEWEST_SEARCHES, MOST_SEARCHES = 2, 64  # draws at each step, where a solve is a search
SEARCH_WORK = 250_000  # at each step: the boxes of all draws, times the entries of one

ShowProgress = Callable[[str, int], contextlib.AbstractContextManager[Callable[[int], None]]]  # of a label and a total


class Curve(NamedTuple):
    """A table, or some of its rows."""

    name: str
    scenario: str  # empty for a curve that covers several
    table: pd.DataFrame
    part: str = ""  # a digest of all that it depends on


class _Parts:
    """The curves of a folder, part by part, so that a later run solves only the parts that have changed."""

    def __init__(self, folder: Path) -> None:
        self._paths = folder / CURVES_FILE, folder / EARLIER_CURVES_FILE
        harness = Path(__file__).parent.parent
        sources = [*harness.glob("*.py"), *harness.glob("running/*.py")]
        self._code = digest([own_code(), sorted(path.read_bytes() for path in sources)])
        self._earlier: dict[str, list[Curve]] = {}
        self._used: list[str] = []
        with contextlib.suppress(InputError, OSError, KeyError, TypeError, ValueError):  # then all is solved again
            stored = read_versioned(self._paths[0] if self._paths[0].exists() else self._paths[1])
            curves = {name: (c["scenario"], pd.DataFrame(c["columns"])) for name, c in stored["curves"].items()}
            self._earlier = {
                part: [Curve(name, curves[name][0], curves[name][1][start:stop], part) for name, start, stop in spans]
                for part, spans in stored["parts"].items()
            }

    def solved(self, depends_on: object, solve: Callable[[], Iterable[Curve]]) -> list[Curve]:
        part = digest([self._code, depends_on])
        if part not in self._earlier:
            self._earlier[part] = [curve._replace(part=part) for curve in solve()]
        self._used.append(part)
        return self._earlier[part]

    def write(self, curves: list[Curve]) -> None:
        """Store the curves, of which those with one name are joined."""
        stored: dict[str, Any] = {}
        spans: dict[str, dict[str, tuple[str, int, int]]] = {part: {} for part in self._used}
        for name, scenario, table, part in curves:
            columns = stored.setdefault(name, {"scenario": scenario, "columns": {key: [] for key in table}})["columns"]
            start = len(columns[table.columns[0]])
            for key, values in _columns(table).items():
                columns[key] += values
            spans.get(part, {})[name] = (name, start, start + len(table))
        parts = {part: list(by_name.values()) for part, by_name in spans.items()}
        write_versioned(self._paths[0], {"curves": stored, "parts": parts}, indent=None)
        self._paths[1].unlink(missing_ok=True)


def write_curves(
    results: Results, plan: Plan, show_progress: ShowProgress | None = None, scheduler: str | None = None
) -> None:
    """Solve and store all curves. `plan` is the one that ran, which still has its given channels and its solvers."""
    parts = _Parts(results.folder)
    with contextlib.ExitStack() as stack:
        pool = cache(lambda: stack.enter_context(open_pool(1, scheduler)))
        cells = [(cell.scenario(0), cell.channels_digest, cell.draws, cell.cognition) for cell in plan.cells]
        of_capacity = [cells, [cell.scenario(0) for cell in _of_capacity(plan)]]
        jobs = [cells, [(job.key, job.draws) for job in plan.jobs], plan.timeout, [c.trace_draws for c in plan.cells]]
        steps: list[Callable[[], Iterable[Curve]]] = [
            partial(parts.solved, ["region", of_capacity], partial(_region_curves, plan)),
            partial(parts.solved, ["iterates", jobs], partial(_iterate_curves, results, plan, pool)),
            partial(parts.solved, ["tones", of_capacity], partial(_tone_curves, plan)),
            partial(parts.solved, ["cognition", cells], partial(_cognition_curves, plan)),
            *(
                partial(
                    parts.solved, [key, cell_key(cell, model), cell.draws], partial(_user_rate_curves, key, model, cell)
                )
                for key, model, cell in _fairness_cells(results, plan)
            ),
            *(partial(_backoff_curves, plan.cells[k], model, low, parts) for k, model, low in _lowest_shares(results)),
            *(partial(_trace_curves, results, plan, together, parts, pool) for together in traces.traced_jobs(plan)),
        ]
        progress = stack.enter_context(show_progress("curves", len(steps))) if show_progress else lambda done: None
        curves: list[Curve] = []
        for done, step in enumerate(steps, 1):
            curves += step()
            progress(done)
    parts.write(curves)


def read_curves(results: Results) -> dict[str, pd.DataFrame]:
    """The stored curves by name, with the infinite weights that JSON could not hold put back."""
    path = results.folder / CURVES_FILE
    curves = read_versioned(path)["curves"] if path.exists() else {}
    tables = {name: pd.DataFrame(curve["columns"]).assign(scenario=curve["scenario"]) for name, curve in curves.items()}
    if "traces" in tables:
        tables["traces"] = tables["traces"].astype(dict.fromkeys(traces.DIGITS, float))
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
    return [cell for index in sorted(asked) if not _is_uncertain(cell := plan.cells[index])]


def _is_uncertain(cell: Cell) -> bool:
    """Whether its capacity may be unknown, because its links are."""
    is_given_so = isinstance(cell.given, NetworkStack) and cell.given.is_uncertain
    return is_given_so or cell.get("csi_error_db") is not None or bool(cell.get("hardening"))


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


def _iterate_curves(results: Results, plan: Plan, pool: Callable[[], WorkerPool]) -> Iterator[Curve]:
    """The iterates on the first scenario that Algorithm 1 or 2 solves, and on the first that one fails on.

    Unless `trace_draws` compares them, their NumPy versions and the plug-ins with the option `trace` are there too.
    """
    small = [k for k, cell in enumerate(plan.cells) if isinstance(cell, ChannelCell) and _is_small(cell)]
    published = [solver for solver in plan.solvers if solver.spec in PUBLISHED]
    others = [s for s in plan.solvers if s.spec in PUBLISHED_IN_NUMPY or (s.sources and s.options.get("trace"))]
    leading, rows = published or others, results.attempts
    rows = rows[rows["solver"].isin([solver.label for solver in leading]) & rows["cell"].isin(small)]

    def iterates_of(solvers: list[PlannedSolver], channel: Channel) -> pd.DataFrame:
        tables = [table for solver in solvers if len(table := _iterates(plan, solver, channel, pool))]
        return pd.concat(tables) if tables else pd.DataFrame()

    for name, status in (("converging", Status.OPTIMAL), ("cycling", Status.NOT_CONVERGED)):
        tried = []
        for index, draw in rows.loc[rows["status"] == status, ["cell", "draw"]].head(CANDIDATES).to_numpy().tolist():
            cell = plan.cells[index]
            channel = drawing.channels(cell, draw, draw + 1)[0].whitened()
            best = solve(channel, tol=traces.TRUTH_TOL)
            if 0 < best.alpha < math.inf:
                if (iterates := iterates_of(leading, channel)).empty:
                    break
                strays = np.abs(np.log(iterates["alpha"] / best.alpha)).max() >= math.log(WIDEST_ALPHA_RATIO)
                tried.append((strays, cell, draw, channel, best, iterates))
                if not strays:
                    break
        if tried:
            _, cell, draw, channel, best, iterates = min(tried, key=lambda candidate: candidate[0])
            values = _value_curve(channel, best.alpha, iterates["alpha"].fillna(best.alpha))
            if published and not cell.trace_draws and len(more := iterates_of(others, channel)):
                iterates = pd.concat([iterates, more])
            yield Curve(name, cell.scenario(draw), iterates.assign(truth=best.sum_rate, best_alpha=best.alpha))
            yield Curve(f"{name}_value", cell.scenario(draw), values)


def _iterates(plan: Plan, solver: PlannedSolver, channel: Channel, pool: Callable[[], WorkerPool]) -> pd.DataFrame:
    """A solver's first iterates, with the optimal value at the α of those that have one."""
    settings: dict[str, Any] = {"max_iterations": ITERATIONS_SHOWN, **solver.options, "trace": True}
    if solver.is_built_in:
        trace = solve(channel, solver.spec, **settings).trace
        fields = [[getattr(iterate, name) for name in ITERATE_FIELDS] for iterate in trace]
        iterates = pd.DataFrame(fields, columns=list(ITERATE_FIELDS))
    else:
        problem = as_problem(channel)[:1]
        options = make_options(solver.declaration(problem.name), type(problem), settings)
        iterates, _ = traces.trace_draw(plan, solver, options, problem, pool())
    iterates = iterates.head(ITERATIONS_SHOWN).rename(columns={"value": "sum_rate", "bound": "upper_bound"})
    alphas, values = iterates["alpha"].to_numpy(float), np.full(len(iterates), np.nan)
    if (has_alpha := (alphas > 0) & (alphas < math.inf)).any():
        values[has_alpha] = _optimal_value(channel, alphas[has_alpha])
    columns = ["iteration", "alpha", "objective", "sum_rate", "upper_bound"]
    return iterates[columns].assign(solver=solver.label, optimal_value=values)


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


# All of a sweep's methods on the same draws


def _trace_curves(
    results: Results, plan: Plan, jobs: list[Job], parts: _Parts, pool: Callable[[], WorkerPool]
) -> Iterator[Curve]:
    """The traces of the jobs of one cell and model.

    Both traces and untraced are there even if they have no row. trace_optima only spares a later run the tight solves.
    """
    first, cell = jobs[0], plan.cells[jobs[0].cell]
    problems = traces.traced_problems(cell, first.model)
    known = traces.known_optima(results, first, list(problems))

    def solve_optima() -> Iterator[Curve]:
        yield Curve("trace_optima", "", traces.tight_optima(cell, first.model, problems, known["bound_is_tight"]))

    def trace(job: Job) -> Iterator[Curve]:
        iterates, reason = traces.trace_job(plan, job, problems, optima, pool())
        if len(iterates):
            yield Curve("traces", "", iterates)
        if reason:
            yield Curve("untraced", "", pd.DataFrame({"reason": [reason]}))

    (tight,) = parts.solved([cell_key(cell, first.model), known["bound_is_tight"].to_dict()], solve_optima)
    yield tight
    optima = pd.concat([tight.table.set_index("draw"), known]).pipe(lambda both: both[~both.index.duplicated()])
    curves = [
        curve._replace(table=curve.table.assign(cell=job.cell, model=job.model, solver=plan.solvers[job.solver].label))
        for job in jobs
        for curve in parts.solved([job.key, list(problems), plan.timeout], partial(trace, job))
    ]
    yield Curve("untraced", "", pd.DataFrame(columns=["cell", "model", "solver", "reason"]))
    yield Curve("traces", "", pd.DataFrame(columns=list(traces.COLUMNS)))
    best = traces.references([curve.table for curve in curves if curve.name == "traces"], optima, first.model)
    for curve in curves:
        if curve.name == "traces":
            draws = curve.table["draw"]
            table = curve.table.assign(reference=draws.map(best), proved=draws.map(optima["bound_is_tight"]))
            yield curve._replace(table=table)
        else:
            yield curve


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


def _user_rate_curves(key: str, model: str, cell: Cell) -> Iterator[Curve]:
    """The users' rates in one cell, under the key of the middle cell of a sweep in which max-min was solved.

    user_rates has the quantiles of all users' rates: key, model, below, rate. fairness has a row for each model.
    """
    rates, uncertified = _user_rates(cell, model)
    if len(rates):
        names = {"key": key, "model": model}
        quantiles = {"below": QUANTILES, "rate": np.quantile(rates, QUANTILES).round(RATE_DECIMALS)}
        yield Curve("user_rates", "", pd.DataFrame(names | quantiles))
        yield Curve("fairness", "", pd.DataFrame([names | _fairness_summary(rates) | {"uncertified": uncertified}]))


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
        best = solve_networks(problem, policies=True, progress=lambda done: None)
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


def _lowest_shares(results: Results) -> list[tuple[int, str, float]]:
    """Each cell and model with the least share that a heuristic keeps, unless the optimum is a cost or only bounded."""
    groups = results.heuristics.groupby(["cell", "model", "solver"], observed=True)
    totals = groups[["value", "truth"]].sum()
    is_bounded = groups["proved"].sum() < groups["truth"].count()
    kept = (totals["value"] / totals["truth"]).where((totals["value"] > 0) & ~is_bounded)
    lowest = kept.groupby(["cell", "model"], observed=True).min().dropna().reset_index().to_numpy()
    return [(index, model, share) for index, model, share in lowest if Model.named(model).problem.more_is_better]


def _backoff_curves(cell: Cell, model: str, lowest: float, parts: _Parts) -> Iterator[Curve]:
    """The share of the mean optimum that is kept as the noise rises, in the columns key, backoff_db, total and kept."""
    key, is_search = cell_key(cell, model), Model.named(model).problem.may_stay_open
    problems = cache(lambda: _affordable_problems(cell, model, _searches(cell, model) if is_search else MOST_DRAWS))

    def solve_step(step: float) -> Iterator[Curve]:
        total = sum(float(_noisier_optimum(problem, step).value.sum()) for problem in problems())
        if total > 0:
            yield Curve("backoff", "", pd.DataFrame({"key": [key], "backoff_db": step, "total": total}))

    totals: list[float] = []
    for step in BACKOFFS_DB:
        if not (solved := parts.solved([key, cell.draws, step], partial(solve_step, step))):
            return
        totals.append(solved[0].table["total"].item())
        yield solved[0]._replace(table=solved[0].table.assign(kept=totals[-1] / totals[0]))
        if len(totals) > 2 and totals[-2] < lowest * totals[0]:  # one step further, for the spline's sake
            return


def _searches(cell: Cell, model: str) -> int:
    """How many draws each step can afford, going by the boxes of the first."""
    probes = _affordable_problems(cell, model, 1)
    boxes = sum(int(_noisier_optimum(problem, 0).iterations.sum()) for problem in probes)
    return min(max(SEARCH_WORK // max(boxes * cell.entries, 1), FEWEST_SEARCHES, cell.draws // 32), MOST_SEARCHES)


def _noisier_optimum(problem: Problem, backoff_db: float) -> BatchSolution:
    noisier = replace(problem.stack, noise=problem.stack.noise * 10 ** (backoff_db / 10))
    return solve_networks(problem.on(noisier), progress=lambda done: None)
