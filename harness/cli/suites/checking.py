"""`mccbench check`."""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from mccbench.cli.overwriting import is_same_place, refuse_replacing
from mccbench.cli.suites.progress import print_readings, progress_bar
from mccbench.cores import available_cores
from mccbench.gate.baseline import Outcome, baseline_of, default_path, read_baseline, write_baseline
from mccbench.gate.checks import Check, check_results
from mccbench.gate.junit import write_junit
from mccbench.running.plan import plan_suite
from mccbench.running.results import load_results
from mccbench.running.runner import run_plan
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.suite import find_suite


def check(
    suite: str, solvers: list[str], named: Path | None, update: bool, junit: Path | None, jobs: int | None
) -> int:
    """Returns the exit code."""
    suite_path = find_suite(suite)
    plan = plan_suite(suite_path, solvers)
    print_readings(plan)
    path = named or default_path(suite_path)
    if update and not path.parent.is_dir():
        raise InputError(f"cannot write the baseline: there is no folder {path.parent}")
    baseline = read_baseline(path, plan.solvers) if not update and (named or path.exists()) else {}
    if junit and is_same_place(junit, path):
        raise InputError(f"cannot write {junit}: it is the baseline's file. Choose another --junit")
    refuse_replacing([junit], "Choose another --junit")
    refuse_replacing([path] if update else [], "Choose another --baseline")
    if not baseline and not update:
        print("No baseline, so every row must be solved, or feasible if it is a heuristic's.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="mccbench-") as folder, progress_bar(plan.rows) as progress:
        try:
            run_plan(plan, Path(folder), jobs or available_cores(), None, progress)
        except KeyboardInterrupt:
            print("Interrupted, so the gate has no verdict.", file=sys.stderr)
            raise
        results = load_results(folder)

    if update:
        baseline = baseline_of(results)
    checks = check_results(results, baseline)
    if junit:
        write_junit(junit, plan.name, checks)
    failed = [each for each in checks if each.faults]
    for each in failed:
        print(f"FAIL {_name(each)}: {'; '.join(each.faults)}")
    known = [
        each
        for each in checks
        if each.key in baseline and baseline[each.key].outcome == Outcome.FAILED and not each.faults
    ]
    for each in known:
        print(f"known failure: {_name(each)}" if each.skipped else f"now solved, so --update: {_name(each)}")
    for solver, count in Counter(each.key.solver for each in checks if each.improved).items():
        print(f"{solver} beats its baseline in {count} of its rows: --update holds it to that")
    if update and failed:
        print("The baseline was left as it was, because the truth is in doubt.")
    elif update:
        write_baseline(path, baseline)
        print(f"Wrote {path}")
    skipped = sum(bool(each.skipped) for each in checks)
    print(f"gate: {len(checks) - len(failed) - skipped} passed, {len(failed)} failed, {skipped} skipped")
    return 1 if failed else 0


def _name(each: Check) -> str:
    return f"scenario {each.key.scenario}, model {each.key.model}, solver {each.key.solver}"
