"""How often, how well and how fast the exact solvers reach the optimum: the paper's comparison.

First come the summary and its tables, then the figures of single sweeps, and last the profiles over all sweeps.
A failure is counted, and never averaged away.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mccbench.report import numbers
from mccbench.report.statistics import TAIL, mean_with_interval, share_with_range
from mccbench.report.style import (
    SMALLEST_ERROR,
    Plot,
    figure,
    how_timed,
    legend,
    log_axis,
    power_of_ten,
    setting_of,
    solver_lines,
    staggered_markers,
    swept_axis,
    time_axis,
)
from mccbench.report.sweep_views import SweepView, by_model, with_last
from mccbench.report.tables import (
    Column,
    Table,
    amortised_remark,
    caption_of,
    code_column,
    grouped,
    mean_column,
    named_as_rates,
    remark,
    setting_columns,
    time_column,
    unequal_attempts_remark,
)
from mccbench.report.titles import listed, slug, title_of
from mccbench.running.curves import cell_key
from mccbench.running.models import Model
from mccbench.running.results import Results, reference_labels
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.suites.cell import Cell, show
from mccbench.scenarios.wording import counted
from mccbench.solvers.core.interface import Status

SHIFT_SECONDS = 10e-6  # of the geometric mean of times
FAILURES = (Status.INACCURATE, Status.NOT_CONVERGED, Status.TIMEOUT, Status.ERROR)
_MEASURES = ("solved", "bounded", "value", "iterations", "seconds", "setup_seconds", "inner_iterations")
NETWORK_SIZES = ("users", "pairs", "tx_antennas", "tones", "cells")
PROFILE_POINTS = 120
WORTH_A_PROFILE = 30  # channels, for which a profile rather leaves a solver out
FEWEST_FOR_A_PROFILE = 10  # channels
LEAST_SHARED = 0.1  # of the most channels that any solver tried


def summarise_solvers(results: Results, rows: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row per group of attempts. Times and iterations are over all attempts, the failed ones too.

    An attempt is solved, only bounded, or failed. Among the solved are those that proved their draw infeasible.
    """
    charged = np.where(rows["solved"] | rows["bounded"], rows["seconds"], results.plan.timeout)
    work = rows[[*by, *_MEASURES]].assign(
        miss=rows["rel_error"].fillna(1.0).mask(rows["bounded"]),  # no answer certifies nothing at all
        open_gap=rows["rel_error"].where(rows["bounded"]),
        infeasible=rows["solved"] & ~rows["attainable"],
        log_time=np.log(charged + SHIFT_SECONDS),
        speedup=_speedups(results, rows),
        amortised=rows["timing"] == "amortised",
        **{str(status): rows["status"] == status for status in FAILURES},
    )
    valued = rows["instance"].where(rows["value"].notna())
    rivals = valued.groupby([rows[key] for key in by if key != "solver"], observed=True)
    groups = work.assign(valued_by_any=rivals.transform("nunique")).groupby(by, observed=True)
    attempts, solved = groups.size(), groups["solved"].sum()
    summary = {
        "attempts": attempts,
        "solved": solved,
        "failed": attempts - solved - groups["bounded"].sum(),
        "bounded": groups["bounded"].sum(),
        "infeasible": groups["infeasible"].sum(),
        **share_with_range("solved_share", solved, attempts),
        **{str(status): groups[str(status)].sum() for status in FAILURES},
        **mean_with_interval("mean_value", groups["value"]),
        "worst_error": groups["miss"].max(),
        "widest_gap": groups["open_gap"].max(),
        "median_iterations": groups["iterations"].median(),
        "p95_iterations": groups["iterations"].quantile(TAIL),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(TAIL),
        "shifted_geomean_seconds": np.exp(groups["log_time"].mean()) - SHIFT_SECONDS,
        "speedup": groups["speedup"].median(),
        "amortised": groups["amortised"].any(),
        "median_setup_seconds": groups["setup_seconds"].median(),
        "median_inner_iterations": groups["inner_iterations"].median(),
        "on_fewer_draws": groups["value"].count() < groups["valued_by_any"].max(),
    }
    return pd.DataFrame(summary).reset_index()


