import numpy as np
import pandas as pd
import pytest

from mccbench.running.plan import Plan, PlannedSolver
from mccbench.running.results import add_truth
from mccbench.solvers.core.interface import Role

OURS = [PlannedSolver(name, name, {}) for name in ("scs", "auto", "clarabel", "zf")]
MINE = PlannedSolver("mine", "mine.py:solve", {}, declared_role=Role.EXACT)
PLAN = Plan("", 1, 60, "numpy", [], [*OURS, MINE], [])


def answer(value, bound, status="optimal", tight=False):
    feasible = status in ("optimal", "feasible", "not_converged")
    return {"value": value, "bound": bound, "status": status, "feasible": feasible, "bound_is_tight": tight}


def judged(model, **answers):
    rows = pd.DataFrame([answer(*each) for each in answers.values()]).assign(instance=0)
    rows["solver"] = pd.Categorical(list(answers), [solver.label for solver in PLAN.solvers])
    rows["model"] = pd.Categorical([model] * len(rows))
    add_truth(rows, PLAN)
    return rows


@pytest.mark.parametrize(
    ("answers", "expected"),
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
def test_truth(answers, expected):
    rows = judged("cooperative", **answers)
    assert (rows["truth"][0], rows["truth_source"][0], list(rows["solved"])) == expected


@pytest.mark.parametrize(
    ("answers", "proved", "bounded"),
    [
        ({"auto": (9, 10, "feasible"), "zf": (8, 10, "feasible")}, False, [True, False]),
        ({"auto": (9, 10, "feasible"), "mine": (9, 10, "feasible")}, False, [True, True]),
        ({"auto": (9, 10, "feasible"), "mine": (8, 10, "feasible")}, False, [True, False]),
        ({"mine": (9, 10, "feasible", True)}, True, [False]),
        ({"zf": (8, 10, "feasible", True)}, True, [False]),
        ({"zf": (8, 10, "feasible")}, False, [False]),
        ({"auto": (9, 10, "optimal", True)}, False, [False]),  # at a loose tol
    ],
)
def test_an_open_bound_is_never_the_optimum_and_excuses_only_the_best_answer(answers, proved, bounded):
    rows = judged("linear", **answers)
    assert (rows["proved"][0], list(rows["bounded"]), rows["solved"].any()) == (proved, bounded, False)


INFEASIBLE = (np.nan, np.nan, "infeasible", True)


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ({"clarabel": (10, 9.99995), "auto": (9.9999999, 9.9999998)}, (10, "reference", [True, True])),
        ({"clarabel": (10.1, 9.9), "auto": (10, 9.9999999)}, (9.9999999, "reference_failed", [False, True])),
        ({"auto": (10, 10), "mine": (1, 10, "inaccurate")}, (10, "lower_bound", [True, False])),
        ({"clarabel": INFEASIBLE, "auto": INFEASIBLE}, (np.nan, "infeasible", [True, True])),
        ({"auto": INFEASIBLE, "clarabel": (np.nan, np.nan, "error")}, (np.nan, "infeasible", [True, False])),
        ({"zf": (3, np.nan, "inaccurate", True)}, (np.nan, "infeasible", [False])),
        ({"clarabel": (10, 10), "auto": INFEASIBLE}, (np.nan, "contradiction", [False, False])),
    ],
)
def test_truth_where_less_is_better_and_targets_may_be_infeasible(answers, expected):
    rows = judged("min_power", **answers)
    np.testing.assert_equal((rows["truth"][0], rows["truth_source"][0], list(rows["solved"])), expected)
