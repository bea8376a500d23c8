import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import compute, write_solver, write_suite

import mccbench as mcc
from mccbench.running.workers import _execute_remotely

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own on loopback."""
    file, quiet = tmp_path / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        str(file),
    ]
    commands = [["distributed.cli.dask_scheduler", "--port", "0"]]
    commands += 2 * [["distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny"]]
    processes = [subprocess.Popen([sys.executable, "-m", *command, *common], **quiet) for command in commands]
    try:
        with distributed.Client(scheduler_file=str(file), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(file.read_text("utf-8"))["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_rows_although_a_worker_is_killed_and_its_loss_is_named(tmp_path, cluster):
    from mccbench.running.plan import plan_suite
    from mccbench.running.results import load_results
    from mccbench.running.runner import run_plan

    address, (scheduler, *workers) = cluster
    home, out = tmp_path / "home", tmp_path / "out"
    home.mkdir()
    out.mkdir()
    (home / "pause.py").write_text("SECONDS = 0.05")
    body = "import pause\ntime.sleep(1000 if channel.p_p > 50 else pause.SECONDS)"
    sweeps = "antennas = [1, 1, 2, 2]\nsnr_db = [0, 10]\n[[sweep]]\nantennas = [1, 1, 1, 1]\nsnr_db = 20\ndraws = 1"
    suite = write_suite(tmp_path, sweeps, draws=40, timeout=2, solvers=["auto", write_solver(home, body)])
    plan, local = plan_suite(suite), compute(suite, tmp_path / "local", jobs=2)[0].rows
    home.rename(tmp_path / "away")  # the workers must get by with what is shipped to them

    done = [0]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run_plan, plan, out, 1, address, done.append)
        while done[-1] == 0 and not running.done():
            time.sleep(0.02)
        workers[0].kill()
        assert done[-1] < plan.rows
        assert running.result(timeout=200) == plan.rows

    rows = load_results(out).rows
    assert rows["sum_rate"].equals(local["sum_rate"])
    assert list(rows["status"]) == [*161 * ["optimal"], "timeout"]
    assert set(rows["cpu"]) == set(local["cpu"])
    assert run_plan(plan, out, 1, address, done.append) == 0

    with pytest.raises(mcc.InputError, match="lost the Dask scheduler"):
        run_plan(plan, out, 1, address, lambda rows: rows and scheduler.kill(), fresh=True)
    assert set(load_results(out).rows["status"]) == {"optimal"}


def test_a_scheduler_that_does_not_answer_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("mccbench.running.workers.CONNECT_SECONDS", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(mcc.InputError, match="cannot reach a Dask scheduler"):
            compute(write_suite(tmp_path), tmp_path / "out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not list((tmp_path / "out").iterdir())


def test_a_worker_with_other_code_refuses():
    with pytest.raises(mcc.InputError, match="another version"):
        _execute_remotely(None, "another digest")
