"""The commands that run a suite: `mccbench bench`, and the gate, `mccbench check`.

What needs pandas or Matplotlib is imported late, so that `bench` starts to solve at once.
"""

import signal
import tempfile
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from mccbench.cli.overwriting import inputs_so_far, is_same_place, refuse_replacing
from mccbench.cli.terminal import tell
from mccbench.cores import available_cores
from mccbench.progress import showing_progress
from mccbench.running.folder import PLAN_FILE, locked, other_results, rewritten_files
from mccbench.running.plan import Plan, plan_suite
from mccbench.running.runner import run_plan
from mccbench.running.task import MachineFault
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.suite import find_suite

if TYPE_CHECKING:
    from mccbench.gate.checks import Check

DEFAULT_FOLDER = Path("results")


def bench(
    suite: str,
    out: Path | None,
    solvers: list[str],
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    overwrite: bool,
    wide: bool,
    svg: bool,
) -> None:
    plan = plan_suite(find_suite(suite), solvers)
    _print_readings(plan)
    inputs = inputs_so_far()  # before the folder's own files are read
    folder = out or _default_folder(plan, overwrite)
    refuse_replacing(_outputs(folder), "Choose another --out, or move the input", inputs)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop is a Ctrl-C
    resume = f"The finished rows are stored: the same command{', without --fresh,' if fresh else ''} resumes"
    with locked(folder):
        try:
            other = other_results(folder, plan)
        except InputError:
            if not overwrite:
                raise
            other = "results that cannot be read"
        if other and not overwrite:
            raise InputError(f"{folder} holds {other}. Choose another --out, or replace them with --overwrite")
        try:
            with showing_progress("rows", plan.rows) as progress:
                computed = run_plan(plan, folder, jobs or available_cores(), scheduler, progress, fresh or bool(other))
            tell(f"Computed {computed:,} rows and reused {plan.rows - computed:,}. Writing the report.")
            _report(plan, folder, wide, svg, scheduler)
        except KeyboardInterrupt:
            tell(f"Interrupted. {resume}.")
            raise
        except MachineFault as fault:
            raise InputError(f"{str(fault).rstrip('.')}. {resume}") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror or error}. {resume}") from None


def _outputs(folder: Path) -> list[Path]:
    """List the files that a run may replace. Its tables and figures are known only after it, so all of them count."""
    if not folder.is_dir():
        folder = folder.resolve()  # new/.. is a folder once new is made
    pages = [folder / name for name in ("runs.csv", "report.html", "method.md", "method.tex", ".written")]
    suffixes = {"tables": (".csv", ".md", ".tex"), "figures": (".csv", ".pdf", ".png", ".svg")}
    parts = [path for name in suffixes for path in folder.glob(f"{name}/*") if path.suffix.lower() in suffixes[name]]
    return [*rewritten_files(folder), *pages, *parts]


def _report(plan: Plan, folder: Path, wide: bool, svg: bool, scheduler: str | None) -> None:
    from mccbench.cli.reporting import write_and_print
    from mccbench.running.curves import write_curves
    from mccbench.running.results import load_results

    results = load_results(folder)
    write_curves(results, plan, showing_progress, scheduler)
    write_and_print(results, wide, svg)


def _default_folder(plan: Plan, overwrite: bool) -> Path:
    from mccbench.report.titles import slug

    if overwrite or not (DEFAULT_FOLDER / PLAN_FILE).exists() or not other_results(DEFAULT_FOLDER, plan):
        return DEFAULT_FOLDER
    folder = DEFAULT_FOLDER / slug(plan.name)
    tell(f"{DEFAULT_FOLDER} holds another suite's results, so this run goes to {folder}.")
    return folder


def check(
    suite: str, solvers: list[str], baseline_path: Path | None, update: bool, junit: Path | None, jobs: int | None
) -> int:
    """Run the gate, and return the exit code."""
    from mccbench.gate.baseline import Verdict, baseline_of, default_path, read_baseline, write_baseline
    from mccbench.gate.checks import check_results, write_junit
    from mccbench.running.results import load_results

    suite_path = find_suite(suite)
    plan = plan_suite(suite_path, solvers)
    _print_readings(plan)
    path = baseline_path or default_path(suite_path)
    if update and not path.parent.is_dir():
        raise InputError(f"cannot write the baseline: there is no folder {path.parent}")
    baseline = read_baseline(path, plan.solvers) if not update and (baseline_path or path.exists()) else {}
    if junit and is_same_place(junit, path):
        raise InputError(f"cannot write {junit}: it is the baseline's file. Choose another --junit")
    refuse_replacing([junit], "Choose another --junit")
    refuse_replacing([path] if update else [], "Choose another --baseline")
    if not baseline and not update:
        tell("No baseline, so every row must be solved, or feasible if it is a heuristic's.")
    with tempfile.TemporaryDirectory(prefix="mccbench-") as folder, showing_progress("rows", plan.rows) as progress:
        try:
            run_plan(plan, Path(folder), jobs or available_cores(), None, progress)
        except KeyboardInterrupt:
            tell("Interrupted, so the gate has no verdict.")
            raise
        results = load_results(folder)

    if update:
        baseline = baseline_of(results)
    checks = check_results(results, baseline)
    if junit:
        write_junit(junit, plan.name, checks)
    failed = [row for row in checks if row.faults]
    for row in failed:
        print(f"FAIL {_name(row)}: {'; '.join(row.faults)}")
    for row in checks:
        if row.key in baseline and baseline[row.key].outcome == Verdict.FAILED and not row.faults:
            print(f"known failure: {_name(row)}" if row.skipped else f"now solved, so --update: {_name(row)}")
    for solver, count in Counter(row.key.solver for row in checks if row.improved).items():
        print(f"{solver} beats its baseline in {count} of its rows: --update holds it to that")
    if update and failed:
        print("The baseline was left as it was, because the truth is in doubt.")
    elif update:
        write_baseline(path, baseline)
        print(f"Wrote {path}")
    skipped = sum(bool(row.skipped) for row in checks)
    print(f"gate: {len(checks) - len(failed) - skipped} passed, {len(failed)} failed, {skipped} skipped")
    return 1 if failed else 0


def _name(row: "Check") -> str:
    return f"scenario {row.key.scenario}, model {row.key.model}, solver {row.key.solver}"


def _print_readings(plan: Plan) -> None:
    """Say how the files of the sweeps and of the solvers were read."""
    notes = {f"sweep {cell.sweep}": cell.notes for cell in plan.cells}
    notes |= {solver.spec: solver.file.notes for solver in plan.solvers if solver.file}
    for subject, lines in notes.items():
        for line in lines:
            tell(f"{subject}: {line}")
