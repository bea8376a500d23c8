"""How far each heuristic is from the optimum: its share, its loss in decibels, and the price of being linear.

A row without an answer has share 0, so that a failure is never averaged away. Where a gap is open, the share of
the best known value leads, and the share of the bound follows as the least that the share of the optimum can be.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers, paired_differences
from mccbench.report.optima import BEST_KNOWN, LINEAR, draw_bounds, instance_optima
from mccbench.report.statistics import FEWEST_DRAWS, OUTAGE, TAIL, band, mean_half_width, mean_with_interval
from mccbench.report.style import (
    RATE_UNIT,
    Curve,
    Plot,
    Position,
    figure,
    how_timed,
    in_shown_unit,
    legend,
    line_with_band,
    solver_lines,
    staggered_markers,
    swept_axis,
    text_of,
    time_axis,
)
from mccbench.report.sweep_views import (
    Slice,
    SweepView,
    by_model,
    curves_only,
    ordered,
    where_problem,
    with_last,
    x_axes,
)
from mccbench.report.tables import (
    Column,
    Table,
    amortised_remark,
    caption_of,
    code_column,
    grouped,
    mean_column,
    model_column,
    named_as_rates,
    remark,
    setting_columns,
    time_column,
)
from mccbench.report.titles import listed
from mccbench.running.curves import cell_key, read_curves
from mccbench.running.models import Model
from mccbench.running.results import SOLVED_WITHIN, Results
from mccbench.scenarios.suites.cell import NETWORK

ON_THE_SAME_NETWORK = (NETWORK, "cognitive")  # the capacity's models; `cooperative` has more senders
DISTRIBUTION_POINTS = 200
OPTIMUM_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "black", "linewidth": 1.5, "zorder": 1.9},
    # Wide and light, as a good precoder's line runs on top of it.
    {"color": "0.68", "linewidth": 3.2, "solid_capstyle": "butt", "zorder": 1.8},
    {"color": "black", "linewidth": 0.8, "linestyle": (0, (1, 1.5)), "zorder": 1.9},
)
BARS_SPREAD = 0.6  # of the distance between two settings
_OF_BEST = ["mean_share_of_best", "mean_share_of_best_half_width", "p5_share_of_best", "with_value"]
_KEYS = ["cell", "model", "solver"]


def scored_rows(results: Results) -> pd.DataFrame:
    """The heuristics' rows, and the exact solvers' on the same instances, with their cell's `loss_db`."""
    rows = _scored(results, results.counted)
    return rows.assign(loss_db=_losses(results, rows))