def _speedups(results: Results, rows: pd.DataFrame) -> Real:
    """The reference's time over the row's on the same instance: 0 if unsolved, NaN where no reference ran."""
    instance, seconds = rows["instance"].to_numpy(), rows["seconds"].to_numpy()
    reference = np.full(instance.max(initial=0) + 1, np.nan)
    for label in reversed(reference_labels(results.plan)):
        solved = ((rows["solver"] == label) & rows["solved"]).to_numpy()
        reference[instance[solved]] = seconds[solved]
    return np.asarray(reference[instance] / np.where(rows["solved"], seconds, np.inf))


def summary_table(results: Results) -> Table:
    data, by = summarise_solvers(results, results.pooled, ["model", "solver"]), ["model"]
    measures, caption = _measures(results, data, by)
    columns = [Column("Model", list(data["model"])), *measures]
    loose = "Settings with a tolerance looser than 1e−6 are only in their own sweep's table."
    caption = caption_of(
        caption, unequal_attempts_remark(data), remark(loose, len(results.pooled) < len(results.attempts))
    )
    data = named_as_rates(data, "mean_sum_rate")
    data = with_last(data, ["on_fewer_draws"])
    return grouped("summary", "Solvers over all sweeps", caption, data, columns, by, list(_findings(data)))


def sweep_tables(results: Results, sweep: SweepView) -> Iterator[Table]:
    data, by = sweep.solvers, ["cell", "model"]
    if data.empty:
        return
    mean = mean_column(sweep.problem, data).marked("‡", data["on_fewer_draws"])
    measures, caption = _measures(results, data, by, mean)
    columns = [*setting_columns(sweep, data), *measures]
    fewer = "‡Over fewer draws, so not over the same channels as the means beside it."
    caption = caption_of(
        caption, "A mean is over the attempts that gave a value.", remark(fewer, data["on_fewer_draws"].any())
    )
    data = named_as_rates(data, "mean_sum_rate")
    data = with_last(data, ["on_fewer_draws"])
    yield grouped(f"sweep_{sweep.stem}", f"Solvers in sweep {sweep.title}", caption, data, columns, by)


def _measures(results: Results, data: pd.DataFrame, by: list[str], *means: Column) -> tuple[list[Column], str]:
    """The columns that the summary and a sweep's table share, and the caption that explains them."""
    groups = data.groupby(by, observed=True).ngroup()
    solved = Column.of_shares(
        "Solved (%)", data, "solved_share", "Solved: within 1e−6 of the truth, with the 95% interval of the share."
    )
    only_bounded = data["bounded"] == data["attempts"]
    solved = replace(solved, cells=list(pd.Series(solved.cells, data.index).mask(only_bounded, numbers.MISSING)))
    infeasible = Column.tally("Infeasible", data["infeasible"], "solved by proving that the targets cannot be met.")
    bounded = Column.tally(
        "Only bounded", data["bounded"], "the search ended with its gap open, which is neither solved nor failed."
    )
    iterations = Column.of_several(
        "Iterations",
        data,
        ["median_iterations", "p95_iterations"],
        lambda median, p95: f"{numbers.count(median)} / {numbers.count(p95)}",
        "Iterations and time: median / 95th percentile of all attempts.",
    )
    geomean = Column.of(
        "SGM",
        data["shifted_geomean_seconds"],
        numbers.duration,
        f"SGM: geometric mean of time, shifted by {numbers.duration(SHIFT_SECONDS)}, with a failure charged "
        f"{results.plan.timeout:g} s.",
    )
    speedup = Column.of(
        "Speed-up",
        data["speedup"],
        numbers.significant,
        "Speed-up: median over the channels that the reference solved, with a failure as 0.",
    )
    # No time is best after a failure, nor where amortised times stand beside single ones.
    competes = (data["failed"] == 0) & (data["amortised"].groupby(groups).transform("nunique") == 1)
    columns = [
        Column("Solver", list(data["solver"])),
        Column.of_several("Failed", data, ["failed", "attempts"], "{:,}/{:,}".format),
        _with_best(solved, groups, "max", ~only_bounded),
        infeasible,
        bounded,
        Column.of("Widest gap", data["widest_gap"], numbers.error).only_if(bounded.is_shown),
        *means,
        Column.of("Worst error", data["worst_error"], numbers.error),
        iterations,
        time_column(data),
        _with_best(geomean, groups, "min", competes).marked("†", data["amortised"]),
        _with_best(speedup, groups, "max", competes).marked("†", data["amortised"]),
        code_column(results.plan, data),
    ]
    bold = (
        "Best entries are bold, but no time of a solver that failed, and none where amortised times meet single ones. "
        "Times compare the code as well as the algorithm."
    )
    return columns, caption_of(solved, iterations, geomean, bold, speedup, infeasible, bounded, amortised_remark(data))


