"""The report's prose: the verdict, the warnings, and the paragraph on method."""

from typing import Any

import pandas as pd

from mccbench.report.summaries.statistics import FAILURES, SHIFT_SECONDS
from mccbench.report.tables import Table
from mccbench.report.writing import numbers
from mccbench.running.measure import REPEATS
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.running.truth import FROM_BOUND, REFERENCE_FAILED, reference_labels
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import BUILT_IN


def sound(rows: pd.DataFrame) -> "pd.Series[bool]":
    """The rows that have not failed. A heuristic need only answer within the limits."""
    return rows["solved"] | (rows["heuristic"] & rows["feasible"].to_numpy(bool) & rows["sum_rate"].notna())


def verdict(tables: list[Table]) -> list[str]:
    data = {table.name: table.data for table in tables}
    sentences = _on_solvers(data["summary"]) + (_on_precoders(data["precoders"]) if "precoders" in data else [])
    return sentences or ["No solver attempted any channel."]


def _on_precoders(summary: pd.DataFrame) -> list[str]:
    sentences = []
    for model, group in summary[summary["heuristic"]].groupby("model", observed=True):
        rows: list[Any] = list(group.sort_values("mean_share", ascending=False).itertuples())
        shares = _listed([f"{row.solver} {100 * row.mean_share:.1f}%" for row in rows])
        sentences.append(f"On {_place(model)}, the mean shares of the optimum are {shares}.")
        sentences += [
            f"{row.solver} {fault} on {count:,} of {row.attempts:,} {_problems(model)}."
            for row in rows
            for fault, count in (("gave no answer", row.failed), ("was infeasible", row.infeasible))
            if count
        ]
    return sentences


def _on_solvers(summary: pd.DataFrame) -> list[str]:
    """A sentence for each model on who solved everything, and one for each solver that did not."""
    sentences = []
    for model, group in summary.groupby("model", observed=True):
        rows: list[Any] = list(group.itertuples())
        if flawless := [f"{row.solver} ({row.attempts:,})" for row in rows if row.failed == 0]:
            sentences.append(f"On {_place(model)}, {_listed(flawless)} solved every channel tried.")
        sentences += [
            f"{row.solver} failed on {row.failed:,} of {row.attempts:,} {_problems(model)} "
            f"({numbers.percent(1 - row.solved_share)}%)."
            for row in rows
            if row.failed
        ]
    if not sentences:
        return []
    # Solved and certified differ: a rate can be right while its own bounds are still wide.
    totals = summary.groupby("solver", observed=True)[[str(status) for status in FAILURES]].sum().sum(axis=1)
    missed = [f"{solver} {count:,}" for solver, count in totals.items() if count]
    return [*sentences, f"Uncertified at their own tolerance: {_listed(missed) if missed else 0}."]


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
        found.append(f"The file of sweep {_listed(doubtful)} could be read another way: see method.md.")
    if flagged := int((results.problems["truth_source"] == REFERENCE_FAILED).sum()):
        found.append(
            f"The reference failed its check on {flagged:,} channels. Their truth is the tightest certified upper "
            f"bound, and their truth_source in runs.csv is {REFERENCE_FAILED}."
        )
    unsolved = results.attempts[~results.attempts["solved"] & (results.attempts["status"] == Status.OPTIMAL)]
    if len(unsolved):
        counts = unsolved["solver"].value_counts(sort=False)
        found.append(
            "Some rows met a tolerance looser than 1e−6, but are not within 1e−6 of the truth: "
            f"{_listed([f'{solver} {count:,}' for solver, count in counts.items() if count])}."
        )
    machines = machines_of(results)
    if len(machines) > 1:
        cpus = _listed(sorted(set(machines["cpu"])))
        found.append(f"The timings mix {len(machines)} machines ({cpus}), so they may not be comparable.")
    attempted = set(results.counted["solver"].unique())
    refusals = results.rows.loc[~results.rows["solver"].isin(attempted), ["solver", "message"]]
    found += [f"{name} attempted nothing: {why}" for name, why in refusals.drop_duplicates("solver").to_numpy()]
    return found


