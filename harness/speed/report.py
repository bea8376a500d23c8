"""Running the speed measurements, and writing their tables and plots."""

import contextlib
import importlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mccbench.report.build import write_plot, write_table
from mccbench.report.figure_data.plot import Plot
from mccbench.report.figures.style import COLUMN_INCHES
from mccbench.report.tables import Column, Table
from mccbench.report.writing import numbers
from mccbench.running.machine import describe_machine
from mccbench.running.manifest import PROVENANCE_FILE, write_document
from mccbench.scenarios.errors import unknown
from mccbench.solvers.lanes.workspaces import forbid_uncompiled
from mccbench.speed.findings import Finding, Race, Target
from mccbench.speed.targets import GROUPS, Group
from mccbench.speed.timing import ACCELERATE_VARIABLE, blas_can_be_limited, cores_used, one_core


@dataclass(frozen=True)
class SpeedReport:
    findings: list[Finding]

    @property
    def targets(self) -> list[Target]:
        timed = [each for each in self.findings if isinstance(each, Target | Race)]
        return [each.target if isinstance(each, Race) else each for each in timed]

    @property
    def tables(self) -> list[Table]:
        tables = [each for each in self.findings if isinstance(each, Table)]
        if races := [each for each in self.findings if isinstance(each, Race)]:
            tables.append(_races_table(races))
        if self.targets:
            tables.append(_targets_table(self.targets))
        return tables

    def write(self, folder: Path) -> None:
        for table in self.tables:
            write_table(table, folder)
        for plot in (each for each in self.findings if isinstance(each, Plot)):
            write_plot(plot, folder, COLUMN_INCHES, ("pdf", "png"))
        threads = {"blas_threads": 1 if blas_can_be_limited() else None}
        write_document(folder / PROVENANCE_FILE, describe_machine() | threads)


def groups_named(names: Sequence[str]) -> list[Group]:
    """All of them if none is named."""
    groups = {group.name: group for group in GROUPS}
    for name in names:
        if name not in groups:
            raise unknown("speed target", name, groups)
    return [groups[name] for name in dict.fromkeys(names or groups)]


def measure(groups: Sequence[Group]) -> SpeedReport:
    if not blas_can_be_limited():
        advice = f" For Apple's Accelerate, set {ACCELERATE_VARIABLE}=1 and run again." * (sys.platform == "darwin")
        print(f"warning: this BLAS cannot be limited, so times may be of several cores.{advice}", file=sys.stderr)
    forbid_uncompiled()
    findings: list[Finding] = []
    for group in groups:
        print(f"Measuring {group.name}: {group.summary}", file=sys.stderr, flush=True)
        module = importlib.import_module(f"mccbench.speed.targets.{group.name}")
        with threadpool_limits(1), one_core() if group.on_one_core else contextlib.nullcontext():
            findings += module.measure()
    return SpeedReport(findings)


def _races_table(races: list[Race]) -> Table:
    differences = [np.abs(each.their_values / each.our_values - 1) for each in races]
    data = pd.DataFrame(races)[["work", "opponent", "ours", "theirs", "ratio"]].assign(
        value_ratio=[each.value_ratio for each in races],
        median_difference=list(map(np.median, differences)),
        worst_difference=list(map(np.max, differences)),
    )
    columns = [
        Column("Work", list(data["work"])),
        Column("Opponent", list(data["opponent"])),
        Column.of("Ours", data["ours"], numbers.duration),
        Column.of("Theirs", data["theirs"], numbers.duration),
        Column.of("Ratio", data["ratio"], lambda ratio: numbers.significant(ratio, 3)),
        Column.of("Our mean over theirs", data["value_ratio"], "{:.4f}".format),
        Column.of("Median difference", data["median_difference"], "{:.0e}".format),
        Column.of("Worst difference", data["worst_difference"], "{:.0e}".format),
    ]
    caption = (
        f"Time per Rayleigh draw {cores_used()}, at 10 dB unless stated. The last three columns compare the values "
        "that the two sides found on the same draws, and the differences are relative."
    )
    return Table("races", "Against the strongest opponents", caption, data, columns, [True] * len(races))


def _targets_table(found: list[Target]) -> Table:
    data = pd.DataFrame(found).assign(met=[target.met for target in found])
    goals = [f"{'at least' if target.at_least else 'at most'} {target.goal:,g}" for target in found]
    columns = [
        Column("Work", list(data["work"])),
        Column("Measured", [numbers.significant(value, 3) for value in data["measured"]], list(data["measured"])),
        Column("Target", goals, list(data["goal"])),
        Column("Unit", list(data["unit"])),
        Column("Met", ["yes" if met else "NO" for met in data["met"]]),
    ]
    caption = "Both sides of each ratio were measured in this run"
    caption += "." if blas_can_be_limited() else f", {cores_used()}."
    return Table("targets", "Speed targets", caption, data, columns, [True] * len(found))
