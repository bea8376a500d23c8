"""How much of the core's arithmetic the main kernels use.

Their operations are counted by running them uncompiled. Only the sums of products count, which leaves out scalings,
roots, part of Newton's Hessian, and lanes that wait. The peak is what BLAS reaches on a large real product.
"""

import sys
from collections.abc import Callable, Iterator
from types import FrameType

import numpy as np
import pandas as pd

from mccbench.report.tables import Column, Table
from mccbench.report.writing import numbers
from mccbench.solvers.capacity.form.normal_form import NormalForm
from mccbench.solvers.capacity.kernels.water import new_water
from mccbench.solvers.capacity.methods import routes
from mccbench.solvers.capacity.methods.newton import new_newton
from mccbench.solvers.lanes.language import abs2, fused
from mccbench.solvers.lanes.memory import Memory
from mccbench.solvers.lanes.workspaces import BoundProgram
from mccbench.solvers.paper.form import channel_form
from mccbench.speed.draws import rayleigh
from mccbench.speed.findings import Finding
from mccbench.speed.timing import TOL, batch_seconds, cores_used, seconds_of

COUNTED_DRAWS, TIMED_DRAWS, SIDE = 8, 4096, 1024


def measure() -> Iterator[Finding]:
    used = _utilisation()
    columns = [
        Column("Work", list(used["work"])),
        Column.of("Operations", used["operations"], lambda count: numbers.significant(count, 2)),
        Column.of("Gflop/s", used["rate"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Peak", used["peak"] / 1e9, lambda rate: numbers.significant(rate, 2)),
        Column.of("Share (%)", 100 * used["rate"] / used["peak"], lambda share: f"{share:.0f}"),
    ]
    caption = (
        "Operations in sums of products, per channel at 10 dB. The peak is a large real matrix product's, in BLAS."
    )
    yield Table("arithmetic", f"Arithmetic rate {cores_used()}", caption, used, columns, [True] * len(used))


def _utilisation() -> pd.DataFrame:
    """Floating-point operations for a channel at 10 dB, their rate per second, and that as a share of the peak."""
    square, rows = np.ones((SIDE, SIDE)), []
    for model in ("cooperative", "cognitive"):
        for n in (2, 4):
            stack = rayleigh((n, n, n, n), 10, TIMED_DRAWS)
            operations = _count(_uncompiled(channel_form(stack[:COUNTED_DRAWS], model))) / COUNTED_DRAWS
            turns = [(batch_seconds(stack, model), seconds_of(lambda: square @ square)) for _ in range(5)]
            ours, product = np.min(turns, axis=0)
            rate, peak = operations / ours, 2 * SIDE**3 / product
            rows.append({"work": f"{model}, {n} per node", "operations": operations, "rate": rate, "peak": peak})
    return pd.DataFrame(rows)


def _uncompiled(form: NormalForm) -> Callable[[], object]:
    room = (Memory(1), form.layout, len(form))
    if routes.water_fills(form.layout):
        return lambda: routes.run(BoundProgram(routes.WATER_FILLING, new_water(*room), None), form, False, TOL / 2, 40)
    return lambda: routes.run(BoundProgram(routes.NEWTON, new_newton(*room), None), form, False, TOL / 2, 40, 0.0, 0.0)


def _count(work: Callable[[], object]) -> int:
    total = 0

    def watch(frame: FrameType, event: str, _: object) -> None:
        nonlocal total
        if event == "call" and frame.f_code is fused.__code__:
            total += 2 * (1 + isinstance(frame.f_locals["x"], complex)) * (1 + isinstance(frame.f_locals["y"], complex))
        elif event == "call" and frame.f_code is abs2.__code__:
            total += 4

    sys.setprofile(watch)
    try:
        work()
    finally:
        sys.setprofile(None)
    return total
