import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from commands import COMMAND, run
from support import compute, read_runs, write_solver, write_suite

import mccbench as mcc
from mccbench.cli import benching
from mccbench.report.build import write_runs
from mccbench.running.results import load_results


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    """The command in this process, with runs.csv for its report. It returns what was said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(benching, "_report", lambda plan, folder, *_: write_runs(load_results(folder)))

    def run_bench(suite, out=None, fresh=False, overwrite=False):
        benching.bench(str(suite), out, [], 1, None, fresh, overwrite, False, False)
        return capsys.readouterr().err

    before = signal.getsignal(signal.SIGTERM)
    yield run_bench
    signal.signal(signal.SIGTERM, before)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def children_hear_ctrl_c():
    """They would ignore it if this process did, as one that a shell starts in the background does."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("stop", ["Ctrl-C", "kill"])
def test_the_same_command_resumes_with_the_same_rates(tmp_path, stop, bench, children_hear_ctrl_c):
    if stop == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    # The solver is slow for as long as the file "slow" exists, so the run cannot end before it is stopped.
    mine = write_solver(tmp_path, f"time.sleep(0.2 * os.path.exists({str(tmp_path / 'slow')!r}))")
    (tmp_path / "slow").touch()
    suite, out = write_suite(tmp_path, draws=100, solvers=[mine]), tmp_path / "out"
    command = ["bench", suite, "--out", out, "--jobs", 1]
    with subprocess.Popen([*COMMAND, *map(str, command)], stderr=subprocess.PIPE) as process:
        wait_for(lambda: list(out.glob("rows/part-*")))
        with pytest.raises(mcc.InputError, match="another mccbench run is using"):
            bench(suite, out)
        workers = psutil.Process(process.pid).children()
        if stop == "kill":
            process.kill()
        else:
            for each in [*workers, process]:  # as a console on Windows does
                each.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.communicate()[1]
    killed = 1 if sys.platform == "win32" else -9
    assert process.returncode == (killed if stop == "kill" else 130)
    wait_for(lambda: all(map(is_gone, workers)))

    (tmp_path / "slow").unlink()
    assert "reused 0." not in bench(suite, out)
    assert list(load_results(out).rows["sum_rate"]) == list(compute(suite, tmp_path / "whole")[0].rows["sum_rate"])


HANGING = """
import ctypes, pathlib, subprocess, sys
started = [os.getpid()]
if sys.platform == "win32":
    started.append(subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"]).pid)
pathlib.Path("starting").write_text(" ".join(map(str, started)))
os.rename("starting", "started")
# On POSIX, a solver that holds the GIL is ended only after its time limit.
ctypes.PyDLL("kernel32").Sleep(100_000) if sys.platform == "win32" else time.sleep(100)
"""


def test_a_hung_worker_ends_with_a_killed_run(tmp_path):
    suite = write_suite(tmp_path, solvers=[write_solver(tmp_path, HANGING)], timeout=100)
    with subprocess.Popen([*COMMAND, "bench", str(suite), "--jobs", "1"], cwd=tmp_path) as process:
        try:
            wait_for((tmp_path / "started").exists)
            hung = [psutil.Process(int(pid)) for pid in (tmp_path / "started").read_text("utf-8").split()]
        finally:
            process.kill()
    wait_for(lambda: all(map(is_gone, hung)), seconds=30)


def test_another_suites_results_are_never_overwritten_unasked(tmp_path, bench):
    bench(write_suite(tmp_path))
    first = (tmp_path / "results/runs.csv").read_bytes()
    (tmp_path / "results/figures").mkdir()
    (tmp_path / "results/figures/own.txt").write_text("mine")
    other = write_suite(tmp_path, seed=2)
    with pytest.raises(mcc.InputError, match="another suite"):
        bench(other, Path("results"), fresh=True)
    assert f"goes to {Path('results/suite')}" in bench(other)
    assert (tmp_path / "results/runs.csv").read_bytes() == first
    run("bench", other, "--overwrite", cwd=tmp_path, pictures=False)
    assert list(read_runs(tmp_path / "results")["sum_rate"]) == list(read_runs(tmp_path / "results/suite")["sum_rate"])
    assert "reused 0." in bench(other, fresh=True)
    assert (tmp_path / "results/figures/own.txt").read_text("utf-8") == "mine"


def test_after_a_failed_write_the_advice_does_not_discard_the_stored_rows(tmp_path, bench):
    (tmp_path / "out/runs.csv").mkdir(parents=True)
    with pytest.raises(mcc.InputError, match=r"cannot write.*without --fresh"):
        bench(write_suite(tmp_path), tmp_path / "out", fresh=True, overwrite=True)
