"""How the iterative methods converge: value and error against iteration and time, and the paper's path in α.

A sweep's traces are drawn on one draw and as a median. In a median, a method that has stopped keeps its last value,
and one without an answer counts as the worst, so that a failure is never dropped.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from mccbench.report import numbers
from mccbench.report.style import (
    RATE_UNIT,
    SMALLEST_ERROR,
    Plot,
    figure,
    how_timed,
    in_shown_unit,
    legend,
    log_axis,
    power_of_ten,
    solver_lines,
    staggered_markers,
    text_of,
    time_axis,
)
from mccbench.report.sweep_views import Slice, SweepView, by_model
from mccbench.report.tables import Column, Table, caption_of, code_column, grouped, remark, setting_columns
from mccbench.report.titles import listed, on_scenario
from mccbench.running.curves import read_curves
from mccbench.running.results import Results
from mccbench.scenarios.arrays import Real
from mccbench.scenarios.wording import counted

DRAWN_ITERATES = 6  # more would only retrace the same lines
NUMBERED_ITERATES = 3
MARKED_ITERATES = 15  # a longer curve has a few markers, and not one for each iterate
LOGARITHMIC_FROM = 60  # iterations
POINTS_OF_A_DRAW, POINTS_OF_A_MEDIAN = 200, 30  # at most
SHORTEST_SECONDS = 1e-7  # that a logarithmic axis shows
CLOSE = 1e-3  # the relative error at which the table says that a method has arrived
TITLE_LETTERS = 52
_KEYS = ["cell", "model", "solver"]


def _traces(results: Results, sweep: SweepView) -> pd.DataFrame:
    """A sweep's iterates, with their `error` and their cell's parameters. An infeasible draw has no place here."""
    traces = read_curves(results).get("traces")
    if traces is None or traces.empty:
        return pd.DataFrame()
    traces = traces[[*_KEYS, "draw", "iteration", "seconds", "value", "reference", "proved"]]
    traces = traces.astype({"seconds": float, "value": float, "reference": float, "proved": bool})
    settings = sweep.optima[["cell", "model", *sweep.varied, *sweep.fixed]].astype({"model": str})
    traces = traces.dropna(subset="reference").merge(settings, on=["cell", "model"])
    value = traces["value"].fillna(_no_answer(sweep))
    error = (value / traces["reference"] - 1).abs().mask(value == traces["reference"], 0.0)
    return traces.assign(value=value, error=error, seconds=traces["seconds"].clip(lower=SHORTEST_SECONDS))


def _traced_draws(results: Results, traces: pd.DataFrame) -> "pd.Index[int]":
    """The draws that one cell and model were traced on, with those on which no method left an iterate."""
    cell, model, instances = traces["cell"].iloc[0], traces["model"].iloc[0], results.instances
    asked = instances.loc[(instances["cell"] == cell) & (instances["model"] == model) & instances["attainable"], "draw"]
    draws: pd.Index[int] = pd.Index(np.union1d(traces["draw"], asked[asked < results.plan.cells[cell].trace_draws]))
    return draws


def _no_answer(sweep: SweepView) -> float:
    """The value of no answer: a rate of 0, or an infinite cost."""
    return 0.0 if sweep.problem.more_is_better else np.inf


def _reference_name(traces: pd.DataFrame) -> str:
    return "optimum" if traces["proved"].all() else "best known"


def _untraced_remark(results: Results, traces: pd.DataFrame) -> str:
    """Name the methods of these cells that left no iterates, each with its reason."""
    untraced = read_curves(results).get("untraced")
    if untraced is None or untraced.empty:
        return ""
    untraced = untraced.merge(traces[["cell", "model"]].drop_duplicates()).drop_duplicates("solver")
    reasons = untraced.groupby("reason", sort=False)["solver"]
    return " ".join(f"Not traced: {listed(list(names))} ({str(why).rstrip('.')})." for why, names in reasons)


def warnings(results: Results) -> Iterator[str]:
    """Name the sweeps that asked for traces and got none, as no caption can."""
    curves = read_curves(results)
    if len(untraced := curves.get("untraced", pd.DataFrame())):
        traced = set(curves["traces"]["cell"]) if "traces" in curves else set()
        for cell, rows in untraced[~untraced["cell"].isin(traced)].groupby("cell"):
            sweep = results.cells["sweep"][cell]
            yield f"Sweep {sweep} has no figure of convergence. {_untraced_remark(results, rows)}"


def sweep_tables(results: Results, sweep: SweepView) -> Iterator[Table]:
    traces = _traces(results, sweep)
    if traces.empty:
        return
    rows = []
    for _, of_cell in traces.groupby(["cell", "model"], sort=False):
        draws = _traced_draws(results, of_cell)
        for _, iterates in of_cell.groupby("solver", sort=False):
            last = iterates.groupby("draw")["error"].last().reindex(draws, fill_value=abs(_no_answer(sweep) - 1))
            # One that passes through and leaves again, as in a cycle, has not arrived.
            worst_to_come = iterates[::-1].groupby("draw")["error"].cummax()[::-1]
            arrived = iterates[worst_to_come <= CLOSE].groupby("draw")[["iteration", "seconds"]].first()
            cost = arrived.astype(float).reindex(draws, fill_value=np.inf).median().add_prefix("median_")
            counts = {"draws": len(draws), "arrived": len(arrived), "proved": of_cell["proved"].all()}
            setting = iterates.iloc[0][[*sweep.varied, *_KEYS]]
            rows.append({**setting, **counts, **cost, "median_last_error": last.median()})
    data, reference = pd.DataFrame(rows), _reference_name(traces)
    columns = [
        *setting_columns(sweep, data),
        Column("Solver", list(data["solver"])),
        code_column(results.plan, data),
        Column.of_several("Arrived", data, ["arrived", "draws"], "{:,}/{:,}".format),
        Column.of("Iterations", data["median_iteration"], numbers.count),
        Column.of("Time", data["median_seconds"], numbers.duration),
        Column.of("Last error", data["median_last_error"], numbers.error),
    ]
    caption = caption_of(
        f"Arrived: draws on which the iterates come within {CLOSE:.1%} of the {reference}, and stay. Iterations and "
        "time until then, and the last iterate's relative error, are medians over all traced draws.",
        remark("A median is missing unless most draws arrive.", np.isinf(data["median_iteration"]).any()),
        _untraced_remark(results, traces),
    )
    shown = data.merge(_shown(traces, sweep)[0].rows[["cell", "model"]].drop_duplicates())
    title, findings = f"Convergence in sweep {sweep.title}", [_finding(sweep, shown, reference)]
    yield grouped(f"convergence_{sweep.stem}", title, caption, data, columns, ["cell", "model"], findings)


def _finding(sweep: SweepView, summary: pd.DataFrame, reference: str) -> str:
    held = _describe(sweep, {key: summary[key].iloc[0] for key in sweep.varied})
    where = f"In sweep {sweep.name}{f', with {held}' if held else ''}"
    arrives = np.isfinite(summary["median_iteration"])
    counts = [
        f"{numbers.count(n)} for {name}" for name, n in summary.loc[arrives, ["solver", "median_iteration"]].values
    ]
    goal = f"within {CLOSE:.1%} of the {reference}"
    if not counts:
        return f"{where}, no method comes {goal} on most draws."
    others = remark(
        f"; {listed(list(summary.loc[~arrives, 'solver']))} fell short on half the draws or more", not arrives.all()
    )
    return f"{where}, the median number of iterations to come {goal} is {listed(counts)}{others}."


def _shown(traces: pd.DataFrame, sweep: SweepView) -> list[Slice]:
    """Each model's traces in the one setting that is drawn."""
    return list(by_model(traces, sweep, [], most=1))


