"""The work of `mccbench speed`."""

from pathlib import Path

from mccbench.cli.terminal import print_table
from mccbench.cores import available_cores
from mccbench.speed.report import groups_named, measure

FULL_RUN_FOLDER = Path("results/speed")


def measure_speed(names: list[str], folder: Path | None) -> None:
    """A few targets alone are written only where asked, as their tables would replace those of a full run."""
    groups = groups_named(names)
    if not names:
        folder = folder or FULL_RUN_FOLDER
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    report = measure(groups)
    for table in report.tables:
        print_table(table)
    if folder:
        report.write(folder)
    met = sum(target.met for target in report.targets)
    print(f"{met} of {len(report.targets)} targets met, on {available_cores()} cores.")