def _with_best(column: Column, groups: "pd.Series[int]", end: Any, competes: "pd.Series[bool]") -> Column:
    """Mark each group's best value ("min" or "max") and whatever reads the same, unless that is every entry."""
    values, cells = pd.Series(column.values, groups.index, float), pd.Series(column.cells, groups.index, object)
    top = values == values.where(competes).groupby(groups).transform(end)
    marked = competes & (top | (cells == cells.where(top).groupby(groups).transform("first")))
    return replace(column, best=list(marked & ~marked.groupby(groups).transform("all")))


def _findings(summary: pd.DataFrame) -> Iterator[str]:
    """A sentence on the first model, one on each other that has something to tell, and one on all the rest."""
    if summary.empty:
        return
    flawless = []
    for number, (name, group) in enumerate(summary.groupby("model", observed=True)):
        model = Model.named(str(name))
        if number and (group["solved"] - group["infeasible"] == group["attempts"]).all():
            flawless.append(model.place)
        else:
            yield f"On {model.place}, {'; '.join(_clauses(list(group.itertuples())))}."
    if flawless:
        yield f"Every attempt was solved on {listed(flawless)}."
    # Solved and certified differ: a value can be right while its own bounds are still wide.
    totals = summary.groupby("solver", observed=True)[[str(status) for status in FAILURES]].sum().sum(axis=1)
    missed = [f"{solver} {count:,}" for solver, count in totals.items() if count]
    yield f"Uncertified at their own tolerance: {listed(missed) if missed else 0}."


def _clauses(rows: list[Any]) -> Iterator[str]:
    """What the solvers did on one model."""
    if flawless := [f"{row.solver} ({row.attempts:,})" for row in rows if row.solved == row.attempts]:
        yield f"{listed(flawless)} solved every channel tried"
    for row in rows:
        of_all, gap = f"of {row.attempts:,}", numbers.error(row.widest_gap)
        deeds = [
            remark(f"failed on {row.failed:,} {of_all} ({numbers.percent(row.failed / row.attempts)}%)", row.failed),
            remark(f"only bounded {row.bounded:,} {of_all}, with a relative gap of up to {gap}", row.bounded),
            remark(f"proved {row.infeasible:,} {of_all} infeasible", row.infeasible),
        ]
        if any(deeds):
            yield f"{row.solver} {listed(list(filter(None, deeds)))}"


