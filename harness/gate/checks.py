"""Holding a run against its baseline."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from mccbench.gate.baseline import Baseline, Expected, Key, Outcome, outcomes
from mccbench.running.models import problem_of, reference_accuracy
from mccbench.running.results import Results
from mccbench.running.truth import CONTRADICTION, REFERENCE_FAILED, ROUNDING
from mccbench.solvers.core.interface import Role, Status

ITERATION_GROWTH = 1.25
HEURISTIC_ROUNDING = 1e-5  # relative: a neural network in single precision differs this much between CPUs


class Check(NamedTuple):
    key: Key
    faults: tuple[str, ...] = ()
    skipped: str = ""
    seconds: float = 0.0
    improved: bool = False


def check_results(results: Results, baseline: Baseline) -> list[Check]:
    """One check a row. With an empty baseline, no row may have failed."""
    rows = results.rows.assign(scenario=results.scenarios(results.rows), outcome=outcomes(results.rows))
    searches = [solver.label for solver in results.plan.solvers if solver.uses_cvxpy]
    unseen, checks = dict(baseline), []
    before, now = Counter[str](), Counter[str]()
    row: Any
    for row in rows.fillna({"seconds": 0.0}).itertuples():
        key = Key(row.scenario, row.model, row.solver)
        expected = unseen.pop(key, None)
        # A search ends in rounding noise, so one row's count differs between CPUs. The sum of many does not.
        is_summed = row.solver in searches or problem_of(row.model).may_stay_open
        if is_summed and expected and expected.iterations is not None:
            if row.solved:
                before[row.solver] += expected.iterations
                now[row.solver] += int(row.iterations)
            expected = expected._replace(iterations=None)
        checks.append(_check(key, row, expected))
    for label, total in before.items():
        if total:
            checks.append(Check(Key("all scenarios", "all models", label), tuple(_grown(total, now[label]))))
    return checks + [Check(key, ("in the baseline, but not run",)) for key in unseen]


def _check(key: Key, row: Any, expected: Expected | None) -> Check:
    if (row.status == Status.UNSUPPORTED or row.bad_input) and expected is None:
        return Check(key, skipped=f"{'bad input' if row.bad_input else row.status}: {row.message}")
    if fault := _fault_of_the_truth(row):
        return Check(key, (fault,), "", row.seconds)
    if expected and expected.outcome == Outcome.FAILED:
        return Check(key, skipped="a known failure" if row.outcome == Outcome.FAILED else "", seconds=row.seconds)
    if row.outcome == Outcome.FAILED:
        fault = f"not feasible: {_answer(row)}" if row.heuristic else f"not solved: {_answer(row)}; {_truth(row)}"
        return Check(key, (fault,), "", row.seconds)
    if expected is None:
        return Check(key, seconds=row.seconds)
    if (expected.outcome == Outcome.INFEASIBLE) != (row.outcome == Outcome.INFEASIBLE):
        return Check(key, (f"it was {expected.outcome}, and is now {row.outcome}",), "", row.seconds)
    if expected.outcome == Outcome.SOLVED and row.bounded:
        return Check(key, (f"no longer proved: {_answer(row)}",), "", row.seconds)
    if expected.value is not None and Outcome.FEASIBLE in (expected.outcome, row.outcome):
        return _check_no_worse(key, row, expected.value)
    return Check(key, tuple(_changes(row, expected)), "", row.seconds)


def _fault_of_the_truth(row: Any) -> str:
    """No baseline excuses these."""
    if row.status == Status.UNSUPPORTED:
        return ""
    if row.truth_source == CONTRADICTION:
        return f"the solvers contradict each other on whether the targets can be met: {_answer(row)}"
    if row.role == Role.REFERENCE and (row.truth_source == REFERENCE_FAILED or not row.solved):
        best = f"the best certified {_quantity(row)} is {row.best_value:.9f}" if row.attainable else _truth(row)
        return f"the reference failed: {_answer(row)}; {best}"
    return ""


def _check_no_worse(key: Key, row: Any, before: float) -> Check:
    # Where a precoder achieves nothing, as behind a null, its rate is rounding noise on the scale of the optimum.
    margin = HEURISTIC_ROUNDING * before + ROUNDING * row.truth
    more_is_better = problem_of(row.model).more_is_better
    gain = row.value - before if more_is_better else before - row.value
    if gain < -margin:
        fault = f"the {_quantity(row)} {'fell' if more_is_better else 'rose'} from {before:.9f} to {row.value:.9f}"
        return Check(key, (fault,), "", row.seconds)
    return Check(key, seconds=row.seconds, improved=gain > margin)


def _changes(row: Any, expected: Expected) -> Iterator[str]:
    # Each of the two values may be off by the references' accuracy, or by the problem's own tolerance.
    allowed = 2 * max(reference_accuracy(row.model), problem_of(row.model).default_tol)
    if expected.value is not None and abs(row.value - expected.value) > allowed * expected.value:
        yield f"the {_quantity(row)} moved from {expected.value:.9f} to {row.value:.9f}"
    if expected.iterations is not None:
        yield from _grown(expected.iterations, int(row.iterations))


def _grown(before: int, now: int) -> Iterator[str]:
    if now > ITERATION_GROWTH * before:
        yield f"iterations grew from {before} to {now}"


def _quantity(row: Any) -> str:
    return problem_of(row.model).quantity


def _answer(row: Any) -> str:
    value = "" if row.status == Status.INFEASIBLE else f"{_quantity(row)} {row.value:.9f}, "
    return f"{value}{row.status}" + (f" ({row.message})" if row.message else "")


def _truth(row: Any) -> str:
    if not row.attainable:
        return "the targets cannot be met"
    return f"the {'truth' if row.proved else 'tightest bound'} is {row.truth:.9f}"
