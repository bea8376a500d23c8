"""Every problem takes the same path through suites, the truth, the gate, replay and files of precoders."""

import json

import numpy as np
import pytest
from scipy.io import loadmat
from support import compute, write_suite

import mccbench as mcc
from mccbench.cli import replaying
from mccbench.gate.baseline import Expected, Verdict, baseline_of, read_baseline, write_baseline
from mccbench.gate.checks import check_results
from mccbench.running.plan import plan_suite, validate_plan
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.suite import find_suite

# Two users who do not hear each other, with the gains 1 and 4 and a budget of 10.
ORTHOGONAL = """name = "apart"
h = [[1, 0], [0, 2]]
power = 10
problems = ["capacity", "linear", "max_min", "min_power", "uplink"]
sinr_db = [0, 20]
proportions = [1, 1]
user_power = [[1, 2]]
"""
WATER_FILLED = np.log2(5.625 * 22.5)
EQUAL_POWERS = """
import numpy as np
import mccbench as mcc

def equal_powers(network, options):
    return mcc.Precoding(np.sqrt(options.extra.get("each", 5)) * np.eye(2)[:, :, None])

def giving_up(network, options):
    return None

heuristic = mcc.network_solver(lambda *given: equal_powers(*given), problems=["max_min", "min_power"])
exact = mcc.network_solver(lambda *given: equal_powers(*given), role="exact", problems=["linear", "max_min"])
mcc.network_solver(giving_up, role="exact", problems="min_power")
"""
RANDOM = "users = 2\ntx_antennas = 2\nsnr_db = 10\n"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("problems")
    (folder / "mine.py").write_text(EQUAL_POWERS)
    mine = ", ".join(f"{{solver = 'mine.py:{name}', label = '{name}'}}" for name in ("heuristic", "exact", "giving_up"))
    weak = "{solver = 'mine.py:heuristic', label = 'weak', options = {each = 0.5}, problems = 'min_power'}"
    return compute(write_suite(folder, ORTHOGONAL, solvers=f"[{mine}, {weak}, 'auto']"), folder / "out")[0]


def rows_of(results, solver, model):
    return results.counted.query("solver == @solver and model == @model")


def faults_by_solver(results, baseline):
    checks = check_results(results, baseline)
    return {(check.key.solver, check.key.model): " ".join(check.faults) for check in checks if check.faults}


def test_each_problem_runs_once_for_each_value_of_its_own_keys(results):
    rows = results.rows.query("solver == 'auto'")
    assert list(rows["model"]) == ["network", "linear", "max_min", "min_power", "uplink", "min_power"]
    optima = [WATER_FILLED, WATER_FILLED, np.log2(9), 1.25, np.log2(2 * 9), np.nan]
    np.testing.assert_allclose(rows["value"], optima, rtol=1e-6)
    np.testing.assert_allclose(rows["truth"], optima, rtol=1e-6)
    assert rows["solved"].all()
    assert rows["proved"].all()
    assert list(rows["attainable"]) == [True] * 5 + [False]
    assert list(rows["upper_bound"].notna()) == [True, True, False, False, True, False]
    assert rows_of(results, "auto", "min_power")["sum_rate"].iloc[0] == pytest.approx(2)
    assert len({cell.channels_digest for cell in results.plan.cells}) == 1


def test_a_share_is_in_the_problems_direction_and_nothing_for_a_missed_target(results):
    assert rows_of(results, "heuristic", "max_min")["share"].item() == pytest.approx(np.log2(6) / np.log2(9))
    assert rows_of(results, "heuristic", "min_power")["share"].iloc[0] == pytest.approx(1.25 / 10)
    weak = rows_of(results, "weak", "min_power").iloc[0]
    assert (weak["value"], weak["share"], weak["best_value"]) == pytest.approx((1, 0, 1.25))


def test_an_exact_solver_that_falls_short_or_wrongly_gives_up_has_failed(results):
    assert set(results.heuristics["solver"]) == {"heuristic", "weak"}
    assert list(rows_of(results, "giving_up", "min_power")["solved"]) == [False, True]
    failed = {("exact", "linear"), ("exact", "max_min"), ("giving_up", "min_power"), ("weak", "min_power")}
    assert faults_by_solver(results, {}).keys() == failed


