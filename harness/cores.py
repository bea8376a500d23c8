"""How many cores this process may keep busy."""

import contextlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

CORES_VARIABLE = "MCCBENCH_CORES"


def available_cores() -> int:
    """The cores that it may run on, but no more than a container's CPU quota pays for, or $MCCBENCH_CORES says."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get(CORES_VARIABLE, "")
    limit = int(asked) if asked.isdecimal() else cpu_quota()
    # Rounded down: a worker that is throttled would be timed as slow.
    return cores if limit is None else max(1, min(cores, int(limit)))


@cache
def cpu_quota(root: Path = Path("/")) -> float | None:
    """The tightest quota, in cores, of this process's control group and of those above it."""
    quotas = []
    for group in _control_groups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # version 2, and version 1
            with contextlib.suppress(OSError, ValueError):  # no quota reads "max", or -1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0 and period > 0:
                    quotas.append(quota / period)
    return min(quotas, default=None)


def _control_groups(root: Path) -> Iterator[Path]:
    """A container sees its own group at the top of the mount, whatever path it is told, so every level is tried."""
    mounts = [root / "sys/fs/cgroup" / name for name in ("", "cpu", "cpu,cpuacct")]
    yield from mounts
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                for mount in mounts[1:] if controllers else mounts[:1]:
                    yield from (mount / level for level in (group, *group.parents))