def sweep_plots(results: Results, sweep: SweepView) -> Iterator[Plot]:
    traces = _traces(results, sweep)
    for part in _shown(traces, sweep) if len(traces) else ():
        yield from _trace_plots(results, sweep, part, pd.Index([part.rows["draw"].min()]))
        if len(draws := _traced_draws(results, part.rows)) > 1:
            yield from _trace_plots(results, sweep, part, draws)


def _trace_plots(results: Results, sweep: SweepView, part: Slice, draws: "pd.Index[int]") -> Iterator[Plot]:
    """The value and the error, against the iteration and against time: of one draw, or as the median of several."""
    traces = part.rows[part.rows["draw"].isin(draws)]
    references, reference = traces.groupby("draw")["reference"].first(), _reference_name(traces)
    is_median, first = len(draws) > 1, traces.iloc[0]
    scenario = results.plan.cells[first["cell"]].scenario(first["draw"])
    which = f"Median of {counted(len(draws), 'draw')}" if is_median else f"Draw {first['draw']}"
    where = f"on scenario {scenario}."
    if is_median:
        where = (
            f"in sweep {sweep.name}: the median of {len(draws):,} draws, shaded between the quartiles. A method "
            "that has stopped keeps its last value, and no answer counts as the worst."
        )
    unanswered = list(part.rows.loc[~part.rows["solver"].isin(traces["solver"]), "solver"].unique())
    is_too_cheap = not sweep.problem.more_is_better and (traces["value"] < (1 - CLOSE) * traces["reference"]).any()
    remarks = caption_of(
        remark("An iterate that misses the targets has no value, and is not drawn.", np.isinf(traces["value"]).any()),
        remark("An iterate that costs less than the optimum misses its targets.", is_too_cheap),
        remark(f"No iterate on this draw: {listed(unanswered)}.", unanswered),
        _untraced_remark(results, traces),
    )
    labels = {"reference": reference, "shown": _title(which, sweep, first), "setting": part.setting}
    for across, up in product(("iteration", "seconds"), ("value", "error")):
        worst = _no_answer(sweep) if up == "value" else abs(_no_answer(sweep) - 1)
        curves = [
            (_median(rows, draws, across, up, worst) if is_median else _thinned(rows, across, up)).assign(solver=name)
            for name, rows in traces.dropna(subset=across).groupby("solver", sort=False)
        ]
        if not curves:
            continue
        data = pd.concat(curves, ignore_index=True).replace(np.inf, np.nan).assign(**labels)
        if across == "seconds":
            data["timed"] = how_timed(results.plan, part.model, data.assign(amortised=False))
        kind = [remark("error", up == "error"), remark("time", across == "seconds"), remark("median", is_median)]
        name = "_".join(filter(None, ["convergence", part.name, *kind]))
        against = "the iteration" if across == "iteration" else "the method's own time, one draw at a time,"
        if up == "value":
            measure = sweep.quantity.capitalize()
            data = data.assign(truth=references.median(), measure=measure, unit=sweep.problem.unit)
            yield Plot(name, caption_of(f"{measure} against {against} {where}", remarks), convergence, data)
        else:
            caption = (
                f"Error, relative to the {reference}, against {against} {where} Errors below 1e−12 are drawn at 1e−12."
            )
            yield Plot(name, caption_of(caption, remarks), convergence_error, data)


