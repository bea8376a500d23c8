"""The difference of two methods on the same draws, whose interval is far narrower than those of their means."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes

from mccbench.report import numbers
from mccbench.report.optima import LINEAR
from mccbench.report.statistics import band, mean_with_interval
from mccbench.report.style import RATE_UNIT, Plot, figure, legend, line_with_band, solver_lines, swept_axis, text_of
from mccbench.report.sweep_views import SweepView, by_model, curves_only, x_axes
from mccbench.report.tables import Column, Table, caption_of, grouped, setting_columns
from mccbench.report.titles import with_unit
from mccbench.running.results import SOLVED_WITHIN, Results

BARS_APART = 0.1  # of the distance between two settings


def summarise_differences(results: Results, scored: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell, model and chosen pair, from a sweep's scored rows. A difference is `solver` − `against`."""
    own = [solver.label for solver in results.plan.solvers if not solver.is_built_in]
    summaries = [
        _summarise_pair(rows, solver, against).assign(model=model)
        for model, rows in scored.groupby("model", observed=True)
        for solver, against in _pairs(rows, own)
    ]
    if not summaries:
        return pd.DataFrame()
    data = pd.concat(summaries, ignore_index=True).sort_values("cell", kind="stable")
    # Two precoders have the same rates under `linear` as beside the capacity.
    repeats = data.round(9).duplicated(["cell", "solver", "against", "draws", "difference"])
    return data[~(repeats & (data["model"] == LINEAR))]


def _pairs(rows: pd.DataFrame, own: list[str]) -> list[tuple[str, str]]:
    """Each of a user's methods with the strongest other, a heuristic if there is one; or the two best heuristics."""
    groups = rows.groupby("solver", observed=True)
    strength = groups.agg(heuristic=("heuristic", "any"), share=("share_of_best", "mean"))
    ranked = list(strength.sort_values(["heuristic", "share"], ascending=False, kind="stable").index)
    leaders = [label for label in ranked if label in own] or (ranked[:1] if strength["heuristic"].sum() > 1 else [])
    pairs: list[tuple[str, str]] = []
    for label in leaders:
        others = [other for other in ranked if other != label]
        if others and (others[0], label) not in pairs:
            pairs.append((label, others[0]))
    return pairs


def _summarise_pair(rows: pd.DataFrame, solver: str, against: str) -> pd.DataFrame:
    first, second = (rows[rows["solver"] == label] for label in (solver, against))
    both = first.merge(second, on=["cell", "instance"], suffixes=("", "_against"))
    # By the shares, in which more is better for a cost too, and a failure loses.
    lead = both["share_of_best"] - both["share_of_best_against"]
    both = both.assign(
        difference=both["value"] - both["value_against"],
        ahead=lead > SOLVED_WITHIN,
        behind=lead < -SOLVED_WITHIN,
        failed=both["failed"] | both["value"].isna(),
        failed_against=both["failed_against"] | both["value_against"].isna(),
    )
    groups = both.groupby("cell")
    summary = {
        "solver": solver,
        "against": against,
        "draws": groups.size(),
        **mean_with_interval("difference", groups["difference"]),
        **{name: groups[name].sum() for name in ("ahead", "behind", "failed", "failed_against")},
    }
    return pd.DataFrame(summary).reset_index()


def _caption(sweep: SweepView) -> str:
    failure = "No answer counts as a rate of 0."
    if not sweep.problem.more_is_better:
        failure = "Less is better. A feasible draw that either did not serve has no difference, and counts as failed."
    return (
        f"The mean difference in {sweep.quantity} over the draws that both methods tried in sweep {sweep.name}, with "
        f"its 95% interval. A method is set against the other heuristic with the highest mean share, if any. {failure}"
    )


def tables(sweep: SweepView, differences: pd.DataFrame) -> Iterator[Table]:
    if differences.empty:
        return
    data = sweep.with_parameters(differences)
    columns = [
        *setting_columns(sweep, data),
        Column("Solver", list(data["solver"])),
        Column("Against", list(data["against"])),
        Column.of("Draws", data["draws"], numbers.count),
        Column.of_means(with_unit("Difference", sweep.problem), data, "difference"),
        Column.of("Ahead", data["ahead"], numbers.count, "Ahead, Behind: on so many draws; the rest are ties."),
        Column.of("Behind", data["behind"], numbers.count),
        Column.tally("Failed", data["failed"], "the solver had no value."),
        Column.tally("Other failed", data["failed_against"], "the method that it is set against had none."),
    ]
    title, caption = f"Paired differences in sweep {sweep.title}", caption_of(_caption(sweep), *columns)
    yield grouped(f"paired_{sweep.stem}", title, caption, data, columns, ["cell"])


def plots(sweep: SweepView, differences: pd.DataFrame) -> Iterator[Plot]:
    keys = list(x_axes(sweep))
    if differences.empty or not keys:
        return
    key = "snr_db" if "snr_db" in keys else keys[0]
    for part in curves_only(by_model(sweep.with_parameters(differences), sweep, [key], most=1), key, "difference"):
        rows = part.rows
        if not (rows["ahead"] + rows["behind"]).any():  # all are ties
            continue
        data = rows[[key, "solver", "against"]].assign(
            **band(rows, "difference", "difference"),
            failed=rows["failed"],
            failed_against=rows["failed_against"],
            measure=sweep.quantity,
            unit=sweep.problem.unit,
            setting=part.setting,
        )
        yield Plot(f"paired_{part.name}_{key}", _caption(sweep), paired_difference, data)


@figure
def paired_difference(data: pd.DataFrame, ax: Axes) -> None:
    """One method less another on the same draws, with 95% bands.

    Columns: the swept quantity, solver, against, difference, low, high; and, if wanted, measure, unit, and the
    counts failed and failed_against.
    """
    position = swept_axis(data, ax)
    for number, (rows, look) in enumerate(solver_lines(data)):
        look["label"] += f" − {rows['against'].iloc[0]}"
        for name, failed in (("solver", "failed"), ("against", "failed_against")):
            if failed in rows and rows[failed].any():
                look["label"] += f", {rows[name].iloc[0]} failed on {rows[failed].sum():,}"
        line_with_band(ax, position, rows, "difference", look, BARS_APART * number)
    ax.axhline(0, color="black", linewidth=0.6, zorder=1.8)
    measure = data["measure"].iloc[0] if "measure" in data else "sum rate"
    unit = text_of(data["unit"]).iloc[0] if "unit" in data else "bit"
    in_unit = RATE_UNIT if unit == "bit" else f"({unit or 'linear'})"
    ax.set_ylabel(f"Mean difference in {measure}\n{in_unit}")
    legend(ax, "On the same draws")
