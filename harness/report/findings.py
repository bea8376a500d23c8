"""What heads the report: the findings of its tables, and what a reader should be warned of."""

import pandas as pd

from mccbench.report import convergence
from mccbench.report.method import machines_of
from mccbench.report.tables import Table
from mccbench.report.titles import listed
from mccbench.running.results import CONTRADICTION, REFERENCE_FAILED, Results
from mccbench.scenarios.files.notes import is_warning
from mccbench.solvers.core.interface import Status


def findings(tables: list[Table]) -> list[str]:
    return [sentence for table in tables for sentence in table.findings] or ["No solver attempted any channel."]


def warnings(results: Results) -> list[str]:
    sentences = []
    if len(results.rows) < results.plan.rows:
        sentences.append(f"The run is unfinished: {len(results.rows):,} of {results.plan.rows:,} rows are stored.")
    if not_finite := len(results.rows.loc[results.rows["bad_input"], ["cell", "draw"]].drop_duplicates()):
        sentences.append(
            f"{not_finite:,} of the given channels hold NaN or infinity. Their rows in runs.csv are errors, and count "
            "in no table or figure."
        )
    if ambiguous := dict.fromkeys(cell.sweep for cell in results.plan.cells if any(map(is_warning, cell.notes))):
        sentences.append(f"The file of sweep {listed(list(ambiguous))} could be read another way: see method.md.")
    if flagged := int((results.instances["truth_source"] == REFERENCE_FAILED).sum()):
        sentences.append(
            f"The reference failed its check on {flagged:,} channels. Their truth is the tightest certified "
            f"bound, and their truth_source in runs.csv is {REFERENCE_FAILED}."
        )
    if disputed := int((results.instances["truth_source"] == CONTRADICTION).sum()):
        sentences.append(
            f"On {disputed:,} channels, one solver proved the targets infeasible and another met them. Neither counts "
            f"as solved, and their truth_source in runs.csv is {CONTRADICTION}."
        )
    unsolved = results.attempts[~results.attempts["solved"] & (results.attempts["status"] == Status.OPTIMAL)]
    if len(unsolved):
        counts = unsolved["solver"].value_counts(sort=False)
        sentences.append(
            "Some rows met a tolerance looser than 1e−6, but are not within 1e−6 of the truth: "
            f"{listed([f'{solver} {count:,}' for solver, count in counts.items() if count])}."
        )
    machines = machines_of(results)
    if len(machines) > 1:
        cpus = listed(sorted(set(machines["cpu"])))
        sentences.append(f"The timings mix {len(machines)} machines ({cpus}), so they may not be comparable.")
    attempted = set(results.counted["solver"].unique())
    refusals = results.rows.loc[~results.rows["solver"].isin(attempted), ["solver", "message"]]
    sentences += [f"{name} attempted nothing: {why}" for name, why in refusals.drop_duplicates("solver").to_numpy()]
    return [*sentences, *convergence.warnings(results)]


def sound(rows: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the rows that have not failed. A heuristic need only answer within the limits, and only if anything can.

    A design that trusts an estimate is expected to break the limits that depend on its error.
    """
    answered = (rows["feasible"].to_numpy(bool) | rows["trusts_estimate"]) & rows["value"].notna()
    excused = ~rows["attainable"] & ~rows["status"].isin([Status.ERROR, Status.TIMEOUT])
    is_sound: pd.Series[bool] = rows["solved"] | rows["bounded"] | (rows["heuristic"] & (answered | excused))
    return is_sound
