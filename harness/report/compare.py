"""What changed between two result folders."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mccbench.report.findings import sound
from mccbench.report.method import machines_of
from mccbench.report.tables import Column, Table
from mccbench.report.writing import numbers
from mccbench.running.models import problem_of
from mccbench.running.results import Results
from mccbench.running.truth import SOLVED_WITHIN

CHANGES_LISTED = 20
_KEYS = ["place", "draw", "model", "solver"]


@dataclass(frozen=True)
class Comparison:
    table: Table
    changes: list[str]
    warnings: list[str]


def compare(old: Results, new: Results) -> Comparison:
    """Rows are paired by scenario, model and solver, and only where the channel is the same."""
    places: dict[tuple[str, str], int] = {}
    before, after = _rows(old, places), _rows(new, places)
    pairs = before.merge(after, on=_KEYS, suffixes=("_old", "_new"))
    was, now = pairs["value_old"], pairs["value_new"]
    change = ((now - was).abs() / np.maximum(was, now)).mask(was == now, 0.0)
    moved = (change > SOLVED_WITHIN) | (was.isna() != now.isna())
    rising = pairs["model"].map(lambda model: problem_of(model).more_is_better).astype(bool)
    worse = moved & ((now < was).where(rising, now > was) | now.isna())
    pairs = pairs.assign(change=change, moved=moved, worse=worse)

    warnings = _machine_warnings(old, new)
    for name, own in (("OLD", before), ("NEW", after)):
        if len(own) > len(pairs):
            lone = sorted(set(own["solver"]) - set(pairs["solver"]))
            solvers = f" (all rows of {', '.join(lone)})" if lone else ""
            warnings.append(f"{len(own) - len(pairs):,} rows of {name} have no partner on the same channel{solvers}.")
    if ((pairs["timing_old"] == "amortised") != (pairs["timing_new"] == "amortised")).any():
        warnings.append("Some times are amortised over a batch in one folder and not in the other.")
    return Comparison(_table(pairs), _changes(pairs, [prefix for prefix, _ in places]), warnings)


def _rows(results: Results, places: dict[tuple[str, str], int]) -> pd.DataFrame:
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

    found = []
    if machines := differences(facts(old), facts(new)):
        found.append(f"The machines or their load differ, so the times are not comparable: {machines}.")
    if versions := differences(old.provenance["versions"], new.provenance["versions"]):
        found.append(f"The versions differ: {versions}.")
    return found


def _table(pairs: pd.DataFrame) -> Table:
    how = {"rows": ("moved", "size"), "moved": ("moved", "sum"), "worse": ("worse", "sum"), "change": ("change", "max")}
    how["heuristic"] = ("heuristic_new", "any")
    for name, summary in (("solved", "mean"), ("share", "mean"), ("iterations", "mean"), ("seconds", "median")):
        how |= {f"{name}_{side}": (f"{name}_{side}", summary) for side in ("old", "new")}
    data = pairs.groupby(["model", "solver"], observed=True, sort=False).agg(**how).reset_index()

    def arrow(title: str, name: str, show: Any) -> Column:
        cells = [f"{show(a)} → {show(b)}" for a, b in zip(data[f"{name}_old"], data[f"{name}_new"], strict=True)]
        return Column(title, cells, list(data[f"{name}_new"]))

    columns = [
        Column("Model", list(data["model"])),
        Column("Solver", list(data["solver"])),
        Column(
            "Values moved",
            [f"{a:,}/{b:,}" for a, b in zip(data["moved"], data["rows"], strict=True)],
            list(data["moved"]),
        ),
        Column.of("Worse", data["worse"], numbers.count),
        Column("Largest move", list(map(numbers.error, data["change"])), list(data["change"])),
        arrow("Solved (%)", "solved", numbers.percent),
        arrow("Mean iterations", "iterations", lambda value: numbers.significant(value, 3)),
        arrow("Median time", "seconds", numbers.duration),
    ]
    caption = "A value has moved if it changed by more than 1e−6, relative. Worse: the wrong way, or lost."
    if data["heuristic"].any():
        columns.insert(6, arrow("Mean share (%)", "share", lambda share: f"{100 * share:.2f}"))
        caption += " For a heuristic, solved means that it answered within the limits."
    return Table("compare", "OLD → NEW", caption, data, columns, [False] * len(data))


def _changes(pairs: pd.DataFrame, prefixes: list[str]) -> list[str]:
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
