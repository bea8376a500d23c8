"""Holding a run against its baseline, and writing the checks for a CI service."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mccbench.gate.baseline import Baseline, Expected, RowKey, Verdict, verdicts
from mccbench.running.models import Model
from mccbench.running.results import CONTRADICTION, REFERENCE_FAILED, ROUNDING, Results
from mccbench.scenarios.files import atomic_write
from mccbench.solvers.core.interface import Role, Status

ITERATION_GROWTH = 1.25
HEURISTIC_ROUNDING = 1e-5  # relative: a neural network in single precision differs this much between CPUs

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Check(NamedTuple):
    """One test of the gate, which passes if it has no faults."""

    key: RowKey
    faults: tuple[str, ...] = ()
    skipped: str = ""  # the reason
    seconds: float = 0.0
    improved: bool = False


def check_results(results: Results, baseline: Baseline) -> list[Check]:
    """Check each row, and each search's total of iterations. With an empty baseline, no row may have failed."""
    rows = results.rows.assign(scenario=results.scenarios(results.rows), outcome=verdicts(results.rows))
    searches = [solver.label for solver in results.plan.solvers if solver.uses_cvxpy]
    unseen, checks = dict(baseline), []
    before, now = Counter[str](), Counter[str]()
    row: Any
    for row in rows.fillna({"seconds": 0.0}).itertuples():
        key = RowKey(row.scenario, row.model, row.solver)
        expected = unseen.pop(key, None)
        # A search ends in rounding noise, so one row's count differs between CPUs. The sum of many does not.
        is_summed = row.solver in searches or Model.named(row.model).problem.may_stay_open
        if is_summed and expected and expected.iterations is not None:
            if row.solved:
                before[row.solver] += expected.iterations
                now[row.solver] += int(row.iterations)
            expected = expected._replace(iterations=None)
        checks.append(_check(key, row, expected))
    for label, total in before.items():
        if total:
            checks.append(Check(RowKey("all scenarios", "all models", label), tuple(_grown(total, now[label]))))
    return checks + [Check(key, ("in the baseline, but not run",)) for key in unseen]


def _check(key: RowKey, row: Any, expected: Expected | None) -> Check:
    if (row.status == Status.UNSUPPORTED or row.bad_input) and expected is None:
        return Check(key, skipped=f"{'bad input' if row.bad_input else row.status}: {row.message}")
    if fault := _fault_of_the_truth(row):
        return Check(key, (fault,), "", row.seconds)
    if expected and expected.outcome == Verdict.FAILED:
        return Check(key, skipped="a known failure" if row.outcome == Verdict.FAILED else "", seconds=row.seconds)
    if row.outcome == Verdict.FAILED:
        fault = f"not feasible: {_answer(row)}" if row.heuristic else f"not solved: {_answer(row)}; {_truth(row)}"
        return Check(key, (fault,), "", row.seconds)
    if expected is None:
        return Check(key, seconds=row.seconds)
    if (expected.outcome == Verdict.INFEASIBLE) != (row.outcome == Verdict.INFEASIBLE):
        return Check(key, (f"it was {expected.outcome}, and is now {row.outcome}",), "", row.seconds)
    if expected.outcome == Verdict.SOLVED and row.bounded:
        return Check(key, (f"no longer proved: {_answer(row)}",), "", row.seconds)
    if expected.value is not None and Verdict.FEASIBLE in (expected.outcome, row.outcome):
        return _check_no_worse(key, row, expected.value)
    return Check(key, tuple(_changes(row, expected)), "", row.seconds)


def _fault_of_the_truth(row: Any) -> str:
    """What is wrong with a row's ground truth, or nothing. No baseline excuses such a fault."""
    if row.status == Status.UNSUPPORTED:
        return ""
    if row.truth_source == CONTRADICTION:
        return f"the solvers contradict each other on whether the targets can be met: {_answer(row)}"
    if row.role == Role.REFERENCE and (row.truth_source == REFERENCE_FAILED or not row.solved):
        best = f"the best certified {_quantity(row)} is {row.best_value:.9f}" if row.attainable else _truth(row)
        return f"the reference failed: {_answer(row)}; {best}"
    return ""


def _check_no_worse(key: RowKey, row: Any, before: float) -> Check:
    # Where a precoder achieves nothing, as behind a null, its rate is rounding noise on the scale of the optimum.
    margin = HEURISTIC_ROUNDING * before + ROUNDING * row.truth
    more_is_better = Model.named(row.model).problem.more_is_better
    gain = row.value - before if more_is_better else before - row.value
    if gain < -margin:
        fault = f"the {_quantity(row)} {'fell' if more_is_better else 'rose'} from {before:.9f} to {row.value:.9f}"
        return Check(key, (fault,), "", row.seconds)
    return Check(key, seconds=row.seconds, improved=gain > margin)


def _changes(row: Any, expected: Expected) -> Iterator[str]:
    # Each of the two values may be off by the references' accuracy, or by the problem's own tolerance.
    model = Model.named(row.model)
    allowed = 2 * max(model.reference_accuracy, model.problem.default_tol)
    if expected.value is not None and abs(row.value - expected.value) > allowed * expected.value:
        yield f"the {_quantity(row)} moved from {expected.value:.9f} to {row.value:.9f}"
    if expected.iterations is not None:
        yield from _grown(expected.iterations, int(row.iterations))


def _grown(before: int, now: int) -> Iterator[str]:
    if now > ITERATION_GROWTH * before:
        yield f"iterations grew from {before} to {now}"


def _quantity(row: Any) -> str:
    return Model.named(row.model).problem.quantity


def _answer(row: Any) -> str:
    value = "" if row.status == Status.INFEASIBLE else f"{_quantity(row)} {row.value:.9f}, "
    return f"{value}{row.status}" + (f" ({row.message})" if row.message else "")


def _truth(row: Any) -> str:
    if not row.attainable:
        return "the targets cannot be met"
    return f"the {'truth' if row.proved else 'tightest bound'} is {row.truth:.9f}"


def write_junit(path: Path, suite_name: str, checks: list[Check]) -> None:
    """Write the checks as JUnit XML, which CI services show as test results."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        name=f"mccbench check {suite_name}",
        tests=str(len(checks)),
        failures=str(sum(bool(check.faults) for check in checks)),
        errors="0",
        skipped=str(sum(bool(check.skipped) for check in checks)),
        time=f"{sum(check.seconds for check in checks):.3f}",
    )
    for check in checks:
        scenario, model, solver = check.key
        case = ElementTree.SubElement(
            suite, "testcase", classname=solver, name=f"{scenario} {model}", time=f"{check.seconds:.6f}"
        )
        if check.faults:
            ElementTree.SubElement(case, "failure", message="; ".join(check.faults)).text = "\n".join(check.faults)
        elif check.skipped:
            ElementTree.SubElement(case, "skipped", message=check.skipped)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("?", ElementTree.tostring(root, encoding="unicode"))
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as temporary:
        temporary.write_text(f'<?xml version="1.0" encoding="utf-8"?>\n{text}\n', encoding="utf-8")
