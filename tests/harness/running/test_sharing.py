"""What a suite does once for all its solvers, batches of plug-ins, and traces."""

from concurrent.futures import Future
from contextlib import contextmanager

import numpy as np
import pytest
from support import compute, write_suite

import mccbench as mcc
from mccbench.running import curves, measure, runner, traces, workers
from mccbench.running.plan import plan_suite
from mccbench.running.task import Purpose, TaskRows
from mccbench.scenarios.suites import drawing
from mccbench.solvers.core import driver

LINEAR = "users = 2\ntx_antennas = 2\nsnr_db = 10"
PLUG_INS = """
import os, time
import numpy as np
import mccbench as mcc

def matched(network, share=1.0):
    beams = [h.conj().swapaxes(-1, -2) / np.linalg.norm(h, axis=(-1, -2), keepdims=True) for h in network.h]
    return mcc.Precoding([beam * (5 * share) ** 0.5 for beam in beams])

@mcc.network_solver
def plain(network, options):
    assert isinstance(network, mcc.Network)
    for share in np.linspace(0.001, 1, 1000):
        options.trace and options.record(matched(network, share))
    return matched(network)

@mcc.network_solver(stacks=True)
def stacked(network, options):
    if (network.h[0][..., 0, 0].real == options.extra.get("poison")).any():
        raise RuntimeError("poisoned")
    return matched(network)

@mcc.network_solver
def crashing(network, options):
    return os._exit(3) if options.trace else matched(network)

@mcc.network_solver(role="exact")
def exact(network, options):
    return mcc.Precoding(list(mcc.solve(options.problem, tol=4e-7).policy.precoders))

def game(channel, options):
    best = mcc.solve(channel)
    return mcc.Answer(best.alpha, best.s1, best.s2, trace=3 * [(best.alpha, best.s1, best.s2, best.alpha)])
"""


@pytest.fixture
def tasks(monkeypatch, tmp_path):
    """The tasks that were served, which happens in this process."""
    (tmp_path / "mine.py").write_text(PLUG_INS)
    served = []

    def submit(task):
        served.append(task)
        messages, future = [], Future()
        measure.TaskServer(messages.append).serve(task, str(tmp_path))
        future.set_result(TaskRows(workers._joined([sent for sent in messages if isinstance(sent, dict)]), "", ""))
        return future

    @contextmanager
    def pool(*_):
        yield workers.WorkerPool(submit, lambda: 3)

    for module in (runner, curves):
        monkeypatch.setattr(module, "open_pool", pool)
    monkeypatch.setattr(measure, "_die_after", lambda seconds: None)
    monkeypatch.setattr(driver, "forbid_uncompiled", lambda: None)
    return served


def searched(tasks):
    return sorted(
        draw for task in tasks if task.purpose is Purpose.BOUND or task.solver == "auto" for draw in task.draws
    )


@pytest.mark.parametrize("first", [["rzf", "auto", "mine.py:plain"], ["rzf", "mine.py:plain"], ["auto"]])
def test_each_optimum_is_searched_once_also_for_a_solver_that_is_added(tmp_path, tasks, first):
    for solvers in (first, [*first, "mrt"]):
        suite = write_suite(tmp_path, LINEAR, problems="linear", draws=20, batch=True, solvers=solvers)
        results, _ = compute(suite, tmp_path / "out")
    assert searched(tasks) == list(range(20))
    assert all(task.optimum is not None for task in tasks if task.solver == "mrt")
    best = mcc.solve_networks(mcc.LinearSumRate(drawing.draws(results.plan.cells[0], 0, 20))).value
    rows = results.rows[results.rows["solver"] == "mrt"]
    for name in ("best_value", "bound"):
        assert rows[name].to_numpy() == pytest.approx(best, rel=2e-6)
    assert rows["share_of_best"].to_numpy() == pytest.approx(rows["value"] / best, rel=2e-6)


