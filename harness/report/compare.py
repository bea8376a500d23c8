"""What changed between two result folders."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mccbench.report import numbers
from mccbench.report.findings import sound
from mccbench.report.method import machines_of
from mccbench.report.sweep_views import where_problem
from mccbench.report.tables import Column, Table, caption_of, remark
from mccbench.running.results import SOLVED_WITHIN, Results

CHANGES_LISTED = 20
_KEYS = ["place", "draw", "model", "solver"]


@dataclass(frozen=True)
class Comparison:
    table: Table
    changes: list[str]
    warnings: list[str]


def compare(old: Results, new: Results) -> Comparison:
    """Set two folders side by side. Rows are paired by scenario, model and solver, if the channel is the same."""
    places: dict[tuple[str, str], int] = {}
    before, after = _rows(old, places), _rows(new, places)
    pairs = before.merge(after, on=_KEYS, suffixes=("_old", "_new"))
    was, now = pairs["value_old"], pairs["value_new"]
    change = ((now - was).abs() / np.maximum(was, now)).mask(was == now, 0.0)
    moved = (change > SOLVED_WITHIN) | (was.isna() != now.isna())
    rising = where_problem(pairs, lambda problem: problem.more_is_better)
    worse = moved & ((now < was).where(rising, now > was) | now.isna())
    pairs = pairs.assign(change=change, moved=moved, worse=worse)

    warnings = _machine_warnings(old, new)
    for name, rows in (("OLD", before), ("NEW", after)):
        if len(rows) > len(pairs):
            lone = sorted(set(rows["solver"]) - set(pairs["solver"]))
            solvers = f" (all rows of {', '.join(lone)})" if lone else ""
            warnings.append(f"{len(rows) - len(pairs):,} rows of {name} have no partner on the same channel{solvers}.")
    if ((pairs["timing_old"] == "amortised") != (pairs["timing_new"] == "amortised")).any():
        warnings.append("Some times are amortised over a batch in one folder and not in the other.")
    return Comparison(_table(pairs), _changes(pairs, [prefix for prefix, _ in places]), warnings)


def _rows(results: Results, places: dict[tuple[str, str], int]) -> pd.DataFrame:
    """A folder's rows, each with its cell's `place`: a number that both folders share for the same channels."""
    numbered = [
        places.setdefault((cell.scenario(""), cell.channels_digest), len(places)) for cell in results.plan.cells
    ]
    kept = ["cell", *_KEYS[1:], "heuristic", "status", "value", "share", "iterations", "seconds", "timing"]
    rows = results.counted[kept].fillna({"share": 0.0}).astype({"solver": str, "model": str})
    return rows.assign(
        place=np.array(numbered)[rows["cell"]], solved=sound(results.counted) & ~results.counted["bounded"]
    )


def _machine_warnings(old: Results, new: Results) -> list[str]:
    def facts(results: Results) -> dict[str, Any]:
        provenance, machines = results.provenance, machines_of(results)
        machine = {"CPU": ", ".join(sorted({provenance["cpu"], *machines["cpu"]}))}
        hosts = {"host": ", ".join(sorted(set(machines["machine"])))}
        return machine | hosts | {key: provenance[key] for key in ("cores", "system", "jobs")}

    def differences(before: dict[str, Any], after: dict[str, Any]) -> str:
        return "; ".join(f"{key} {before[key]} → {after.get(key)}" for key in before if before[key] != after.get(key))

    warnings = []
    if machines := differences(facts(old), facts(new)):
        warnings.append(f"The machines or their load differ, so the times are not comparable: {machines}.")
    if versions := differences(old.provenance["versions"], new.provenance["versions"]):
        warnings.append(f"The versions differ: {versions}.")
    return warnings


def _table(pairs: pd.DataFrame) -> Table:
    how = {"rows": ("moved", "size"), "moved": ("moved", "sum"), "worse": ("worse", "sum"), "change": ("change", "max")}
    how["heuristic"] = ("heuristic_new", "any")
    for name, summary in (("solved", "mean"), ("share", "mean"), ("iterations", "mean"), ("seconds", "median")):
        how |= {f"{name}_{side}": (f"{name}_{side}", summary) for side in ("old", "new")}
    data = pairs.groupby(["model", "solver"], observed=True, sort=False).agg(**how).reset_index()

    def arrow(title: str, name: str, show: Callable[[float], str]) -> Column:
        return Column.of_several(
            title, data, [f"{name}_new", f"{name}_old"], lambda new, old: f"{show(old)} → {show(new)}"
        )

    has_heuristics = data["heuristic"].any()
    moved = "A value has moved if it changed by more than 1e−6, relative."
    columns = [
        Column("Model", list(data["model"])),
        Column("Solver", list(data["solver"])),
        Column.of_several("Values moved", data, ["moved", "rows"], "{:,}/{:,}".format, moved),
        Column.of("Worse", data["worse"], numbers.count, "Worse: the wrong way, or lost."),
        Column.of("Largest move", data["change"], numbers.error),
        arrow("Solved (%)", "solved", numbers.percent),
        *([arrow("Mean share (%)", "share", lambda share: f"{100 * share:.2f}")] if has_heuristics else []),
        arrow("Mean iterations", "iterations", lambda value: numbers.significant(value, 3)),
        arrow("Median time", "seconds", numbers.duration),
    ]
    solved = remark("For a heuristic, solved means that it answered within the limits.", has_heuristics)
    return Table("compare", "OLD → NEW", caption_of(*columns, solved), data, columns, [False] * len(data))


def _changes(pairs: pd.DataFrame, prefixes: list[str]) -> list[str]:
    """A line for each of the gravest changes, those that lost a solution first."""
    changed = pairs.assign(lost=pairs["solved_old"] & ~pairs["solved_new"])
    changed = changed[changed["moved"] | (changed["solved_old"] != changed["solved_new"])]
    rows: list[Any] = list(
        changed.sort_values(["lost", "worse", "change"], ascending=False).head(CHANGES_LISTED).itertuples()
    )
    lines = [
        f"{prefixes[row.place]}{row.draw} {row.model} {row.solver}: "
        f"{row.value_old:.8g} ({row.status_old}) → {row.value_new:.8g} ({row.status_new})"
        for row in rows
    ]
    if len(changed) > len(rows):
        lines.append(f"and {len(changed) - len(rows):,} more")
    return lines
