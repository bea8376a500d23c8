from collections import Counter

import numpy as np
import pytest
from support import links, suite_text, write_solver, write_suite

import mccbench as mcc
from mccbench.running.plan import plan_suite
from mccbench.scenarios.suites import drawing
from mccbench.scenarios.suites.suite import built_in_suites, find_suite

SWEEP = "antennas = [[2, 2, 2, 2]]\nsnr_db = [0, 10]"


def first_channels(suite):
    return {cell.scenario(2): drawing.draws(cell, 2, 3).h_cc for cell in plan_suite(suite).cells}


def test_a_channel_depends_only_on_seed_cell_and_draw(tmp_path):
    before = first_channels(write_suite(tmp_path, SWEEP))
    wider = "gain_cp_db = [-3, 0]\nsnr_db = [20, 10.0, 0]\nantennas = [[1, 1, 1, 1], [2, 2, 2, 2]]\nfading = 'rayleigh'"
    after = first_channels(write_suite(tmp_path, wider, draws=9, solvers=["alg2", "alg1"]))
    reseeded = first_channels(write_suite(tmp_path, SWEEP, seed=2))
    assert list(before) == ["sweep1/2x2x2x2,snr_db=0/2", "sweep1/2x2x2x2,snr_db=10/2"]
    assert len({h.tobytes() for h in after.values()}) == 12
    for name, h in before.items():
        np.testing.assert_array_equal(after[name], h)
        assert not np.allclose(reseeded[name], h)


def test_any_draw_can_be_made_alone(tmp_path):
    cell = plan_suite(write_suite(tmp_path, SWEEP)).cells[0]
    np.testing.assert_array_equal(drawing.draws(cell, 0, 500).h_cp[321], drawing.draws(cell, 321, 322).h_cp[0])


def test_weights_and_tolerances_share_their_channels(tmp_path):
    cells = plan_suite(
        write_suite(tmp_path, "antennas = [1, 1, 1, 1]\nsnr_db = 0\nmu = [1, 2]\ntol = [1e-3, 1e-6]")
    ).cells
    assert (len(cells), len({drawing.draws(cell, 0, 1).h_pp.item() for cell in cells})) == (4, 1)


def test_a_sweep_over_a_file(tmp_path):
    a, b, c = links(0, (2, 3, 2, 1), 7)
    np.savez(tmp_path / "own.npz", Hpp=a, Hcp=b, Hcc=c)
    cells = plan_suite(write_suite(tmp_path, "file = 'own.npz'\nsnr_db = [0, 20]\ngain_cp_db = -20")).cells
    assert [cell.draws for cell in cells] == [7, 7]
    stack = drawing.draws(cells[1], 0, 7)
    np.testing.assert_allclose(stack.h_cp, b / 10)
    assert (stack.p_p[0], stack.p_c[0]) == pytest.approx((100, 100))


def test_a_files_nan_spoils_only_its_own_draw(tmp_path):
    a, b, c = links(0, (2, 2, 2, 2), 5)
    a[3, 0, 0], b[1, 0, 0] = np.nan, np.inf
    np.savez(tmp_path / "own.npz", Hpp=a, Hcp=b, Hcc=c, Pp=1, Pc=1)
    (cell,) = plan_suite(write_suite(tmp_path, "file = 'own.npz'\ngain_cp_db = -3")).cells
    assert drawing.draws(cell, 0, 5).finite().tolist() == [True, False, True, False, True]
    assert "5 draws" in " ".join(cell.notes)


def test_reference_draws_limit_only_cvxpy(tmp_path):
    plan = plan_suite(write_suite(tmp_path, draws=9, reference_draws=2, solvers=["scs", "textbook", "auto"]))
    assert [job.draws for job in plan.jobs] == [2, 2, 9]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_suite_as_windows_saves_it(tmp_path, encoding):
    text = suite_text("antennas = [1, 1, 1, 1]\nsnr_db = [−10]").replace("\n", "\r\n")
    (tmp_path / "suite.toml").write_bytes(text.encode(encoding))
    assert plan_suite(tmp_path / "suite.toml").cells[0].label == "1x1x1x1,snr_db=-10"


