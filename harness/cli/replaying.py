"""`mccbench replay` and `export`."""

import sys
from pathlib import Path

from mccbench.cli.solving import solve_and_print
from mccbench.running.plan import Solver
from mccbench.running.replay import find_scenario
from mccbench.scenarios.channel import ChannelStack
from mccbench.scenarios.files import save_channels


def replay(folder: Path, scenario: str, label: str, model: str | None, trace: bool, as_json: bool) -> int:
    """In this process and with no time limit, so that a debugger or Ctrl-C reaches the solver."""
    plan, cell, channel = find_scenario(folder, scenario)
    solver = next((each for each in plan.solvers if label in (each.label, f"'{each.label}")), None)
    spec = label
    if solver is None:
        solver = Solver(label, label, {})
    elif ".py:" in solver.spec:
        spec = str(folder / solver.home / solver.spec)
    else:
        spec = solver.spec
        sys.path.append(str(folder / solver.home))
    return solve_and_print(
        ChannelStack.of(channel), spec, model, solver.settings_for(cell) | {"trace": trace}, as_json, None
    )


def export(folder: Path, scenario: str, file: Path) -> None:
    save_channels(file, find_scenario(folder, scenario)[2])
    print(f"Wrote {file}", file=sys.stderr)
