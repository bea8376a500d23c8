"""How the results were measured: the paragraph on method, and the facts listed beside it."""

import pandas as pd

from mccbench.report.summaries.statistics import SHIFT_SECONDS
from mccbench.report.writing import numbers
from mccbench.report.writing.problems import CAPACITY_MODELS
from mccbench.report.writing.text import listed
from mccbench.running.measure import REPEATS
from mccbench.running.plan import Plan
from mccbench.running.results import Results
from mccbench.running.solvers import PlannedSolver
from mccbench.running.truth import FROM_BOUNDS, reference_labels

_UNTIMED = ("pandas", "matplotlib")


def machines_of(results: Results) -> pd.DataFrame:
    """The cpu and machine of the rows that were timed."""
    return results.counted.loc[results.counted["seconds"].notna(), ["cpu", "machine"]].drop_duplicates()


def readings(results: Results) -> dict[str, str]:
    """How each sweep's file was read."""
    return {cell.sweep: "; ".join(cell.notes) for cell in results.plan.cells if cell.notes}


def paragraph(results: Results) -> str:
    plan, provenance, instances = results.plan, results.provenance, results.instances
    draws = sorted({cell.draws for cell in plan.cells})
    per_cell = f"{draws[0]:,}" if len(draws) == 1 else f"{draws[0]:,} to {draws[-1]:,}"
    references = reference_labels(plan)
    truth = "the tightest certified bound"
    if references:
        bound = instances["truth_source"].isin(FROM_BOUNDS).any()
        truth = f"the certified value of {references[0]}" + (f" or, where it did not run, {truth}" if bound else "")
    certificates = set(results.attempts["certificate"].unique())
    checked = "in compiled code" if "compiled" in certificates else "independently of the solver"
    amortised = " Times of batched sweeps are amortised." if (results.counted["timing"] == "amortised").any() else ""
    versions = listed([f"{name} {number}" for name, number in provenance["versions"].items() if name not in _UNTIMED])
    cpus = listed(sorted(set(machines_of(results)["cpu"])) or [provenance["cpu"]])
    at_once = "on a Dask cluster" if provenance["jobs"] == "dask" else f"{provenance['jobs']} at a time"
    exact = (
        f"Every value is achieved, and is computed {checked} from its answer, together with a bound on the optimum. "
        f"The tolerance on their relative gap was {_tolerances(plan)}. A channel counts as solved within 1e−6 of the "
        f"truth, which is {truth}. "
    )
    if not instances["attainable"].all():
        exact += "Targets count as infeasible only by a certificate, which is checked in the same way. "
    if results.attempts["bounded"].any():
        exact += "A search that ends with its gap open counts as only bounded: neither solved nor failed. "
    or_bound = "" if results.heuristics["proved"].all() else "Where that is not known, a bound on it stands in. "
    heuristic = (
        "A heuristic's rates are computed from its precoders, after scaling them into any limit that they exceed, "
        f"and set beside the certified optimum, which is found outside its clock. {or_bound}"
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
    """By solver, and also by problem where that is not the capacity."""
    meanings = {}
    for index, model in sorted({(job.solver, job.model) for job in results.plan.jobs}):
        solver = results.plan.solvers[index]
        if not solver.is_file:
            meaning = solver.declaration(model).iteration if solver.is_built_in else "whatever the solver reports"
            meanings[_name(solver, model)] = meaning
    return {name: meaning for name, meaning in meanings.items() if meaning}


def _name(solver: PlannedSolver, model: str) -> str:
    return solver.label if model in CAPACITY_MODELS else f"{solver.label} on {model}"


def _tolerances(plan: Plan) -> str:
    labels: dict[float, dict[str, None]] = {}
    for job in plan.jobs:
        if not (solver := plan.solvers[job.solver]).is_heuristic:
            tol = solver.options_for(plan.cells[job.cell], job.model).tol
            labels.setdefault(tol, {})[_name(solver, job.model)] = None
    return "; ".join(f"{numbers.error(tol)} for {listed(list(labels[tol]))}" for tol in sorted(labels))
