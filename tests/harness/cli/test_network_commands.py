"""`network`, `evaluate` and the MATLAB round trip, against closed forms and rates recomputed here."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import run
from scipy.io import loadmat, savemat
from support import ROOT, gaussian, log2det, read_runs, write_solver

from mccbench.progress import showing_progress
from mccbench.scenarios.errors import InputError
from mccbench.scenarios.files import save_networks
from mccbench.scenarios.network import NetworkStack

# Yu and Cioffi's broadcast channel: 2.8952 nat with a factor 1/2, at a power of 5.
YU_CIOFFI = np.array([[1, -0.3, 0.2], [-0.4, 2, 0.5], [-0.1, 0.2, 3]])


def test_a_plain_matrix_against_a_published_value(command):
    np.savetxt("h.csv", YU_CIOFFI, delimiter=",")
    best, zf = command("network h.csv --power 5 --solver auto --solver zf --json")[0]
    assert [(one["network"], one["solver"], one["status"]) for one in (best, zf)] == [
        (0, "auto", "optimal"),
        (0, "zf", "feasible"),
    ]
    assert best["sum_rate"] * np.log(2) / 2 == pytest.approx(2.8952, abs=1e-4)
    assert (best["coding"], zf["coding"], zf["order"]) == ("dpc", "linear", None)
    printed = command("network h.csv --power 5")[0]
    assert all(text in printed for text in ("8.353719", "transmitter 0", "capacity"))


def test_every_flag_gives_precoders_that_achieve_the_rate_within_the_limits(command):
    rng = np.random.default_rng(0)
    h, g = gaussian(rng, 2, 2, 3, 2, 4), gaussian(rng, 1, 4)
    np.savez("a.npz", H=h, G=g)
    flags = "--power 10dB,4 --transmitters 1,3 --senders 0,1 --senders 1 --weights 2,1 --antenna-power 9,1,2,2"
    records = command(f"network a.npz --axes draw,user,tone,rx,tx {flags} --protect G=0.5 --noise 1,2 --json")[0]
    for links, record in zip(h, records, strict=True):
        first, second = (w @ w.conj().mT for w in (np.array(w).astype(complex) for w in record["precoders"]))

        def heard(user, q, links=links):
            return log2det(np.eye(2) + links[user] @ q @ links[user].conj().mT / (1 + user)).mean()

        rates = [heard(0, first + second) - heard(0, second), heard(1, second)]
        assert (record["order"], len(record["prices"])) == ([0, 1], 7)
        assert record["rates"] == pytest.approx(rates, abs=1e-7)
        assert 2 * rates[0] + rates[1] == pytest.approx(record["upper_bound"], rel=1e-6)
        total = (first + second).mean(axis=0)
        loads = [*np.diag(total).real, np.trace(total[1:, 1:]).real, (g @ total @ g.conj().T).real.item()]
        assert (np.array(loads) <= np.array([9, 1, 2, 2, 4, 0.5]) * (1 + 1e-9)).all()
        assert not second[:, 0].any()


@pytest.mark.parametrize("suffix", ["mat", "npz", "toml"])
def test_results_score_again_and_a_nan_draw_costs_its_own_row(command, suffix):
    h = gaussian(np.random.default_rng(1), 2, 3, 2, 4)
    h[0, 0, 0, 1] = np.nan
    savemat("a.mat", {"H": h, "power": 10, "axes": "rx,tx,user,draw"})
    solvers = ("auto", "zf_dpc", "rzf")
    line = f"network a.mat {' '.join(f'--solver {name}' for name in solvers)} --out r.{suffix} --json"
    records, said = command(line, expect=1)
    assert [record["status"] == "error" for record in records] == [False] * 3 + [True] * 3 + [False] * 6
    assert "network 1, rzf: error: h of user 0 must be finite, but is NaN" in said
    for name in solvers:
        scores = command(f"evaluate a.mat --precoders r.{suffix}:{name}_precoders --json", expect=1)[0]
        own = [record["sum_rate"] for record in records if record["solver"] == name]
        np.testing.assert_allclose(np.array([score["sum_rate"] for score in scores], float), np.array(own, float), 1e-6)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("a.mat", "--h networks(1).h --axes rx,tx,user,tone,draw"), ("a.npz", "--h h_0 --axes draw,user,tone,rx,tx")],
)
def test_a_suites_export_is_read_with_all_its_limits(command, name, flags):
    network = NetworkStack.of_users(
        [np.ones((2, 2, 3)), np.ones((2, 1, 3))],
        power=[1, 2],
        transmitters=[1, 2],
        senders=[[0, 1], [1]],
        weights=[2, 1],
        protect=[(np.array([[1, 2j, 3]]), 0.1)],
    )
    save_networks("own.npz", network)
    Path("s.toml").write_text('[[sweep]]\nfile = "own.npz"\nh = "h"\n')
    command(f"export s.toml {name}", expect=None)
    exported, own = (command(f"network {source} --json --brief")[0] for source in (f"{name} {flags}", "own.npz"))
    assert [one["rates"] for one in exported] == [pytest.approx(one["rates"], abs=1e-6) for one in own]


def test_csv_results_and_a_solver_that_refuses(command):
    np.save("h.npy", [np.diag([1, 2]), np.diag([2, 2])])
    _, said = command("network h.npy --axes draw,user,tx --power 2 --solver auto --solver alg1 --out r.csv")
    rows = pd.read_csv("r.csv")
    assert list(rows["status"]) == ["optimal", "unsupported"] * 2
    assert said.count("unsupported") == 1
    assert list(rows["rates_1"][::2]) == pytest.approx(np.log2([4 * 13 / 8, 5]), rel=1e-4)  # water-filling
    assert rows["prices_0"][2] == pytest.approx(4 / 5 / np.log(2), rel=1e-4)


def test_evaluate_against_closed_forms(command):
    h = np.array([[1, 0], [1, 1]])
    savemat("a.mat", {"H": h, "W": np.eye(2), "Q": np.stack([np.diag([1, 0]), np.diag([0, 1])], axis=2)})
    for flags, gains in (
        ("", [2, 1.5]),
        ("--coding dpc", [2, 2]),
        ("--order 1,0", [2, 1.5]),
        ("--order 1,2", [2, 2]),
        ("--precoders Q --precoder-axes tx,stream,user --covariances", [2, 1.5]),
    ):
        (score,) = command(f"evaluate a.mat --power 2 {flags} --json")[0]
        assert (score["rates"], score["feasible"]) == (pytest.approx(np.log2(gains)), True)
        assert score["share"] == pytest.approx(score["sum_rate"] / score["upper_bound"])
    (score,), said = command("evaluate a.mat --power 1 --json", expect=1)
    assert (score["rates"], score["feasible"]) == (pytest.approx(np.log2([1.5, 4 / 3])), False)
    assert "transmitter 0" in said


def test_evaluate_takes_a_cognitive_radio_channel(command):
    savemat("a.mat", {"Hpp": 1, "Hcp": 1, "Hcc": 2, "Pp": 1, "Pc": 1, "W": np.eye(2)})
    (score,) = command("evaluate a.mat --model cognitive --mu 2 --coding dpc --json")[0]
    assert score["sum_rate"] == pytest.approx(2 * np.log2(1.5) + np.log2(5))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("network a.npz --h H --power 1", "Try --axes user,rx,tx"),
        ("network a.npz --h K", "no transmit power"),
        ("network a.npz --h K --power 1 --solver auto --solver nope", "unknown solver"),
        ("network a.npz --h K --power 1 --out r.xlsx", "extension"),
        ("network", "name a file"),
        ("network a.npz --h L --axes rx,tx --power 1", "at most"),
        ("evaluate a.npz --h K --power 1", "--precoders"),
        ("evaluate a.npz --h K --power 1 --precoders K", "Try --precoder-axes user,tx"),
        ("evaluate a.npz --h K --power 1 --precoders K.T --coding linear --order 0,1", "--order is for"),
        ("evaluate a.npz --h K --power 1 --precoders K.T --order 0,0", "order must list"),
        ("region a.npz --h K --power 1 --p-p 1", "one kind"),
        ("region a.npz --h K --power 1 --model cognitive", "--senders"),
    ],
)
def test_bad_input_names_its_cause(command, line, cause):
    np.savez("a.npz", H=np.ones((2, 2, 4)), K=np.ones((2, 4)), L=np.ones((5000, 2)))
    with pytest.raises(InputError, match=cause):
        command(line)


@pytest.mark.parametrize("solver", ["auto", "mrt"])
def test_a_nan_draw_costs_its_own_row_in_solve(command, solver):
    np.savez("a.npz", Hpp=[[[1]], [[np.nan]], [[1]]], Hcp=0, Hcc=0, Pp=[3, 3, np.inf], Pc=1)
    records = command(f"solve a.npz --solver {solver} --model cognitive --json", expect=1)[0]
    assert [record["sum_rate"] for record in records] == [pytest.approx(2), None, None]
    assert [record["message"][:4] for record in records] == ["", "h_pp", "p_p "]
    assert "bit over 1 channel" in command(f"solve a.npz --solver {solver}", expect=1)[0]


NOISY = """
import atexit, ctypes, subprocess
print("at import")
atexit.register(print, "at exit")
ctypes.CDLL(None).printf(b"in C's buffer")
subprocess.run(["echo", "a child"])
"""


@pytest.mark.skipif(os.name == "nt", reason="needs the C library and echo")
def test_nothing_that_a_solver_prints_reaches_the_json(tmp_path):
    solver = write_solver(tmp_path, 'print("python"); os.write(1, b"native"); sys.__stdout__.write("original")')
    (tmp_path / "mine.py").write_text(NOISY + (tmp_path / "mine.py").read_text("utf-8"))
    done = run("solve", "--json", "--solver", solver)
    assert [record["status"] for record in json.loads(done.stdout)] == ["optimal"] * 2
    assert all(text in done.stderr for text in ("import", "exit", "buffer", "child", "python", "native", "original"))


def test_only_a_long_solve_shows_progress(monkeypatch, capsys):
    with showing_progress("auto", 3):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("mccbench.progress.QUIET_SECONDS", 0)
    with showing_progress("auto", 3) as progress:
        while "auto: 0 of 3" not in capsys.readouterr().err:
            time.sleep(0.01)
        progress(3)
    assert "3 of 3" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is absent")
def test_the_matlab_round_trip(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shutil.copy(ROOT / "examples/round_trip.m", tmp_path)
    subprocess.run(["octave", "-q", "round_trip.m"], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    rows = read_runs(tmp_path / "results-mine")
    rows = rows[(rows["solver"] == "equal-power RZF") & (rows["snr_db"] == 10)]
    assert set(rows["status"]) == {"feasible"}
    np.testing.assert_allclose(rows["sum_rate"], loadmat(tmp_path / "score.mat")["sum_rate"][0], rtol=1e-9)


def test_the_results_of_several_files_go_into_an_npz_file(tmp_path):
    for gain in (1, 2):
        np.savez(tmp_path / f"run_{gain}.npz", H=[[gain * 1j]])
    run("network", "run_*.npz", "--power", "1", "--out", "all.npz", cwd=tmp_path)
    written = np.load(tmp_path / "all.npz")
    assert written["file"].tolist() == ["run_1.npz", "run_2.npz"]
    assert written["value"] == pytest.approx(np.log2([2, 5]))
