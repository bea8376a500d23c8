"""The report's prose: the verdict, the warnings, and the paragraph on method."""

from typing import Any

from mccbench.report.summaries.statistics import FAILURES, SHIFT_SECONDS
from mccbench.report.tables import Table
from mccbench.report.writing import numbers
from mccbench.running.measure import REPEATS
from mccbench.running.results import Results
from mccbench.running.truth import FROM_BOUND, REFERENCE_FAILED, reference_labels
from mccbench.solvers.interface import Status
from mccbench.solvers.registry import BUILT_IN


def verdict(summary: Table) -> list[str]:
    """A sentence for each model on who solved everything, and one for each solver that did not."""
    sentences = []
    for model, group in summary.data.groupby("model", observed=True):
        rows: list[Any] = list(group.itertuples())
        sound = [f"{row.solver} ({row.attempts:,})" for row in rows if row.failed == 0]
        if sound:
            sentences.append(f"On the {model} model, {_listed(sound)} solved every channel tried.")
        sentences += [
            f"{row.solver} failed on {row.failed:,} of {row.attempts:,} {model} channels "
            f"({numbers.percent(1 - row.solved_share)}%)."
            for row in rows
            if row.failed
        ]
    if not sentences:
        return ["No solver attempted any channel."]
    # Solved and certified differ: a rate can be right while its own bounds are still wide.
    totals = summary.data.groupby("solver", observed=True)[[str(status) for status in FAILURES]].sum().sum(axis=1)
    missed = [f"{solver} {count:,}" for solver, count in totals.items() if count]
    return [*sentences, f"Uncertified at their own tolerance: {_listed(missed) if missed else 0}."]


def warnings(results: Results) -> list[str]:
    found = []
    if len(results.rows) < results.plan.rows:
        found.append(f"The run is unfinished: {len(results.rows):,} of {results.plan.rows:,} rows are stored.")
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
    machines = results.attempts[["cpu", "machine"]].drop_duplicates()
    if len(machines) > 1:
        cpus = _listed(sorted(set(machines["cpu"])))
        found.append(f"The timings mix {len(machines)} machines ({cpus}), so they may not be comparable.")
    attempted = set(results.attempts["solver"].unique())
    refusals = results.rows.loc[~results.rows["solver"].isin(attempted), ["solver", "message"]]
    found += [f"{name} attempted nothing: {why}" for name, why in refusals.drop_duplicates("solver").to_numpy()]
    return found


def method(results: Results) -> str:
    plan, provenance, problems = results.plan, results.provenance, results.problems
    draws = sorted({cell.draws for cell in plan.cells})
    per_cell = f"{draws[0]:,}" if len(draws) == 1 else f"{draws[0]:,} to {draws[-1]:,}"
    tolerances: dict[float, list[str]] = {}
    for job in plan.jobs:
        solver = plan.solvers[job.solver]
        labels = tolerances.setdefault(solver.options_for(plan.cells[job.cell], job.model).tol, [])
        labels += [] if solver.label in labels else [solver.label]
    gaps = "; ".join(f"{numbers.error(tol)} for {_listed(labels)}" for tol, labels in sorted(tolerances.items()))
    references = reference_labels(plan)
    truth = "the tightest certified upper bound"
    if references:
        bound = (problems["truth_source"] == FROM_BOUND).any()
        truth = f"the certified rate of {references[0]}" + (f" or, where it did not run, {truth}" if bound else "")
    certificates = set(results.attempts["certificate"].unique())
    checked = "in compiled code" if "compiled" in certificates else "independently of the solver"
    amortised = " Times of batched sweeps are amortised." if (results.attempts["timing"] == "amortised").any() else ""
    versions = _listed([f"{name} {number}" for name, number in provenance["versions"].items() if name not in _UNTIMED])
    cpus = _listed(sorted(set(results.rows["cpu"].unique())) or [provenance["cpu"]])
    at_once = "on a Dask cluster" if provenance["jobs"] == "dask" else f"{provenance['jobs']} at a time"
    return (
        f"Suite {plan.name} has {len(plan.cells):,} settings with {per_cell} channels each, from seed {plan.seed}. "
        f"Every rate is a lower bound, computed {checked} from its covariances together with an upper bound. "
        f"The tolerance on their relative gap was {gaps}. A channel counts as solved within 1e−6 of the truth, "
        f"which is {truth}. Times cover the solver alone, with one BLAS thread, after a warm-up, and are medians "
        f"of {REPEATS} below 1 ms.{amortised} Geometric means of time are shifted by {numbers.duration(SHIFT_SECONDS)} "
        f"and charge a failure the time limit of {plan.timeout:g} s. Intervals are 95%: Wilson's for shares and "
        f"Student's for means. Solves ran {at_once} on {cpus}, with {versions}."
    )


def iteration_meanings(results: Results) -> dict[str, str]:
    return {
        solver.label: BUILT_IN[solver.spec].iteration if solver.spec in BUILT_IN else "whatever the solver reports"
        for solver in results.plan.solvers
    }


_UNTIMED = ("pandas", "matplotlib")


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
