import signal
import subprocess
import time

import psutil
import pytest
from support import COMMAND, compute, read_runs, run, write_solver, write_suite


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


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes_with_the_same_rates(tmp_path, stop):
    # The solver is slow for as long as the file "slow" exists, so the run cannot end before it is stopped.
    mine = write_solver(tmp_path, f"time.sleep(0.2 * os.path.exists({str(tmp_path / 'slow')!r}))")
    (tmp_path / "slow").touch()
    suite, out = write_suite(tmp_path, draws=300, solvers=[mine]), tmp_path / "out"
    command = ["bench", suite, "--out", out, "--jobs", 1]
    with subprocess.Popen(
        [*COMMAND, *map(str, command)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        wait_for(lambda: list(out.glob("rows/part-*")))
        assert "another mccbench run is using" in run(*command, expect=2).stderr
        workers = psutil.Process(process.pid).children()
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -9)
    wait_for(lambda: all(map(is_gone, workers)))

    (tmp_path / "slow").unlink()
    assert "reused 0." not in run(*command).stderr
    assert list(read_runs(out)["sum_rate"]) == list(compute(suite, tmp_path / "whole")[0].rows["sum_rate"])


def test_another_suites_results_are_never_overwritten_unasked(tmp_path):
    run("bench", write_suite(tmp_path), cwd=tmp_path)
    first = (tmp_path / "results/runs.csv").read_bytes()
    (tmp_path / "results/figures/own.txt").write_text("mine")
    other = write_suite(tmp_path, seed=2)
    assert "another suite" in run("bench", other, "--out", "results", "--fresh", cwd=tmp_path, expect=2).stderr
    assert "goes to results/suite" in run("bench", other, cwd=tmp_path).stderr
    assert (tmp_path / "results/runs.csv").read_bytes() == first
    run("bench", other, "--overwrite", cwd=tmp_path)
    assert list(read_runs(tmp_path / "results")["sum_rate"]) == list(read_runs(tmp_path / "results/suite")["sum_rate"])
    assert "reused 0." in run("bench", other, "--fresh", cwd=tmp_path).stderr
    assert (tmp_path / "results/figures/own.txt").read_text() == "mine"


def test_after_a_failed_write_the_advice_does_not_discard_the_stored_rows(tmp_path):
    (tmp_path / "out/runs.csv").mkdir(parents=True)
    told = run("bench", write_suite(tmp_path), "--out", tmp_path / "out", "--fresh", "--overwrite", expect=2).stderr
    assert "cannot write" in told
    assert "without --fresh" in told
