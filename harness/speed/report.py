"""Running the speed measurements, and writing their tables and plot."""

import sys
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from mccbench.cli.terminal import print_table
from mccbench.cores import available_cores
from mccbench.report import figures
from mccbench.report.build import write_plot, write_table
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figures.style import COLUMN_INCHES
from mccbench.report.tables import Column, Table
from mccbench.report.writing import numbers
from mccbench.running.machine import describe_machine
from mccbench.running.manifest import PROVENANCE_FILE, write_document
from mccbench.solvers.problems.capacity.methods.compiled import compile_all, prepare
from mccbench.speed import against_numpy, arithmetic, targets
from mccbench.speed.measure import one_core

_TITLES = {"textbook": "textbook", "clarabel": "clarabel", "scs": "scs", "single": "mcc.solve", "batch": "solve_batch"}


def measure_and_report(folder: Path) -> None:
    def announce(step: str) -> None:
        print(f"Measuring {step}", file=sys.stderr, flush=True)

    folder.mkdir(parents=True, exist_ok=True)
    compile_all()  # also loads SciPy's LAPACK, which must be there to be limited
    prepare()
    with threadpool_limits(1):
        with one_core():
            times = targets.solver_times(announce)
            announce("against NumPy")
            peers = against_numpy.comparisons()
            used = arithmetic.utilisation()
            announce("policies and large problems")
            found = [*targets.numpy_targets(peers), *targets.solver_targets(times), *targets.policy_targets()]
            found += [*targets.network_targets(), *targets.size_targets(times)]
        announce("threads, memory and start-up")
        found += [*targets.scaling_targets(), *targets.start_targets()]

    for table in (_times_table(times), _numpy_table(peers), _arithmetic_table(used), _targets_table(found)):
        write_table(table, folder)
        print_table(table)
    write_plot(Plot("speed", "", figures.speed, times), folder, COLUMN_INCHES, ("pdf", "png"))
    write_document(folder / PROVENANCE_FILE, describe_machine())
    print(f"{sum(target.met for target in found)} of {len(found)} targets met, on {available_cores()} cores.")


def _times_table(times: pd.DataFrame) -> Table:
    columns = [
        Column("Model", list(times["model"])),
        Column("Antennas per node", list(times["antennas"].astype(str)), list(times["antennas"])),
        Column("SNR (dB)", [str(snr).replace("-", "−") for snr in times["snr_db"]], list(times["snr_db"])),
        *(Column(title, list(map(numbers.duration, times[key])), list(times[key])) for key, title in _TITLES.items()),
    ]
    caption = (
        "Means over Rayleigh channels, on one core. mcc.solve includes the judge and the policy, and "
        "solve_batch is amortised; both run auto to a gap of 1e−8. The cvxpy solvers keep their own tolerances."
    )
    return Table("times", "Time per channel", caption, times, columns, list(~times.duplicated(["model", "antennas"])))


def _numpy_table(peers: pd.DataFrame) -> Table:
    errors = {
        "Our worst gap": "our_worst_gap",
        "NumPy's median error": "numpy_median_error",
        "NumPy's worst error": "numpy_worst_error",
    }
    columns = [
        Column("Work", list(peers["work"])),
        Column.of("Ours", peers["ours"], numbers.duration),
        Column.of("NumPy", peers["numpy"], numbers.duration),
        Column.of("Ratio", peers["ratio"], lambda ratio: numbers.significant(ratio, 3)),
        *(Column.of(title, peers[key], lambda error: f"{error:.0e}") for title, key in errors.items()),
    ]
    caption = "Per Rayleigh draw at 10 dB, on one core. NumPy water-fills all draws at once, and proves nothing."
    return Table("numpy", "Against vectorised NumPy", caption, peers, columns, [True] * len(peers))


def _arithmetic_table(used: pd.DataFrame) -> Table:
    columns = [
        Column("Work", list(used["work"])),
        Column.of("Operations", used["operations"], lambda count: numbers.significant(count, 2)),
        Column.of("Gflop/s", used["rate"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Peak", used["peak"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Share (%)", 100 * used["rate"] / used["peak"], lambda share: f"{share:.0f}"),
    ]
    caption = (
        "Operations in sums of products, per channel at 10 dB. The peak is a large real matrix product's, in BLAS."
    )
    return Table("arithmetic", "Arithmetic rate on one core", caption, used, columns, [True] * len(used))


def _targets_table(found: list[targets.Target]) -> Table:
    data = pd.DataFrame(found).assign(met=[target.met for target in found])
    goals = [f"{'at least' if target.at_least else 'at most'} {target.goal:,g}" for target in found]
    columns = [
        Column("Work", list(data["work"])),
        Column("Measured", [numbers.significant(value, 3) for value in data["measured"]], list(data["measured"])),
        Column("Target", goals, list(data["goal"])),
        Column("Unit", list(data["unit"])),
        Column("Met", ["yes" if met else "NO" for met in data["met"]]),
    ]
    caption = "Both sides of each ratio were measured in this run."
    return Table("targets", "Speed targets", caption, data, columns, [True] * len(found))
