import numpy as np
import pandas as pd
import pytest

from mccbench.running.entrants import Solver
from mccbench.running.plan import Plan
from mccbench.running.truth import add_truth

PLAN = Plan("", 1, 60, "numpy", [], [Solver(name, name, {}) for name in ("scs", "auto", "clarabel")], [])


def judged(**bounds):
    rows = pd.DataFrame(bounds, ["sum_rate", "upper_bound"]).T.rename_axis("solver").reset_index()
    model = pd.Categorical(len(rows) * ["cooperative"], ["cooperative", "cognitive", "network"])
    rows = rows.assign(problem=0, model=model, status="optimal", feasible=True)
    add_truth(rows, PLAN)
    return rows["truth"][0], rows["truth_source"][0], list(rows["solved"])


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ({"clarabel": (10, 10.00005), "auto": (10.0000001, 10.0000002)}, (10, "reference", [True, True])),
        ({"scs": (10.0000001, 10.00001), "clarabel": (10, 10.00001)}, (10, "reference", [True, True])),
        ({"clarabel": (10, 10.00005), "auto": (9.99998, 11)}, (10, "reference", [True, False])),
        ({"clarabel": (9.9, 10.1), "auto": (10, 10.0000001)}, (10.0000001, "reference_failed", [False, True])),
        ({"clarabel": (9.9, 10.1)}, (10.1, "reference_failed", [False])),
        ({"clarabel": (np.nan, np.nan), "auto": (10, 10)}, (10, "reference_failed", [False, True])),
        ({"auto": (10, 10.0000001)}, (10.0000001, "upper_bound", [True])),
        ({"auto": (10, 10.1)}, (10.1, "upper_bound", [False])),
        ({"auto": (0.0, 0.0)}, (0, "upper_bound", [True])),
    ],
)
def test_truth(bounds, expected):
    assert judged(**bounds) == expected
