import errno
import re
from dataclasses import replace

import numpy as np
import pyarrow.parquet
import pytest
from support import compute, links, write_solver, write_suite

import mccbench as mcc
from mccbench.running import store
from mccbench.running.folder import other_results
from mccbench.running.plan import plan_suite
from mccbench.running.replay import find_scenario
from mccbench.running.results import load_results
from mccbench.running.runner import run_plan
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.suite import find_suite

TWO_CELLS = "antennas = [1, 1, 2, 2]\nsnr_db = [0, 10]"


def rates(results):
    rows = results.rows
    return dict(zip(zip(results.scenarios(rows), rows["solver"], strict=True), rows["sum_rate"], strict=True))


def test_jobs_order_and_batching_change_no_rate(tmp_path):
    one, _ = compute(write_suite(tmp_path, TWO_CELLS, solvers=["alg1", "auto"]), tmp_path / "one")
    two, _ = compute(write_suite(tmp_path, TWO_CELLS, solvers=["auto", "alg1"]), tmp_path / "two", jobs=2)
    batch, _ = compute(write_suite(tmp_path, TWO_CELLS, solvers=["auto", "alg1"], batch=True), tmp_path / "batch")
    assert rates(one) == rates(two)
    assert rates(batch) == pytest.approx(rates(one), rel=1e-12)
    assert set(batch.rows["timing"]) == {"amortised"}
    assert "amortised" not in set(one.rows["timing"])
    alone = mcc.solve(drawing.draws(one.plan.cells[1], 1, 2)[0])  # by the compiled judge, and the row by NumPy's
    assert rates(one)["sweep1/1x1x2x2,snr_db=10/1", "auto"] == pytest.approx(alone.sum_rate, rel=1e-10)


def test_only_new_rows_are_computed_and_changed_solvers_start_again(tmp_path):
    out, mine = tmp_path / "out", write_solver(tmp_path, "import tweak\ns1 = s1 * tweak.FACTOR")
    (tmp_path / "tweak.py").write_text("FACTOR = 1.0")
    far = "[{solver = 'alg1', label = 'far', options = {alpha0 = %d}}]"
    assert compute(write_suite(tmp_path), out)[1] == 3
    assert compute(write_suite(tmp_path), out)[1] == 0
    assert compute(write_suite(tmp_path, draws=5), out)[1] == 2
    results, new = compute(write_suite(tmp_path, draws=4), out, [mine])
    assert (new, len(results.rows), results.rows["solved"].all()) == (4, 8, True)
    (tmp_path / "tweak.py").write_text("FACTOR = 0.5")
    results, new = compute(write_suite(tmp_path, draws=4), out, [mine])
    assert (new, results.rows["solved"].all()) == (4, False)
    assert compute(write_suite(tmp_path, solvers=far % 9), out)[1] == 3
    assert compute(write_suite(tmp_path, solvers=far % 8), out)[1] == 3
    assert compute(write_suite(tmp_path, draws=5), out)[1] == 0


def test_reordering_unnamed_sweeps_computes_nothing(tmp_path):
    sweeps = [TWO_CELLS, "antennas = [1, 1, 2, 2]\nsnr_db = 0\ndraws = 5", "antennas = [1, 1, 1, 1]\nsnr_db = 5"]
    first, new = compute(write_suite(tmp_path, "\n[[sweep]]\n".join(sweeps)), tmp_path / "out")
    suite = write_suite(tmp_path, "\n[[sweep]]\n".join(sweeps[::-1]))
    assert other_results(tmp_path / "out", plan_suite(suite)) is None
    second, again = compute(suite, tmp_path / "out")
    assert (new, again) == (14, 0)
    assert sorted(first.rows["sum_rate"]) == sorted(second.rows["sum_rate"])


def test_a_nan_draw_costs_only_its_own_rows_and_the_reading_is_stored(tmp_path):
    h_pp, h_cp, h_cc = links(0, (2, 2, 2, 2), 5)
    h_cp[1, 0, 0] = np.nan
    np.savez(tmp_path / "measured.npz", Hpp=h_pp, Hcp=h_cp, Hcc=h_cc, Pp=1, Pc=[1, 1, 1, 1, np.nan])
    sweeps = "file = 'measured.npz'\n[[sweep]]\nfile = 'measured.npz'\nbatch = true"
    results, _ = compute(write_suite(tmp_path, sweeps), tmp_path / "out")
    assert list(results.rows["status"]) == 2 * ["optimal", "error", "optimal", "optimal", "error"]
    assert (len(results.attempts), results.attempts["solved"].all()) == (6, True)
    assert "5 draws" in " ".join(results.plan.cells[0].notes)
    assert find_scenario(tmp_path / "out", "sweep1/2x2x2x2/2").stack[0].h_cp.tolist() == h_cp[2].tolist()
    with pytest.raises(mcc.InputError, match="holds NaN"):
        find_scenario(tmp_path / "out", "sweep1/2x2x2x2/4")
    assert compute(tmp_path / "suite.toml", tmp_path / "out")[1] == 0