def setup_tables(results: Results) -> Iterator[Table]:
    rows = results.attempts[results.attempts["setup_seconds"].notna()]
    if rows.empty:
        return
    rows = rows.assign(antennas=np.array(list(map(_size, results.plan.cells)))[rows["cell"]])
    measures = ["iterations", "inner_iterations", "setup_seconds", "seconds"]
    data = rows.groupby(["antennas", "model", "solver"], observed=True)[measures].median().reset_index()
    columns = [
        Column("Antennas", [size if " " in size else f"({size.replace('x', ',')})" for size in data["antennas"]]),
        Column("Model", list(data["model"])),
        Column("Solver", list(data["solver"])),
        Column.of("Solves", data["iterations"], numbers.count),
        Column.of("Inner iterations", data["inner_iterations"], numbers.count),
        Column.of("Set-up", data["setup_seconds"], numbers.duration),
        Column.of("Total time", data["seconds"], numbers.duration),
    ]
    caption = "Medians per channel. Set-up is cvxpy's building and compiling, and is part of the total time."
    yield grouped("references", "Where the cvxpy solvers spend their time", caption, data, columns, ["antennas"])


def _size(cell: Cell) -> str:
    if not cell.is_network:
        return show(cell.get("antennas"))
    if cell.get("pairs"):
        return counted(cell.get("pairs"), "pair")
    return f"{cell.get('tx_antennas')} for {counted(cell.get('users'), 'user')}"


# The figures of single sweeps


def sweep_plots(results: Results, sweeps: list[SweepView]) -> Iterator[Plot]:
    """Plot the sweeps. Where several could give a kind of figure, those that would show little are left out."""
    sweeps = [sweep for sweep in sweeps if len(sweep.solvers)]
    by_snr = [sweep for sweep in sweeps if "snr_db" in sweep.varied]
    for sweep in [sweep for sweep in by_snr if sweep.solvers["failed"].any()] or by_snr[:1]:
        yield from _solved_plots(sweep)
        if "gain_cp_db" in sweep.varied:
            yield from _map_plots(sweep)
    for keys in (("antennas",), NETWORK_SIZES):
        by_size = [(sweep, key) for sweep in sweeps for key in keys if key in sweep.varied]
        for sweep, key in [(sweep, key) for sweep, key in by_size if sweep.solvers[key].nunique() > 2] or by_size:
            yield from _time_plots(results, sweep, key)
    for sweep in sweeps:
        if "tol" in sweep.varied:
            yield from _tolerance_plots(results, sweep)


def _solved_plots(sweep: SweepView) -> Iterator[Plot]:
    failing = set(sweep.solvers.loc[sweep.solvers["failed"] > 0, "model"])
    for name, model, setting, rows in by_model(sweep.solvers, sweep, ["snr_db"]):
        # Where a gap stays open, the share that is not solved would read as failures.
        if (model in failing or not failing) and not rows["bounded"].any():
            shares = {"share": rows["solved_share"], "low": rows["solved_share_low"], "high": rows["solved_share_high"]}
            data = rows[["snr_db", "solver"]].assign(**shares, setting=setting)
            caption = f"Share of channels solved in sweep {sweep.name}, with 95% bands for solvers that fail."
            yield Plot(f"solved_{name}", caption, solved_share, data)


@figure
def solved_share(data: pd.DataFrame, ax: Axes) -> None:
    """With 95% bands for solvers that fail. Columns: the swept quantity, solver, share, low, high, setting."""
    position = swept_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), 100 * rows["share"], clip_on=False, **look)
        if (rows["share"] < 1).any():
            ax.fill_between(
                position(rows), 100 * rows["low"], 100 * rows["high"], color=look["color"], alpha=0.12, lw=0
            )
    ax.set(ylabel="Channels solved (%)", ylim=(0, 104))
    legend(ax)


def _map_plots(sweep: SweepView) -> Iterator[Plot]:
    for name, _, setting, rows in by_model(sweep.solvers, sweep, ["snr_db", "gain_cp_db"], most=1):
        rows = rows.assign(failed_share=rows["failed"] / rows["attempts"])
        rows = rows.assign(largest=rows["failed_share"].max())
        for solver, points in rows.groupby("solver", observed=True):
            if points["failed"].any() or solver in ("alg1", "alg2"):
                data = points[["snr_db", "gain_cp_db", "solver", "attempts", "failed_share", "largest"]]
                caption = (
                    f"Where {solver} fails in sweep {sweep.name}, from {points['attempts'].max():,} channels a point."
                )
                data = data.assign(setting=setting)
                yield Plot(f"failure_map_{name}_{slug(str(solver))}", caption, failure_map, data)


