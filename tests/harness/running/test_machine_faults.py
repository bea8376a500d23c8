"""What happens to the machine must leave no row that blames a solver."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
from support import compute, write_solver, write_suite

import mccbench as mcc
from mccbench.running import measure, workers
from mccbench.running.results import load_results
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core.registry import as_problem, find_solver

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

# Each mishap strikes once, in a timed call: the first call is the warm-up.
ONCE = """
log = options.extra["log"]
with open(log, "a") as file: file.write("x")
call = os.path.getsize(log)
time.sleep(0.002)
"""


def run_with(tmp_path, mishaps, **top):
    mine = write_solver(tmp_path, "import signal, subprocess" + ONCE + mishaps)
    solvers = f"[{{solver = '{mine}', options = {{log = '{tmp_path / 'log'}'}}}}]"
    return compute(write_suite(tmp_path, solvers=solvers, **top), tmp_path / "out")[0].rows


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        ("print('welcome'); import sys; sys.modules['numpy'] = None", "cannot start: ModuleNotFoundError.* numpy"),
        ("import os; os._exit(7)", "cannot start: it exited with code 7"),
    ],
)
def test_a_worker_that_cannot_start_leaves_no_row(tmp_path, monkeypatch, capfd, site, cause):
    (tmp_path / "sitecustomize.py").write_text(site)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(mcc.InputError, match=cause):
        compute(write_suite(tmp_path), tmp_path / "out")
    assert load_results(tmp_path / "out").rows.empty
    assert "Traceback" not in capfd.readouterr().err


def test_no_process_to_be_had_is_named(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise BlockingIOError(11, "Resource temporarily unavailable")

    monkeypatch.setattr(workers, "subprocess", SimpleNamespace(Popen=refuse, PIPE=subprocess.PIPE))
    with pytest.raises(mcc.InputError, match=r"cannot start.*temporarily unavailable"):
        compute(write_suite(tmp_path), tmp_path / "out")


@posix
def test_signals_from_outside_blame_no_solver(tmp_path, capsys):
    mishaps = """
if call == 2: os.kill(os.getpid(), signal.SIGINT)
if call == 3: os.kill(os.getpid(), signal.SIGTERM)
"""
    assert list(run_with(tmp_path, mishaps)["status"]) == 3 * ["optimal"]
    assert capsys.readouterr().err.count("killed by signal 15") == 1


@pytest.mark.skipif(not hasattr(os, "waitid"), reason="this system cannot tell that a child was stopped")
def test_a_solve_that_was_suspended_is_measured_again(tmp_path, capsys):
    pause = "if call == 3: subprocess.run(['sh', '-c', 'kill -STOP $PPID; sleep 0.6; kill -CONT $PPID'])"
    rows = run_with(tmp_path, pause, timeout=0.5)
    assert list(rows["status"]) == 3 * ["optimal"]
    assert capsys.readouterr().err.count("suspended") == 1


def test_the_clock_stands_still_in_a_suspension_but_not_under_a_busy_gil(monkeypatch):
    now = {"wall": 0.0, "cpu": 0.0}
    monkeypatch.setattr(
        workers, "time", SimpleNamespace(monotonic=lambda: now["wall"], process_time=lambda: now["cpu"])
    )
    awake = workers.AwakeClock(os.getpid())
    now.update(wall=5.0, cpu=4.9)
    assert (awake.read(), awake.was_suspended) == (5, False)
    now.update(wall=500.0)
    assert (awake.read(), awake.was_suspended) == (5, True)


MEDDLING = """
import numba, threadpoolctl, warnings
assert options.extra.pop("nested")["steps"].pop() == 500
numba.set_num_threads(4)
assert numba.get_num_threads() == 1 == int(os.environ["RAYON_NUM_THREADS"])
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
for link in (channel.h_pp, channel.h_cp, channel.h_cc):
    link.setflags(write=True)
    link *= 2
object.__setattr__(options, "tol", 0.9)
np.seterr(all="raise")
s1, s2 = 0.97 * s1, 0.97 * s2 + 0.015 * (s1 + s2).trace().real * np.eye(2)
"""


def test_every_call_has_inputs_of_its_own_and_one_thread(tmp_path):
    solvers = f"[{{solver = '{write_solver(tmp_path, MEDDLING)}', options = {{nested = {{steps = [500]}}}}}}]"
    results, _ = compute(write_suite(tmp_path, solvers=solvers), tmp_path / "out")
    assert list(results.rows["status"]) == 3 * ["inaccurate"], list(results.rows["message"])
    best = [mcc.solve(channel).sum_rate for channel in drawing.draws(results.plan.cells[0], 0, 3)]
    assert list(results.rows["sum_rate"]) == pytest.approx(best, rel=0.02)
    assert (results.rows["sum_rate"] < best).all()


def test_repeats_for_timing_get_new_copies_too(monkeypatch):
    monkeypatch.setattr(measure, "REPEAT_BELOW", 1e9)
    seen, options = [], mcc.Options(extra={"left": [1]})
    problem = as_problem(mcc.paper_example())
    measure.time_one(problem, find_solver(lambda _, own: seen.append(own.extra["left"].pop()), type(problem)), options)
    assert seen == measure.REPEATS * [1]