@pytest.mark.parametrize(
    ("sweep", "top", "cause"),
    [
        (SWEEP, {"drawz": 3}, "unknown key 'drawz'. Did you mean 'draws'"),
        ("antennas = [2, 2, 2, 2]\nsnr = 1", {}, "sweep 1: unknown key 'snr'"),
        (SWEEP, {"draws": 0}, "draws = 0"),
        (SWEEP, {"draws": "many"}, "draws = 'many'"),
        (SWEEP, {"solvers": ["alg9"]}, "unknown solver 'alg9'"),
        (SWEEP, {"solvers": "[{solver = 'alg1', lable = 'x'}]"}, "solver 1: unknown key 'lable'"),
        (SWEEP, {"solvers": "[{solver = 'alg1'}, {solver = 'alg1', options = {alpha0 = 2}}]"}, "give one a label"),
        (SWEEP, {"solvers": "[{solver = 'alg1', options = {alpha0 = -2}}]"}, "alpha0 must be positive"),
        (SWEEP, {"models": ["both"]}, "unknown model 'both'"),
        (SWEEP, {"mu": 0.5}, "mu must be at least 1"),
        (SWEEP + "\nfading = 'raleigh'", {}, "Did you mean 'rayleigh'"),
        (SWEEP + "\nk_factor = 2", {}, "no effect on rayleigh"),
        (SWEEP + "\nfading = 'rician'", {}, "needs k_factor"),
        (SWEEP + "\nfading = 'kronecker'\ncorrelation_pt = [[1, 2], [2, 1]]", {}, "positive semidefinite"),
        (SWEEP + "\nfading = 'kronecker'\ncorrelation_pt = [[1]]", {}, "2×2"),
        (SWEEP + "\np_p = 3", {}, "p_p is for given channels"),
        ("antennas = [2, 2]\nsnr_db = 0", {}, "four positive counts"),
        ("antennas = [2, 2, 2, 2]\nsnr_db = nan", {}, "snr_db = nan"),
        ("antennas = [2, 2, 2, 2]\nsnr_db = []", {}, "snr_db"),
        ("antennas = [2, 2, 2, 2]", {}, "snr_db is missing"),
        ("file = 'absent.mat'", {}, "absent.mat"),
        (f"name = 'a'\n{SWEEP}\n[[sweep]]\nname = 'a'\n{SWEEP}", {}, "same name"),
    ],
)
def test_a_bad_suite_names_its_cause(tmp_path, sweep, top, cause):
    with pytest.raises(mcc.InputError, match=cause):
        plan_suite(write_suite(tmp_path, sweep, **top))


def test_an_added_solver_may_have_a_long_path_but_not_an_empty_name(tmp_path):
    (tmp_path / ("deep" * 55)).mkdir()
    mine = write_solver(tmp_path / ("deep" * 55), "")
    assert [solver.label for solver in plan_suite(write_suite(tmp_path), [mine]).solvers] == ["auto", mine]
    with pytest.raises(mcc.InputError, match="unknown solver ''"):
        plan_suite(write_suite(tmp_path), [""])


def test_the_built_in_suites():
    plans = {name: plan_suite(find_suite(name)) for name in built_in_suites()}
    stress, draws = plans["stress"], Counter()
    for job in stress.jobs:
        if stress.solvers[job.solver].label == "auto":
            draws[job.model] += job.draws
    assert min(draws[model] for model in ("cooperative", "cognitive", "network", "max_min", "min_power")) >= 100_000
    assert min(draws["linear"], draws["uplink"]) >= 20_000
    estimated = {cell.channels_digest: cell.draws for cell in stress.cells if cell.get("csi_error_db") is not None}
    assert sum(estimated.values()) >= 20_000
    assert {cell.draws for cell in plans["ergodic"].cells} == {100_000}
    assert mcc.solve(drawing.first(plans["default"].cells[0])[0]).sum_rate == pytest.approx(5.286718874)