@figure
def failure_map(data: pd.DataFrame, ax: Axes) -> None:
    """One solver's failures. Columns: snr_db, gain_cp_db, failed_share, largest (the scale's top), solver, setting."""
    grid = 100 * data.pivot_table(index="gain_cp_db", columns="snr_db", values="failed_share")
    top = max(100 * data["largest"].iloc[0], 1)
    mesh = ax.pcolormesh(grid.columns, grid.index, grid, cmap="Oranges", vmin=0, vmax=top, edgecolors="face")
    clean = data[data["failed_share"] == 0]
    ax.plot(clean["snr_db"], clean["gain_cp_db"], ".", color="black", markersize=1.5, label="no failure")
    ax.grid(False)
    ax.set(xlabel=title_of("snr_db"), ylabel=title_of("gain_cp_db"))
    legend(ax, str(data["solver"].iloc[0]))
    bar = ax.figure.colorbar(mesh, ax=ax, label="Channels not solved (%)", pad=0.03)
    if bar.solids:
        bar.solids.set(rasterized=False, edgecolor="face")


def _time_plots(results: Results, sweep: SweepView, key: str) -> Iterator[Plot]:
    for part in by_model(sweep.solvers, sweep, [key], most=1):
        rows = part.rows
        times = {"median": rows["median_seconds"], "p95": rows["p95_seconds"], "solved_share": rows["solved_share"]}
        data = rows[[key, "solver"]].assign(
            **times, setting=part.setting, timed=how_timed(results.plan, part.model, rows)
        )
        caption = caption_of(
            f"Median time of all attempts in sweep {sweep.name}, shaded up to the 95th percentile.",
            unequal_attempts_remark(rows, "cell"),
        )
        if data["median"].notna().any():
            name = f"time_{part.name}" if key == "antennas" else f"time_{part.name}_{key}"
            yield Plot(name, caption, solve_time, data)


@figure
def solve_time(data: pd.DataFrame, ax: Axes) -> None:
    """Median time, shaded up to the 95th percentile. Columns: the swept quantity, solver, median, p95, timed."""
    position = swept_axis(data, ax)
    for rows, look in solver_lines(data):
        ax.plot(position(rows), rows["median"], **look)
        ax.fill_between(position(rows), rows["median"], rows["p95"], color=look["color"], alpha=0.12, linewidth=0)
    time_axis(ax, "y")
    ax.set_ylabel("Median time per channel")
    _legend_of_times(data, ax)


def _legend_of_times(data: pd.DataFrame, ax: Axes) -> None:
    """Data without the column `timed` say only in their setting whether times are amortised, so it is shown."""
    legend(ax, "" if "timed" in data else setting_of(data))