def machines_of(results: Results) -> pd.DataFrame:
    """The cpu and machine of the rows that were timed."""
    return results.counted.loc[results.counted["seconds"].notna(), ["cpu", "machine"]].drop_duplicates()


def readings(results: Results) -> dict[str, str]:
    """How each sweep's file was read."""
    return {cell.sweep: "; ".join(cell.notes) for cell in results.plan.cells if cell.notes}


def method(results: Results) -> str:
    plan, provenance, problems = results.plan, results.provenance, results.problems
    draws = sorted({cell.draws for cell in plan.cells})
    per_cell = f"{draws[0]:,}" if len(draws) == 1 else f"{draws[0]:,} to {draws[-1]:,}"
    references = reference_labels(plan)
    truth = "the tightest certified upper bound"
    if references:
        bound = (problems["truth_source"] == FROM_BOUND).any()
        truth = f"the certified rate of {references[0]}" + (f" or, where it did not run, {truth}" if bound else "")
    certificates = set(results.attempts["certificate"].unique())
    checked = "in compiled code" if "compiled" in certificates else "independently of the solver"
    amortised = " Times of batched sweeps are amortised." if (results.counted["timing"] == "amortised").any() else ""
    versions = _listed([f"{name} {number}" for name, number in provenance["versions"].items() if name not in _UNTIMED])
    cpus = _listed(sorted(set(machines_of(results)["cpu"])) or [provenance["cpu"]])
    at_once = "on a Dask cluster" if provenance["jobs"] == "dask" else f"{provenance['jobs']} at a time"
    exact = (
        f"Every rate is a lower bound, computed {checked} from its covariances together with an upper bound. "
        f"The tolerance on their relative gap was {_tolerances(plan)}. A channel counts as solved within 1e−6 of the "
        f"truth, which is {truth}. "
    )
    heuristic = (
        "A heuristic's rates are computed from its precoders, after scaling them into any limit that they exceed, "
        "and set beside the certified optimum, which is found outside its clock. "
    )
    return (
        f"Suite {plan.name} has {len(plan.cells):,} settings with {per_cell} channels each, from seed {plan.seed}. "
        f"{exact if len(results.attempts) else ''}{heuristic if len(results.heuristics) else ''}"
        "Times cover the solver alone, with one BLAS thread, after a warm-up, and are medians "
        f"of {REPEATS} below 1 ms.{amortised} Geometric means of time are shifted by {numbers.duration(SHIFT_SECONDS)} "
        f"and charge a failure the time limit of {plan.timeout:g} s. Intervals are 95%: Wilson's for shares and "
        f"Student's for means. Solves ran {at_once} on {cpus}, with {versions}."
    )


def iteration_meanings(results: Results) -> dict[str, str]:
    meanings = {
        solver.label: BUILT_IN[solver.spec].iteration if solver.spec in BUILT_IN else "whatever the solver reports"
        for solver in results.plan.solvers
        if not solver.is_file
    }
    return {label: meaning for label, meaning in meanings.items() if meaning}


def _tolerances(plan: Plan) -> str:
    labels: dict[float, dict[str, None]] = {}
    for job in plan.jobs:
        if not (solver := plan.solvers[job.solver]).is_heuristic:
            labels.setdefault(solver.options_for(plan.cells[job.cell], job.model).tol, {})[solver.label] = None
    return "; ".join(f"{numbers.error(tol)} for {_listed(list(labels[tol]))}" for tol in sorted(labels))


def _place(model: object) -> str:
    return "networks" if model == NETWORK else f"the {model} model"


def _problems(model: object) -> str:
    return "networks" if model == NETWORK else f"{model} channels"


_UNTIMED = ("pandas", "matplotlib")


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