def _title(which: str, sweep: SweepView, row: "pd.Series[Any]") -> str:
    """One line that says what is shown: the swept parameters, and as many of the others as fit."""
    setting = {key: row[key] for key in sweep.varied}
    for key in sorted(sweep.fixed, key=lambda key: key not in ("snr_db", "antennas", "users")):
        if len(f"{which}: {_describe(sweep, setting | {key: row[key]})}") <= TITLE_LETTERS:
            setting[key] = row[key]
    return f"{which}: {_describe(sweep, setting) or f'sweep {sweep.name}'}"


def _describe(sweep: SweepView, setting: dict[str, object]) -> str:
    """These parameters alone, in the sweep's words."""
    return replace(sweep, fixed={}).setting(sweep.optima, setting)


def _spread(count: int, most: int) -> NDArray[np.int_]:
    """The positions to keep of a long curve: all early ones, the last, and ever fewer between."""
    return np.arange(count) if count <= most else np.unique(np.geomspace(1, count, most).round().astype(int)) - 1


def _thinned(iterates: pd.DataFrame, across: str, up: str) -> pd.DataFrame:
    return iterates[[across, up]].iloc[_spread(len(iterates), POINTS_OF_A_DRAW)]


def _median(iterates: pd.DataFrame, draws: "pd.Index[int]", across: str, up: str, worst: float) -> pd.DataFrame:
    """One method's median and quartiles over the draws. Each draw has the value of its latest iterate so far."""
    places: Real = np.unique(iterates[across])
    if across == "seconds":  # from when most draws have an iterate
        start = iterates.groupby("draw")[across].min().quantile(0.75, "higher")
        places = np.unique(np.geomspace(start, places[-1], POINTS_OF_A_MEDIAN))
    places = places[_spread(len(places), POINTS_OF_A_MEDIAN)]
    values = np.full((len(draws), len(places)), worst)
    for draw, rows in iterates.groupby("draw"):
        values[draws.get_loc(draw)] = np.array([worst, *rows[up]])[np.searchsorted(rows[across], places, "right")]
    low, high = np.quantile(values, 0.25, 0, method="lower"), np.quantile(values, 0.75, 0, method="higher")
    return pd.DataFrame({across: places, up: np.median(values, axis=0), "low": low, "high": high})