MISBEHAVIOUR = """
from mccbench.running.plan import plan_suite
from mccbench.scenarios.suites import drawing
cell = plan_suite(__import__("pathlib").Path(__file__).with_name("plain.toml")).cells[0]
draw = list(drawing.draws(cell, 0, 8).h_pp[:, 0, 0]).index(channel.h_pp[0, 0])
print("noise on stdout")
if draw == 1: sum(range(10**14))  # holds the GIL
if draw == 2: raise RuntimeError("it broke")
if draw == 3: sys.exit(4)
if draw == 4: os._exit(5)
if draw == 5: os.kill(os.getpid(), 9)
if draw == 6: s1 = s1 * np.nan
"""


def test_a_solver_that_misbehaves_costs_only_its_own_row(tmp_path):
    write_suite(tmp_path, file="plain.toml")
    mine = write_solver(tmp_path, MISBEHAVIOUR)
    results, _ = compute(write_suite(tmp_path, draws=8, timeout=3), tmp_path / "out", [mine])
    rows = results.rows[results.rows["solver"] == mine]
    assert list(rows["status"]) == ["optimal", "timeout", *5 * ["error"], "optimal"]
    reasons = ["", "limit of 3 s", "RuntimeError: it broke", "SystemExit: 4", "code 5", "signal 9", "NaN", ""]
    assert all(reason in message for reason, message in zip(reasons, rows["message"], strict=True))
    assert results.rows["solved"].sum() == 10


def test_a_longer_limit_retries_only_the_rows_that_timed_out(tmp_path):
    slow = write_solver(tmp_path, "time.sleep(0.3)")
    results, _ = compute(write_suite(tmp_path, draws=1, timeout=0.2), tmp_path / "out", [slow])
    assert list(results.rows["status"]) == ["optimal", "timeout"]
    results, new = compute(write_suite(tmp_path, draws=1, timeout=30), tmp_path / "out", [slow])
    assert (new, list(results.rows["status"])) == (1, ["optimal", "optimal"])


def test_a_full_disk_loses_only_unwritten_rows(tmp_path, monkeypatch):
    suite, write = write_suite(tmp_path, TWO_CELLS, draws=20), pyarrow.parquet.write_table

    def fill_up(table, file, **options):
        if list((tmp_path / "out/rows").glob("part-*")):
            file.write(b"PAR1")
            raise OSError(errno.ENOSPC, "No space left on device")
        write(table, file, **options)

    with monkeypatch.context() as patch:
        patch.setattr(store, "FLUSH_SECONDS", 0)
        patch.setattr(pyarrow.parquet, "write_table", fill_up)
        with pytest.raises(OSError, match="No space"):
            compute(suite, tmp_path / "out")
    stored = len(load_results(tmp_path / "out").rows)
    resumed, new = compute(suite, tmp_path / "out")
    assert 0 < stored == 40 - new
    assert rates(resumed) == rates(compute(suite, tmp_path / "whole")[0])


def test_rows_stored_twice_count_once_and_damage_is_named(tmp_path):
    compute(write_suite(tmp_path), tmp_path / "out")
    (part,) = (tmp_path / "out/rows").iterdir()
    copy = part.with_name("part-00000099.parquet")
    copy.write_bytes(part.read_bytes())
    assert len(load_results(tmp_path / "out").rows) == 3
    copy.write_bytes(part.read_bytes()[:100])
    with pytest.raises(mcc.InputError, match=r"part-00000099\.parquet is damaged"):
        load_results(tmp_path / "out")
    (tmp_path / "out/plan.json").write_text('{"format_version": 99}')
    with pytest.raises(mcc.InputError, match="format version 99"):
        load_results(tmp_path / "out")


def test_a_slice_of_the_stress_suite_is_all_certified(tmp_path):
    text = re.sub(r"\ndraws = \d+", "\ndraws = 8", find_suite("stress").read_text(encoding="utf-8"))
    (tmp_path / "slice.toml").write_text(text.replace("reference_draws = 2", ""), encoding="utf-8")
    plan = plan_suite(tmp_path / "slice.toml")
    stride = {"cooperative": 1, "cognitive": 1, "network": 11}  # of the cells
    jobs = [job for job in plan.jobs if job.batch and job.cell % stride.get(job.model, 53) == 0]
    run_plan(replace(plan, jobs=jobs), tmp_path, 1, None, lambda done: None)
    rows = load_results(tmp_path).rows
    assert len(rows) > 10_000
    assert (set(rows["status"]), set(rows["certificate"])) == ({"optimal", "infeasible"}, {"numpy"})
    assert rows["solved"].all()
    assert np.max((rows["bound"] / rows["value"])[rows["model"] != "linear"]) <= 1 + 1e-8