def _scored(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """An infeasible instance has no optimum to take a share of, and is left out."""
    rows = rows[rows["instance"].isin(results.heuristics["instance"]) & rows["attainable"]]
    answered, share = rows["value"].notna(), rows["share"].fillna(0.0)
    # No answer is a rate of 0. As a cost it would be infinite, so only the share can show it.
    value = rows["value"].fillna(0.0).where(_is_rate(rows) | (share > 0))
    return rows[["instance", "cell", "model", "solver", "heuristic", "truth", "seconds"]].assign(
        value=value,
        share=share,
        share_of_best=share.where(rows["proved"], rows["share_of_best"].fillna(0.0)),
        failed=~answered,
        infeasible=answered & ~rows["feasible"].to_numpy(bool),
        of_bound=~rows["proved"] & rows["truth"].notna(),
        amortised=rows["timing"] == "amortised",
    )


def _of_sweep(rows: pd.DataFrame, sweep: SweepView) -> pd.DataFrame:
    return rows[rows["cell"].isin(sweep.optima["cell"]) & rows["model"].isin(sweep.optima["model"])]


def _losses(results: Results, rows: pd.DataFrame) -> "pd.Series[float]":
    """For each row, the loss in decibels of its solver's mean in its cell. A cost has none."""
    groups, backoff = rows.groupby(_KEYS, observed=True), Backoff(results)
    totals = groups[["value", "truth"]].sum()
    kept = (totals["value"] / totals["truth"]).fillna(groups["share"].min())  # where the optimum is 0
    losses = [
        backoff.loss_db(cell, model, share) if Model.named(model).problem.more_is_better else np.nan
        for (cell, model, _), share in zip(kept.index, kept, strict=True)
    ]
    return pd.Series(np.array(losses, float)[groups.ngroup().to_numpy(int)], rows.index)


class Backoff:
    """The stored curves of the mean optimum against the noise, which turn a lost share into decibels."""

    def __init__(self, results: Results) -> None:
        stored = read_curves(results).get("backoff")
        self.cells = results.plan.cells
        self.curves = {} if stored is None else dict(list(stored.groupby("key")))

    def loss_db(self, cell: int, model: str, kept: float) -> float:
        """The rise in noise that leaves the optimum this share of its mean. NaN beyond the stored curve."""
        from scipy.interpolate import PchipInterpolator

        if kept >= 1 - SOLVED_WITHIN:
            return 0.0
        curve = self.curves.get(cell_key(self.cells[cell], model))
        if curve is None or not kept > 0:
            return np.nan
        falling = curve[curve["kept"] < curve["kept"].cummin().shift(fill_value=np.inf)]
        if len(falling) < 2:
            return np.nan
        spline = PchipInterpolator(-np.log(falling["kept"]), falling["backoff_db"], extrapolate=False)
        return float(spline(-np.log(kept)))


def summarise_shares(scored: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """A row per group of scored rows. `of_bound` counts the shares of a bound that is not known to be the optimum."""
    groups = scored.groupby(by, observed=True)
    count, of_bound = groups.size(), groups["of_bound"].sum()
    truth_half_width = mean_half_width(groups["truth"].std(), groups["truth"].count())
    summary = {
        "heuristic": groups["heuristic"].any(),
        "attempts": count,
        "failed": groups["failed"].sum(),
        "infeasible": groups["infeasible"].sum(),
        "of_bound": of_bound,
        "mean_optimum": groups["truth"].mean().where(of_bound == 0),
        "mean_optimum_half_width": truth_half_width.where(of_bound == 0),
        "mean_bound": groups["truth"].mean(),
        **mean_with_interval("mean_value", groups["value"]),
        **mean_with_interval("mean_share", groups["share"]),
        "p5_share": groups["share"].quantile(OUTAGE),
        "loss_db": groups["loss_db"].mean().where(groups["loss_db"].count() == count),
        "median_seconds": groups["seconds"].median(),
        "p95_seconds": groups["seconds"].quantile(TAIL),
        "amortised": groups["amortised"].any(),
        **mean_with_interval("mean_share_of_best", groups["share_of_best"]),
        "p5_share_of_best": groups["share_of_best"].quantile(OUTAGE),
        "with_value": groups["value"].count(),
    }
    return pd.DataFrame(summary).reset_index()


def shares_by_cell(results: Results, scored: pd.DataFrame) -> pd.DataFrame:
    """The shares by cell, model and solver. Where a cell has both problems, a linear heuristic's loss is split.

    The parts are the price of being linear and the method's own loss: price_share + own_share = 1 − mean_share, and
    price_db + own_db = loss_db. Where the best linear rate is `price_bounded`, the best known one stands in, so the
    price may be lower. A heuristic's row under `linear` repeats its split row, and is dropped.
    """
    shares = summarise_shares(scored, _KEYS)
    if LINEAR not in set(results.instances["model"].unique()):
        return shares
    optima = instance_optima(results)
    linear = optima[optima["model"] == LINEAR].assign(price_bounded=optima["bounded"] | optima["uncertain"])
    rows = scored[scored["heuristic"] & scored["model"].isin(ON_THE_SAME_NETWORK)]
    rows = rows[_is_linear(results, scored, rows)].merge(optima[["instance", "draw"]], on="instance")
    rows = rows.merge(linear[["cell", "draw", "value", "price_bounded"]], on=["cell", "draw"], suffixes=("", "_linear"))
    if rows.empty:
        return shares
    best = np.maximum(rows["value_linear"], rows["value"])  # a heuristic may pass an optimum by its tolerance
    rows = rows.assign(best=best, price_share=(1 - best / rows["truth"]).clip(lower=0).mask(rows["truth"] == 0, 0.0))
    groups, backoff = rows.groupby(_KEYS, observed=True), Backoff(results)
    kept = (groups["best"].sum() / groups["truth"].sum()).fillna(1.0)
    split = groups.agg(
        attempts=("price_share", "count"), price_share=("price_share", "mean"), price_bounded=("price_bounded", "sum")
    ).assign(
        price_db=[backoff.loss_db(cell, model, share) for (cell, model, _), share in zip(kept.index, kept, strict=True)]
    )
    # By `attempts` too, so that the two parts are always of the same draws.
    shares = shares.merge(split.reset_index(), on=[*_KEYS, "attempts"], how="left")
    shares["own_share"] = 1 - shares["mean_share"] - shares["price_share"]
    shares["own_db"] = shares["loss_db"] - shares["price_db"]

    is_split = shares["price_share"].notna().groupby([shares["cell"], shares["solver"]], observed=True).transform("any")
    shares = shares[~(is_split & (shares["model"] == LINEAR))]
    return shares[shares.groupby(["cell", "model"], observed=True)["heuristic"].transform("any")]


def _is_linear(results: Results, scored: pd.DataFrame, rows: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows of linear precoders: the built-ins that the linear problem lists, and any whose answers it took."""
    names = {solver.name for solver in Model.named(LINEAR).problem.solvers}
    built_in = [solver.label for solver in results.plan.solvers if solver.spec in names]
    answered = scored.loc[(scored["model"] == LINEAR) & ~scored["failed"], "solver"]
    return rows["solver"].isin([*built_in, *answered.unique()])


def summary_tables(results: Results, scored: pd.DataFrame) -> Iterator[Table]:
    if scored.empty:
        return
    data = summarise_shares(scored, ["model", "solver"])
    measures, caption = _measures(results, data, Column.of("Channels", data["attempts"], numbers.count))
    pooled = remark("The loss is a mean over the settings.", data["loss_db"].notna().any())
    # Equal counts are not enough, as each solver may have had sweeps of its own.
    tried = scored.groupby(["model", "solver"], observed=True)["instance"].size()
    is_partial = tried.div(scored.groupby("model", observed=True)["instance"].nunique(), level="model").to_numpy() < 1
    unequal = remark("The solvers did not all try the same channels.", is_partial.any())
    caption, columns = caption_of(caption, pooled, unequal), [model_column(data), *measures]
    findings = _findings(data.assign(is_partial=is_partial))
    data, title = with_last(named_as_rates(data, "mean_sum_rate"), _OF_BEST), "Precoders over all sweeps"
    yield grouped("precoders", title, caption, data, columns, ["model"], findings, is_main=True)


def sweep_tables(results: Results, sweep: SweepView) -> Iterator[Table]:
    data, title = sweep.shares, f"Precoders in sweep {sweep.title}"
    if data.empty:
        return
    differ = (data.groupby(["cell", "model"], observed=True)["with_value"].nunique() > 1).any()
    note = "Draws: those that a mean is over, which are not the same for all solvers."
    draws = Column.of("Draws", data["with_value"], numbers.count, note).only_if(differ)
    measures, caption = _measures(results, data, draws, mean_column(sweep.problem, data))
    columns = [*setting_columns(sweep, data), *measures]
    if not sweep.problem.more_is_better:
        caption += f" A mean {sweep.quantity} is over the draws on which the solver's share is not 0."
    data = with_last(named_as_rates(data, "mean_sum_rate").assign(sweep=sweep.name), _OF_BEST)
    yield grouped(f"precoders_{sweep.stem}", title, caption, data, columns, ["cell", "model"], _price_findings(sweep))
    scored = _scored(results, _of_sweep(results.counted, sweep))
    yield from paired_differences.tables(sweep, paired_differences.summarise_differences(results, scored))


def _measures(results: Results, data: pd.DataFrame, *lead: Column) -> tuple[list[Column], str]:
    """The columns that the summary and a sweep's table share, with `lead` before the shares, and their caption."""
    has_targets = bool(where_problem(data, lambda problem: problem.has_targets).any())
    has_loss = _is_rate(data)
    from_files = data["solver"].isin([solver.label for solver in results.plan.solvers if solver.is_file])
    shares = _share_columns(data, has_targets)
    loss = Column.of(
        "Loss (dB)",
        data["loss_db"],
        numbers.fixed(2),
        "Loss: the rise in noise at which the mean optimum falls to the solver's.",
    ).only_if(has_loss.any())
    split_percent, split_db = _split_columns(data)
    untimed = remark("Precoders from a file have no time.", from_files.any())
    time = time_column(data, caption_of("Time: median / 95th percentile.", untimed))
    missing = remark(
        "A loss is missing where a value is 0, the optimum is not known, or the run is unfinished.",
        (has_loss & data["loss_db"].isna()).any() and loss.says_something,
    )
    or_missed = ", or missed a target" if has_targets else ""
    faults = [
        Column.tally("Failed", data["failed"], "gave no answer, which is a share of 0."),
        Column.tally(
            "Violations", data["infeasible"], f"broke a limit, and was scored after scaling into it{or_missed}."
        ),
    ]
    solver = [Column("Solver", list(data["solver"])), code_column(results.plan, data)]
    columns = [*solver, *lead, *shares, *split_percent, loss, *split_db, time, *faults]
    return columns, caption_of(*lead, *shares, loss, *split_percent, time, missing, *faults, amortised_remark(data))


def _share_columns(data: pd.DataFrame, has_targets: bool) -> list[Column]:
    is_open = data["of_bound"] > 0
    of = "best known value, which is not always the optimum" if is_open.any() else "certified optimum"
    note = caption_of(
        f"Share: of each channel's {of}, as a mean with its 95% interval and as the 5th percentile.",
        remark("Draws whose targets cannot be met are left out, and missing a target is a share of 0.", has_targets),
    )

    def mean(title: str, name: str, note: str) -> Column:
        names = [name, f"{name}_half_width"]
        return Column.of_several(title, 100 * data[names], names, numbers.share_with_interval, note)

    of_bound = "≥: a gap is open, and this share is of a bound that may be far out of reach."
    return [
        mean(f"Share of {BEST_KNOWN} (%)" if is_open.any() else "Share (%)", "mean_share_of_best", note),
        Column.of("5th percentile (%)", 100 * data["p5_share_of_best"], numbers.fixed(1)),
        _marked(mean("Of the optimum (%)", "mean_share", of_bound), "≥", is_open).only_if(is_open.any()),
    ]


def _split_columns(data: pd.DataFrame) -> tuple[list[Column], list[Column]]:
    """The price of being linear and the method's own loss: in percent, and in decibels."""
    if "price_share" not in data or data["price_share"].isna().all():
        return [], []
    own_is_open = data["price_bounded"] > 0
    price_is_open = own_is_open | (data["of_bound"] > 0)
    note = caption_of(
        "Linear and Own split what is lost, in percent and in decibels, into the price of being linear, which the best "
        "linear precoder pays too, and the method's own.",
        remark("≤ and ≥ in these: an optimum is only bounded.", price_is_open.any()),
    )
    in_percent = [
        _marked(Column.of("Linear (%)", 100 * data["price_share"], numbers.fixed(1), note), "≤", price_is_open),
        _marked(Column.of("Own (%)", 100 * data["own_share"], numbers.fixed(1)), "≥", own_is_open),
    ]
    return in_percent, [
        _marked(Column.of("Linear (dB)", data["price_db"], numbers.fixed(2)), "≤", price_is_open),
        _marked(Column.of("Own (dB)", data["own_db"], numbers.fixed(2)), "≥", own_is_open),
    ]


def _marked(column: Column, sign: str, where: "pd.Series[bool]") -> Column:
    """Put the sign before the numbers that are only bounds."""
    rows = zip(column.cells, column.values or (), where, strict=True)
    cells = [f"{sign} {cell}" if marked and math.isfinite(value) else cell for cell, value, marked in rows]
    return replace(column, cells=cells)


def _is_rate(data: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows whose value is a rate, which more noise would lower."""
    return where_problem(data, lambda problem: problem.more_is_better)


def _findings(summary: pd.DataFrame) -> list[str]:
    """One sentence on each model's best heuristic, and then one for each kind of fault of each."""
    clauses, faults = [], []
    for key, group in summary[summary["heuristic"]].groupby("model", observed=True):
        model = Model.named(str(key))
        rows: list[Any] = list(group.sort_values("mean_share_of_best", ascending=False, kind="stable").itertuples())
        of = BEST_KNOWN if any(row.of_bound for row in rows[:2]) else "optimum"
        clause = f"on {model.place}, {rows[0].solver} reaches {rows[0].mean_share_of_best:.1%} of the {of}"
        clause += remark(f" (at least {rows[0].mean_share:.1%} of the optimum)", rows[0].of_bound)
        if len(rows) > 1:
            clause += f" and {rows[1].solver} {rows[1].mean_share_of_best:.1%}"
            clause += remark(", each on the draws that it tried", rows[0].is_partial or rows[1].is_partial)
        clauses.append(clause)
        broke = "broke a limit or missed a target" if model.problem.has_targets else "broke a limit"
        faults += [
            f"{row.solver} {fault} on {count:,} of {row.attempts:,} {model.noun}."
            for row in rows
            for fault, count in (("gave no answer", row.failed), (broke, row.infeasible))
            if count
        ]
    return [f"In the mean {'; '.join(clauses)}.", *faults]


def _price_findings(sweep: SweepView) -> list[str]:
    """What being linear costs, over those settings of a sweep in which both optima are proved."""
    shares = sweep.shares
    if "price_share" not in shares:
        return []
    rows = shares[shares["price_share"].notna() & (shares["price_bounded"] + shares["of_bound"] == 0)]
    if rows.empty:
        return []
    losses = rows.groupby("solver", observed=True)["own_share"].mean().sort_values()
    return [
        f"In sweep {sweep.name}, being linear costs {rows['price_share'].mean():.1%} of the optimum on average, "
        f"and the methods' own losses add {listed([f'{loss:z.1%} for {name}' for name, loss in losses.items()])}."
    ]


def sweep_plots(results: Results, sweep: SweepView, scored: pd.DataFrame) -> Iterator[Plot]:
    trusting = [solver.label for solver in results.plan.solvers if solver.trusts_estimate]
    if sweep.shares.empty or (sweep.draws_delivery and sweep.shares.query("heuristic")["solver"].isin(trusting).all()):
        return
    scored = _of_sweep(scored, sweep)
    for key in x_axes(sweep):
        for part in curves_only(by_model(sweep.shares, sweep, [key]), key, "mean_value"):
            yield _mean_plot(results, sweep, key, part)
    yield from _snr_plots(results, sweep, scored)
    yield from paired_differences.plots(sweep, paired_differences.summarise_differences(results, scored))
    for part in by_model(sweep.shares, sweep, [], most=1):
        cell, names = part.rows["cell"].iloc[0], _reference(results, sweep, part)
        rows = scored[(scored["cell"] == cell) & (scored["model"] == part.model) & scored["heuristic"]]
        count, of = rows["instance"].nunique(), names["of"]
        if count >= FEWEST_DRAWS and (rows["share_of_best"] < 1 - SOLVED_WITHIN).any():
            caption = f"The distribution of the share of the {of}, over {count:,} channels of sweep {sweep.name}."
            yield Plot(f"share_{part.name}", caption, share_distribution, _distribution(rows).assign(**names))
        if len(part.rows) > 1 and part.rows["median_seconds"].notna().any():
            data = part.rows[["solver"]].assign(
                seconds=part.rows["median_seconds"],
                **band(part.rows, "share", "mean_share_of_best"),
                **names,
                timed=how_timed(results.plan, part.model, part.rows),
                draws=part.rows["attempts"],
                failed=part.rows["failed"],
            )
            caption = f"Mean share of the {of}, with its 95% interval, against time in sweep {sweep.name}."
            yield Plot(f"share_time_{part.name}", caption, share_against_time, data)


def _snr_plots(results: Results, sweep: SweepView, scored: pd.DataFrame) -> Iterator[Plot]:
    """The shares in each problem against the SNR, or else against the SINR target."""
    key = next((key for key in ("snr_db", "sinr_db") if key in sweep.varied), None)
    if key is None:
        return
    # Not the sweep's own shares, which leave out those of the best linear rate where they split a loss.
    shares = sweep.with_parameters(summarise_shares(scored[scored["heuristic"]], _KEYS))
    for part in curves_only(by_model(shares, sweep, [key], most=1), key, "mean_share_of_best"):
        rows, names = part.rows, _reference(results, sweep, part)
        data = rows[[key, "solver"]].assign(
            **band(rows, "share", "mean_share_of_best"), **names, draws=rows["attempts"], failed=rows["failed"]
        )
        caption = f"Each precoder's mean share of the {names['of']} in sweep {sweep.name}, with 95% bands."
        yield Plot(f"share_snr_{part.name}", caption, share_against_snr, data)


def _reference(results: Results, sweep: SweepView, part: Slice) -> dict[str, str]:
    """The columns that say what a figure's shares are of: `of` on its axis, and `reference` above its legend."""
    model, optima = Model.named(part.model), _optima_of(sweep, part.rows, part.model)
    of, channel = "optimum", remark(f"{model.label} ", model.of_channel)
    title = model.optimum_title(results.plan.cells[cell] for cell in optima["cell"])
    reference = f"Optimum: {channel}{title}"
    if part.rows["of_bound"].any():
        value, bound = (numbers.span(optima[name]) for name in ("mean_value", "mean_bound"))
        of = BEST_KNOWN
        problem, unit = model.problem, model.problem.unit
        reference = f"{of.capitalize()} ({model.label or problem.title}) {value}, {problem.bound_name()} {bound} {unit}"
    return {"of": of, "setting": part.setting, "reference": reference.strip()}


def _optima_of(sweep: SweepView, rows: pd.DataFrame, model: str) -> pd.DataFrame:
    return sweep.optima[sweep.optima["cell"].isin(rows["cell"]) & (sweep.optima["model"] == model)]


def _mean_plot(results: Results, sweep: SweepView, key: str, part: Slice) -> Plot:
    rows = part.rows[part.rows["heuristic"]]
    models = [part.model, LINEAR] if part.model in ON_THE_SAME_NETWORK else [part.model]
    tops = [(Model.named(model), ordered(_optima_of(sweep, rows, model), key)) for model in models]
    tops = [(model, optima) for model, optima in tops if len(optima)]
    above = pd.concat(curve for top in tops for curve in _top_curves(results, key, *top, is_alone=len(tops) == 1))
    below = rows[[key]].assign(
        solver=rows["solver"].astype(str),
        **band(rows, "rate", "mean_value"),
        optimum=False,
        is_bound=False,
        draws=rows["with_value"],
        failed=rows["failed"],
    )
    measure = f"Mean {sweep.quantity}"
    data = pd.concat([above, below]).assign(measure=measure, unit=sweep.problem.unit, setting=part.setting)
    names = listed([f"the {name}" for name in above["solver"].unique()])
    caption = f"{measure} of each precoder beside {names}, in sweep {sweep.name}, with 95% bands."
    if sweep.problem.has_targets:
        caption += " Each mean is over the draws on which that solver met the targets, so they are not the same draws."
    elif rows["failed"].any():
        caption += " No answer counts as a rate of 0."
    data = with_last(data, ["is_bound", "draws", "failed"])
    return Plot(f"precoders_{part.name}_{key}", caption, precoder_rates, data, is_main=True)


def _top_curves(
    results: Results, key: str, model: Model, optima: pd.DataFrame, *, is_alone: bool
) -> Iterator[pd.DataFrame]:
    """The curve of a model's optimum; or, where a gap is open, those of the best known value and of the bound."""
    curves = [(model.optimum_title(results.plan.cells[cell] for cell in optima["cell"]), "mean_value", False)]
    if optima["open"].any():
        of = remark(f" ({model.label or model.problem.title})", not is_alone)
        curves = [(f"{BEST_KNOWN}{of}", "mean_value", False), (f"{model.problem.bound_name()}{of}", "mean_bound", True)]
    draws = optima["draws"] - optima["infeasible"] - optima["unanswered"]
    for name, column, is_bound in curves:
        values = band(optima, "rate", column)
        yield optima[[key]].assign(solver=name, **values, optimum=True, is_bound=is_bound, draws=draws, failed=0)


def _distribution(rows: pd.DataFrame) -> pd.DataFrame:
    curves = []
    for solver, shares in rows.groupby("solver", observed=True)["share_of_best"]:
        ranks = np.unique(np.linspace(0, len(shares) - 1, DISTRIBUTION_POINTS).round().astype(int))
        curves.append(
            pd.DataFrame({"solver": solver, "share": np.sort(shares)[ranks], "below": (ranks + 1) / len(shares)})
        )
    return pd.concat(curves, ignore_index=True)


@figure
def precoder_rates(data: pd.DataFrame, ax: Axes) -> None:
    """Each precoder's rate under the optimum, with 95% bands.

    Columns: the swept quantity, solver, optimum (true for the curves of optima and bounds), rate, low,
    high, measure; and unit, as for `mean_value`, if the values are not rates. A curve with `is_bound` is drawn thin,
    and may leave the scale. With `draws` and `failed`, the legend says which means are not over all draws.
    """
    data, unit = in_shown_unit(data, ["rate", "low", "high"])
    position, is_bound = swept_axis(data, ax), data["is_bound"] if "is_bound" in data else data["optimum"] & False
    best, bounds = (data[kind].groupby("solver", sort=False) for kind in (data["optimum"] & ~is_bound, is_bound))
    curves: list[Curve] = [(rows, look | {"label": name}) for (name, rows), look in zip(best, cycle(OPTIMUM_LOOKS))]
    _draw_bands(ax, position, [*curves, *solver_lines(data[~data["optimum"]])], "rate")
    looks = zip(bounds, cycle(OPTIMUM_LOOKS))
    draw_bounds(ax, [(position(rows), rows["rate"], look | {"label": name}) for (name, rows), look in looks])
    ax.set_ylabel(f"{data['measure'].iloc[0]} {unit}")
    if unit == RATE_UNIT:
        ax.set_ylim(bottom=0)
    legend(ax)


@figure
def share_against_snr(data: pd.DataFrame, ax: Axes) -> None:
    """Each precoder's mean share, with 95% bands. Columns: the swept quantity, solver, share, low, high.

    In every figure of shares, the columns `of` and `reference` may say what they are shares of.
    """
    data = data.assign(**{name: 100 * data[name].clip(0, 1) for name in ("share", "low", "high")})
    _draw_bands(ax, swept_axis(data, ax), list(solver_lines(data)), "share")
    ax.set_ylabel(f"Mean share of the {_of(data)} (%)")
    ax.set_ylim(min(ax.get_ylim()[0], 90), 102)
    _legend_of_shares(ax, data)


def _draw_bands(ax: Axes, position: Position, curves: list[Curve], name: str) -> None:
    for number, (rows, look) in enumerate(_with_draws(curves)):
        line_with_band(ax, position, rows, name, look, BARS_SPREAD * ((number + 0.5) / len(curves) - 0.5))


def _with_draws(curves: list[Curve]) -> Iterator[Curve]:
    """Add to each label how often its solver failed, and if its mean is over fewer draws than another's."""
    most = max(rows["draws"].sum() if "draws" in rows else 0 for rows, _ in curves)
    for rows, look in curves:
        draws, failed = (
            rows["draws"].sum() if "draws" in rows else most,
            rows["failed"].sum() if "failed" in rows else 0,
        )
        notes = [remark(f"on {draws:,} of {most:,} draws", draws < most), remark(f"{failed:,} failed", failed)]
        yield rows, look | {"label": ", ".join(filter(None, [look["label"], *notes]))}


@figure
def share_distribution(data: pd.DataFrame, ax: Axes) -> None:
    """The share of the optimum, channel by channel. Columns: solver, share, below (from 0 to 1)."""
    for number, (rows, look) in enumerate(solver_lines(data)):
        across, up = [rows["share"].iloc[0], *rows["share"]], [0, *rows["below"]]
        marks = staggered_markers(number)
        ax.plot([100 * x for x in across], [100 * y for y in up], drawstyle="steps-post", markevery=marks, **look)
    ax.set(xlabel=f"Share of the {_of(data)} (%)", ylabel="Channels at or below it (%)", ylim=(-3, 104))
    ax.set_xlim(min(ax.get_xlim()[0], 90), 101)
    _legend_of_shares(ax, data)


@figure
def share_against_time(data: pd.DataFrame, ax: Axes) -> None:
    """A point for each solver, or a line if it has no time. Columns: solver, seconds, share, low, high."""
    for rows, look in _with_draws(list(solver_lines(data))):
        if rows["seconds"].isna().all():
            look.update(marker="", label=f"{look['label']} (not timed)")
            ax.axhline(100 * rows["share"].iloc[0], **look)
        else:
            ax.vlines(rows["seconds"], 100 * rows["low"], 100 * rows["high"], color=look["color"], linewidth=0.8)
            look.update(markersize=6, linestyle="none")
            ax.plot(rows["seconds"], 100 * rows["share"], **look)
    ax.margins(x=0.1)
    time_axis(ax, "x")
    ax.set(xlabel="Median time per channel", ylabel=f"Mean share of the {_of(data)} (%)")
    ax.set_ylim(min(ax.get_ylim()[0] - 2, 90), 104)
    _legend_of_shares(ax, data)


def _legend_of_shares(ax: Axes, data: pd.DataFrame) -> None:
    legend(ax, text_of(data["reference"]).iloc[0] if "reference" in data else "")


def _of(data: pd.DataFrame) -> str:
    """What the shares are of: the optimum, unless a column `of` names the best known."""
    return str(data["of"].iloc[0]) if "of" in data else "optimum"
