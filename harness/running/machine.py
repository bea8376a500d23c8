"""What a run was measured on."""

import contextlib
import hashlib
import json
import platform
import subprocess
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path
from typing import Any

import mccbench
from mccbench.cores import available_cores

_LIBRARIES = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "scs", "pandas", "matplotlib")


@cache
def cpu_name() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    if platform.system() == "Darwin":
        return _output("sysctl", "-n", "machdep.cpu.brand_string") or platform.machine()
    return platform.processor() or platform.machine()


@cache
def machine_id() -> str:
    """Tells machines apart without publishing a host's name."""
    return hashlib.sha256(platform.node().encode()).hexdigest()[:6]


def describe_machine() -> dict[str, Any]:
    versions = {"mccbench": mccbench.__version__, "python": platform.python_version()}
    return {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "commit": _commit(),
        "cpu": cpu_name(),
        "cores": available_cores(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas_threads": 1,
        "versions": versions | {name: version(name) for name in _LIBRARIES},
    }


def _commit() -> str | None:
    """mccbench's own commit: from its checkout, or from what pip noted when it installed from git."""
    root = Path(mccbench.__file__).resolve().parents[1]
    if (root / ".git").exists() and (commit := _output("git", "-C", str(root), "rev-parse", "HEAD")):
        changed = _output("git", "-C", str(root), "status", "--porcelain", "--", "harness", "scenarios", "solvers")
        return commit + ("+changes" if changed else "")
    with contextlib.suppress(PackageNotFoundError, KeyError, ValueError):
        return str(json.loads(distribution("mccbench").read_text("direct_url.json") or "")["vcs_info"]["commit_id"])
    return None


def _output(*command: str) -> str:
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""
