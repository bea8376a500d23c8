"""What an earlier release stored must open in this one. Never regenerate these folders: add one per version."""

import shutil
from pathlib import Path

import pytest
from support import read_runs, run

import mccbench as mcc
from mccbench.running.replay import find_scenario
from mccbench.running.store import FORMAT_VERSION

VERSIONS = [Path(__file__).parent / f"v{number}" for number in range(1, FORMAT_VERSION + 1)]


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_stored_results_open_whole_and_their_channels_are_the_same(stored, tmp_path):
    folder = shutil.copytree(stored / "results", tmp_path / "results")
    run("report", folder)
    before, now = read_runs(stored / "results"), read_runs(folder)
    assert now[before.columns].equals(before)
    for row in now.query("solver == 'short'").itertuples():
        channel = find_scenario(folder, row.scenario)[2]
        assert mcc.solve(channel, model=row.model).sum_rate == pytest.approx(row.sum_rate, rel=1e-8)


@pytest.mark.parametrize("stored", VERSIONS, ids=lambda path: path.name)
def test_a_stored_suite_passes_its_stored_baseline(stored):
    assert "known failure: scenario given" in run("check", stored / "suite.toml").stdout
