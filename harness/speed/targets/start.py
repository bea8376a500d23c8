"""How long the commands take to start, and to compile."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from statistics import median

from mccbench.speed.findings import Finding, Target
from mccbench.speed.timing import seconds_of


def measure() -> Iterator[Finding]:
    for command, goal in (("--help", 0.5), ("solve", 1.5)):
        ratios = [
            _command_seconds("-m", "mccbench", command) / _command_seconds("-c", "import cvxpy") for _ in range(5)
        ]
        yield Target(f"mccbench {command}", "× the time of importing cvxpy", median(ratios), goal, at_least=False)
    solve = ("-m", "mccbench", "solve")
    ratio = median(_command_seconds(*solve, cold=True) / _command_seconds(*solve) for _ in range(5))
    yield Target("mccbench solve on an empty cache", "× the time on a warm one", ratio, 4, at_least=False)
    compiling = _command_seconds("-m", "mccbench", "compile", cold=True)
    yield Target("mccbench compile", "seconds", compiling, 90, at_least=False)


def _command_seconds(*arguments: str, cold: bool = False) -> float:
    """With `cold`, on an empty cache of machine code."""
    with tempfile.TemporaryDirectory() as empty:
        variables = os.environ | ({"MCCBENCH_CACHE_DIR": empty} if cold else {})
        return seconds_of(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=variables)
        )
