"""What the results show, in sentences, and what a reader should be warned of."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mccbench.report.method import machines_of, readings
from mccbench.report.summaries.statistics import FAILURES
from mccbench.report.tables import Table
from mccbench.report.writing import numbers
from mccbench.report.writing.problems import noun, place
from mccbench.report.writing.text import listed
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.running.truth import CONTRADICTION, REFERENCE_FAILED
from mccbench.solvers.core.interface import Status


def sound(rows: pd.DataFrame) -> "pd.Series[bool]":
    """The rows that have not failed. A heuristic need only answer within the limits, and only if anything can."""
    answered = rows["feasible"].to_numpy(bool) & rows["value"].notna()
    excused = ~rows["attainable"] & ~rows["status"].isin([Status.ERROR, Status.TIMEOUT])
    is_sound: pd.Series[bool] = rows["solved"] | rows["bounded"] | (rows["heuristic"] & (answered | excused))
    return is_sound


def findings(tables: list[Table]) -> list[str]:
    data = {table.name: table.data for table in tables}
    sentences = _on_solvers(data["summary"]) + (_on_precoders(data["precoders"]) if "precoders" in data else [])
    sentences += [sentence for table in tables if (sentence := _on_being_linear(table.data))]
    return sentences or ["No solver attempted any channel."]


def _on_precoders(summary: pd.DataFrame) -> list[str]:
    sentences = []
    for key, group in summary[summary["heuristic"]].groupby("model", observed=True):
        model = str(key)
        rows: list[Any] = list(group.sort_values("mean_share", ascending=False).itertuples())
        shares = listed([f"{row.solver} {'at least ' if row.of_bound else ''}{row.mean_share:.1%}" for row in rows])
        sentences.append(f"On {place(model)}, the mean shares of the optimum are {shares}.")
        if group["of_bound"].any():
            sentences[-1] += " Where it is not known, a share is of a bound, which may be out of reach."
        broke = "broke a limit or missed a target" if problem_of(model).has_targets else "broke a limit"
        sentences += [
            f"{row.solver} {fault} on {count:,} of {row.attempts:,} {noun(model)}."
            for row in rows
            for fault, count in (("gave no answer", row.failed), (broke, row.infeasible))
            if count
        ]
    return sentences


def _on_being_linear(shares: pd.DataFrame) -> str:
    """Over those settings of a sweep in which both optima are proved."""
    if "price_share" not in shares:
        return ""
    rows = shares[shares["price_share"].notna() & (shares["price_bounded"] + shares["of_bound"] == 0)]
    if rows.empty:
        return ""
    own = rows.groupby("solver", observed=True)["own_share"].mean().sort_values()
    return (
        f"In sweep {rows['sweep'].iloc[0]}, being linear costs {rows['price_share'].mean():.1%} of the optimum on "
        f"average. The methods' own losses add {listed([f'{loss:z.1%} for {name}' for name, loss in own.items()])}."
    )


def _on_solvers(summary: pd.DataFrame) -> list[str]:
    """A sentence for each model on who solved everything, and one for each solver that did not."""
    sentences: list[str] = []
    for model, group in summary.groupby("model", observed=True):
        sentences += _on_model(str(model), list(group.itertuples()))
    if not sentences:
        return []
    # Solved and certified differ: a value can be right while its own bounds are still wide.
    totals = summary.groupby("solver", observed=True)[[str(status) for status in FAILURES]].sum().sum(axis=1)
    missed = [f"{solver} {count:,}" for solver, count in totals.items() if count]
    return [*sentences, f"Uncertified at their own tolerance: {listed(missed) if missed else 0}."]


def _on_model(model: str, rows: list[Any]) -> Iterator[str]:
    if flawless := [f"{row.solver} ({row.attempts:,})" for row in rows if row.solved == row.attempts]:
        yield f"On {place(model)}, {listed(flawless)} solved every channel tried."
    for row in rows:
        of_all = f"of {row.attempts:,} {noun(model)}"
        if row.failed:
            yield f"{row.solver} failed on {row.failed:,} {of_all} ({numbers.percent(row.failed / row.attempts)}%)."
        if row.bounded:
            gap = numbers.error(row.widest_gap)
            yield f"{row.solver} only bounded {row.bounded:,} {of_all}, with a relative gap of up to {gap}."
        if row.infeasible:
            yield f"{row.solver} proved {row.infeasible:,} {of_all} infeasible."


def warnings(results: Results) -> list[str]:
    found = []
    if len(results.rows) < results.plan.rows:
        found.append(f"The run is unfinished: {len(results.rows):,} of {results.plan.rows:,} rows are stored.")
    if spoilt := len(results.rows.loc[results.rows["bad_input"], ["cell", "draw"]].drop_duplicates()):
        found.append(
            f"{spoilt:,} of the given channels hold NaN or infinity. Their rows in runs.csv are errors, and count "
            "in no table or figure."
        )
    if doubtful := [sweep for sweep, reading in readings(results).items() if "warning: " in reading]:
        found.append(f"The file of sweep {listed(doubtful)} could be read another way: see method.md.")
    if flagged := int((results.instances["truth_source"] == REFERENCE_FAILED).sum()):
        found.append(
            f"The reference failed its check on {flagged:,} channels. Their truth is the tightest certified "
            f"bound, and their truth_source in runs.csv is {REFERENCE_FAILED}."
        )
    if disputed := int((results.instances["truth_source"] == CONTRADICTION).sum()):
        found.append(
            f"On {disputed:,} channels, one solver proved the targets infeasible and another met them. Neither counts "
            f"as solved, and their truth_source in runs.csv is {CONTRADICTION}."
        )
    unsolved = results.attempts[~results.attempts["solved"] & (results.attempts["status"] == Status.OPTIMAL)]
    if len(unsolved):
        counts = unsolved["solver"].value_counts(sort=False)
        found.append(
            "Some rows met a tolerance looser than 1e−6, but are not within 1e−6 of the truth: "
            f"{listed([f'{solver} {count:,}' for solver, count in counts.items() if count])}."
        )
    machines = machines_of(results)
    if len(machines) > 1:
        cpus = listed(sorted(set(machines["cpu"])))
        found.append(f"The timings mix {len(machines)} machines ({cpus}), so they may not be comparable.")
    attempted = set(results.counted["solver"].unique())
    refusals = results.rows.loc[~results.rows["solver"].isin(attempted), ["solver", "message"]]
    found += [f"{name} attempted nothing: {why}" for name, why in refusals.drop_duplicates("solver").to_numpy()]
    return found
