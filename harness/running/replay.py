"""Finding a stored row's channel and solver again from its scenario name."""

from pathlib import Path

from mccbench.running.manifest import read_plan, with_channels
from mccbench.running.plan import Plan
from mccbench.scenarios.channel import Channel
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.suites.cell import Cell


def find_scenario(folder: Path, scenario: str) -> tuple[Plan, Cell, Channel]:
    plan = read_plan(folder)
    prefix, _, draw = scenario.rpartition("/")
    for cell in plan.cells:
        # CSV files put an apostrophe before a name that a spreadsheet would take for a formula.
        if cell.scenario("") in (f"{prefix}/", f"{prefix.removeprefix(chr(39))}/"):
            if not draw.isdecimal() or int(draw) >= cell.draws:
                raise InputError(f"{prefix} has draws 0 to {cell.draws - 1}, not {draw!r}")
            return plan, cell, with_channels(folder, cell).channels(int(draw), int(draw) + 1)[0]
    example = plan.cells[-1].scenario(0)
    raise InputError(f"{folder} has no scenario {scenario!r}. Names are in runs.csv, and look like {example}")
