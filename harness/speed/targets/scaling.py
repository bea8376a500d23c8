"""A large batch on two threads: its speed and its memory."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import mean, median

import numpy as np

from mccbench.speed.draws import rayleigh
from mccbench.speed.findings import Finding, Target
from mccbench.speed.timing import batch_seconds


def measure() -> Iterator[Finding]:
    million = rayleigh((2, 2, 2, 2), 10, 10**6)
    tenth = million[: 10**5]
    ratio = median(batch_seconds(tenth) / batch_seconds(tenth, threads=2) for _ in range(9))
    yield Target("two threads", "× one thread's speed", ratio, 1.8)
    before = [batch_seconds(tenth, threads=2) for _ in range(5)]
    large = batch_seconds(million, threads=2)
    ratio = large / mean(before + [batch_seconds(tenth, threads=2) for _ in range(5)])
    yield Target("1,000,000 channels: time per channel", "× that of 100,000", ratio, 1.2, at_least=False)
    yield Target("1,000,000 channels: memory", "MB beyond the inputs", _extra_megabytes(10**6), 500, at_least=False)


def _extra_megabytes(count: int) -> float:
    """A new process's peak memory, libraries included, less its inputs. NaN where the system does not tell."""
    code = f"from {__name__} import _print_extra_bytes; _print_extra_bytes({count})"
    return float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout) / 1e6


def _print_extra_bytes(count: int) -> None:
    stack = rayleigh((2, 2, 2, 2), 10, count)
    batch_seconds(stack, threads=2)
    status = Path("/proc/self/status")
    peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else np.nan
    print(peak - stack.h_pp.nbytes - stack.h_cp.nbytes - stack.h_cc.nbytes)