def channel_plots(results: Results) -> Iterator[Plot]:
    """The figures of the paper's game, on channels that the run chose."""
    curves = read_curves(results)
    if "converging" in curves:
        data = curves["converging"]
        caption = f"Sum rate against iteration {on_scenario(data)}, as in the paper's Fig. 3."
        yield Plot("convergence", caption, convergence, data)
        caption = f"Error against iteration {on_scenario(data)}. Errors below 1e−12 are drawn at 1e−12."
        yield Plot("convergence_error", caption, convergence_error, data)
    for name, verb in (("converging", "converge"), ("cycling", "do not converge")):
        if f"{name}_value" in curves and (has_alpha := curves[name]["alpha"].notna()).any():
            data = pd.concat([curves[f"{name}_value"], curves[name][has_alpha]], ignore_index=True)
            caption = (
                f"The optimal value against α {on_scenario(data)}, where the iterates {verb}. The first are numbered."
            )
            yield Plot(f"alpha_{name}", caption, value_against_alpha, data)


@figure
def convergence(data: pd.DataFrame, ax: Axes) -> None:
    """The paper's Fig. 3. Columns: iteration (or seconds, as the first), solver, sum_rate or value, truth.

    Optional: low and high, a band; reference, the name of `truth`; shown, the title; measure; unit as for `mean_value`.
    """
    if "sum_rate" in data:
        data = data.assign(value=data["sum_rate"])
    data, unit = in_shown_unit(data, ["value", "low", "high", "truth"])
    _draw_iterates(data, "value", ax)
    ax.axhline(
        data["truth"].iloc[0], color="black", linewidth=0.7, zorder=1.8, label=_text(data, "reference", "optimum")
    )
    ax.margins(y=0.1)
    ax.set_ylabel(f"{_text(data, 'measure', 'Certified sum rate')} {unit}")
    legend(ax, _text(data, "shown", _text(data, "scenario")))


@figure
def convergence_error(data: pd.DataFrame, ax: Axes) -> None:
    """The relative error, down to the optimum's own accuracy. Columns as for `convergence`, or error for the value."""
    if "error" not in data:
        data = data.assign(error=(1 - data["sum_rate" if "sum_rate" in data else "value"] / data["truth"]).abs())
    floored = {name: data[name].clip(lower=SMALLEST_ERROR) for name in ("error", "low", "high") if name in data}
    _draw_iterates(data.assign(**floored), "error", ax)
    if data["error"].notna().any():
        log_axis(ax, "y", power_of_ten)
    ax.set_ylabel(f"Relative error against the {_text(data, 'reference', 'optimum')}")
    legend(ax, _text(data, "shown", _text(data, "scenario")))


