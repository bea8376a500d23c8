"""How the results were measured: the paragraph on method, and the facts listed beside it."""

import pandas as pd

from mccbench.report import numbers
from mccbench.report.exact_solvers import SHIFT_SECONDS
from mccbench.report.tables import markdown, remark
from mccbench.report.titles import ERROR_KEY, codes_of, listed, rate_kinds
from mccbench.running.measure import REPEATS
from mccbench.running.models import Model
from mccbench.running.plan import Plan, PlannedSolver
from mccbench.running.results import FROM_BOUNDS, Results, reference_labels
from mccbench.solvers.core.interface import DEFAULT_TOL

_UNTIMED = ("pandas", "matplotlib")


def as_markdown(results: Results) -> str:
    lists = {"One iteration is:": iteration_meanings(results), "How the files were read:": readings(results)}
    lines = [markdown(paragraph(results))]
    for title, entries in lists.items():
        if entries:
            lines += ["", title, "", *(f"- {markdown(name)}: {markdown(text)}" for name, text in entries.items())]
    return "\n".join([*lines, ""])


def paragraph(results: Results) -> str:
    """The method in words that a paper can take over."""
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
    is_amortised = (results.counted["timing"] == "amortised").any()
    amortised = " Times marked as amortised are a batch's time over its draws; the others are of single calls."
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
        f"{_rates(results)}"
        "Times cover the solver alone, with one BLAS thread, after a warm-up, and are medians "
        f"of {REPEATS} below 1 ms.{remark(amortised, is_amortised)}{_codes(results)} "
        f"Geometric means of time are shifted by {numbers.duration(SHIFT_SECONDS)} "
        f"and charge a failure the time limit of {plan.timeout:g} s. Intervals are 95%: Wilson's for shares and "
        f"Student's for means. Solves ran {at_once} on {cpus}, with {versions}."
    )


def _rates(results: Results) -> str:
    """Which rates are meant, where they are not those of a known channel."""
    sentences = [kind.sentence for kind in rate_kinds(results.plan.cells)]
    if sentences:
        sentences.append("Such rates are achievable, and their optimum is that of linear processing.")
    if ERROR_KEY in results.cells:
        sentences.append("A delivered rate is that of the same design on the true channel, which no solver sees.")
    return "".join(f"{sentence} " for sentence in sentences)


def _codes(results: Results) -> str:
    """A sentence on what each timed solver is written in, unless that is the same for all."""
    names: dict[str, dict[str, None]] = {}
    code_of = codes_of(results.plan)
    for solver, model in _attempted(results):
        if not solver.is_file:
            names.setdefault(code_of[solver.label, model], {})[solver.label] = None
    codes = "; ".join(f"{code} for {listed(list(labels))}" for code, labels in names.items())
    return remark(f" Times compare the code as well as the algorithm: {codes}.", len(names) > 1)


def _tolerances(plan: Plan) -> str:
    """Which solver had which tolerance. It is named with a problem only where that has a tolerance of its own."""
    names: dict[float, dict[str, None]] = {}
    for job in plan.jobs:
        solver, cell = plan.solvers[job.solver], plan.cells[job.cell]
        if not solver.is_heuristic:
            tol = solver.options_for(cell, job.model).tol
            is_usual = tol == DEFAULT_TOL or tol != Model.named(job.model).problem.default_tol
            names.setdefault(tol, {})[solver.label if is_usual else f"{solver.label} on {job.model}"] = None
    return "; ".join(f"{numbers.error(tol)} for {listed(list(names[tol]))}" for tol in sorted(names))


def iteration_meanings(results: Results) -> dict[str, str]:
    """What one iteration of each solver is. A built-in one counts differently in each problem."""
    meanings, plan = {}, results.plan
    for solver, model in _attempted(results):
        if solver.is_built_in:
            name = solver.label if Model.named(model).is_capacity else f"{solver.label} on {model}"
            jobs = [job for job in plan.jobs if job.model == model and plan.solvers[job.solver] is solver]
            meanings[name] = " or ".join(dict.fromkeys(plan.declaration(job).iteration for job in jobs))
        elif not solver.is_file:
            meanings[solver.label] = "whatever the solver reports"
    return {name: meaning for name, meaning in meanings.items() if meaning}


def _attempted(results: Results) -> list[tuple[PlannedSolver, str]]:
    pairs = results.counted[["solver", "model"]].drop_duplicates().sort_values(["solver", "model"])
    solvers = {solver.label: solver for solver in results.plan.solvers}
    return [(solvers[label], model) for label, model in pairs.to_numpy()]


def readings(results: Results) -> dict[str, str]:
    """How each sweep's file was read."""
    return {cell.sweep: "; ".join(cell.notes) for cell in results.plan.cells if cell.notes}


def machines_of(results: Results) -> pd.DataFrame:
    """The cpu and machine of the rows that were timed."""
    return results.counted.loc[results.counted["seconds"].notna(), ["cpu", "machine"]].drop_duplicates()
