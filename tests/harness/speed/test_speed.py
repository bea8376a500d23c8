"""The machinery of `mccbench speed`. No time is compared with anything."""

import inspect
import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import mccbench as mcc
from mccbench.cli.reporting import measure_speed
from mccbench.speed import (
    capacity_targets,
    clocks,
    hardening_targets,
    linear_targets,
    precoder_targets,
    report,
    scaling_targets,
)
from mccbench.speed.clocks import race, rayleigh_networks


def test_every_group_of_targets_has_its_row():
    measures = [
        function
        for module in (capacity_targets, hardening_targets, linear_targets, precoder_targets, scaling_targets)
        for name, function in inspect.getmembers(module, inspect.isgeneratorfunction)
        if name[0] != "_"
    ]
    assert {group.name: group.measure for group in report.GROUPS} == {each.__name__: each for each in measures}


def test_a_chosen_group_is_measured_alone_and_written_only_where_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "forbid_uncompiled", lambda: None)
    monkeypatch.setattr(capacity_targets, "COOPERATIVE", {2: (4, 2, 0)})
    monkeypatch.setattr(capacity_targets, "BROADCAST", {(2, 2, 1): (4, 2, np.inf)})
    measure_speed(["water_filling"], None)
    assert "1 of 2 targets met" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())
    measure_speed(["water_filling"], tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/races.csv")["worst_difference"].max() < 1e-6


@pytest.mark.parametrize(
    ("built_with", "pools", "variable", "limited"),
    [
        ("accelerate", [], "", False),
        ("accelerate", ["blas"], "4", False),  # the pool is another library's
        ("blas", ["openmp"], "", False),  # conda-forge's NumPy does not name the BLAS that it runs on
        ("accelerate", [], "1", True),
        ("scipy-openblas", ["blas"], "", True),
    ],
)
def test_only_a_limited_blas_is_called_one_core(tmp_path, monkeypatch, capsys, built_with, pools, variable, limited):
    for library in (np, clocks.scipy):
        monkeypatch.setattr(library, "show_config", lambda mode: {"Build Dependencies": {"blas": {"name": built_with}}})
    monkeypatch.setattr(clocks, "threadpool_info", lambda: [{"user_api": kind} for kind in pools])
    monkeypatch.setattr(clocks, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", variable)
    monkeypatch.setattr(report, "forbid_uncompiled", lambda: None)
    monkeypatch.setattr(capacity_targets, "COOPERATIVE", {2: (4, 2, 0)})
    monkeypatch.setattr(capacity_targets, "BROADCAST", {})
    measure_speed(["water_filling"], tmp_path)
    assert ("cannot be limited" not in capsys.readouterr().err) == limited
    assert ("one core" in (tmp_path / "races.md").read_text("utf-8")) == limited
    assert json.loads((tmp_path / "provenance.json").read_bytes())["blas_threads"] == (1 if limited else None)


def test_an_uncertified_batch_wins_no_race():
    stack = rayleigh_networks(2, 3, 3, 1, power=10)
    lost = race("", lambda: mcc.solve_networks(stack, max_iterations=1), lambda: np.ones(2), goal=1e-99, turns=1)
    assert not lost.target.met


def test_both_sides_of_the_baselines_races_reach_the_same_rates(monkeypatch):
    monkeypatch.setattr(precoder_targets, "FORMULA_DRAWS", 4)
    monkeypatch.setattr(precoder_targets, "FORMULA_TURNS", 1)
    monkeypatch.setattr(precoder_targets, "CELLULAR", {(2, 3): (2, 0)})
    monkeypatch.setattr(precoder_targets, "ROUNDS", 5)
    for result in (*precoder_targets.baselines(), next(precoder_targets.cellular())):
        np.testing.assert_allclose(result.our_values, result.their_values, rtol=1e-7)
        assert np.isfinite(result.ours)
        assert "NumPy" in result.sides
        assert result.sides in result.target.unit


def test_an_unknown_group():
    with pytest.raises(mcc.InputError, match="Did you mean 'scaling'"):
        measure_speed(["scalling"], None)


def test_both_sides_of_the_hardening_race_reach_the_same_rate(monkeypatch):
    small = partial(hardening_targets.cell_free_drop, side=2, users=4, cluster=2, states=5)
    monkeypatch.setattr(hardening_targets, "cell_free_drop", small)
    monkeypatch.setattr(hardening_targets, "DROPS", 1)
    result = next(hardening_targets.hardening())
    np.testing.assert_allclose(result.our_values, result.their_values, rtol=1e-6)
    assert np.isfinite(result.ours)
