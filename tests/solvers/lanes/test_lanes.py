"""One source gives the same answers on lanes, alone, uncompiled and on other processors."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, hard_networks, links

import mccbench as mcc
from mccbench.solvers.lanes import workspaces
from mccbench.solvers.lanes.workspaces import forbid_uncompiled

FIELDS = ("sum_rate", "upper_bound", "iterations", "prices")


@pytest.fixture(autouse=True)
def compiled():
    forbid_uncompiled()
    workspaces.forget_workspaces()
    yield
    workspaces.forget_workspaces()


def assert_same_digits(first, second, rows):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(first, name)[rows], getattr(second, name))


@pytest.mark.parametrize(
    ("solver", "model"),
    [("auto", "cooperative"), ("auto", "cognitive"), ("alg1", "cooperative"), ("alg2", "cooperative")],
)
def test_a_channels_digits_depend_on_no_lane_and_no_neighbour(solver, model):
    (a, b, c), powers = links(0, (3, 2, 3, 2), 45), 10 ** np.linspace(-3, 4, 45)  # the weak ones cycle
    a[5], b[11] = np.nan, 0

    def solved(rows):
        return mcc.solve_batch(
            a[rows], b[rows], c[rows], powers[rows], powers[rows], model, solver=solver, covariances=True
        )

    every = solved(slice(None))
    for rows in (np.random.default_rng(0).permutation(45)[:37], [17]):
        some = solved(rows)
        assert_same_digits(every, some, rows)
        np.testing.assert_array_equal(every.policy.precoder_c[rows], some.policy.precoder_c)


@pytest.mark.parametrize("seed", range(12))
def test_a_networks_digits_depend_on_no_lane_and_no_neighbour(seed):
    stack, rows = hard_networks(seed, 27), np.random.default_rng(seed).permutation(27)[:13]
    assert_same_digits(mcc.solve_networks(stack, threads=2), mcc.solve_networks(stack[rows], threads=1), rows)


def some_results():
    batches = [mcc.solve_batch(*links(1, (2, 2, 3, 2), 3), 2, 3, solver=name) for name in ("auto", "alg1", "alg2")]
    batches += [mcc.solve_networks(hard_networks(seed, 2), policies=True) for seed in (2, 3, 11)]
    batches.append(mcc.solve_networks(mcc.NetworkStack(np.stack(links(2, (2, 2, 2, 2), 2), axis=1), 3), "iwf"))
    assert all(set(batch.status) == {"optimal"} for batch in batches)
    return np.concatenate([batch.sum_rate for batch in batches])


@pytest.mark.parametrize("way", ["alone", "uncompiled"])
def test_the_other_builds_of_the_same_source(way, monkeypatch):
    on_lanes = some_results()
    workspaces.forget_workspaces()
    if way == "alone":
        monkeypatch.setattr(workspaces, "LANE_BYTES", 0)
    else:
        monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    np.testing.assert_allclose(some_results(), on_lanes, rtol=1e-9)


ON_ANOTHER_CPU = """
import numpy as np, mccbench as mcc
from support import links
from mccbench.solvers.engine.methods import WATER_FILLING
WATER_FILLING.machine_code(8)
h = links(0, (2, 2, 2, 2), 21)
forwards, backwards = mcc.solve_batch(*h, 1e3, 1e3), mcc.solve_batch(*(x[::-1] for x in h), 1e3, 1e3)
assert set(forwards.status) == {"optimal"} and (forwards.sum_rate == backwards.sum_rate[::-1]).all()
print(*forwards.sum_rate)
"""


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these are x86 processors")
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2,+fma")])
def test_on_a_generic_and_on_an_avx2_processor(name, features):
    variables = os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    printed = subprocess.check_output([sys.executable, "-c", ON_ANOTHER_CPU], env=variables, cwd=ROOT / "tests")
    expected = mcc.solve_batch(*links(0, (2, 2, 2, 2), 21), 1e3, 1e3).sum_rate
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=1e-9)
