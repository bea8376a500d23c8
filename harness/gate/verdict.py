"""Holding a run against its baseline."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from mccbench.gate.baseline import Baseline, Expected, Key, passes
from mccbench.running.results import Results
from mccbench.running.truth import REFERENCE_ACCURACY, REFERENCE_FAILED, ROUNDING, reference_labels
from mccbench.solvers.core.interface import Status

ITERATION_GROWTH = 1.25
HEURISTIC_ROUNDING = 1e-5  # relative: a neural network in single precision differs this much between CPUs


class Check(NamedTuple):
    key: Key
    problems: tuple[str, ...] = ()
    skipped: str = ""
    seconds: float = 0.0
    improved: bool = False


def check_results(results: Results, baseline: Baseline) -> list[Check]:
    """One check a row. With an empty baseline, every row must be solved, or feasible if it is a heuristic's."""
    rows = results.rows.assign(scenario=results.scenarios(results.rows), passes=passes(results.rows))
    rows = rows.fillna({"seconds": 0.0})
    references = reference_labels(results.plan)
    searches = [s.label for s in results.plan.solvers if s.uses_cvxpy]
    unseen, checks = dict(baseline), []
    totals = {label: [0, 0] for label in searches}
    row: Any
    for row in rows.itertuples():
        key = Key(row.scenario, row.model, row.solver)
        expected = unseen.pop(key, None)
        if (row.status == Status.UNSUPPORTED or row.bad_input) and expected is None:
            checks.append(Check(key, skipped=f"{'bad input' if row.bad_input else row.status}: {row.message}"))
            continue
        broken = row.solver in references and (row.truth_source == REFERENCE_FAILED or not row.solved)
        broken = broken and row.status != Status.UNSUPPORTED
        if broken:
            problems = [f"the reference failed: {_outcome(row)}; the best certified rate is {row.best_rate:.9f}"]
        elif expected and not expected.solved:
            checks.append(Check(key, skipped="" if row.passes else "a known failure", seconds=row.seconds))
            continue
        elif row.heuristic:
            checks.append(_check_heuristic(key, row, expected))
            continue
        else:
            problems = list(_problems(row, expected, count_iterations=row.solver not in searches))
        if row.solver in searches and row.solved and expected and expected.iterations:
            totals[row.solver][0] += expected.iterations
            totals[row.solver][1] += int(row.iterations)
        checks.append(Check(key, tuple(problems), "", row.seconds))

    # A search ends in its solver's rounding noise, so one row's count differs between CPUs. Their sum does not.
    for label, (before, now) in totals.items():
        if before:
            checks.append(Check(Key("all scenarios", "all models", label), tuple(_grown(before, now))))
    return checks + [Check(key, ("in the baseline, but not run",)) for key in unseen]


def _check_heuristic(key: Key, row: Any, expected: Expected | None) -> Check:
    before = row.sum_rate if expected is None or expected.sum_rate is None else expected.sum_rate
    # Where a precoder achieves nothing, as behind a null, its rate is rounding noise on the scale of the optimum.
    margin = HEURISTIC_ROUNDING * before + ROUNDING * row.truth
    problems = []
    if not row.passes:
        problems.append(f"not feasible: {_outcome(row)}")
    elif row.sum_rate < before - margin:
        problems.append(f"the sum rate fell from {before:.9f} to {row.sum_rate:.9f}")
    return Check(key, tuple(problems), "", row.seconds, row.passes and row.sum_rate > before + margin)


def _problems(row: Any, expected: Expected | None, count_iterations: bool) -> Iterator[str]:
    if not row.solved:
        yield f"not solved: {_outcome(row)}; the truth is {row.truth:.9f}"
    elif expected and expected.sum_rate is not None:
        # Each of the two values may be off by the references' accuracy.
        if abs(row.sum_rate - expected.sum_rate) > 2 * REFERENCE_ACCURACY[row.model] * expected.sum_rate:
            yield f"the sum rate moved from {expected.sum_rate:.9f} to {row.sum_rate:.9f}"
        if count_iterations and expected.iterations is not None:
            yield from _grown(expected.iterations, int(row.iterations))


def _grown(before: int, now: int) -> Iterator[str]:
    if now > ITERATION_GROWTH * before:
        yield f"iterations grew from {before} to {now}"


def _outcome(row: Any) -> str:
    return f"sum rate {row.sum_rate:.9f}, {row.status}" + (f" ({row.message})" if row.message else "")
