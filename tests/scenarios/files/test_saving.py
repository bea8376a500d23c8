import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from mccbench.scenarios.channel import LEVELS, LINKS, ChannelStack
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import (
    atomic_write,
    check_result_path,
    load_channels,
    result_records,
    save_channels,
    save_results,
)


@st.composite
def stacks(draw):
    count = draw(st.integers(1, 3))
    n_pt, n_ct, n_pr, n_cr = (draw(st.sampled_from([1, 2, 12])) for _ in range(4))
    entries = st.complex_numbers(allow_nan=False, allow_infinity=False)
    shapes = {"h_pp": (n_pr, n_pt), "h_cp": (n_pr, n_ct), "h_cc": (n_cr, n_ct), "h_pc": (n_cr, n_pt)}
    parts = {name: draw(arrays(complex, (count, *shape), elements=entries)) for name, shape in shapes.items()}
    levels = {name: draw(arrays(float, count, elements=st.floats(1e-30, 1e30))) for name in LEVELS}
    return ChannelStack(**parts, **levels)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(stacks())
def test_channels_read_back_to_the_bit(tmp_path_factory, stack):
    for suffix in ("mat", "npz", "json", "toml"):
        save_channels(path := tmp_path_factory.getbasetemp() / f"channels.{suffix}", stack)
        loaded = load_channels(path)
        assert loaded.antennas == stack.antennas
        for name in (*LINKS, "h_pc", *LEVELS):
            assert getattr(loaded, name).tobytes() == getattr(stack, name).tobytes()


TABLE = {
    "sum_rate": np.array([0.1, np.nan]),
    "upper_bound": np.array([2.0, np.inf]),
    "status": np.array(["optimal", "error"], dtype=object),
    "iterations": np.array([7, 0]),
    "rate_p": np.array([0.25, np.nan]),
    "q_p": np.array([[[1, 1 - 2j], [1 + 2j, 5]], np.full((2, 2), np.nan)]),
}
BOTH = {"cooperative": TABLE, "cognitive": TABLE}


def test_json_results_are_strict(folder):
    save_results("r.json", BOTH)
    records = json.loads(Path("r.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert records == result_records(BOTH)
    assert [(record["channel"], record["model"]) for record in records[1:3]] == [
        (0, "cognitive"),
        (1, "cooperative"),
    ]
    assert records[0]["policy"] == {"q_p": [["1+0j", "1-2j"], ["1+2j", "5+0j"]], "rate_p": 0.25}
    assert (records[2]["sum_rate"], records[2]["upper_bound"], records[2]["q_p"][0]) == (
        None,
        None,
        [None] * 2,
    )


def test_array_results(folder):
    save_results("r.mat", {"cognitive": TABLE})
    mat = loadmat("r.mat")
    assert mat["q_p"][:, :, 0].tolist() == [[1, 1 - 2j], [1 + 2j, 5]]
    assert [status.item() for status in mat["status"].flat] == ["optimal", "error"]
    save_results("r.mat", {"a": {"message": np.array(["", "α ≤ 1"])}})
    assert ["".join(text) for text in loadmat("r.mat")["message"].flat] == ["", "α ≤ 1"]
    save_results("r.npz", BOTH)
    with np.load("r.npz", allow_pickle=False) as npz:
        assert npz["cognitive_status"].tolist() == ["optimal", "error"]
        assert_array_equal(npz["cooperative_q_p"], TABLE["q_p"])


def test_csv_results(folder):
    save_results("r.csv", BOTH)
    rows = list(csv.DictReader(Path("r.csv").read_text("utf-8").splitlines()))
    keys = ("channel", "model", "sum_rate", "iterations", "q_p_1_2_im")
    assert [rows[1][key] for key in keys] == ["0", "cognitive", "0.1", "7", "-2.0"]
    assert [row["status"] for row in rows] == ["optimal", "optimal", "error", "error"]


@pytest.mark.parametrize(("path", "message"), [("r.xlsx", "extension must be"), ("no/r.csv", "no folder")])
def test_bad_result_paths(folder, path, message):
    with pytest.raises(InputError, match=message):
        check_result_path(path)


def test_atomic_write_keeps_the_old_file_on_failure(folder):
    with atomic_write("a.txt") as temporary:
        temporary.write_text("old")
        assert temporary.name.startswith(".")
    with pytest.raises(OSError, match="disk full"), atomic_write("a.txt") as temporary:
        temporary.write_text("new")
        raise OSError("disk full")
    assert {path.name: path.read_text("utf-8") for path in folder.iterdir()} == {"a.txt": "old"}
