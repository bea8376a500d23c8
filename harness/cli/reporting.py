"""`mccbench report`, `compare` and `region`."""

import sys
from pathlib import Path

import pandas as pd

from mccbench.cli.terminal import print_columns, print_table, warn
from mccbench.region import trace_region
from mccbench.report import figures, verdict
from mccbench.report.build import write_plot, write_report
from mccbench.report.compare import compare
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figures.style import COLUMN_INCHES, PAGE_INCHES
from mccbench.running.folder import locked
from mccbench.running.manifest import read_plan
from mccbench.running.results import Results, load_results
from mccbench.scenarios.channel import Channel
from mccbench.solvers.interface import Status

RATE_ROWS_PRINTED = 20


def rebuild(folder: Path, wide: bool, svg: bool) -> None:
    read_plan(folder)  # before the lock, which would create a misspelt folder
    with locked(folder):
        write_and_print(load_results(folder), wide, svg)


def write_and_print(results: Results, wide: bool, svg: bool) -> None:
    summary, *others = write_report(results, PAGE_INCHES if wide else COLUMN_INCHES, svg)
    print_table(summary)
    if len(results.plan.solvers) == 1:  # then the rates are the point, not the solver
        for table in others:
            if table.name.startswith("rates_") and len(table.data) <= RATE_ROWS_PRINTED:
                print_table(table)
    print("\n".join(verdict.verdict(summary)))
    warn(verdict.warnings(results))
    print(
        f"Tables, figures and runs.csv are in {results.folder}; open {results.folder / 'report.html'}",
        file=sys.stderr,
    )


def show_comparison(old: Path, new: Path) -> None:
    comparison = compare(load_results(old), load_results(new))
    if comparison.table.data.empty:
        print("The folders have no scenario, model and solver in common.")
    else:
        print_table(comparison.table)
        print("\n".join(comparison.changes) or "No rate moved, and the same rows are solved.")
    warn(comparison.warnings)


def draw_region(channel: Channel, models: list[str], solver: str, points: int, out: Path, wide: bool, svg: bool) -> int:
    """Returns the exit code."""
    data = pd.concat([trace_region(channel, model, points, solver) for model in models], ignore_index=True)
    out.mkdir(parents=True, exist_ok=True)
    formats = ("pdf", "png", "svg") if svg else ("pdf", "png")
    written = write_plot(
        Plot("region", "", figures.rate_region, data), out, PAGE_INCHES if wide else COLUMN_INCHES, formats
    )
    ends = data.loc[data["mu"].isin([1, float("inf")]), ["model", "mu", "rate_p", "rate_c"]].to_numpy()
    lines = [[model, "best sum rate" if mu == 1 else "best R_p", f"{p:.6f}", f"{c:.6f}"] for model, mu, p, c in ends]
    print_columns([["model", "point", "R_p", "R_c"], *lines], (2, 3))
    print(f"Wrote {', '.join(map(str, written))}", file=sys.stderr)
    missed = int((data["status"] != Status.OPTIMAL).sum())
    warn([f"{missed} points are not certified: see the status column."] if missed else [])
    return 1 if missed else 0