def test_the_gate_holds_a_power_from_above_and_infeasibility_itself(results, tmp_path):
    write_baseline(tmp_path / "baseline.json", baseline_of(results))
    baseline = read_baseline(tmp_path / "baseline.json")
    met, unmet = (key for key in baseline if (key.solver, key.model) == ("heuristic", "min_power"))
    assert (baseline[met], baseline[unmet]) == (Expected(Verdict.FEASIBLE, 10), Expected(Verdict.INFEASIBLE))

    def faults(key, expected):
        return " ".join(faults_by_solver(results, baseline | {key: expected}).values())

    assert faults(met, Expected(Verdict.FEASIBLE, 11)) == ""
    assert faults(met, Expected(Verdict.FEASIBLE, 9)) == "the total power rose from 9.000000000 to 10.000000000"
    assert faults(met, baseline[unmet]) == "it was infeasible, and is now feasible"
    assert faults(unmet, baseline[met]) == "it was feasible, and is now infeasible"


def test_a_search_that_stops_early_is_bounded_but_may_not_lose_a_proof(tmp_path):
    sweep = "users = 4\ntx_antennas = 4\nsnr_db = 10\nproblems = 'linear'"
    suite = write_suite(tmp_path, sweep, draws=1, solvers="[{solver = 'auto', options = {max_iterations = 2}}]")
    results = compute(suite, tmp_path / "out")[0]
    (row,) = results.rows.itertuples()
    assert (row.status, row.bounded, row.solved, row.proved) == ("feasible", True, False, False)
    (key,) = baseline_of(results)
    assert faults_by_solver(results, {}) == {}
    assert "no longer proved" in faults_by_solver(results, {key: Expected(Verdict.SOLVED, row.value, 9)}).popitem()[1]


def test_cells_have_no_known_capacity_and_clusters_are_solved_with_each_draws_senders(tmp_path):
    sweep = RANDOM + "cells = 2\n[[sweep]]\n" + RANDOM + "transmitters = [1, 1]\ncluster = 1\nproblems = 'linear'"
    suite = write_suite(tmp_path, sweep, draws=12, batch=True, problems=["capacity", "linear"], solvers=["auto", "mrt"])
    results = compute(suite, tmp_path / "out")[0]
    assert set(results.rows.query("model == 'network' and solver == 'auto'")["status"]) == {"unsupported"}
    assert not rows_of(results, "mrt", "network")["proved"].any()
    cell = results.plan.cells[1]
    alone = [mcc.solve(mcc.LinearSumRate(drawing.draws(cell, k, k + 1)[0])).value for k in range(12)]
    assert list(rows_of(results, "auto", "linear").query("cell == 1")["value"]) == pytest.approx(alone, rel=2e-6)


def test_on_a_channel_other_problems_are_posed_for_the_real_radios(tmp_path):
    sweep = "h_pp = 1\nh_cp = 0.5\nh_cc = 1\nh_pc = 2\np_p = 3\np_c = 5\nproblems = 'max_min'"
    row = compute(write_suite(tmp_path, sweep), tmp_path / "out")[0].rows
    network = mcc.Network([[1, 0.5], [2, 1]], [3, 5], [1, 1], [[0, 1], [1]])
    assert row["value"].item() == pytest.approx(mcc.solve(mcc.MaxMin(network)).value)


@pytest.mark.parametrize(("setting", "model", "value"), [("sinr_db=0", None, 1.25), ("", "linear", WATER_FILLED)])
def test_a_row_is_replayed_with_its_targets(results, capsys, setting, model, value):
    cell = next(cell for cell in results.plan.cells if setting in cell.label)
    assert replaying.replay(results.folder, cell.scenario(0), "auto", model, False, True) == 0
    assert json.loads(capsys.readouterr().out)[0]["value"] == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize(
    ("limits", "solver"),
    [("power = [3, 1]\ntransmitters = [1, 1]\nsenders = [[0], [1]]", "auto"), ("power = 3.75", "fixed_point")],
)
def test_a_replay_passes_over_a_problem_that_the_solver_does_not_take(tmp_path, capsys, limits, solver):
    sweep = f"h = [[1, 0], [0, 2]]\n{limits}"  # the weaker user needs a power of 3 for 2 bit
    results = compute(write_suite(tmp_path, sweep, problems=["capacity", "max_min"]), tmp_path / "out")[0]
    capsys.readouterr()
    assert replaying.replay(results.folder, results.plan.cells[0].scenario(0), solver, None, False, True) == 0
    assert json.loads(capsys.readouterr().out)[0]["value"] == pytest.approx(2, rel=1e-6)


