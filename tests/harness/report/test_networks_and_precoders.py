import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import compute, read_runs, write_suite

from mccbench.report import findings
from mccbench.report.build import contents, write_report
from mccbench.report.compare import compare
from mccbench.running.curves import write_curves
from mccbench.running.plan import plan_suite
from mccbench.scenarios.suites import drawing

PRECODERS = """
import numpy as np
import mccbench as mcc

@mcc.network_solver
def quarter(network, options):
    h = network.h[0]
    return mcc.Precoding([h.conj().T / np.linalg.norm(h) * np.sqrt(network.power[0] / 4)])

@mcc.network_solver
def greedy(network, options):
    if network.h[0][0, 0].real > 0:
        raise ValueError("no")
    return mcc.Precoding([1000 * network.h[0].conj().T])
"""
SUITE = """
draws = 8
[[sweep]]
name = "link"
users = 1
tx_antennas = 2
snr_db = [0, 10, 20]
solvers = ["auto", {solver = "mine.py:quarter", label = "quarter"}, {solver = "mine.py:greedy", label = "greedy"}]
[[sweep]]
name = "measured"
file = "run.npz"
h = "H"
axes = "draw,user,tone,tx"
power = 3
protect = [[[[1, 1]], 1]]
interference_db = ["null", -10, 0]
solvers = ["auto"]
[[sweep]]
name = "radio"
antennas = [1, 1, 1, 1]
snr_db = [0, 10]
cognition = true
solvers = ["auto"]
"""


def computed(suite, out):
    results, _ = compute(suite, out)
    write_curves(results, plan_suite(suite))
    return results


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("networks")
    h = np.random.default_rng(0).normal(size=(4, 2, 5, 2))
    h[2, 0, 0, 0] = np.nan
    np.savez(folder / "run.npz", H=h)
    (folder / "mine.py").write_text(PRECODERS)
    (folder / "suite.toml").write_text(SUITE)
    results = computed(folder / "suite.toml", folder / "out")
    write_report(results)
    return results


def test_a_quarter_of_the_power_loses_six_decibels(results):
    table = pd.read_csv(results.folder / "tables/precoders_link.csv").query("solver == 'quarter'")
    np.testing.assert_allclose(table["loss_db"], 10 * np.log10(4), atol=0.005)
    rows = read_runs(results.folder).query("solver == 'quarter' and snr_db == 10")
    shares = np.log2(1 + (2 ** rows["truth"] - 1) / 4) / rows["truth"]
    low, high = stats.ttest_1samp(shares, 0).confidence_interval()
    expected = [shares.mean(), (high - low) / 2, np.percentile(shares, 5)]
    assert list(table.iloc[1][["mean_share", "mean_share_half_width", "p5_share"]]) == pytest.approx(expected, rel=1e-5)


def test_heuristics_fail_only_by_their_own_faults(results):
    assert set(pd.read_csv(results.folder / "tables/summary.csv")["solver"]) == {"auto"}
    assert set(pd.read_csv(results.folder / "figures/iterations_network.csv")["solver"]) == {"auto"}
    table = pd.read_csv(results.folder / "tables/precoders.csv").set_index("solver")
    raised = 3 * int((drawing.draws(results.plan.cells[0], 0, 8).h[0][:, 0, 0].real > 0).sum())
    assert table[["failed", "infeasible"]].to_numpy().tolist() == [[0, 0], [0, 0], [raised, 24 - raised]]
    assert table.loc["greedy", "mean_share"] == pytest.approx(1 - raised / 24)
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert (page.count("replay --solver greedy"), page.count("replay --solver quarter")) == (24, 0)
    assert f"greedy gave no answer on {raised} of 24 networks" in page
    assert "Violations: broke a limit" in page  # Infeasible heads the proofs that targets cannot be met
    assert "Infeasible" not in page


def test_the_report_says_how_a_file_was_read(results):
    assert "hold NaN" in " ".join(findings.warnings(results))
    assert list(pd.read_csv(results.folder / "tables/rates_measured.csv")["draws"]) == [3, 3, 3]
    for name in ("report.html", "method.md"):
        assert "4 draws" in (results.folder / name).read_text(encoding="utf-8")


def test_the_figures_redraw_from_their_data(results):
    plots = {plot.name: plot for plot in contents(results)[1]}
    names = "precoders_link_snr_db share_link share_time_link tone_power cognition cognition_gain_radio_snr_db"
    data = {}
    for name in [*names.split(), "sum_rate_measured_interference_db"]:
        data[name] = pd.read_csv(results.folder / f"figures/{name}.csv")
        ax = plots[name].draw(data[name])
        assert ax.has_data()
    assert ax.get_xticklabels()[0].get_text() == "null"
    assert np.isfinite(ax.lines[0].get_xdata()).all()
    assert data["tone_power"]["power"].sum() <= 5 * 3 * (1 + 1e-7)
    assert set(data["precoders_link_snr_db"].query("optimum")["solver"]) == {"capacity"}

    alone = np.log2(1 + 10 * np.abs(drawing.draws(results.plan.cells[-1], 0, 8).h_pp) ** 2)
    other = np.log2(1 + 10 * np.abs(drawing.draws(results.plan.cells[-1], 0, 8).h_cc) ** 2)
    gains = data["cognition_gain_radio_snr_db"].set_index(["snr_db", "scheme"])["gain"]
    assert gains[10, "interweave"] == pytest.approx(np.maximum(other - alone, 0).mean())


def test_heuristics_alone_are_set_beside_the_optimum_and_compared(tmp_path):
    sweep = "users = 2\ntx_antennas = 2\nsnr_db = 10"
    old, new = (
        computed(write_suite(tmp_path, sweep, solvers=f"[{{solver = '{name}', label = 'mine'}}]"), tmp_path / name)
        for name in ("mrt", "zf_dpc")
    )
    tables = {table.name: table for table in contents(old)[0]}
    assert tables["summary"].data.empty
    assert tables["rates_sweep1"].data["mean_rate"][0] == pytest.approx(old.rows["upper_bound"].mean())
    assert [column.cells for column in tables["precoders"].columns[:2]] == [["mine"], ["NumPy"]]
    (changed,) = compare(old, new).table.data.itertuples()
    assert (changed.moved, changed.solved_old, changed.solved_new) == (3, 1, 1)
    assert changed.share_old < changed.share_new <= 1
