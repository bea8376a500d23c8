"""`network` and `evaluate` on every problem, and against the SNR. Orthogonal users give the closed forms."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat
from support import gaussian

import mccbench as mcc
from mccbench.cli.files.loading import parse_snr
from mccbench.scenarios.errors import InputError
from mccbench.solvers.core.registry import PROBLEMS

# Two draws of two users that do not hear each other, with the power gains (1, 4) and (1/16, 1/4).
ORTHOGONAL = np.array([np.diag([1, 2]), np.diag([0.25, 0.5])])


@pytest.fixture(autouse=True)
def orthogonal(command):
    np.savez("a.npz", H=ORTHOGONAL, axes="draw,user,tx", targets=[[1, 2], [0.25, 0.25]], G=ORTHOGONAL**2)


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ("--power 5", np.log2(3.125 * 12.5)),
        ("--power 5 --problem linear", np.log2(3.125 * 12.5)),
        ("--power 5 --problem max_min", np.log2(5)),
        ("--power 3 --problem max_min --proportions 1,3.169925001442312", 1),
        ("--power 500 --problem min_power --rates 1,2", 1.75),
        ("--power 500 --problem min_power --rates targets", 1.75),
        ("--power 500 --problem min_power --sinr 10dB", 12.5),
        ("--power 2 --problem uplink", np.log2(10)),
        ("--problem uplink --user-power 0dB,2", np.log2(18)),
        ("--gains G --problem linear", np.log2(10)),
    ],
)
def test_each_problems_optimum_scores_again(command, flags, value):
    best = command(f"network a.npz {flags} --json --out r.mat")[0][0]
    assert [best[key] for key in ("value", "bound", "share")] == pytest.approx([value, value, 1], rel=1e-5)
    assert loadmat("r.mat")["value"][0, 0] == best["value"]
    assert f"{best['value']:.6f}"[:-2] in command(f"network a.npz {flags}")[0]
    sent = "--powers r.mat:powers" if "gains" in flags else "--precoders r.mat"
    again = command(f"evaluate a.npz {flags} {sent} --json")[0][0]
    assert [again[key] for key in ("value", "load")] == pytest.approx([best["value"], best["load"]], rel=1e-6)


def test_every_registered_problem_is_in_the_help(command, capsys):
    text = command("evaluate --help")[0]
    assert all(name in text for name in [*PROBLEMS, "--user-power", "--sinr"])


def test_a_power_above_the_least_is_not_called_a_part_of_it(command):
    np.savez("w.npz", W=[np.diag([2, 1])] * 2, precoder_axes="draw,tx,user")
    np.savez("b.npz", H=ORTHOGONAL[[0, 0]], axes="draw,user,tx")
    printed = command("evaluate b.npz --power 5 --problem min_power --rates 1 --precoders w.npz")[0]
    assert "power 5 over the 2 of 2 networks whose targets are met, where the optimum is on average 25.00%" in printed


def test_infeasible_targets_are_an_answer_and_stay_out_of_the_mean(command):
    line = "a.npz --power 5 --problem min_power --rates 1"
    printed, said = command(f"network {line} --out r.npz")
    assert "mean total power 1.25 over the 1 of 2 networks whose targets are met; 1 proved infeasible" in printed
    assert "lower bound" in printed
    assert "network 1, auto: infeasible" in said
    scores = command(f"evaluate {line} --precoders r.npz --json")[0]
    assert [(one["status"], one["problem"]) for one in scores] == [
        ("optimal", "min_power"),
        ("infeasible", "min_power"),
    ]
    missed = command(f"evaluate {line},2 --precoders r.npz --json", expect=1)[0][0]
    assert (missed["status"], missed["share"]) == ("inaccurate", 0)


def test_an_open_search_is_only_bounded(command):
    np.savez("b.npz", H=gaussian(np.random.default_rng(0), 2, 4, 4), axes="draw,user,tx")
    printed, said = command("network b.npz --power 10 --problem linear --max-iterations 1")
    assert "0 of 2 networks certified, and 2 only bounded" in printed
    assert "of the upper bound" in printed
    assert "network 0, auto: feasible: " in said


def test_an_uplink_of_users_that_differ_in_antennas(command):
    h, w = np.empty((2, 1), object), np.empty((2, 1), object)
    h[:, 0], w[:, 0] = [np.eye(3)[:2], np.eye(3)[2:]], [np.eye(2), np.ones((1, 1))]
    savemat("b.mat", {"H": h, "W": w, "axes": "user,rx,tx", "precoder_axes": "user,tx,stream"})
    line = "b.mat --problem uplink --user-power 2,1"
    assert "Decoding order" in command(f"network {line} --out r.mat")[0]
    for precoders in ("", "--precoders r.mat", "--precoders W{1} --precoders W{2} --order 0,1"):
        assert command(f"evaluate {line} {precoders} --json")[0][0]["rates"] == pytest.approx([2, 1], rel=1e-4)


def test_only_readings_that_the_problem_takes_are_suggested(command):
    np.save("h.npy", np.ones((2, 8, 4), complex))
    with pytest.raises(InputError) as refusal:
        command("network h.npy --power 1 --problem min_power --rates 1,1,1,1")
    offered = str(refusal.value).splitlines()[1:]
    assert offered
    assert all(re.search(r"of 4 users and \d+ antennas$", line) for line in offered)


def test_powers_as_the_precoding(command):
    savemat("b.mat", {"G": [[1, 0.5], [0.25, 1]], "p": [1, 0.5]})
    for flags, sinr in (("", [0.8, 0.4]), ("--powers 1,0", [1, 0])):
        (score,) = command(f"evaluate b.mat --gains G --problem linear {flags} --json")[0]
        assert score["rates"] == pytest.approx(np.log2(1 + np.array(sinr)))


@pytest.mark.parametrize(
    ("flags", "powers"),
    [
        ("--noise 2", [[1, 1], [10, 10]]),
        ("--antenna-power 1,3", [[0.25, 0.75], [2.5, 7.5]]),
        ("--gains I", [[1, 1], [10, 10]]),
    ],
)
def test_the_snr_scales_the_limits(command, flags, powers):
    np.savez("b.npz", H=np.eye(2), I=np.eye(2))
    records = command(f"network b.npz {flags} --problem linear --snr-db 10,0 --json")[0]
    assert [record["snr_db"] for record in records] == [0, 10]
    np.testing.assert_allclose([record["powers"] for record in records], powers, rtol=1e-2)


def test_a_sweep_is_written_and_drawn(command):
    line = "network a.npz --problem max_min --snr-db 0:10:20 --solver auto --solver zf --solver alg1"
    expected = np.log2(1 + np.outer([0.8, 0.05], [1, 10, 100]))  # draws by SNRs
    printed, said = command(f"{line} --out r.npz --plot worst.svg")
    assert f"{expected[:, 1].mean():.6f}" in printed
    assert (said.count("unsupported"), "alg1" in printed) == (1, False)
    assert Path("worst.svg").read_text("utf-8").count("<!-- zf -->") == 1
    for name in ("r.mat", "r.csv", "r.json"):
        command(f"{line} --out {name}")
    rows = pd.read_csv("r.csv").query("solver == 'auto'")
    records = [
        record["value"] for record in json.loads(Path("r.json").read_text("utf-8")) if record["solver"] == "auto"
    ]
    for found in (np.load("r.npz")["auto_value"], loadmat("r.mat")["auto_value"].T, rows["value"], records):
        np.testing.assert_allclose(np.ravel(found), expected.ravel(), rtol=1e-7)
    assert (loadmat("r.mat")["zf_status"].shape, list(rows["snr_db"])) == ((3, 2), [0, 10, 20] * 2)


def test_lists_of_decibels():
    assert parse_snr("[−10 dB, 5dB 0:0.1:0.3]") == [-10, 0, 0.1, 0.2, 0.3, 5]
    assert parse_snr("30:-15:0") == [0, 15, 30]
    for text in ("", "0:30", "0:0:1", "0:5:-5", "0:30:5", "nan", "1e9", "ten"):
        with pytest.raises(InputError, match="--snr-db must list"):
            parse_snr(text)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("network a.npz --power 1 --rates 1", "--rates is for --problem min_power"),
        ("network a.npz --power 1 --problem maxmin", "Did you mean 'max_min'"),
        ("network a.npz --power 1 --problem min_power", "takes --rates, --sinr"),
        ("network a.npz --power 1 --problem min_power --rates 3dB", "cannot be in decibels"),
        ("network a.npz --power 1 --problem min_power --rates 1,-1", "user 1"),
        ("network a.npz --problem min_power --rates 1", "no transmit power"),
        ("network a.npz --problem uplink --user-power 20dBm", "give --noise"),
        ("network a.npz --gains G", "--problem linear"),
        ("network a.npz --power 1 --plot a.pdf", "needs --snr-db"),
        ("network a.npz --snr-db 0 --plot a.eps", "extension"),
        ("network a.npz --snr-db 0 --power 1", "leave out --power"),
        ("network a.npz --snr-db 0 --problem uplink --user-power 1", "leave out --user-power"),
        ("evaluate a.npz --gains G", "--powers"),
        ("evaluate a.npz --power 1 --powers 1", "give precoders"),
        ("evaluate a.npz --gains G --problem linear --powers 1 --order 0,1", "whose coding is linear"),
    ],
)
def test_bad_input_names_its_cause(command, line, cause):
    with pytest.raises(InputError, match=cause):
        command(line)


def test_the_options_of_wmmse_reach_it_alone(command):
    h = gaussian(np.random.default_rng(0), 3, 4)
    np.savez("one.npz", H=h)
    words = "network one.npz --power 10 --solver rzf --solver wmmse --start mrt --no-accelerate --max-iterations 3"
    (_, rounds), _ = command(f"{words} --trace --json")
    expected = mcc.solve(mcc.Network(h, 10), "wmmse", start="mrt", accelerate=False, max_iterations=3)
    assert rounds["value"] == pytest.approx(expected.value) == rounds["trace"][-1]["value"]
    with pytest.raises(InputError, match="option of auto 'starts'"):
        command("network one.npz --power 10 --starts 3")


def test_a_score_with_an_open_gap_leads_with_the_best_known(command):
    h = gaussian(np.random.default_rng(0), 2, 2, 3)
    np.savez("mimo.npz", H=h, axes="user,rx,tx", W=np.eye(3, 2))
    assert "best known" in command("evaluate mimo.npz --power 2 --problem linear --out score.npz")[0]
    score = np.load("score.npz")
    assert score["value"] < score["best"] < score["bound"]
    assert score["share_of_best"] == pytest.approx(score["value"] / score["best"])