def test_an_exact_solver_is_not_blamed_for_the_gap_that_auto_leaves(tmp_path, tasks):
    suite = write_suite(tmp_path, LINEAR, problems="linear", draws=20, solvers=["auto", "mine.py:exact"])
    rows = compute(suite, tmp_path / "out")[0].rows
    assert set(rows["status"]) == {"optimal"}
    assert rows["solved"].all()


def test_a_plug_in_for_stacks_is_batched_and_a_draw_on_which_it_raises_costs_one_row(tmp_path, tasks):
    poison = float(drawing.draws(plan_suite(write_suite(tmp_path, LINEAR)).cells[0], 1, 2).h[0][0, 0, 0].real)
    solvers = f"[{{solver = 'mine.py:stacked', label = 'bad', options = {{poison = {poison}}}}}, 'mine.py:stacked']"
    rows = compute(write_suite(tmp_path, LINEAR, batch=True, solvers=solvers), tmp_path / "out")[0].rows
    bad, good = rows[rows["solver"] == "bad"], rows[rows["solver"] != "bad"]
    assert set(good["timing"]) == {"amortised"}
    assert list(bad["status"]) == ["feasible", "error", "feasible"]
    assert bad["value"].to_numpy()[::2] == pytest.approx(good["value"].to_numpy()[::2])


def traced(suite, out):
    results, _ = compute(suite, out)
    curves.write_curves(results, plan_suite(suite))
    return results, curves.read_curves(results)


def test_the_middle_setting_is_traced_and_a_resumed_run_solves_nothing(tmp_path, tasks, monkeypatch):
    sweep = "users = 2\ntx_antennas = [2, 3]\nsnr_db = [0, 10, 20]\ntrace_draws = 2"
    suite = write_suite(tmp_path, sweep, problems="linear", solvers=["rzf", "mine.py:plain", "mine.py:stacked"])
    results, stored = traced(suite, tmp_path / "out")
    assert set(stored["traces"]["cell"]) == {1}
    assert list(stored["untraced"]["solver"]) == ["rzf", "mine.py:stacked"]
    last = stored["traces"].groupby("draw").last()
    rows = results.rows.query("cell == 1 and solver == 'mine.py:plain' and draw < 2")
    assert (list(last["iteration"]), last["proved"].all()) == ([1000, 1000], True)
    assert len(stored["traces"]) < 250
    assert last["value"].to_numpy() == pytest.approx(rows["value"], rel=1e-11)
    assert last["reference"].to_numpy() == pytest.approx(rows["truth"], rel=1e-6)

    before = (tmp_path / "out" / "curves.json").read_text()
    tasks.clear()
    monkeypatch.setattr(curves, "solve_networks", None)
    monkeypatch.setattr(traces, "tight_optima", None)
    traced(suite, tmp_path / "out")
    assert not tasks
    assert (tmp_path / "out" / "curves.json").read_text() == before


def test_a_plug_in_with_the_option_trace_joins_the_papers_figure(tmp_path, tasks):
    solvers = "[{solver = 'mine.py:game', label = 'mine', options = {trace = true}}, 'alg1']"
    _, stored = traced(write_suite(tmp_path, draws=1, solvers=solvers), tmp_path / "out")
    mine = stored["converging"].query("solver == 'mine'")
    assert mine["sum_rate"].to_numpy() == pytest.approx(np.repeat(mine["truth"].iloc[0], 3), rel=1e-7)
    assert "traces" not in stored


def test_a_crash_while_tracing_costs_only_that_trace(tmp_path):
    (tmp_path / "mine.py").write_text(PLUG_INS)
    suite = write_suite(tmp_path, LINEAR, draws=1, trace_draws=1, solvers=["mine.py:crashing", "mine.py:plain"])
    results, stored = traced(suite, tmp_path / "out")
    assert set(results.rows["status"]) == {"feasible"}
    assert set(stored["traces"]["solver"]) == {"mine.py:plain"}
    assert "exited with code 3" in stored["untraced"]["reason"].item()
