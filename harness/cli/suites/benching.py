"""`mccbench bench`."""

import signal
import sys
from pathlib import Path

from mccbench.cli.overwriting import inputs_so_far, refuse_replacing
from mccbench.cli.suites.progress import print_readings, progress_bar
from mccbench.cores import available_cores
from mccbench.running.folder import locked, other_results, rewritten_files
from mccbench.running.manifest import PLAN_FILE
from mccbench.running.plan import Plan, plan_suite
from mccbench.running.runner import run_plan
from mccbench.running.task import MachineFault
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.suite import find_suite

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
    print_readings(plan)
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
            with progress_bar(plan.rows) as progress:
                computed = run_plan(plan, folder, jobs or available_cores(), scheduler, progress, fresh or bool(other))
            print(
                f"Computed {computed:,} rows and reused {plan.rows - computed:,}. Writing the report.",
                file=sys.stderr,
            )
            _report(plan, folder, wide, svg)
        except KeyboardInterrupt:
            print(f"Interrupted. {resume}.", file=sys.stderr)
            raise
        except MachineFault as fault:
            raise InputError(f"{str(fault).rstrip('.')}. {resume}") from None
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror or error}. {resume}") from None


def _outputs(folder: Path) -> list[Path]:
    """Which tables and figures a report has is known only after the run, so any file of their kinds counts."""
    if not folder.is_dir():
        folder = folder.resolve()  # new/.. is a folder once new is made
    pages = [folder / name for name in ("runs.csv", "report.html", "method.md", "method.tex", ".written")]
    kinds = {"tables": (".csv", ".md", ".tex"), "figures": (".csv", ".pdf", ".png", ".svg")}
    parts = [path for name, own in kinds.items() for path in folder.glob(f"{name}/*") if path.suffix.lower() in own]
    return [*rewritten_files(folder), *pages, *parts]


def _report(plan: Plan, folder: Path, wide: bool, svg: bool) -> None:
    from mccbench.cli.reporting import write_and_print
    from mccbench.running.curves import write_curves
    from mccbench.running.results import load_results

    results = load_results(folder)
    write_curves(results, plan)
    write_and_print(results, wide, svg)


def _default_folder(plan: Plan, overwrite: bool) -> Path:
    from mccbench.report.writing.text import slug

    if overwrite or not (DEFAULT_FOLDER / PLAN_FILE).exists() or not other_results(DEFAULT_FOLDER, plan):
        return DEFAULT_FOLDER
    folder = DEFAULT_FOLDER / slug(plan.name)
    print(f"{DEFAULT_FOLDER} holds another suite's results, so this run goes to {folder}.", file=sys.stderr)
    return folder