def _tolerance_plots(results: Results, sweep: SweepView) -> Iterator[Plot]:
    references = [solver.label for solver in results.plan.solvers if solver.is_reference]
    attempts = results.attempts[results.attempts["cell"].isin(sweep.solvers["cell"])]
    # Cells that differ only in `tol` share their channels, so the tightest of them is the reference for all.
    shared = pd.factorize(pd.Series(map(cell_key, results.plan.cells)))[0]
    same_instance = attempts.assign(shared=shared[attempts["cell"]]).groupby(["shared", "model", "draw"], observed=True)
    best = same_instance["value"].transform("max" if sweep.problem.more_is_better else "min")
    value = attempts["value"]
    is_exact = (value == best) | (attempts["solved"] & ~attempts["attainable"])
    misses = (1 - value / best).abs().mask(is_exact, 0.0).fillna(1.0)
    errors = misses.groupby([attempts[key] for key in ("cell", "model", "solver")], observed=True)
    for part in by_model(sweep.solvers, sweep, ["tol"], most=1):
        rows = part.rows[~part.rows["solver"].isin(references) & part.rows["median_seconds"].notna()]
        rows = rows.merge(errors.median().rename("median_error").reset_index(), on=["cell", "model", "solver"])
        if len(rows):
            data = rows[["tol", "solver"]].assign(error=rows["median_error"], seconds=rows["median_seconds"])
            caption = (
                f"Achieved error against time in sweep {sweep.name}, with a point for each tolerance from "
                f"{rows['tol'].max():g} to {rows['tol'].min():g}. Errors are against the best certified value at any "
                "tolerance, and a curve ends where it reaches 1e−12."
            )
            data = data.assign(setting=part.setting, timed=how_timed(results.plan, part.model, rows))
            yield Plot(f"error_time_{part.name}", caption, error_against_time, data)


@figure
def error_against_time(data: pd.DataFrame, ax: Axes) -> None:
    """A point for each `tol`. Columns: solver, tol, seconds and error (both medians), timed."""
    for rows, look in solver_lines(data):
        rows = rows.sort_values("tol", ascending=False)
        rows = rows[(rows["error"] <= SMALLEST_ERROR).cumsum() <= 1]  # tighter still, only the time would move
        ax.plot(rows["seconds"], np.maximum(rows["error"], SMALLEST_ERROR), **look)
    time_axis(ax, "x")
    log_axis(ax, "y", power_of_ten)
    ax.set(xlabel="Median time per channel", ylabel="Median relative error")
    _legend_of_times(data, ax)


@figure
def speed(data: pd.DataFrame, ax: Axes) -> None:
    """What `make speed` measured. Columns: model, antennas, snr_db, textbook, clarabel, scs, single, batch."""
    middle = data[data["snr_db"] == data["snr_db"].median()].reset_index(drop=True)
    ways = middle.melt(["model", "antennas", "snr_db"], var_name="solver", ignore_index=False)
    for rows, look in solver_lines(
        ways.replace({"solver": {"single": "mcc.solve (compiled)", "batch": "solve_batch (compiled, amortised)"}})
    ):
        look["linestyle"] = "none"
        ax.plot(rows["value"], rows.index, **look)
    ax.set_yticks(middle.index, middle["model"] + "\n" + middle["antennas"].astype(str) + " per node")
    ax.set(ylim=(len(middle) - 0.5, -0.5), xlabel=f"Time per channel at {middle['snr_db'][0]} dB")
    log_axis(ax, "x", lambda seconds: numbers.duration(seconds, 1))
    legend(ax)


# The profiles over all sweeps


def profiles(results: Results) -> Iterator[Plot]:
    """The profiles of each model, which compare solvers only on channels that all of them tried."""
    rows = results.pooled[["instance", "cell", "model", "solver", "solved", "seconds", "iterations", "timing"]]
    # Where a gap stays open, no solver has a time to the solution.
    rows = rows[~rows["instance"].isin(rows.loc[results.pooled["bounded"], "instance"])]
    for model, attempts in rows.groupby("model", observed=True):
        tried = np.zeros((int(attempts["instance"].max()) + 1, len(results.plan.solvers)), bool)
        tried[attempts["instance"], attempts["solver"].cat.codes] = True
        for number, team in enumerate(_teams(tried)):
            common = attempts[tried[attempts["instance"]][:, team].all(axis=1) & team[attempts["solver"].cat.codes]]
            if common["instance"].nunique() >= FEWEST_FOR_A_PROFILE and common["solved"].any():
                yield from _profile_plots(results, common, Model.named(str(model)), is_further=number > 0)


