import json
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import scipy.io
from commands import run
from support import MODELS, achieved, links

import mccbench as mcc
from mccbench.cli import main as cli
from mccbench.region import trace_region

SCALAR = {"h_pp": [[1]], "h_cp": [[0.5]], "h_cc": [[1]], "p_p": 0.1, "p_c": 0.1}


def test_solve_prints_both_models_of_the_papers_example():
    printed = run("solve").stdout
    assert all(text in printed for text in ("5.286719", "4.576828", "an upper bound", "can reach"))
    assert "unsupported" in run("solve", "--solver", "alg1").stdout


def test_json_holds_a_policy_that_achieves_the_rate():
    records = json.loads(run("solve", "--json", "--mu", 2, "--p-c", "10dB").stdout)
    channel = mcc.Channel(**vars(mcc.paper_example()) | {"p_c": 10})
    assert [record["model"] for record in records] == list(MODELS)
    for record in records:
        rate_p, rate_c = achieved(channel, *(np.array(record["policy"][q]).astype(complex) for q in ("q_p", "q_c")))
        assert 2 * rate_p + rate_c == pytest.approx(record["sum_rate"], rel=1e-7)


@pytest.mark.parametrize("solver", ["auto", "scs"])
def test_a_matlab_stack_goes_in_and_comes_out(tmp_path, solver):
    stack = links(0, (2, 2, 1, 1), 3)
    scipy.io.savemat(tmp_path / "in.mat", {"H": np.array([None, *(np.moveaxis(h, 0, -1) for h in stack)], object)[1:]})
    selectors = ["--h-pp", "H{1}", "--h-cp", "H{2}", "--h-cc", "H{3}", "--p-p", "10dB", "--p-c", 2]
    done = run("solve", "in.mat", *selectors, "--solver", solver, "--out", "out.mat", cwd=tmp_path)
    assert "3 of 3 channels certified" in done.stdout
    saved = scipy.io.loadmat(tmp_path / "out.mat", squeeze_me=True)
    np.testing.assert_allclose(
        saved["cognitive_sum_rate"], mcc.solve_batch(*stack, 10, 2, "cognitive").sum_rate, rtol=1e-7
    )
    assert saved["cognitive_q_p"].shape == (4, 4, 3)


def test_solve_exits_1_when_it_cannot_certify(tmp_path):
    (tmp_path / "cycle.json").write_text(json.dumps(SCALAR))
    done = run("solve", tmp_path / "cycle.json", "--solver", "alg1", "--trace", "--max-iterations", 9, expect=1)
    assert "not_converged" in done.stdout
    assert "4.07" in done.stdout


@pytest.mark.parametrize(
    ("change", "arguments", "cause"),
    [
        ({"h_cp": [[1, 2], [3, 4]]}, ["solve", "c.json"], "h_cp"),
        ({"h_cc": [[float("nan")]]}, ["solve", "c.json"], "NaN"),
        ({"p_p": -1}, ["solve", "c.json"], "p_p"),
        ({}, ["solve", "--solver", "nope"], "unknown solver 'nope'"),
        ({}, ["solve", "--mu", "0.5"], "mu must be at least 1"),
        ({}, ["solve", "absent.npz"], "absent.npz"),
        ({}, ["solve", "--out", "x.docx"], "x.docx"),
        ({}, ["region", "--draw", "1"], "--draw"),
        ({}, ["bench", "absent.toml"], "absent.toml not found"),
        ({}, ["bench", "quik"], "Did you mean 'quick'"),
        ({}, ["bench", "quick", "--out", "c.json"], "cannot write"),
        ({}, ["report", "absent"], "not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(tmp_path, monkeypatch, capsys, change, arguments, cause):
    (tmp_path / "c.json").write_text(json.dumps(SCALAR | change))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["mccbench", *arguments])
    monkeypatch.setattr(cli, "gc", Mock())  # its tuning is for a process of its own
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    out, err = capsys.readouterr()
    assert (out, err.count("error: ")) == ("", 1)
    assert cause in err
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


def test_list():
    assert {"alg1", "newton", "stress", "ergodic", "kronecker", "cognitive"} <= set(run("list").stdout.split())


def test_region_against_the_closed_form_for_single_antennas(tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(SCALAR | {"p_p": 10, "p_c": 10}))
    run("region", "c.json", "--model", "cognitive", cwd=tmp_path)
    region = pd.read_csv(tmp_path / "region/region.csv")
    own = 2 ** region["rate_c"] - 1
    expected = np.log2(1 + (np.sqrt(10) + 0.5 * np.sqrt(10 - own)) ** 2 / (1 + 0.25 * own))
    np.testing.assert_allclose(region["rate_p"], expected, rtol=1e-7)
    assert region["weighted_rate"][0] == pytest.approx(5.795021739, rel=1e-8)
    assert list(region.iloc[-1][["rate_p", "rate_c"]]) == pytest.approx([np.log2(23.5), 0])
    assert (tmp_path / "region/region.pdf").stat().st_size > 1000


@pytest.mark.parametrize("model", MODELS)
def test_the_boundary_is_monotone_and_under_every_supporting_line(model):
    region = trace_region(mcc.Channel(*links(1, (2, 2, 2, 2)), 10, 10), model)
    assert (np.diff(region["rate_p"]) > -1e-6).all()
    assert (np.diff(region["rate_c"]) < 1e-6).all()
    for line in region[:-1].itertuples():
        assert (line.mu * region["rate_p"] + region["rate_c"]).max() <= line.upper_bound