def _text(data: pd.DataFrame, column: str, default: str = "") -> str:
    return text_of(data[column]).iloc[0] if column in data else default


def _draw_iterates(data: pd.DataFrame, up: str, ax: Axes) -> None:
    across = "seconds" if data.columns[0] == "seconds" else "iteration"
    drawn: list[Real] = []
    for number, (rows, look) in enumerate(solver_lines(data)):
        points = rows[[across, up]].to_numpy(float)
        if rows[up].count() > MARKED_ITERATES and rows[up].nunique() > 1:
            look["markevery"] = staggered_markers(number % 7)
        elif rows[up].count() > MARKED_ITERATES:
            look["markevery"] = len(rows) // 4
        if twins := sum(_coincide(points, other) for other in drawn):  # wide and pale, behind the curve that it repeats
            look.update(linestyle="-", linewidth=1.5 + 1.5 * twins, markersize=5.5 + 2 * twins, alpha=0.4, zorder=1.9)
        drawn.append(points)
        ax.plot(*points.T, **look)
        if "low" in rows:
            ax.fill_between(rows[across], rows["low"], rows["high"], color=look["color"], alpha=0.1, linewidth=0)
    ax.set_xlabel("Time" if across == "seconds" else "Iteration")
    if across == "seconds":
        ax.update_datalim([(data[across].min(), 0), (data[across].max(), 0)], updatey=False)
        time_axis(ax, "x")
    elif data[across].max() >= LOGARITHMIC_FROM:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)  # which has room for a start at 0
        ax.set_xlim(data[across].min() - 0.3, 1.3 * data[across].max())
        ax.xaxis.set_major_formatter(FuncFormatter(lambda count, _: numbers.count(count)))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _coincide(points: Real, others: Real) -> bool:
    """Whether one curve would hide the other, as far as both go."""
    shared = min(len(points), len(others))
    return shared > 1 and bool(np.allclose(points[:shared], others[:shared], rtol=1e-4, atol=1e-9, equal_nan=True))


@figure
def value_against_alpha(data: pd.DataFrame, ax: Axes) -> None:
    """The optimal value for each α, with the iterates on it.

    Columns: alpha, optimal_value, best_alpha, truth; and solver and iteration, which are empty for the curve.
    """
    curve, iterates = data[data["solver"].isna()], data[data["iteration"] <= DRAWN_ITERATES]
    ax.plot(curve["alpha"], curve["optimal_value"], color="black", linewidth=0.8, label="optimal value")
    in_view = iterates["alpha"].between(curve["alpha"].min(), curve["alpha"].max())
    for rows, look in solver_lines(iterates[in_view]):
        ax.plot(rows["alpha"], rows["optimal_value"], linewidth=0.7, **look)
    best = iterates.iloc[0]
    ax.plot(best["best_alpha"], best["truth"], "*", color="black", markersize=8, label="minimum")
    log_axis(ax, "x")
    ax.margins(y=0.14)
    first = iterates[in_view & (iterates["solver"] == best["solver"])].head(NUMBERED_ITERATES)
    placed: list[float] = []
    room = 0.05 * np.log(curve["alpha"].max() / curve["alpha"].min())
    for iteration, alpha, value in first[["iteration", "alpha", "optimal_value"]].to_numpy():
        if all(abs(np.log(alpha / other)) > room for other in placed):
            outside = (5 if alpha > best["best_alpha"] else -5, -11)  # the lines run inside the curve
            ax.annotate(f"{iteration:.0f}", (alpha, value), outside, textcoords="offset points", ha="center")
            placed.append(alpha)
    ax.set(xlabel="Price α of the cognitive transmitter's power", ylabel=f"Sum rate {RATE_UNIT}")
    legend(ax, "" if in_view.all() else f"{(~in_view).sum()} of {len(iterates)} iterates lie beyond the axis")
