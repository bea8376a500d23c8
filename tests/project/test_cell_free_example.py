"""The cell-free example runs, and its own formula agrees with the scoring."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import mccbench as mcc

EXAMPLE = Path(__file__).parents[2] / "examples/cell_free.py"


def test_max_min_is_best_for_the_worst_user_and_mmse_combining_for_every_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), "1"])
    names = runpy.run_path(str(EXAMPLE))
    assert imread("cell_free.png").std() > 0
    for schemes in names["rates"].values():
        assert min(schemes["max-min"]) > max(min(schemes["MMSE"]), min(schemes["matched filter"])) > 0
    uplink = names["rates"]["Uplink"]
    assert np.greater(uplink["MMSE"], uplink["matched filter"]).all()

    # For a lone user in one state, with the same error on each antenna, the matched filter is the best combiner.
    h, error, power = names["h"][:1, :1], np.full_like(names["error"][:1], 0.3), names["USER_POWER"]
    best = mcc.solve(mcc.MaxMin(mcc.Uplink(mcc.Network(h[0], 1, error=error), power)))
    assert names["matched_uplink_rates"](h, error, np.ones_like(names["serves"][:1])) == pytest.approx([best.value])
