"""The commands that end in tables and figures: `mccbench report`, `compare`, `region` and `speed`."""

import math
from pathlib import Path

import pandas as pd

from mccbench.cli.overwriting import refuse_replacing
from mccbench.cli.terminal import print_columns, print_table, tell, warn
from mccbench.cognition import rate_pairs
from mccbench.cores import available_cores
from mccbench.region import favouring, trace_region
from mccbench.report import figures, findings
from mccbench.report.build import table_files, write_plot, write_report, write_table
from mccbench.report.cognition_schemes import PAIRS_TABLE, pairs_table
from mccbench.report.compare import compare
from mccbench.report.style import COLUMN_INCHES, PAGE_INCHES, Plot
from mccbench.running.folder import locked, read_plan
from mccbench.running.results import Results, load_results
from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.network import Network
from mccbench.scenarios.suites.cell import NETWORK
from mccbench.solvers.core import driver
from mccbench.solvers.core.interface import Status
from mccbench.solvers.core.registry import PROBLEMS, as_problem, find_solver

RATE_ROWS_PRINTED = 20
SPEED_FOLDER = Path("results/speed")


def rebuild(folder: Path, wide: bool, svg: bool) -> None:
    read_plan(folder)  # before the lock, which would create a misspelt folder
    with locked(folder):
        write_and_print(load_results(folder), wide, svg)


def write_and_print(results: Results, wide: bool, svg: bool) -> None:
    tables = write_report(results, PAGE_INCHES if wide else COLUMN_INCHES, svg)
    has_one_solver = len(results.plan.solvers) == 1  # then the optima are the point, not the solver
    for table in tables:
        is_of_optima = (
            has_one_solver and table.name.startswith(("rates_", *PROBLEMS)) and len(table.data) <= RATE_ROWS_PRINTED
        )
        if len(table.data) and (is_of_optima or table.name in ("summary", "precoders")):
            print_table(table)
    print("\n".join(findings.findings(tables)))
    warn(*findings.warnings(results))
    tell(f"Tables, figures and runs.csv are in {results.folder}; open {results.folder / 'report.html'}")


def show_comparison(old: Path, new: Path) -> None:
    comparison = compare(load_results(old), load_results(new))
    if comparison.table.data.empty:
        print("The folders have no scenario, model and solver in common.")
    else:
        print_table(comparison.table)
        print("\n".join(comparison.changes) or "No rate moved, and the same rows are solved.")
    warn(*comparison.warnings)


def draw_region(
    problem: Channel | Network, models: list[str], solver: str, points: int, out: Path, wide: bool, svg: bool
) -> int:
    """Draw the region and, for a channel, what cognition gains, and return the exit code. A network has no models."""
    is_channel = isinstance(problem, Channel)
    size, formats = PAGE_INCHES if wide else COLUMN_INCHES, ("pdf", "png", "svg") if svg else ("pdf", "png")
    plots = ("region", "cognition") if is_channel else ("region",)
    outputs = [out / f"{name}.{suffix}" for name in plots for suffix in ("csv", *formats)]
    outputs += table_files(PAIRS_TABLE, out) if is_channel else []
    refuse_replacing(outputs)
    if isinstance(problem, Network):
        _check_senders(problem, solver)
    traced = [trace_region(problem, model, points, solver) for model in (models if is_channel else [NETWORK])]
    data = pd.concat(traced, ignore_index=True)
    refuse_replacing(outputs)  # a user's solver may have read one as it ran
    out.mkdir(parents=True, exist_ok=True)
    written = write_plot(Plot("region", "", figures.rate_region, data), out, size, formats)
    _print_ends(data, *(("R_p", "R_c") if is_channel else ("R_0", "R_1")))
    missed = int((data["status"] != Status.OPTIMAL).sum())
    if any(rows["model"].iloc[0] == "cooperative" and rows["mu"].min() > 0 for rows in traced):
        warn(f"{solver} takes no networks, so the cooperative boundary starts at the best sum rate.")

    if isinstance(problem, Channel):
        try:
            pairs = rate_pairs(problem, points)
        except InputError as error:
            warn(f"what cognition gains is left out: {error}")
        else:
            table = pairs_table(pairs)
            written += write_plot(Plot("cognition", "", figures.cognition, pairs), out, size, formats)
            written += write_table(table, out)
            print()
            print_table(table)
            missed += int((~pairs["status"].isin([Status.OPTIMAL, Status.FEASIBLE])).sum())
    tell(f"Wrote {', '.join(map(str, written))}")
    if missed:
        warn(f"{missed} points are not certified: see the status column.")
    return 1 if missed else 0


def _check_senders(network: Network, solver: str) -> None:
    """Refuse senders that are not nested, without the capacity's advice of --problem, which this command lacks."""
    if network.users == 2 and (fault := favouring(network, 1).nesting_fault):
        capacity = as_problem(favouring(network, 1))
        chosen = find_solver(solver, type(capacity))
        try:
            driver.refusal(capacity, chosen)
        except InputError:
            raise InputError(f"{fault} for the rate region to be known") from None


def _print_ends(data: pd.DataFrame, first: str, second: str) -> None:
    names = {1: "best sum rate", math.inf: f"best {first}", 0: f"best {second}"}
    ends = data.loc[data["mu"].isin(list(names)), ["model", "mu", "rate_p", "rate_c"]].to_numpy()
    lines = [[model, names[mu], f"{p:z.6f}", f"{c:z.6f}"] for model, mu, p, c in ends]
    print_columns([["model", "point", first, second], *lines], (2, 3))


def measure_speed(names: list[str], folder: Path | None) -> None:
    """Measure and print the targets. A few alone are written only where asked, to spare a full run's tables."""
    from mccbench.speed.report import groups_named, measure  # which no other command needs

    groups = groups_named(names)
    if not names:
        folder = folder or SPEED_FOLDER
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    report = measure(groups)
    for table in report.tables:
        print_table(table)
    if folder:
        report.write(folder)
    met = sum(target.met for target in report.targets)
    print(f"{met} of {len(report.targets)} targets met, on {available_cores()} cores.")
