"""The groups of speed targets: running them, and writing their tables and plots."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mccbench.report import numbers
from mccbench.report.build import write_plot, write_table
from mccbench.report.style import COLUMN_INCHES, Plot
from mccbench.report.tables import Column, Table
from mccbench.running.folder import PROVENANCE_FILE, write_versioned
from mccbench.running.machine import describe_machine
from mccbench.scenarios.errors import unknown
from mccbench.solvers.lanes.workspaces import forbid_uncompiled
from mccbench.speed import capacity_targets, hardening_targets, linear_targets, precoder_targets, scaling_targets
from mccbench.speed.clocks import ACCELERATE_VARIABLE, Finding, Race, Target, blas_can_be_limited, cores_used, one_core


class SpeedGroup(NamedTuple):
    """Targets that are measured together, by `mccbench speed NAME`."""

    name: str
    measure: Callable[[], Iterator[Finding]]
    summary: str
    on_one_core: bool = True


GROUPS = (
    SpeedGroup("water_filling", capacity_targets.water_filling, "the capacity against NumPy"),
    SpeedGroup("uplink", capacity_targets.uplink, "the uplink against NumPy"),
    SpeedGroup("against_cvxpy", capacity_targets.against_cvxpy, "the capacity against cvxpy"),
    SpeedGroup("baselines", precoder_targets.baselines, "mrt, rzf and zf against their formulas in NumPy"),
    SpeedGroup("wmmse", linear_targets.wmmse, "wmmse against NumPy"),
    SpeedGroup("cellular", precoder_targets.cellular, "plain rounds of wmmse on several cells against NumPy"),
    SpeedGroup("cell_free", linear_targets.cell_free, "wmmse on a cell-free network against max-min"),
    SpeedGroup("best_linear", linear_targets.best_linear, "the proved best linear sum rate against wmmse in NumPy"),
    SpeedGroup("linear_suite", linear_targets.linear_suite, "each further draw of a suite against the bare search"),
    SpeedGroup("power_control", linear_targets.power_control, "power control against a monotonic search"),
    SpeedGroup("fairness", linear_targets.fairness, "max-min fairness against NumPy, cvxpy and the capacity"),
    SpeedGroup("hardening", hardening_targets.hardening, "cell-free max-min on estimates against NumPy, and its size"),
    SpeedGroup("arithmetic", capacity_targets.arithmetic, "the kernels' share of the core's peak"),
    SpeedGroup("sizes", scaling_targets.sizes, "policies and large problems"),
    SpeedGroup("scaling", scaling_targets.scaling, "threads and memory", on_one_core=False),
    SpeedGroup("start", scaling_targets.start, "starting and compiling", on_one_core=False),
)


@dataclass(frozen=True)
class SpeedReport:
    findings: list[Finding]

    @property
    def targets(self) -> list[Target]:
        timed = [finding for finding in self.findings if isinstance(finding, Target | Race)]
        return [finding.target if isinstance(finding, Race) else finding for finding in timed]

    @property
    def tables(self) -> list[Table]:
        tables = [finding for finding in self.findings if isinstance(finding, Table)]
        if races := [finding for finding in self.findings if isinstance(finding, Race)]:
            tables.append(_races_table(races))
        if self.targets:
            tables.append(_targets_table(self.targets))
        return tables

    def write(self, folder: Path) -> None:
        for table in self.tables:
            write_table(table, folder)
        for plot in (finding for finding in self.findings if isinstance(finding, Plot)):
            write_plot(plot, folder, COLUMN_INCHES, ("pdf", "png"))
        threads = {"blas_threads": 1 if blas_can_be_limited() else None}
        write_versioned(folder / PROVENANCE_FILE, describe_machine() | threads)


def groups_named(names: Sequence[str]) -> list[SpeedGroup]:
    """The groups with these names, or all if none is named."""
    groups = {group.name: group for group in GROUPS}
    for name in names:
        if name not in groups:
            raise unknown("speed target", name, groups)
    return [groups[name] for name in dict.fromkeys(names or groups)]


def measure(groups: Sequence[SpeedGroup]) -> SpeedReport:
    if not blas_can_be_limited():
        advice = f" For Apple's Accelerate, set {ACCELERATE_VARIABLE}=1 and run again." * (sys.platform == "darwin")
        print(f"warning: this BLAS cannot be limited, so times may be of several cores.{advice}", file=sys.stderr)
    forbid_uncompiled()
    findings: list[Finding] = []
    for group in groups:
        print(f"Measuring {group.name}: {group.summary}", file=sys.stderr, flush=True)
        with threadpool_limits(1), one_core() if group.on_one_core else contextlib.nullcontext():
            findings += group.measure()
    return SpeedReport(findings)


def _races_table(races: list[Race]) -> Table:
    differences = [np.abs(race.their_values / race.our_values - 1) for race in races]
    data = pd.DataFrame(races)[["work", "opponent", "sides", "ours", "theirs", "ratio"]].assign(
        value_ratio=[race.value_ratio for race in races],
        median_difference=list(map(np.median, differences)),
        worst_difference=list(map(np.max, differences)),
    )
    columns = [
        Column("Work", list(data["work"])),
        Column("Opponent", list(data["opponent"])),
        Column("How timed", list(data["sides"])),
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


def _targets_table(targets: list[Target]) -> Table:
    data = pd.DataFrame(targets).assign(met=[target.met for target in targets])
    goals = [f"{'at least' if target.at_least else 'at most'} {target.goal:,g}" for target in targets]
    columns = [
        Column("Work", list(data["work"])),
        Column("Measured", [numbers.significant(value, 3) for value in data["measured"]], list(data["measured"])),
        Column("Target", goals, list(data["goal"])),
        Column("Unit", list(data["unit"])),
        Column("Met", ["yes" if met else "NO" for met in data["met"]]),
    ]
    caption = "Both sides of each ratio were measured in this run"
    caption += "." if blas_can_be_limited() else f", {cores_used()}."
    return Table("targets", "Speed targets", caption, data, columns, [True] * len(targets))