def test_targets_and_budgets_go_out_in_a_file_and_precoders_come_back(tmp_path):
    suite = write_suite(tmp_path, ORTHOGONAL)
    for name in ("out.npz", "out.mat"):
        replaying.export_all(str(suite), tmp_path / name)
    out = np.load(tmp_path / "out.npz")
    places = {(str(out[f"problem_{k}"]), "sinr_db=20" in str(out[f"name_{k}"])): k for k in range(out["count"])}
    least, beyond, uplink = places["min_power", False], places["min_power", True], places["uplink", False]
    assert (out[f"rates_{least}"].tolist(), out[f"user_power_{uplink}"].tolist()) == ([[1, 1]], [[1, 2]])
    mine = {
        f"precoders_{least}": np.diag([1, 0.5]).reshape(1, 2, 1, 2, 1),
        f"precoders_{beyond}": np.full((1, 2, 1, 2, 1), np.nan),
        f"precoders_{uplink}": np.sqrt([1, 2]).reshape(1, 2, 1, 1, 1),
    }
    np.savez(tmp_path / "mine.npz", **mine)
    rows = compute(write_suite(tmp_path, ORTHOGONAL, solvers=["mine.npz"]), tmp_path / "out")[0].rows
    assert list(rows["status"]) == ["optimal", "optimal", "infeasible"]


def test_the_gate_gives_a_users_solver_only_the_capacity_and_the_problems_that_it_names(tmp_path):
    (tmp_path / "mine.py").write_text(EQUAL_POWERS + "silent = mcc.network_solver(lambda *given: None)")
    plan = plan_suite(find_suite("gate"), [f"{tmp_path / 'mine.py'}:{name}" for name in ("silent", "exact")])
    silent, exact = (
        {job.model for job in plan.jobs if plan.solvers[job.solver].spec.endswith(name)} for name in ("silent", "exact")
    )
    assert silent == {"cooperative", "cognitive", "network"}
    assert exact - silent == {"linear", "max_min"}


@pytest.mark.parametrize(
    ("sweep", "top", "cause"),
    [
        ("problems = 'maxmin'", {}, "unknown problem 'maxmin'"),
        ("sinr_db = 0", {}, 'sinr_db has no effect, as it needs problems = "min_power"'),
        ("", {"rates": 1}, "rates has no effect"),
        ("problems = 'min_power'", {}, "needs targets"),
        ("problems = 'min_power'\nsinr = 1\nsinr_db = 0", {}, "only one"),
        ("problems = 'min_power'\nrates = [[1, -1]]", {}, "user 1"),
        ("problems = 'min_power'\nrates = nan", {}, "rates takes finite numbers"),
        ("problems = 'min_power'\nrate = 1", {}, "rates"),
        ("problems = 'max_min'\nproportions = [1, 2, 3]", {}, "each of the 2 users"),
        ("problems = 'uplink'\nper_antenna = true", {}, "antenna_power"),
        ("cells = 2", {}, "not nested.*the key problems"),
        ("chain = true\nweight_ratio = 0.5", {}, "against the chain"),
        ("tones = 70000", {}, "past the limit"),
        ("solvers = [{solver = 'auto', problems = 'linear'}]", {}, "nothing to run"),
        (
            "[[sweep]]\nantennas = [1, 1, 1, 1]\nsnr_db = 0",
            {"problems": "linear", "models": "cooperative"},
            "cognitive",
        ),
    ],
)
def test_a_badly_posed_problem_names_its_cause(tmp_path, sweep, top, cause):
    with pytest.raises(mcc.InputError, match=cause):
        validate_plan(plan_suite(write_suite(tmp_path, RANDOM + sweep, **top)))


def test_an_export_says_who_serves_whom_in_each_draw_of_a_cluster(tmp_path):
    suite = write_suite(tmp_path, RANDOM + "cells = 2\ncluster = 1", draws=9, problems="linear")
    for name in ("out.npz", "out.mat"):
        replaying.export_all(str(suite), tmp_path / name)
    out = np.load(tmp_path / "out.npz")
    gains = np.abs(out["h_0"][:, :, 0, 0])
    np.testing.assert_array_equal(out["knows_0"], gains == gains.max(axis=2, keepdims=True))
    in_matlab = loadmat(tmp_path / "out.mat", simplify_cells=True)["networks"]["knows"]
    np.testing.assert_array_equal(in_matlab, out["knows_0"].transpose(1, 2, 0))
