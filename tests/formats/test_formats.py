"""What an earlier release stored must open in this one. Never regenerate these folders: add one per version."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import run
from support import compute, read_runs

import mccbench as mcc
from mccbench.gate.baseline import read_baseline
from mccbench.report.build import write_runs
from mccbench.running.models import Model
from mccbench.running.plan import plan_suite
from mccbench.running.replay import find_scenario
from mccbench.running.results import load_results
from mccbench.running.store import FORMAT_VERSION

VERSIONS = [Path(__file__).parent / f"v{number}" for number in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_stored_results_open_whole_and_their_channels_are_the_same(stored, tmp_path):
    folder = shutil.copytree(stored / "results", tmp_path / "results")
    if stored == VERSIONS[-1]:  # the report's own tests draw today's format
        write_runs(load_results(folder))
    else:
        run("report", folder, pictures=False)
    before, now = read_runs(stored / "results"), read_runs(folder)
    assert now[before.columns].equals(before)
    results = load_results(folder)
    rows = results.rows.assign(scenario=results.scenarios(results.rows))
    for row in rows.query("solver in ('short', 'limited') and status == 'optimal'").itertuples():
        scenario = find_scenario(folder, row.scenario)
        problem = Model.named(row.model).build(scenario.cell, scenario.stack)[0]
        assert mcc.solve(problem).value == pytest.approx(row.value, rel=problem.default_tol)


@pytest.mark.parametrize("stored", VERSIONS[:2], ids=lambda path: path.name)
def test_older_rows_gain_a_value_a_bound_and_their_roles(stored):
    rows, before = load_results(stored / "results").rows, read_runs(stored / "results")
    np.testing.assert_allclose(rows[["value", "bound"]], before[["sum_rate", "upper_bound"]], rtol=1e-9)
    assert rows["load"].isna().all()
    assert list(rows["heuristic"]) == list(before["solver"].isin(["zf", "entered"]))
    assert rows.loc[rows["solved"] | (rows["status"] == "feasible"), "proved"].all()


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_suite_passes_its_stored_baseline(stored):
    assert "known failure: scenario given" in run("check", stored / "suite.toml").stdout


def test_a_run_resumes_in_a_folder_of_format_1_and_leaves_its_rows(tmp_path):
    folder = shutil.copytree(VERSIONS[0] / "results", tmp_path / "results")
    before = load_results(folder).rows
    now = compute(VERSIONS[0] / "suite.toml", folder)[0].rows
    assert list(now["status"]) == list(before["status"])
    assert not before["bad_input"].any()
    assert (folder / "rows/part-00000001.parquet").exists()


@pytest.mark.parametrize(
    ("stored", "auto", "is_counted"), [(VERSIONS[0], "short", False), (VERSIONS[1], "limited", True)]
)
def test_only_format_1_loses_the_counts_of_auto_and_no_other(stored, auto, is_counted):
    solvers = plan_suite(stored / "suite.toml").solvers
    whole, read = (read_baseline(stored / "suite.baseline.json", given) for given in ((), solvers))
    assert {key for key in whole if read[key] != whole[key]} == {
        k for k in whole if k.solver == auto and not is_counted
    }
    assert [each.value for each in read.values()] == [each.value for each in whole.values()]