def _teams(tried: NDArray[np.bool_]) -> list[NDArray[np.bool_]]:
    """The sets of solvers to compare, as masks, from a table of which instances each solver tried.

    The first has as many solvers as still share enough channels to tell anything. If more solvers share fewer
    channels, they are a second.
    """
    patterns = pd.DataFrame(tried[tried.any(axis=1)]).value_counts().reset_index().to_numpy()
    teams, counts = patterns[:, :-1].astype(bool), patterns[:, -1].astype(int)
    shared = np.array([counts[(teams >= team).all(axis=1)].sum() for team in teams])
    enough = shared >= min(max(WORTH_A_PROFILE, LEAST_SHARED * shared.max()), shared.max())
    usual, fullest = teams[np.argmax(teams.sum(axis=1) * enough)], teams[np.argmax(teams.sum(axis=1))]
    return [usual, fullest] if fullest.sum() > usual.sum() else [usual]


def _profile_plots(results: Results, rows: pd.DataFrame, model: Model, is_further: bool) -> Iterator[Plot]:
    """The profiles of time and of iterations. A further one, with all solvers on fewer channels, is of time alone."""
    count, has_rivals = rows["instance"].nunique(), rows["solver"].nunique() > 1
    setting = f"{model.label}, {counted(count, 'channel')}" if model.label else counted(count, "network")
    if has_rivals:
        seconds = rows["seconds"].where(rows["solved"])
        data = _shares_within(rows, seconds / seconds.groupby(rows["instance"]).transform("min"))
        timed = how_timed(results.plan, model.name, rows.assign(amortised=rows["timing"] == "amortised"))
        data = data.assign(setting=setting, timed=data["solver"].map(dict(zip(rows["solver"], timed, strict=True))))
        caption = "Dolan–Moré performance profiles, on the channels that all tried. A curve ends at the share solved."
        name = f"profile_{model}_all_solvers" if is_further else f"profile_{model}"
        yield Plot(
            name, caption, performance_profile, data, is_main=model.name == results.pooled["model"].cat.categories[0]
        )
    if not is_further and (has_rivals or model.is_capacity):
        data = _shares_within(rows, rows["iterations"].where(rows["solved"]).clip(lower=1), whole=True)
        caption = "The distribution of iteration counts. An iteration's cost differs between solvers."
        yield Plot(f"iterations_{model}", caption, iteration_distribution, data.assign(setting=setting))


def _shares_within(rows: pd.DataFrame, cost: "pd.Series[float]", whole: bool = False) -> pd.DataFrame:
    """The share of each solver's rows whose cost is at most x. An unsolved row's cost is NaN, which never is."""
    grid: Real = np.geomspace(1, 1.5 * max(cost.fillna(2.0).max(), 2.0), PROFILE_POINTS)
    grid = np.unique(np.ceil(grid)) if whole else grid
    shares = [
        pd.DataFrame(
            {"solver": solver, "x": grid, "share": np.searchsorted(np.sort(costs), grid, "right") / len(costs)}
        )
        for solver, costs in cost.groupby(rows["solver"], observed=True)
    ]
    return pd.concat(shares, ignore_index=True)


@figure
def performance_profile(data: pd.DataFrame, ax: Axes) -> None:
    """Dolan and Moré's profile. Columns: solver, x (time over the fastest solver's), share, timed."""
    _draw_profile(data, ax, "Time as a multiple of the fastest solver's", "Channels solved within it (%)")


@figure
def iteration_distribution(data: pd.DataFrame, ax: Axes) -> None:
    """The distribution of iteration counts. Columns: solver, x (iterations), share, setting."""
    _draw_profile(data, ax, "Iterations", "Channels solved within them (%)")


def _draw_profile(data: pd.DataFrame, ax: Axes, across: str, up: str) -> None:
    for number, (rows, look) in enumerate(solver_lines(data)):
        ax.plot(rows["x"], 100 * rows["share"], drawstyle="steps-post", markevery=staggered_markers(number), **look)
    log_axis(ax, "x")
    ax.set(xlabel=across, ylabel=up, ylim=(-3, 104))
    legend(ax)
